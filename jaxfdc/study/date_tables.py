"""From chunks of gauges to a date x gauge table, through a scratch file and in bounded memory."""

import datetime
import tempfile
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress

import numpy as np
import pandas as pd

from jaxfdc.batching.memory import chunk_bytes
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError
from jaxfdc.io.results.atomic import writing
from jaxfdc.records.alignment import common_clock, on_clock_of
from jaxfdc.records.calendars import DAY, Dates, Ticks
from jaxfdc.records.clock import Clock, time_index
from jaxfdc.records.collection import Records, members
from jaxfdc.records.origin import Origin, attrs_of_flows
from jaxfdc.records.record import Record
from jaxfdc.study.guard import current_outputs


class TimeAxis:
    """The times of many records together, gathered a record at a time."""

    def __init__(self) -> None:
        self._kinds: dict[Clock, Record] = {}  # the first record on each clock
        self._ticks = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._ticks)

    def add(self, record: Record) -> None:
        if (record.dates is None) != (self._first(record).dates is None):
            raise UsageError("Some series have dates and others have none. Give one kind.")
        record = on_clock_of(record, self._first(record))
        self._kinds.setdefault(record.clock, record)
        if not np.array_equal(own := _ticks(record), self._ticks):
            self._ticks = np.union1d(self._ticks, own)

    def places(self, record: Record) -> Ticks:
        return self._ticks.searchsorted(_ticks(on_clock_of(record, self._first(record))))

    @property
    def clock(self) -> Clock | None:
        """None where there are no dates."""
        dated = [record for record in self._kinds.values() if record.dates is not None]
        return common_clock(dated) if dated else None

    @property
    def dates(self) -> Dates:
        """As a `Record` on this `clock` holds them."""
        return self._ticks.view("M8[us]")

    @property
    def are_instants(self) -> bool:
        """Whether the times are times of day in a known zone, and not the names of days."""
        clock = self.clock
        return bool(clock and clock.utc_offset is not None and np.diff(self._ticks % DAY).any())

    def labels(self) -> pd.Index:
        """Times for a table. Days of a model's calendar are text, as no format has their type."""
        if (clock := self.clock) is None:
            return pd.Index(self._ticks)
        index = time_index(self.dates, clock)
        if not isinstance(index, pd.DatetimeIndex):
            texts = [day.isoformat(" ").removesuffix(" 00:00:00") for day in index]
            return pd.Index(texts, dtype="str", name="date")
        if index.tz is None and self.are_instants:
            return index.tz_localize(
                datetime.timezone(datetime.timedelta(minutes=clock.utc_offset or 0))
            )
        return index

    def spread(self, record: Record) -> Floats:
        """The record's value at each of the times, NaN where it has none."""
        values = np.full(len(self), np.nan)
        values[self.places(record)] = record.values
        return values

    def _first(self, default: Record) -> Record:
        """The first that states its zone, as in `Records.to_frame`."""
        zoned = (record for record in self._kinds.values() if record.clock.utc_offset is not None)
        return next(zoned, next(iter(self._kinds.values()), default))


class SeriesFile:
    """Series of one length by their number, in a nameless scratch file beside the output.

    A memory map would be shorter, but the pages that it touches count as the process's memory.
    """

    def __init__(self) -> None:
        self._folder = next((path.parent for path in current_outputs()), tempfile.gettempdir())
        with writing(self._folder):
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._lock, self._length = threading.Lock(), 0

    def close(self) -> None:
        with suppress(OSError):  # a full disk was reported when it was written to
            self._file.close()

    def __setitem__(self, number: int, series: Floats) -> None:
        with self._lock, writing(self._folder):
            self._length = len(series)
            self._file.seek(8 * self._length * number)
            self._file.write(series.tobytes())
            self._file.flush()

    def __getitem__(self, number: int) -> Floats:
        return self._read(number, 0, self._length)

    def blocks(
        self,
        dates: pd.Index,
        names: Sequence[str],
        unit: str | None,
        attrs: Mapping[Hashable, object],
    ) -> Iterator[pd.DataFrame]:
        """All series as the columns of a table, in consecutive blocks of dates, to be written."""
        if dates.name in names:
            raise UsageError(f"A site is named {dates.name!r}, as the first column is. Rename it.")
        # Parquet keeps a note on each column of each block in memory, so blocks are not small.
        step = max(chunk_bytes() // (8 * max(len(names), 1)), 1)
        for start in range(0, max(len(dates), 1), step):
            some = dates[start : start + step]
            values = np.empty((len(names), len(some)))
            for number, row in enumerate(values):
                row[:] = self._read(number, start, len(some))
            block = pd.DataFrame(values.T, some, names, copy=False)
            block = block.reset_index(drop=dates.name is None)
            block.attrs = {**attrs, "unit": unit}
            yield block

    def _read(self, number: int, start: int, count: int) -> Floats:
        with self._lock:
            self._file.seek(8 * (self._length * int(number) + start))
            return np.frombuffer(self._file.read(8 * count))


def by_date(
    batches: Callable[[], Iterable[Records]], unit: str | None, origin: Origin
) -> Iterator[pd.DataFrame]:
    """Consecutive blocks of dates, to be written. Each call of `batches` is a pass over gauges."""
    times, gauges = TimeAxis(), []
    for record in each_record(batches()):
        gauges.append(record.gauge)
        times.add(record)
    with closing(SeriesFile()) as series:
        for number, record in enumerate(each_record(batches())):
            series[number] = times.spread(record)
        attrs = {**(times.clock.attrs if times.clock else {}), **attrs_of_flows(origin)}
        yield from series.blocks(times.labels(), gauges, unit, attrs)


def each_record(batches: Iterable[Records]) -> Iterator[Record]:
    return (record for batch in batches for record in members(batch))


def _ticks(record: Record) -> Ticks:
    if record.dates is None:
        return np.arange(len(record.values))
    return record.dates.astype("M8[us]", copy=False).view(np.int64)
