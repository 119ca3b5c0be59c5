"""Packing single records into blocks, once, where they come in."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jaxfdc.records.block import Block, Labels, as_flows
from jaxfdc.records.calendars import Dates
from jaxfdc.records.notes import as_objects
from jaxfdc.records.record import Record

_MOST_VALUES = 1 << 22  # in a block, unless it has one gauge
_MOST_PADDING = 1.5  # a block's cells over the values of its records


def packed(records: Iterable[Record], places: Iterable[int] | None = None) -> list[Block]:
    """Screened blocks that hold the records, at these ascending ``places`` or one after another.

    Records share a block if their dates lie on one grid, and overlap enough to waste little room.
    """
    given = list(records)
    # By the identity of the dates, which the gauges of a file share.
    grids: dict[int, Hashable] = {}
    filling: dict[Hashable, _Group] = {}
    groups = []
    for place, record in zip(places or range(len(given)), given, strict=True):
        if id(record.dates) not in grids:
            grids[id(record.dates)] = _grid(record.dates)
        is_alone = record.logged is not None or record.spans is not None
        kind = place if is_alone else (record.clock, record.origin, grids[id(record.dates)])
        if kind not in filling or not filling[kind].admits(record, place):
            filling[kind] = _Group(_times(record), [record], [place], len(record.raw))
            groups.append(filling[kind])
    return [group.block() for group in groups]


def union(times: np.ndarray, more: np.ndarray) -> np.ndarray:
    """All of two ascending arrays. It is ``times`` itself if that lacks none of the others."""
    if isinstance(_places(times, more), slice):
        return times
    both = np.sort(np.concatenate([times, more]), kind="stable")
    both = both[np.append(True, both[1:] != both[:-1])]
    return times if len(both) == len(times) else both


@dataclass
class _Group:
    times: np.ndarray
    records: list[Record] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    values: int = 0

    def admits(self, record: Record, place: int) -> bool:
        """Adds the record, if there is room for it."""
        times, values = union(self.times, _times(record)), self.values + len(record.raw)
        if len(times) * (len(self.records) + 1) > min(_MOST_VALUES, _MOST_PADDING * values):
            return False
        self.times, self.values = times, values
        self.records.append(record)
        self.places.append(place)
        return True

    def block(self) -> Block:
        first = self.records[0]
        labels = _labels(self.records)._replace(place=np.array(self.places))
        flows, present = self._flows()
        logged = None if first.logged is None else replace(packed([first.logged])[0], labels=labels)
        dates = None if first.dates is None else self.times
        block = Block(flows, labels, dates, first.clock, present, first.spans, logged)
        return replace(block, is_screened=True, origin=first.origin)

    def _flows(self) -> tuple[np.ndarray, np.ndarray | None]:
        rows = list(_own_values(self.records))
        if len(rows) == 1:
            return rows[0][None], None
        if self.values == len(rows) * len(self.times):
            return np.stack(rows), None
        dtype = np.result_type(*{row.dtype for row in rows})
        flows = np.full((len(rows), len(self.times)), np.nan, dtype)
        present = np.zeros(flows.shape, bool)
        for number, record in enumerate(self.records):
            columns = _places(self.times, _times(record))
            flows[number, columns] = rows[number]
            present[number, columns] = True
        return flows, present


def _own_values(records: Sequence[Record]) -> Iterator[np.ndarray]:
    """Each record's screened flows, in float32 if it was given so."""
    for record in records:
        yield record.values.astype(as_flows(record.raw[:0]).dtype, copy=False)


def _labels(records: Sequence[Record]) -> Labels:
    names = {name: name for name in Labels._fields[2:]} | {"remarks": "findings"}
    columns = {label: as_objects([getattr(r, n) for r in records]) for label, n in names.items()}
    return Labels.of([record.gauge for record in records], **columns)


def _times(record: Record) -> np.ndarray:
    return np.arange(len(record.raw)) if record.dates is None else record.dates


def _places(times: np.ndarray, own: np.ndarray) -> np.ndarray | slice:
    """Where some times lie among all, as a slice if they are an unbroken run of those."""
    first = times.searchsorted(own[0]) if len(own) else 0
    run = slice(first, first + len(own))
    return run if own is times or np.array_equal(times[run], own) else times.searchsorted(own)


def _grid(dates: Dates | None) -> Hashable:
    """The step and the phase of dates that mostly follow each other, and else the dates themselves.

    Any dates on one such grid have the same usual step together as they have apart.
    """
    if dates is None:
        return None
    ticks = dates.view(np.int64)
    steps = np.diff(ticks)
    if len(steps) and (step := steps.min()) > 0:
        longer = steps[steps != step]
        if 2 * len(longer) < len(steps) and not (longer % step).any():
            return dates.dtype, step, ticks[0] % step
    return dates.dtype, ticks.tobytes()
