"""Noting the records that cover too little of the year to give its curve."""

import numpy as np
from numpy.typing import NDArray

from jaxfdc.records.block import Block, Mask
from jaxfdc.records.calendars import Dates
from jaxfdc.records.collection import Records, blocks_of, in_order, labels
from jaxfdc.records.notes import Integers, Objects, as_text, noted, noted_patterns, repeated
from jaxfdc.records.periods import MEAN_MONTH, month_of, spelled_months
from jaxfdc.records.screen import Flows, screen_rows
from jaxfdc.study.caveats import Caveat, warn_of_caveats
from jaxfdc.study.time_steps import value_steps

_FEWEST_VALUES = 28  # a month of days
_WHOLE_YEAR = 0.9  # of its days, as for the years of an annual curve
_THIN_MONTH = 0.25  # of the values in the fullest month
_FEWEST_THIN_MONTHS = 2  # one alone hardly moves a curve
_MONTHS = np.arange(1, 13)


def coverage_notes(records: Records) -> Objects:
    """Give a tuple for each record, with a note if it has too few values, days or seasons."""
    return in_order(records, [block_coverage_notes(block) for block in blocks_of(records)])


def warn_of_coverage(records: Records) -> None:
    """Warn of those notes, for a study whose table has no row for a record."""
    warn_of_caveats(labels(records).assign(note=as_text(coverage_notes(records))))


def block_coverage_notes(block: Block) -> Objects:
    """Give the ``coverage_notes`` of a block."""
    notes = repeated((), len(block))
    if (rows := ~_is_plainly_covered(block)).any():
        notes[rows] = _notes(block.take(rows))
    return notes


def _is_plainly_covered(block: Block) -> Mask:
    """Judge by one value a month, so that an ordinary record is spared a pass over its days."""
    if block.logged is not None:
        return np.zeros(len(block), bool)
    if block.dates is None:
        return _is_valid(block.flows[:, :_FEWEST_VALUES]).sum(axis=1) == _FEWEST_VALUES
    columns = _middles_of_months(block.dates)
    counts = _by_month(_is_valid(block.flows[:, columns]), block.dates[columns])
    counts = counts[:, _chosen_months(block)]
    least = counts.min(axis=1, initial=len(columns))
    is_even = 2 * least >= counts.max(axis=1, initial=0)
    return is_even & (least >= 2) & (counts.sum(axis=1) >= _FEWEST_VALUES)


def _notes(block: Block) -> Objects:
    """At most one note for each gauge. One with no values has a status to say so."""
    n = np.count_nonzero(_is_valid(block.as_logged.flows), axis=1)
    is_few = (n > 0) & (n < _FEWEST_VALUES) & (block.origin.aggregate in (None, "daily"))
    texts = [
        f"its {count} values are {Caveat.FEW.mark}: see `jaxfdc extend`"
        for count in n[is_few].tolist()
    ]
    notes = noted(repeated((), len(block)), is_few, texts)
    if block.dates is None:
        return notes

    flows = screen_rows(block.flows)[0]
    valid = ~np.isnan(flows)
    chosen = _chosen_months(block)
    step = value_steps(flows, block.dates)
    days = np.count_nonzero(valid, axis=1) * step
    year = int(MEAN_MONTH * chosen.sum())
    without_mean = sum(window - 1 for window in block.origin.window)
    is_stub = ~is_few & (days + without_mean < _WHOLE_YEAR * year)
    texts = [
        f"only {own:.0f} of {year} days have values, {Caveat.STUB.mark}" for own in days[is_stub]
    ]
    notes = noted(notes, is_stub, texts)

    counts = _by_month(valid, block.dates)
    is_thin = chosen & (counts < _THIN_MONTH * counts.max(axis=1, keepdims=True))
    lacks_seasons = ~is_few & ~is_stub & (is_thin.sum(axis=1) >= _FEWEST_THIN_MONTHS)
    lacks_seasons &= ~(step > 2 * MEAN_MONTH) & (block.origin.aggregate != "annual")

    def missing(months: Mask) -> str:
        share = f"{months.sum()} of {chosen.sum()} months ({spelled_months(_MONTHS[months])})"
        return f"{share} have few values or none, so {Caveat.SEASONS.mark}"

    return notes + noted_patterns(is_thin & lacks_seasons[:, None], missing)


def _chosen_months(block: Block) -> Mask:
    """Which of the twelve months the flows stand for."""
    if block.dates is not None and {"month", "season"} & {*block.origin.by}:
        return np.isin(_MONTHS, month_of(block.dates))
    return np.isin(_MONTHS, block.origin.months or _MONTHS)


def _middles_of_months(dates: Dates) -> NDArray[np.intp]:
    """The first column in the second half of each month."""
    if not len(dates):
        return np.zeros(0, np.intp)
    first, last = dates[[0, -1]].astype("M8[M]")
    months = np.arange(first, last + np.timedelta64(1, "M"))
    columns = dates.searchsorted((months + np.timedelta64(14, "D")).astype(dates.dtype))
    return np.unique(columns[columns < len(dates)])


def _by_month(valid: Mask, dates: Dates) -> Integers:
    """Count gauge x calendar month."""
    month = month_of(dates)
    return np.column_stack([valid.compress(month == own, axis=1).sum(axis=1) for own in _MONTHS])


def _is_valid(flows: Flows) -> Mask:
    return ~np.isnan(screen_rows(np.asarray(flows))[0])
