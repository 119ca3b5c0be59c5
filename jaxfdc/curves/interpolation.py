"""Reading an empirical curve in both directions. It is linear between its points."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats, position

if TYPE_CHECKING:
    import jax

Values: TypeAlias = "np.ndarray | jax.Array"  # as text, since reading a curve needs no JAX
Flows = NDArray[np.floating]
Integers = NDArray[np.integer]

_MARGIN = 1e-12  # for the rounding of percentages


def flow_exceeded(
    ordered: Values, n: "Values | int", exceedance: Values, xp: ModuleType = np, alpha: float = 0.5
) -> Values:
    """Read the curve through the first ``n`` ascending flows. It is level beyond its ends.

    ``xp`` is NumPy, or ``jax.numpy`` for a reading that traces and differentiates.
    """
    last = xp.maximum(n - 1, 0)
    count = xp.asarray(n, ordered.dtype)
    place = xp.clip(_place(exceedance, count, alpha), 0, last)
    below = xp.floor(place).astype(last.dtype)
    low = ordered[below]
    high = ordered[xp.minimum(below + 1, last)]
    return low + (place - below) * (high - low)


def flow_within(ordered: Floats, exceedance: Floats, alpha: float = 0.5) -> Floats:
    """Read the curve through all of ``ordered``, with NaN where the record does not reach."""
    flows = flows_within(ordered[None], np.array([len(ordered)]), np.ravel(exceedance), alpha)
    return flows.reshape(np.shape(exceedance))


def flows_within(ordered: Flows, n: Integers, exceedance: Floats, alpha: float) -> Floats:
    """Read gauge x exceedance off the first ``n`` ascending flows of each gauge, likewise."""
    return read_within(partial(_on_days, ordered, n), n, exceedance, alpha)


def read_within(
    flows_on: Callable[[Integers], Floats], n: Integers, exceedance: Floats, alpha: float
) -> Floats:
    """Read the same through a function that gives the flows of gauge x day, held in a record."""
    count = n[:, None]
    place = np.clip(_place(exceedance, count, alpha), 0, np.maximum(count - 1, 0))
    below = np.floor(place).astype(np.int64)
    found = flows_on(np.hstack([0 * count, below, below + 1]))
    lowest, low, high = np.split(found, [1, 1 + below.shape[1]], axis=1)
    # Below a zero there is only zero.
    asked = np.where(lowest <= 0, np.minimum(exceedance, 0.5), exceedance)
    is_reached = reaches(np.maximum(count, 1), asked, alpha)
    return np.where(is_reached, low + (place - below) * (high - low), np.nan)


def reaches(n: int | Integers, exceedance: Floats, alpha: float) -> NDArray[np.bool_]:
    """Tell whether each exceedance lies between the first and the last position of ``n`` flows."""
    first = position(np.ones(()), np.asarray(n), alpha)
    return np.minimum(exceedance, 1 - exceedance) > first - _MARGIN


def exceedances_of(ordered: Flows, n: Integers, flows: Floats, alpha: float) -> Floats:
    """Tell for gauge x flow how often it is equalled or exceeded, inverting ``flows_within``.

    A flow that many days share has the position of the last of them. Above the highest flow the
    answer is 0. Below the lowest, and for a flow of zero, it is 1.
    """
    count = n[:, None]
    above = np.minimum(days_below(ordered, n, flows), count - 1)
    low = _on_days(ordered, n, above - 1)
    high = _on_days(ordered, n, above)
    rank = count - above + (high - flows) / np.where(high > low, high - low, np.inf)
    found = np.where(flows > high, 0, position(rank, np.maximum(count, 1), alpha))
    is_always = (flows < _on_days(ordered, n, 0 * count)) | (flows <= 0)
    return np.where(count > 0, np.where(is_always, 1.0, found), np.nan)


def days_below(ordered: Flows, n: Integers, flows: Floats) -> NDArray[np.int64]:
    """Count for gauge x flow how many of the first ``n`` ascending flows are lower."""
    days = np.zeros((len(n), len(flows)), np.int64)
    for power in reversed(range(ordered.shape[1].bit_length())):
        tried = days + (1 << power)
        days = np.where(
            (tried <= n[:, None]) & (_on_days(ordered, n, tried - 1) < flows), tried, days
        )
    return days


def _place(exceedance: Values, count: Values, alpha: float) -> Values:
    """Where an exceedance lies among so many ascending flows, counted from 0."""
    return (1 - exceedance) * (count + 1 - 2 * alpha) + alpha - 1


def _on_days(ordered: Flows, n: Integers, days: Integers) -> Floats:
    """Gauge x day: the flow, with each day held within its record. NaN for an empty record."""
    if not ordered.shape[1]:
        return np.full(days.shape, np.nan)
    last = np.minimum(n[:, None], ordered.shape[1]) - 1
    held = np.maximum(np.minimum(days, last), 0)
    return ordered[np.arange(len(ordered))[:, None], held].astype(np.float64)


def days_around(percentiles: tuple[float, ...], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the two ranks from the lowest around each Hazen percentile, and their shares."""
    place = np.clip(np.array(percentiles) * n / 100 - 0.5, 0, n - 1)
    below = np.floor(place).astype(np.intp)
    ranks = np.column_stack([below, np.minimum(below + 1, n - 1)])
    return ranks, np.column_stack([1 - (place - below), place - below])
