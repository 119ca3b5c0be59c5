"""Signs that a text file was cut short."""

import re
from collections.abc import Sequence

from jaxfdc.errors import ReadError
from jaxfdc.io.agencies.catalogue import recognise
from jaxfdc.io.agencies.description import search
from jaxfdc.io.containers.lines import SPACES, split_row
from jaxfdc.io.tables.cells import is_number

_ENOUGH_ROWS = 8  # to know that a format is fixed
_HEADER = re.compile(r"(?i)\W*(date|time|year|yr|yyyy|agency_cd)\w*[,;\t]|\d{4}[\d\s/-]*$")


def check_last_line(
    line: str, before: str, sample: Sequence[str], delimiter: str, *, is_data: bool
) -> tuple[str, ...]:
    """Refuse an unterminated line that lacks what all other rows have; remark on one that may."""
    others = [row.rstrip("\r\n") for row in sample if row.endswith("\n")]
    if line.endswith(("\n", "\r")) or not others:
        return ()
    rows, cells = [split_row(row, delimiter) for row in others], split_row(line, delimiter)
    ends = [row[-1] for row in rows]
    decimals, usual = _decimals(cells[-1]), sorted(_decimals(end) for end in ends if is_number(end))
    is_short = bool(usual) and decimals < usual[len(usual) // 2]
    if is_data:
        cut = len(cells) < min(map(len, rows)) or line.count('"') % 2 == 1
        cut |= is_short and is_number(cells[-1]) and cells[-1].endswith(".")
        # In fixed-width text no row is shorter than the others by chance.
        is_alike = len({len(row) for row in others} | {len(before.rstrip("\r\n"))}) == 1
        is_fixed = len(usual) == len(rows) > _ENOUGH_ROWS and usual[0] == usual[-1]
        cut |= is_short and is_fixed and is_alike and delimiter == SPACES and is_number(cells[-1])
    else:
        cut = any(_pattern(row).startswith(_pattern(line)) for row in others)
    if cut:
        raise ReadError(
            f"the file is truncated: it ends within the row {line[-60:]!r}. "
            "Fetch it again, or remove that row."
        )
    is_doubtful = is_data and is_short and (is_number(cells[-1]) or not cells[-1])
    return ("the last row has no line ending, and may be cut short",) if is_doubtful else ()


def check_row_count(preamble: str, rows: int) -> tuple[str, ...]:
    stated = search(r"^\W*data lines\W+(\d{1,9})\b", preamble)
    if stated is None or int(stated[1]) <= rows:
        return ()
    return (f"has {rows} of the {stated[1]} rows that its header states",)


def ends_before_data(text: str, file_name: str) -> bool:
    """Whether text without flows is the head of a flow file, rather than prose or other data."""
    lines = text.strip().splitlines()
    if len(text) > 50_000 or not lines:
        return False
    rest = [line for line in lines if not line.startswith("#")]
    if not rest or (len(rest) <= 1 + text.count("agency_cd") and _HEADER.match(rest[0])):
        return True
    agency = recognise(f"{file_name}\n{text}")
    has_rows = re.search(r"(?m)^\d{4}\W\d", text)
    return bool(agency.gauge and search(agency.gauge, text) and not has_rows)


def _decimals(number: str) -> int:
    return len(re.sub(r"^-?\d*[.,]?", "", number))


def _pattern(line: str) -> str:
    return re.sub(r"\d", "0", line)
