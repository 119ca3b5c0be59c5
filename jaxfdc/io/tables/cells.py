"""What kind of thing a cell holds."""

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.records.dates import looks_like_date, month_number

BLANKS = frozenset(("", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "---", ".", "<na>"))
# The codes of the USGS for why a value is absent, and words for a gap.
GAP_WORDS = BLANKS | {
    *("ice", "eqp", "ssn", "dis", "rat", "mnt", "bkw", "fld", "zst", "pr", "***", "m", "--:--"),
    *("missing", "gap", "nodata", "no data", "nd", "n.d.", "s/d", "lücke", "luecke", "lacune"),
}
DRY_WORDS = frozenset(
    ("dry", "zfl", "zeroflow", "no flow", "trocken", "sec", "à sec", "seco", "secco", "прсх")
)
# A flag in the same cell, as in "0.21 e". Letters that may be a factor or a unit are none.
BEFORE_NUMBER, AFTER_NUMBER = r"(?:e ?)", r"(?: ?\(?(?:[abep]|a:e|p:e|est\.?)\)?| ?[*?])"
_PLAIN_NUMBER = (
    r"[-+\N{MINUS SIGN}]?(?:inf|(?:\d+(?:[.,'\N{RIGHT SINGLE QUOTATION MARK}\s]\d{3})*"
    r"(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)"
)
_NUMBER = re.compile(_PLAIN_NUMBER, re.IGNORECASE)
_FLAGGED = re.compile(rf"{BEFORE_NUMBER}\d*[.,]\d+|\d*[.,]\d+{AFTER_NUMBER}", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?z?", re.IGNORECASE)
_LONGEST = 60


class Kind(Enum):
    DATE = "date"
    TIME = "time"
    NUMBER = "number"
    TEXT = "text"
    BLANK = "blank"


def is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST and _NUMBER.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def cell_kind(cell: str) -> Kind:
    if is_number(cell):
        return Kind.NUMBER
    if len(cell) > _LONGEST:
        return Kind.TEXT
    if cell.lower() in GAP_WORDS or cell.lower() in DRY_WORDS:
        return Kind.BLANK
    if _TIME_OF_DAY.fullmatch(cell):
        return Kind.TIME
    if _FLAGGED.fullmatch(cell):
        return Kind.NUMBER
    return Kind.DATE if looks_like_date(cell) else Kind.TEXT


def column_kind(cells: Iterable[str]) -> Kind:
    """One number among words makes a column numeric: the words may be its gaps."""
    kinds = [kind for kind in map(cell_kind, cells) if kind is not Kind.BLANK]
    for kind in (Kind.DATE, Kind.TIME):
        if 2 * kinds.count(kind) > len(kinds):
            return kind
    return Kind.NUMBER if Kind.NUMBER in kinds else Kind.TEXT if kinds else Kind.BLANK


def whole_numbers(column: pa.Array, part: str) -> NDArray[np.int32]:
    """The numbers of one ``part`` of the date, and -1 where blank."""
    try:
        whole = column if column.type == pa.int32() else column.cast(pa.int32())
        return (whole.fill_null(-1) if whole.null_count else whole).to_numpy()
    except pa.ArrowInvalid:
        labels, codes = coded(column)
    numbers = []
    for text in labels:
        # A spreadsheet may have made 12.0 of a month, or 1,956 of a year.
        digits = re.sub(r"(?<=^[12])\W(?=\d{3}$)|[.,]0+$|[年日時]$", "", text) or "-1"
        digits = str(month_number(digits) or digits) if part == "month" else digits
        if len(digits) > 4 or not digits.removeprefix("-").isdecimal():
            raise ReadError(
                f"{text[:40]!r} stands where a {part} should. Correct that row, or say which "
                "columns hold the time with --time-columns."
            )
        numbers.append(int(digits))
    return np.array(numbers, np.int32)[codes]


def coded(column: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells as text, in order of appearance, and which of them each row has."""
    found = column.dictionary_encode(null_encoding="encode")
    labels = found.dictionary.cast(pa.large_string()).fill_null("")
    return labels.to_pylist(), found.indices.to_numpy()
