"""The shape of a text table, from a sample of its lines: its delimiter and its rows of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxfdc.io.containers.lines import SPACES, split_row
from jaxfdc.io.tables.cells import Kind, cell_kind, is_number

LEADING = 12  # the cells that tell a row of data from any other line
_LONGEST_NUMBER = 28


@dataclass(frozen=True)
class Shape:
    """Rows of data are the lines with a date, or failing that a number, in the ``anchor`` cell."""

    delimiter: str
    anchor: int
    dated: bool
    rows: list[list[str]]
    line: str = ""  # the first row of data, as it is written

    @cached_property
    def width(self) -> int:
        return Counter(map(len, self.rows)).most_common(1)[0][0]

    def is_data(self, cells: Sequence[str]) -> bool:
        if len(cells) <= self.anchor:
            return False
        if self.dated and cell_kind(cells[self.anchor]) is Kind.DATE:
            return True
        kinds = [cell_kind(cell) for cell in cells[:LEADING]]
        if self.dated:
            # A mistyped date must reach the date parser and be refused, not pass for a title.
            mistyped = len(cells) == self.width and re.match(r"\d+[-/.]\S*\d", cells[self.anchor])
            return bool(mistyped and Kind.NUMBER in kinds)
        if self.delimiter == SPACES and 2 * len(cells) < self.width:
            return False  # a lone number above the table, such as an elevation
        usual = [cell_kind(cell) for cell in self.rows[len(self.rows) // 2][:LEADING]]
        numeric = [k for k, u in zip(kinds, usual, strict=False) if u is Kind.NUMBER]
        if kinds[self.anchor] is Kind.BLANK:
            has_number = any(map(is_number, cells if len(cells) == self.width else cells[:LEADING]))
            return Kind.TEXT not in kinds and (has_number or self.width == 1)
        enough = 2 * numeric.count(Kind.TEXT) <= len(numeric) - (self.delimiter == SPACES)
        return kinds[self.anchor] is Kind.NUMBER and enough


def sniff(sample: Sequence[str], decimal: str | None) -> Shape | None:
    """The delimiter that finds the most dates and numbers, or None if there are no such rows."""
    shapes, text = [], "".join(sample)
    for delimiter in (";", "|", "\t", ",", "", SPACES):
        if delimiter and delimiter not in text and (delimiter != SPACES or "\t" not in text):
            continue
        rows = [
            split_row(line, delimiter)
            for line in sample
            if delimiter or len(line.strip()) < _LONGEST_NUMBER
        ]
        anchors = [
            _anchor(row) if len(row) > 1 or (not delimiter and is_number(row[0])) else None
            for row in rows
        ]
        if votes := Counter(anchor for anchor in reversed(anchors) if anchor):
            # Dates count double. In a tie the later lines win: a header may be made of dates.
            best = max(votes, key=lambda anchor: votes[anchor] * (1 + anchor[1]))
            rows = [row for row, anchor in zip(rows, anchors, strict=True) if anchor == best]
            shapes.append(Shape(delimiter, *best, rows))
            if (
                len(shapes) == 1
                and best[1]
                and delimiter in (";", "|", "\t")
                and len(rows) == len(sample)
            ):
                return shapes[0]
    if decimal == ",":
        shapes = [s for s in shapes if s.delimiter != "," or s.dated or s.width > 2]
    most = max((len(shape.rows) for shape in shapes), default=0)
    for shape in shapes:
        # Commas and spaces occur inside numbers and dates, so they must earn their place.
        sure = shape.delimiter in (";", "|") or (shape.delimiter == "\t" and shape.dated)
        if sure and 2 * len(shape.rows) >= most:
            return shape
    return shapes[0] if len(shapes) == 1 else max(shapes, key=_score, default=None)


def _anchor(cells: Sequence[str]) -> tuple[int, bool] | None:
    number = None
    for index, kind in enumerate(map(cell_kind, cells[:LEADING])):
        if kind is Kind.DATE:
            return index, True
        if kind is Kind.NUMBER and number is None:
            number = index, False
    last = range(max(len(cells) - 4, LEADING), len(cells))
    return next(((index, True) for index in last if cell_kind(cells[index]) is Kind.DATE), number)


def _score(shape: Shape) -> int:
    points = {Kind.DATE: 3, Kind.NUMBER: 1, Kind.TIME: 1, Kind.BLANK: 0, Kind.TEXT: 0}
    return sum(points[cell_kind(cell)] for row in shape.rows for cell in row[:LEADING])
