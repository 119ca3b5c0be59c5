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
from jaxfdc.curves.profiles import Curve
from jaxfdc.curves.tally import STRETCH, Days
from jaxfdc.fitting.objective import as_points, residuals
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.arrays import LONGEST_FUSED_SUM, take
from jaxfdc.numerics.expansions import Expansion, gauss_newton_expansion
from jaxfdc.numerics.linear import solve_positive, symmetric
from jaxfdc.numerics.packing import packed_rows, unpack
from jaxfdc.numerics.special import reciprocal

# The share of the squared error that a further step may promise. It is a tenth of what the RMSE's
# allowance of 1e-5 comes to, since Gauss-Newton can underrate the way that is left.
NEAR_ENOUGH = 2e-6
_PASSES = 3  # a fit that needs more is not near a smooth optimum
_LONGEST_STEP = 0.1  # in free coordinates, for the same reason
_WINDOW = 4096  # the stretches that a call can read from, which gives all calls one shape
_AT_ONCE = 16  # stretches, which stay in a core's cache


class Checked(NamedTuple):
    """Each fit where it was last evaluated on all days."""

    free: Floats  # coordinate x record
    expansion: Expansion  # of the mean squared error
    is_optimum: NDArray[np.bool_]


class _Stretches(NamedTuple):
    """Runs of days of the sorted records, with what each needs to know of its own record."""

    place: np.ndarray  # in the sorted array, counted in stretches
    first_day: np.ndarray  # counted upwards from the lowest positive flow
    n: np.ndarray
    median: np.ndarray
    free: np.ndarray  # stretch x coordinate


def evaluate_on_all_days(
    definition: Definition, alpha: float, days: Days, median: Floats, free: Floats
) -> Checked:
    """Evaluate fits on all days, and take the step or two that some still need.

    ``free`` is coordinate x record, for flows over their ``median``, and NaN where there is no fit.
    """
    size, count = free.shape
    trial = free
    packed = np.full((packed_rows(Expansion, size), count), np.inf)
    is_optimum = np.zeros(count, bool)
    is_open = np.isfinite(free.sum(axis=0))
    here = unpack(Expansion, packed, size)  # type: ignore[arg-type]
    for _ in range(_PASSES):
        if not is_open.any():
            break
        free = np.where(is_open, trial, free)
        before = here.value.copy()
        packed[:, is_open] = _expansion(definition, alpha, days, median, free, is_open)
        here = unpack(Expansion, packed, size)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):  # a fit with no numbers is simply not an optimum
            step = solve_positive(symmetric(here.curvature, size), -here.gradient)
            promised = -(here.gradient * step).sum(axis=0)
        is_open &= (here.value < before) & (abs(step).max(axis=0) < _LONGEST_STEP)
        is_optimum |= is_open & (promised <= NEAR_ENOUGH * here.value)
        is_open &= ~is_optimum
        trial = free + step
    return Checked(free, here, is_optimum)


def _expansion(
    definition: Definition,
    alpha: float,
    days: Days,
    median: Floats,
    free: Floats,
    wanted: NDArray[np.bool_],
) -> Floats:
    """Give the packed `Expansion` of the mean squared error of each wanted record."""
    flows = days.flows.reshape(-1, STRETCH)
    each = days.flows.shape[1] // STRETCH
    first_day = STRETCH * np.arange(each, dtype=float) - days.dry[:, None]
    has_flow = (first_day > -STRETCH) & (first_day < days.n[:, None])
    place = np.flatnonzero(has_flow & wanted[:, None])
    row = place // each
    stretches = _Stretches(
        place, first_day.flat[place], 1.0 * days.n[row], median[row], free.T[row]
    )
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
        first_day, n, median = (own[:, None, None] for own in (some.first_day, some.n, some.median))
        day = first_day + np.arange(STRETCH, dtype=float).reshape(-1, LONGEST_FUSED_SUM)
        is_flow = (day >= 0) & (day < n)
        # These divide once for a stretch, and not for each day.
        flow = take(flows, some.place).reshape(day.shape).astype(jnp.float64) * reciprocal(median)
        exceedance = (n - day - alpha) * reciprocal(n + 1 - 2 * alpha)
        weight = is_flow.astype(jnp.float64)
        points = as_points(Curve(jnp.where(is_flow, flow, 1), exceedance, weight), "exceedance")
        misfit = partial(residuals, definition, "exceedance", points)
        found = gauss_newton_expansion(misfit, some.free.T[..., None, None]).sum(axis=-1)
        return lax.dynamic_update_slice_in_dim(sums, found.T, start, axis=0)

    blank = jnp.zeros((_WINDOW, packed_rows(Expansion, stretches.free.shape[1])))
    return lax.fori_loop(0, (count + _AT_ONCE - 1) // _AT_ONCE, add_some, blank)
