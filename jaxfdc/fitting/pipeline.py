"""The one way from targets to optima, for every plan and for ``fit_params``.

Each stage is a pure function. The caller says how stages run: compiled one by one, or as part of a
larger JAX program.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.batching.kernels import compiled
from jaxfdc.fitting.descent import Optimum, Problem, descend, rescue
from jaxfdc.fitting.objective import Points, is_easy
from jaxfdc.fitting.starts import first_guesses
from jaxfdc.fitting.targets import Layout, Targets

Lanes = TypeVar("Lanes")

_GROUP = 8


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
    return _over_gauges(problem, partial(descend, problem, points), layout, starts)


def rescues(problem: Problem, points: Points, layout: Layout, best: Optimum) -> Optimum:
    return _over_gauges(problem, partial(rescue, problem, points), layout, best)


def _over_gauges(
    problem: Problem, stage: Callable[[Layout, Lanes], Optimum], layout: Layout, lanes: Lanes
) -> Optimum:
    """On a CPU a few gauges fit in the cache, and need not wait for the slowest of their batch."""
    count = len(layout.table)
    if problem.accelerated or count <= _GROUP:
        return stage(layout, lanes)
    groups = jax.tree.map(lambda a: a.reshape(-1, _GROUP, *a.shape[1:]), (layout, lanes))
    return Optimum(lax.map(lambda group: stage(*group), groups).table.reshape(count, -1))
