"""The calendars of climate models, held in NumPy's dates.

A model's date is held as the real date of the same name, so that months, seasons and water years
need not know of calendars. Where its February is longer than the real one, the last days share the
last real day: in a 360-day year, 28, 29 and 30 February take eight hours each. Such stand-ins must
not be shown or subtracted. ``elapsed`` gives the model's own even time, and ``parts`` its names.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.errors import JaxfdcError

Dates = NDArray[np.datetime64]
Ticks = NDArray[np.int64]  # microseconds

DAY = 86_400_000_000
STANDARD = "standard"
_NAMES = {
    **dict.fromkeys((STANDARD, "gregorian", "proleptic_gregorian", ""), STANDARD),
    **dict.fromkeys(("noleap", "365_day"), "noleap"),
    **dict.fromkeys(("all_leap", "366_day"), "all_leap"),
    "360_day": "360_day",
    "julian": "julian",
}
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class Parts(NamedTuple):
    """Dates as their calendar names them."""

    month: NDArray[np.int64]  # counted from January 1970
    within: Ticks  # the time since the month began


def calendar_name(name: object) -> str:
    """One name for each calendar of the CF conventions."""
    if (known := _NAMES.get(str(name).strip().lower())) is None:
        raise JaxfdcError(
            f"The calendar {name!r} is not known. Convert the times to one of "
            f"{', '.join(dict.fromkeys(_NAMES.values()))}."
        )
    return known


def has_only_real_days(calendar: str) -> bool:
    return calendar in (STANDARD, "noleap")


def first_day(month: NDArray[np.int64], calendar: str) -> NDArray[np.int64]:
    """The day on which each month begins. Both are counted from the start of 1970."""
    if calendar == STANDARD:
        return month.astype("M8[M]").astype("M8[D]").view(np.int64)
    if calendar == "360_day":
        return 30 * month
    days = 365 * (month // 12) + _DAYS_BEFORE[month % 12]
    februaries = (month + 10) // 12
    if calendar == "noleap":
        return days
    return days + (februaries if calendar == "all_leap" else (februaries + 1) // 4)


def month_length(month: NDArray[np.int64], calendar: str) -> NDArray[np.int64]:
    return first_day(month + 1, calendar) - first_day(month, calendar)


def from_parts(named: Parts, calendar: str) -> Dates:
    last, crowding = _last_real_day(named.month, calendar)
    within = np.where(named.within > last, last + (named.within - last) // crowding, named.within)
    return (first_day(named.month, STANDARD) * DAY + within).view("M8[us]")


def parts(dates: Dates, calendar: str) -> Parts:
    month = dates.astype("M8[M]").view(np.int64)
    within = dates.astype("M8[us]").view(np.int64) - first_day(month, STANDARD) * DAY
    last, crowding = _last_real_day(month, calendar)
    # The squeeze lost up to two microseconds, which rounding to the millisecond gives back.
    widened = last + ((within - last) * crowding + 500) // 1000 * 1000
    return Parts(month, np.where((within > last) & (crowding > 1), widened, within))


def elapsed(dates: Dates, calendar: str) -> Ticks:
    """The time since 1970 as the calendar counts it, so that differences are durations."""
    if calendar == STANDARD:
        return dates.astype("M8[us]", copy=False).view(np.int64)
    month, within = parts(dates, calendar)
    return first_day(month, calendar) * DAY + within


def from_elapsed(ticks: Ticks, calendar: str) -> Dates:
    """The inverse of ``elapsed``."""
    if calendar == STANDARD or not len(ticks):
        return ticks.view("M8[us]")
    ends = np.array([ticks.min(), ticks.max()]) // DAY
    guesses = np.concatenate([ends // 30, ends // 31])
    months = np.arange(guesses.min() - 1, guesses.max() + 2)
    starts = first_day(months, calendar) * DAY
    found = starts.searchsorted(ticks, "right") - 1
    return from_parts(Parts(months[found], ticks - starts[found]), calendar)


def nearest_real(dates: Dates, calendar: str) -> Dates:
    """The dates themselves, but the last real day of February in place of any that follows it."""
    if has_only_real_days(calendar):
        return dates
    month, within = parts(dates, calendar)
    last = _last_real_day(month, calendar)[0]
    return from_parts(Parts(month, np.minimum(within, last + within % DAY)), STANDARD)


def written(dates: Dates, calendar: str) -> list[str]:
    """Each date by its own name, with its time of day unless that is midnight."""
    month, within = parts(dates, calendar)
    times = np.datetime_as_string((within % DAY).view("M8[us]"), unit="s").tolist()
    names = zip(month.view("M8[M]"), (within // DAY + 1).tolist(), times, strict=True)
    return [f"{m}-{day:02d} {time[11:]}".removesuffix(" 00:00:00") for m, day, time in names]


def _last_real_day(month: NDArray[np.int64], calendar: str) -> tuple[Ticks, NDArray[np.int64]]:
    """When each month's last real day begins, and how many of the calendar's days it holds."""
    real = month_length(month, STANDARD)
    return (real - 1) * DAY, np.maximum(month_length(month, calendar) - real, 0) + 1
