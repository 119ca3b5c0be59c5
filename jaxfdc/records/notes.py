"""Remarks on many gauges at once, as an array with a tuple of texts for each gauge."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Objects = NDArray[np.object_]
Integers = NDArray[np.int64]
# How often something was met at each gauge, by the words that follow that number in a note.
Counts = Mapping[str, Integers]


def repeated(value: object, count: int) -> Objects:
    """An array with one value in every cell, also where that value is a tuple."""
    cells = np.empty(count, object)
    cells.fill(value)
    return cells


def as_objects(values: Sequence[object]) -> Objects:
    """An array with a cell for each value, also where the values are tuples."""
    return np.fromiter(values, object, len(values))


def noted(notes: Objects, rows: NDArray[np.integer | np.bool_], texts: str | list[str]) -> Objects:
    """The notes with one more for some gauges: the same text for all of them, or one for each."""
    notes, before = notes.copy(), notes[rows]
    if isinstance(texts, str):
        texts = [texts] * len(before)
    notes[rows] = before + as_objects(list(zip(texts)))
    return notes


def noted_counts(notes: Objects, counts: Counts) -> Objects:
    """The notes with one more for each count that is not zero."""
    for words, numbers in counts.items():
        rows = np.flatnonzero(numbers)
        notes = noted(notes, rows, [f"{number} {words}" for number in numbers[rows].tolist()])
    return notes


def noted_patterns(marks: NDArray[np.bool_], spell: Callable[[NDArray[np.bool_]], str]) -> Objects:
    """A note on each gauge that has any marks. Each pattern of them is spelled out once."""
    notes, rows = repeated((), len(marks)), np.flatnonzero(marks.any(axis=1))
    if not len(rows):
        return notes
    patterns, pattern_of = np.unique(marks[rows], axis=0, return_inverse=True)
    return noted(notes, rows, as_objects(list(map(spell, patterns)))[pattern_of].tolist())


def as_text(notes: Objects) -> Objects:
    """The cell of a `note` column for each gauge, in which no note comes twice."""
    texts = repeated("", len(notes))
    rows = np.flatnonzero(notes)
    texts[rows] = as_objects(list(map("; ".join, map(dict.fromkeys, notes[rows]))))
    return texts
