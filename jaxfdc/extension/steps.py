"""Bringing sites and donors to one time step, and telling gaugings from records."""

from dataclasses import replace

import numpy as np

from jaxfdc.records.block import Block, Mask
from jaxfdc.records.collection import Records, blocks_of, from_blocks, in_order
from jaxfdc.records.notes import Objects, repeated
from jaxfdc.records.periods import PERIOD_DAYS, step_days
from jaxfdc.records.selection import Selection
from jaxfdc.study.time_steps import MONTH_DAYS, value_steps

STEPS = tuple(PERIOD_DAYS)  # from the finest up
_FEWEST_MONTHS = 12


def steps_of(records: Records) -> Objects:
    """Name the finest step at which each record has means. A gauging stands for its day."""
    return in_order(records, [_steps(_as_measured(block)) for block in blocks_of(records)])


def at_step(records: Records, chosen: Mask, step: str) -> Records:
    """Give some of the dated records as means over a step. Their notes are left behind."""
    blocks = (_as_measured(block).take(chosen[block.labels.place]) for block in blocks_of(records))
    return Selection(aggregate=step).apply(from_blocks(blocks))


def _as_measured(block: Block) -> Block:
    """A gauging does not last until the next, as the values of a logger do."""
    block = block.screened()
    dates = block.as_logged.dates
    if block.logged is None or dates is None or step_days(dates) < 0.5:
        return replace(block, logged=None)
    return replace(block.logged, labels=block.labels, origin=block.origin, spans=None)


def _steps(block: Block) -> Objects:
    steps = repeated(block.origin.aggregate or "daily", len(block))
    if block.dates is None or block.origin.aggregate is not None:
        return steps
    # Programs stamp a month's mean at one of its ends, on which no one makes all their visits.
    days = block.dates.astype("M8[D]")
    month = days.astype("M8[M]")
    is_at_an_end = (month == days) | ((days + np.timedelta64(1, "D")).astype("M8[M]") != month)
    valid = ~np.isnan(block.flows)
    rows = np.flatnonzero(
        ~(valid & ~is_at_an_end).any(axis=1) & (valid.sum(axis=1) >= _FEWEST_MONTHS)
    )
    step = value_steps(block.flows[rows], block.dates)
    steps[rows[step == MONTH_DAYS]] = "monthly"
    steps[rows[step > 11 * MONTH_DAYS]] = "annual"
    return steps
