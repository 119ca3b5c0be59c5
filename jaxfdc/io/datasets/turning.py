"""Turning a store from the order in which it is stored into blocks of whole records."""

import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfdc.errors import inform, warn
from jaxfdc.io.datasets.store import Store
from jaxfdc.io.datasets.tiles import UNREAD, Arrived, Recipe, Tile, read_tile, tiles_of
from jaxfdc.io.datasets.turntable import Turntable
from jaxfdc.io.failures import InterruptedReadError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.assembly import named_files
from jaxfdc.io.series.checks import doubts_of_peaks
from jaxfdc.io.series.conversion import Conversion, conversion_of
from jaxfdc.records import calendars, conventions
from jaxfdc.records.aggregation import Sums
from jaxfdc.records.block import Block, Mask
from jaxfdc.records.calendars import DAY, Dates
from jaxfdc.records.clock import Clock
from jaxfdc.records.notes import Integers, Objects, repeated
from jaxfdc.records.screen import Findings, highest_of
from jaxfdc.records.selection import Selection
from jaxfdc.text import in_bytes
from jaxfdc.threads import core_count, in_threads

TILE_BYTES = 16_000_000  # larger ones are no quicker, and smaller ones take more Python
_TILE_COPIES = 3  # as it is read, decoded and turned
Spread = Callable[[Callable[[Tile], Arrived], Sequence[Tile]], Iterable[Arrived]]


class Reading(NamedTuple):
    """How flows are to be read."""

    options: ReadOptions = ReadOptions()
    selection: Selection = Selection()  # of which reading takes the steps of `thin`
    memory: float = math.inf  # bytes, for the flows of a store that wait to be handed out


class Times(NamedTuple):
    """The columns that a selection leaves of a store."""

    wanted: Mask  # of its own times
    days: Integers | None  # of each of those, as its column, if several share one
    dates: Dates | None
    clock: Clock
    width: int

    @classmethod
    def of(cls, store: Store, selection: Selection) -> "Times":
        dates, clock = store.axis.dates, store.axis.clock
        if dates is None or not (selection.needs_dates or selection.wants_days):
            return cls(np.ones(store.length, bool), None, dates, clock, store.length)
        wanted = selection.times_needed(dates, clock)
        if not selection.wants_days:
            return cls(wanted, None, dates[wanted], clock, int(wanted.sum()))
        day = calendars.elapsed(dates, clock.calendar) // DAY
        days = np.unique(day[wanted])
        columns = days.searchsorted(day) if len(days) < wanted.sum() else None
        dates = calendars.from_elapsed(days * DAY, clock.calendar)
        return cls(wanted, columns, dates, clock._replace(zone=None), len(days))


class Turned:
    """A store whose chunks have each been read once, and whose gauges can now be had whole."""

    def __init__(
        self,
        store: Store,
        reading: Reading,
        spread: Spread | None = None,
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Read the store, in threads or by ``spread``, and ``report`` the share done."""
        self._store, self._times = store, Times.of(store, reading.selection)
        self._conversion, wanted = _conversion_and_rows(store, reading)
        self.failures = self._conversion.failures
        times, factors = self._times, self._conversion.factors
        codes = reading.options.missing_numbers
        recipe = Recipe(wanted, times.wanted, times.days, codes, factors, reading.selection)
        self._tables = self._empty_tables(int(wanted.sum()), reading.memory)
        self._has_row = wanted & (not store.sites.is_grid)

        tiles = tiles_of(store, recipe, int(min(TILE_BYTES, reading.memory / 2)))
        arrivals = spread(read_tile, tiles) if spread else _in_threads(tiles, reading.memory)
        findings = Findings.none(store.sites.size)
        for done, arrived in enumerate(arrivals, 1):
            self._keep(arrived)
            findings.add(arrived.rows, arrived.findings)
            report(done / len(tiles))
        unread = findings.count_of(UNREAD)
        self._is_lost = (unread > 0) & (unread == times.wanted.sum())
        self._notes = self._notes_on(findings)

    def block(self, start: int, stop: int) -> Block:
        """The series of these rows of the store, but for those that are not wanted."""
        rows = start + np.flatnonzero(self._has_row[start:stop])
        values = [table.take(rows) for table in self._tables]
        flows = values[0] if self._times.days is None else Sums(*values).means()
        unit = repeated(self._conversion.unit, len(rows))
        labels = self._store.labels(rows)._replace(unit=unit)
        block = Block(flows, labels, self._times.dates, self._times.clock, is_screened=True)
        block = replace(block, origin=self._store.origin)
        kept = ~self._is_lost[rows]
        if self._store.sites.is_grid:  # a cell with nothing but codes is empty too
            kept &= highest_of(flows) > -np.inf
        return block.remarking(self._notes[rows]).take(kept)

    def _empty_tables(self, rows: int, memory: float) -> list[Turntable]:
        dtypes = kept_dtypes(self._store, self._times, self._conversion.factors is not None)
        size = rows * self._times.width * sum(dtype.itemsize for dtype in dtypes)
        if on_disk := size > memory:
            _claim_disk(self._store, size)
        adds_up = self._times.days is not None  # as a day may lie in two tiles
        return [Turntable(self._times.width, dtype, on_disk, adds_up) for dtype in dtypes]

    def _keep(self, arrived: Arrived) -> None:
        self.failures += [text for text in arrived.failures if text not in self.failures]
        self._has_row[arrived.rows] = True
        try:
            for table, values in zip(self._tables, arrived.values, strict=True):
                table.put(arrived.rows, arrived.first_column, values)
        except OSError as error:
            raise InterruptedReadError(
                f"Cannot write a scratch file in {tempfile.gettempdir()}: {error.strerror}. Set "
                "TMPDIR to a folder with more space."
            ) from None

    def _notes_on(self, findings: Findings) -> Objects:
        """The notes on each series."""
        invalid = findings.count_of(conventions.INVALID)[self._has_row]
        if not self._store.files and invalid.sum() > self._times.wanted.sum() * len(invalid) / 100:
            warn(
                "Over 1% of the flows lie outside the valid range in the attributes, or were never "
                "written, and count as missing. If the range is out of date, delete it from attrs."
            )
        remarks = repeated(self._conversion.remarks, self._store.sites.size)
        return findings.notes() + doubts_of_peaks(findings.peaks) + remarks


def kept_dtypes(store: Store, times: Times, is_converted: bool) -> list[np.dtype]:
    """The types of what is kept of each gauge and column: its flow, or the fields of its `Sums`."""
    if times.days is None:
        return [np.dtype(np.float64) if is_converted else store.dtype]
    most_a_day = np.bincount(times.days[times.wanted]).max()
    return [np.dtype(np.float64), np.min_scalar_type(most_a_day)]


def _conversion_and_rows(store: Store, reading: Reading) -> tuple[Conversion, Mask]:
    """How the store's series get their unit, and which of them are wanted and can get it."""
    rows, selection = np.arange(store.sites.size), reading.selection
    wanted = np.ones(len(rows), bool)
    if selection.gauge is not None:
        wanted = selection.takes(store.sites.ids(rows))
    found = conversion_of(store.unit, store.sites.areas_of(rows), reading.options)
    if found.factors is None or not (lacking := wanted & np.isnan(found.factors)).any():
        return found._replace(failures=[]), wanted
    source, ids = named_files(store.files), store.sites.ids(rows[lacking]).tolist()
    failures = [f"{source}: gauge {gauge!r}: {found.failures[0]}" for gauge in ids]
    return found._replace(failures=failures), wanted & ~lacking


def _in_threads(tiles: Sequence[Tile], memory: float) -> Iterator[Arrived]:
    """Read the tiles on as many cores as the memory has room for."""
    if len(tiles) < 2:
        return map(read_tile, tiles)
    largest = max(len(t.rows) * len(t.recipe.times) * t.dtype.itemsize for t in tiles)
    threads = int(max(min(core_count(), 2 * memory / (_TILE_COPIES * largest)), 1))
    return in_threads(read_tile, tiles, threads, ahead=threads)


def _claim_disk(store: Store, size: int) -> None:
    """Say how much room the scratch file takes, and refuse if the disk does not have it."""
    folder, subject = tempfile.gettempdir(), named_files(store.files[:1]) or "The array"
    need = f"a scratch file of {'up to ' * store.sites.is_grid}{in_bytes(size)} in {folder}"
    if (free := shutil.disk_usage(folder).free) < size:
        raise InterruptedReadError(
            f"{subject}: reading it by gauge takes {need}, where {in_bytes(free)} are free. Set "
            "TMPDIR to a folder with more space, or select fewer times."
        )
    inform(f"{subject}: reading it by gauge takes {need}.")
