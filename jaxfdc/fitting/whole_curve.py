"""Reading a fitted model and its share of zero days as one curve.

Each function takes fit x parameter, a `p_zero` for each fit, and points that broadcast to
fit x point, which is the shape of its result. A fit whose parameters are NaN gives NaN, unless the
river is always dry.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.positions import Floats
from jaxfdc.models.model import Model
from jaxfdc.models.volumes import intake_flow
from jaxfdc.numerics.arrays import Either, namespace

Found = TypeVar("Found")
_Rows = tuple[Array, ...]  # the parameters, and then each argument


def quantiles(model: Model, params: Floats, p_zero: Floats, exceedance: Floats) -> Floats:
    """Give the flow at each exceedance, which is never below 0."""
    return _each(_quantile, model, params, p_zero[:, None], exceedance)


def whole_quantile(model: Model, params: Array, p_zero: Array, exceedance: Array) -> Array:
    """Give `quantiles` within a kernel. The arguments broadcast, but for the parameters' axis."""
    level, flowing = _among_flowing_days(p_zero, exceedance)
    flow = jnp.where(flowing, jnp.maximum(model.quantile(level, params), 0), 0)
    return jnp.where(jnp.isnan(params).any(axis=-1) & (p_zero != 1), jnp.nan, flow)


def exceedances(model: Model, params: Floats, p_zero: Floats, flow: Floats) -> Floats:
    """Tell how often each flow is equalled or exceeded."""
    share = (1 - p_zero[:, None]) * _each(_exceedance, model, params, flow)
    share = np.where((p_zero[:, None] == 1) & (flow > 0), 0, share)
    return np.where(_is_known(params, p_zero) & (flow <= 0), 1, share)


def intakes(model: Model, params: Floats, p_zero: Floats, *design: Floats) -> Floats:
    """Give the mean flow that is taken, by the fields of some `Intakes`."""
    return _each(_intake, model, params, *design, p_zero[:, None], points=256)


def sensitivities(
    model: Model, params: Floats, p_zero: Floats, exceedance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Give the flow, and its and the exceedance's derivatives along a third axis."""
    flow = quantiles(model, params, p_zero, exceedance)
    level, _ = _among_flowing_days(p_zero[:, None], exceedance)
    d_flow, d_exceedance = _each(_derivatives, model, params, level, flow)
    dry = flow[..., None] == 0
    wet = 1 - p_zero[:, None, None]
    return flow[..., None], np.where(dry, 0, d_flow), np.where(dry, 0, wet * d_exceedance)


def _each(
    kernel: Callable[[Model, _Rows], Found],
    model: Model,
    params: Floats,
    *arguments: Floats,
    points: int = 1,
) -> Floats:
    """Every pair of a fit and a point is a row, so that a model compiles once for all shapes.

    `points` is about how often the kernel evaluates the curve for one row.
    """
    fit, *columns = np.broadcast_arrays(np.arange(len(params))[:, None], *arguments)
    rows = params[fit.ravel()], *(column.astype(float).ravel() for column in columns)
    size = batch_size(512 * points, fit.size, host=max(2048 // points, 64))
    found = map_rows(compiled(kernel, model), rows, size)
    return jax.tree.map(lambda array: array.reshape(fit.shape + array.shape[1:]), found)


def _quantile(model: Model, rows: _Rows) -> Array:
    return whole_quantile(model, *rows)


def _exceedance(model: Model, rows: _Rows) -> Array:
    return model.exceedance(rows[1], rows[0])


def _intake(model: Model, rows: _Rows) -> Array:
    params, capacity, reserved, minimum, p_zero = rows
    return intake_flow(model, params, capacity, reserved, p_zero=p_zero, minimum=minimum)


def _derivatives(model: Model, rows: _Rows) -> tuple[Array, Array]:
    params, level, flow = rows
    return (
        jax.vmap(jax.jacfwd(model.quantile, 1))(level, params),
        jax.vmap(jax.jacfwd(model.exceedance, 1))(flow, params),
    )


def _is_known(params: Floats, p_zero: Floats) -> np.ndarray:
    return (~np.isnan(params).any(axis=1) | (p_zero == 1))[:, None]


def _among_flowing_days(p_zero: Either, exceedance: Either) -> tuple[Either, Either]:
    xp = namespace(p_zero)
    wet = 1 - p_zero
    flowing = (exceedance <= wet) & (wet > 0)
    return xp.where(flowing, exceedance / xp.where(flowing, wet, 1), 0.5), flowing
