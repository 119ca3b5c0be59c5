"""Which columns hold the time: by the user's word, the agency's, their names or their values."""

import re
from collections.abc import Collection

import numpy as np

from jaxfdc.errors import ReadError, check_choice, listed
from jaxfdc.io.agencies.description import Agency, matches
from jaxfdc.io.columns.names import named_column, split_names
from jaxfdc.io.failures import Doubt
from jaxfdc.io.options import NO_COLUMN, TIME_PARTS, ReadOptions
from jaxfdc.io.tables.cells import Kind, whole_numbers
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary
from jaxfdc.records.dates import compose_dates

When = dict[str, int]  # "date" and "time", or "year", "month" and so on; or a "step" with no date

_COMPACT_DATE = r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?(\.0)?"
_SPELLINGS = {
    "year": r"(1[6-9]|2[01])\d\d(\.0+)?",
    "month": r"(0?[1-9]|1[0-2])(\.0+)?",
    "day": r"(0?[1-9]|[12]\d|3[01])(\.0+)?",
    "day of year": r"[0-3]?\d?\d(\.0+)?",
    "hour": r"([01]?\d|2[0-4])(\.0+)?",
    "minute": r"[0-5]?\d(\.0+)?",
}
_ORDERS = (
    *(("year", "month", "day"), ("day", "month", "year"), ("month", "day", "year")),
    *(("year", "month"), ("year", "day of year"), ("month", "year")),
)
_VAGUE = ("data", "day", "time", "period", "dt", "tag", "jour", "zeit", "tid")
_NOT_OF_THE_VALUE = re.compile(
    r"(?i)modif|updat|creat|prod\b|publi|export|(?<![a-z])(end|to|bis)\b"
)
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}.*|(1[89]|20)\d\d\D{1,2}\d{1,3}")
_LEADING = 8  # the columns in which parts of a date are looked for
_HEAD_ROWS = 800


def find_time_columns(table: Table, agency: Agency, options: ReadOptions) -> When:
    stated = None if table.is_unfolded else options.time_columns
    if (stated := agency.time_columns if stated is None else stated) is not None:
        return _stated(table, stated)
    parts = _named_parts(table)
    dates = [i for i, kind in enumerate(table.kinds) if kind is Kind.DATE]
    named = [i for i in dates if matches(agency.date or "$^", table.names[i])]
    named += [i for i in dates if vocabulary.is_date(table.names[i]) and i != parts.get("year")]
    if named or (dates and not {"year", "month", "day"} <= parts.keys()):
        if not named and parts.get("year") in dates:  # such as 1990-91
            return parts
        when = {"date": named[0] if named else _of_the_value(table, dates)}
        when |= {part: parts[part] for part in ("hour", "minute") if part in parts}
    elif "year" in parts and parts.keys() & {"day", "day of year"}:
        lacks_month = "day" in parts and "month" not in parts  # or its name is not known
        when = found if lacks_month and len(found := _by_values(table)) > 2 else parts
    else:
        when = _by_name_alone(table, parts)
    if Kind.TIME in table.kinds and when.keys() - {"step"}:
        when["time"] = table.kinds.index(Kind.TIME)
    return when


def unread_time(table: Table, when: When, taken: Collection[int]) -> tuple[str, ...]:
    """A doubt, if a table that is read without dates has columns that look like them."""
    if when.keys() - {"step"}:
        return ()
    suspects = []
    for index, name in enumerate(table.names[:_LEADING]):
        if index in taken:
            continue
        cells = table.some_cells(index)
        is_serial = index == when.get("step") and _all_match(cells, r"(\d{4,}(\.\d+)?)")
        is_written = 2 * sum(bool(_LIKE_A_DATE.fullmatch(cell)) for cell in cells) > len(cells)
        if (
            vocabulary.date_part(name) in ("month", "day of year")
            or is_water_year(name)
            or (is_written and table.kinds[index] is not Kind.NUMBER)
            or is_serial
        ):
            suspects.append(name)
    remark = f"read without dates, though {listed(suspects, 4)} may hold them: see --time-columns"
    return (Doubt(remark),) if suspects else ()


def _stated(table: Table, given: object) -> When:
    names, when = dict(enumerate(table.names)), {}
    items = split_names(names, given)
    if items == [NO_COLUMN] and NO_COLUMN not in table.names:
        return {}
    for item in items:
        part, _, name = ("", "", item) if item in table.names else item.rpartition("=")
        index = named_column(names, name, "--time-columns")
        if part:
            check_choice("part of the time", part, TIME_PARTS)
        elif len(items) == 1 or table.kinds[index] is Kind.DATE:
            part = "date"
        elif table.kinds[index] is Kind.TIME:
            part = "time"
        else:
            part = vocabulary.date_part(names[index]) or ""
            part = "minute" if part == "month" and "hour" in when else part
            part = part or ("date" if vocabulary.is_date(names[index]) else "")
        when["day of year" if part == "doy" else part] = index
    is_whole = "date" in when or ("year" in when and ("day" not in when or "month" in when))
    if "" in when or len(when) < len(items) or not is_whole:
        raise ReadError(
            "--time-columns must give a date, or a year with its other parts. Say which column "
            "is which, as in year=1,month=2,day=3."
        )
    return when


def _named_parts(table: Table) -> When:
    parts: When = {}
    for index, name in enumerate(table.names):
        if name.isdecimal() or not (part := vocabulary.date_part(name)):
            continue
        if table.kinds[index] is Kind.TIME or (table.kinds[index] is Kind.DATE and part != "year"):
            continue
        # LamaH heads both its months and its minutes mm.
        parts.setdefault("minute" if part == "month" and "hour" in parts else part, index)
    if "minute" in parts and (  # min may be the least flow, and mm a unit
        "hour" not in parts or not _is_part(table, parts["minute"], "minute")
    ):
        del parts["minute"]
    if "month" in parts and "year" not in parts:  # the year may have a name that is not known
        near = [parts[part] for part in ("month", "day") if part in parts]
        for index in (min(near) - 1, max(near) + 1):
            is_year = 0 <= index < len(table.names) and _is_part(table, index, "year")
            if is_year and not is_water_year(table.names[index]):
                return parts | {"year": index}
    return parts


def _of_the_value(table: Table, dates: list[int]) -> int:
    """Among several columns of dates, the first that changes most and is not about the file."""
    likely = [i for i in dates if not _NOT_OF_THE_VALUE.search(table.names[i].replace("_", " "))]
    if len(likely := likely or dates) == 1:
        return likely[0]
    return max(likely, key=lambda index: len(set(table.some_cells(index))))


def _by_name_alone(table: Table, parts: When) -> When:
    """Dates of digits only, or in a spelling that must be refused rather than ignored."""
    names, kinds = table.names, table.kinds
    dated = [
        index
        for index, name in enumerate(names)
        if not name.isdecimal() and vocabulary.is_date(name) and kinds[index] is not Kind.TIME
    ]
    for index in dated:
        is_sure = vocabulary.key(names[index]) not in _VAGUE or kinds[index] is Kind.TEXT
        if is_sure or (len(names) > 1 and _all_match(table.some_cells(index), r"\d{9,14}(\.0)?")):
            clock = {part: parts[part] for part in ("hour", "minute") if part in parts}
            return parts if "month" in parts and "year" in parts else {"date": index} | clock
    found = _by_values(table)
    if "year" in parts and len(found) <= len(parts):
        return parts
    return found or ({"step": dated[0]} if dated and len(names) > 1 else {})


def _by_values(table: Table) -> When:
    """Columns of digits that are dates, or their parts, whatever they are called."""
    count = min(len(table.names), _LEADING)
    cells = [table.some_cells(index) for index in range(count)]
    for index in range(min(count, len(table.names) - 1, 3)):
        is_compact = _all_match(cells[index], _COMPACT_DATE) and len(set(cells[index])) > 1
        if is_compact and (len(cells[index][0]) >= 8 or _is_sorted(cells[index])):
            return {"date": index}
    years = [index for index in range(count) if _all_match(cells[index], _SPELLINGS["year"])]
    for order in _ORDERS if years else ():
        for start in range(min(count, len(table.names) - 1) - len(order) + 1):
            when = {part: start + place for place, part in enumerate(order)}
            if not all(_all_match(cells[i], _SPELLINGS[part]) for part, i in when.items()):
                continue
            if is_water_year(table.names[when["year"]]):
                continue
            is_usual = order == _ORDERS[0] and not table.has_header
            if is_usual or _runs_like_time(table, when):
                return _with_time_of_day(table, when)
    return {}


def _with_time_of_day(table: Table, when: When) -> When:
    """The hour and minute that follow a date, if other columns follow them."""
    for part in ("hour", "minute") if "day" in when else ():
        index = max(when.values()) + 1
        if index + 1 >= len(table.names) or not _is_part(table, index, part):
            break
        head = table.fetch([when["day"], index])
        days, values = (whole_numbers(column[:_HEAD_ROWS], part) for column in head)
        if (days[1:] != days[:-1]).all() and np.ptp(values):  # daily rows have one time of day
            break
        when = when | {part: index}
    return when


def _runs_like_time(table: Table, when: When) -> bool:
    """Whether these parts make dates, most of which follow each other by one step."""
    try:
        columns = zip(when, table.fetch(list(when.values())), strict=True)
        parts = {part: whole_numbers(column[:_HEAD_ROWS], part) for part, column in columns}
    except ReadError:
        return False
    if "day" in parts:
        dates = compose_dates(parts["year"], parts["month"], parts["day"])
        steps = dates.astype("M8[D]").view(np.int64)
    elif "month" in parts:
        steps = 12 * parts["year"] + parts["month"]
    else:
        steps = 365 * parts["year"] + (parts["year"] - 1) // 4 + parts["day of year"]
    moves = np.abs(np.diff(steps))
    is_monthly = "day" in parts and not table.has_header and np.ptp(parts["day"]) == 0
    regular = (moves >= 28) & (moves <= 31) if is_monthly else moves == 1
    return bool(regular.sum() >= max(2, 0.8 * np.count_nonzero(moves)))


def is_water_year(name: str) -> bool:
    return re.fullmatch(r"wy|(water|hydro\w*|h)(year|yr|jahr)", vocabulary.key(name)) is not None


def _is_part(table: Table, index: int, part: str) -> bool:
    return _all_match(table.some_cells(index), _SPELLINGS[part])


def _all_match(cells: list[str], pattern: str) -> bool:
    return bool(cells) and all(map(re.compile(pattern).fullmatch, cells))


def _is_sorted(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) > 5 and cells in (sorted(cells), sorted(cells)[::-1])
