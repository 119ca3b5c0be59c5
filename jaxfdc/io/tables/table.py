"""A table as found in any kind of file, before anything is known of what its columns mean."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

import pyarrow as pa

from jaxfdc.errors import ReadError
from jaxfdc.io.containers.fixed_width import Aligned
from jaxfdc.records.dates import looks_like_date

BLANKS = frozenset(("", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "---", ".", "<na>"))
_GAP_WORDS = BLANKS | {"ice", "eqp", "missing", "m", "--:--"}
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?(?:inf|(?:\d+(?:[.,'\N{RIGHT SINGLE QUOTATION MARK}\s]\d{3})*"
    r"(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)",
    re.IGNORECASE,
)
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?z?", re.IGNORECASE)


class NotFlowsError(ReadError):
    """A sound file with something else in it. In a folder it is passed over."""


class Kind(Enum):
    DATE = "date"
    TIME = "time"
    NUMBER = "number"
    TEXT = "text"
    BLANK = "blank"


@dataclass(frozen=True)
class Table:
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    # Columns by position, cut out only when asked for. Text is trimmed, and null where blank.
    fetch: Callable[[Sequence[int]], list[pa.Array]]
    aligned: Aligned | None = None
    has_header: bool = True
    sample: Sequence[Sequence[str]] = ()
    preamble: str = ""
    delimiter: str = ","
    unit: str | None = None
    remarks: tuple[str, ...] = ()

    def fetch_numbers(self, columns: Sequence[int]) -> list[pa.Array]:
        """Like ``fetch``, but as numbers already where that is quicker than cutting out text."""
        if self.aligned is None:
            return self.fetch(columns)
        quick = ((index, self.aligned.numbers(index)) for index in columns)
        return [self.column(i) if values is None else pa.array(values) for i, values in quick]

    def column(self, index: int) -> pa.Array:
        return self.fetch([index])[0]


def is_number(cell: str) -> bool:
    return len(cell) <= 60 and _NUMBER.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def cell_kind(cell: str) -> Kind:
    if len(cell) > 60:
        return Kind.TEXT
    if cell.lower() in _GAP_WORDS:
        return Kind.BLANK
    if is_number(cell):
        return Kind.NUMBER
    if TIME_OF_DAY.fullmatch(cell):
        return Kind.TIME
    return Kind.DATE if looks_like_date(cell) else Kind.TEXT


def column_kind(cells: Iterable[str]) -> Kind:
    """One number among words makes a column numeric: the words may be its gaps."""
    kinds = [kind for kind in map(cell_kind, cells) if kind is not Kind.BLANK]
    for kind in (Kind.DATE, Kind.TIME):
        if 2 * kinds.count(kind) > len(kinds):
            return kind
    return Kind.NUMBER if Kind.NUMBER in kinds else Kind.TEXT if kinds else Kind.BLANK
