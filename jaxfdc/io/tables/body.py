"""Which lines of a text are rows of data, and which are comments, metadata or footers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.io.containers.lines import join_quoted, picked, raw_bytes, split_lines, split_row
from jaxfdc.io.failures import Doubt
from jaxfdc.io.tables.cells import Kind, cell_kind
from jaxfdc.io.tables.header import names_time
from jaxfdc.io.tables.shape import Shape, sniff

_SAMPLE = 20
_MAX_PROSE_LINES = 2000
_HEAD_LINES = 200
_EMPTY = r'^[\s,;|"]*$'
_COMMENT = r'^[\s"]*(#|//|!!|```|%\s|sep=.\s*$)'
_SPREADSHEET_ERROR = r"^#(N/A|NV|DIV/0!|VALUE!|NUM!|REF!)"
_MAY_BE_IDLE = np.isin(np.arange(256), list(b' \t\r\n,;|"#/%s`!'))
_VALUES_BEGIN = re.compile(
    rb'\n[ "]*(?:(?:werte|values|data|daten|valeurs|datos):|\[data\]|begin[ _]data)[ \t\r,;"]*\n'
)
_WORD_FIRST = re.compile(rb'\n[ \t"]*[^\s\d"#,;|.+-]')


@dataclass(frozen=True)
class Lines:
    text: pa.Array
    empty: NDArray[np.bool_]
    comment: NDArray[np.bool_]
    quoted: bool  # whether there are quotes anywhere
    skipped: int | None  # how many lines the user said stand above the table

    @classmethod
    def of(cls, whole: bytes, skipped: int | None) -> Self:
        text = split_lines(whole)
        if quoted := b'"' in whole:
            text = join_quoted(text)
        starts, data = raw_bytes(text)
        empty, comment = np.zeros((2, len(text)), bool)
        if (rows := np.flatnonzero(_MAY_BE_IDLE.take(data.take(starts[:-1])))).size:
            some = text.take(rows)
            empty[rows] = pc.match_substring_regex(some, _EMPTY)
            comment[rows] = pc.match_substring_regex(some, _COMMENT)
            if comment.any():
                comment[rows] &= ~np.asarray(pc.match_substring_regex(some, _SPREADSHEET_ERROR))
        comment[: skipped or 0] = True
        return cls(text, empty, comment, quoted, skipped)

    @cached_property
    def active(self) -> NDArray[np.intp]:
        idle = self.empty | self.comment
        return np.flatnonzero(~idle) if idle.any() else np.arange(len(idle))

    def between(self, start: int, stop: int) -> Self:
        if (start, stop) == (0, len(self.text)):
            return self
        cut, skipped = slice(start, stop), None if start else self.skipped
        return type(self)(self.text[cut], self.empty[cut], self.comment[cut], self.quoted, skipped)

    def raw(self, start: int, stop: int) -> bytes:
        starts, data = raw_bytes(self.text[start:stop])
        return data[starts[0] : starts[-1]].tobytes()

    def __getitem__(self, line: int) -> str:
        return str(self.text[line].as_py())


class Body(NamedTuple):
    shape: Shape
    lines: NDArray[np.intp]
    floor: int  # no line before this one belongs to the header
    remarks: tuple[str, ...]


def section_ends(lines: Lines) -> Iterator[int]:
    """A section ends where comments are followed by a new header."""
    if lines.comment.any():
        active = lines.active
        commented = np.diff(np.cumsum(lines.comment)[active]) > 0
        for before, after in zip(active[:-1][commented], active[1:][commented], strict=True):
            cells = re.split(r'[\s,;|"]+', lines[after].strip()[:200])
            if cell_kind(cells[0]) is Kind.TEXT and Kind.DATE not in map(cell_kind, cells):
                yield int(before) + 1
    yield len(lines.text)


def find_body(lines: Lines, decimal: str | None) -> Body | None:
    floor = _mark_of_values(lines) if lines.skipped is None else lines.skipped
    active = lines.active[lines.active.searchsorted(floor) :]
    stride = max((len(active) - 1) / (_SAMPLE - 1), 1)
    picks = [round(stride * pick) for pick in range(min(len(active), _SAMPLE))]
    sample = picked(lines.text, active[picks].tolist())
    if len(sample) == _SAMPLE and len(set(map(len, sample))) == 1:  # one format wrote them all
        sample = sample[1::6]
    if (shape := sniff(sample, decimal)) is None:
        return None

    def is_data(place: int) -> bool:
        return shape.is_data(split_row(lines[active[place]], shape.delimiter))

    places = range(len(active))
    first = next(filter(is_data, places[:_MAX_PROSE_LINES]), None)
    last = next(filter(is_data, places[: -_MAX_PROSE_LINES - 1 : -1]), None)
    if first is None or last is None:
        return None
    if first < last and _is_row_of_ids(split_row(lines[active[first]], shape.delimiter), shape):
        first += 1
    remarks: tuple[str, ...] = ()
    if lines.skipped is None and (end := _end_of_metadata(lines, active[first:last], shape)):
        dated = sum(map(is_data, range(first, first + end)))
        remark = f"{dated} lines with dates or numbers above the table not read: see --skip-rows"
        remarks = (Doubt(remark) if dated > 4 else remark,)
        first = next(filter(is_data, places[first + end :]))
    return Body(shape, active[first : last + 1], floor, remarks)


def unread_lines(
    lines: Lines, first: int, last: int, titles: Sequence[str], shape: Shape
) -> tuple[str, ...]:
    """A remark on the lines around and among the rows. Several that look like rows are a doubt."""
    if not titles and last == len(lines.text) - 1 and len(lines.active) == len(lines.text):
        return ()
    below = lines.active[lines.active.searchsorted(last + 1) :]
    count = len(below) + np.count_nonzero(lines.comment[first:last])
    others = [*titles, *map(lines.__getitem__, below)]
    alike = [
        line.strip()
        for line in others
        if re.match(r'[\s",;]*\d', line) and len(split_row(line, shape.delimiter)) == shape.width
    ]
    if len(alike) > 2:
        return (
            Doubt(
                f"{len(alike)} lines such as {alike[0][:40]!r} look like rows but were not read: "
                "write their dates as in the other rows, or see --skip-rows"
            ),
        )
    return (f"{count} lines of text in or below the table not read",) if count else ()


def _mark_of_values(lines: Lines) -> int:
    """The line after one that says that the values begin, or else the first."""
    if not _WORD_FIRST.search(b"\n" + lines.raw(0, 3)) and not lines.comment[:3].any():
        return 0
    head = b"\n" + lines.raw(0, _HEAD_LINES)[:20_000].lower()
    mark = _VALUES_BEGIN.search(head) if b":" in head or b"data" in head else None
    return head.count(b"\n", 1, mark.end()) if mark else 0


def _end_of_metadata(lines: Lines, rows: NDArray[np.intp], shape: Shape) -> int:
    """How many of these lines are dated metadata: those down to a heading that is no repetition."""
    if len(rows) < 2 or not shape.rows[-1][0][:1].isdigit():
        return 0
    rows = rows[:_HEAD_LINES]
    if not _WORD_FIRST.search(lines.raw(rows[0], rows[-1] + 1)):
        return 0
    earlier = set(lines.text[: rows[0]].to_pylist())
    texts = lines.text.take(rows).to_pylist()
    cells = [split_row(text, shape.delimiter) for text in texts]
    for place in range(len(rows) - 1, 0, -1):
        if shape.is_data(cells[place]) or texts[place] in earlier:
            continue
        is_heading = texts[place].rstrip(' \t\r\n,;"').endswith(":") or (
            any(map(names_time, cells[place])) and Kind.NUMBER not in map(cell_kind, cells[place])
        )
        widths = [len(row) for row in cells[:place] if shape.is_data(row)]
        if is_heading or shape.width not in widths or (shape.dated and place > 2 * len(widths)):
            return place + 1
    return 0


def _is_row_of_ids(cells: list[str], shape: Shape) -> bool:
    """Whether an undated table starts with gauge numbers, such as 01013500, in place of names."""

    def are_ids(row: list[str]) -> bool:
        return all(re.fullmatch(r"0\d+|\d{7,}", cell) for cell in row if cell)

    return not shape.dated and any(cells) and are_ids(cells) and not are_ids(shape.rows[-1])
