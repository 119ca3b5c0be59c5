"""Reading one table of attributes, with the steps that flow tables take from bytes to numbers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxfdc.errors import JaxfdcError, ReadError, listed
from jaxfdc.io.columns.numbers import parse_numbers
from jaxfdc.io.containers import archives, lines, workbooks
from jaxfdc.io.containers.encodings import to_utf8
from jaxfdc.io.containers.signatures import Container, file_container
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.results.table_csv import unguard
from jaxfdc.io.tables.cells import BLANKS, Kind, cell_kind
from jaxfdc.io.tables.header import is_rule
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary
from jaxfdc.records.conventions import as_id

_OTHER_AREA_UNIT = re.compile(r"(?i)\W*(mi\^?[2²]|sq\W*mi\w*|m\^?[2²]|ha|acres?)\W*")


def read_file(path: Path, *, needs_ids: bool) -> pd.DataFrame:
    """Read a table by its ids. Unless it ``needs_ids`` to be named so, the first column is they."""
    kind = file_container(path)
    if kind is Container.PARQUET:
        return indexed(pd.read_parquet(path))
    if kind in (Container.ZIP, Container.OLD_WORKBOOK):
        data = next(iter(workbooks.sheets(path)), ("", b""))[1]
    else:
        with archives.opened(path) as file:
            data = file.read()
    return _from_text(to_utf8(data, None), needs_ids)


def indexed(table: pd.DataFrame) -> pd.DataFrame:
    """Put a table's ids into its index, as text."""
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


def _from_text(data: bytes, needs_ids: bool) -> pd.DataFrame:
    text = lines.join_quoted(lines.split_lines(data)).to_pylist() if data else []
    text = [
        line for line in text if line.strip(' \t\r\n,;|"') and not line.startswith(("#", "```"))
    ]
    start, delimiter = _find_header(text[:50])
    cut = [lines.split_row(line, delimiter) for line in text[start:]]
    if needs_ids and not vocabulary.gauge_columns(cut[0]):
        raise NotFlowsError("it has no column of ids")
    for row in cut:
        if any(row[len(cut[0]) :]):
            raise ReadError(f"the row of {row[0]!r} has more cells than the header. Correct it.")
    names, *rows = _upright([row[: len(cut[0])] + [""] * (len(cut[0]) - len(row)) for row in cut])
    identifier = next(iter(vocabulary.gauge_columns(names)), names[0])
    has_id = [bool(row[names.index(identifier)].strip("-[]()")) for row in rows]
    if rows and not has_id[0]:  # a row of units, of which km2 goes without saying
        pairs = zip(names, rows[0], strict=True)
        names = [f"{n} ({unit})" if _OTHER_AREA_UNIT.fullmatch(unit) else n for n, unit in pairs]
    rows = [
        row for row, is_gauge in zip(rows, has_id, strict=True) if is_gauge and not is_rule(row)
    ]
    if not rows or len({*filter(None, names)}) < len([*filter(None, names)]):
        raise ReadError("the table has no rows, or two columns of one name. Correct it.")
    cells = dict(zip(names, zip(*rows, strict=True), strict=True))
    table = Table((), (), list, sample=rows[:50], delimiter=delimiter)
    columns = {
        name: _typed(column, table, is_id=name == identifier)
        for name, column in cells.items()
        if name or name == identifier
    }
    return indexed(pd.DataFrame(columns).set_index(identifier).rename_axis("gauge"))


def _upright(rows: list[list[str]]) -> list[list[str]]:
    """Turn a table that has a row for each attribute, and drop any column of explanations."""
    label, *ids = rows[0]
    is_id = [bool(re.fullmatch(r"\S*\d{3}\S*", cell)) for cell in ids]
    are_names = all(re.search(r"[^\W\d]{3}|^\w_", row[0]) for row in rows[1:6])
    if not (vocabulary.gauge_columns([label]) and ids and all(is_id[:-1] or is_id) and are_names):
        return rows
    return [
        list(own)
        for own, is_kept in zip(zip(*rows, strict=True), [True, *is_id], strict=True)
        if is_kept
    ]


def _find_header(text: list[str]) -> tuple[int, str]:
    """The first line that names an id column, or else the first of all; and its delimiter."""
    if not text:
        raise ReadError("the file is empty. Give a table with a row for each gauge.")
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in text]
    delimiters = [max(",;\t|", key=line.count) for line in unquoted]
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
    # Columns come from different hands, so one whose commas cannot part thousands keeps its own.
    has_commas = any(re.fullmatch(r"-?\d+,(\d\d?|\d{4,})", cell) for cell in filled)
    options = ReadOptions(decimal="," if has_commas and "." not in "".join(filled) else None)
    values = parse_numbers([text], table, options)[0].values
    is_whole = not text.null_count and all(re.fullmatch(r"-?\d{1,15}", cell) for cell in filled)
    return values.astype(np.int64) if is_whole else values
