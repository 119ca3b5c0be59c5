"""Bringing the times of two records onto one clock."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxfdc.errors import UsageError
from jaxfdc.records.calendars import DAY, STANDARD, Dates, has_only_real_days
from jaxfdc.records.clock import Clock, offset_of
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record

_HOUR = DAY // 24


def on_clock_of(record: Record, other: Record) -> Record:
    """``record`` with its times as the clock of ``other`` shows them, if both state their zone.

    Daily and longer values move only if they are stamped at the same instants as those of
    ``other``. Otherwise a date is the name of a day, which is the same in every zone.
    """
    own, wanted = record.clock, other.clock
    if record.dates is None or own.utc_offset is None or wanted.utc_offset is None or own == wanted:
        return record
    shift = offset_of(wanted) - offset_of(own)
    dates = record.dates + shift
    if len(dates) > 1 and step_days(dates) > 0.9:
        if other.dates is None or not len(other.dates):
            return record
        # Either side may follow summer time, which moves a day's stamp by an hour.
        late = (dates.view(np.int64) - other.dates.view(np.int64)[0] + DAY // 2) % DAY - DAY // 2
        if np.abs(late).max() > _HOUR:
            return record
        dates = dates - late.astype("m8[us]")
    clock = own._replace(utc_offset=wanted.utc_offset, zone=wanted.zone)
    logged = record.logged and on_clock_of(record.logged, other)
    return replace(record, dates=dates, clock=clock, logged=logged)


def days_of(record: Record) -> Dates:
    """The day of each value. Days of February that only a model has count as its last real one."""
    assert record.dates is not None
    return record.dates.astype("M8[D]")


def common_clock(records: Iterable[Record]) -> Clock:
    """The clock of one table for records that ``on_clock_of`` has lined up."""
    clocks = list(dict.fromkeys(record.clock for record in records))
    names = sorted({clock.calendar for clock in clocks})
    if len(names) > 1 and not all(map(has_only_real_days, names)):
        raise UsageError(
            f"One table cannot hold the calendars {' and '.join(names)}. Take those gauges apart."
        )
    calendar = names[0] if len(names) == 1 else STANDARD
    if len({clock.utc_offset for clock in clocks}) != 1:
        return Clock(calendar)
    return clocks[0]._replace(calendar=calendar)
