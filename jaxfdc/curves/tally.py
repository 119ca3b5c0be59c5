"""Ranking a gauge x time array on the host.

Gauges report three or four digits, so the compiled helper counts their flows in a hash table.
Flows that hardly repeat, as a model's, are sorted by NumPy in their own dtype.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves import native
from jaxfdc.curves.ranked import TILE, Census, Ranked, in_tiles
from jaxfdc.numerics.arrays import AnyArray
from jaxfdc.numerics.buffers import unset

Flows = NDArray[np.floating]
Integers = NDArray[np.integer]
Chosen = NDArray[np.bool_] | slice

STRETCH = 256  # days. A sorted row is padded to whole stretches, for kernels to take as they are.
_HASHED_SLOTS = 1 << 20  # in a group: with ties, that is room for some 600 gauges


class RunningSums(NamedTuple):
    """For record x bin: the value on its first day, and sums of the rise from that.

    Each of the four is the last of a running sum over the one before.
    """

    opening: np.ndarray
    once: np.ndarray
    twice: np.ndarray
    thrice: np.ndarray
    four_times: np.ndarray


class Days(NamedTuple):
    """Records with a slot for each day, as the rows of a sorted array."""

    flows: Flows  # record x day, in their own dtype: ascending, with NaN last
    dry: Integers  # the days before the first positive flow
    n: Integers

    @property
    def first(self) -> Integers:
        """Where each record's lowest positive flow lies in the flattened array."""
        return np.arange(len(self.n)) * self.flows.shape[1] + self.dry

    def flows_on(self, days: AnyArray) -> NDArray[np.float64]:
        """Read the flows of record x day, counted upwards from 0 and held within a record."""
        own = np.clip(days.astype(np.int64), 0, self.n[:, None] - 1)
        return self.flows.take(self.first[:, None] + own).astype(np.float64)

    def over(self, scale: NDArray[np.float64]) -> NDArray[np.float64]:
        """Divide each slot's flow by its record's ``scale``, which is a column."""
        return np.divide(self.flows, scale, dtype=np.float64)

    def sums(self, *factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sum the product of arrays like that of ``over`` over each record's days."""
        by_stretch = [factor.reshape(len(self.n), -1, STRETCH) for factor in factors]
        sums = np.einsum(",".join(["rsd"] * len(factors)) + "->rs", *by_stretch)
        # Few stretches hold dry or missing days too, and only those are summed with a mask.
        first_day = STRETCH * np.arange(sums.shape[1]) - self.dry[:, None]
        row, stretch = np.nonzero((first_day < 0) | (first_day + STRETCH > self.n[:, None]))
        day = first_day[row, stretch, None] + np.arange(STRETCH)
        terms = np.prod([factor[row, stretch] for factor in by_stretch], axis=0)
        sums[row, stretch] = terms.sum(axis=1, where=(day >= 0) & (day < self.n[row, None]))
        return sums.cumsum(axis=1)[:, -1]  # in order, so that padding changes no digit

    def running_sums(self, values: np.ndarray, borders: AnyArray) -> RunningSums:
        """Sum a value for each slot between ``borders``, which are record x whole day."""
        values = values.ravel()
        places = self.first[:, None] + borders.astype(np.int64)
        start = places[:, :-1]
        day_sums = native.day_sums if native.available() else _day_sums
        return RunningSums(values[start], *day_sums(values, start, places[:, 1:]))

    def take(self, chosen: Chosen) -> "Days":
        """Keep some of the records."""
        return Days(self.flows[chosen], self.dry[chosen], self.n[chosen])

    def merged(self) -> Ranked:
        """Put equal flows in one slot."""
        if native.available():
            found = native.tally(self.flows, TILE, self.flows.size, is_sorted=True)
            return Ranked.of_slots(found.flows, found.below, found.census.distinct, self.n)
        is_new = _steps(self.flows) > 0
        row, day = np.nonzero(is_new)
        below = np.append(day + (np.cumsum(self.n) - self.n - self.dry)[row], self.n.sum())
        return in_tiles(self.flows[is_new].astype(np.float64), below, is_new.sum(axis=1), self.n)


class Tally(NamedTuple):
    """Some gauges of an array. One with no positive flow has no slots."""

    rows: NDArray[np.intp]
    records: Ranked | Days
    census: Census

    def take(self, chosen: Chosen) -> "Tally":
        """Keep some of the gauges."""
        rows = self.rows[chosen]
        if len(rows) == len(self.rows):
            return self
        return Tally(rows, self.records.take(chosen), Census._make(a[chosen] for a in self.census))


def tallies(flows: Flows) -> Iterator[Tally]:
    """Rank the gauges, in groups that hold each of them once and come in no set order.

    The flows are finite or NaN, and those of a gauge lie next to each other in memory.
    """
    is_left = np.ones(len(flows), bool)
    for tally in _hashed(flows) if native.available() else ():
        is_left[tally.rows] = False
        yield tally
    if is_left.any():
        yield _sorted(np.flatnonzero(is_left), flows if is_left.all() else flows[is_left])


def ranked_rows(flows: Flows) -> tuple[Ranked, Census]:
    """Rank all gauges of the array in their own order, with their ties merged."""
    groups = list(tallies(flows)) or [_sorted(np.arange(0), flows)]
    parts = [group.records.merged() for group in groups]
    if len(groups) == 1:
        return parts[0], groups[0].census
    order = np.concatenate([group.rows for group in groups]).argsort()
    columns = zip(*(group.census for group in groups), strict=True)
    census = Census._make(np.concatenate(column)[order] for column in columns)
    days = np.concatenate([np.diff(part.below) for part in parts])
    owners = [group.rows[part.owner] for group, part in zip(groups, parts, strict=True)]
    gauge = np.concatenate(owners).repeat(TILE)
    slots = gauge.argsort(kind="stable")
    values = np.concatenate([part.flows for part in parts])[slots]
    below = np.append(0, days[slots].cumsum())
    return Ranked.of_slots(values, below, census.distinct, census.n), census


def _hashed(flows: Flows) -> Iterator[Tally]:
    """The gauges whose flows repeat enough."""
    start = 0
    while start < len(flows):
        found = native.tally(flows[start:], TILE, _HASHED_SLOTS, is_sorted=False)
        if (kept := found.census.distinct >= 0).any():
            census = Census._make(column[kept] for column in found.census)
            ranked = Ranked.of_slots(found.flows, found.below, census.distinct, census.n)
            yield Tally(start + np.flatnonzero(kept), ranked, census)
        start += len(kept)


def _sorted(rows: NDArray[np.intp], flows: Flows) -> Tally:
    count, length = flows.shape
    width = -(-length // STRETCH) * STRETCH
    ordered = unset(count * width, flows.dtype).reshape(count, width)
    ordered[:, :length] = flows
    ordered[:, length:] = np.nan
    ordered[:, :length].sort()
    census = native.census(ordered) if native.available() else _census(ordered)
    return Tally(rows, Days(ordered, census.n_valid - census.n, census.n), census)


def _census(ordered: Flows) -> Census:
    steps = _steps(ordered)
    kinds = ordered > 0, ~np.isnan(ordered), ordered < 0, steps > 0
    resolution = np.min(steps, axis=1, initial=np.inf, where=steps > 0)
    return Census._make([*(np.count_nonzero(kind, axis=1) for kind in kinds), resolution])


def _steps(ordered: Flows) -> NDArray[np.float64]:
    """The rise to each day's flow, of which that to the first positive one is from zero."""
    return np.diff(np.maximum(ordered, 0, dtype=np.float64), prepend=0)


def _day_sums(values: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    sums = np.zeros((4, *start.shape))
    for day in range((stop - start).max()):
        is_inside = start + day < stop
        own = values[np.where(is_inside, start + day, start)]
        term = np.subtract(own, values[start], dtype=np.float64)
        for running in sums:
            term = np.add(running, term, out=running, where=is_inside)
    return sums
