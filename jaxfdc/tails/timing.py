"""What the study reads off the dates: how alike flows are a year apart, and how far apart."""

from collections.abc import Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.batches import Batch
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.positions import Floats
from jaxfdc.numerics.arrays import take
from jaxfdc.records.calendars import DAY, Ticks, first_day
from jaxfdc.records.collection import blocks_of
from jaxfdc.records.origin import UNLIKE
from jaxfdc.records.screen import screen_rows
from jaxfdc.study.time_steps import STEP_SHARE, value_steps

_LEAST_PAIRS = 10


class Timing(NamedTuple):
    """Of each gauge."""

    annual_autocorrelation: Floats
    coarse_step: Floats  # the days between its values, or NaN unless they hide a day's flood


class _Clock(NamedTuple):
    """For each column of the flows."""

    year_later: np.ndarray  # the column of the same time a year later, or -1
    is_fine: np.ndarray  # whether the next column follows within about a day


def timing_of(batch: Batch, mean_flow: Floats) -> Timing:
    """The timing of each gauge, of which the correlation is about its mean flow."""
    clocks, clock_of = _clocks(batch)
    correlation, fine_steps = np.empty((2, len(batch)))
    for call in batch.calls(np.arange(len(batch)), lambda _: 32 * batch.days, host=16):
        own = clock_of[call.padded], batch.flows(call), mean_flow[call.padded]
        correlation[call.rows], fine_steps[call.rows] = call.fetch(compiled(_pairs)(clocks, *own))
    # Only a gauge with few values that follow each other needs a look at all its steps.
    is_suspect = fine_steps <= STEP_SHARE * batch.census.n_valid
    steps = np.full(len(batch), np.nan)
    for block in blocks_of(batch.records):
        if block.dates is not None and (rows := is_suspect[block.labels.place]).any():
            flows, _ = screen_rows(block.take(rows).flows)
            steps[block.labels.place[rows]] = value_steps(flows, block.dates)
    return Timing(correlation, np.where(steps > UNLIKE, steps, np.nan))


def _clocks(batch: Batch) -> tuple[_Clock, NDArray[np.intp]]:
    """A table of clocks, in which blocks of one even step share a row, and each gauge's row."""
    clocks: dict[Hashable, _Clock] = {}
    clock_of = np.zeros(len(batch), np.intp)
    for block in blocks_of(batch.records):
        year = DAY * int(first_day(np.array(12), block.clock.calendar))
        steps = np.array([DAY]) if block.dates is None else np.diff(block.ticks)
        is_even = len(steps) > 0 and (steps == steps[0]).all()
        kind = (year, int(steps[0])) if is_even else id(block)
        if kind not in clocks:
            ticks = steps[0] * np.arange(batch.days) if is_even else block.ticks
            clocks[kind] = _clock(ticks, year, batch.days)
        clock_of[block.labels.place] = list(clocks).index(kind)
    rows = list(clocks.values()) or [_clock(np.arange(1), 1, batch.days)]
    spare = (1 << (len(rows) - 1).bit_length()) - len(rows)  # so that few shapes are compiled
    return _Clock._make(map(np.stack, zip(*rows, *rows[:spare], strict=True))), clock_of


def _clock(ticks: Ticks, year: int, days: int) -> _Clock:
    year_later, is_fine = np.full(days, -1, np.int32), np.zeros(days, bool)
    found = np.minimum(ticks.searchsorted(ticks + year), len(ticks) - 1)
    year_later[: len(ticks)] = np.where(ticks[found] == ticks + year, found, -1)
    is_fine[: max(len(ticks) - 1, 0)] = np.diff(ticks) <= UNLIKE * DAY
    return _Clock(year_later, is_fine)


def _pairs(clocks: _Clock, clock_of: Array, flows: Array, mean_flow: Array) -> tuple[Array, Array]:
    """The correlation of flows a year apart, and the values that another follows within a day."""

    @jax.vmap
    def of_gauge(row: Array, flows: Array, mean_flow: Array) -> tuple[Array, Array]:
        year_later, is_fine = take(clocks.year_later, row), take(clocks.is_fine, row)
        anomalies = jnp.maximum(flows.astype(mean_flow.dtype), 0) / mean_flow - 1
        later = take(anomalies, jnp.maximum(year_later, 0))
        is_pair = (year_later >= 0) & ~jnp.isnan(anomalies * later)
        earlier, later = jnp.where(is_pair, anomalies, 0), jnp.where(is_pair, later, 0)
        correlation = (earlier * later).sum() / jnp.sqrt((earlier**2).sum() * (later**2).sum())
        fine_steps = (is_fine[:-1] & ~jnp.isnan(flows[:-1]) & ~jnp.isnan(flows[1:])).sum()
        return jnp.where(is_pair.sum() >= _LEAST_PAIRS, correlation, jnp.nan), fine_steps

    return of_gauge(clock_of, flows, mean_flow)
