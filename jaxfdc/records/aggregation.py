"""Means over days, weeks, months and years, and over a moving window of days."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.records import calendars
from jaxfdc.records.calendars import DAY
from jaxfdc.records.periods import month_of, step_days
from jaxfdc.records.record import Record

Integers = NDArray[np.int64]

_DAYS = {"daily": 1, "weekly": 7, "monthly": 31, "annual": 366}
AGGREGATES = tuple(_DAYS)
_A_MONDAY = 4  # 5 January 1970


class _Means(NamedTuple):
    days: Integers  # on which each period begins, counted from 1970 in the record's calendar
    means: NDArray[np.float64]
    counts: NDArray[np.intp]


def aggregated(
    record: Record, period: str | None, year_start: int, months: tuple[int, ...]
) -> Record:
    """The mean of each period's valid days, dated at its start. Weeks start on Monday."""
    if period is None or record.dates is None or not len(record.dates):
        return record
    notes, step, calendar = record.findings, step_days(record.dates), record.clock.calendar
    days, daily, _ = _means(record.ticks // DAY, record.values)
    if (
        period == "annual"
        and len(months) < 12
        and {year_start, (year_start - 2) % 12 + 1} <= {*months}
    ):
        year_start = months[0]  # the turn of the water year must not cut a season in two
    starts, means, counts = _means(_period_start(days, period, year_start, calendar), daily)
    if step > _DAYS[period]:
        notes += (f"values are {step:.3g} days apart, so these are not {period} means",)
    elif period != "daily":
        span = np.arange(starts[0], starts[-1] + _DAYS[period])
        span = span[np.isin(month_of(calendars.from_elapsed(span * DAY, calendar)), months)]
        owners = _period_start(span, period, year_start, calendar)
        lengths = owners.searchsorted(starts, "right") - owners.searchsorted(starts)
        if partial := np.count_nonzero((counts > 0) & (counts < np.round(lengths / max(step, 1)))):
            notes += (f"{partial} {period} means are of incomplete periods",)
    return _by_day(record, starts, means, notes)


def moving_means(record: Record, window: int) -> Record:
    """Means of ``window`` days in a row, dated at the last. One missing day leaves no mean."""
    notes, values = record.findings, record.values
    if record.dates is None:
        notes += (f"means of {window} values in a row, which have no dates",)
        return record.with_values(_trailing_means(values, window), remarks=notes)
    if not len(values):
        return record
    if (step := step_days(record.dates)) > 1.5:
        notes += (f"values are {step:.3g} days apart, which gives no {window}-day means",)
        return record.with_values(np.full(len(values), np.nan), remarks=notes)
    days, daily, _ = _means(record.ticks // DAY, values)
    means = _trailing_means(daily, window)
    earlier = days[: max(len(days) - window + 1, 0)]
    means[window - 1 :][days[window - 1 :] - earlier >= window] = np.nan
    return _by_day(record, days, means, (*notes, f"{window}-day means"))


def _trailing_means(values: NDArray[np.float64], window: int) -> NDArray[np.float64]:
    """Each is summed on its own: a running total would leave dry spells a trace of flow."""
    means = np.full(len(values), np.nan)
    if window <= len(values):
        means[window - 1 :] = np.convolve(values, np.ones(window), "valid") / window
    return means


def _by_day(
    record: Record, days: Integers, means: NDArray[np.float64], notes: tuple[str, ...]
) -> Record:
    dates = calendars.from_elapsed(days * DAY, record.clock.calendar)
    clock = record.clock._replace(zone=None)
    return record.with_values(means, dates=dates, clock=clock, remarks=notes)


def _period_start(days: Integers, period: str, year_start: int, calendar: str) -> Integers:
    if period in ("daily", "weekly"):
        return days - (days - _A_MONDAY) % _DAYS[period]
    month = calendars.from_elapsed(days * DAY, calendar).astype("M8[M]").view(np.int64)
    if period == "annual":
        month = month - (month - year_start + 1) % 12
    return calendars.first_day(month, calendar)


def _means(keys: Integers, values: NDArray[np.float64]) -> _Means:
    first = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    valid = ~np.isnan(values)
    counts = np.add.reduceat(valid, first, dtype=np.intp)
    totals = np.add.reduceat(np.where(valid, values, 0), first)
    return _Means(keys[first], totals / np.where(counts, counts, np.nan), counts)
