"""``fit_params`` on 256 simulated ten-year series: beside `fit` and optimistix, and its gradient.

With JAXFDC_BASELINE set to another checkout, it compares the time to compile with that one's.
Run as ``python -m bench.differentiable``, it checks the gradients on real gauges instead.
"""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import jax
import jax.numpy as jnp
import lineax
import numpy as np
import optimistix
from jax import Array
from jax.scipy.special import ndtr
from scipy.signal import lfilter

import jaxfdc
from bench.common import Row, Value, gauged_flows, in_new_process, time_in_turns
from jaxfdc.models.model import definition_of
from jaxfdc.models.registry import BUILT_IN

SERIES, DAYS = 256, 3650
BATCH = 32  # of optimistix, which is slower with all series in one
_HAZEN = (np.arange(DAYS) + 0.5) / DAYS

_COMPILE = f"""
import json, time, jax
from jaxfdc import fit_params
jax.config.update("jax_enable_x64", True)
flows = jax.ShapeDtypeStruct(({SERIES}, {DAYS}), float)
start = time.perf_counter()
jax.jit(jax.vmap(fit_params)).lower(flows).compile()
print(json.dumps(time.perf_counter() - start))
"""


def run() -> list[Row]:
    with jax.enable_x64(True):
        flows = jnp.asarray(simulated_flows())
        gradients = [_gradient(flows.astype(dtype)) for dtype in ("f8", "f4")]
        return [*_beside_peers(flows), *_compiling(), *gradients]


def simulated_flows() -> np.ndarray:
    """Random storms through a quick and a slow store. No two values are equal."""
    rng = np.random.default_rng(0)

    def river() -> np.ndarray:
        rain, share = rng.gamma(rng.uniform(0.1, 0.5), 8, DAYS + 365), rng.uniform(0.3, 0.8)
        kept = rng.uniform(0.4, 0.8), rng.uniform(0.95, 0.99)
        quick, slow = (lfilter([1 - k], [1, -k], rain) for k in kept)
        return (share * quick + (1 - share) * slow)[365:]

    return np.array([river() for _ in range(SERIES)])


def optimistix_fit(flow: Array) -> Array:
    """`kosugi3` by Levenberg-Marquardt from one good start, which is enough for these series."""
    # Positive floats have the order of their bits, and XLA sorts integers faster.
    ordered = jnp.sort(flow.view(jnp.int64)).view(flow.dtype)[::-1]
    scale = ordered[DAYS // 2]
    ordered /= scale

    def params(x: Array) -> Array:
        return jnp.array([x[0], jnp.exp(x[1]), x[0] - jnp.exp(x[2])])

    def residuals(x: Array, _: None) -> Array:
        a, b, c = params(x)
        ratio = (ordered - c) / (a - c)
        inside = ratio > 0
        return jnp.where(inside, ndtr(-jnp.log(jnp.where(inside, ratio, 1)) / b), 1) - _HAZEN

    width = jnp.log(ordered[int(0.16 * DAYS)] / ordered[int(0.84 * DAYS)]) / 2
    solver = optimistix.LevenbergMarquardt(
        1e-4, 1e-4, linear_solver=lineax.Normal(lineax.Cholesky())
    )
    found = optimistix.least_squares(
        residuals, solver, jnp.array([1, jnp.log(width), 0]), throw=False
    )
    return params(found.value) * jnp.array([scale, 1, scale])


def _beside_peers(flows: Array) -> list[Row]:
    table = np.asarray(flows).T
    peers = {
        "fit": lambda: jaxfdc.fit(table, "kosugi3").to_frame()[["a", "b", "c"]].to_numpy(),
        f"optimistix, 1 start, {BATCH} at a time": _waited(
            partial(jax.lax.map, optimistix_fit, batch_size=BATCH), flows
        ),
    }
    ours, rows = _waited(jax.vmap(jaxfdc.fit_params), flows), []
    for name, peer in peers.items():
        peer()
        own, other = time_in_turns(ours, lambda _, peer=peer: peer(), range(5))
        errors = [_mean_rmse(flows, params) for params in (own.value, other.value[0])]
        rows.append(
            Row(
                "fit_params under vmap, kosugi3, 20 starts",
                f"{SERIES} ten-year series",
                own.seconds,
                name,
                other.seconds,
                quality=f"mean RMSE {errors[0]:.8f} against {errors[1]:.8f}",
                most=1.5 if name == "fit" else None,
            )
        )
    return rows


def _compiling() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        measure = partial(in_new_process, _COMPILE, cache=Path(cache))
        case = "fit_params under vmap, tracing and compiling"
        if not (baseline := os.environ.get("JAXFDC_BASELINE")):
            return [Row(case, "process", median(measure() for _ in range(3)))]
        turns = [(measure(), measure(package=Path(baseline))) for _ in range(3)]
    own, other = map(median, zip(*turns, strict=True))
    return [Row(case, "process", own, "the baseline", other, most=1.2)]


def _gradient(flows: Array) -> Row:
    def total(flows: Array) -> Array:
        return jax.vmap(jaxfdc.fit_params)(flows).sum()

    alone = _waited(total, flows)
    alone()
    both, value = time_in_turns(
        _waited(jax.value_and_grad(total), flows), lambda _: alone(), range(7)
    )
    return Row(
        f"fit_params, value and gradient, {flows.dtype}",
        f"{SERIES} ten-year series",
        both.seconds,
        "the value alone",
        value.seconds,
        compile_seconds=both.compile_seconds,
        most=1.5,
    )


def _waited(function: Callable[[Array], Value], flows: Array) -> Callable[[], Value]:
    compiled = jax.jit(function)
    return lambda: jax.block_until_ready(compiled(flows))


def _mean_rmse(flows: Array, params: Array) -> float:
    fitted = jaxfdc.models.kosugi3.exceedance(np.sort(flows)[:, ::-1], params[:, None])
    return float(np.sqrt(((np.asarray(fitted) - _HAZEN) ** 2).mean(axis=1)).mean())


def gradient_errors(model: str, flows: np.ndarray) -> np.ndarray:
    """For each gauge, the relative distance of a derivative from its central difference.

    Every day moves by its own random share, of about 1e-7, which also parts the tied days.
    """
    fit = partial(jaxfdc.fit_params, model=model)
    run = jax.jit(jax.jacrev(lambda flow: (fit(flow),) * 2, has_aux=True))
    rng, errors = np.random.default_rng(0), []
    for flow in flows:
        move = 1e-7 * np.nan_to_num(flow) * rng.normal(size=len(flow))
        difference = (np.asarray(run(flow + move)[1]) - np.asarray(run(flow - move)[1])) / 2
        error = np.asarray(run(flow)[0]) @ move - difference
        errors.append(np.linalg.norm(error) / np.linalg.norm(difference))
    return np.array(errors)


if __name__ == "__main__":
    gauges = gauged_flows().iloc[:, ::18].to_numpy(float).T
    with jax.enable_x64(True):
        for name, model in BUILT_IN.items():
            if definition_of(model).smooth:
                found = gradient_errors(name, gauges)
                print(
                    f"{name:12} median {np.median(found):.1e}, largest {found.max():.1e}",
                    flush=True,
                )
