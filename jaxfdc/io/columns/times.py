"""The date of each row of a table, from one column or from several."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.columns.roles import Layout
from jaxfdc.io.tables.table import Table
from jaxfdc.records.coercion import index_dates
from jaxfdc.records.dates import DAY_IN_TICKS, as_duration, compose_dates, parse_dates
from jaxfdc.records.ordering import is_ordered
from jaxfdc.records.periods import MONTH_NUMBERS, Dates, step_days


def row_dates(grid: Table, layout: Layout, order: str | None) -> Dates | None:
    """NaT where a row has no date, and None if the table has none."""
    columns = dict(zip(layout.when, grid.fetch_numbers(list(layout.when.values())), strict=True))
    if "date" in columns:
        dates = _from_one_column(columns["date"], order)
    elif "year" in columns:
        dates = _from_parts(columns)
    else:
        return None
    if "time" in columns or "hour" in columns:
        dates = dates.astype("M8[D]") + _time_of_day(columns)
    if "zone" in layout.helpers:  # USGS follows summer time, whose last hour comes twice
        zones = grid.column(layout.helpers["zone"]).cast(pa.string())
        dates = dates - as_duration(3600 * np.asarray(pc.ends_with(zones, "DT").fill_null(False)))
    return dates


def without_fixed_hour(dates: Dates) -> Dates:
    """Daily values stamped at 09:00 or noon belong to their day, like any others."""
    ticks = dates.view(np.int64)
    if not len(dates) or np.isnat(dates[0]) or not (hour := int(ticks[0]) % DAY_IN_TICKS):
        return dates
    return dates - np.timedelta64(hour, "us") if (ticks % DAY_IN_TICKS == hour).all() else dates


def is_daily(dates: Dates | None) -> bool:
    """Of dates in any order."""
    if dates is None or len(dates) < 2:
        return False
    first = dates[:400]
    return step_days(first if is_ordered(first) else np.sort(dates)) == 1


def _from_one_column(column: pa.Array, order: str | None) -> Dates:
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        dates = index_dates(pd.DatetimeIndex(column.to_pandas(date_as_object=False)))
        assert dates is not None
        return dates
    if pa.types.is_integer(column.type) and not column.null_count:
        digits = column.to_numpy()
        year, month = digits // 10000, digits // 100
        dates = compose_dates(year, month - 100 * year, digits - 100 * month)
        if not np.isnat(dates).any():
            return dates
    return parse_dates(column.cast(pa.large_string()), order)


def _from_parts(columns: dict[str, pa.Array]) -> Dates:
    year = whole_numbers(columns["year"], "year")
    month, day = (
        whole_numbers(columns[part], part) if part in columns else np.ones_like(year)
        for part in ("month", "day")
    )
    if "day of year" in columns and "day" not in columns:
        month, day = np.ones_like(year), whole_numbers(columns["day of year"], "day of year")
        dates = compose_dates(year, month, month) + as_duration(86400.0 * (day - 1))
        dates[(day < 1) | (dates.astype("M8[Y]").astype(int) + 1970 != year)] = np.datetime64(
            "NaT", "us"
        )
    else:
        dates = compose_dates(year, month, day)
    if (wrong := np.isnat(dates) & (year >= 0)).any():
        row = wrong.argmax()
        raise ReadError(
            f"there is no such date as year {year[row]}, month {month[row]}, day {day[row]}. "
            "Correct that row; years need four digits."
        )
    return dates


def _time_of_day(columns: dict[str, pa.Array]) -> NDArray[np.timedelta64]:
    if "time" not in columns:
        parts = (("hour", 3600), ("minute", 60))
        seconds = sum(
            size * whole_numbers(columns[p], p).clip(0) for p, size in parts if p in columns
        )
        if np.max(seconds) > 86400:
            raise ReadError("an hour is over 24. Write times of day as hours, or as hh:mm.")
        return as_duration(np.asarray(seconds))
    clock = pc.replace_substring(columns["time"].cast(pa.string()), "--:--", "0:00")
    stamps = pc.binary_join_element_wise("1970-01-01", clock.fill_null("0:00"), " ")
    return parse_dates(stamps) - np.datetime64("1970-01-01")


def whole_numbers(column: pa.Array, part: str) -> NDArray[np.int32]:
    """Whole numbers, and -1 where blank."""
    try:
        whole = column if column.type == pa.int32() else column.cast(pa.int32())
        return (whole.fill_null(-1) if whole.null_count else whole).to_numpy()
    except pa.ArrowInvalid:
        coded = column.cast(pa.string()).fill_null("-1").dictionary_encode()
    numbers = []
    for text in coded.dictionary.to_pylist():
        # A spreadsheet may have made 12.0 of a month, or 1,956 of a year.
        digits = re.sub(r"(?<=^[12])\W(?=\d{3}$)|[.,]0+$", "", text)
        digits = str(MONTH_NUMBERS.get(digits.lower(), digits))
        if len(digits) > 4 or not digits.removeprefix("-").isdecimal():
            raise ReadError(f"{text[:40]!r} stands where a {part} should. Correct that row.")
        numbers.append(int(digits))
    return np.array(numbers, np.int32)[coded.indices.to_numpy()]
