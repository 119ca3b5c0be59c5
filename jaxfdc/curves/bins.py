"""Cutting the days of ranked records into bins, and taking their means.

Days are counted upwards from the lowest flow, so that day i lies between the borders i and i + 1.
``n`` is a column with the days of each record.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxfdc.curves.profiles import OnDays
from jaxfdc.curves.tally import Days
from jaxfdc.numerics.arrays import AnyArray, Either, namespace

_TAPER = 0.7  # makes the outermost bins 0.3 times as wide as even ones


class Bins(NamedTuple):
    """For record x bin, the point that stands for its days."""

    flow: AnyArray  # over the record's median
    day: AnyArray
    days: AnyArray


def narrowing_borders(n: AnyArray, shares: AnyArray) -> Array:
    """Give the borders after some shares of the bins, which narrow to single days at both ends."""
    xp = namespace(n)
    return xp.round(n / (1 + xp.exp(xp.log(3 * n) * (1 - 2 * shares))))


def tapered_borders(n: Either, bins: int) -> Either:
    """Give record x border, for bins that are narrower at the ends, where curves bend most."""
    even = np.linspace(0, 1, bins + 1, dtype=n.dtype)
    return n * (even + _TAPER * even * (1 - even) * (2 * even - 1))


def middle_days(borders: Array, n: AnyArray) -> Array:
    """Give the whole day in the middle of each bin."""
    xp = namespace(borders)
    return xp.minimum(xp.floor((borders[:, :-1] + borders[:, 1:]) / 2), n - 1)


def means_of_slots(borders: Array, on_borders: OnDays, median: Array) -> Bins:
    """Take the means from the slots that hold the borders. Tied days count as their middle one."""
    xp = namespace(borders)
    flow = on_borders.flow / median
    into_slot = borders - on_borders.below
    days = xp.diff(borders)
    mean = xp.diff(on_borders.volume_below + into_slot * flow) / days
    pulled = xp.diff(into_slot * (on_borders.days - into_slot)) / days
    return Bins(
        flow=xp.fmin(xp.fmax(mean, flow[:, :-1]), flow[:, 1:]),  # against rounding
        day=(borders[:, :-1] + borders[:, 1:] + pulled - 1) / 2,
        days=days,
    )


def means_of_days(borders: np.ndarray, records: Days, median: np.ndarray) -> Bins:
    """Take the means between borders that are whole days."""
    days = np.diff(borders)
    sums = records.running_sums(records.flows, borders)
    return Bins(
        flow=(sums.opening + sums.once / days) / median,
        day=(borders[:, :-1] + borders[:, 1:] - 1) / 2,
        days=days,
    )
