"""A monotone change of a record's own curve that has given statistics.

Flows up to a pivot `A` are multiplied by `g`. Above it, a flow `x` becomes

    g A + k A ((x / A)^p - 1) / p,

so zero stays zero, and `g = k = p = 1` is the record. The pivot is the low flow, which therefore
fixes `g`. The center is linear in `k`, and the spread rises with `p`: one root is left to find.

The sums over a record's days are condensed onto fixed nodes in `z = log(x / A) / L`, where `L`
makes the largest 1. So records of any length share one kernel, in which the power is `b = p L`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.interpolation import days_around, flow_exceeded
from jaxfdc.curves.positions import Floats
from jaxfdc.numerics.quadrature import exprel
from jaxfdc.numerics.roots import find_root
from jaxfdc.numerics.special import positive_log

PARAMETERS = ["pivot", "low_gain", "high_gain", "power"]
FEWEST_WET = 10

# With these, the nodes give the sums to 1e-8 at the ends of b, and to rounding for a usual one.
_PIECES, _ORDER, _MOST_B, _MOST_L = 32, 12, 80.0, 25.0
_KNOTS = np.polynomial.chebyshev.chebpts1(_ORDER)
_NODES = ((np.arange(_PIECES)[:, None] + (_KNOTS + 1) / 2) / _PIECES).ravel()
_TO_WEIGHTS = np.linalg.inv(np.vander(_KNOTS, increasing=True))
_TOLERANCE = 1e-9
_BLOCK = 64


class Landmarks(NamedTuple):
    """All that the equations need to know of one curve. A lack is how far a flow is under `A`."""

    weights: Floats  # of the nodes, for a mean over all days of a function that is 0 at z = 0
    pivot: float
    length: float  # L
    lack: float  # its mean
    lack_squared: float
    median_lack: float
    median_z: Floats  # of the two days around the median
    median_shares: Floats
    low: float
    top: float


class Reshaped(NamedTuple):
    """For each scenario. The statistics are the nearest that the curve can come to the targets."""

    high_gain: Floats
    power: Floats
    center: Floats
    spread: Floats


def with_dry_days(ordered: Floats, dry: int) -> Floats:
    """Ascending flows with that many zeros. The others keep their curve, on more or fewer days."""
    wet = ordered[ordered.searchsorted(0, "right") :]
    if len(ordered) - dry != len(wet):
        exceedance = np.linspace(1, 0, len(ordered) - dry)
        wet = np.asarray(flow_exceeded(wet, len(wet), exceedance, np, alpha=1))
    return np.concatenate([np.zeros(dry), wet])


def reshape(flows: Floats, params: Floats) -> Floats:
    """`params` has the `PARAMETERS` along its last axis, and the result the flows."""
    pivot, low_gain, high_gain, power = np.moveaxis(params, -1, 0)[..., None]
    logs = np.log(np.maximum(flows / pivot, 1))
    power = np.where(power == 0, 1e-100, power)
    bent = low_gain * np.minimum(flows, pivot) + high_gain * pivot * np.expm1(power * logs) / power
    return np.where((power == 1) & (high_gain == low_gain), low_gain * flows, bent)


def landmarks_of(ordered: Floats, low_percentile: float) -> Landmarks:
    n, top = len(ordered), ordered[-1]
    ranks, shares = days_around((low_percentile, 50), n)
    least_wet = ordered[ordered.searchsorted(0, "right")]
    pivot = max(ordered[ranks[0, 1]], least_wet, top * np.exp(-_MOST_L))
    length = np.log(top / pivot) or 1.0
    cut = ordered.searchsorted(pivot, "right")
    lack, middle = pivot - ordered[:cut], ordered[ranks[1]]
    return Landmarks(
        _node_weights(np.log(ordered[cut:] / pivot) / length) / n,
        pivot,
        length,
        lack.sum() / n,
        (lack * lack).sum() / n,
        np.maximum(pivot - middle, 0) @ shares[1],
        np.log(np.maximum(middle / pivot, 1)) / length,
        shares[1],
        (shares[0] * ordered[ranks[0]]).sum(),
        top,
    )


def solve_record(
    case: str, landmarks: Sequence[Landmarks], which: np.ndarray, low_gain: Floats, targets: Floats
) -> Reshaped:
    """Scenarios with the landmarks at `which`, and `targets` of center and spread."""
    stacked = [np.array(field) for field in zip(*landmarks, strict=True)]
    kernel = compiled(_solve, case)

    def block(rows: tuple[np.ndarray, Floats, Floats]) -> tuple[Array, ...]:
        return kernel(Landmarks(*(field[rows[0]] for field in stacked)), *rows[1:])

    size = batch_size(64 * len(_NODES), len(which), host=_BLOCK)
    return Reshaped(*map(np.asarray, map_rows(block, (which, low_gain, targets), size)))


def _node_weights(z: Floats) -> Floats:
    """Weights that sum, over ascending `z`, the polynomials through each piece's nodes."""
    piece = np.minimum((z * _PIECES).astype(np.intp), _PIECES - 1)
    borders = piece.searchsorted(np.arange(_PIECES + 1))
    used = np.flatnonzero(np.diff(borders))
    local, powers = 2 * (z * _PIECES - piece) - 1, np.ones_like(z)
    moments = np.zeros((_PIECES, _ORDER))
    for order in range(_ORDER if len(z) else 0):
        moments[used, order] = np.add.reduceat(powers, borders[used])
        powers *= local
    return (moments @ _TO_WEIGHTS).ravel()


def _solve(case: str, curve: Landmarks, gain: Array, targets: Array) -> tuple[Array, ...]:
    center, spread = targets.T
    unchanged = gain * curve.pivot * curve.length  # the scale at which b = L only multiplies

    def statistics(b: Array) -> tuple[Array, Array, Array]:
        """The scale that gives the center, then the center and the spread."""
        u = _NODES * exprel(b[:, None] * _NODES)
        mean_u, square_u = (curve.weights * u).sum(1), (curve.weights * u * u).sum(1)
        lack, middle = curve.lack, mean_u
        if case == "median":
            terms = curve.median_shares * curve.median_z * exprel(b[:, None] * curve.median_z)
            lack, middle = curve.median_lack, terms.sum(1)
        base = gain * (curve.pivot - lack)
        free = jnp.maximum(center - base, 0) / jnp.where(middle > 0, middle, 1)
        scale = jnp.where(middle > 0, free, unchanged)
        # About the pivot, as the square of the mean would swamp the variance of a steady river.
        shift = scale * mean_u - gain * curve.lack
        std = jnp.sqrt(gain**2 * curve.lack_squared + scale**2 * square_u - shift**2)
        found = std if case == "mean" else std / (gain * curve.pivot + shift)
        return scale, base + scale * middle, found

    def miss(b: Array) -> Array:
        return positive_log(statistics(b)[2] / spread)

    start = jnp.asarray(curve.length)
    settled = ~(abs(miss(start)) > _TOLERANCE)
    b = find_root(
        miss, jnp.where(settled, start, -_MOST_B), jnp.where(settled, start, _MOST_B), start
    )
    scale, *achieved = statistics(b)
    only_scaled = settled & (abs(scale - unchanged) <= _TOLERANCE * unchanged)
    high_gain = jnp.where(only_scaled, gain, scale / (curve.pivot * curve.length))
    return high_gain, jnp.where(settled, 1, b / curve.length), *achieved
