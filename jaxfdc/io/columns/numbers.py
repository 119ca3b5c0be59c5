"""Numbers as people write them. A mark that could be decimal or thousands is settled or refused."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.agencies.description import Mark
from jaxfdc.io.columns.marks import Numbers
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.tables.cells import AFTER_NUMBER, BEFORE_NUMBER, BLANKS, DRY_WORDS, GAP_WORDS
from jaxfdc.io.tables.table import Table
from jaxfdc.records.screen import is_among

_GROUPED = r"^[-+]?[1-9]\d{{0,2}}[{}]\d{{3}}$"  # 1,234 and 1.234 may be a thousand or one
_SPACING = "(\\d)[ '\N{RIGHT SINGLE QUOTATION MARK}\xa0\u202f](\\d{3})"
_PLAIN_FRACTION = re.compile(r"(?<!\S)-?\d+\.(?:\d\d?|\d{4,})(?!\S)")
_OTHER = {".": ",", ",": "."}


def parse_numbers(
    columns: Sequence[pa.Array],
    table: Table,
    options: ReadOptions,
    names: Sequence[str] = (),
    missing: tuple[float, ...] = (),
) -> list[Numbers]:
    """The columns as floats, with NaN for text and for the codes of the user and in ``missing``."""
    text = [column for column in columns if pa.types.is_large_string(column.type)]
    mark = options.decimal or _decimal_mark(text, table)
    declared = options.missing_codes
    codes = missing + options.missing_numbers
    parsed = []
    for column, name in zip(columns, names or [""] * len(columns), strict=True):
        numbers = _parse(column, mark, declared, table, name)
        if codes and (is_code := is_among(numbers.values, codes)).any():
            numbers = numbers.marked(is_code, Mark.GAP, np.nan)
        parsed.append(numbers)
    return parsed


def loose_numbers(column: pa.Array) -> NDArray[np.float64]:
    """Near enough to tell what kind of column this is, and NaN for any text."""
    if pa.types.is_large_string(column.type):
        column = pc.replace_substring(column, ",", ".")
        is_plain = pc.match_substring_regex(column, r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        column = pc.if_else(is_plain, column, None)
    return _floats(column)


def _parse(
    column: pa.Array, mark: str, declared: tuple[str, ...], table: Table, name: str
) -> Numbers:
    if not pa.types.is_large_string(column.type):
        return Numbers(_floats(column), column, table, name)
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            _floats(column[:: len(column) // 16 + 1] if len(column) > 1e5 else column[:16])
            return Numbers(_floats(column), column, table, name)
    coded = column.dictionary_encode(null_encoding="encode")
    written, rows = coded.dictionary.fill_null(""), coded.indices.to_numpy()
    values, marks = _parse_distinct(written, mark, declared)
    numbers = Numbers(values[rows], column, table, name, marks[rows] if marks.any() else None)
    # Words are gaps. Text with digits, such as <0.01, is a value, and to drop many would mislead.
    if (is_unreadable := marks == Mark.UNREADABLE).any():
        garbled = np.flatnonzero((is_unreadable & _matches(written, r"^[^#]*\d"))[rows])
        if len(garbled) > max(1, 0.01 * np.count_nonzero(~np.isnan(numbers.values))):
            raise ReadError(
                f"{len(garbled)} flows such as {numbers.shown(garbled[0])} are not plain numbers. "
                "Correct them, set the decimal mark with --decimal, or if they are gaps, declare "
                "them with --missing."
            )
    return numbers


def _parse_distinct(
    written: pa.Array, mark: str, declared: tuple[str, ...]
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    """Most are plain numbers, which are spared the patterns that the few others need."""
    is_plain = _matches(written, rf"^-?\d+([{mark}]\d+)?$")
    plain = pc.if_else(is_plain, written, None)
    values = _floats(plain if mark == "." else pc.replace_substring(plain, ",", ".")).copy()
    marks = np.zeros(len(written), np.int8)
    if (odd := np.flatnonzero(~is_plain)).size:
        values[odd], marks[odd] = _parse_odd(written.take(odd), mark, declared)
    return values, marks


def _parse_odd(
    written: pa.Array, mark: str, declared: tuple[str, ...]
) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    if len(written) < 50 and not re.search(r"(?i)\d|inf", " ".join(words := written.to_pylist())):
        marks = np.array([_mark_of(word, False, word in declared) for word in words], np.int8)
        return np.where(marks == Mark.DRY, 0.0, np.nan), marks
    whole = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER[mark]}]\d{{2,3}})*[{_OTHER[mark]}]\d{{3}})"
    number = rf"(?i)^[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf)$"
    text, marks = _without_spacing(written), np.zeros(len(written), np.int8)
    valid = _matches(text, number)
    if (odd := np.flatnonzero(~valid)).size:
        words = written.take(odd).to_pylist()
        text = _without_flags(text)
        valid = _matches(text, number)
        marks[odd] = [*map(_mark_of, words, valid[odd], [word in declared for word in words])]
    text = pc.replace_substring(pc.replace_substring(text, _OTHER[mark], ""), ",", ".")
    values = _floats(pc.if_else(valid & (marks != Mark.GAP), text, None))
    return np.where(marks == Mark.DRY, 0.0, values), marks


def _mark_of(word: str, has_number: bool, is_declared: bool) -> Mark:
    plain = word.lower()
    if plain in BLANKS:
        return Mark.NONE
    if is_declared or plain in GAP_WORDS or plain.startswith("#"):
        return Mark.GAP
    if has_number:
        return Mark.ESTIMATED if "e" in plain else Mark.LETTERED
    return Mark.DRY if plain in DRY_WORDS else Mark.UNREADABLE


def _without_flags(text: pa.Array) -> pa.Array:
    flagged = rf"(?i)^{BEFORE_NUMBER}([\d.,]*\d)$|^([\d.,]*\d){AFTER_NUMBER}$"
    return pc.replace_substring_regex(text, flagged, r"\1\2")


def _decimal_mark(columns: Sequence[pa.Array], table: Table) -> str:
    if not columns:
        return "."
    sampled = " ".join(" ".join(row[:40]) for row in table.sample)
    if "," not in sampled and _PLAIN_FRACTION.search(sampled):
        return "."
    cells = [cell for row in table.sample for cell in row[:40]]
    seen = {mark for mark in _OTHER if any(_is_decimal(cell, mark) for cell in cells)}
    if seen == {"."}:
        return "."
    written = pa.chunked_array(columns).unique().drop_null()
    if not _matches(written, ",").any() and _matches(written, r"^\d+\.(\d\d?|\d{4,})$").any():
        return "."
    written = _without_flags(_without_spacing(written))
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
            return _settle(mark, written.filter(marked), written.filter(~marked), table.delimiter)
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
    floats = column if column.type == pa.float64() else column.cast(pa.float64(), safe=False)
    return floats.to_numpy(zero_copy_only=False)
