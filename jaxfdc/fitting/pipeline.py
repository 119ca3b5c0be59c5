"""The one way from targets to optima, for every plan and for ``fit_params``."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxfdc.batching.kernels import Kernel, compiled
from jaxfdc.fitting.descent import Optimum, descend, rescue
from jaxfdc.fitting.edges import edges_and_slopes
from jaxfdc.fitting.lanes import Problem, first_call
from jaxfdc.fitting.objective import Points, has_corners, is_easy
from jaxfdc.fitting.starts import GAUGES_A_CALL, first_guesses, host_guesses
from jaxfdc.fitting.targets import KNOTS, Layout, Targets


def solve(
    problem: Problem,
    targets: Targets,
    draws: ArrayLike,
    possible: ArrayLike,
    early: jax.Array | np.ndarray | None = None,
) -> Optimum:
    """The best fit to each record for which one is ``possible``. See ``descend`` for ``early``.

    Under the device plan this makes at most two calls, and leaves the result on the device.
    Unless it is part of a larger program, the rescue is compiled only once a gauge needs it.
    """
    curves = targets.points, targets.layout
    if isinstance(targets.knots, np.ndarray):
        starts = host_guesses(problem.definition, draws, targets.knots, possible)
        best = descend(problem, *curves, starts, early)
        return rescue(problem, *curves, best) if best.stuck.any() else best
    if isinstance(targets.knots, jax.core.Tracer):
        best = _from_guesses(problem, *curves, targets.knots, draws, possible, early)
        return best if is_easy(*problem[:2]) else rescue(problem, *curves, best)
    best = device_kernel(problem)(*curves, targets.knots, draws, possible)
    stuck = jax.device_get(best).stuck.any()
    return compiled(rescue, problem)(*curves, best) if stuck else best


def device_kernel(problem: Problem) -> Kernel[Optimum]:
    """The kernel that ``solve`` always calls under the device plan."""
    return compiled(_from_guesses, problem)


def _from_guesses(
    problem: Problem,
    points: Points,
    layout: Layout,
    knots: jax.Array,
    draws: ArrayLike,
    possible: ArrayLike,
    early: jax.Array | np.ndarray | None = None,
) -> Optimum:
    starts = compiled(first_guesses, problem.definition)(draws, knots, possible)
    return descend(problem, points, layout, starts, early)


def host_calls(
    problem: Problem, targets: Targets, draws: np.ndarray
) -> Iterator[tuple[Kernel, Sequence[object]]]:
    """The calls that ``solve`` always makes under the host plan, the slowest to compile first."""
    yield first_call(problem, targets.points, draws.shape[1])
    knots, possible = np.empty((GAUGES_A_CALL, KNOTS)), np.empty(GAUGES_A_CALL, bool)
    yield compiled(first_guesses, problem.definition), (draws, knots, possible)
    if has_corners(*problem[:2]):
        free = np.empty((GAUGES_A_CALL, len(draws)))
        yield compiled(edges_and_slopes, problem.definition), (free,)
