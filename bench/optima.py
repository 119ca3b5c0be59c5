"""How good the fits are on real gauges. Run as `python -m bench.optima`."""

import warnings
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxfdc
from bench.common import data_folder, gauged_flows
from jaxfdc.fitting.misfit import ERROR_COLUMNS, PERCENTILES
from jaxfdc.models.registry import BUILT_IN, PAPER_MODELS

READERS = ("kosugi3", "kosugi5", "spline5", "spline7")


def against_reference() -> pd.DataFrame:
    """The shares by which each model's RMSE lies above and below an independent search's."""
    path, flows, rows = data_folder() / "reference/mopex_rmse.csv", gauged_flows(), {}
    for (space, model), optima in pd.read_csv(path, dtype={"gauge": str}).groupby(
        ["space", "model"]
    ):
        ours = jaxfdc.fit(flows[optima["gauge"]], model, space=space).to_frame()["rmse"]
        excess = ours.to_numpy() / optima["rmse"].to_numpy() - 1
        rows[space, model] = len(excess), excess.max(), (excess > 1e-4).sum(), -excess.min()
    return pd.DataFrame(rows, ["gauges", "most above", "over 1e-4", "most below"]).T


def between_seeds(seeds: int = 4) -> pd.DataFrame:
    """How often a seed ends above the best of several, on CAMELS-US, which has no reference."""
    flows, rows = _camels(), {}
    for model in ("kosugi3", "kosugi5", "vg5", "pareto", "franchini_suppo", "kappa", "spline7"):
        rmse = np.array([jaxfdc.fit(flows, model, seed=s).to_frame()["rmse"] for s in range(seeds)])
        excess = rmse / rmse.min(axis=0) - 1
        rows[model] = excess.size, (excess > 1e-4).sum(), (excess > 1e-2).sum(), np.nanmax(excess)
    return pd.DataFrame(rows, ["fits", "over 1e-4", "over 1e-2", "most above"]).T


def readings() -> pd.DataFrame:
    """Absolute errors in percent on the gauges that never dry, and the fits that get a note."""
    rows = {}
    for country, flows in (("MOPEX", gauged_flows()), ("CAMELS-US", _camels())):
        table = jaxfdc.fit(flows, READERS).to_frame().query("p_zero == 0")
        for model, own in table.groupby("model"):
            errors, noted = (
                100 * own[list(ERROR_COLUMNS)].abs(),
                own["note"].str.contains("far from"),
            )
            rows[country, model, "median"] = [*errors.median(), noted.sum(), len(own)]
            rows[country, model, "worst"] = [*errors.max(), noted.sum(), len(own)]
    return pd.DataFrame(rows, [*ERROR_COLUMNS, "noted", "gauges"]).T.round(1)


def odd_years_against_even() -> pd.DataFrame:
    """Median absolute errors in percent, on the MOPEX gauges that never dry."""
    flows = gauged_flows()
    flows = flows.loc[:, (flows.min() > 0) & (flows.count() > 7300)]
    odd, levels = flows.index.year % 2 == 1, np.array(PERCENTILES) / 100
    even = flows[~odd].quantile(1 - levels).to_numpy().T
    guesses = {"the record's own curve": flows[odd].quantile(1 - levels).to_numpy().T}
    for model in READERS:
        guesses[model] = jaxfdc.fit(flows[odd], model).quantile(levels)["flow"].to_numpy()
    errors = {
        k: np.median(abs(v.reshape(even.shape) / even - 1), axis=0) for k, v in guesses.items()
    }
    return (100 * pd.DataFrame(errors, PERCENTILES).T).round(1)


def pure_against_batched() -> pd.Series:
    """The largest share by which the RMSE of `fit_params` differs from that of `fit`."""
    flows, apart = gauged_flows().iloc[:, ::18], {}
    for name in BUILT_IN:
        with jax.enable_x64(True):
            pure = jax.jit(jax.vmap(partial(jaxfdc.fit_params, model=name, details=True)))
            rmse = np.asarray(pure(flows.to_numpy().T)[1].rmse)
        apart[name] = abs(rmse / jaxfdc.fit(flows, name).to_frame()["rmse"].to_numpy() - 1).max()
    return pd.Series(apart)


def table_2() -> pd.DataFrame:
    """That of Sadegh et al. (2016), on the 408 gauges with the fewest zero days."""
    left_out = {"logistic", "logarithmic", "power", "viola", "pareto", "lognormal2", "lognormal3"}
    flows = gauged_flows()
    wettest = ((flows == 0).sum() / flows.count()).nsmallest(408).index
    fits = jaxfdc.fit(flows[wettest], [m for m in PAPER_MODELS if m.name not in left_out])
    return fits.compare().set_index("model")[["mean_rmse", "percent_best"]]


def _camels() -> pd.DataFrame:
    return pd.read_parquet(data_folder() / "data/camels_us/flows.parquet")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = against_reference, between_seeds, table_2, readings, odd_years_against_even
    for part in (*parts, pure_against_batched):
        print(f"\n{part.__doc__}\n{part().to_string()}", flush=True)
