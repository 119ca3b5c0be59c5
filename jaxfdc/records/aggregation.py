"""Means over days, weeks, months and years, and over a moving window of days."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfdc.records import calendars
from jaxfdc.records.block import Block, Mask, by_gauge
from jaxfdc.records.calendars import DAY
from jaxfdc.records.notes import Integers, noted, noted_counts
from jaxfdc.records.periods import month_of, step_days
from jaxfdc.records.screen import Floats, Flows

_DAYS = {"daily": 1, "weekly": 7, "monthly": 31, "annual": 366}
AGGREGATES = tuple(_DAYS)
_A_MONDAY = 4  # 5 January 1970


class Sums(NamedTuple):
    """Gauge x period: the total and the number of the valid values."""

    totals: Floats
    counts: Integers

    @classmethod
    def of(cls, flows: Flows, first: Integers) -> "Sums":
        """Sum each period, which runs from its ``first`` column to that of the next."""
        flows = by_gauge(flows)
        totals = np.add.reduceat(flows, first, axis=1, dtype=np.float64)
        counts = np.tile(np.diff(first, append=flows.shape[1]), (len(flows), 1))
        gappy = np.isnan(totals).any(axis=1)
        valid = ~np.isnan(some := flows[gappy])
        totals[gappy] = np.add.reduceat(np.where(valid, some, 0), first, axis=1, dtype=np.float64)
        counts[gappy] = np.add.reduceat(valid, first, axis=1, dtype=np.int64)
        return cls(totals, counts)

    def means(self) -> Floats:
        return self.totals / np.where(self.counts, self.counts, np.nan)


def daily_means(block: Block) -> Block:
    """The mean of each day's valid values, dated at its start."""
    days, first = np.unique(block.ticks // DAY, return_index=True)
    if len(days) == block.flows.shape[1]:
        return _by_day(block, days, block.flows, block.present)
    return _by_day(block, days, Sums.of(block.flows, first).means(), _any_present(block, first))


def aggregated(block: Block, period: str | None, year_start: int, months: tuple[int, ...]) -> Block:
    """The mean of each period of a block of ``daily_means``. Weeks start on Monday."""
    if period is None or block.dates is None or not len(block.dates):
        return block
    step, calendar = step_days(block.dates), block.clock.calendar
    if step > _DAYS[period]:
        block = _noting(block, f"values are {step:.3g} days apart, so these are not {period} means")
    if period == "daily":
        return block
    turn_of_year = {year_start, (year_start - 2) % 12 + 1}
    if period == "annual" and len(months) < 12 and turn_of_year <= {*months}:
        year_start = months[0]  # the turn of the water year must not cut a season in two
    own_start = _period_start(block.ticks // DAY, period, year_start, calendar)
    starts, first = np.unique(own_start, return_index=True)
    sums = Sums.of(block.flows, first)
    if step <= _DAYS[period]:
        span = np.arange(starts[0], starts[-1] + _DAYS[period])
        span = span[np.isin(month_of(calendars.from_elapsed(span * DAY, calendar)), months)]
        owners = _period_start(span, period, year_start, calendar)
        lengths = owners.searchsorted(starts, "right") - owners.searchsorted(starts)
        is_partial = (sums.counts > 0) & (sums.counts < np.round(lengths / max(step, 1)))
        counts = {f"{period} means are of incomplete periods": is_partial.sum(axis=1)}
        block = block.labelled(remarks=noted_counts(block.labels.remarks, counts))
    return _by_day(block, starts, sums.means(), _any_present(block, first))


def moving_means(block: Block, window: int) -> Block:
    """Means of ``window`` days in a row of a block of ``daily_means``, each dated at the last.

    One missing day leaves no mean.
    """
    block = replace(block, may_have_traces=True)
    if block.dates is None:
        block = block.remarking(f"means of {window} values in a row, which have no dates")
        return replace(block, flows=_trailing_means(block.flows, window))
    if (step := step_days(block.dates)) > 1.5:
        block = _noting(
            block, f"values are {step:.3g} days apart, which gives no {window}-day means"
        )
        return replace(block, flows=np.full_like(block.flows, np.nan))
    means, days = _trailing_means(block.flows, window), block.ticks // DAY
    earlier = days[: max(len(days) - window + 1, 0)]
    means[:, window - 1 :][:, days[window - 1 :] - earlier >= window] = np.nan
    return replace(_noting(block, f"{window}-day means"), flows=means)


def _trailing_means(flows: Flows, window: int) -> Floats:
    """Each is summed on its own: a running total would leave dry spells a trace of flow."""
    means = np.full(flows.shape, np.nan)
    if flows.size and window <= flows.shape[1]:
        means.ravel()[window - 1 :] = np.convolve(flows.ravel(), np.ones(window), "valid") / window
        means[:, : window - 1] = np.nan  # these reach back into the gauge before
    return means


def _by_day(block: Block, days: Integers, flows: Flows, present: Mask | None) -> Block:
    dates = calendars.from_elapsed(days * DAY, block.clock.calendar)
    clock = block.clock._replace(zone=None)
    daily = Block(flows, block.labels, dates, clock, present, origin=block.origin)
    return replace(daily, is_screened=block.is_screened)


def _any_present(block: Block, first: Integers) -> Mask | None:
    return None if block.present is None else np.logical_or.reduceat(block.present, first, axis=1)


def _noting(block: Block, note: str) -> Block:
    """The block with a note on the gauges that have any dates left."""
    return block.labelled(remarks=noted(block.labels.remarks, block.lengths > 0, note))


def _period_start(days: Integers, period: str, year_start: int, calendar: str) -> Integers:
    if period in ("daily", "weekly"):
        return days - (days - _A_MONDAY) % _DAYS[period]
    month = calendars.from_elapsed(days * DAY, calendar).astype("M8[M]").view(np.int64)
    if period == "annual":
        month = month - (month - year_start + 1) % 12
    return calendars.first_day(month, calendar)
