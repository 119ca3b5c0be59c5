"""Completing a curve of which a user wrote one direction."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.models.definition import Values
from jaxfdc.models.kinds import LOCATION, Kind
from jaxfdc.numerics.roots import find_root
from jaxfdc.numerics.special import positive_log

Formula = Callable[..., Array]  # of flows or exceedances, and then one array for each parameter
Roles = list[tuple[Kind, bool]]

# In units of the curve's size. Where a shape runs off to a limit, the curve is far from that size.
_PROBES = (-1e4, -0.5, -1e-3, 1e-11, 1e-7, 1e-4, 0.02, 0.5, 4.0, 1e3, 1e8)


def held_outside(exceedance: Formula, kinds: Sequence[Kind]) -> Formula:
    """``exceedance``, but 1 below its support and 0 above, whatever the formula gives there."""
    roles = _roles(kinds)

    def held(flow: Array, *params: Array) -> Array:
        anchor = _anchor(exceedance, roles, params)
        inside = _is_inside(exceedance(*lax.stop_gradient((flow, *params))))
        value = exceedance(jnp.where(inside, flow, anchor), *params)
        return jnp.where(inside | jnp.isnan(anchor), value, flow < anchor)

    return held


def quantile_from(exceedance: Formula, kinds: Sequence[Kind], positive: bool) -> Formula:
    """The inverse of ``exceedance``. It is sought in log odds, where tails are straight."""
    roles = _roles(kinds)

    def quantile(e: Array, *params: Array) -> Array:
        limits = jnp.finfo(e.dtype)
        anchor, unit = _anchor(exceedance, roles, params), _size(roles, params)
        wanted = _log_odds(jnp.clip(e, limits.tiny**0.5, 1 - 2 * limits.eps))

        def flow_at(x: Array) -> Array:
            return anchor * jnp.exp(x) if positive else anchor + unit * jnp.sinh(x)

        def excess(x: Array) -> Array:
            value = exceedance(flow_at(x), *params)
            inside = _is_inside(value)
            return jnp.where(inside, wanted - _log_odds(jnp.where(inside, value, 0.5)), jnp.sign(x))

        far = jnp.full_like(wanted + anchor, 0.4 * jnp.log(limits.max))
        return flow_at(find_root(excess, -far, far))

    return quantile


def exceedance_from(quantile: Formula, positive: bool) -> Formula:
    """The inverse of ``quantile``, held at 1 and 0 outside the support."""

    def exceedance(flow: Array, *params: Array) -> Array:
        limits, fixed = jnp.finfo(flow.dtype), lax.stop_gradient(params)
        ends = math.log(4 * limits.eps), 40.0
        lowest, median, high, highest = (
            quantile(jax.nn.sigmoid(jnp.full_like(fixed[0], -x)), *fixed)
            for x in (ends[0], 0, 1, ends[1])
        )
        outside = (flow <= lowest) | (flow >= highest)

        def straightened(y: Array) -> Array:
            return jnp.log(y) if positive else jnp.arcsinh((y - median) / (high - median))

        wanted = straightened(jnp.where(outside, median, flow))
        guess = (wanted - straightened(median)) / (straightened(high) - straightened(median))
        lower, upper = (jnp.full_like(wanted + median, end) for end in ends)
        x = find_root(
            lambda x: straightened(quantile(jax.nn.sigmoid(-x), *params)) - wanted,
            lower,
            upper,
            guess,
        )
        return jnp.where(outside, flow < median, jax.nn.sigmoid(-x))

    return exceedance


def _roles(kinds: Sequence[Kind]) -> Roles:
    """Each kind, and whether it is a location, which a pickled copy no longer shows."""
    return [(kind, kind is LOCATION) for kind in kinds]


def _anchor(exceedance: Formula, roles: Roles, params: Values) -> Array:
    """A flow well inside the support, or NaN. It tells on which side another flow has left it."""
    params = jnp.broadcast_arrays(*lax.stop_gradient(params))
    unit = _size(roles, params)
    bases = [x for (_, is_place), x in zip(roles, params, strict=True) if is_place]
    probes = jnp.asarray(_PROBES, unit.dtype).reshape(-1, *[1] * unit.ndim)
    flows = jnp.concatenate([base + unit * probes for base in bases or [0 * unit]])
    flows = flows if bases else abs(flows)
    values = exceedance(flows, *params)
    distance = jnp.where(_is_inside(values), abs(values - 0.5), jnp.inf)
    nearest = jnp.where((distance == distance.min(axis=0)) & (distance <= 0.5), flows, -jnp.inf)
    return jnp.where(jnp.isfinite(distance).any(axis=0), nearest.max(axis=0), jnp.nan)


def _size(roles: Roles, params: Values) -> Array:
    """A flow of the order of the curve's width: its largest scale, or else how far its ends lie."""
    pairs = list(zip(roles, lax.stop_gradient(params), strict=True))
    places = [x for (_, is_place), x in pairs if is_place]
    scales = [
        jnp.exp(x) if kind.is_log_flow else abs(x) ** kind.unit_power
        for (kind, is_place), x in pairs
        if not is_place and (kind.unit_power or kind.is_log_flow)
    ]
    sizes = scales or [abs(x - places[0]) for x in places[1:]] or [abs(places[0])]
    return reduce(jnp.maximum, sizes)


def _is_inside(exceedance: Array) -> Array:
    return (exceedance > 0) & (exceedance < 1)


def _log_odds(p: Array) -> Array:
    return positive_log(p / (1 - p))
