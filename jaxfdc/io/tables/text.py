"""The one reader of text tables. It finds the rows of data among titles, comments and footers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, compress, pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.containers import lines as text_lines
from jaxfdc.io.containers.lines import SPACES, Columns, raw_bytes, split_row
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.tables import body
from jaxfdc.io.tables.body import Lines
from jaxfdc.io.tables.cells import Kind, column_kind
from jaxfdc.io.tables.header import Header, find_header, names_time
from jaxfdc.io.tables.shape import Shape
from jaxfdc.io.tables.table import Table
from jaxfdc.io.tables.truncation import check_last_line, check_row_count
from jaxfdc.records import vocabulary

_SAMPLE = 20


class NoTableError(NotFlowsError):
    """Text with no rows of data: prose, or a file that ends before its data begin."""


class _Found(NamedTuple):
    table: Table
    start: int  # the line at which its preamble begins
    notes: tuple[str, ...]  # that hold only if the text is all of the table


def read_tables(data: bytes, options: ReadOptions) -> Iterator[Table]:
    """Each table in UTF-8 text. There are several where comments and a new header part them."""
    for table, _, notes in _find_tables(Lines.of(data, options.skip_rows), options):
        yield replace(table, remarks=table.remarks + notes) if notes else table


def read_blocks(blocks: Iterable[bytes], options: ReadOptions) -> Iterator[Table]:
    """Like ``read_tables``, but a table that spans several blocks of lines is given in parts.

    Each block is read below the head of the table that it continues, and below that table's latest
    row, so that it is a small file of the same kind.
    """
    carried, shift, names = b"", 0, None
    for block, following in pairwise(chain(_with_enough_lines(blocks), [None])):
        lines = Lines.of(carried + (block or b""), options.skip_rows)
        found = list(_find_tables(lines, options, shift))
        if names is not None and found[0].table.names != names:
            raise ReadError(f"the layout changes after row {shift}. Split the file there.")
        for table, start, notes in found:
            numbers = table.row_numbers
            assert numbers is not None
            if following is None or start < found[-1].start:
                yield replace(table, remarks=table.remarks + notes)
            elif len(numbers) > 1:
                yield table.only(np.arange(len(numbers) - 1))
        assert numbers is not None
        starts, text = raw_bytes(lines.text)
        first, last = int(numbers[0]) - shift - 1, int(numbers[-1]) - shift - 1
        carried = text[starts[start] : starts[first]].tobytes() + text[starts[last] :].tobytes()
        shift, names = shift + last - (first - start), table.names
        options = replace(options, skip_rows=None) if start else options


def _with_enough_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """A few long lines do not show which of them is the header."""
    held = b""
    for block in blocks:
        held += block
        if held.count(b"\n", 0, 1 << 16) > _SAMPLE or held.count(b"\n") > _SAMPLE:
            yield held
            held = b""
    if held:
        yield held


def _find_tables(lines: Lines, options: ReadOptions, shift: int = 0) -> Iterator[_Found]:
    """``shift`` is how many lines of the file come before these."""
    is_any, start = False, 0
    for stop in body.section_ends(lines):
        if found := _read_section(lines.between(start, stop), start + shift, options.decimal):
            is_any = True
            yield found._replace(start=start)
        start = stop if is_any else 0  # a title above the first comments belongs with them
    if not is_any:
        advice = "Is it cut short?" if options.skip_rows is None else "Check --skip-rows."
        raise NoTableError(f"the file has no rows of dates and numbers. {advice}")


def _read_section(lines: Lines, start: int, decimal: str | None) -> _Found | None:
    if (found := body.find_body(lines, decimal)) is None:
        return None
    shape, numbers, floor, remarks = found
    first, last = int(numbers[0]), int(numbers[-1])
    top = lines.text[:first].to_pylist()
    above = list(compress(top[floor:], ~lines.empty[floor:first]))
    if shape.delimiter == "," and decimal is None and _is_one_column(above, shape):
        return _read_section(lines, start, ",")
    header = find_header(
        above, replace(shape, line=lines[first]), is_first=lines.skipped is not None
    )
    if (
        not header.names
        and first == last
        and names_time(split_row(lines[first], shape.delimiter)[0])
    ):
        return None  # a header of numbered gauges, with nothing below it
    is_solid = len(numbers) == last + 1 - first
    rows = lines.text[first : last + 1] if is_solid else lines.text.take(numbers)
    if header.names and (again := pc.equal(rows, above[header.position])).true_count:
        rows, numbers = rows.filter(pc.invert(again)), numbers[~np.asarray(again)]
    sample = text_lines.picked(rows, range(0, len(rows), len(rows) // _SAMPLE + 1))
    cells = [split_row(row, shape.delimiter) for row in sample]
    columns = text_lines.split_columns(rows, shape.delimiter, quoted=lines.quoted)
    if columns.aligned and any(len(row) != len(columns.aligned.fields) for row in cells):
        some = [field[:: len(rows) // _SAMPLE + 1] for field in columns.aligned.fields]
        cells = [
            [cell.tobytes().decode().strip() for cell in row] for row in zip(*some, strict=True)
        ]

    names, facts = _names(header, shape, columns)
    preamble = "".join(top[:floor] + above[: header.position] + facts)
    width = len(names) or max(map(len, cells))
    kinds = [column_kind(column) for column in zip_longest(*cells, fillvalue="")][:width]
    kinds += [Kind.BLANK] * (width - len(kinds))
    numbers = numbers + (start + 1)
    _check_widths(rows, numbers, columns, kinds, header, shape)

    final = int(lines.active[-1])
    ending, before = lines[final], lines[max(final - 1, 0)]
    notes = check_last_line(ending, before, sample, shape.delimiter, is_data=final == last)
    notes += check_row_count(preamble, len(rows))
    notes += body.unread_lines(lines, first, last, above[: header.position], shape)
    table = Table(
        names=tuple(names or (f"field {index + 1}" for index in range(width))),
        kinds=tuple(kinds),
        fetch=columns.fetch,
        aligned=columns.aligned,
        has_header=bool(names),
        captions=header.captions,
        owners=header.owners,
        sample=cells,
        preamble=preamble,
        delimiter=shape.delimiter,
        remarks=remarks,
        row_numbers=numbers,
    )
    return _Found(table, start, notes)


def _names(header: Header, shape: Shape, columns: Columns) -> tuple[list[str], list[str]]:
    """The names of the columns, and as lines any facts that stand beyond them in their row."""
    names = header.names
    if (
        len(names) == shape.width - 1
        and shape.anchor
        and vocabulary.is_date(names[shape.anchor - 1])
    ):
        return ["", *names], []  # R writes row numbers with no heading
    if len(names) > shape.width and ":" in "".join(names[(widest := columns.widths.max()) :]):
        return names[:widest], [f"{fact}\n" for fact in names[widest:]]
    return names, []


def _is_one_column(above: list[str], shape: Shape) -> bool:
    """Whether a single heading stands over numbers with decimal commas."""
    heading = above[-1].strip() if above else ","
    plain = all(len(row) == 2 and row[1].isdecimal() for row in shape.rows) and not shape.dated
    return plain and "," not in heading and vocabulary.mentions_flow(heading)


def _check_widths(
    rows: pa.Array,
    numbers: NDArray[np.intp],
    columns: Columns,
    kinds: list[Kind],
    header: Header,
    shape: Shape,
) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    widths, wrong = columns.widths, np.zeros(len(rows), bool)
    if columns.aligned is not None and widths[0] == len(kinds):
        return
    if widths.max() > len(kinds):
        extra = columns.cut(len(kinds)).fill_null("")
        # Some programs write a legend down the margin, under headings such as "Qualities:".
        has_legend = any(c.endswith(":") for c in (*header.margin, *extra[:20].to_pylist()))
        pattern = r"^[\d.,]+$" if has_legend else "." if header.names else r"^\d"
        wrong |= np.asarray(pc.match_substring_regex(extra, pattern))
        if header.names and not has_legend:
            wrong |= widths > max(len(kinds), shape.width)
    numeric = [index for index, kind in enumerate(kinds) if kind is Kind.NUMBER]
    if shape.delimiter == SPACES and len(numeric) > 1:
        wrong |= widths <= numeric[-1]
    if wrong.any():
        row = int(wrong.argmax())
        raise ReadError(
            f"row {numbers[row]} ({rows[row].as_py().strip()[:60]!r}) has {widths[row]} cells "
            f"where the table has {len(kinds)} columns. Correct it, and quote any number that "
            "holds a comma."
        )
