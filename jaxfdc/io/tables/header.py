"""The header of a text table: its row of names, and the rows of units or ids that go with it."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxfdc.io.containers.lines import SPACES, split_row
from jaxfdc.io.tables.cells import Kind, cell_kind
from jaxfdc.io.tables.shape import LEADING, Shape
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import Meaning

_RULE = re.compile(r"[-=_+:*]*")
_USGS_FORMAT = re.compile(r"\d\d?[sdn]")  # the row below the header: 5s, 15s, 20d, 14n
_ID = re.compile(r"[A-Za-z_-]*\d{3,}\w*|\d\d[A-Z]{2}\d{3}")
_MOST_ROWS = 8
_FEWEST_ALIGNED = 6  # fields. Over fewer, prose may fall into line by chance.


class Header(NamedTuple):
    names: list[str]
    position: int  # among the lines above the data
    captions: Sequence[str] = ()
    owners: Sequence[str] = ()
    margin: Sequence[str] = ()  # cells to the right of the names, in any of its rows


def find_header(above: Sequence[str], shape: Shape, *, is_first: bool = False) -> Header:
    """``is_first`` is whether the user said that the header is the first of the lines ``above``."""
    if is_first and above:
        names, position = _cells(above[0], shape), 0
    else:
        names, position = _row_of_names(above, shape) or ([], len(above))
    if not names or len(above) == 1:
        return Header(names, position)
    rows = [_cells(line, shape) for line in above[position + 1 :]]
    for line in reversed(above[max(position - _MOST_ROWS, 0) : position]):
        cells = _cells(line, shape)
        if line.lstrip().startswith("#") or len(cells) < min(len(names), shape.width):
            break
        if Kind.DATE in map(cell_kind, cells[:LEADING]):  # metadata, and no part of the header
            break
        if len(names) > 2 and (shape.delimiter != SPACES or len(cells) == len(names)):
            rows.append(cells)  # above two columns, such a row is a labelled fact of the file
    margin = [cell for row in rows for cell in row[len(names) :]]
    rows = [(row + [""] * len(names))[: len(names)] for row in rows]
    captions = [
        " ".join(filter(_is_caption, column)) if index else ""
        for index, column in enumerate(zip(*rows, strict=True))
    ]
    return Header(names, position, captions, _owners(names, rows), margin)


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row below a header only underlines it, or gives the widths of its columns."""
    formats = sum(bool(_USGS_FORMAT.fullmatch(cell)) for cell in cells)
    return formats > min(2, len(cells) - 1) or all(map(_RULE.fullmatch, cells))


def names_time(cell: str) -> bool:
    return cell.lower() != "mm" and bool(vocabulary.is_date(cell) or vocabulary.date_part(cell))


def _row_of_names(above: Sequence[str], shape: Shape) -> tuple[list[str], int] | None:
    corner, subheadings = "", 0
    for position in range(len(above) - 1, max(len(above) - _MOST_ROWS, -1), -1):
        commented = above[position].lstrip(' "').startswith("#")
        cells = _cells(above[position], shape)
        upper = _cells(above[position - 1], shape) if position else []
        filled = [cell for cell in cells if cell]
        if is_rule(filled):
            continue
        if upper and len(cells) > shape.width > 2 and vocabulary.key(cells[0]) == "unit":
            continue  # several codes for each column, as MIKE writes them
        if len(filled) == 1 < shape.width == len(cells) and vocabulary.is_date(cells[0]):
            corner = cells[0]  # pandas puts the name of the index on a row of its own
        elif upper and not subheadings and _is_subheading(cells, upper, shape):
            subheadings += 1
        elif (
            upper
            and filled[1:]
            and all(re.fullmatch(r"-?\d+[.,]\d+", c) for c in filled[1:])
            and not names_time(cells[0])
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
            return [corner or cells[0], *cells[1:]], position
        elif not commented:
            break
    return None


def _cells(line: str, shape: Shape) -> list[str]:
    line = re.sub(r'^ *("?)#[# ]*', r"\1", line)
    cells = split_row(line, shape.delimiter)
    if shape.delimiter != SPACES or len(cells) == shape.width:
        return cells or [""]
    first = [cell_kind(cell) for cell in shape.rows[0]]
    for pattern in (r"\s+(?![\s(\[])", r"\s{2,}|\t"):
        parts = [part.strip('"') for part in re.split(pattern, line.strip())]
        if len(parts) == shape.width - 1 and Kind.TIME in first:
            parts.insert(first.index(Kind.TIME), "time")
        if len(parts) == shape.width:
            return parts
    if aligned := _above_fields(line, shape.line):
        return aligned
    if len(cells) == shape.width - 1 > 2 and first[0] is Kind.TEXT and names_time(cells[2]):
        return ["", *cells]  # each row begins with a word that has no heading
    if cells and len(cells) < shape.width and 2 * sum(map(_is_unit, cells)) > len(cells):
        return [""] * (shape.width - len(cells)) + cells  # the columns of the date have no unit
    return cells or [""]


def _above_fields(line: str, row: str) -> list[str]:
    """Cut names that are set flush right over their fields, and so may run together."""
    ends = [field.end() for field in re.finditer(r"\S+", row)]
    if len(ends) < _FEWEST_ALIGNED:
        return []
    ends[-1] = len(line)
    fields = [line[start:end] for start, end in pairwise([0, *ends])]
    is_flush = sum(bool(field[-1:].strip()) for field in fields) >= 0.8 * len(fields)
    runs_together = any(field[:1].strip() for field in fields[1:])
    has_gaps = sum(field.startswith(" ") for field in fields) >= len(fields) / 2
    return [field.strip() for field in fields] if is_flush and runs_together and has_gaps else []


def _is_unit(cell: str) -> bool:
    is_flow_unit = find_unit(cell, daily=True) and not vocabulary.words(cell)
    return bool(is_flow_unit or vocabulary.is_other_unit(cell))


def _is_caption(cell: str) -> bool:
    """Whether a cell says what is measured, or in what unit, and no more."""
    if not cell or cell.isdecimal():
        return False
    said = vocabulary.meaning(cell)
    is_flow = said < Meaning.UNKNOWN and not vocabulary.names_a_place(cell)
    return _is_unit(cell) or said is Meaning.OTHER_QUANTITY or is_flow


def _owners(names: list[str], rows: list[list[str]]) -> list[str]:
    """A row that names a gauge over each column whose own name does not."""
    generic = [
        index
        for index, name in enumerate(names[1:], 1)
        if vocabulary.meaning(name) < Meaning.UNKNOWN and not vocabulary.names_a_place(name)
    ]
    for row in rows if generic else ():
        is_labelled = bool(vocabulary.gauge_columns([row[0].rstrip("s")]))
        is_labelled &= not vocabulary.gauge_columns(row[1:LEADING])
        ids = [cell if is_labelled or _ID.fullmatch(cell) else "" for cell in row]
        owners = [""]
        for cell in ids[1:]:  # a merged cell is written once
            owners.append(cell or owners[-1])
        if all(owners[index] for index in generic) and (is_labelled or ids[1:] == row[1:]):
            return owners
    return []


def _is_subheading(cells: Sequence[str], upper: Sequence[str], shape: Shape) -> bool:
    """Whether a row of units or descriptions stands between the header and the data."""
    if len(cells) != len(upper) or sum(map(bool, upper)) < min(shape.width, 2):
        return False
    if any(vocabulary.mentions_flow(cell) or names_time(cell) for cell in cells[:LEADING]):
        return False
    return any(map(_is_unit, cells)) or (
        all(upper[1:])
        and len(upper) > shape.anchor
        and names_time(upper[shape.anchor])
        and upper[0] != cells[0]
        and Kind.DATE not in map(cell_kind, upper)
    )


def _fits(cells: Sequence[str], shape: Shape, commented: bool) -> bool:
    known = any(names_time(cell) or vocabulary.mentions_flow(cell) for cell in cells[:LEADING])
    if any(cell_kind(cell) is Kind.DATE for cell in cells[:LEADING]) and shape.dated:
        return False
    if cells[0].endswith((":", "=")) and not known:  # a labelled fact
        return False
    if commented or shape.delimiter == SPACES:
        is_names = shape.width > 1 and not commented and not _is_fact(cells)
        lacks_corner = len(cells) == shape.width - 1 and shape.anchor == 1 and names_time(cells[0])
        return (len(cells) == shape.width or lacks_corner) and (known or is_names)
    named = sum(map(bool, cells))
    if shape.width == 1:
        return known or len(cells[0].split()) == 1
    return len(cells) > 1 and (named > 1 or not cells[0]) and (known or not _is_fact(cells))


def _is_fact(cells: Sequence[str]) -> bool:
    """Whether a line such as ``Unit,m3/s`` or ``nodata -9999`` stands where a header might."""
    label = vocabulary.key(cells[0])
    is_label = re.fullmatch("units?|einheit|nodata|missing(value)?|start|end|parameter|type", label)
    is_dated = label in ("start", "end") and any(re.search(r"\d", cell) for cell in cells)
    return bool(is_label) and (sum(map(bool, cells)) == 2 or is_dated)
