"""A model's fits to the bootstrap replicates of many gauges.

The sorted flows are cut into runs once, and each water year's days are counted in each run. A
replicate's counts are then a weighted sum over the years, with no new sort.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.batching.devices import on_accelerator
from jaxfdc.curves.merged import Merged
from jaxfdc.curves.positions import position
from jaxfdc.curves.profiles import Curve
from jaxfdc.curves.ranked import positive
from jaxfdc.curves.weighted import rank_edges, run_starts
from jaxfdc.fitting.objective import as_points
from jaxfdc.fitting.solvers import Effort, Lanes, Objective, bounds, least_squares
from jaxfdc.fitting.status import can_be_fitted
from jaxfdc.models.definition import Definition, rescale
from jaxfdc.numerics.special import positive_log
from jaxfdc.uncertainty.years import Years

RUNS = 128
TOLERANCE = 1e-7  # of the mean squared error: about a thousandth of the spread between replicates
# A gauge's replicates that are refitted together, and those that are evaluated at a time. A core
# wants what stays in its cache, and a device so many that a launch is a small part of the time.
_ON_HOST, _ON_DEVICE = (250, 32), (1000, 1 << 13)


class Refitting(NamedTuple):
    """What is fitted to the replicates, and how many at a time."""

    definition: Definition
    space: str
    together: int
    tiles_at_once: int

    @classmethod
    def under_the_plan(cls, definition: Definition, space: str) -> "Refitting":
        return cls(definition, space, *(_ON_DEVICE if on_accelerator() else _ON_HOST))

    @property
    def runs(self) -> int:
        """The flow spaces spend half their runs on the extremes, so they need more."""
        return RUNS if self.space == "exceedance" else 2 * RUNS

    def gauge_bytes(self, replicates: int) -> int:
        """What a gauge's curves and normal equations take on a device."""
        size = len(self.definition.kinds)
        return 8 * self.runs * (6 + size) * min(replicates, self.together)


class _Runs(NamedTuple):
    """Tables of the positive days, with the runs along the last axis."""

    counts: Array
    sums: Array  # of flow over the median in flow space, and otherwise of its logarithm


def refit(
    how: Refitting,
    alpha: Array,
    flows: Array,
    merged: Merged,
    years: Years,
    repeats: Array,
    optima: Array,
) -> tuple[Array, Array]:
    """Fit each replicate from its gauge's optimum. All arrays have the gauges first.

    This gives gauge x replicate x parameter, in the record's unit and NaN where there is no fit,
    and for each replicate whether it ran to a limit.
    """
    definition, (gauges, replicates, slots) = how.definition, repeats.shape
    by_year = jax.vmap(partial(_tally, how))(flows, merged, years)
    # A coordinate that has run off is on a plateau, from which no replicate would come back.
    reach = np.array(definition.coordinates.reach)
    start = jnp.clip(optima, -reach, reach)

    together = min(how.together, replicates)
    padded = jnp.pad(repeats, ((0, 0), (0, -replicates % together), (0, 0)))
    groups = padded.reshape(gauges, -1, together, slots).swapaxes(0, 1)
    found = lax.map(partial(_refit_group, how, alpha, by_year, start), groups)
    free = found.swapaxes(0, 1).reshape(gauges, -1, len(reach))[:, :replicates]

    natural = definition.tidy(definition.coordinates.natural(jnp.unstack(free, axis=-1)))
    medians = jax.vmap(lambda record: record.median)(merged)
    params = jnp.stack(rescale(definition, natural, medians[:, None]), axis=-1)
    is_found = jnp.isfinite(params).all(axis=-1, keepdims=True)
    ran_off = (abs(free) >= reach).any(axis=-1) & (not definition.interpolates)
    return jnp.where(is_found, params, jnp.nan), ran_off


def _tally(how: Refitting, flows: Array, merged: Merged, years: Years) -> _Runs:
    """Year x run, for one gauge."""
    flows = positive(flows).astype(merged.flows.dtype)
    is_wet = flows < jnp.inf
    lowest = merged.flows[run_starts(how.space, merged.below, how.runs, how.runs)]
    run = jnp.maximum(jnp.searchsorted(lowest, flows, side="right") - 1, 0)
    scaled = jnp.where(is_wet, flows / merged.median, 1)
    value = jnp.where(is_wet, scaled if how.space == "flow" else positive_log(scaled), 0)
    blank = jnp.zeros((len(years.valid), how.runs, 2))
    cells = blank.at[years.of_days(len(flows)), run]
    table = cells.add(jnp.column_stack([is_wet, value]), mode="promise_in_bounds")
    return _Runs(counts=table[..., 0], sums=table[..., 1])


def _refit_group(
    how: Refitting, alpha: Array, by_year: _Runs, start: Array, repeats: Array
) -> Array:
    """Gauge x replicate x free coordinate. Each replicate is a lane, with one tile."""
    gauges, together, _ = repeats.shape
    lanes, size = gauges * together, start.shape[1]

    def resampled(table: Array) -> Array:
        totals = jnp.matmul(repeats.astype(table.dtype), table, precision=lax.Precision.HIGHEST)
        return totals.reshape(lanes, how.runs)

    runs = jax.tree.map(resampled, by_year)
    below = resampled(jnp.cumulative_sum(by_year.counts, axis=-1))  # to the end of each run
    n = below[:, -1]
    possible = can_be_fitted(n, jnp.count_nonzero(runs.counts, axis=1), size)
    starts = jnp.where(possible, jnp.repeat(start, together, axis=0).T, jnp.nan)
    if how.space != "exceedance":
        volume_below = resampled(jnp.cumulative_sum(by_year.sums, axis=-1))
        runs, below = jax.vmap(partial(_cut_by_rank, how))(below, volume_below)

    lane = jnp.arange(lanes, dtype=jnp.int32)
    objective = Objective((how.definition,), how.space, min(how.tiles_at_once, lanes))
    own = Lanes(starts, bounds(how.definition, n), first_tile=lane, tiles=jnp.ones_like(lane))
    points = as_points(_curves(how.space, alpha, runs, below))
    found = least_squares(objective, own, points, Effort(TOLERANCE))
    return jnp.where(found.converged, found.free, jnp.nan).T.reshape(gauges, together, size)


def _cut_by_rank(how: Refitting, below: Array, volume_below: Array) -> tuple[_Runs, Array]:
    """One replicate's runs, cut again, as in the flow spaces tied days each keep their own rank."""
    edges = rank_edges(how.space, jnp.maximum(below[-1], 1), np.linspace(0, 1, how.runs + 1))
    volumes = jnp.interp(edges, jnp.pad(below, (1, 0)), jnp.pad(volume_below, (1, 0)))
    return _Runs(jnp.diff(edges), jnp.diff(volumes)), edges[1:]


def _curves(space: str, alpha: Array, runs: _Runs, below: Array) -> Curve[Array]:
    """Each replicate's empirical curve, as the mean flow and position of each run."""
    n = jnp.maximum(below[:, -1:], 1)
    means = runs.sums / jnp.maximum(runs.counts, 1)
    middle = position(n - below + (runs.counts + 1) / 2, n, alpha)  # type: ignore[arg-type]
    flow = means if space == "flow" else jnp.exp(means)
    return Curve(flow, jnp.where(runs.counts > 0, middle, 0.5), jnp.sqrt(runs.counts / n))
