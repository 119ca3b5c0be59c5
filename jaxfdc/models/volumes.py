"""The area under a curve: its mean flow, and the part of it that an intake can take."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdc.errors import UsageError
from jaxfdc.models.axes import flow_axis, level_axis
from jaxfdc.models.model import Definition, Model, Values, definition_of
from jaxfdc.models.registry import resolve_one
from jaxfdc.numerics.quadrature import exprel
from jaxfdc.numerics.special import normal_tail

# Panels in the normal quantile z. The inner edges lie on the knots of the splines.
_EDGES = (-7, -4, -3, -2.5, -2, -1.2, -1, 0, 1, 1.2, 2, 2.5, 3, 4, 5.5, 7, 10, 13, 16)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# For each precision, the z up to which 1 - e is still distinct from 1, and the z up to which a
# formula that never forms 1 - e can be followed.
_NEAR_AND_FAR = {"float64": (7.0, 16.0), "float32": (4.7, 10.0)}
_STEP = 0.5  # in z, over which the tail's exponent is measured
_LEAST_EXPONENT = 1e-3


def mean_flow(model: str | Model, params: ArrayLike, *, p_zero: ArrayLike = 0.0) -> Array:
    """The mean flow under a curve, ``(1 - p_zero) * integral of max(Q(e), 0) de`` from 0 to 1.

    This is a pure JAX function, with derivatives in all its arrays.

    Args:
        model: A model, or the name of a built-in one.
        params: The model's parameters along the last axis. The other axes are kept.
        p_zero: The share of days with no flow.

    Returns:
        The mean, in the unit of flow. It is infinite if the flow grows as fast as ``1 / e`` or
        faster towards an exceedance of 0, as it does for ``vg2`` with ``b <= 2``.

    Example:
        >>> from jaxfdc.models import mean_flow
        >>> round(float(mean_flow("kosugi2", [2.0, 1.0])), 3)  # 2 exp(1 / 2)
        3.297
        >>> float(mean_flow("vg2", [1.0, 1.8]))
        inf
    """
    return intake_flow(model, params, jnp.inf, p_zero=p_zero)


def intake_flow(
    model: str | Model,
    params: ArrayLike,
    capacity: ArrayLike,
    reserved: ArrayLike = 0.0,
    *,
    p_zero: ArrayLike = 0.0,
) -> Array:
    """The mean flow that an intake can take, if it must leave a reserved flow in the river.

    It is ``(1 - p_zero) * integral of clip(Q(e) - reserved, 0, capacity) de`` from 0 to 1. This is
    a pure JAX function, with derivatives in all its arrays, so that a capacity can be optimised.
    Its derivative in ``capacity`` is the share of time at which the intake runs full.

    Args:
        model: A model, or the name of a built-in one.
        params: The model's parameters along the last axis. The other axes broadcast against the
            remaining arguments.
        capacity: The largest flow that the intake can take. It may be infinite.
        reserved: The flow that stays in the river before the intake takes any.
        p_zero: The share of days with no flow.

    Returns:
        The mean flow taken, in the unit of flow. It is NaN for a negative capacity or reserved
        flow.

    Example:
        >>> import jax
        >>> from jaxfdc.models import intake_flow
        >>> round(float(intake_flow("kosugi2", [2.0, 1.0], capacity=1.5, reserved=0.5)), 3)
        1.037
        >>> round(float(jax.grad(intake_flow, 2)("kosugi2", [2.0, 1.0], 1.5, 0.5)), 3)
        0.5
    """
    model, arrays = resolve_one(model), list(map(jnp.asarray, (params, capacity, reserved, p_zero)))
    if arrays[0].shape[-1:] != (len(model.parameters),):
        raise UsageError(
            f"{model.name} takes ({', '.join(model.parameters)}) along the last axis of params, "
            f"which has the shape {arrays[0].shape}."
        )
    dtype = jnp.result_type(*arrays, float)
    return _compiled_intake(definition_of(model), *(array.astype(dtype) for array in arrays))


def whole_intake(
    definition: Definition, params: Array, capacity: Array, reserved: Array, p_zero: Array
) -> Array:
    """``intake_flow``, for arrays of one dtype. A river that is always dry needs no parameters."""
    taken = area(definition, jnp.unstack(params, axis=-1), (reserved, reserved + capacity))
    # An infinite mean stays out of the product, whose derivative it would turn into NaN.
    taken = jnp.where(jnp.isinf(taken), taken, (1 - p_zero) * jnp.where(jnp.isinf(taken), 0, taken))
    valid = (capacity >= 0) & (reserved >= 0) & (p_zero >= 0) & (p_zero <= 1)
    return jnp.where(valid, jnp.where(p_zero == 1, 0, taken), jnp.nan)


_compiled_intake = partial(jax.jit, static_argnums=0)(whole_intake)


def area(definition: Definition, params: Values, band: tuple[Array, Array] | None = None) -> Array:
    """The area under a model's curve between two flows, which are by default 0 and infinity.

    It is Gauss-Legendre quadrature in z between the places where the curve crosses those flows, so
    that the integrand has no kink. Beyond the last panel, the curve goes on as a power of e.
    """
    if definition.components is not None:
        # A mixture's curve can all but jump, while those of its parts are smooth.
        parts = [(w, area(part, own, band)) for w, part, own in definition.components(params)]
        endless = sum((w > 0) & jnp.isinf(part) for w, part in parts)
        total = sum(w * jnp.where(jnp.isinf(part), 0, part) for w, part in parts)
        return jnp.where(endless, jnp.inf, total)
    arrays = [x[..., None] for x in jnp.broadcast_arrays(*params, *(band or ()))]
    params, dtype = arrays[: len(params)], arrays[0].dtype
    floor, top = arrays[len(params) :] or (jnp.zeros_like(params[0]), jnp.inf)

    def flow_at(z: Array) -> Array:
        return definition.quantile(level_axis(normal_tail(z))._replace(z=z), *params)

    near, far = _NEAR_AND_FAR[dtype.name]
    probes = lax.stop_gradient(flow_at(jnp.array([far, far + _STEP], dtype)))
    followed = jnp.isfinite(probes[..., 1:]) & (probes[..., 1:] > (1 + 1e-3) * probes[..., :1])
    end = jnp.where(followed, far, near).astype(dtype)
    first, last = jnp.full_like(end, -near), end
    if band is not None:
        crossings = _crossing(definition, params, jnp.concatenate([floor, top], -1), -near, end)
        first, last = crossings[..., :1], crossings[..., 1:]
    elif not definition.positive:
        first = _crossing(definition, params, floor, -near, end)

    edges = _held(jnp.array(_EDGES, dtype), first, last)
    half = jnp.diff(edges)[..., None] / 2
    z = (edges[..., :-1, None] + half * (1 + _NODES).astype(dtype)).reshape(*end.shape[:-1], -1)
    weights = (half * (_WEIGHTS / np.sqrt(2 * np.pi)).astype(dtype)).reshape(z.shape)
    flows, before, final = jnp.split(
        flow_at(jnp.concatenate([z, end - _STEP, end], axis=-1)), [z.shape[-1], z.shape[-1] + 1], -1
    )
    body = (weights * jnp.exp(-z * z / 2) * (flows - floor)).sum(axis=-1, keepdims=True)
    full = normal_tail(last) * (jnp.where(last < end, top, _held(final, floor, top)) - floor)
    tail, endless = _beyond(end, before, final, floor, top)
    total = jnp.where(endless, jnp.inf, _held(body + full + tail, 0.0, top - floor))
    return total[..., 0]


def _held(x: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """``clip``, but with the whole derivative of x at a tie, where ``clip`` gives half of it."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def _crossing(
    definition: Definition, params: Values, flow: Array, low: float, high: Array
) -> Array:
    """The z at which the curve has this flow, held within a range."""
    outside = jnp.isinf(flow) | (definition.positive & (flow <= 0))
    e = definition.exceedance(flow_axis(jnp.where(outside, 1, flow)), *params)
    e = jnp.where(outside, flow <= 0, e)
    below, above = e >= normal_tail(jnp.full_like(high, low)), e <= normal_tail(high)
    z = -ndtri(jnp.where(below | above, 0.5, e))
    return jnp.where(below, low, jnp.where(above, high, z))


def _beyond(
    end: Array, before: Array, flow: Array, floor: Array, top: Array | float
) -> tuple[Array, Array]:
    """The area above the last ``flow`` of the panels, and whether it is infinite."""
    reaches = (flow < top) & (before > 0) & (flow < jnp.inf)
    endless = jnp.isposinf(flow) & jnp.isinf(top)
    before, flow = jnp.where(reaches, before, 1), jnp.where(reaches, flow, 1)
    e = normal_tail(end)
    exponent = (jnp.log(flow) - jnp.log(before)) / jnp.log(normal_tail(end - _STEP) / e)
    # With u the log of a flow over the last one, the area is e flow exp(-decay u) du.
    decay = 1 / jnp.maximum(exponent, _LEAST_EXPONENT) - 1
    start = jnp.log(jnp.maximum(floor, flow)) - jnp.log(flow)
    capped = reaches & (top < jnp.inf)
    length = jnp.log(jnp.where(capped, top, flow)) - jnp.log(flow) - jnp.where(capped, start, 0)
    converges = decay > jnp.finfo(flow.dtype).eps ** 0.5
    integral = jnp.where(
        capped, length * exprel(-decay * length), 1 / jnp.where(converges, decay, 1)
    )
    tail = jnp.where(reaches, e * flow * jnp.exp(-decay * start) * integral, 0)
    return tail, endless | (reaches & ~capped & ~converges)
