"""Taking the steps of a descent, each of which runs the solver from the starts that the last left.

They are turns of one loop, so that XLA compiles the solver once. Starts are coordinate x gauge x
lane, with NaN in the idle lanes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.fitting.candidates import leaders, shortlist
from jaxfdc.fitting.edges import edge_moves
from jaxfdc.fitting.lanes import run_lanes
from jaxfdc.fitting.problem import Driver, Problem
from jaxfdc.fitting.solvers import Effort, LaneFits
from jaxfdc.fitting.targets import Detail, Targets
from jaxfdc.numerics.arrays import AnyArray, take
from jaxfdc.numerics.packing import Flag, Number, Triangle, Vector, pack, packed_rows, unpack

LEAST_LANES = 20  # for a gauge within a program: room for the edge moves
_CORNER_DAMPING = 1e-3  # a smooth descent ends with far less
_LEAST_GAIN = 1e-6  # of the squared error, for a walk to go on. Its runs resolve no less.
# With more points, only a gap that shows in the rough curve matters, so retries are made on that.
_LONG_CURVE = 4096
_SINGLE_RANGE = 1e15  # the squares of such flows still fit into float32


class Step(NamedTuple):
    """One run of the solver, and which of its fits go on."""

    detail: int  # of the curve that is fitted
    effort: Effort
    reaches: float = 2.0  # how far out a coordinate may go
    # As shares of a gauge's lowest squared error:
    hopeful: float = 1.0  # the error up to which a fit goes on
    alike: float = 0.0  # the distance within which two curves are one


class Optimum(NamedTuple):
    """The best fit to each gauge. The gauges are the last axis."""

    value: Number  # the mean squared error on the final curve, or infinity if it was not reached
    rough_value: Number
    converged: Flag
    stuck: Flag  # whether the simplex may get further
    free: Vector
    curvature: Triangle  # J'J


class _Progress(NamedTuple):
    step: Array  # the number of the next one
    starts: Array
    best: Array  # a packed `Optimum`


def descend(
    solver: Callable[..., LaneFits],
    steps: Sequence[Step],
    problem: Problem,
    targets: Targets,
    starts: Array,
    may_end_early: AnyArray | None = None,
) -> Optimum:
    """Take all gauges through the steps.

    A gauge that ``may_end_early`` ends on the rough curve if its best fit has no rival there.
    """
    xp = problem.driver.xp
    size, gauges, lanes = starts.shape
    descent = _Descent(solver, steps, problem, targets, max(lanes, LEAST_LANES), may_end_early)
    starts = descent.in_lanes(starts)
    taken = 0
    if problem.driver is Driver.ACCELERATOR:
        starts = descent.first_step_in_float32(starts)
        taken = 1
    nothing = xp.full((packed_rows(Optimum, size), gauges), np.inf, starts.dtype)
    progress = _Progress(xp.asarray(taken, np.int32), starts, nothing)
    with np.errstate(all="ignore"):  # idle lanes have no numbers
        progress = problem.driver.while_loop(descent.has_steps_left, descent.take_step, progress)
    return unpack(Optimum, progress.best, size)


@dataclass(frozen=True)
class _Descent:
    """What stays the same from step to step."""

    solver: Callable[..., LaneFits]
    steps: Sequence[Step]
    problem: Problem
    targets: Targets
    lanes: int
    may_end_early: AnyArray | None

    def has_steps_left(self, progress: _Progress) -> Array:
        return progress.step < len(self.steps)

    def take_step(self, progress: _Progress) -> _Progress:
        """Run the solver, keep each gauge's best fit, and choose the next starts and step."""
        driver = self.problem.driver
        step = self._step(progress.step, progress.starts.dtype)
        found = self._run(step, progress.starts)
        before = unpack(Optimum, progress.best, self.problem.size)
        best = self._keep_best(step, found, progress.best)
        now = unpack(Optimum, best, self.problem.size)

        following = progress.step + 1
        last = len(self.steps) - 1
        is_searching = step.detail < Detail.FINAL
        has_gained = (now.value < before.value * (1 - _LEAST_GAIN)) & (following < last)
        is_walking = self.problem.has_corners & has_gained.any()

        onward = partial(self._stay, now)
        if self.problem.has_corners:
            walk = partial(self._walk, now, has_gained)
            onward = partial(driver.either, is_walking, walk, onward)
        starts = driver.either(is_searching, partial(self._candidates, step, found), onward)
        skip_walks = driver.xp.maximum(following, last)
        return _Progress(
            driver.xp.where(is_searching | is_walking, following, skip_walks), starts, best
        )

    def first_step_in_float32(self, starts: Array) -> Array:
        """Give the starts of the second step. Most cards are far slower in float64."""

        def single(array: Array) -> Array:
            return jnp.clip(array, -_SINGLE_RANGE, _SINGLE_RANGE).astype(jnp.float32)

        points = jax.tree.map(single, self.targets.points)
        in_single = replace(self, targets=self.targets._replace(points=points))
        found = in_single._run(self.steps[0], starts.astype(jnp.float32))
        return self._candidates(self.steps[0], found).astype(starts.dtype)

    def in_lanes(self, starts: Array) -> Array:
        """Add idle lanes within a program, where every turn needs the same shape."""
        if self.problem.driver is Driver.NUMPY:
            return starts
        idle = self.lanes - starts.shape[2]
        return jnp.pad(starts, ((0, 0), (0, 0), (0, idle)), constant_values=jnp.nan)

    def _step(self, number: Array, dtype: np.dtype) -> Step:
        """Look a step up by a number that a program knows only when it runs."""
        table = self.problem.driver.xp.array([jax.tree.leaves(step) for step in self.steps], dtype)
        return jax.tree.unflatten(jax.tree.structure(self.steps[0]), take(table, number))

    def _run(self, step: Step, starts: Array) -> LaneFits:
        problem = self.problem
        detail = problem.driver.xp.asarray(step.detail, np.int32)
        member = problem.family.index(problem.definition) if problem.family else 0
        arguments = step.effort, member
        return run_lanes(
            self.solver, problem, self.targets, starts, detail, *arguments, reaches=step.reaches
        )

    def _keep_best(self, step: Step, found: LaneFits, before: Array) -> Array:
        """Put each gauge's leading lane in its packed `Optimum`, unless it had no start."""
        xp = self.problem.driver.xp
        leader = leaders(found, found.value)
        rough_value = unpack(Optimum, before, self.problem.size).rough_value
        is_in_corner = self.problem.has_corners & (leader.damping > _CORNER_DAMPING)
        best = Optimum(
            value=xp.where(step.detail == Detail.FINAL, leader.value, np.inf),
            rough_value=xp.where(step.detail == Detail.ROUGH, leader.value, rough_value),
            converged=leader.converged,
            stuck=~leader.converged | is_in_corner,
            free=leader.free,
            curvature=leader.curvature,
        )
        return xp.where(leader.value < np.inf, pack(best), before)

    def _candidates(self, step: Step, found: LaneFits) -> Array:
        """Start from the best few distinct fits, and from any retries that the model asks for."""
        xp = self.problem.driver.xp
        is_rough = step.detail == Detail.ROUGH
        starts = shortlist(self.problem, found, step.hopeful, step.alike)
        retries = self.problem.definition.coordinates.retries
        if self.problem.space == "exceedance" and retries is not None:
            points = self.targets.layout.final_size
            retries_on_final = (points > 0) & (points <= _LONG_CURVE)
            is_due = retries_on_final == is_rough
            starts = xp.dstack([starts, xp.where(is_due[:, None], retries(starts[..., 0]), np.nan)])
        if self.may_end_early is not None:
            has_no_rival = xp.isnan(starts[0, :, 1:]).all(axis=1)
            is_done = has_no_rival & leaders(found, found.value).converged & is_rough
            starts = xp.where((is_done & self.may_end_early)[:, None], np.nan, starts)
        return self.in_lanes(starts)

    def _walk(self, best: Optimum, has_gained: Array) -> Array:
        """Start from the best fit, and from that with an edge in each of the gaps nearby."""
        xp = self.problem.driver.xp
        moves = edge_moves(self.problem, self.targets, best.free, best.curvature)
        return self.in_lanes(xp.where(has_gained[:, None], xp.dstack([best.free, moves]), np.nan))

    def _stay(self, best: Optimum) -> Array:
        """Start from the best fit alone."""
        free = self.problem.driver.xp.where(best.value < np.inf, best.free, np.nan)
        return self.in_lanes(free[..., None])
