"""What a record's dates mean, and the way between them and the indexes of pandas and xarray."""

import datetime
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxfdc.errors import JaxfdcError, import_extra
from jaxfdc.records import calendars
from jaxfdc.records.calendars import DAY, STANDARD, Dates, Parts
from jaxfdc.records.dates import looks_like_date, parse_dates

_MINUTE = np.timedelta64(1, "m")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d))?)?")
_ISO_WITH_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+ ?(Z|[+-]\d\d(:?\d\d)?)")


class Clock(NamedTuple):
    """Dates are readings of a clock that keeps no summer time."""

    calendar: str = STANDARD
    utc_offset: float | None = None  # minutes east of UTC, if the data say so
    zone: str | None = None  # in which the user gave times of day, and gets them back

    @property
    def attrs(self) -> dict[Hashable, str | float]:
        """What ``time_index`` cannot show. It travels in the ``attrs`` of a Series or a table."""
        found: dict[Hashable, str | float] = {}
        if self.calendar != STANDARD:
            found["calendar"] = self.calendar
        if self.utc_offset is not None and self.zone is None:
            found["utc_offset"] = self.utc_offset
        return found


class Times(NamedTuple):
    dates: Dates
    clock: Clock


class ModelDate(Protocol):
    """A date of the cftime package."""

    calendar: str
    year: int
    month: int
    day: int
    hour: int
    minute: int
    second: int


def read_times(index: pd.Index, attrs: Mapping[Hashable, object] | None = None) -> Times | None:
    """The dates that an index holds, or None if it holds something else."""
    times = _times(index)
    if times is None or not attrs or times.clock != Clock():
        return times
    offset = attrs.get("utc_offset")
    calendar = "noleap" if attrs.get("calendar") in ("noleap", "365_day") else STANDARD
    if calendar != STANDARD and _has_leap_day(times.dates):  # the attribute has outlived its dates
        calendar = STANDARD
    return Times(times.dates, Clock(calendar, offset if isinstance(offset, int | float) else None))


def time_index(dates: Dates, clock: Clock) -> pd.Index:
    """Dates for the user. Days that no real year has need xarray's ``CFTimeIndex``."""
    if calendars.has_only_real_days(clock.calendar):
        if clock.zone is None:
            return pd.DatetimeIndex(dates, name="date")
        instants = pd.DatetimeIndex(dates - offset_of(clock), name="date", tz="UTC")
        return instants.tz_convert(clock.zone)
    purpose = f"The {clock.calendar} calendar"
    xarray, cftime = (import_extra(name, "netcdf", purpose) for name in ("xarray", "cftime"))
    ticks = calendars.elapsed(dates, clock.calendar)
    days = cftime.num2date(ticks, "microseconds since 1970-01-01", clock.calendar)
    return xarray.CFTimeIndex(days, name="date")


def offset_of(clock: Clock) -> np.timedelta64:
    return np.timedelta64(round(60 * (clock.utc_offset or 0)), "s")


def zoned_times(wall: Dates, instants: Dates, zone: str | None = None) -> Times:
    """From local times and the same in UTC. Summer time is undone, as its last hour comes twice.

    Daily values, which all show one time of day, stay on their own day.
    """
    known = ~np.isnat(wall)
    if not known.any():
        return Times(wall, Clock())
    standard = (wall - instants)[known].min()
    if not np.ptp(wall[known].view(np.int64) % DAY):
        return Times(wall, Clock(utc_offset=float(standard / _MINUTE)))
    return Times(instants + standard, Clock(utc_offset=float(standard / _MINUTE), zone=zone))


def iso_parts(texts: Sequence[str]) -> Parts | None:
    """The months and days that ISO dates name, be they real or not. None for any other text."""
    matches = [_ISO.fullmatch(text or "") for text in texts]
    fields = np.array([[int(x or 0) for x in m.groups()] for m in matches if m]).reshape(-1, 6)
    is_dates = (
        len(fields) == len(texts) and (fields[:, 1:3] > 0).all() and (fields[:, 1] < 13).all()
    )
    return _parts(fields) if is_dates else None


def model_times(texts: Sequence[str]) -> Times | None:
    """ISO dates among which are days that only a model's calendar has, such as 30 February."""
    if (named := iso_parts(texts)) is None:
        return None
    month, within = named
    unreal = within >= calendars.month_length(month, STANDARD) * DAY
    # One impossible date is a misprint. A model's come with all the days around them.
    days = np.unique(month * 31 + within // DAY)
    for calendar in ("360_day", "all_leap") if unreal.any() and len(days) > 58 else ():
        lengths = calendars.month_length(month, calendar)
        if (within < lengths * DAY).all():
            own = np.unique(calendars.first_day(month, calendar) + within // DAY)
            if len(own) == np.ptp(own) + 1 and (calendar == "360_day" or len(own) > 730):
                return Times(calendars.from_parts(Parts(month, within), calendar), Clock(calendar))
    return None


def _times(index: pd.Index) -> Times | None:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        index = pd.DatetimeIndex(pa.array(index).to_pandas(date_as_object=False))
    if isinstance(index, pd.DatetimeIndex):
        if index.tz is None:
            return Times(_ticks(index), Clock())
        wall, instants = _ticks(index.tz_localize(None)), _ticks(index.tz_convert(None))
        return zoned_times(wall, instants, _zone_name(index.tz))
    if index.dtype.kind in "fiub":
        return None
    first = next((label for label in index[:100] if pd.isna(label) is not True), None)
    if hasattr(first, "calendar"):
        return _from_model_dates(index.tolist())
    is_date = isinstance(first, datetime.date)
    if not is_date and not (isinstance(first, str) and looks_like_date(first.strip())):
        return None
    return _from_text([None if pd.isna(x) else str(x).strip() for x in index])


def _from_text(texts: list) -> Times:
    if all(_ISO_WITH_OFFSET.fullmatch(text or "") for text in texts):
        wall = [re.sub(r" ?(Z|[+-]\d\d(:?\d\d)?)$", "", text) for text in texts]
        with suppress(ValueError):
            instants = pd.to_datetime(texts, utc=True, format="ISO8601").tz_convert(None)
            return zoned_times(_ticks(pd.to_datetime(wall, format="ISO8601")), _ticks(instants))
    try:
        return Times(parse_dates(pa.array(texts)), Clock())
    except JaxfdcError:
        if (times := model_times(texts)) is None:
            raise
        return times


def _from_model_dates(days: Sequence[ModelDate]) -> Times:
    try:
        names = {calendars.calendar_name(name) for name in {day.calendar for day in days}}
        fields = np.array([(d.year, d.month, d.day, d.hour, d.minute, d.second) for d in days])
    except AttributeError:
        raise JaxfdcError("Some of the model's dates are missing. Remove those rows.") from None
    if len(names) > 1:
        raise JaxfdcError(f"The dates mix the calendars {' and '.join(sorted(names))}. Use one.")
    calendar = names.pop()
    return Times(calendars.from_parts(_parts(fields), calendar), Clock(calendar))


def _parts(fields: np.ndarray) -> Parts:
    year, month, day, hour, minute, second = fields.astype(np.int64).T
    seconds = 3600 * hour + 60 * minute + second
    return Parts(12 * (year - 1970) + month - 1, (day - 1) * DAY + seconds * 1_000_000)


def _ticks(index: pd.DatetimeIndex) -> Dates:
    return index.to_numpy().astype("M8[us]", copy=False)


def _zone_name(zone: datetime.tzinfo) -> str | None:
    """A name that pandas reads back, if the zone has one."""
    for name in (str(zone), str(zone).rpartition("zoneinfo/")[2].rstrip("')")):
        with suppress(KeyError, ValueError, OSError, TypeError):
            pd.Timestamp(0, tz=name)
            return name
    return None


def _has_leap_day(dates: Dates) -> bool:
    month, within = calendars.parts(dates[~np.isnat(dates)], STANDARD)
    return bool(((month % 12 == 1) & (within >= 28 * DAY)).any())
