"""Signs in a column's values that it is no river: it counts, never changes, or sums the others."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxfdc.io.columns.numbers import loose_numbers
from jaxfdc.io.tables.cells import Kind
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary

Floats = NDArray[np.float64]

COUNTS = "counts rows or time"
IDS = "holds ids"
CONSTANT = "never changes"
CODES = "holds codes"
_ENOUGH = 5  # rows, to see a pattern
_MAX_SUMMED = 300  # columns
_ROWS_SUMMED = 500
_PLACEHOLDER = re.compile(r"(?i)(v|x|var|col|column|field|unnamed:?)[ _]?\d+")


def objections(table: Table, columns: Sequence[int]) -> dict[int, str]:
    """Why each of these columns is not a gauge, for those where the values say so."""
    ids = named_like_ids([table.names[index] for index in columns])
    suspects = [i for i, is_id in zip(columns, ids, strict=True) if not is_id]
    found = {}
    for index in suspects:
        if table.kinds[index] is Kind.NUMBER and not _plainly_varies(table, index):
            own = loose_numbers(table.column(index))
            # A river may be dry throughout, but not one that is named as bookkeeping, or a field.
            is_named = vocabulary.meaning(table.names[index]) is vocabulary.Meaning.BOOKKEEPING
            is_void = (is_named or table.is_document) and len(own) > 1 and not own.any()
            reason = CONSTANT if is_void else objection(own)
            is_letter = len(table.names[index]) == 1 and table.names[index].isupper()
            if reason and not (reason in (CONSTANT, CODES) and is_letter):
                found[index] = reason
    # A table that keeps a column with nothing in it has one for each gauge, whatever it holds.
    if {CONSTANT, CODES} & {*found.values()} and any(_is_empty(table, i) for i in columns):
        found = {index: why for index, why in found.items() if why not in (CONSTANT, CODES)}
    rest = [index for index in columns if index not in found]
    named = [index for index in rest if vocabulary.is_summary(table.names[index])]
    parts = [index for index in rest if index not in named]
    ends = [index for index in parts[:1] + parts[-1:] if index in suspects and len(parts) > 2]
    if len(parts) > _MAX_SUMMED:
        return found | dict.fromkeys(named, "is named as a summary of the others")
    if len(parts) > 1 and named + ends:
        cells = [column[-_ROWS_SUMMED:] for column in table.fetch(rest)]
        values = dict(zip(rest, map(loose_numbers, cells), strict=True))
        for index in named + ends[::-1]:
            others = [values[i] for i in parts if i != index and i not in found]
            if reason := summary_of(table.names[index], values[index], np.transpose(others)):
                found[index] = reason
    return found


def objection(values: Floats) -> str | None:
    """What these values are, if plainly not flows. A river may be dry throughout."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or not values.any():
        return None
    is_whole = bool((values == np.round(values)).all())
    distinct = len(np.unique(values))
    is_long = is_whole and values.min() >= 1000
    if is_long and distinct == 1 and (len(values) >= _ENOUGH or values[0] >= 1e5):
        return IDS
    if len(values) < _ENOUGH:
        return None
    if distinct == 1:
        return CONSTANT
    if _counts(values, is_whole) or _counts(-values, is_whole):
        return COUNTS
    runs = 1 + np.count_nonzero(np.diff(values))
    is_cyclic = np.array_equal(values[distinct:], values[:-distinct])
    if is_long and 3 * distinct <= len(values) and (runs == distinct or is_cyclic):
        return IDS
    return CODES if is_whole and distinct <= min(6, len(values) / 8) else None


def summary_of(name: str, values: Floats, others: Floats) -> str | None:
    """Whether ``values`` are the mean or total of the columns of ``others``, said in words.

    Under a name such as Mean, lying among the others is enough. Under any other they must agree to
    the last decimal, and the others must be more than multiples of each other.
    """
    if others.ndim < 2 or others.shape[1] < 2:
        return None
    rows = np.isfinite(values) & (values >= 0) & np.isfinite(others).any(1) & ~(others < 0).any(1)
    values, others = values[rows], others[rows]
    is_named = vocabulary.is_summary(name)
    if len(values) < (1 if is_named else _ENOUGH):
        return "is named as a summary of the others" if is_named else None
    if not is_named:
        spread = np.linalg.svd(np.nan_to_num(others - others[0]), compute_uv=False)
        if spread[1] <= 1e-2 * spread[0]:
            return None
    step = next((s for s in (1, 0.1, 0.01, 1e-3) if _is_rounded(values, s)), 1e-4)
    for word, reduce, terms in (("total", np.nansum, others.shape[1]), ("mean", np.nanmean, 1)):
        slack = min(step * (terms + 1) / 2, 0.02 * np.ptp(values) + step * is_named)
        if np.allclose(values, reduce(others, axis=1), rtol=1e-5, atol=slack):
            return f"is the {word} of the others"
    low, high = np.nanmin(others, axis=1) - step, np.nansum(others, axis=1) * 1.05 + step
    is_among = np.mean((values >= low) & (values <= high)) > 0.95
    return "is named as a summary of the others" if is_named and is_among else None


def named_like_ids(names: Sequence[str]) -> list[bool]:
    """Which names are a number, or one of a numbered series such as ``G1`` and ``G2``."""
    shapes = [re.sub(r"\d+", "9", name) for name in names]
    counts = Counter(shapes)
    return [
        bool(shape == "9" or re.search(r"\d{3}", name) or ("9" in shape and counts[shape] > 1))
        and not _PLACEHOLDER.fullmatch(name)
        for name, shape in zip(names, shapes, strict=True)
    ]


def _is_empty(table: Table, index: int) -> bool:
    if table.sample or table.kinds[index] is not Kind.NUMBER:
        return table.has_header and table.kinds[index] is Kind.BLANK
    return bool(np.isnan(loose_numbers(table.column(index))).all())


def _plainly_varies(table: Table, index: int) -> bool:
    """Whether a sample already shows fractions that go up and down, which spares a closer look."""
    cells = table.some_cells(index) if table.sample else []
    fractions = [float(cell) for cell in cells if re.fullmatch(r"\d+\.\d*[1-9]\d*", cell)]
    return fractions not in (sorted(fractions), sorted(fractions, reverse=True))


def _counts(values: Floats, is_whole: bool) -> bool:
    """Whether the values rise in even steps, and fall only to start again, as days and hours do."""
    steps = np.diff(values)
    rises, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if not rises.size or len(falls) > len(rises) / 2:
        return False
    usual = np.median(rises)
    is_even = np.mean(np.abs(rises - usual) <= 0.12 * usual) >= 0.9
    starts_again = (values[falls + 1] <= values.min() + usual).all()
    is_clear = len(rises) >= _ENOUGH - 1 or (is_whole and usual == 1 and len(values) >= 20)
    return bool(is_even and starts_again and is_clear)


def _is_rounded(values: Floats, step: float) -> bool:
    return bool(np.allclose(values / step, np.round(values / step), rtol=0, atol=1e-6))
