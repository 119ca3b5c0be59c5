"""The device plan on JAX's default device, against the host plan on the CPU.

On a machine with a GPU, this measures it. It needs no real records. Run as a module of its own,
`python -m bench.accelerator` estimates the plan's operations and bytes from XLA's cost analysis.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxfdc
from bench.common import Row, gauged_flows, time_in_turns
from jaxfdc.curves.ranked import TILE, rank_sorted, sort_block
from jaxfdc.fitting import polish
from jaxfdc.fitting.objective import as_points, residuals
from jaxfdc.fitting.targets import exact_targets
from jaxfdc.models.model import definition_of
from jaxfdc.numerics.levenberg import gauss_newton_expansion
from jaxfdc.numerics.ragged import Tiles, ragged_sum

MODELS = ("kosugi3", "kosugi5", "spline7")
SAMPLE = 16


def run() -> list[Row]:
    device = jax.devices()[0]
    gauges = 256 if device.platform == "cpu" else 4096
    flows = jaxfdc.synthetic_flows(gauges, years=44).to_numpy()
    rows = []
    for model in MODELS:
        on_host = partial(_rmse, flows, model, "cpu", "host")
        on_host()
        own, peer = time_in_turns(
            partial(_rmse, flows, model, None, "device"), lambda _, f=on_host: f(), range(3)
        )
        apart = np.nanmax(abs(own.value / peer.value[0] - 1))
        rows.append(
            Row(
                f"{model}, {gauges} synthetic gauges on {device.device_kind}",
                "gauge",
                own.seconds / gauges,
                "the host plan on the CPU",
                peer.seconds / gauges,
                quality=f"RMSE at most a share of {apart:.0e} apart",
                compile_seconds=own.compile_seconds,
            )
        )
    return rows


def estimate() -> pd.DataFrame:
    """Millions of operations and bytes for each MOPEX gauge.

    XLA counts the body of a loop once. So the solver's figures are those of one evaluation of a
    point, times the points that a run really evaluated. They leave out the small linear systems.
    """
    flows = gauged_flows().iloc[:, :: 432 // SAMPLE].to_numpy()
    block = np.full((SAMPLE, 1 << (len(flows) - 1).bit_length()), np.nan)
    block[:, : len(flows)] = flows.T
    rows = {"to the device": (0, 0, block.nbytes)}
    with jax.enable_x64(True):
        ordered, census = jax.jit(sort_block)(block)
        rows["sorting"] = (0, *_cost(sort_block, block))
        for space in ("exceedance", "log_flow"):

            def outline(
                ordered: jax.Array, n: jax.Array, distinct: jax.Array, space: str = space
            ) -> object:
                ranked = rank_sorted(space == "exceedance", "float64", ordered, n, distinct)
                return exact_targets(space, 0.5, ranked, np.zeros((SAMPLE, 11), np.int32))

            rows[f"outlines, {space}"] = (0, *_cost(outline, ordered, census.n, census.distinct))
        for model in MODELS:
            points = _evaluated_points(flows, model)
            single, double = (
                points[name] * _point_cost(model, name) for name in ("float32", "float64")
            )
            rows[f"descents, {model}"] = (single[0], double[0], single[1] + double[1])
    columns = ["32-bit operations", "64-bit operations", "bytes"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns) / (1e6 * SAMPLE)


def _rmse(flows: np.ndarray, model: str, device: str | None, plan: str) -> np.ndarray:
    with jaxfdc.execution(device=device, plan=plan):
        return jaxfdc.fit(flows, model).to_frame()["rmse"].to_numpy()


def _cost(function: Callable[..., object], *arguments: object) -> np.ndarray:
    """Operations, and the bytes that the fused kernels read and write."""
    options = {"xla_cpu_experimental_ynn_fusion_type": ""}  # library calls would go uncounted
    cost = jax.jit(function, compiler_options=options).lower(*arguments).compile().cost_analysis()
    return np.array([cost["flops"] + cost.get("transcendentals", 0), cost["bytes accessed"]])


def _point_cost(model: str, dtype: str) -> np.ndarray:
    definition = definition_of(getattr(jaxfdc.models, model))
    half = jax.numpy.full((1024, TILE), 0.5, dtype)
    x = np.zeros((len(definition.kinds), len(half), 1), dtype)

    def expansion(points: object, x: jax.Array) -> jax.Array:
        return gauss_newton_expansion(partial(residuals, definition, definition.space, points), x)

    return _cost(expansion, as_points(half, half, half), x) / half.size


def _evaluated_points(flows: np.ndarray, model: str) -> Counter[str]:
    points = Counter[str]()

    def counting(
        terms: Callable, x: jax.Array, tiles: Tiles, active: jax.Array, block: int
    ) -> jax.Array:
        count = TILE * (tiles.length * active).sum()
        jax.debug.callback(lambda n: points.update({x.dtype.name: int(n)}), count)
        return ragged_sum(terms, x, tiles, active, block)

    with mock.patch.object(polish, "ragged_sum", counting):
        _rmse(flows, model, None, "device")
    jax.effects_barrier()
    return points


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with mock.patch.dict("os.environ", JAXFDC_CACHE="off"):
        print(estimate().round(2).to_string())
