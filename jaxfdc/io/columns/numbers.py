"""Numbers as people write them. A mark that could be decimal or thousands is settled or refused."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.tables.table import BLANKS, Table
from jaxfdc.records.screening import is_among

_GROUPED = r"^[-+]?[1-9]\d{{0,2}}[{}]\d{{3}}$"  # 1,234 and 1.234 may be a thousand or one
_SPACING = "(\\d)[ '\N{RIGHT SINGLE QUOTATION MARK}\xa0\u202f](\\d{3})"
_OTHER = {".": ",", ",": "."}


class Numbers(NamedTuple):
    values: NDArray[np.float64]
    words: pa.Array | None = None  # for each row, the text that stood in place of a number

    def remarks(self, rows: NDArray[np.intp] | slice) -> tuple[str, ...]:
        if self.words is None:
            return ()
        words = (self.words[rows] if isinstance(rows, slice) else self.words.take(rows)).drop_null()
        shown = ", ".join(repr(word[:20]) for word in words.unique()[:4].to_pylist())
        return (f"{len(words)} entries such as {shown} counted as missing",) if shown else ()


def parse_numbers(columns: Sequence[pa.Array], grid: Table, options: ReadOptions) -> list[Numbers]:
    """The columns as floats, with NaN for text and for the codes that the user declared."""
    text = [column for column in columns if pa.types.is_large_string(column.type)]
    mark = options.decimal or _decimal_mark(text, grid)
    codes = tuple(code for code in map(_as_float, options.missing_codes) if code is not None)
    parsed = []
    for column in columns:
        values, words = _parse(column, mark, options.missing_codes)
        if codes and (coded := is_among(values, codes)).any():
            shown = pa.array(values, mask=~coded).cast(pa.large_string())
            words = shown if words is None else pc.coalesce(words, shown)
            values = np.where(coded, np.nan, values)
        parsed.append(Numbers(values, words))
    return parsed


def _parse(column: pa.Array, mark: str, declared: tuple[str, ...]) -> Numbers:
    if not pa.types.is_large_string(column.type):
        return Numbers(_floats(column))
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            _floats(column[:: len(column) // 16 + 1] if len(column) > 1e5 else column[:16])
            return Numbers(_floats(column))
    coded = column.dictionary_encode()
    written = coded.dictionary
    text = _without_spacing(written)
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER[mark]}]\d{{2,3}})*[{_OTHER[mark]}]\d{{3}})"
    valid = _matches(text, rf"(?i)^[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf)$")
    text = pc.replace_substring(pc.replace_substring(text, _OTHER[mark], ""), ",", ".")
    values = _floats(pc.if_else(valid, text, None).take(coded.indices))
    blank = np.asarray(pc.is_in(pc.utf8_lower(written), pa.array(sorted(BLANKS), written.type)))
    # Words are gaps. Text with digits, such as <0.01, is a value, and to drop many would mislead.
    garbled = ~valid & _matches(written, r"^[^#]*\d") & ~np.isin(written.to_pylist(), declared)
    count = garbled[coded.indices.drop_null().to_numpy()].sum()
    if count > max(1, 0.01 * np.count_nonzero(~np.isnan(values))):
        example = written[int(garbled.argmax())].as_py()[:40]
        raise ReadError(
            f"{count} flows such as {example!r} are not plain numbers. Correct them, set the "
            "decimal mark with --decimal, or declare them gaps with --missing."
        )
    return Numbers(values, pc.if_else(valid | blank, None, written).take(coded.indices))


def _decimal_mark(columns: Sequence[pa.Array], grid: Table) -> str:
    if not columns:
        return "."
    seen = {
        mark
        for row in grid.sample
        for cell in row[:40]
        for mark in _OTHER
        if _is_decimal(cell, mark)
    }
    if seen == {"."}:
        return "."
    written = _without_spacing(pa.chunked_array(columns).unique().drop_null())
    written = written.filter(_matches(written, r"^[-+]?[\d.,]*\d([eE][-+]?\d+)?$"))
    votes = {
        mark: _matches(written, _decimal_pattern(mark)) & ~_matches(written, _GROUPED.format(mark))
        for mark in _OTHER
    }
    if votes["."].any() or votes[","].any():
        return max(votes, key=lambda mark: votes[mark].sum())
    if seen == {","}:
        return ","
    for mark in _OTHER:
        if _matches(written, rf"[{mark}]\d{{3}}[{mark}]").any():
            return _OTHER[mark]
    for mark in ",.":
        if (marked := _matches(written, _GROUPED.format(mark))).any():
            return _settle(mark, written.filter(marked), written.filter(~marked), grid.delimiter)
    return "."


def _settle(mark: str, marked: pa.Array, others: pa.Array, delimiter: str) -> str:
    """The decimal mark, where ``mark`` is always followed by exactly three digits."""
    hundreds = _matches(others, r"^[1-9]\d\d$").sum()
    if _matches(others, r"^\d{4,}$").any():
        return mark  # thousands are not grouped here
    if min(hundreds, len(marked)) >= 5 and (mark, delimiter) != (".", ","):
        return _OTHER[mark]  # 998, 999, 1.000, 1.001
    if mark == "." and (delimiter != ";" or not hundreds):
        return "."
    if mark == "," and delimiter == "," and hundreds:
        return "."
    if mark == "," and delimiter == ";" and not hundreds:
        return ","
    example = marked[0].as_py()
    raise ReadError(
        f"the number {example!r} is ambiguous: it may be {example.replace(mark, '')} or "
        f"{example.replace(',', '.')}. Give the decimal mark with --decimal."
    )


def _decimal_pattern(mark: str) -> str:
    return rf"^[-+]?[\d{_OTHER[mark]}]*[{mark}]\d+([eE][-+]?\d+)?$"


def _is_decimal(cell: str, mark: str) -> bool:
    return (
        mark in cell
        and bool(re.match(_decimal_pattern(mark), cell))
        and not re.match(_GROUPED.format(mark), cell)
    )


def _without_spacing(text: pa.Array) -> pa.Array:
    text = pc.replace_substring_regex(text, "^[\N{MINUS SIGN}\N{EN DASH}]", "-")
    for _ in range(2):  # matches cannot overlap, and groups share a digit
        text = pc.replace_substring_regex(text, _SPACING, r"\1\2")
    return text


def _matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(text, pattern), bool)


def _floats(column: pa.Array) -> NDArray[np.float64]:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _as_float(text: str) -> float | None:
    with suppress(ValueError):
        return float(text.replace(",", "."))
    return None
