"""The lines of UTF-8 text, and their cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.containers.fixed_width import Aligned

MAX_LINE_BYTES = 4 << 20
SPACES = " "  # the delimiter that stands for any run of white space
_LINE_FEED = ord("\n")
_CACHED_BYTES = 100_000
_FEW_COLUMNS = 8
_NO_CELL = pa.scalar(None, pa.large_string())


class Columns(NamedTuple):
    widths: NDArray[np.int64]  # the number of cells in each row
    cut: Callable[[int], pa.Array]
    aligned: Aligned | None = None
    cut_many: Callable[[Sequence[int]], pa.Array] | None = None  # one column after another

    def fetch(self, indices: Sequence[int]) -> list[pa.Array]:
        rows, widest = len(self.widths), self.widths.max() if indices else 0
        if self.cut_many and len(indices) > _FEW_COLUMNS:
            cells = self.cut_many(indices)
            return [cells.slice(rows * place, rows) for place in range(len(indices))]
        return [self.cut(i) if i < widest else pa.nulls(rows, pa.large_string()) for i in indices]


def check_line_length(length: int) -> None:
    if length > MAX_LINE_BYTES:
        raise ReadError(
            f"a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
            "Save so wide a table as Parquet."
        )


def split_lines(data: bytes) -> pa.Array:
    """The lines with their endings, sharing the memory of ``data``."""
    text, width = np.frombuffer(data, np.uint8), data.find(b"\n") + 1
    if width and len(text) % width == 0 and _lines_are_even(text, width):
        check_line_length(width)
        return _strings(np.arange(0, len(data) + 1, width), data)  # quicker than finding each
    ends = np.flatnonzero(text == _LINE_FEED) + 1
    offsets = np.append(0, ends if data.endswith(b"\n") else np.append(ends, len(data)))
    check_line_length(np.diff(offsets).max())
    return _strings(offsets, data)


def _lines_are_even(text: NDArray[np.uint8], width: int) -> bool:
    if (text[width - 1 :: width] != _LINE_FEED).any():
        return False
    blocks = (text[start : start + _CACHED_BYTES] for start in range(0, len(text), _CACHED_BYTES))
    return width * sum(np.count_nonzero(block == _LINE_FEED) for block in blocks) == len(text)


def raw_bytes(lines: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """Where each line starts, and the bytes that these offsets point into."""
    _, offsets, data = lines.buffers()
    starts = np.frombuffer(offsets, np.int64)[lines.offset : lines.offset + len(lines) + 1]
    return starts, np.frombuffer(data or b"", np.uint8)


def picked(lines: pa.Array, rows: Iterable[int]) -> list[str]:
    """A few of the lines, at a fraction of what Arrow takes to give them."""
    starts, data = (array.data for array in raw_bytes(lines))
    return [str(data[starts[row] : starts[row + 1]], "utf-8") for row in rows]


def split_row(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line. An empty ``delimiter`` leaves it whole."""
    if not delimiter:
        return [line.strip().strip('"').strip()]
    if '"' not in line:
        return line.split() if delimiter == SPACES else [c.strip() for c in line.split(delimiter)]
    line = " ".join(line.split()) if delimiter == SPACES else re.sub(r"[\r\n]", " ", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise ReadError(f"a quote is not closed in the row {line[:60]!r}. Correct it.") from None
    return [_unquoted(cell.strip()) if cell[:1] == "\t" else cell.strip() for cell in cells]


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def join_quoted(lines: pa.Array) -> pa.Array:
    """Mend the rows that a line break inside a quoted cell has split."""
    odd = np.flatnonzero(np.asarray(pc.count_substring(lines, '"')) % 2).tolist()
    starts, data = raw_bytes(lines)
    keep = np.ones(len(starts), bool)
    for first, last in pairwise(odd):
        opens = re.search(r'(^|[,;\t])"([^"]|"")*$', lines[first].as_py()[-1000:])
        closes = re.match(r'([^"]|"")*"([,;\t]|\s*$)', lines[last].as_py()[:1000])
        if keep[first] and opens and closes and last - first < 20:
            keep[first + 1 : last + 1] = False
    return _strings(starts[keep], data)


def split_columns(rows: pa.Array, delimiter: str, *, quoted: bool) -> Columns:
    """``quoted`` is whether there may be quotes."""
    if not delimiter:
        cells = _tidy(pc.utf8_trim(rows, '" \t\r\n'))
        return Columns(np.ones(len(rows), int), lambda _: cells)
    starts, data = raw_bytes(rows)
    body = data[starts[0] : starts[-1]]
    quoted = quoted and bool((body == ord('"')).any())
    is_even = delimiter == SPACES and not quoted and _are_even(starts)
    if is_even and (aligned := Aligned.find(body.reshape(len(rows), -1))):
        return _by_position(aligned, len(rows))
    if quoted:
        # Quotes can simply go, unless they shield a delimiter or another quote.
        gap = r"\s" if delimiter == SPACES else re.escape(delimiter).replace("\\\t", r"\t")
        cell = rf'(?:"[^"{gap}]{"+" if delimiter == SPACES else "*"}"|[^"{gap}]*)'
        if pc.all(pc.match_substring_regex(rows, rf"^{cell}(?:[{gap}]{cell})*\s*$")).as_py():
            rows, quoted = pc.replace_substring(rows, '"', ""), False
    if quoted:
        split = [split_row(row, delimiter) for row in rows.to_pylist()]
        cells = pa.array(split, pa.list_(pa.large_string()))
    elif delimiter == SPACES:
        cells = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(rows))
    else:
        cells = pc.split_pattern(rows, delimiter)
    offsets = cells.offsets.to_numpy()
    widths = np.diff(offsets).astype(np.int64)
    if delimiter == SPACES and not quoted and np.ptp(widths) and (found := _padded(rows, widths)):
        return found

    narrowest = widths.min()

    def cut_many(indices: Sequence[int]) -> pa.Array:
        places = np.array(indices, offsets.dtype)[:, None]
        absent = (widths <= places).ravel() if narrowest <= places.max() else None
        return _tidy(cells.values.take(pa.array((offsets[:-1] + places).ravel(), mask=absent)))

    def cut(index: int) -> pa.Array:
        absent = widths <= index if narrowest <= index else None
        return _tidy(cells.values.take(pa.array(offsets[:-1] + index, mask=absent)))

    return Columns(widths, cut, None, cut_many)


def _are_even(starts: NDArray[np.int64]) -> bool:
    width, count = int(starts[1] - starts[0]), len(starts) - 1
    return starts[-1] - starts[0] == width * count and (starts[1:] - starts[:-1]).max() == width


def _padded(rows: pa.Array, widths: NDArray[np.int64]) -> Columns | None:
    """Where some rows lack a cell, only its position can tell which, if the columns line up."""
    rows = pc.ascii_rtrim_whitespace(rows)
    lengths = np.diff(raw_bytes(rows)[0])
    if lengths.max() > 2 * lengths.mean():
        return None
    starts, data = raw_bytes(pc.ascii_rpad(rows, int(lengths.max())))
    aligned = Aligned.find(data[starts[0] : starts[-1]].reshape(len(rows), -1))
    is_whole = aligned is not None and len(aligned.fields) == widths.max()
    return _by_position(aligned, len(rows)) if aligned and is_whole else None


def _by_position(aligned: Aligned, rows: int) -> Columns:
    widths = np.broadcast_to(len(aligned.fields), rows)
    return Columns(widths, lambda index: _cut(aligned.fields[index]), aligned)


def _cut(field: NDArray[np.uint8]) -> pa.Array:
    count, width = field.shape
    cells = np.ascontiguousarray(field.view(f"V{width}")).view(np.uint8)
    return _tidy(_strings(np.arange(0, count * width + 1, width), cells), pc.ascii_trim_whitespace)


def _strings(offsets: NDArray[np.int64], data: object) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def _tidy(
    cells: pa.Array, trim: Callable[[pa.Array], pa.Array] = pc.utf8_trim_whitespace
) -> pa.Array:
    starts, data = raw_bytes(cells)
    text = data[starts[0] : starts[-1]]
    if text.size and text.view(np.int8).min() <= ord(" "):  # which bytes beyond ASCII are too
        starts = raw_bytes(cells := trim(cells))[0]
    filled = starts[1:] > starts[:-1]
    return cells if filled.all() else pc.if_else(filled, cells, _NO_CELL)


def tidy(cells: pa.Array) -> pa.Array:
    """Text of any Arrow type, trimmed and null where blank."""
    return _tidy(cells.cast(pa.large_string())) if len(cells) else cells.cast(pa.large_string())


def as_csv(rows: Iterable[Sequence[str]]) -> bytes:
    """Cells from a sheet or a page as text, all rows of one width, for the one reader of tables."""
    kept = [[" ".join(cell.split()) for cell in row] for row in rows]
    width = max((i + 1 for row in kept for i, cell in enumerate(row) if cell), default=0)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(row[:width] + [""] * (width - len(row)) for row in kept if width)
    return text.getvalue().encode()
