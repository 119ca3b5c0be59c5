"""A model's formulas made safe for any arguments, with gradients that are never NaN.

A ``where`` that drops a bad value still multiplies its infinite slope by zero. So each function
first learns where its result is not finite, and differentiates a harmless stand-in there.
"""

from collections.abc import Callable
from functools import partial, wraps

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.models.axes import Flow, flow_axis, level_axis
from jaxfdc.models.definition import Definition, Values
from jaxfdc.numerics.sharding import sharded_by_xla

_compiled = partial(jax.jit, static_argnums=0)


def _pointwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Compile a function of a definition, its parameters and points that broadcast with them."""

    @wraps(function)
    def sharded(definition: Definition, params: Array, *points: Array) -> Array:
        with jax.numpy_rank_promotion("allow"):
            like = sum(points, params[..., 0])
            return sharded_by_xla(partial(function, definition), params, *points, like=like)

    return _compiled(sharded)


@_pointwise
def exceedance(definition: Definition, params: Array, flow: Array) -> Array:
    """Give `Model.exceedance`."""
    is_valid, own, (flow,) = _prepared(definition, params, flow)
    outside = ~jnp.isfinite(flow) | (definition.positive & (flow <= 0))
    inside = definition.exceedance(flow_axis(jnp.where(outside, 1, flow)), *own)
    value = jnp.where(outside, flow <= 0, inside)
    return jnp.where(is_valid & ~jnp.isnan(flow), value, jnp.nan)


@_pointwise
def quantile(definition: Definition, params: Array, e: Array) -> Array:
    """Give `Model.quantile`."""
    is_valid, own, (e,) = _prepared(definition, params, e)
    is_level = (e >= 0) & (e <= 1)
    flow = _quantile(definition, jnp.where(is_level, e, 0.5), own)
    return jnp.where(is_valid & is_level, flow, jnp.nan)


@_pointwise
def log_density(definition: Definition, params: Array, flow: Array, p_zero: Array) -> Array:
    """Give `Model.log_density`."""
    is_valid, own, (flow, p_zero) = _prepared(definition, params, flow, p_zero)
    is_valid &= (p_zero >= 0) & (p_zero <= 1) & ~jnp.isnan(flow)
    is_dry = (flow == 0) & (p_zero > 0)
    share = jnp.where(is_dry, p_zero, 1 - p_zero)
    of_flow = jnp.where(is_dry, 0, wet_log_density(definition, flow, own))
    return jnp.where(is_valid, log_of_share(share) + of_flow, jnp.nan)


def wet_log_density(definition: Definition, flow: Array, params: Values) -> Array:
    """Give the log density of valid parameters, for flows that may lie anywhere."""
    formula = definition.log_density or partial(_log_slope, definition)
    is_possible = jnp.isfinite(flow) & ((flow > 0) | (not definition.positive))
    flow = jnp.where(is_possible, flow, 1)
    if definition.components is not None:  # each part has its own guard
        return jnp.where(is_possible, formula(flow_axis(flow), *params), -jnp.inf)
    fixed = lax.stop_gradient(list(params))
    tried = formula(flow_axis(lax.stop_gradient(flow)), *fixed)
    is_finite = is_possible & jnp.isfinite(tried)
    stand_in = stand_in_for(definition, flow.dtype)
    median = definition.quantile(level_axis(jnp.asarray(0.5, flow.dtype)), *stand_in)
    own = [jnp.where(is_finite, x, usual) for x, usual in zip(params, stand_in, strict=True)]
    value = formula(flow_axis(jnp.where(is_finite, flow, median)), *own)
    return jnp.where(is_finite, value, jnp.where(is_possible & (tried > 0), jnp.inf, -jnp.inf))


def log_of_share(share: Array) -> Array:
    """Give the logarithm, with no gradient where it is minus infinity."""
    return jnp.where(share > 0, jnp.log(jnp.where(share > 0, share, 1)), -jnp.inf)


@partial(jax.jit, static_argnums=(0, 1))
def sample(
    definition: Definition, shape: tuple[int, ...], key: Array, params: Array, p_zero: Array
) -> Array:
    """Give `Model.sample`, for the whole shape of the draws."""
    level, chance = jax.random.uniform(key, (2, *shape), params.dtype)
    # A uniform draw may be 0, and is a multiple of eps. This centres it in its step.
    flow = quantile(definition, params, level + jnp.finfo(level.dtype).eps / 2)
    p_zero = jnp.broadcast_to(p_zero, shape)
    is_valid = (p_zero >= 0) & (p_zero <= 1) & ~jnp.isnan(flow)
    return jnp.where(is_valid, jnp.where(chance < p_zero, 0, flow), jnp.nan)


@_compiled
def constrain(definition: Definition, free: Array) -> Array:
    """Give `Model.constrain`."""
    is_known = ~jnp.isnan(free).any(axis=-1, keepdims=True)
    params = _along_last(definition.domain.constrain, jnp.where(is_known, free, 0))
    return jnp.where(is_known, params, jnp.nan)


@_compiled
def unconstrain(definition: Definition, params: Array) -> Array:
    """Give `Model.unconstrain`."""
    is_valid, own, _ = _prepared(definition, params)
    free = jnp.stack(definition.domain.unconstrain(own), axis=-1)
    return jnp.where(is_valid[..., None], free, jnp.nan)


def stand_in_for(definition: Definition, dtype: jnp.dtype) -> Values:
    """Give the parameters of some valid curve."""
    return definition.domain.constrain(list(jnp.zeros(len(definition.kinds), dtype)))


def _prepared(
    definition: Definition, params: Array, *points: Array
) -> tuple[Array, Values, list[Array]]:
    """Tell which parameters are valid, put a stand-in for the others, and give all one rank."""
    rank = max([params.ndim - 1, *(array.ndim for array in points)])
    own = jnp.unstack(lax.broadcast_to_rank(params, rank + 1), axis=-1)
    is_valid = definition.domain.holds(lax.stop_gradient(own))
    usual = stand_in_for(definition, params.dtype)
    safe = [jnp.where(is_valid, x, stand_in) for x, stand_in in zip(own, usual, strict=True)]
    return is_valid, safe, [lax.broadcast_to_rank(array, rank) for array in points]


def _along_last(change: Callable[[Values], Values], values: Array) -> Array:
    return jnp.stack(change(jnp.unstack(values, axis=-1)), axis=-1)


def _log_slope(definition: Definition, flow: Flow, *params: Array) -> Array:
    def curve(y: Array) -> Array:
        return definition.exceedance(flow_axis(y), *params)

    y = flow.y + jnp.zeros_like(params[0])  # a slope for each curve
    return jnp.log(-jax.jvp(curve, (y,), (jnp.ones_like(y),))[1])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _quantile(definition: Definition, e: Array, params: Values) -> Array:
    return definition.quantile(level_axis(e), *params)


@_quantile.defjvp
def _quantile_jvp(
    definition: Definition, primals: tuple[Array, Values], tangents: tuple[Array, Values]
) -> tuple[Array, Array]:
    e, params = primals
    flow = _quantile(definition, e, params)
    # At 0 and 1 the transforms are infinite, so derivatives are taken just inside.
    eps = jnp.finfo(e.dtype).eps
    inside = e + jnp.where(e == 0, eps, 0) - jnp.where(e == 1, eps, 0)
    has_slope = jnp.isfinite(flow) | (e == 0) | (e == 1)
    inside = jnp.where(has_slope, inside, 0.5)
    along = jnp.where(has_slope, tangents[0], 0), tangents[1]
    with jax.numpy_rank_promotion("allow"):  # this rule runs outside the method's own context
        tangent = jax.jvp(partial(_quantile.fun, definition), (inside, params), along)[1]
    return flow, jnp.where(has_slope, tangent, 0)
