"""Tables with one row for each gauge: position, area, climate and the like."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxfdc.errors import JaxfdcError, ReadError, listed, warn
from jaxfdc.io.columns.numbers import parse_numbers
from jaxfdc.io.containers import archives, lines, workbooks
from jaxfdc.io.containers.encodings import to_utf8
from jaxfdc.io.containers.signatures import Container, file_container
from jaxfdc.io.failures import describe
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.results.table_csv import unguard
from jaxfdc.io.tables.cells import BLANKS, Kind, cell_kind
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary
from jaxfdc.records.conventions import as_id
from jaxfdc.text import counted

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Matched(NamedTuple):
    table: pd.DataFrame  # one row for each gauge asked for, in that order; NaN where unmatched
    unmatched: list[str]


def read_attributes(source: Source) -> pd.DataFrame:
    """The table, indexed by gauge id as text. Codes with leading zeros stay text too."""
    is_frame = isinstance(source, pd.DataFrame)
    try:
        if isinstance(source, pd.DataFrame):
            return _indexed(source)
        path = Path(source).expanduser()
        return _read_file(path.absolute(), path.stat().st_mtime_ns).copy()
    except Exception as error:  # each library has its own errors for a damaged file
        raise ReadError(describe("The attributes" if is_frame else str(source), error)) from error


def match_attributes(table: pd.DataFrame, gauges: Iterable[str]) -> Matched:
    """Align the rows of ``read_attributes``' table with gauge ids.

    An id with no exact match may match one that differs only in leading zeros, which spreadsheets
    drop, provided that no other id on either side could be meant.
    """
    wanted = list(gauges)
    exact = set(table.index.tolist())
    listed_ids, asked_ids = Counter(map(_bare, exact)), Counter(map(_bare, set(wanted)))
    loose = {_bare(g): g for g in exact if listed_ids[_bare(g)] == asked_ids[_bare(g)] == 1}
    rows = [gauge if gauge in exact else loose.get(_bare(gauge)) for gauge in wanted]
    unmatched = [gauge for gauge, row in zip(wanted, rows, strict=True) if row is None]
    aligned = table.reindex(rows).set_axis(pd.Index(wanted, dtype="str", name="gauge"))
    return Matched(aligned, list(dict.fromkeys(unmatched)))


def warn_of_unmatched(unmatched: Sequence[str], gauges: int, table: pd.DataFrame) -> None:
    """Say in one line how many gauges found no row, with an id from each side."""
    if unmatched:
        warn(
            f"{len(unmatched):,} of {counted(gauges, 'gauge')} found no row among the attributes, "
            f"such as {unmatched[0]!r}. The ids there are like {listed(table.index[:1]) or 'none'}."
        )


def _bare(gauge: str) -> str:
    return gauge.lstrip("0") if gauge.isdecimal() else gauge


@lru_cache(maxsize=1)  # a streamed run asks again for each batch
def _read_file(path: Path, modified: int) -> pd.DataFrame:
    kind = file_container(path)
    if kind is Container.PARQUET:
        return _indexed(pd.read_parquet(path))
    if kind in (Container.ZIP, Container.OLD_WORKBOOK):
        return _from_text(to_utf8(next(iter(workbooks.sheets(path)), ("", b""))[1], None))
    with archives.opened(path) as file:
        return _from_text(to_utf8(file.read(), None))


def _from_text(data: bytes) -> pd.DataFrame:
    text = lines.join_quoted(lines.split_lines(data)).to_pylist() if data else []
    text = [
        line for line in text if line.strip(' \t\r\n,;|"') and not line.startswith(("#", "```"))
    ]
    start, delimiter = _find_header(text[:50])
    names, *rows = (lines.split_row(line, delimiter) for line in text[start:])
    for row in rows:
        if any(row[len(names) :]):
            raise ReadError(f"the row of {row[0]!r} has more cells than the header. Correct it.")
    rows = [row[: len(names)] + [""] * (len(names) - len(row)) for row in rows]
    identifier = next(iter(vocabulary.gauge_columns(names)), names[0])
    rows = [row for row in rows if row[names.index(identifier)].strip("-[]()")]  # not units
    if not rows or len({*filter(None, names)}) < len([*filter(None, names)]):
        raise ReadError("the table has no rows, or two columns of one name. Correct it.")
    cells = dict(zip(names, zip(*rows, strict=True), strict=True))
    table = Table((), (), list, sample=rows[:50], delimiter=delimiter)
    columns = {
        name: _typed(column, table, is_id=name == identifier)
        for name, column in cells.items()
        if name or name == identifier
    }
    return _indexed(pd.DataFrame(columns).set_index(identifier).rename_axis("gauge"))


def _find_header(text: list[str]) -> tuple[int, str]:
    """The first line that names an id column, or else the first of all; and its delimiter."""
    if not text:
        raise ReadError("the file is empty. Give a table with a row for each gauge.")
    delimiters = [max(",;\t|", key=line.count) for line in text]
    delimiters = [
        d if d in line else lines.SPACES for d, line in zip(delimiters, text, strict=True)
    ]
    for index, delimiter in enumerate(delimiters):
        cells = lines.split_row(text[index], delimiter)
        if delimiter == delimiters[-1] and vocabulary.gauge_columns(cells):
            return index, delimiter
    return 0, delimiters[0]


def _typed(cells: tuple[str, ...], table: Table, *, is_id: bool) -> np.ndarray | pd.Series:
    blanks = {""} if is_id else BLANKS
    text = pa.array([None if c.lower() in blanks else c for c in cells], pa.large_string())
    filled = [cell for cell in text.unique().to_pylist() if cell is not None]
    if is_id or any(cell_kind(c) is not Kind.NUMBER or re.match(r"0\d+$", c) for c in filled):
        return unguard(text).to_pandas()
    values = parse_numbers([text], table, ReadOptions())[0].values
    is_whole = not text.null_count and all(re.fullmatch(r"-?\d{1,15}", cell) for cell in filled)
    return values.astype(np.int64) if is_whole else values


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    names = vocabulary.gauge_columns(name for name in table.columns if isinstance(name, str))
    is_labelled = table.index.dtype.kind == "O" or vocabulary.gauge_columns([str(table.index.name)])
    if "gauge" in names or (names and not is_labelled):
        table = table.set_index("gauge" if "gauge" in names else names[0])
    table = table[table.index.notna()]
    table = table.set_axis(pd.Index(map(as_id, table.index), dtype="str", name="gauge"))
    if table.index.has_duplicates:
        table = table[~table.reset_index(names="\0").duplicated().to_numpy()]
    if table.index.has_duplicates:
        repeated = listed(table.index[table.index.duplicated()].unique().tolist())
        raise JaxfdcError(f"there are different rows for the gauge {repeated}. Keep one.")
    return table
