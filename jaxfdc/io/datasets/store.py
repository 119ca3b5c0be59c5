"""A variable of flows as it lies in one or many files: what it holds, and where it can be cut."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.io.series.assembly import named_files
from jaxfdc.records.block import TEXT, Labels
from jaxfdc.records.conventions import Axis
from jaxfdc.records.notes import Integers
from jaxfdc.records.order import is_regular
from jaxfdc.records.origin import Origin

if TYPE_CHECKING:
    from xarray import Variable

Cuts = Mapping[Hashable, int | slice]


class Readable(Protocol):
    """A variable that is not in memory, such as one of xarray's."""

    def isel(self, indexers: Cuts) -> "Variable":
        """Some of it, decoded."""


class Sites(NamedTuple):
    """The series of a variable, which are counted through its dimensions, the last one fastest.

    The dimensions of the places come first, and then any of an ensemble. A lone place has the
    dimension None. Ids are put together only for the series in work, as a grid may have millions.
    """

    dims: tuple[Hashable | None, ...]
    words: tuple[np.ndarray, ...]  # for each dimension, what each index adds to an id
    places: int = 1  # how many of the dimensions are those of places: two for a grid
    areas: NDArray[np.float64] | None = None  # in km2, in the shape of the places

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.words))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_grid(self) -> bool:
        return self.places > 1

    def ids(self, rows: Integers) -> np.ndarray:
        """The ids of some series, with a colon before the name of any member."""
        sites, members = self.place_ids(rows), self.members(rows)
        return sites if members is None else np.where(sites == "", members, sites + ":" + members)

    def place_ids(self, rows: Integers) -> np.ndarray:
        return self._joined(rows, slice(self.places), "_")

    def members(self, rows: Integers) -> np.ndarray | None:
        is_ensemble = len(self.dims) > self.places
        return self._joined(rows, slice(self.places, None), ":") if is_ensemble else None

    def areas_of(self, rows: Integers) -> NDArray[np.float64]:
        """The catchment area of some series, or NaN."""
        if self.areas is None:
            return np.full(len(rows), np.nan)
        return self.areas[np.unravel_index(rows, self.shape)[: self.places]]

    def cut(self, first: slice) -> "Sites":
        """Those within a range of the first dimension."""
        words = self.words[0][first], *self.words[1:]
        return self._replace(words=words, areas=None if self.areas is None else self.areas[first])

    def _joined(self, rows: Integers, dims: slice, separator: str) -> np.ndarray:
        indices = np.unravel_index(rows, self.shape)[dims]
        parts = [words[index] for words, index in zip(self.words[dims], indices, strict=True)]
        return reduce(lambda left, right: left + separator + right, parts)


class Period(NamedTuple):
    """The times that one file holds."""

    file: str | None  # None for flows that were given in Python
    variable: Readable
    time_dim: Hashable | None  # None where it has one time, and no dimension for that
    length: int
    chunk_starts: Sequence[int]  # the times at which its stored chunks begin
    squeezed: tuple[Hashable, ...] = ()  # its dimensions of length 1 that mean nothing


@dataclass(frozen=True, eq=False)
class Store:
    """Series x time, of which nothing is read as yet."""

    sites: Sites
    axis: Axis
    periods: tuple[Period, ...]  # in the order of the axis
    chunk_starts: tuple[Integers, ...]  # along each dimension of the sites, in all of the files
    dtype: np.dtype  # of the flows in a block
    unit: str | None = None
    daily_unit: str | None = None  # the unit if its values prove to be a day's each, as mm are
    column: str | None = None
    remarks: tuple[str, ...] = ()
    origin: Origin = Origin()  # noqa: RUF009 (it is immutable)
    offset: int = 0  # where the first dimension of the sites begins in the files

    @property
    def length(self) -> int:
        return sum(period.length for period in self.periods)

    @cached_property
    def files(self) -> list[str]:
        return [period.file for period in self.periods if period.file is not None]

    @cached_property
    def has_unique_ids(self) -> bool:
        return all(pd.Index(words.astype(object)).is_unique for words in self.sites.words)

    @cached_property
    def has_regular_times(self) -> bool:
        """Whether its times are in order and evenly spaced, so that no gauge needs its own."""
        dates, clock, spans, _ = self.axis
        return dates is None or is_regular(dates, clock, spans)

    def labels(self, rows: Integers) -> Labels:
        """The labels of some series. Their places are their rows."""
        areas, members = self.sites.areas_of(rows), self.sites.members(rows)
        return Labels.of(
            self.sites.ids(rows).astype(object),
            unit=self.unit,
            area_km2=np.where(areas > 0, areas.astype(object), np.array(None)),
            column=self.column,
            source=named_files(self.files) or None,
            member=None if members is None else members.astype(object),
            remarks=self.remarks,
        )._replace(place=rows)

    def cut(self, start: int, stop: int) -> "Store":
        """The series within a range of the first dimension, which begins on a stored chunk."""
        first, *others = self.chunk_starts
        own = first[slice(*first.searchsorted([start, stop]))] - start
        sites = self.sites.cut(slice(start, stop))
        return replace(self, sites=sites, chunk_starts=(own, *others), offset=self.offset + start)


def as_words(labels: Sequence[str] | np.ndarray) -> np.ndarray:
    return np.asarray(labels, TEXT)


def coarsened(chunk_starts: Integers, length: int) -> Integers:
    """The starts of runs of whole chunks, each about so long, or else a single chunk."""
    if len(chunk_starts) > 1:  # a multiple of the usual chunk makes all runs alike
        length -= length % chunk_starts[1] if length > chunk_starts[1] else 0
    return chunk_starts[np.unique(chunk_starts // max(length, 1), return_index=True)[1]]
