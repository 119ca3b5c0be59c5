"""Posteriors against emcee, and the bootstrap against SciPy.

``python -m bench.uncertainty [CHECK...]`` runs the longer checks instead: ``convergence`` on all of
MOPEX, ``coverage`` on synthetic rivers, and ``memory``.
"""

import resource
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import jaxfdc
from bench.common import Row, mopex_flows, time_compiled, time_once
from bench.formulas import empirical, errors
from jaxfdc.numerics.diagnostics import diagnose
from jaxfdc.records.record import Record
from jaxfdc.uncertainty.bootstrap import draw_years

MODEL = "kosugi3"
WALKERS, STEPS = 16, 1800  # as with ours, the first sixth is discarded
PEER_GAUGES = 3
PEER_REPLICATES = 20  # at each of every fourth gauge
LONG_RUN_YEARS = 6000


def run() -> list[Row]:
    flows = mopex_flows().dropna(axis=1, how="all").iloc[:, ::9]
    return [*_effective_samples(flows), _replicates(flows)]


def _effective_samples(flows: pd.DataFrame) -> list[Row]:
    timings = {
        sampler: time_compiled(partial(_posterior_table, flows, sampler), repeats=1)
        for sampler in ("dream", "hmc")
    }
    table = timings["dream"].value.set_index("gauge")
    gauges = table.index[table.status == "ok"].unique()[:PEER_GAUGES]
    walks, seconds = time_once(lambda: [_emcee(flows[g], table.loc[g]) for g in gauges])
    peer_ess = sum(diagnose(walk).ess.min() for walk in walks)
    peer_means = np.concatenate([walk.mean(axis=(1, 2)) for walk in walks])
    rows = []
    for sampler, ours in timings.items():
        shared = ours.value.set_index("gauge").loc[gauges]
        gap = (abs(shared["mean"] - peer_means) / shared["sd"]).max()
        ok = ours.value[ours.value.status == "ok"]
        rows.append(
            Row(
                f"{MODEL} posterior by {sampler.upper()}, {flows.shape[1]} MOPEX gauges",
                "effective sample",
                ours.seconds / ok.groupby("gauge").ess.min().sum(),
                "emcee on a NumPy likelihood over all points",
                seconds / peer_ess,
                target=100,
                quality=f"means agree to {gap:.2f} SD",
                compile_seconds=ours.compile_seconds,
            )
        )
    return rows


def _posterior_table(flows: Any, sampler: str = "dream", model: str = MODEL) -> pd.DataFrame:
    return jaxfdc.sample(flows, model, sampler=sampler, keep_draws=False).to_frame()


def _emcee(flow: pd.Series, ours: pd.DataFrame) -> np.ndarray:
    """Parameter x walker x step. The walkers are given our fit and our SDs to start from."""
    import emcee

    y, e = empirical(flow)

    def log_density(params: np.ndarray) -> float:
        if params[1] <= 0 or params[2] >= params[0]:
            return -np.inf
        misfit = errors(MODEL, "exceedance", y, e, params)
        return -len(y) / 2 * np.log((misfit * misfit).sum())

    start = np.random.default_rng(0).normal(ours["estimate"], ours["sd"], (WALKERS, len(ours)))
    sampler = emcee.EnsembleSampler(WALKERS, len(ours), log_density)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(start, STEPS)
    return sampler.get_chain(discard=STEPS // 6).T


def _replicates(flows: pd.DataFrame) -> Row:
    ours = time_compiled(lambda: jaxfdc.bootstrap(flows, MODEL), repeats=3)
    table = ours.value.to_frame().query("parameter in ['a', 'b', 'c'] and status == 'ok'")
    seconds, gaps = 0.0, []
    for gauge, rows in list(table.groupby("gauge"))[::4]:
        flow = flows[gauge].dropna()
        year = pd.factorize(flow.index.year + (flow.index.month >= 10))[0]
        repeats = draw_years(0, Record(gauge, flow), year.max() + 1, 1000).astype(int)
        records = [np.repeat(flow.to_numpy(), times[year]) for times in repeats[:PEER_REPLICATES]]
        theirs, taken = time_once(partial(_scipy_refits, records, rows.estimate.to_numpy()))
        mine = ours.value.draws(gauge).iloc[:PEER_REPLICATES, :3].to_numpy()
        seconds += taken
        gaps.extend((abs(mine - theirs) / rows.sd.to_numpy()).max(axis=1))
    return Row(
        f"{MODEL} bootstrap, {flows.shape[1]} MOPEX gauges x 1,000",
        "replicate",
        ours.seconds / table.groupby("gauge").replicates.first().sum(),
        "scipy.optimize.least_squares (lm) from the fitted optimum",
        seconds / len(gaps),
        target=100,
        quality=f"parameters agree to {np.median(gaps):.3f} SD (median), {max(gaps):.3f} at most",
        compile_seconds=ours.compile_seconds,
    )


def _scipy_refits(records: list[np.ndarray], start: np.ndarray) -> list[np.ndarray]:
    misfits = (partial(errors, MODEL, "exceedance", *empirical(values)) for values in records)
    return [least_squares(misfit, start, method="lm").x for misfit in misfits]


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


def coverage(years: int = 30, each: int = 60) -> None:
    """Cut six long synthetic records into ``each`` rivers, whose truth is the fit to the whole."""
    long = jaxfdc.synthetic_flows(6, LONG_RUN_YEARS, seed=1)
    fits = jaxfdc.fit(long, MODEL)
    truth = fits.to_frame().set_index("gauge")[["a", "b", "c", "p_zero"]]
    truth[["Q5", "Q50", "Q95"]] = fits.quantile([0.05, 0.5, 0.95]).flow.to_numpy().reshape(-1, 3)
    truth = truth.stack().rename("truth").rename_axis(["source", "parameter"])
    rivers, year = {}, (long.index.year + (long.index.month >= 10)).to_numpy()
    spans = [
        slice(*year.searchsorted([y, y + years]))
        for y in range(year[0], year[-1] - years, years + 1)
    ]
    for name, flow in long.items():
        cuts = (flow.iloc[span] for span in spans)
        whole = (cut for cut in cuts if cut.notna().all())
        rivers |= {f"{name}:{k}": cut for k, cut in zip(range(each), whole, strict=False)}

    def covered(table: pd.DataFrame) -> pd.DataFrame:
        table = table.assign(source=table.gauge.str.partition(":")[0])
        # A quantity that is always 0 is always covered, which would flatter the result.
        table = table.join(truth[truth != 0], ["source", "parameter"], how="inner")
        table["covered"] = table.truth.between(table.lower, table.upper)
        return table.groupby("parameter", sort=False).covered.agg(["size", "mean"])

    tables = {"bootstrap": jaxfdc.bootstrap(rivers, MODEL, keep_draws=False).to_frame()}
    if years == 30:
        tables["posterior"] = _posterior_table(rivers)
        sd = [table.set_index(["gauge", "parameter"]).sd for table in tables.values()]
        print("median SD ratio:", (sd[0] / sd[1]).dropna().groupby("parameter").median().to_dict())
    print(f"{years} years")
    print(pd.concat({name: covered(t) for name, t in tables.items()}, axis=1).round(3), flush=True)


def memory() -> None:
    """The process's peak so far, as the gauges grow. They all share one array."""
    flow = jaxfdc.synthetic_flows(1).iloc[:, 0]
    for gauges in (128, 256, 1024):
        many = pd.DataFrame(
            np.broadcast_to(flow.to_numpy()[:, None], (len(flow), gauges)), flow.index, copy=False
        )
        _posterior_table(many, model="kosugi2")
        jaxfdc.bootstrap(many, "kosugi2", keep_draws=False).to_frame()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(f"{gauges} gauges: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")


def short_coverage() -> None:
    for years in (5, 10, 15):
        coverage(years)


if __name__ == "__main__":
    checks = {check.__name__: check for check in (memory, convergence, coverage, short_coverage)}
    for name in sys.argv[1:] or checks:
        checks[name]()
