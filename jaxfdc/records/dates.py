"""Dates as people spell them. A spelling that could mean two days is settled or refused."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import JaxfdcError
from jaxfdc.records.periods import Dates

DAY_IN_TICKS = 86_400_000_000  # dates are held in microseconds
_MONTH_PREFIXES = (
    *("jan|jän|ene|gen", "feb|fev|fév", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "ma[yijg]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|déc|dez|dic",
)
_MONTH = f"(?:{'|'.join(_MONTH_PREFIXES)})[a-zà-ÿ]{{0,7}}"
_GAP = "(?:[-/ 年月]|[.,] ?)"
_CLOCK = (
    r"(?P<hour>\d\d?)[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone_name>z|utc|gmt|mes?z|[a-z]{1,3}t)?"
    r" ?(?:(?P<zone>[+-]\d\d?):?(?P<zone_minute>\d\d)?)?"
)
# These patterns serve both Python, for one cell, and Arrow, for a column.
_DATE = (
    rf"^(?P<a>\d{{4}}|\d\d?|{_MONTH}){_GAP}(?P<b>\d\d?|{_MONTH}){_GAP}(?P<c>\d{{4}}|\d\d?)[日.z]?"
    rf"(?:(?:[t_:]|,? ){_CLOCK})?$"
)
_RESPELLINGS = (
    (r"[\s\xa0]+| of | de ", " "),
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"^(\d\d?:\d\d(?::\d\d)?)[ _](\S+)$", r"\2 \1"),
    (r"^(.{8,10} \d\d:\d\d(?::\d\d)?) ?- ?.{8,10} \d\d:\d\d(?::\d\d)?$", r"\1"),  # a span
    (r"^(\d{4})(\d\d)(\d\d)[/_;](\d\d):?(\d\d)$", r"\1-\2-\3 \4:\5"),
    (r"^(\d{4}\W\d\d\W\d\d)[ t](\d\d)$", r"\1 \2:00"),
    (r"(\d)(?:st|nd|rd|th|er)(?: of)?\b", r"\1"),
    (rf"^(\d\d?)({_MONTH})(\d)", r"\1 \2 \3"),
    (rf"^({_MONTH}){_GAP}(\d{{4}})$", r"1 \1 \2"),
    (r"^(\d{4})[-/m](\d\d?)$", r"\1-\2-1"),
    (r"^(\d\d?)[-/](\d{4})$", r"\2-\1-1"),
)
_DIGITS_ONLY = (
    (r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d):?(\d\d):?(\d\d)(z?)$", r"\1-\2-\3 \4:\5:\6\7"),
    (r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d):?(\d\d)$", r"\1-\2-\3 \4:\5"),
    (r"^(\d{4})(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3 \4:00"),
    (r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),
    (r"^(\d{4})(\d\d)$", r"\1-\2-1"),
    (r"^(\d{4})$", r"\1-1-1"),
)
# Hours east of UTC. Names that stand for several zones, such as IST, are left out. CST is taken
# to be North America's, where the agencies that write it are.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "tu": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1},
    **{"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12},
    **{"nzdt": 13, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10},
}
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_NO_DATE = np.datetime64("NaT", "us")
_FIRST_DAYS = np.arange("1000-01", "3000-02", dtype="M8[M]").astype("M8[D]").view(np.int64)
_MONTH_LENGTHS = np.diff(_FIRST_DAYS).astype(np.int32)


class Readings(NamedTuple):
    """What the clock showed, and the minutes east of UTC that it stated, NaN where none."""

    dates: Dates
    offsets: NDArray[np.float64] | None = None


def looks_like_date(cell: str) -> bool:
    """Whether a cell is spelled like a date. Digits alone are not: they may be a number."""
    text = cell.lower()
    if len(text) > 60 or not re.search(r"\d", text):
        return False
    if re.match(_DATE, text):
        return True
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return bool(re.match(_DATE, text) or re.fullmatch(r"\d{8}[t ]\d\d:?\d\d(:?\d\d)?z?", text))


def month_number(name: str) -> int:
    """1 to 12 for the name of a month in a European language, or as in ``3月``. Otherwise 0."""
    text = name.strip(" .").lower()
    if numbered := re.fullmatch(r"(1[0-2]|0?[1-9])[月월]", text):
        return int(numbered[1])
    if not re.fullmatch(_MONTH, text):
        return 0
    return next(i for i, prefix in enumerate(_MONTH_PREFIXES, 1) if re.match(prefix, text))


def zone_offset(text: str) -> float:
    """The minutes east of UTC of a zone such as ``EST`` or ``UTC+01:00``, or NaN if unknown."""
    plain = text.strip().lower()
    if match := re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?", plain):
        return float(f"{match[1]}{60 * int(match[2]) + int(match[3] or 0)}")
    return 60.0 * _ZONES.get(plain, np.nan)


def parse_times(text: pa.Array, order: str | None = None) -> Readings:
    """NaT for nulls. ``order`` is such as ``"dmy"``."""
    for kind in (pa.date32(), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            text.slice(0, 8).cast(kind)  # a cast that fails is slow, so try a few first
            return Readings(text.cast(kind).to_numpy(zero_copy_only=False).astype("M8[us]"))
    coded = text.dictionary_encode()
    dates, offsets = _parse_distinct(coded.dictionary, order)
    rows = coded.indices.fill_null(-1).to_numpy()
    offsets = None if offsets is None else np.append(offsets, np.nan)[rows]
    return Readings(np.append(dates, _NO_DATE)[rows], offsets)


def parse_dates(text: pa.Array, order: str | None = None) -> Dates:
    """Dates and times as the clock showed them, less summer time."""
    dates, offsets = parse_times(text, order)
    if offsets is None:
        return dates
    return standard_time(dates, as_duration(60 * np.nan_to_num(offsets, nan=np.nanmin(offsets))))


def compose_dates(year: NDArray, month: NDArray, day: NDArray) -> Dates:
    """Dates from their parts, NaT where there is no such day."""
    real = (year >= 1000) & (year < 3000) & (month >= 1) & (month <= 12) & (day >= 1)
    index = (12 * year + month - 12001).astype(np.intp)
    real &= day <= _MONTH_LENGTHS.take(index, mode="clip")
    days = _FIRST_DAYS.take(index, mode="clip")
    days += day.astype(np.int64) - 1
    days *= DAY_IN_TICKS
    return days.view("M8[us]") if real.all() else np.where(real, days.view("M8[us]"), _NO_DATE)


def as_duration(seconds: NDArray) -> NDArray[np.timedelta64]:
    return np.round(seconds * 1e6).astype("m8[us]")


def standard_time(clock: Dates, offsets: NDArray[np.timedelta64]) -> Dates:
    """Undo summer time, whose last hour comes twice. Daily values stay on their own day."""
    known = ~np.isnat(clock)
    times = (clock - clock.astype("M8[D]"))[known]
    if not times.size or times.min() == times.max():
        return clock
    return clock - (offsets - offsets[known].min())


def _parse_distinct(written: pa.Array, order: str | None) -> Readings:
    if pc.all(pc.match_substring_regex(written, r"^\d{3,5}(\.\d+)?$")).as_py():
        serial = written.cast(pa.float64()).to_numpy()
        if serial.max() >= 3000:  # else these are years
            return Readings(_SPREADSHEET_EPOCH + as_duration(np.round(serial * 86400)))
    if _is_unix_time(written):
        ticks = written.cast(pa.float64()).to_numpy()
        seconds = ticks / 1000 if np.abs(ticks).max() > 1e11 else ticks
        return Readings(np.datetime64(0, "us") + as_duration(seconds), np.zeros(len(ticks)))
    text = pc.utf8_lower(written)
    parts = pc.extract_regex(text, _DATE)
    if parts.null_count:
        for pattern, replacement in _RESPELLINGS + _DIGITS_ONLY:
            text = pc.replace_substring_regex(text, pattern, replacement)
        parts = pc.extract_regex(text, _DATE)
    if parts.null_count:
        raise _not_a_date(written.filter(parts.is_null())[0])
    days = _days(parts, written, order)
    hour, minute, second, zone, zone_minute = (
        _numbers(parts.field(name)) for name in ("hour", "minute", "second", "zone", "zone_minute")
    )
    if (wrong := (hour > 24) | (minute >= 60) | (second > 60)).any():
        raise _not_a_date(written[int(wrong.argmax())])
    am, pm = (np.asarray(pc.equal(parts.field("half"), half)) for half in ("am", "pm"))
    hour = np.where(am | pm, hour % 12 + 12 * pm, hour)
    clock = days + as_duration(3600 * hour + 60 * minute + second)
    names = parts.field("zone_name").dictionary_encode()
    named = np.array([*map(zone_offset, names.dictionary.to_pylist())])[names.indices.to_numpy()]
    is_stated = np.asarray(pc.not_equal(parts.field("zone"), ""))
    offsets = np.where(is_stated, 60 * zone + np.copysign(zone_minute, zone), named)
    return Readings(clock, None if np.isnan(offsets).all() else offsets)


def _is_unix_time(written: pa.Array) -> bool:
    """Whether these are seconds or milliseconds since 1970, and not digits of a date."""

    def count(pattern: str) -> int:
        return int(pc.sum(pc.match_substring_regex(written, pattern)).as_py() or 0)

    compact = count(r"^(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
    is_long = count(r"^-?\d{9,13}(\.0+)?$") > len(written) / 2 > compact
    return is_long and count(r"^-?\d{1,13}(\.0+)?$") == len(written)


def _days(parts: pa.StructArray, written: pa.Array, order: str | None) -> Dates:
    a, b, c = (_numbers(parts.field(name)) for name in "abc")
    a_named, b_named = (~np.asarray(pc.ascii_is_decimal(parts.field(name))) for name in "ab")
    readings = {}
    for guess in [order] if order else ["dmy", "mdy"] + ["ymd"] * bool((c < 100).all()):
        year_first = (a > 99) | ((guess == "ymd") & ~a_named & (c < 100))
        month_first = ~year_first & (a_named | ((guess == "mdy") & ~b_named))
        day = np.where(year_first, c, np.where(month_first, b, a))
        day = day if day.any() else day + 1  # GRDC gives monthly values day 0
        year = _with_century(np.where(year_first, a, c))
        readings[guess] = compose_dates(year, np.where(month_first, a, b), day)
    if order is None and b_named.all():
        readings.pop("ymd", None)  # 01-Feb-03 is how spreadsheets write day, month and year
    possible: dict[str, Dates] = {}
    for guess, dates in readings.items():
        if not np.isnat(dates).any() and not any((dates == d).all() for d in possible.values()):
            possible[guess] = dates
    if not possible:
        wrong = min(map(np.isnat, readings.values()), key=np.count_nonzero)
        raise _not_a_date(written[int(wrong.argmax())])
    if len(possible) == 1:
        return possible.popitem()[1]
    best, second, *_ = sorted(possible.values(), key=_regularity, reverse=True)
    if _regularity(best) >= max(0.6, 4 * _regularity(second)):
        return best
    row = int(np.argmax(best != second))
    meanings = " or ".join(f"{d[row].astype('M8[D]')} ({guess})" for guess, d in possible.items())
    raise JaxfdcError(
        f"the date {written[row].as_py()!r} is ambiguous: it may be {meanings}. "
        "Say which with --date-order (date_order in Python)."
    )


def _regularity(dates: Dates) -> float:
    """The share of the days in their span that the dates fill; of the months, if monthly."""
    days = np.unique(dates.astype("M8[D]"))
    months = days.astype("M8[M]")
    steps = months if np.ptp(days - months) == np.timedelta64(0, "D") else days
    return len(steps) / (int(np.ptp(steps).astype(int)) + 1)


def _with_century(year: NDArray[np.float64]) -> NDArray[np.float64]:
    """Two-digit years are taken from the last hundred."""
    now = datetime.date.today().year
    return np.where(year < 100, now - (now - year) % 100, year)


def _numbers(part: pa.Array) -> NDArray[np.float64]:
    """A month's name gives its number, and an absent part gives 0."""

    def number(text: str) -> float:
        return month_number(text) if text[:1].isalpha() else float(text or 0)

    coded = part.dictionary_encode()
    return np.array([*map(number, coded.dictionary.to_pylist())], float)[coded.indices.to_numpy()]


def _not_a_date(cell: pa.Scalar) -> JaxfdcError:
    return JaxfdcError(
        f"{cell.as_py()[:60]!r} stands among the dates but is not one. Correct or remove that row, "
        "or set the order of day and month with --date-order."
    )
