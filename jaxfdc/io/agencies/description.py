"""How an agency's files are described. Patterns ignore case, and match a column's whole name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache

_ANY_CASE_ANY_LINE = int(re.IGNORECASE | re.MULTILINE)  # as flags, they are slow to look up
ELSE = " else "  # between patterns of `Agency.keep`, of which the first that finds rows counts


class Mark(IntEnum):
    """What a flag, or text in place of a number, says of a value."""

    NONE = 0
    GAP = 1
    DRY = 2
    ESTIMATED = 3
    DOUBTFUL = 4
    LETTERED = 5  # a number with a letter of unknown meaning
    REJECTED = 6
    UNREADABLE = 7
    CORRECTED = 8
    PARTIAL = 9


@dataclass(frozen=True, eq=False)
class Agency:
    """The evidence that an agency's files do not carry. All else is the work of the one reader."""

    name: str
    signature: str  # found in the file's name, its preamble, or its header or first rows
    flows: Mapping[str, str | None] = field(default_factory=dict)  # column: unit, best first
    date: str | None = None
    time_columns: str | None = None  # as the option of that name
    year_starts: int = 1  # the month in which the year column moves on, ahead of the calendar
    gauge_column: str | None = None
    keep: Mapping[str, str] = field(default_factory=dict)  # column: the value that marks daily flow
    prefer: str | None = None  # of two rows for one date, that with more in this column counts
    corrected: str | None = None  # a column whose values, where it has any, replace the flows
    fills_gaps: bool = False  # whether that column counts only where the flow has no value
    missing: tuple[float, ...] = ()
    marks: Mapping[Mark, str] = field(default_factory=dict)  # the flags that mean each
    gauge: str | None = None  # the id, in the preamble or the file's name
    gauge_in_column: str | None = None  # the id, in the name of the flow column
    gauge_in_cell: str | None = None  # the id, in a cell of the gauge column


def search(pattern: str, text: str) -> re.Match[str] | None:
    return _compiled(pattern).search(text)


@lru_cache(maxsize=4096)
def matches(pattern: str, name: str) -> bool:
    return any(map(_compiled(pattern).fullmatch, {name, name.replace(" ", "_")}))


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, _ANY_CASE_ANY_LINE)
