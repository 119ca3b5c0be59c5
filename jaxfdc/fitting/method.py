"""Fitting a batch of gauges, step by step as docs/methods/fitting.md tells it.

1. Sort the flows.
2. Condense them to curves in four degrees of detail.
3. Search from many starts, on a coarse curve.
4. Polish the best few, on finer ones.
5. Walk the edges of a curve that has them.
6. Rescue a fit that is stuck.
7. Judge each fit against its record.

Steps 3 to 5 are runs of `least_squares`, which is Levenberg-Marquardt on `objective.residuals`.
"""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax import Array

from jaxfdc.batching.batches import Batch, DeviceBatch, HostBatch, Rows
from jaxfdc.curves.ranked import Census
from jaxfdc.fitting.batch_fits import BatchFits
from jaxfdc.fitting.checks import check_on_all_days
from jaxfdc.fitting.descent import Optimum, Step, descend
from jaxfdc.fitting.device_plan import SortedOnDevice
from jaxfdc.fitting.groups import Group, SortedFlows
from jaxfdc.fitting.host_plan import sort_on_host
from jaxfdc.fitting.judge import ModelFits, judge
from jaxfdc.fitting.lanes import run_lanes
from jaxfdc.fitting.problem import Problem, problems_of
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.solvers import Effort, least_squares, simplex
from jaxfdc.fitting.starts import draw_starts, first_guesses
from jaxfdc.fitting.targets import Detail, Targets
from jaxfdc.models.model import Model
from jaxfdc.numerics.arrays import AnyArray

# Of the squared error. An optimum this close is a step or two from that on the next finer curve.
_ROUGH_TOLERANCE = 1e-6
_EASY_TOLERANCE = 1e-8  # where one more step on the rough curve spares one on the final curve
_MOST_WALKS = 8  # each moves an edge by up to nine gaps


def fit_batch(settings: FitSettings, batch: Batch) -> tuple[list[ModelFits], Census]:
    """Fit each model to the gauges of a batch."""
    fits = BatchFits(settings, batch)
    for flows in sort(settings, batch):
        fits.put_census(flows.rows, flows.census)
        for group in flows.condense():
            for problem, models in problems_of(settings, group.space).items():
                doubtful = _fit_group(problem, models, group, fits)
                for exact in flows.on_all_days(group.space, doubtful):
                    _fit_group(problem, models, exact, fits)
    return fits.finish(), fits.census


def sort(settings: FitSettings, batch: Batch) -> Iterator[SortedFlows]:
    """Sort the flows where they lie."""
    if isinstance(batch, DeviceBatch):
        return iter([SortedOnDevice(settings, batch)])
    assert isinstance(batch, HostBatch)
    return sort_on_host(settings, batch)


def _fit_group(problem: Problem, models: Sequence[Model], group: Group, fits: BatchFits) -> Rows:
    """Keep a group's fits, and give the gauges whose condensed curves leave a doubt."""
    settings = fits.settings
    draws = draw_starts(settings.starts, problem.size, settings.seed)
    wanted = group.suits(problem)

    best = problem.run(optimise, group.targets, draws, wanted, group.may_end_early)
    if best.stuck.any():
        best = problem.run(rescue, group.targets, best)

    best, is_doubtful = check_on_all_days(problem, settings.alpha, group, best)
    for model in models:
        judged = judge(problem, model, settings.alpha, group, best)
        fits.put(model, group.rows, judged)
        is_doubtful |= group.is_condensed & judged.has_failed
    return group.rows[is_doubtful[: len(group.rows)]]


def optimise(
    problem: Problem,
    targets: Targets,
    draws: AnyArray,
    wanted: AnyArray,
    may_end_early: AnyArray | None = None,
) -> Optimum:
    """Take the ``wanted`` gauges from their first guesses to their optima.

    The steps are values and not calls, so that a program holds one solver for all of them.
    """
    starts = first_guesses(problem, draws, targets.knots, wanted)
    steps = [search(problem), polish(problem), *walk_edges(problem), finish(problem)]
    return descend(least_squares, steps, problem, targets, starts, may_end_early)


def search(problem: Problem) -> Step:
    """Take a few steps from every start, enough to tell the basins apart."""
    effort = Effort(
        tolerance=1e-4,
        max_steps=6 if problem.is_easy else 20,
        damping=1e-2,  # far from an optimum, a full Gauss-Newton step overshoots
        root_steps=2,  # a mixture's flow is sought from the observed one, and few digits will do
        joining=0.05,
    )
    detail = Detail.SKETCH if problem.is_easy else Detail.COARSE
    # An unfinished descent can still halve its error, and lies some way from its like.
    return Step(detail, effort, reaches=1.0, hopeful=2.0, alike=0.05)


def polish(problem: Problem) -> Step:
    """Take each distinct candidate to the floor of its basin."""
    tolerance = _EASY_TOLERANCE if problem.is_easy else _ROUGH_TOLERANCE
    # The rough curve can misjudge a basin's mean squared error by a few per cent.
    return Step(Detail.ROUGH, Effort(tolerance), hopeful=1.05)


def walk_edges(problem: Problem) -> list[Step]:
    """Move the ends of a curve with corners through the gaps between flows, while that pays."""
    if not problem.has_corners:
        return []
    effort = Effort(_ROUGH_TOLERANCE, hopeless=0.05)  # most moves lead nowhere, so give up soon
    return [Step(Detail.FINAL, effort)] * (1 + _MOST_WALKS)


def finish(problem: Problem) -> Step:
    """Converge on the final curve."""
    return Step(Detail.FINAL, Effort(problem.tolerance))


def rescue(problem: Problem, targets: Targets, best: Optimum) -> Optimum:
    """Go on with the simplex where Levenberg-Marquardt is stuck."""
    xp = problem.driver.xp
    starts: Array = xp.where(best.stuck, best.free, np.nan)[..., None]
    lanes = run_lanes(simplex, problem.alone, targets, starts, Detail.FINAL)
    found = jax.tree.map(lambda field: field[..., 0], lanes)
    is_lower = best.stuck & (found.value < best.value)
    return best._replace(
        value=xp.where(is_lower, found.value, best.value),
        converged=best.converged | found.converged,
        free=xp.where(is_lower, found.x, best.free),
    )
