"""Holding a fit to a condensed curve against all days of its record, in exceedance space.

Two condensed curves can agree and both be wrong, as where a model's lowest flow lies in a gap
between two clusters of flows. So the check is one pass over the sorted flows themselves. It gives
the true error, and by the Gauss-Newton step how far that is above the optimum.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.tally import STRETCH, Days
from jaxfdc.fitting.objective import as_points, residuals
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import take
from jaxfdc.numerics.levenberg import gauss_newton_expansion
from jaxfdc.numerics.linear import solve_positive, triangle, unpack
from jaxfdc.numerics.special import reciprocal

# The share of the squared error that a further step may promise. It is a tenth of what the RMSE's
# allowance of 1e-5 comes to, since Gauss-Newton can underrate the way that is left.
NEAR_ENOUGH = 2e-6
_PASSES = 3  # a fit that needs more is not near a smooth optimum
_LONGEST_STEP = 0.1  # in free coordinates, for the same reason
_WINDOW = 4096  # the stretches that a call can read from
_AT_ONCE = 16  # stretches, which stay in a core's cache
_PART = 32  # days. XLA makes several kernels of a longer sum.


class Checked(NamedTuple):
    """Each fit where it was last evaluated on all days."""

    free: Floats  # coordinate x record
    value: Floats  # the mean squared error
    curvature: Floats  # the lower triangle of J'J, x record
    is_optimum: NDArray[np.bool_]


class _Stretches(NamedTuple):
    """Runs of days of the sorted records, with what each needs to know of its own record."""

    place: np.ndarray  # in the sorted array, counted in stretches
    first_day: np.ndarray  # counted upwards from the lowest positive flow
    n: np.ndarray
    scale: np.ndarray
    free: np.ndarray  # stretch x coordinate


def check_on_all_days(
    definition: Definition, alpha: float, days: Days, scale: Floats, free: Floats
) -> Checked:
    """Evaluate fits on all days, and take the step or two that some still need.

    ``free`` is coordinate x record, for flows over their ``scale``, and NaN where there is no fit.
    """
    size, count = free.shape
    trial, is_optimum = free.copy(), np.zeros(count, bool)
    expansion = np.full((_terms(size), count), np.inf)
    is_open = np.isfinite(free.sum(axis=0))
    for _ in range(_PASSES):
        if not is_open.any():
            break
        free = np.where(is_open, trial, free)
        before = expansion[0].copy()
        expansion[:, is_open] = _expansion(definition, alpha, days, scale, free, is_open)
        value, gradient, curvature = expansion[0], expansion[1 : 1 + size], expansion[1 + size :]
        with np.errstate(all="ignore"):  # a fit with no numbers is simply not an optimum
            step = solve_positive(unpack(curvature), -gradient)
            promised = -(gradient * step).sum(axis=0)
        is_open &= (value < before) & (abs(step).max(axis=0) < _LONGEST_STEP)
        is_optimum |= is_open & (promised <= NEAR_ENOUGH * value)
        is_open &= ~is_optimum
        trial = free + step
    return Checked(free, expansion[0], expansion[1 + size :], is_optimum)


def _expansion(
    definition: Definition,
    alpha: float,
    days: Days,
    scale: Floats,
    free: Floats,
    wanted: NDArray[np.bool_],
) -> Floats:
    """Term x wanted record: the mean squared error, half its gradient, and J'J as a triangle."""
    flows, each = days.flows.reshape(-1, STRETCH), days.flows.shape[1] // STRETCH
    first_day = STRETCH * np.arange(each, dtype=float) - days.dry[:, None]
    has_flow = (first_day > -STRETCH) & (first_day < days.n[:, None])
    place = np.flatnonzero(has_flow & wanted[:, None])
    row = place // each
    stretches = _Stretches(place, first_day.flat[place], 1.0 * days.n[row], scale[row], free.T[row])
    sums = []
    for window in np.unique(place // _WINDOW).tolist():
        own = slice(*place.searchsorted([window * _WINDOW, (window + 1) * _WINDOW]))
        start = max(min(window * _WINDOW, len(flows) - _WINDOW), 0)  # so that it is read in place
        some = _Stretches._make(column[own] for column in stretches)
        some = some._replace(place=some.place - start)
        padded = jax.tree.map(_to_window, (flows[start : start + _WINDOW], some))
        found = compiled(_sums, definition)(*padded, len(some.place), alpha)
        sums.append(np.asarray(found)[: len(some.place)])
    first = np.flatnonzero(np.diff(row, prepend=-1))
    return np.add.reduceat(np.concatenate(sums), first).T / days.n[wanted]


def _to_window(rows: np.ndarray) -> np.ndarray:
    if len(rows) == _WINDOW:
        return rows
    padded = np.zeros((_WINDOW, *rows.shape[1:]), rows.dtype)
    padded[: len(rows)] = rows
    return padded


def _sums(
    definition: Definition, flows: Array, stretches: _Stretches, count: Array, alpha: Array
) -> Array:
    """For each of the first ``count`` stretches, the expansion of its days' sum of squares."""

    def add_some(turn: Array, sums: Array) -> Array:
        start = turn * _AT_ONCE
        some = jax.tree.map(lambda own: lax.dynamic_slice_in_dim(own, start, _AT_ONCE), stretches)
        first_day, n, scale = (own[:, None, None] for own in (some.first_day, some.n, some.scale))
        day = first_day + np.arange(STRETCH, dtype=float).reshape(-1, _PART)
        is_flow = (day >= 0) & (day < n)
        # These divide once for a stretch, and not for each day.
        flow = take(flows, some.place).reshape(day.shape).astype(jnp.float64) * reciprocal(scale)
        exceedance = (n - day - alpha) * reciprocal(n + 1 - 2 * alpha)
        weight = is_flow.astype(jnp.float64)
        points = as_points(jnp.where(is_flow, flow, 1), exceedance, weight, "exceedance")
        misfit = partial(residuals, definition, "exceedance", points)
        found = gauss_newton_expansion(misfit, some.free.T[..., None, None]).sum(axis=-1)
        return lax.dynamic_update_slice_in_dim(sums, found.T, start, axis=0)

    blank = jnp.zeros((_WINDOW, _terms(stretches.free.shape[1])))
    return lax.fori_loop(0, (count + _AT_ONCE - 1) // _AT_ONCE, add_some, blank)


def _terms(coordinates: int) -> int:
    return 1 + coordinates + len(triangle(coordinates))
