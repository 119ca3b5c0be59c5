"""The first and last date that a user asks for, on the clock of each record."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.records import calendars
from jaxfdc.records.calendars import DAY, STANDARD, Dates, Parts
from jaxfdc.records.clock import Clock, offset_of

When: TypeAlias = str | datetime.date | None

_HAS_EVERY_DAY = "360_day"  # of February; a later day of another month is moved to its end


class DateRange(NamedTuple):
    """All of the last year, month or day is inside. None leaves that end open."""

    first: np.datetime64 | None
    last: np.datetime64 | None

    def rows(self, dates: Dates) -> slice:
        return slice(
            None if self.first is None else dates.searchsorted(self.first),
            None if self.last is None else dates.searchsorted(self.last, "right"),
        )


def date_range(start: When, end: When, clock: Clock) -> DateRange:
    return DateRange(_date(start, clock, is_end=False), _date(end, clock, is_end=True))


def water_year_range(year: int, start_month: int) -> DateRange:
    first = np.datetime64(12 * (year - 1970) - (13 - start_month) % 12, "M")
    following = (first + np.timedelta64(12, "M")).astype("M8[us]")
    return DateRange(first.astype("M8[us]"), following - np.timedelta64(1, "us"))


def check_range(start: When, end: When) -> None:
    """Refuse what is wrong in any calendar."""
    first, last = date_range(start, end, Clock(_HAS_EVERY_DAY))
    if first is not None and last is not None and first > last:
        raise UsageError(f"The start, {start}, is after the end, {end}. Swap them.")


def spelled_end(when: When, *, is_end: bool) -> str | None:
    """Write an end of a range in one way, however it was given: 1990 ends on 1990-12-31."""
    try:
        edge = _date(when, Clock(), is_end=is_end)
    except UsageError:  # a day that only a model's calendar has
        return str(when)
    if edge is None:
        return None
    return str(edge.astype("M8[s]")).removesuffix("T23:59:59" if is_end else "T00:00:00")


def _date(when: When, clock: Clock, *, is_end: bool) -> np.datetime64 | None:
    if when is None:
        return None
    text = _as_text(when, clock, is_end)
    # A day that only a model's February has is read in January, which has them all.
    moved = clock.calendar != STANDARD and bool(re.match(r"\d{4}-02-(29|30)(?!\d)", text))
    try:
        if not re.match(r"\d{4}($|[-/]\d|\d{4}$)", text):  # year first, so never ambiguous
            raise ValueError(text)
        period = pd.Period(text.replace("-02-", "-01-", 1) if moved else text)
    except ValueError:
        raise UsageError(
            f"Cannot read the date {when!r}. Write it as 1990, 1990-10 or 1990-10-01."
        ) from None
    edge = np.array([period.asfreq("us", "end" if is_end else "start").ordinal], "M8[us]")
    month, within = calendars.parts(edge, STANDARD)
    month_end = calendars.month_length(month + moved, clock.calendar) * DAY - 1
    is_whole_month = is_end and period.freqstr[0] in "MQYA"
    within = month_end if is_whole_month else np.minimum(within, month_end)
    return calendars.from_parts(Parts(month + moved, within), clock.calendar)[0]


def _as_text(when: str | datetime.date, clock: Clock, is_end: bool) -> str:
    """A time of day is read in the record's zone, or in its own if it states one."""
    text = str(when)
    if hasattr(when, "calendar"):
        return text.removesuffix(" 00:00:00")
    if not re.match(r"\d{4}.*\d:\d\d", text):
        return text
    with suppress(ValueError):
        time = pd.Timestamp(when)
        names_a_day = time == time.normalize()
        if time.tz is None and clock.zone is not None and not names_a_day:
            time = time.tz_localize(clock.zone, not is_end, "shift_forward")
        if time.tz is not None and clock.utc_offset is not None and (clock.zone or not names_a_day):
            return (time.tz_convert(None) + offset_of(clock)).isoformat()
        if time.tz is not None or isinstance(when, datetime.datetime):
            return time.tz_localize(None).isoformat().removesuffix("T00:00:00")
    return text
