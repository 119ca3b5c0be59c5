"""The area under a curve: its mean flow, and the part of it that an intake can take."""

import math
from collections.abc import Sequence
from functools import cache
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike
from scipy import special

from jaxfdc.errors import UsageError
from jaxfdc.models import distribution
from jaxfdc.models.axes import Level, flow_axis, level_axis
from jaxfdc.models.definition import Definition, Values
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import resolve_one
from jaxfdc.numerics.arrays import AnyArray, Either, namespace
from jaxfdc.numerics.inputs import as_array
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
    minimum: ArrayLike = 0.0,
) -> Array:
    """The mean flow that an intake can take, if it must leave a reserved flow in the river.

    It is ``(1 - p_zero) * integral of clip(Q(e) - reserved, 0, capacity) de`` from 0 to 1. This is
    a pure JAX function, with derivatives in all its arrays, so that a capacity can be optimised.
    With no `minimum`, its derivative in ``capacity`` is the share of time at which it runs full.

    Args:
        model: A model, or the name of a built-in one.
        params: The model's parameters along the last axis. The other axes broadcast against the
            remaining arguments.
        capacity: The largest flow that the intake can take. It may be infinite.
        reserved: The flow that stays in the river before the intake takes any.
        p_zero: The share of days with no flow.
        minimum: The share of a finite capacity below which the intake stops, as a turbine does.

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
    model = resolve_one(model)
    arrays = list(map(as_array, (params, capacity, reserved, p_zero, minimum)))
    if arrays[0].shape[-1:] != (len(model.parameters),):
        raise UsageError(
            f"{model.name} takes ({', '.join(model.parameters)}) along the last axis of params, "
            f"which has the shape {arrays[0].shape}."
        )
    dtype = jnp.result_type(*arrays, float)
    return _compiled_intake(definition_of(model), *(array.astype(dtype) for array in arrays))


def _whole_intake(
    definition: Definition,
    params: Array,
    capacity: Array,
    reserved: Array,
    p_zero: Array,
    minimum: Array,
) -> Array:
    """``intake_flow``, for arrays of one dtype. A river that is always dry needs no parameters."""
    parts = smooth_parts(definition, jnp.unstack(params, axis=-1))
    least = minimum * jnp.where(jnp.isinf(capacity), 0, capacity)
    floor, top = reserved + least, reserved + capacity
    taken = _weighted([(weight, _area(floor, top, part, own)) for weight, part, own in parts])
    taken += least * distribution.exceedance(definition, params, floor)
    # An infinite mean stays out of the product, whose derivative it would turn into NaN.
    taken = jnp.where(jnp.isinf(taken), taken, (1 - p_zero) * jnp.where(jnp.isinf(taken), 0, taken))
    valid = (capacity >= 0) & (reserved >= 0) & (p_zero >= 0) & (p_zero <= 1)
    valid &= (minimum == 0) | ((minimum > 0) & (minimum <= 1) & jnp.isfinite(capacity))
    return jnp.where(valid, jnp.where(p_zero == 1, 0, taken), jnp.nan)


_compiled_intake = jax.jit(_whole_intake, static_argnums=0)


@cache
def rough_nodes() -> tuple[Level, np.ndarray]:
    """The levels of ``rough_mean``, and the weights of all but the five that probe the tail."""
    near, far = _NEAR_AND_FAR["float64"]
    z, weights = _panels(np.array(_EDGES), np)
    z = np.append(z, [near - _STEP, near, far - _STEP, far, far + _STEP])
    return level_axis(special.ndtr(-z))._replace(z=z), weights  # type: ignore[arg-type]


def rough_mean(parts: Sequence[tuple[AnyArray, AnyArray]]) -> AnyArray:
    """The mean of the flowing days, from each smooth part's weight and flows at ``rough_nodes``.

    It runs in NumPy too. It is as exact as ``mean_flow``, unless the curve falls to 0: then it is
    good to a few in 1,000. The nodes lie along the last axis.
    """
    with np.errstate(all="ignore"):
        return _weighted([(weight, _rough_mean(flows)) for weight, flows in parts])


def smooth_parts(definition: Definition, params: Values) -> list[tuple[Array, Definition, Values]]:
    """A mixture's curve can all but jump, so its area is summed over these, with their weights."""
    if definition.components is None:
        return [(jnp.ones_like(params[0]), definition, params)]
    return [
        (weight * share, smooth, values)
        for weight, part, own in definition.components(params)
        for share, smooth, values in smooth_parts(part, own)
    ]


def _rough_mean(flows: AnyArray) -> AnyArray:
    (level, weights), near = rough_nodes(), _NEAR_AND_FAR["float64"][0]
    xp, flows = namespace(flows), flows.clip(0)
    terms, last, e = weights * flows[..., :-5], flows[..., -5:], level.e[-5:]
    followed = _can_follow(last[..., 3], last[..., 4])
    body = xp.where(followed[..., None] | (level.z[:-5] < near), terms, 0).sum(axis=-1)
    before, final = (xp.where(followed, last[..., k + 2], last[..., k]) for k in (0, 1))
    decay = _decay(before, final, xp.log(xp.where(followed, e[2] / e[3], e[0] / e[1])))
    tail = xp.where(followed, e[3], e[1]) * final * (1 + 1 / decay)
    return xp.where(_diverges(decay) | xp.isposinf(final), np.inf, body + tail)


def _weighted(areas: Sequence[tuple[AnyArray, AnyArray]]) -> Array:
    xp = namespace(areas[0][1])
    endless = sum((w > 0) & xp.isinf(area) for w, area in areas)
    return xp.where(endless, np.inf, sum(w * xp.where(xp.isinf(a), 0, a) for w, a in areas))


def _area(floor: Array, top: Array, definition: Definition, params: Values) -> Array:
    """The area under a curve between two flows.

    It is Gauss-Legendre quadrature in z between the places where the curve crosses those flows, so
    that the integrand has no kink. Beyond the last panel, the curve goes on as a power of e.
    """
    floor, top, *params = (x[..., None] for x in jnp.broadcast_arrays(floor, top, *params))

    def flow_at(z: Array) -> Array:
        return definition.quantile(level_axis(normal_tail(z))._replace(z=z), *params)

    near, far = _NEAR_AND_FAR[floor.dtype.name]
    probes = lax.stop_gradient(flow_at(jnp.array([far, far + _STEP], floor.dtype)))
    end = jnp.where(_can_follow(*jnp.split(probes, 2, -1)), far, near).astype(floor.dtype)
    crossings = _crossing(definition, params, jnp.concatenate([floor, top], -1), -near, end)
    first, last = jnp.split(crossings, 2, -1)
    z, weights = _panels(_held(jnp.array(_EDGES, floor.dtype), first, last), jnp)
    flows, before, final = jnp.split(
        flow_at(jnp.concatenate([z, end - _STEP, end], axis=-1)), [z.shape[-1], z.shape[-1] + 1], -1
    )
    body = (weights * (flows - floor)).sum(axis=-1, keepdims=True)
    full = normal_tail(last) * (jnp.where(last < end, top, _held(final, floor, top)) - floor)
    tail, endless = _beyond(end, before, final, floor, top)
    return jnp.where(endless, jnp.inf, _held(body + full + tail, 0.0, top - floor))[..., 0]


def _panels(edges: Either, xp: ModuleType) -> tuple[Either, Either]:
    """The nodes in z between these edges, and the probability that each stands for."""
    half = xp.diff(edges)[..., None] / 2
    z = edges[..., :-1, None] + half * (1 + _NODES).astype(edges.dtype)
    weights = half * (_WEIGHTS / math.sqrt(2 * math.pi)).astype(edges.dtype) * xp.exp(-z * z / 2)
    shape = (*edges.shape[:-1], z.shape[-2] * z.shape[-1])
    return z.reshape(shape), weights.reshape(shape)


def _can_follow(far: AnyArray, farther: AnyArray) -> AnyArray:
    """Whether a formula still rises out there. One that has lost its digits is flat or infinite."""
    return namespace(farther).isfinite(farther) & (farther > (1 + 1e-3) * far)


def _decay(before: AnyArray, final: AnyArray, step: AnyArray) -> Array:
    """``1 / k - 1`` for a curve ``e^-k`` through two flows that are ``step`` apart in log e."""
    xp, known = namespace(final), (before > 0) & (final < np.inf)
    exponent = xp.log(xp.where(known, final, 1) / xp.where(known, before, 1)) / step
    return 1 / xp.maximum(exponent, _LEAST_EXPONENT) - 1


def _diverges(decay: Array) -> Array:
    return decay <= jnp.finfo(decay.dtype).eps ** 0.5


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
    end: Array, before: Array, flow: Array, floor: Array, top: Array
) -> tuple[Array, Array]:
    """The area above the last ``flow`` of the panels, and whether it is infinite."""
    reaches = (flow < top) & (before > 0) & (flow < jnp.inf)
    endless = jnp.isposinf(flow) & jnp.isinf(top)
    flow, e = jnp.where(reaches, flow, 1), normal_tail(end)
    # With u the log of a flow over the last one, the area is e flow exp(-decay u) du.
    decay = _decay(jnp.where(reaches, before, 1), flow, jnp.log(normal_tail(end - _STEP) / e))
    start = jnp.log(jnp.maximum(floor, flow)) - jnp.log(flow)
    capped = reaches & (top < jnp.inf)
    length = jnp.log(jnp.where(capped, top, flow)) - jnp.log(flow) - jnp.where(capped, start, 0)
    converges = ~_diverges(decay)
    integral = jnp.where(
        capped, length * exprel(-decay * length), 1 / jnp.where(converges, decay, 1)
    )
    tail = jnp.where(reaches, e * flow * jnp.exp(-decay * start) * integral, 0)
    return tail, endless | (reaches & ~capped & ~converges)
