"""The stages of sampling: whiten at the fit, run the chains, check them, and go on if need be.

The host only decides which gauges go on. Their curves and chains stay on the device.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.batches import TIED_SLOTS, Batch, Call, Rows
from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.weighted import Errors, condensed, in_slots
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.arrays import take
from jaxfdc.uncertainty.density import Launch, Sampling, density_error, first_launch, run_chains
from jaxfdc.uncertainty.likelihood import Likelihood
from jaxfdc.uncertainty.summaries import Draws, Summary, summarise
from jaxfdc.uncertainty.verdicts import MAX_RHAT, MIN_ESS

Found = TypeVar("Found")
Mask = NDArray[np.bool_]

POINTS = 128  # of the first short curve. A gauge's are doubled until they stand in for all.
_GROWTH = 8  # of the slots for curves that have outgrown theirs, so that few shapes are compiled
MAX_EFFORT = 16
# The SD over the draws of the error that condensing makes in the log density. To first order, no
# posterior mean moves by more SDs than this; Monte Carlo error is 0.05 at MIN_ESS.
MAX_DENSITY_ERROR = 0.02
_MARGIN = 0.6  # of that error before a run, so that few curves fail their check after it
_FEWEST_LANES = 16  # of a device's later runs, which fewer would not make shorter


class Sampled(NamedTuple):
    """The last run of some gauges of a batch, on the host."""

    rows: Rows
    summary: Summary
    draws: Draws | None


class _Job(NamedTuple):
    """Gauges that are sampled together, with their arrays on the device."""

    call: Call
    exact: Errors
    launch: Launch
    points: NDArray[np.intp]  # of each gauge's short curve
    slots: int = POINTS  # for those points
    effort: int = 1

    def part(self, is_chosen: Mask) -> "_Job":
        """The job for some of its gauges, in a smaller shape if they are few."""
        if is_chosen.all():
            return self
        lanes = self.call._replace(rows=np.flatnonzero(is_chosen), size=self.lanes_for(is_chosen))
        exact, launch = compiled(_rows_of)((self.exact, self.launch), lanes.padded)
        call = lanes._replace(rows=self.call.rows[is_chosen])
        return self._replace(call=call, exact=exact, launch=launch, points=self.points[lanes.rows])

    def lanes_for(self, is_chosen: Mask) -> int:
        """The lanes that some of its gauges need: its own, or a quarter, or a quarter of that."""
        lanes = self.call.size
        while lanes // 4 >= max(int(is_chosen.sum()), _FEWEST_LANES):
            lanes //= 4
        return lanes

    def lengthened(self, is_chosen: Mask) -> "_Job":
        """With twice the points for some of its gauges, and room for them."""
        points = np.where(is_chosen, 2 * self.points, self.points)
        slots = self.slots if points.max() <= self.slots else _GROWTH * self.slots
        return self._replace(points=points, slots=slots)


def likelihood_under_the_plan(definition: Definition, space: str) -> Likelihood:
    """A core takes a curve in tiles that stay in its cache, and a device takes it whole."""
    return Likelihood(definition, space, None if on_accelerator() else POINTS)


def sample_gauges(
    how: Sampling,
    batch: Batch,
    rows: Rows,
    optima: Floats,
    seeds: np.ndarray,
    *,
    alpha: float,
    tail: float,
    keep_draws: bool,
) -> Iterator[Sampled]:
    """Sample some gauges of a batch. ``optima`` and ``seeds`` have a row for each of the batch."""
    days = None if how.likelihood.space == "exceedance" else batch.days
    row_bytes = partial(_gauge_bytes, how, batch.days)
    # One gauge's chains fill a core's vector units and its first cache, and more are slower.
    for call in batch.calls(rows, row_bytes, host=1):
        launching = compiled(_of_each, first_launch, (how.likelihood, how.chains, days))
        exact, launch = launching(
            (batch.merged(call), optima[call.padded], seeds[call.padded]), alpha
        )
        jobs = [_Job(call, exact, launch, np.full(len(call.rows), POINTS))]
        while jobs:
            job, short = _shorten(how, jobs)
            job, summary, draws = _run(how, job, short, tail)
            is_near = _stands_in(how, job, short, MAX_DENSITY_ERROR)
            goes_on = is_near & _may_gain(how, job, summary)
            if not is_near.all():
                jobs.append(job.lengthened(~is_near).part(~is_near))
            if goes_on.any():
                jobs.append(job.part(goes_on)._replace(effort=4 * job.effort))
            if (is_done := is_near & ~goes_on).any():
                kept = job.call.fetch(draws) if keep_draws else None
                yield _only(is_done, Sampled(job.call.rows, summary, kept))


def has_converged(summary: Summary) -> Mask:
    """Whether each gauge's chains have mixed, and never diverged."""
    has_mixed = ((summary.rhat < MAX_RHAT) & (summary.ess > MIN_ESS)).all(axis=1)
    return np.asarray(has_mixed & (summary.divergences == 0))


def _shorten(how: Sampling, jobs: list[_Job]) -> tuple[_Job, Errors]:
    """The next job, with short curves that pass their check.

    If a few gauges outgrow its slots, they become a job of their own. If many do, all get more.
    """
    job = jobs.pop()
    while True:
        short = _short_curves(how, job)
        if (is_near := _stands_in(how, job, short, _MARGIN * MAX_DENSITY_ERROR)).all():
            return job, short
        has_outgrown = ~is_near & (job.points == job.slots)
        is_few = job.lanes_for(has_outgrown) < job.call.size and not has_outgrown.all()
        if has_outgrown.any() and is_few:
            jobs.append(job.lengthened(has_outgrown).part(has_outgrown))
            job = job.lengthened(~is_near & ~has_outgrown).part(~has_outgrown)
        else:
            job = job.lengthened(~is_near)


def _short_curves(how: Sampling, job: _Job) -> Errors:
    """The curves that the chains see."""
    slots = min(job.slots, job.exact.curve.flow.shape[1])
    # A core visits only the tiles in use, so spare ones cost nothing, and save compiling.
    padded = slots if how.likelihood.tile is None else max(slots, TIED_SLOTS)
    points = np.pad(job.points, (0, job.call.size - len(job.points)), mode="edge")
    return compiled(_of_each, _condensed, (how.likelihood.space, slots, padded))(
        (job.exact, points)
    )


def _stands_in(how: Sampling, job: _Job, short: Errors, tolerance: float) -> Mask:
    """Whether each short curve gives the density of the whole one, at the job's probes."""
    errors = compiled(_of_each, density_error, (how.likelihood,))(
        (job.exact, short, job.launch.probes)
    )
    return job.call.fetch(errors) <= tolerance


def _run(how: Sampling, job: _Job, short: Errors, tail: float) -> tuple[_Job, Summary, Draws]:
    """Run the chains. This gives the job from where they ended, and their summary on the host."""
    definition = how.likelihood.definition
    # A random walk needs steps in proportion to its dimension to get anywhere.
    thin = job.effort * (max(len(definition.kinds), 2) if how.sampler == "dream" else 1)
    chains = compiled(_of_each, run_chains, (how,))((short, job.launch), thin)
    summary, draws, launch = compiled(_of_each, summarise, (definition,))(
        (chains, job.launch), tail
    )
    return job._replace(launch=launch), job.call.fetch(summary), draws


def _may_gain(how: Sampling, job: _Job, summary: Summary) -> Mask:
    """Whether each gauge needs a longer run, and one could help."""
    can_go_on = how.chains * how.draws > MIN_ESS and job.effort < MAX_EFFORT
    return can_go_on & ~has_converged(summary) & ~np.asarray(summary.ran_off)


def _gauge_bytes(how: Sampling, days: int, slots: int) -> int:
    """What a gauge's curves and states take on a device, with their working copies."""
    size = len(how.likelihood.definition.kinds)
    points = slots if how.likelihood.space == "exceedance" else days
    states = how.chains * (how.warmup + how.draws)
    return 8 * days + 8 * points * (16 + 2 * size * (size + 1)) + 112 * states * (size + 1)


def _only(is_chosen: Mask, found: Found) -> Found:
    return found if is_chosen.all() else jax.tree.map(lambda column: column[is_chosen], found)


def _of_each(
    function: Callable[..., Found], static: tuple[object, ...], own: tuple, *shared: Array
) -> Found:
    """A function of one gauge as a kernel, for ``own`` arguments that have the gauges first."""
    if len(jax.tree.leaves(own)[0]) == 1:  # with no batch, a loop of the gauge's own length is free
        found = function(*static, *jax.tree.map(lambda array: array[0], own), *shared)
        return jax.tree.map(lambda array: array[None], found)
    return jax.vmap(lambda one: function(*static, *one, *shared))(own)


def _condensed(space: str, slots: int, padded: int, exact: Errors, points: Array) -> Errors:
    return in_slots(padded, condensed(space, slots, exact, points))


def _rows_of(arrays: Found, rows: Array) -> Found:
    return jax.tree.map(lambda array: take(array, rows), arrays)
