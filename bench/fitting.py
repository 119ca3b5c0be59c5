"""A compiled `jaxfdc.fit` on MOPEX, from a DataFrame in memory to the result table."""

from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxfdc
from bench.common import Row, gauged_flows, time_in_turns, untied
from bench.fit_peers import plain_scipy

PLAIN_TARGETS = {"kosugi2": 700, "kosugi3": 1000, "kosugi5": 3000}
PLAIN_SAMPLE = {"kosugi2": 24, "kosugi3": 24, "kosugi5": 12}
TURNS = 7


def run() -> list[Row]:
    flows = gauged_flows()
    rows = [_against_plain(model, flows, model, target) for model, target in PLAIN_TARGETS.items()]
    return [
        *rows,
        _against_plain("kosugi3, no ties", untied(flows), "kosugi3", 800),
        _against_plain("kosugi3, flow space", flows, "kosugi3", 200, "flow"),
        _against_kosugi3("kosugi5", "log_flow", "exceedance", 10),
        _against_kosugi3("kosugi5", "log_flow", "log_flow", 10),
        _against_kosugi3("spline7", "log_flow", "exceedance", 2),
        _pure_against_fit(untied(flows)),
    ]


def sample(flows: pd.DataFrame, size: int) -> list[str]:
    return list(flows.columns[((np.arange(size) + 0.5) * flows.shape[1] / size).astype(int)])


def quality(table: pd.DataFrame, peer: pd.Series) -> str:
    ours = table.set_index("gauge")["rmse"][peer.index]
    return f"RMSE {ours.mean():.6f}, peer {peer.mean():.6f} ({len(peer)} gauges)"


def fit_table(flows: pd.DataFrame, model: str, space: str = "exceedance") -> pd.DataFrame:
    return jaxfdc.fit(flows, model, space=space).to_frame()


def _against_plain(
    case: str, flows: pd.DataFrame, model: str, target: float, space: str = "exceedance"
) -> Row:
    gauges = sample(flows, PLAIN_SAMPLE[model])
    own, peer = time_in_turns(
        partial(fit_table, flows, model, space),
        lambda gauge: plain_scipy(model, flows[gauge], space),
        gauges,
    )
    reached = quality(own.value, pd.Series(peer.value, gauges))
    each = own.seconds / flows.shape[1]
    return Row(
        case, "gauge", each, "plain SciPy", peer.seconds, target, reached, own.compile_seconds
    )


def _against_kosugi3(model: str, space: str, its_space: str, most: float) -> Row:
    flows = gauged_flows()
    fit_table(flows, "kosugi3", its_space)
    own, other = time_in_turns(
        partial(fit_table, flows, model, space),
        lambda _: fit_table(flows, "kosugi3", its_space),
        range(TURNS),
    )
    return Row(
        f"{model}, {space} space",
        "gauge",
        own.seconds / flows.shape[1],
        f"our kosugi3, {its_space} space",
        other.seconds / flows.shape[1],
        quality=f"RMSE {own.value['rmse'].mean():.6f}",
        compile_seconds=own.compile_seconds,
        most=most,
    )


def _pure_against_fit(flows: pd.DataFrame) -> Row:
    with jax.enable_x64(True):
        pure = jax.jit(jax.vmap(partial(jaxfdc.fit_params, details=True)))
        series = jax.device_put(flows.to_numpy(float).T)
        fit_table(flows, "kosugi3")
        own, other = time_in_turns(
            lambda: np.asarray(pure(series)[1].rmse),
            lambda _: fit_table(flows, "kosugi3"),
            range(TURNS),
        )
    apart = abs(own.value / other.value[0]["rmse"].to_numpy() - 1).max()
    return Row(
        "fit_params under vmap, kosugi3, no ties",
        "gauge",
        own.seconds / flows.shape[1],
        "our fit",
        other.seconds / flows.shape[1],
        quality=f"RMSE at most {apart:.0e} apart",
        compile_seconds=own.compile_seconds,
        most=1.5,
    )
