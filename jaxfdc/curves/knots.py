"""Drawing a curve through given points, on which log flow is linear in the normal quantile.

Each function takes its array module as `xp`: NumPy, or `jax.numpy` to trace and differentiate.
"""

from functools import lru_cache
from types import ModuleType
from typing import NamedTuple, TypeAlias

import jax.scipy.special
import numpy as np
import scipy.special

from jaxfdc.curves.positions import PLOTTING_POSITIONS, Floats, ascending, position
from jaxfdc.numerics.arrays import AnyArray

Scalar: TypeAlias = float | AnyArray

WEIBULL = PLOTTING_POSITIONS["weibull"]
# A record's two most extreme values are too close together, and too erratic, to give a slope.
_RECORD_SPAN = 1.0


class Knots(NamedTuple):
    """A curve as points in ascending order. The first `size` are real, and the rest padding."""

    z: AnyArray  # the standard normal quantile of 1 - exceedance
    flow: AnyArray
    size: int | AnyArray
    span: float = 0.0  # the slope beyond an end is taken over at least this much z


def normal_score(exceedance: AnyArray, xp: ModuleType) -> AnyArray:
    """Give the standard normal value that is exceeded so often."""
    return -(scipy.special if xp is np else jax.scipy.special).ndtri(exceedance)


def as_knots(exceedance: AnyArray, flow: AnyArray, xp: ModuleType) -> Knots:
    """Make knots from points in any order. Sorting each axis alone repairs a curve that rises."""
    usable = xp.isfinite(flow) & (exceedance > 0) & (exceedance < 1)
    z = normal_score(xp.where(usable, exceedance, 0.5), xp)
    z, flow = (xp.sort(xp.where(usable, axis, xp.inf)) for axis in (z, xp.maximum(flow, 0)))
    return Knots(z, xp.where(xp.isfinite(flow), flow, 0), usable.sum())


def record_knots(values: Floats) -> Knots:
    """Put every valid value at its Weibull position."""
    flow = ascending(values)
    return Knots(record_scores(len(flow)), flow, len(flow), _RECORD_SPAN)


@lru_cache(maxsize=32)
def record_scores(n: int) -> AnyArray:
    """Give the normal quantiles of the Weibull positions of `n` ascending flows."""
    return normal_score(position(np.arange(n, 0.0, -1), n, WEIBULL), np)


def flow_at(z: AnyArray, knots: Knots, offset: Scalar, xp: ModuleType) -> AnyArray:
    """Read the curve at ``z``: log(flow + offset) is linear between knots and beyond the ends."""
    last = xp.maximum(knots.size - 1, 1)
    right = xp.clip(xp.searchsorted(knots.z, z), 1, last)
    left = right - 1
    above = z > knots.z[last]
    below = z < knots.z[0]
    inner_top = xp.searchsorted(knots.z, knots.z[last] - knots.span, side="right") - 1
    inner_bottom = xp.searchsorted(knots.z, knots.z[0] + knots.span)
    left = xp.where(above, xp.clip(inner_top, 0, left), left)
    right = xp.where(below, xp.clip(inner_bottom, right, last), right)

    known = xp.where(xp.isfinite(knots.z), knots.z, 0)
    width = known[right] - known[left]
    share = (z - known[left]) / xp.where(width > 0, width, 1)
    low = knots.flow[left]
    high = knots.flow[right]
    # Zero has no logarithm, so with no offset the step up from zero flow is linear in flow.
    logs = low + offset > 0
    base = xp.where(logs, low + offset, 1)
    top = xp.where(logs, high + offset, 1)
    flow = low + xp.where(logs, base * xp.expm1(share * xp.log(top / base)), share * (high - low))
    # Rounding must not carry a flow across a knot, which would change the order of two days.
    flow = xp.clip(flow, xp.where(below, 0, xp.where(above, high, low)), None)
    flow = xp.where(above, flow, xp.where(share >= 1, high, xp.minimum(flow, high)))
    return xp.where(knots.size > 1, flow, xp.nan)
