"""Merging one record's equal positive flows, for studies that take each record on its own."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.tally import tallies


class Distinct(NamedTuple):
    """Ascending: ``flows[i]`` fills the ranks from ``borders[i]`` to ``borders[i + 1]``."""

    flows: NDArray[np.float64]
    borders: NDArray[np.intp]
    n_valid: int
    n_negative: int = 0
    resolution: float = 0.0  # the least step between two of the flows, or from zero to the first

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

    def all_days(self) -> NDArray[np.float64]:
        """Give the valid flows in ascending order, with negative ones as 0."""
        return np.repeat(np.append(0.0, self.flows), np.append(self.n_valid - self.n, self.counts))


def merge_ties(values: NDArray[np.float64]) -> Distinct:
    """Find the distinct flows of one series, whose ``values`` are finite or NaN."""
    return merge_rows(np.ascontiguousarray(values, np.float64)[None])[0]


def merge_rows(flows: NDArray[np.floating]) -> list[Distinct]:
    """Merge the ties of each row of a gauge x time array, as ``tallies`` takes it."""
    merged = {}
    for tally in tallies(flows):
        ranked = tally.records.merged()
        census = tally.census
        for number, (first, size) in enumerate(zip(ranked.first, ranked.size, strict=True)):
            borders = np.asarray(ranked.below[first : first + size + 1])
            merged[tally.rows[number]] = Distinct(
                np.array(ranked.flows[first : first + size]),
                borders - borders[0],
                int(census.n_valid[number]),
                int(census.n_negative[number]),
                float(census.resolution[number]),
            )
    return [merged[row] for row in range(len(flows))]
