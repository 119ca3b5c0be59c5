"""The calendar: months, seasons, water years, time steps and how complete a period is."""

import re
from collections.abc import Collection, Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.percentiles import split_list
from jaxfdc.errors import UsageError
from jaxfdc.records import calendars
from jaxfdc.records.calendars import DAY
from jaxfdc.records.calendars import Dates as Dates
from jaxfdc.records.notes import Objects, noted_patterns

Months = int | str | Iterable[int | str]

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
MONTH_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES, 1) for n in range(3, 10)}
LEFT_OUT = "incomplete water years left out"
_INITIALS = "jfmamjjasond" * 2
MEAN_MONTH = 365.25 / 12
PERIOD_DAYS = {"daily": 1, "weekly": 7, "monthly": MEAN_MONTH, "annual": 12 * MEAN_MONTH}
_GROUP_NAMES = {f"{k + 1:02}": name.title() for k, name in enumerate(_MONTH_NAMES)}


def month_of(dates: Dates) -> NDArray[np.int64]:
    """1 for January to 12 for December."""
    return dates.astype("M8[M]").astype(np.int64) % 12 + 1


def in_months(months: Collection[int], dates: Dates) -> NDArray[np.bool_]:
    """Of ascending dates. Finding where each month begins is quicker than naming every date's."""
    if not len(dates):
        return np.zeros(0, bool)
    first, last = dates[[0, -1]].astype("M8[M]").view(np.int64)
    spanned = np.arange(first, last + 2)
    starts = dates.searchsorted(spanned.view("M8[M]").astype(dates.dtype))
    return np.repeat(np.isin(spanned[:-1] % 12 + 1, list(months)), np.diff(starts))


def water_year(dates: Dates, start_month: int = 10) -> NDArray[np.int64]:
    """The water year of each date, named for the calendar year in which it ends."""
    return (dates.astype("M8[M]").astype(np.int64) + (13 - start_month) % 12) // 12 + 1970


def check_water_years(start_month: object, max_missing: float | None) -> None:
    if start_month is not None and start_month not in range(1, 13):
        raise UsageError(f"water_year_start must be a month from 1 to 12, not {start_month!r}.")
    if max_missing is not None and not 0 <= max_missing <= 1:
        raise UsageError(f"max_missing is a share from 0 to 1, such as 0.05, not {max_missing!r}.")


def step_days(dates: Dates) -> float:
    """The usual time from one value to the next, in days. One day if there is nothing to go by."""
    steps = np.diff(dates) / np.timedelta64(1, "D")
    if not (steps := steps[steps > 0]).size:
        return 1.0
    step = float(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2])
    return MEAN_MONTH if 28 <= step <= 31 else step


class WaterYears(NamedTuple):
    """The water years of some dates, and which of them are complete at each gauge."""

    years: NDArray[np.int64]
    is_complete: NDArray[np.bool_]  # gauge x year
    notes: Objects  # on each gauge's years that have values, but too few


def complete_years(
    dates: Dates,
    valid: NDArray[np.bool_],
    steps: NDArray[np.float64],
    max_missing: float,
    start_month: int,
    months: NDArray[np.bool_],
    calendar: str,
) -> WaterYears:
    """Find the water years that lack at most this share of their ``months`` at each gauge.

    ``valid`` is gauge x time, and ``months`` is gauge x month, or the twelve months of all gauges.
    A day with no row is missing too. A weekly or monthly record is counted in its own ``steps``.
    """
    days, first_times = np.unique(calendars.elapsed(dates, calendar) // DAY, return_index=True)
    if len(days) < len(dates):
        valid = np.logical_or.reduceat(valid, first_times, axis=1)
    year_of_day = water_year(calendars.from_elapsed(days * DAY, calendar), start_month)
    years, first_days = np.unique(year_of_day, return_index=True)
    counts = np.add.reduceat(valid, first_days, axis=1, dtype=np.int64)

    month = np.arange(12)
    since_january = month - 12 * ((start_month > 1) & (month >= start_month - 1))
    expected = months @ calendars.month_length(
        12 * (years - 1970) + since_january[:, None], calendar
    )
    expected = np.round(expected / np.where(steps >= 7, steps, 1)[:, None])
    expected = np.maximum(expected, 1)
    is_complete = (counts > 0) & ((expected - counts) / expected <= max_missing)

    notes = noted_patterns(
        (counts > 0) & ~is_complete,
        lambda short: f"{LEFT_OUT}: {', '.join(map(str, years[short]))}",
    )
    return WaterYears(years, is_complete, notes)


def parse_months(months: Months) -> tuple[int, ...]:
    """Month numbers from the likes of ``6``, ``"6,7,8"``, ``"nov-feb"`` or ``"DJF"``."""
    parts = months if isinstance(months, Iterable) and not isinstance(months, str) else [months]
    found: list[int] = []
    for part in (piece.strip().lower() for item in parts for piece in str(item).split(",")):
        ends = [_month_number(end) for end in re.split(r"\s*(?:-|:|\bto\b)\s*", part)]
        if all(ends) and len(ends) <= 2:
            first, count = ends[0] - 1, (ends[-1] - ends[0]) % 12 + 1
        elif 3 <= len(part) <= 12 and part in _INITIALS:
            first, count = _INITIALS.index(part), len(part)
        else:
            raise UsageError(
                f"Cannot tell which months {part!r} means. Write them as 6,7,8 or nov-feb or DJF."
            )
        found += [(first + later) % 12 + 1 for later in range(count)]
    if not found:
        raise UsageError("The list of months is empty. Write them as 6,7,8 or nov-feb or DJF.")
    return tuple(dict.fromkeys(found))


def group_name(group: str | None) -> str:
    """Write a record's group for a reader, with the name of any month."""
    parts = (group or "").split()
    return " ".join(_GROUP_NAMES.get(part, part) for part in parts)


def parse_years(years: "int | str | Iterable[int | str]") -> tuple[int, ...]:
    """Read ascending years from the likes of ``1976``, ``"1976,1988-1992"`` or a range."""
    found: set[int] = set()
    for item in split_list(years) or [""]:
        span = re.fullmatch(r"(\d{4})(?:\s*-\s*(\d{4}))?", item)
        if span is None or span[1] > (span[2] or span[1]):
            raise UsageError(f"Cannot read the years {years!r}. Write them as 1976,1988-1992.")
        found.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return tuple(sorted(found))


def spelled_years(years: Iterable[int]) -> str:
    """Write ascending years as `parse_years` reads them."""
    runs = (
        [year for _, year in run] for _, run in groupby(enumerate(years), lambda p: p[1] - p[0])
    )
    return ",".join(f"{run[0]:04}" + f"-{run[-1]:04}" * (len(run) > 1) for run in runs)


def spelled_months(months: Iterable[int]) -> str:
    """Name some months by their runs, such as ``Apr, Nov-Feb``."""
    chosen = set(map(int, months))
    if len(chosen) == 12:
        return "Jan-Dec"
    runs = []
    for first in sorted(month for month in chosen if (month - 2) % 12 + 1 not in chosen):
        last = first
        while last % 12 + 1 in chosen:
            last = last % 12 + 1
        ends = dict.fromkeys([first, last])
        runs.append("-".join(_MONTH_NAMES[month - 1][:3].title() for month in ends))
    return ", ".join(runs)


def _month_number(text: str) -> int:
    if text.isdecimal():
        return int(text) if int(text) <= 12 else 0
    return MONTH_NUMBERS.get(text, 0)
