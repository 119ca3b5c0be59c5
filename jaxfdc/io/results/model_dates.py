"""The dates of a climate model's calendar, between a table's column and the numbers of CF."""

import pyarrow as pa

from jaxfdc.records import calendars
from jaxfdc.records.calendars import Ticks
from jaxfdc.records.clock import iso_parts


def to_ticks(column: pa.ChunkedArray, calendar: str) -> Ticks:
    """From dates, or from ISO text where the calendar has days that no date type holds."""
    if pa.types.is_temporal(column.type):
        return calendars.elapsed(column.cast(pa.timestamp("us")).to_numpy(), calendar)
    named = iso_parts(column.to_pylist())
    assert named is not None
    return calendars.elapsed(calendars.from_parts(named, calendar), calendar)


def from_ticks(ticks: Ticks, calendar: str) -> pa.Array:
    """The inverse of ``to_ticks``."""
    dates = calendars.from_elapsed(ticks, calendar)
    if calendars.has_only_real_days(calendar):
        return pa.array(dates)
    return pa.array(calendars.written(dates, calendar), pa.large_string())
