"""Tables whose time runs across the columns, unfolded to one row for each date."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.agencies.catalogue import UNKNOWN
from jaxfdc.io.columns.time_columns import find_time_columns
from jaxfdc.io.columns.times import row_times
from jaxfdc.io.failures import Doubt
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.tables.cells import Kind, cell_kind, coded, whole_numbers
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary
from jaxfdc.records.dates import compose_dates, month_number, parse_dates
from jaxfdc.records.periods import Dates
from jaxfdc.records.vocabulary import Meaning

_MAX_COLUMNS = 250
_HOUR = re.compile(r"(?i)h(?:our)?[ _]?(\d\d?)|(\d\d?)(?::00(?::00)?| ?h|時)")
_NUMBERED = re.compile(r"(\D*?)[ _]?(\d\d?)(\D*)")
_NO_FLOW = r"^([^1-9]*|-.*|(9+|8+|7+)([.,]\d*)?)$"  # what may fill the 30th of February


class _Fold(NamedTuple):
    part: str  # of the date, which runs across
    columns: list[int]
    numbers: list[int]
    name: str = "value"


def unfolded(table: Table, options: ReadOptions) -> Table:
    """Unfold a column for each date, year, month, day or hour. Other tables stay as they are."""
    names = table.names
    if len(names) < 3 or table.is_unfolded:
        return table
    if Kind.DATE not in table.kinds and cell_kind(names[-1]) is cell_kind(names[-2]) is Kind.DATE:
        return _from_transposed(table, options)
    if len(names) > _MAX_COLUMNS or not (fold := _find_fold(table)):
        return table
    if fold.part == "hour" and re.fullmatch(r"(?i)h\d\d?", names[fold.columns[1]]):
        if options.time_columns is not None:
            return table
        remark = "24 columns were read as the hours of one gauge: if they are gauges, name the date"
        table = replace(table, remarks=(*table.remarks, Doubt(f"{remark} with --time-columns")))
    whole = table
    if fold.columns[0] == 0 or fold.numbers[1] == fold.numbers[0] - 1:
        table = _reversed(table)
        if not (fold := _find_fold(table)) or not fold.columns[0]:
            return whole
        names = table.names
    left = slice(fold.columns[0] + 1)
    before = replace(table, names=names[left], kinds=table.kinds[left])
    when = find_time_columns(before, UNKNOWN, options)
    later = _later_of_two_years(table, fold) if fold.part == "month" else None
    if later is not None:
        when = {"year": later}
    if not table.has_header and max(when.values(), default=0) != fold.columns[0] - 1:
        return whole
    if (dates := _dates(table, when, fold, options)) is None:
        return whole
    cells = _interleaved(table, fold.columns)
    if (unreal := np.isnat(dates)).any():
        written = cells.filter(unreal).cast(pa.large_string())
        is_flow = pc.invert(pc.match_substring_regex(written, _NO_FLOW)).fill_null(False)
        if pc.any(is_flow).as_py():
            if "date" in when and pc.all(is_flow).as_py():
                return whole  # monthly flows of 31 gauges
            row, place = divmod(np.flatnonzero(unreal)[np.argmax(is_flow)], len(fold.columns))
            raise ReadError(
                f"row {table.row_number(row)} has a flow in the column "
                f"{names[fold.columns[place]]!r}, on a day that does not exist. Correct it."
            )
    added = {"date": pa.array(dates), fold.name: cells}
    if flags := _flag_columns(table, fold):
        added["flag"] = _interleaved(table, flags).cast(pa.large_string())
    kept = [
        index
        for index in range(fold.columns[0])
        if index not in when.values()
        and index + 1 != later
        and (
            index < max(when.values())
            or table.kinds[index] is Kind.TEXT
            or vocabulary.gauge_columns([names[index]])
            or vocabulary.key(names[index]).startswith("param")
        )
    ]
    return _stacked(table, kept, added, len(fold.columns), np.flatnonzero(~unreal))


def _from_transposed(table: Table, options: ReadOptions) -> Table:
    folded = [i for i, name in enumerate(table.names) if cell_kind(name) is Kind.DATE]
    dates = parse_dates(pa.array([table.names[index] for index in folded]), options.date_order)
    if not vocabulary.gauge_columns(table.names[: folded[0]]):
        table = replace(table, names=("gauge", *table.names[1:]))
    cells = _interleaved(table, folded)
    added = {"date": pa.array(np.tile(dates, len(cells) // len(folded))), "value": cells}
    kept = [i for i in range(folded[0]) if vocabulary.meaning(table.names[i]) >= Meaning.UNKNOWN]
    return _stacked(table, kept, added, len(folded), np.arange(len(cells)))


def _reversed(table: Table) -> Table:
    last = len(table.names) - 1
    return replace(
        table,
        names=table.names[::-1],
        kinds=table.kinds[::-1],
        fetch=lambda columns: table.fetch([last - index for index in columns]),
        aligned=None,
        sample=(),
    )


def _find_fold(table: Table) -> _Fold | None:
    names = table.names
    if not table.has_header:
        days = list(range(len(names) - 31, len(names)))
        return _Fold("day", days, list(range(1, 32))) if len(names) > 32 else None
    years = {i: int(n) for i, n in enumerate(names) if re.fullmatch(r"(18|19|20)\d\d", n)}
    if len(years) > 1 and set(np.diff([*years.values()])) == {1} and min(years):
        return _Fold("year", list(years), list(years.values()))
    if len(names) < 13:
        return None
    months = {i: n for i, name in enumerate(names) if (n := month_number(name))}
    if sorted(months.values()) == list(range(1, 13)):
        return _Fold("month", list(months), list(months.values()))
    hours = {i: int(m[1] or m[2]) for i, name in enumerate(names) if (m := _HOUR.fullmatch(name))}
    if [*hours.values()] in ([*range(24)], [*range(1, 25)]) and min(hours):
        return _Fold("hour", list(hours), list(hours.values()))
    for (stem, tail), found in _numbered(names).items():
        is_counted = sorted(found.values()) == list(range(1, len(found) + 1))
        if is_counted and len(found) in (12, 31) and not _is_flag(stem + tail):
            is_plain = re.fullmatch(r"(?i)(day|dia|d|tag|jour|month|m|mes|x|v|日)?", stem + tail)
            name = "value" if is_plain else f"{names[min(found)]} to {names[max(found)]}"
            said = Meaning.VALUE if is_plain else vocabulary.meaning(stem)
            if said is not Meaning.UNKNOWN:
                part = "day" if len(found) == 31 else "month"
                return _Fold(part, list(found), list(found.values()), name)
    return None


def _numbered(names: Sequence[str]) -> dict[tuple[str, str], dict[int, int]]:
    """The columns named alike but for a number, by what stands before and after it."""
    groups: dict[tuple[str, str], dict[int, int]] = {}
    for index, name in enumerate(names):
        if match := _NUMBERED.fullmatch(name):
            groups.setdefault((match[1], match[3]), {})[index] = int(match[2])
    return groups


def _is_flag(name: str) -> bool:
    return bool(name) and vocabulary.is_flag(name)


def _flag_columns(table: Table, fold: _Fold) -> list[int]:
    for (stem, tail), found in _numbered(table.names).items():
        if _is_flag(f"{stem} {tail}") and list(found.values()) == fold.numbers:
            return list(found)
    following = [index + 1 for index in fold.columns]
    is_paired = set(np.diff(fold.columns)) == {2} and following[-1] < len(table.names)
    return following if is_paired else []


def _dates(table: Table, when: dict[str, int], fold: _Fold, options: ReadOptions) -> Dates | None:
    """Of each cell, row by row. None if the rows' own time leaves no room for the columns'."""
    across = np.array(fold.numbers)
    if fold.part == "hour" or (fold.part == "day" and "date" in when):
        order = options.date_order
        if fold.part == "day" and order is None:  # each row begins on the first of a month
            is_day_first = all(re.match(r"0?1\D", c) for c in table.some_cells(when["date"]))
            order = "dmy" if is_day_first else None
        if (times := row_times(table, when, UNKNOWN, order)) is None:
            return None
        if fold.part == "hour":
            return (times.dates[:, None] + across.astype("m8[h]")).ravel()
        months = times.dates.astype("M8[M]")
        if (months != times.dates.astype("M8[D]")).any():
            return None
        year, month = np.divmod(months.astype(np.int64), 12)
        parts = {"year": year + 1970, "month": month + 1}
    else:
        if fold.part == "year":
            named = {
                vocabulary.date_part(n): i for i, n in enumerate(table.names[: fold.columns[0]])
            }
            when |= {part: index for part, index in named.items() if part}
        needed = {"day": {"year", "month"}, "month": {"year"}, "year": {"month"}}[fold.part]
        if fold.part in when or "date" in when or not needed <= when.keys():
            return None
        if fold.part == "month" and fold.numbers[0] > 1:
            parts = {"year": _water_years(table, when["year"], fold)}
            parts["year"] = parts["year"][:, None] - (across >= fold.numbers[0])
        else:
            parts = {}
        for part in {"year", "month", "day"} & when.keys() - parts.keys():
            parts[part] = whole_numbers(table.column(when[part]), part)
    grid = {part: cells.reshape(len(cells), -1) for part, cells in parts.items()}
    grid = {"day": np.ones((1, 1), int), **grid, fold.part: across[None]}
    spread = np.broadcast_arrays(grid["year"], grid["month"], grid["day"])
    return compose_dates(*(part.ravel() for part in spread))


def _later_of_two_years(table: Table, fold: _Fold) -> int | None:
    """The second of two columns that give the year in which a row begins, and that of its end."""
    for index in range(1, fold.columns[0] if fold.numbers[0] > 1 else 0):
        first, last = table.some_cells(index - 1), table.some_cells(index)
        are_years = all(re.fullmatch(r"\d{4}", cell) for cell in first + last)
        if first and are_years and [int(year) + 1 for year in first] == list(map(int, last)):
            return index
    return None


def _water_years(table: Table, index: int, fold: _Fold) -> NDArray[np.int64]:
    """The year in which each row ends, where its months do not begin with January."""
    column, name = table.column(index), table.names[index]
    if index == _later_of_two_years(table, fold):
        return whole_numbers(column, "year").astype(np.int64)
    labels, codes = coded(column)
    spans = [re.fullmatch(r"(\d{4}) ?[-/] ?(?:\d\d)?\d\d", label) for label in labels]
    if not all(spans):
        raise ReadError(
            f"the months do not begin with January, so {name!r} may be the year in which a row "
            "begins or that in which it ends. Write both, as in 1990/91."
        )
    return np.array([int(span[1]) + 1 for span in spans if span])[codes]


def _interleaved(table: Table, columns: list[int]) -> pa.Array:
    """The cells of these columns, row by row."""
    found = table.fetch(columns)
    is_text = any(pa.types.is_large_string(c.type) and c.null_count < len(c) for c in found)
    stacked = pa.concat_arrays(
        [c.cast(pa.large_string() if is_text else pa.float64()) for c in found]
    )
    return stacked.take(np.arange(len(stacked)).reshape(len(columns), -1).T.ravel())


def _stacked(
    table: Table, kept: list[int], added: dict[str, pa.Array], count: int, cells: NDArray[np.intp]
) -> Table:
    """``cells`` picks among the ``count`` cells of each row that ``added`` holds."""
    rows, new = table.only(cells // count), [column.take(cells) for column in added.values()]

    def fetch(columns: Sequence[int]) -> list[pa.Array]:
        return [rows.column(kept[i]) if i < len(kept) else new[i - len(kept)] for i in columns]

    names = [table.names[index] for index in kept]
    return replace(
        rows,
        names=(*(names if table.has_header or not names else [*names[:-1], "gauge"]), *added),
        kinds=(*(table.kinds[i] for i in kept), *(Kind.DATE, Kind.NUMBER, Kind.TEXT)[: len(new)]),
        fetch=fetch,
        has_header=True,
        captions=(),
        owners=(),
        sample=(),
        is_unfolded=True,
    )
