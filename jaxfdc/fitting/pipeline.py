"""The one way from targets to optima, for every plan and for ``fit_params``.

Each stage is a pure function. The caller says how stages run: compiled one by one, or as part of a
larger JAX program.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.batching.kernels import compiled
from jaxfdc.fitting.descent import Optimum, descend, rescue
from jaxfdc.fitting.objective import Points, is_easy
from jaxfdc.fitting.starts import first_guesses
from jaxfdc.fitting.targets import Layout, Targets
from jaxfdc.models.model import Definition

Lanes = TypeVar("Lanes")


class Problem(NamedTuple):
    definition: Definition
    space: str
    accelerated: bool  # all gauges advance together, and the search runs in float32


def solve(problem: Problem, targets: Targets, draws: ArrayLike, possible: ArrayLike) -> Optimum:
    """The best fit to each record for which one is ``possible``.

    Called with arrays, this makes at most three calls and leaves the result on the device. The
    rescue is then compiled only once a gauge needs it.
    """
    traced = isinstance(targets.knots, jax.core.Tracer)
    stage: Callable[..., Callable] = partial if traced else compiled
    curves = targets.points, targets.layout
    starts = stage(first_guesses, problem.definition)(draws, targets.knots, possible)
    best = stage(descents, problem)(*curves, starts)
    # Within a program the rescue would always be compiled, for nothing if the problem is easy.
    needed = not is_easy(*problem[:2]) if traced else jax.device_get(best).stuck.any()
    return stage(rescues, problem)(*curves, best) if needed else best


def descents(problem: Problem, points: Points, layout: Layout, starts: Array) -> Optimum:
    return _over_gauges(problem, partial(descend, *problem, points), layout, starts)


def rescues(problem: Problem, points: Points, layout: Layout, best: Optimum) -> Optimum:
    return _over_gauges(problem, partial(rescue, *problem[:2], points), layout, best)


def _over_gauges(
    problem: Problem, stage: Callable[[Layout, Lanes], Optimum], layout: Layout, lanes: Lanes
) -> Optimum:
    """On a CPU one gauge fits in the cache, and need not wait for the slowest of its batch."""
    if problem.accelerated or len(layout.table) == 1:
        return stage(layout, lanes)

    def alone(rows: tuple[Layout, Lanes]) -> Optimum:
        return jax.tree.map(lambda a: a[0], stage(*jax.tree.map(lambda a: a[None], rows)))

    return lax.map(alone, (layout, lanes))
