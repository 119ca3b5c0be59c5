"""The shape of a text table, learnt from a sample of its lines: delimiter, data rows, header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxfdc.io.containers.lines import SPACES, split_row
from jaxfdc.io.tables.table import Kind, cell_kind, is_number
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit

_LEADING = 12  # the cells that tell a row of data from any other line
_LONGEST_NUMBER = 28
_RULE = re.compile(r"[-=_+:*]*")
_USGS_FORMAT = re.compile(r"\d\d?[sdn]")  # the row below the header: 5s, 15s, 20d, 14n


@dataclass(frozen=True)
class Shape:
    """Rows of data are the lines with a date, or failing that a number, in the ``anchor`` cell."""

    delimiter: str
    anchor: int
    dated: bool
    rows: list[list[str]]

    @cached_property
    def width(self) -> int:
        return Counter(map(len, self.rows)).most_common(1)[0][0]

    def is_data(self, cells: Sequence[str]) -> bool:
        if len(cells) <= self.anchor:
            return False
        kinds = [cell_kind(cell) for cell in cells[:_LEADING]]
        if self.dated:
            # A mistyped date must reach the date parser and be refused, not pass for a title.
            mistyped = len(cells) == self.width and re.match(r"\d+[-/.]\S*\d", cells[self.anchor])
            return kinds[self.anchor] is Kind.DATE or bool(mistyped and Kind.NUMBER in kinds)
        if self.delimiter == SPACES and 2 * len(cells) < self.width:
            return False  # a lone number above the table, such as an elevation
        usual = [cell_kind(cell) for cell in self.rows[len(self.rows) // 2][:_LEADING]]
        numeric = [k for k, u in zip(kinds, usual, strict=False) if u is Kind.NUMBER]
        if kinds[self.anchor] is Kind.BLANK:
            return Kind.TEXT not in kinds and (Kind.NUMBER in kinds or self.width == 1)
        enough = 2 * numeric.count(Kind.TEXT) <= len(numeric) - (self.delimiter == SPACES)
        return kinds[self.anchor] is Kind.NUMBER and enough


def sniff(sample: Sequence[str], decimal: str | None) -> Shape | None:
    """The delimiter that finds the most dates and numbers, or None if there are no such rows."""
    shapes = []
    for delimiter in (";", "|", "\t", ",", "", SPACES):
        if delimiter != SPACES and not any(delimiter in line for line in sample):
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
            # In a tie the later lines win: the earlier may be a header made of dates.
            best = max(votes, key=votes.__getitem__)
            rows = [row for row, anchor in zip(rows, anchors, strict=True) if anchor == best]
            shapes.append(Shape(delimiter, *best, rows))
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
    kinds = [cell_kind(cell) for cell in cells[:_LEADING]]
    if Kind.DATE in kinds:
        return kinds.index(Kind.DATE), True
    return (kinds.index(Kind.NUMBER), False) if Kind.NUMBER in kinds else None


def _score(shape: Shape) -> int:
    points = {Kind.DATE: 3, Kind.NUMBER: 1, Kind.TIME: 1, Kind.BLANK: 0, Kind.TEXT: 0}
    return sum(points[cell_kind(cell)] for row in shape.rows for cell in row[:_LEADING])


def find_header(above: Sequence[str], shape: Shape) -> tuple[list[str], int] | None:
    """The column names, and how many of the lines ``above`` the data come before them."""
    units: list[str] = []
    corner = ""
    for position in range(len(above) - 1, max(len(above) - 8, -1), -1):
        commented = above[position].lstrip().startswith("#")
        cells = _header_cells(above[position].lstrip("# "), shape)
        upper = _header_cells(above[position - 1], shape) if position else []
        filled = [cell for cell in cells if cell]
        formats = sum(bool(_USGS_FORMAT.fullmatch(cell)) for cell in filled)
        if formats > 2 or all(_RULE.fullmatch(cell) for cell in filled):
            continue
        if len(filled) == 1 < shape.width == len(cells) and vocabulary.is_date(cells[0]):
            corner = cells[0]  # pandas puts the name of the index on a row of its own
        elif upper and not units and _is_subheading(cells, upper, shape):
            units = cells
        elif (
            upper
            and filled[1:]
            and all(re.fullmatch(r"-?\d+[.,]\d+", c) for c in filled[1:])
            and not _names_time(cells[0])
        ):
            continue  # an area or a latitude for each gauge
        elif (
            not commented
            and len(upper) > 1
            and upper[0] == cells[0] != ""
            and not vocabulary.mentions_flow(" ".join(cells))
        ):
            break  # the last of a run of labelled facts, such as "data,last,..."
        elif _fits(cells, shape, commented):
            cells[0] = corner or cells[0]
            for index, unit in enumerate(units[: len(cells)]):
                cells[index] += f" ({unit.strip('()[]')})" if find_unit(unit, daily=True) else ""
            return cells, position
        elif not commented:
            break
    return None


def _header_cells(line: str, shape: Shape) -> list[str]:
    cells = split_row(line, shape.delimiter)
    if shape.delimiter != SPACES or len(cells) == shape.width:
        return cells
    first = [cell_kind(cell) for cell in shape.rows[0]]
    for pattern in (r"\s+(?![\s(\[])", r"\s{2,}|\t"):
        parts = [part.strip('"') for part in re.split(pattern, line.strip())]
        if len(parts) == shape.width - 1 and Kind.TIME in first:
            parts.insert(first.index(Kind.TIME), "time")
        if len(parts) == shape.width:
            return parts
    return cells


def _is_subheading(cells: Sequence[str], upper: Sequence[str], shape: Shape) -> bool:
    """Whether a row of units or descriptions stands between the header and the data."""
    if len(cells) != len(upper) or sum(map(bool, upper)) < min(shape.width, 2):
        return False
    if any(vocabulary.mentions_flow(cell) or _names_time(cell) for cell in cells[:_LEADING]):
        return False
    has_unit = any(find_unit(cell, daily=True) and not vocabulary.words(cell) for cell in cells)
    return has_unit or (
        all(upper[1:])
        and len(upper) > shape.anchor
        and _names_time(upper[shape.anchor])
        and upper[0] != cells[0]
        and Kind.DATE not in map(cell_kind, upper)
    )


def _names_time(cell: str) -> bool:
    return cell.lower() != "mm" and bool(vocabulary.is_date(cell) or vocabulary.date_part(cell))


def _fits(cells: Sequence[str], shape: Shape, commented: bool) -> bool:
    known = any(_names_time(cell) or vocabulary.mentions_flow(cell) for cell in cells[:_LEADING])
    if any(cell_kind(cell) is Kind.DATE for cell in cells[:_LEADING]) and shape.dated:
        return False
    if commented or shape.delimiter == SPACES:
        return len(cells) == shape.width and (known or (shape.width > 1 and not commented))
    named = sum(map(bool, cells))
    if shape.width == 1:
        return known or len(cells[0].split()) == 1
    return len(cells) > 1 and (named > 1 or not cells[0])
