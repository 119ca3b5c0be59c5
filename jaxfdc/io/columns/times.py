"""The time of each row of a table, from one column or from several."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import JaxfdcError, ReadError
from jaxfdc.io.agencies.description import Agency
from jaxfdc.io.columns.time_columns import When
from jaxfdc.io.failures import Doubt
from jaxfdc.io.tables.cells import coded, whole_numbers
from jaxfdc.io.tables.table import Table
from jaxfdc.records.clock import Clock, model_times, read_times, zoned_times
from jaxfdc.records.dates import (
    DAY_IN_TICKS,
    as_duration,
    compose_dates,
    parse_dates,
    parse_times,
    zone_offset,
)
from jaxfdc.records.order import is_ordered
from jaxfdc.records.periods import Dates, step_days

_HOUR_IN_TICKS = DAY_IN_TICKS // 24
_ORDER_HINTS = {
    "mdy": r"mm\Wdd\Wyy",
    "dmy": r"(dd|gg|jj|tt)\Wmm\W(yy|aa|jj)|^(datum|fecha|dato)\b",
}
_NO_TICK = -(1 << 63)
_NO_DATE = np.datetime64("NaT", "us")


class SeriesTimes(NamedTuple):
    dates: Dates | None = None
    clock: Clock = Clock()
    remarks: tuple[str, ...] = ()


class RowTimes(NamedTuple):
    dates: Dates  # as written; NaT where a row has none
    offsets: NDArray[np.float64] | None = None  # minutes east of UTC, where rows state them
    clock: Clock = Clock()

    def of(self, rows: NDArray[np.intp] | slice) -> SeriesTimes:
        """The times of one series, whose zone may differ from that of the next."""
        dates, clock = self.dates[rows], self.clock
        if self.offsets is not None and not np.isnan(offsets := self.offsets[rows]).all():
            offsets = np.nan_to_num(offsets, nan=np.nanmin(offsets))
            if not offsets.any() and (days := _from_local_midnights(dates)) is not None:
                return SeriesTimes(days, Clock(clock.calendar), (_remark_on_midnight(dates[0]),))
            dates, clock = zoned_times(dates, dates - as_duration(60 * offsets))
        days = without_fixed_hour(dates)
        is_by_day = days is not dates or (clock.utc_offset is not None and _are_days(days))
        return SeriesTimes(days, Clock(clock.calendar) if is_by_day else clock)


def row_times(table: Table, when: When, agency: Agency, order: str | None) -> RowTimes | None:
    """None if the table has no dates."""
    columns = dict(zip(when, table.fetch_numbers(list(when.values())), strict=True))
    if "date" in columns:
        times = _from_one_column(columns["date"], order, table.names[when["date"]])
    elif "year" in columns:
        times = RowTimes(_from_parts(table, columns, agency.year_starts))
    else:
        return None
    if "time" in columns or ("hour" in columns and _are_days(times.dates)):
        times = times._replace(dates=times.dates.astype("M8[D]") + _time_of_day(columns))
    if "zone" in columns and times.clock == Clock():
        return _in_named_zones(times, columns["zone"])
    names = " ".join(table.names[index] for index in when.values())
    if times.clock == Clock() and re.search(r"(?<![A-Za-z])(UTC|utc|GMT|TU)(?![\w+-])", names):
        return times._replace(clock=Clock(utc_offset=0.0))
    return times


def without_fixed_hour(dates: Dates) -> Dates:
    """Daily values stamped at 09:00 or noon belong to their day, like any others.

    The hour may change once or twice in a record, or with summer time.
    """
    ticks = dates.view(np.int64)
    if not len(dates) or np.isnat(dates[0]) or _are_days(dates):
        return dates
    hours = ticks % DAY_IN_TICKS
    if (hours == hours[0]).all():
        return (ticks - hours).view("M8[us]")
    if len(dates) < 3 or len(set(hours[:50].tolist())) > 3 or len(stamps := np.unique(hours)) > 3:
        return dates
    early = _HOUR_IN_TICKS * (stamps.tolist() == [0, 23 * _HOUR_IN_TICKS])  # midnight, in summer
    days = (ticks + early) // DAY_IN_TICKS
    steps = np.diff(np.sort(days))
    is_daily_series = steps.min() > 0 and np.median(steps) == 1 and not np.isnat(dates).any()
    return (days * DAY_IN_TICKS).view("M8[us]") if is_daily_series else dates


def _from_local_midnights(instants: Dates) -> Dates | None:
    """The days that begin at these times in UTC, if they are the midnights of a zone east of it."""
    ticks = instants.view(np.int64)
    hours = ticks % DAY_IN_TICKS
    if len(ticks) < 2 or np.isnat(instants).any() or hours.min() <= 12 * _HOUR_IN_TICKS:
        return None
    if np.ptp(hours) > _HOUR_IN_TICKS or (hours % (_HOUR_IN_TICKS // 4)).any():
        return None
    days = ticks - hours + DAY_IN_TICKS
    return days.view("M8[us]") if len(np.unique(days)) == len(np.unique(ticks)) else None


def _remark_on_midnight(instant: np.datetime64) -> str:
    """A doubt, unless the hour is too late to be a morning or a noon in the Americas."""
    hour = f"{pd.Timestamp(instant):%H:%M}"
    remark = f"{hour} UTC was taken for the local midnight that begins the next day"
    if hour >= "22:00":
        return remark
    return Doubt(f"{remark}. For a river west of Greenwich, write the dates without a time")


def is_daily(dates: Dates | None) -> bool:
    """Of dates in any order."""
    if dates is None or len(dates) < 2:
        return False
    first = dates[:400]
    if (first[1:] - first[:-1] == np.timedelta64(1, "D")).all():
        return True
    return step_days(first if is_ordered(first) else np.sort(dates)) == 1


def _are_days(dates: Dates) -> bool:
    """Whether no time of day is given. One that changes shows in a sample of the rows."""
    ticks = dates.view(np.int64)
    some = {*ticks[:4].tolist(), *ticks[:: len(ticks) // 23 + 1].tolist(), *ticks[-2:].tolist()}
    return not any(tick % DAY_IN_TICKS for tick in some - {_NO_TICK})


def _from_one_column(column: pa.Array, order: str | None, name: str) -> RowTimes:
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        times = read_times(pd.DatetimeIndex(column.to_pandas(date_as_object=False)))
        assert times is not None
        return RowTimes(times.dates, None, times.clock)
    if pa.types.is_floating(column.type) and pc.all(pc.equal(pc.floor(column), column)).as_py():
        column = column.cast(pa.int64())
    if pa.types.is_integer(column.type) and not column.null_count:
        digits = column.to_numpy()
        year, month = digits // 10000, digits // 100
        dates = compose_dates(year, month - 100 * year, digits - 100 * month)
        if not np.isnat(dates).any():
            return RowTimes(dates)
    text = column.cast(pa.large_string())
    try:
        return RowTimes(*parse_times(text, order))
    except JaxfdcError:
        # Where the dates do not settle their order, the heading's spelling or language may.
        hints = (hint for hint, pattern in _ORDER_HINTS.items() if re.search(pattern, name.lower()))
        if order is None and (hint := next(hints, None)):
            with suppress(JaxfdcError):
                return RowTimes(*parse_times(text, hint))
        labels, codes = coded(text)
        if (times := model_times(labels)) is None:
            raise
        return RowTimes(times.dates[codes], None, times.clock)


def _from_parts(table: Table, columns: dict[str, pa.Array], year_starts: int) -> Dates:
    year = whole_numbers(columns["year"], "year")
    month, day = (
        whole_numbers(columns[part], part) if part in columns else np.ones_like(year)
        for part in ("month", "day")
    )
    if year_starts > 1:
        year = year - (month >= year_starts)
    if "day" in columns and "month" not in columns:
        columns = {"day of year": columns["day"]}
    if "day of year" in columns and "day" not in columns:
        month, day = np.ones_like(year), whole_numbers(columns["day of year"], "day of year")
        dates = compose_dates(year, month, month) + as_duration(86400.0 * (day - 1))
        dates[(day < 1) | (dates.astype("M8[Y]").astype(int) + 1970 != year)] = _NO_DATE
    else:
        dates = compose_dates(year, month, day)
    if (wrong := np.isnat(dates) & (year >= 0)).any():
        row = int(wrong.argmax())
        raise ReadError(
            f"there is no such date as year {year[row]}, month {month[row]}, day {day[row]}, in "
            f"row {table.row_number(row)}. Correct that row; years need four digits."
        )
    return dates


def _time_of_day(columns: dict[str, pa.Array]) -> NDArray[np.timedelta64]:
    if "time" in columns and not pa.types.is_integer(columns["time"].type):
        labels, codes = coded(columns["time"])
        if not all(label.isdecimal() for label in labels):
            clocks = (label.replace("--:--", "") or "0:00" for label in labels)
            stamps = parse_dates(pa.array([f"1970-01-01 {clock}" for clock in clocks]))
            return (stamps - np.datetime64("1970-01-01"))[codes]
    hour = whole_numbers(columns.get("time", columns.get("hour")), "hour").clip(0)
    minute = whole_numbers(columns["minute"], "minute").clip(0) if "minute" in columns else 0
    if hour.max() >= 100 and "minute" not in columns:  # as in 0930
        hour, minute = np.divmod(hour, 100)
    if np.max(minute) >= 60 or np.max(60 * hour + minute) > 1440:
        raise ReadError("an hour is over 24. Write times of day as hours, or as hh:mm.")
    return as_duration(3600 * hour + 60 * minute)


def _in_named_zones(times: RowTimes, zones: pa.Array) -> RowTimes:
    labels, codes = coded(zones)
    offsets = np.array([zone_offset(label) for label in labels])
    if not np.isnan(offsets[[bool(label) for label in labels]]).any():
        return times._replace(offsets=offsets[codes])
    # An unknown zone still shows its summer time, whose last hour comes twice.
    summer = np.array([3600 * label.endswith("DT") for label in labels])
    return times._replace(dates=times.dates - as_duration(summer[codes]))
