"""A column's numbers, with what its flags and its text say of each."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.io.agencies.description import Agency, Mark, matches
from jaxfdc.io.failures import Doubt
from jaxfdc.io.tables.cells import DRY_WORDS, coded
from jaxfdc.io.tables.table import Table

# Words that mean the same whoever writes them. Numbers and most letters are each agency's own.
_FLAG_WORDS = {
    Mark.REJECTED: "missing|invalid|bad|rejected|erroneous|fehlt|lücke|lacune|manquante?",
    Mark.DRY: "|".join(sorted(DRY_WORDS)),
    Mark.ESTIMATED: r"e|est|estim\w+|geschätzt|infilled|interpolated",
    Mark.DOUBTFUL: r"suspect|doubtful|poor|unreliable|douteuse?|dudoso|duvidoso",
}
_COUNTED = {
    Mark.ESTIMATED: "values are flagged as estimated",
    Mark.DOUBTFUL: "values are flagged as doubtful, and kept",
    Mark.LETTERED: "values have a flag in their cell, and are kept",
    Mark.CORRECTED: "values replaced by the corrections that the file gives",
    Mark.PARTIAL: "values are flagged as of a partial day, and kept",
    Mark.DRY: "entries that say the river was dry counted as zero",
    Mark.REJECTED: "values flagged as not to be used counted as missing",
}


class Numbers(NamedTuple):
    values: NDArray[np.float64]
    cells: pa.Array
    table: Table
    name: str
    marks: NDArray[np.int8] | None = None

    def marked(self, rows: NDArray[np.bool_], mark: Mark, value: float | None = None) -> "Numbers":
        marks = np.where(rows, np.int8(mark), 0 if self.marks is None else self.marks)
        values = self.values if value is None else np.where(rows, value, self.values)
        return self._replace(values=values, marks=marks)

    def flagged(self, flags: pa.Array, agency: Agency) -> "Numbers":
        """With a column of flags honoured."""
        labels, codes = coded(flags)
        meant, numbers = np.array([_mark_of(label, agency) for label in labels], np.int8), self
        for mark in map(Mark, sorted(set(meant.tolist()) - {Mark.NONE})):
            rows, has_value = meant[codes] == mark, numbers.values >= 0
            value = {Mark.DRY: 0.0, Mark.REJECTED: np.nan}.get(mark)
            numbers = numbers.marked(rows & (has_value ^ (mark is Mark.DRY)), mark, value)
        return numbers

    def shown(self, row: int) -> str:
        """A cell and its place, for a message."""
        place = f"row {self.table.row_number(row)}, column {self.name!r}"
        return f"{str(self.cells[row].as_py())[:40]!r} ({place})"

    def remarks(self, rows: NDArray[np.intp] | slice) -> tuple[str, ...]:
        if self.marks is None or not (marks := self.marks[rows]).any():
            return ()
        counts = np.bincount(marks, minlength=len(Mark))
        found = [f"{counts[mark]} {text}" for mark, text in _COUNTED.items() if counts[mark]]
        places = np.arange(len(self.marks))[rows] if isinstance(rows, slice) else rows
        if counts[Mark.GAP]:
            words = self.cells.take(places[marks == Mark.GAP]).unique()[:4].cast(pa.string())
            shown = ", ".join(repr(word[:20]) for word in words.to_pylist())
            found.append(f"{counts[Mark.GAP]} entries such as {shown} counted as missing")
        if count := counts[Mark.UNREADABLE]:
            first = self.shown(places[np.argmax(marks == Mark.UNREADABLE)])
            remark = f"{count} entries such as {first} are not numbers, and counted as missing"
            found.append(Doubt(f"{remark}: see --missing"))
        return tuple(found)


@lru_cache(maxsize=1024)
def _mark_of(flag: str, agency: Agency) -> Mark:
    if agency.marks:
        return next((m for m, pattern in agency.marks.items() if matches(pattern, flag)), Mark.NONE)
    words = [flag, *re.findall(r"\w+", flag)[:3]] if len(flag) < 24 else []
    if re.search(r"(?i)\b(not|no|non)\b(?! flow)", flag):
        return Mark.NONE
    found = (m for m, pattern in _FLAG_WORDS.items() if any(matches(pattern, w) for w in words))
    return next(found, Mark.NONE)
