"""One gauge's flow series, as a reader finds it or as a study takes it out of its block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.records import calendars, screen
from jaxfdc.records.calendars import Dates, Ticks
from jaxfdc.records.clock import Clock, time_index
from jaxfdc.records.origin import Origin


class Changes(TypedDict, total=False):
    """The fields in which a derived record may differ."""

    gauge: str
    dates: Dates | None
    unit: str | None
    area_km2: float | None
    column: str | None
    source: str | None
    group: str | None
    remarks: tuple[str, ...]
    clock: Clock
    member: str | None
    spans: Ticks | None
    logged: "Record | None"
    origin: Origin


@dataclass(frozen=True, eq=False)
class Record:
    """A flow series and what is known about it. All its values weigh the same.

    A series with uneven time steps is repeated onto an even step to make that so, and is kept as it
    was given in ``logged``.
    """

    gauge: str
    raw: NDArray[np.number]
    dates: Dates | None = None  # ascending, unique, one for each value; for users there is `index`
    unit: str | None = None
    area_km2: float | None = None
    column: str | None = None
    source: str | None = None
    group: str | None = None  # the month, season or water year, where a record was split
    remarks: tuple[str, ...] = ()
    clock: Clock = Clock()  # noqa: RUF009 (it is immutable)
    member: str | None = None  # of an ensemble; the gauge is then "site:member"
    spans: Ticks | None = None  # how long each value lasts, where that is stated or uneven
    logged: "Record | None" = None
    is_screened: bool = False  # whether ``raw`` is free of infinities and missing-value codes
    origin: Origin = Origin()  # noqa: RUF009 (it is immutable)

    @cached_property
    def _screened(self) -> tuple[NDArray[np.float64], tuple[str, ...]]:
        if self.is_screened:
            return np.ascontiguousarray(self.raw, np.float64), ()
        return screen.screen(self.raw)

    @cached_property
    def _traces(self) -> tuple[str, ...]:
        return screen.trace_notes(self.as_logged.values[None])[0]

    @property
    def values(self) -> NDArray[np.float64]:
        """Flows, NaN where missing and otherwise finite. May be the caller's own memory."""
        return self._screened[0]

    @property
    def findings(self) -> tuple[str, ...]:
        """The notes that hold for any record derived from this one."""
        return self.remarks + self._screened[1]

    @property
    def notes(self) -> tuple[str, ...]:
        """All that the user should be told about this record."""
        return tuple(dict.fromkeys(self.findings + self._traces))

    @property
    def site(self) -> str:
        """The gauge's id, without the member of an ensemble."""
        if self.member is None:
            return self.gauge
        return self.gauge.removesuffix(self.member).removesuffix(":")

    @property
    def as_logged(self) -> "Record":
        return self if self.logged is None else self.logged

    @property
    def index(self) -> pd.Index:
        """The dates in their own calendar and zone, or else a count of the steps."""
        if self.dates is None:
            return pd.RangeIndex(len(self.raw))
        return time_index(self.dates, self.clock)

    @property
    def ticks(self) -> Ticks:
        """The time of each value, such that differences are durations in any calendar."""
        assert self.dates is not None
        return calendars.elapsed(self.dates, self.clock.calendar)

    def with_values(self, values: NDArray[np.float64], **changes: Unpack[Changes]) -> Self:
        """A record derived from this one. It keeps the notes, and is not screened again."""
        fields: Changes = {"remarks": self.findings, "logged": None}
        if "dates" in changes:
            fields["spans"] = None
        return replace(self, raw=values, is_screened=True, **(fields | changes))

    def mapped(
        self,
        change: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        **changes: Unpack[Changes],
    ) -> Self:
        """With each value changed on its own, as by a factor. The series as logged follows."""
        logged = self.logged and self.logged.mapped(change, **changes)
        return self.with_values(change(self.values), **(changes | Changes(logged=logged)))

    def during(
        self, wanted: Callable[[Dates], NDArray[np.bool_] | slice], **changes: Unpack[Changes]
    ) -> Self:
        """The rows that ``wanted`` picks by their dates. The series as logged follows."""
        assert self.dates is not None
        rows = wanted(self.dates)
        kept = Changes(
            dates=self.dates[rows],
            spans=None if self.spans is None else self.spans[rows],
            logged=self.logged and self.logged.during(wanted, **changes),
        )
        return self.with_values(self.values[rows], **(changes | kept))
