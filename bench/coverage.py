"""Whether the intervals hold what they claim: `python -m bench.coverage [CHECK...]`.

`real` sets the odd water years of real gauges against their even ones. `synthetic` uses rivers
whose truth is known. `convergence` runs the sampler on all of MOPEX, and `memory` many gauges.
`notes` counts the real gauges whose records are said not to bear their answers.
"""

import resource
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import jaxfdc
from bench.common import data_folder, mopex_flows
from jaxfdc.study.caveats import Caveat

MODEL = "kosugi3"
LONG_RUN_YEARS = 6000
PERCENTILES = (1, 5, 50, 95, 99)
LEAST_YEARS = 10  # in each half
# The even years have a sampling error as large as that of the odd ones, so their difference is
# wider by the root of 2. An exact 95% interval then holds 83% of them, and this one holds 95%.
WIDER = float(2 * ndtr(np.sqrt(2) * ndtri(0.975)) - 1)


def real() -> None:
    """How often the interval from the odd years holds the even years' own quantile."""
    _real(1, ("empirical",))
    _real(4, ("spline7", MODEL))  # refits take longer


def _real(every: int, models: tuple[str, ...]) -> None:
    for name in ("mopex", "camels_us"):
        flows = pd.read_parquet(data_folder() / f"data/{name}/flows.parquet").iloc[:, ::every]
        is_odd = (flows.index.year + (flows.index.month >= 10)) % 2 == 1
        enough = np.minimum(flows[is_odd].count(), flows[~is_odd].count()) >= 365 * LEAST_YEARS
        odd, even = flows.loc[is_odd, enough], flows.loc[~is_odd, enough]
        held_out = np.nanquantile(even, 1 - np.array(PERCENTILES) / 100, axis=0, method="hazen").T
        # A quantile that is 0 in both halves is covered for free, which would flatter the result.
        in_sample = np.nanquantile(odd, 1 - np.array(PERCENTILES) / 100, axis=0, method="hazen").T
        counted = (held_out > 0) | (in_sample > 0)
        shares = {("gauges", ""): counted.sum(axis=0)}
        for model in models:
            found = np.concatenate([_ends(odd, model, level) for level in (0.95, WIDER)], axis=1)
            for k, label in enumerate(("95%", "widened")):
                inside = (found[:, 2 * k] <= held_out) & (held_out <= found[:, 2 * k + 1])
                shares[model, label] = 100 * (inside & counted).sum(axis=0) / counted.sum(axis=0)
            inside = (found[:, 0] <= in_sample) & (in_sample <= found[:, 1])
            shares[model, "own"] = 100 * (inside & counted).sum(axis=0) / counted.sum(axis=0)
        table = pd.DataFrame(shares, index=[f"Q{p}" for p in PERCENTILES]).T
        print(f"{name}: median {odd.count().median() / 365.25:.0f} years in a half")
        print(table.round().to_string(), flush=True)


def _ends(flows: pd.DataFrame, model: str, level: float) -> np.ndarray:
    """Gauge x end x percentile. A gauge that gets no interval covers nothing."""
    result = jaxfdc.bootstrap(flows, model, percentiles=PERCENTILES, level=level, keep_draws=False)
    rows = result.to_frame().query("parameter.str.startswith('Q')")
    return rows[["lower", "upper"]].to_numpy().reshape(-1, len(PERCENTILES), 2).mT


def synthetic() -> None:
    for years in (30, 15, 10, 5):
        _synthetic(years)


def convergence() -> None:
    flows = mopex_flows()
    for model in ("kosugi2", "vg2", "kosugi3", "kosugi5"):
        fitted = jaxfdc.fit(flows, model).to_frame().query("status == 'ok'").gauge
        posterior = jaxfdc.sample(flows[fitted], model, keep_draws=False)
        gauges = posterior.to_frame().groupby("gauge")
        passed = (gauges.rhat.max() < 1.05) & (gauges.ess.min() > 400)
        print(posterior, f"{passed.sum()} of {len(fitted)} pass", sep="\n")
        print(f"median ESS {gauges.ess.min().median():.0f}")
        print(posterior.mean_correlation().round(2), flush=True)


def _synthetic(years: int, each: int = 60) -> None:
    """Cut six long synthetic records into ``each`` rivers, whose truth is that of the whole."""
    long = jaxfdc.synthetic_flows(6, LONG_RUN_YEARS, seed=1)
    fits = jaxfdc.fit(long, MODEL)
    truth = fits.to_frame().set_index("gauge")[["a", "b", "c", "p_zero"]]
    truth[["Q5", "Q50", "Q95"]] = fits.quantile([0.05, 0.5, 0.95]).flow.to_numpy().reshape(-1, 3)
    own = jaxfdc.curve(long, kind="summary").set_index("gauge")[["p_zero", "Q5", "Q50", "Q95"]]
    rivers, year = {}, (long.index.year + (long.index.month >= 10)).to_numpy()
    spans = [
        slice(*year.searchsorted([y, y + years]))
        for y in range(year[0], year[-1] - years, years + 1)
    ]
    for name, flow in long.items():
        cuts = (flow.iloc[span] for span in spans)
        whole = (cut for cut in cuts if cut.notna().all())
        rivers |= {f"{name}:{k}": cut for k, cut in zip(range(each), whole, strict=False)}

    def covered(table: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
        true = values.stack().rename("truth").rename_axis(["source", "parameter"])
        table = table.assign(source=table.gauge.str.partition(":")[0])
        # A quantity that is always 0 is always covered, which would flatter the result.
        table = table.join(true[true != 0], ["source", "parameter"], how="inner")
        table["covered"] = table.truth.between(table.lower, table.upper)
        return table.groupby("parameter", sort=False).covered.agg(["size", "mean"])

    tables = {"bootstrap": jaxfdc.bootstrap(rivers, MODEL, keep_draws=False).to_frame()}
    tables["empirical"] = jaxfdc.bootstrap(rivers, "empirical", keep_draws=False).to_frame()
    if years == 30:
        tables["posterior"] = jaxfdc.sample(rivers, MODEL, keep_draws=False).to_frame()
        sd = [
            table.set_index(["gauge", "parameter"]).sd
            for table in (tables["bootstrap"], tables["posterior"])
        ]
        print("median SD ratio:", (sd[0] / sd[1]).dropna().groupby("parameter").median().to_dict())
    print(f"{years} years")
    found = {name: covered(t, own if name == "empirical" else truth) for name, t in tables.items()}
    print(pd.concat(found, axis=1).round(3).to_string(), flush=True)


def notes() -> None:
    """How many real gauges get each of those notes."""
    for name in ("mopex", "camels_us"):
        flows = pd.read_parquet(data_folder() / f"data/{name}/flows.parquet").dropna(
            axis=1, how="all"
        )
        table = jaxfdc.bootstrap(flows, "empirical", keep_draws=False).to_frame()
        for caveat in Caveat:
            noted = table["gauge"][table["note"].str.contains(caveat.mark)].nunique()
            print(f"{name}: {noted} of {flows.shape[1]} with {caveat.summary}")


def memory() -> None:
    """The process's peak so far, as the gauges grow. They all share one array."""
    flow = jaxfdc.synthetic_flows(1).iloc[:, 0]
    for gauges in (128, 256, 1024):
        many = pd.DataFrame(
            np.broadcast_to(flow.to_numpy()[:, None], (len(flow), gauges)), flow.index, copy=False
        )
        jaxfdc.sample(many, "kosugi2", keep_draws=False).to_frame()
        jaxfdc.bootstrap(many, "kosugi2", keep_draws=False).to_frame()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(f"{gauges} gauges: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
    checks = {check.__name__: check for check in (memory, convergence, real, synthetic, notes)}
    for name in sys.argv[1:] or checks:
        checks[name]()
