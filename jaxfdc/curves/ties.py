"""A record's positive flows, sorted, with equal values merged."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.flat import join, runs
from jaxfdc.curves.sorting import sort_in_place
from jaxfdc.curves.tally import tally, worth_tallying

_LEAST = float(np.finfo(np.float64).smallest_subnormal)


class Screenable(Protocol):
    """A series whose missing-value codes are masked only if its extremes call for it."""

    @property
    def raw(self) -> NDArray[Any]: ...

    @property
    def values(self) -> NDArray[np.float64]: ...

    def is_plain(self, lowest: float, highest: float) -> bool: ...


class Distinct(NamedTuple):
    """Ascending: ``flows[i]`` fills the ranks from ``borders[i]`` to ``borders[i + 1]``."""

    flows: NDArray[np.float64]
    borders: NDArray[np.intp]
    n_valid: int
    n_negative: int = 0

    @property
    def n(self) -> int:
        """The number of positive flows."""
        return int(self.borders[-1])

    @property
    def counts(self) -> NDArray[np.intp]:
        return self.borders[1:] - self.borders[:-1]

    @property
    def p_zero(self) -> float:
        return (self.n_valid - self.n) / self.n_valid if self.n_valid else np.nan

    @property
    def median(self) -> float:
        """The upper median of the positive flows."""
        return float(self.flows[bisect_right(self.borders.data, self.n // 2) - 1])


_Merged = tuple[Distinct, tuple[float, float]]  # with the lowest and the highest value


def merge_ties(values: NDArray[np.float64]) -> Distinct:
    """``values`` are NaN where missing, and otherwise finite."""
    return _merge_all([values])[0][0]


def merge_records(records: Sequence[Screenable]) -> list[Distinct]:
    """``merge_ties`` of each record. Sorting shows its extremes, which spares most a screening."""
    found = _merge_all([record.raw for record in records])
    return [
        distinct if record.is_plain(*extremes) else merge_ties(record.values)
        for record, (distinct, extremes) in zip(records, found, strict=True)
    ]


def _merge_all(series: Sequence[NDArray[Any]]) -> list[_Merged]:
    hashed = worth_tallying(series)
    found: dict[int, _Merged] = {}
    # So many days a call leave arrays that stay in a cache.
    for chosen, order, days in ((hashed, tally, 1_500_000), (~hashed, _sorted, 300_000)):
        rows = np.flatnonzero(chosen).tolist()
        for run in runs([len(series[row]) for row in rows], days):
            ordered = order([series[row] for row in rows[run]])
            found.update(zip(rows[run], _merge(*ordered), strict=True))
    return [found[row] for row in range(len(series))]


def _merge(
    ordered: NDArray[np.float64], stops: list[int], days_before: NDArray[np.int64] | None
) -> list[_Merged]:
    spans = list(pairwise([0, *stops]))

    # NaN sorts last, and is less than nothing, so a bisection finds where each kind of value ends.
    view = ordered.data
    marks = [[bisect_left(view, x, *span) for x in (0.0, _LEAST, np.inf)] for span in spans]
    is_border = np.empty(len(ordered), bool)
    np.greater(ordered[1:], ordered[:-1], out=is_border[1:])
    is_border[[0, *(place for mark in marks for place in mark[1:])]] = True
    places = np.flatnonzero(is_border)
    flows = ordered[places]
    # A series' last border can be the next one's first, so each gets a copy of its own.
    cuts = [[bisect_left(places.data, place) for place in mark[1:]] for mark in marks]
    sizes = [last - first + 1 for first, last in cuts]
    borders = join((places[first : last + 1] for first, last in cuts), np.intp)
    ranks = np.array([[start, *mark] for (start, _), mark in zip(spans, marks, strict=True)])
    if days_before is not None:
        borders, ranks = days_before[borders], days_before[ranks]
    borders -= np.repeat(ranks[:, 2], sizes)
    counted = (ranks[:, [3, 1]] - ranks[:, :1]).tolist()  # valid and negative days

    merged = []
    for (start, stop), (*_, valid), (first, last), end, days in zip(
        spans, marks, cuts, accumulate(sizes), counted, strict=True
    ):
        own = borders[end - (last - first + 1) : end]
        top = valid if valid < stop and view[valid] == np.inf else valid - 1
        extremes = (view[start], view[top]) if top >= start else (np.nan, np.nan)
        merged.append((Distinct(flows[first:last], own, *days), extremes))
    return merged


def _sorted(series: Sequence[NDArray[Any]]) -> tuple[NDArray[np.float64], list[int], None]:
    """As a ``Tally``, but with every day on its own."""
    ordered, stops = join([*series, [np.nan]]), list(accumulate(map(len, series)))
    for start, stop in pairwise([0, *stops]):
        sort_in_place(ordered[start:stop])
    return ordered, stops, None
