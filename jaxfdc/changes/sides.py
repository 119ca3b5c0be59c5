"""One side of a comparison as its water years, and which of those the other side shares."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats
from jaxfdc.records.calendars import Dates
from jaxfdc.records.periods import water_year
from jaxfdc.records.record import Record

Places = NDArray[np.intp]

_FULL = 0.8  # of the values of a side's usual year. One with fewer may lack a season.


class Side(NamedTuple):
    """The valid flows in the order of their dates, and the water years that have any."""

    flows: Floats  # with negative ones as 0
    dates: Dates
    years: Places
    starts: Places  # of each year among the flows

    @classmethod
    def of(cls, record: Record, factor: float, water_year_start: int) -> Self:
        """Take a dated record, times a factor."""
        assert record.dates is not None
        is_valid = ~np.isnan(record.values)
        dates = record.dates[is_valid]
        year = water_year(dates, water_year_start)
        starts = np.flatnonzero(np.diff(year, prepend=year[:1] - 1))
        return cls(factor * np.maximum(record.values[is_valid], 0), dates, year[starts], starts)

    @property
    def days(self) -> Places:
        """Count each year's values."""
        return np.diff(self.starts, append=len(self.flows))

    @property
    def is_full(self) -> NDArray[np.bool_]:
        """Tell the years that can stand for a whole one."""
        return self.days >= _FULL * np.median(self.days)

    @property
    def period(self) -> str:
        """Give its first and last day."""
        return " to ".join(self.dates[[0, -1]].astype("M8[D]").astype(str))

    def sums(self, values: np.ndarray) -> Floats:
        """Sum day x anything over each year."""
        return np.add.reduceat(values, self.starts, dtype=float)


class Pairing(NamedTuple):
    """For each side, the places of the years that both cover, in pairs, and of its other years."""

    shared: tuple[Places, Places]
    own: tuple[Places, Places]

    @classmethod
    def of(cls, before: Side, after: Side) -> Self:
        """Pair the years that overlap in time. The two parts of a year that was split do not."""
        places = np.intersect1d(before.years, after.years, return_indices=True)[1:]
        sides = list(zip((before, after), places, strict=True))
        first = np.array([side.dates[side.starts[at]] for side, at in sides])
        last = np.array([side.dates[(side.starts + side.days - 1)[at]] for side, at in sides])
        overlaps = 2 * (last.min(axis=0) - first.max(axis=0)) >= (last - first).max(axis=0)
        one, other = (at[overlaps] for at in places)
        rest = (
            np.delete(np.arange(len(before.years)), one),
            np.delete(np.arange(len(after.years)), other),
        )
        return cls((one, other), rest)

    def of_full_years(self, before: Side, after: Side) -> "Pairing":
        """Leave out the stubs, and with a stub its partner."""
        is_full = before.is_full, after.is_full
        both = is_full[0][self.shared[0]] & is_full[1][self.shared[1]]
        own = self.own[0][is_full[0][self.own[0]]], self.own[1][is_full[1][self.own[1]]]
        return Pairing((self.shared[0][both], self.shared[1][both]), own)

    @property
    def counts(self) -> list[int]:
        """Count each side's years."""
        return [len(self.shared[0]) + len(own) for own in self.own]

    def repeats(self, replicates: int, rng: np.random.Generator) -> list[NDArray[np.int32]]:
        """Draw replicate x year for each side: how often it has each. Pairs are drawn together."""
        together = _drawn(len(self.shared[0]), replicates, rng)
        found = []
        for shared, own in zip(self.shared, self.own, strict=True):
            repeats = np.empty((replicates, len(shared) + len(own)), np.int32)
            repeats[:, shared], repeats[:, own] = together, _drawn(len(own), replicates, rng)
            found.append(repeats)
        return found


def _drawn(years: int, replicates: int, rng: np.random.Generator) -> Places:
    picks = rng.integers(max(years, 1), size=(replicates, years))
    cells = picks + years * np.arange(replicates)[:, None]
    return np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape)
