"""The one reader of text tables. It finds the rows of data among titles, comments and footers."""

import re
from collections.abc import Iterator
from itertools import compress, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.containers import lines as text_lines
from jaxfdc.io.containers.lines import SPACES, Columns, raw_bytes, split_row
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.tables.shape import Shape, find_header, sniff
from jaxfdc.io.tables.table import Kind, NotFlowsError, Table, cell_kind, column_kind
from jaxfdc.io.tables.truncation import check_last_line, check_row_count
from jaxfdc.records import vocabulary

_SAMPLE = 20
_MAX_PROSE_LINES = 2000
_EMPTY = r'^[\s,;|"]*$'
_COMMENT = r'^[\s"]*(#|//|```|%\s|sep=.\s*$)'
_SPREADSHEET_ERROR = r"^#(N/A|NV|DIV/0!|VALUE!|NUM!|REF!)"
_MAY_BE_IDLE = np.isin(np.arange(256), list(b' \t\r\n,;|"#/%s`'))


class NoTableError(NotFlowsError):
    """Text with no rows of data: prose, or a file that ends before its data begin."""


def read_grids(data: bytes, options: ReadOptions) -> Iterator[Table]:
    """Each table in UTF-8 text. There are several where comments and a new header part them."""
    lines = text_lines.split_lines(data)
    if quoted := b'"' in data:
        lines = text_lines.join_quoted(lines)
    empty, comment = _idle_lines(lines)
    found, start = False, 0
    for stop in _block_ends(lines, empty, comment):
        block = slice(start, stop)
        grid = _read_block(lines[block], empty[block], comment[block], options.decimal, quoted)
        if grid is not None:
            found = True
            yield grid
        start = stop if found else 0  # a title above the first comments belongs with them
    if not found:
        raise NoTableError("the file has no rows of dates and numbers. Is it cut short?")


def _idle_lines(lines: pa.Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    starts, data = raw_bytes(lines)
    empty, comment = np.zeros((2, len(lines)), bool)
    if (rows := np.flatnonzero(_MAY_BE_IDLE.take(data.take(starts[:-1])))).size:
        some = lines.take(rows)
        empty[rows] = pc.match_substring_regex(some, _EMPTY)
        comment[rows] = pc.match_substring_regex(some, _COMMENT)
        comment[rows] &= ~np.asarray(pc.match_substring_regex(some, _SPREADSHEET_ERROR))
    return empty, comment


def _block_ends(lines: pa.Array, empty: NDArray, comment: NDArray) -> Iterator[int]:
    if comment.any():
        active = np.flatnonzero(~empty & ~comment)
        commented = np.diff(np.cumsum(comment)[active]) > 0
        for before, after in zip(active[:-1][commented], active[1:][commented], strict=True):
            cells = re.split(r'[\s,;|"]+', lines[after].as_py().strip()[:200])
            if cell_kind(cells[0]) is Kind.TEXT and Kind.DATE not in map(cell_kind, cells):
                yield before + 1
    yield len(lines)


def _read_block(
    lines: pa.Array, empty: NDArray, comment: NDArray, decimal: str | None, quoted: bool
) -> Table | None:
    active = np.flatnonzero(~empty & ~comment)
    stride = max((len(active) - 1) / (_SAMPLE - 1), 1)
    picks = [round(stride * pick) for pick in range(min(len(active), _SAMPLE))]
    shape = sniff([lines[line].as_py() for line in active[picks].tolist()], decimal)
    if shape is None:
        return None

    def is_data(line: int) -> bool:
        return shape.is_data(split_row(lines[line].as_py(), shape.delimiter))

    first = next(filter(is_data, active[:_MAX_PROSE_LINES]), None)
    last = next(filter(is_data, active[: -_MAX_PROSE_LINES - 1 : -1]), None)
    if first is None or last is None:
        return None
    top = split_row(lines[first].as_py(), shape.delimiter)
    if first < last and _is_row_of_ids(top, shape):
        first = active[active.searchsorted(first) + 1]
    above = list(compress(lines[:first].to_pylist(), ~empty[:first]))
    if shape.delimiter == "," and decimal is None and _is_one_column(above, shape):
        return _read_block(lines, empty, comment, ",", quoted)
    names, titles = find_header(above, shape) or ([], len(above))
    body = active[slice(*active.searchsorted([first, last + 1]))]
    rows = lines[first : last + 1] if len(body) == last + 1 - first else lines.take(body)
    if names and pc.any(again := pc.equal(rows, above[titles])).as_py():
        rows = rows.filter(pc.invert(again))
    sample = [rows[row].as_py() for row in range(0, len(rows), len(rows) // _SAMPLE + 1)]
    preamble, ending = "".join(above[:titles]), lines[active[-1]].as_py()
    remarks = check_last_line(ending, sample, shape.delimiter, is_data=active[-1] == last)
    remarks += check_row_count(preamble, len(rows))

    cells = [split_row(row, shape.delimiter) for row in sample]
    columns = text_lines.split_columns(rows, shape.delimiter, quoted=quoted)
    if (
        len(names) == shape.width - 1
        and shape.anchor
        and vocabulary.is_date(names[shape.anchor - 1])
    ):
        names = ["", *names]  # R writes row numbers with no heading
    width = len(names) or max(map(len, cells))
    kinds = [column_kind(column) for column in zip_longest(*cells, fillvalue="")][:width]
    kinds += [Kind.BLANK] * (width - len(kinds))
    _check_widths(rows, columns, kinds, bool(names), shape)
    skipped = len(active) - active.searchsorted(last + 1) + np.count_nonzero(comment[first:last])
    if skipped:
        remarks += (f"{skipped} lines of text in or below the table not read",)
    return Table(
        names=tuple(names or (f"field {index + 1}" for index in range(width))),
        kinds=tuple(kinds),
        fetch=columns.fetch,
        aligned=columns.aligned,
        has_header=bool(names),
        sample=cells,
        preamble=preamble,
        delimiter=shape.delimiter,
        remarks=remarks,
    )


def _is_row_of_ids(cells: list[str], shape: Shape) -> bool:
    """Whether an undated table starts with gauge numbers, such as 01013500, in place of names."""

    def are_ids(row: list[str]) -> bool:
        return all(re.fullmatch(r"0\d+|\d{7,}", cell) for cell in row if cell)

    return not shape.dated and any(cells) and are_ids(cells) and not are_ids(shape.rows[-1])


def _is_one_column(above: list[str], shape: Shape) -> bool:
    """Whether a single heading stands over numbers with decimal commas."""
    heading = above[-1].strip() if above else ","
    plain = all(len(row) == 2 and row[1].isdecimal() for row in shape.rows) and not shape.dated
    return plain and "," not in heading and vocabulary.mentions_flow(heading)


def _check_widths(
    rows: pa.Array, columns: Columns, kinds: list[Kind], named: bool, shape: Shape
) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    widths = columns.widths
    wrong = widths > max(len(kinds), shape.width) if named else np.zeros(len(rows), bool)
    if widths.max() > len(kinds):
        extra = columns.cut(len(kinds))
        wrong |= np.asarray(
            pc.match_substring_regex(extra, "." if named else r"^\d").fill_null(False)
        )
    numeric = [index for index, kind in enumerate(kinds) if kind is Kind.NUMBER]
    if shape.delimiter == SPACES and len(numeric) > 1:
        wrong |= widths <= numeric[-1]
    if wrong.any():
        row = int(wrong.argmax())
        raise ReadError(
            f"the row {rows[row].as_py().strip()[:60]!r} has {widths[row]} cells where the "
            f"table has {len(kinds)} columns. Correct it, and quote any number that holds a comma."
        )
