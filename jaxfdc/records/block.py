"""The form in which flows travel: a gauge x time array on one clock, with its labels as columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxfdc.records import calendars, screen
from jaxfdc.records.calendars import Dates, Ticks
from jaxfdc.records.clock import Clock
from jaxfdc.records.notes import Integers, Objects, repeated
from jaxfdc.records.origin import Origin, stored_step
from jaxfdc.records.periods import MEAN_MONTH, PERIOD_DAYS, step_days
from jaxfdc.records.record import Record
from jaxfdc.records.screen import Flows

Mask = NDArray[np.bool_]
Rows = slice | NDArray[np.integer] | Mask

TEXT = np.dtypes.StringDType()  # for ids by the million, which take no Python object each
_TURNED_TIMES = 256  # at once, so that the lines of memory that are read stay in the cache


class Labels(NamedTuple):
    """What is known about each gauge of a block: its ``place``, and the fields of a Record."""

    place: Integers  # among the gauges of all blocks; it ascends
    gauge: Objects
    unit: Objects
    area_km2: Objects
    column: Objects
    source: Objects
    group: Objects
    member: Objects
    remarks: Objects

    @classmethod
    def of(cls, gauges: Sequence[str] | np.ndarray, **given: object) -> Self:
        """Labels from an array, or from one value for all gauges, for each field that is known."""
        count = len(gauges)
        fields = dict.fromkeys(cls._fields[2:]) | {"remarks": ()} | given
        columns = {
            name: value if isinstance(value, np.ndarray) else repeated(value, count)
            for name, value in fields.items()
        }
        return cls(np.arange(count), np.asarray(gauges, object), **columns)

    def take(self, rows: Rows) -> "Labels":
        return Labels._make([column[rows] for column in self])


@dataclass(frozen=True, eq=False)
class Block:
    """The flows of gauges that share their dates. All values of a gauge weigh the same.

    Until it ``is_screened``, it may hold infinities and missing-value codes. That step is left to
    whoever works on the block, so that the pass over a large table happens in their threads.
    """

    flows: Flows  # gauge x time, in float32 or float64. It may be the caller's own memory.
    labels: Labels
    dates: Dates | None = None  # ascending and unique
    clock: Clock = Clock()  # noqa: RUF009 (it is immutable)
    # Which times belong to each gauge's record, if not all do. The others hold NaN.
    present: Mask | None = None
    spans: Ticks | None = None  # how long each value lasts, where that is stated or uneven
    logged: "Block | None" = None  # a lone gauge's values as given, if their steps were uneven
    is_screened: bool = False
    may_have_traces: bool = True  # False spares `notes` a look at the flows
    origin: Origin = Origin()  # noqa: RUF009 (it is immutable)

    def __len__(self) -> int:
        return len(self.flows)

    @property
    def ticks(self) -> Ticks:
        """Each time, such that differences are durations in any calendar."""
        assert self.dates is not None
        return calendars.elapsed(self.dates, self.clock.calendar)

    @property
    def lengths(self) -> Integers:
        """The number of times in each gauge's record, with a value or without."""
        if self.present is None:
            return np.full(len(self), self.flows.shape[1])
        return np.count_nonzero(self.present, axis=1)

    @property
    def steps(self) -> NDArray[np.float64]:
        """The usual days from one of each gauge's dates to the next."""
        assert self.dates is not None
        step = step_days(self.dates)
        if self.present is None or step <= 1:
            return np.full(len(self), step)
        return np.array([step_days(self.dates[own]) for own in self.present])

    @property
    def as_logged(self) -> "Block":
        return self if self.logged is None else self.logged

    @property
    def dated_origin(self) -> Origin:
        """The origin with the time step, as a result keeps it."""
        dates = self.as_logged.dates
        if self.origin.aggregate is not None:
            step = PERIOD_DAYS[self.origin.aggregate]
        elif dates is None or len(dates) < 2:
            return self.origin
        elif (step := step_days(dates)) > MEAN_MONTH and self.origin.is_seasonal:
            return self.origin  # the step from one July to the next is not that of the record
        return replace(self.origin, step_days=stored_step(step))

    def screened(self) -> "Block":
        """The block with NaN for infinities and missing-value codes, and with notes on them."""
        if self.is_screened:
            return self
        extremes = screen.lowest_of(self.flows), screen.highest_of(self.flows)
        flows, findings = screen.screen_rows(self.flows, extremes)
        has_traces = bool(screen.may_have_traces(flows, *extremes).any())
        block = replace(self, flows=flows, is_screened=True, may_have_traces=has_traces)
        return block.remarking(findings.notes())

    def notes(self) -> Objects:
        """All that the user should be told about each gauge."""
        block = self.screened()
        if not block.may_have_traces:
            return block.labels.remarks
        return block.labels.remarks + screen.trace_notes(block.as_logged.flows)

    def owning(self) -> "Block":
        """The block with flows of its own, so that an edit of the caller's cannot reach it."""
        is_view = isinstance(self.flows, np.ndarray) and not self.flows.flags.owndata
        flows = self.flows.copy(order="K") if is_view else self.flows
        return replace(self, flows=flows, logged=self.logged and self.logged.owning())

    def labelled(self, **columns: np.ndarray) -> "Block":
        """The block with some of its labels replaced."""
        return replace(self, labels=self.labels._replace(**columns))

    def remarking(self, notes: Objects | str) -> "Block":
        """The block with further notes on each gauge, or with one on all of them."""
        if isinstance(notes, str):
            notes = repeated((notes,), len(self))
        return self.labelled(remarks=self.labels.remarks + notes)

    def take(self, rows: Rows) -> "Block":
        """Some of the gauges, in their order. Only a slice shares the block's memory."""
        labels = self.labels.take(rows)
        if len(labels.place) == len(self):
            return self
        present = None if self.present is None else self.present[rows]
        return replace(self, flows=self.flows[rows], labels=labels, present=present, logged=None)

    def during(self, wanted: Callable[[Dates], Rows]) -> "Block":
        """The times that ``wanted`` picks by their dates. The series as logged follows."""
        assert self.dates is not None
        columns = wanted(self.dates)
        return replace(
            self,
            flows=_columns(self.flows, columns),
            dates=self.dates[columns],
            present=None if self.present is None else _columns(self.present, columns),
            spans=None if self.spans is None else self.spans[columns],
            logged=self.logged and self.logged.during(wanted),
        )

    def within(self, wanted: Callable[[Dates], Mask]) -> "Block":
        """Like ``during``, but ``wanted`` picks times for each gauge, as gauge x time."""
        assert self.dates is not None
        present = wanted(self.dates)
        if self.present is not None:
            present = present & self.present
        logged = self.logged and self.logged.within(wanted)
        flows = np.where(present, self.flows, np.nan)
        return replace(self, flows=flows, present=present, logged=logged)

    def mapped(self, change: Callable[[Flows], Flows]) -> "Block":
        """With each value changed on its own, as by a factor. The series as logged follows."""
        logged = self.logged and self.logged.mapped(change)
        return replace(self, flows=change(self.flows), logged=logged)

    def record(self, row: int) -> Record:
        """One gauge on its own."""
        columns = slice(None) if self.present is None else as_slice(self.present[row])
        about = {name: getattr(self.labels, name)[row] for name in Labels._fields[1:]}
        logged = self.logged and replace(self.logged, labels=self.labels, origin=self.origin)
        return Record(
            raw=np.asarray(self.flows[row])[columns],
            dates=self.dates if self.dates is None or self.present is None else self.dates[columns],
            clock=self.clock,
            spans=None if self.spans is None else self.spans[columns],
            logged=None if logged is None else logged.record(row),
            is_screened=self.is_screened,
            origin=self.origin,
            **about,
        )

    def records(self) -> list[Record]:
        return [self.record(row) for row in range(len(self))]


def as_flows(numbers: NDArray[np.number]) -> Flows:
    """Numbers as float32 if they are such, and else as float64."""
    is_single = numbers.dtype.kind == "f" and numbers.dtype.itemsize <= 4
    return numbers.astype(np.float32 if is_single else np.float64, copy=False)


def by_gauge(flows: Flows) -> Flows:
    """A gauge x time array in which the values of each gauge lie next to each other in memory."""
    if flows.strides[1] == flows.itemsize:
        return flows
    turned = np.empty(flows.shape, flows.dtype)
    for start in range(0, flows.shape[1], _TURNED_TIMES):
        times = slice(start, start + _TURNED_TIMES)
        turned[:, times] = flows[:, times]
    return turned


def _columns(array: np.ndarray, columns: Rows) -> np.ndarray:
    """``array[:, columns]``, which would turn the array in memory unless they are a slice."""
    if isinstance(columns, slice):
        return array[:, columns]
    return array.take(np.arange(array.shape[1])[columns], axis=1)


def as_slice(present: Mask) -> Mask | slice:
    """The mask as a slice, which needs no copy, if it picks an unbroken run."""
    first, count = present.argmax() if present.size else 0, np.count_nonzero(present)
    run = slice(first, first + count)
    return run if present[run].all() else present
