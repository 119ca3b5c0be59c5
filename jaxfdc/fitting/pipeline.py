"""The one way from targets to optima, for every plan and for ``fit_params``."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxfdc.batching.kernels import Kernel, compiled
from jaxfdc.fitting.descent import Optimum, descend, rescue
from jaxfdc.fitting.edges import edges_and_slopes
from jaxfdc.fitting.lanes import Problem, first_call
from jaxfdc.fitting.objective import has_corners, is_easy
from jaxfdc.fitting.starts import first_guesses
from jaxfdc.fitting.targets import Layout, Targets


def solve(
    problem: Problem,
    targets: Targets,
    draws: ArrayLike,
    possible: ArrayLike,
    early: jax.Array | np.ndarray | None = None,
) -> Optimum:
    """The best fit to each record for which one is ``possible``. See ``descend`` for ``early``.

    Under the device plan this makes at most three calls, and leaves the result on the device.
    Unless it is part of a larger program, the rescue is compiled only once a gauge needs it.
    """
    curves = targets.points, targets.layout
    starts = compiled(first_guesses, problem.definition)(draws, targets.knots, possible)
    if isinstance(starts, jax.core.Tracer):
        best = descend(problem, *curves, starts, early)
        return best if is_easy(*problem[:2]) else rescue(problem, *curves, best)
    if problem.accelerated:
        best = compiled(descend, problem)(*curves, starts)
        stuck = jax.device_get(best).stuck.any()
        return compiled(rescue, problem)(*curves, best) if stuck else best
    # The gauges that only fill a call would cost NumPy as much as real ones.
    used = slice(np.flatnonzero(possible).max(initial=0) + 1)
    curves = targets.points, Layout(targets.layout.table[used])
    early = None if early is None else early[used]
    best = descend(problem, *curves, jax.device_get(starts)[..., used], early)
    best = rescue(problem, *curves, best) if best.stuck.any() else best
    spare = len(targets.knots) - len(best.table)
    return Optimum(np.pad(best.table, ((0, spare), (0, 0)), constant_values=np.inf))  # type: ignore[arg-type]


def host_calls(
    problem: Problem, targets: Targets, draws: np.ndarray, possible: ArrayLike
) -> Iterator[tuple[Kernel, Sequence[object]]]:
    """The calls that ``solve`` always makes under the host plan, the slowest to compile first."""
    yield first_call(problem, targets.points, draws.shape[1])
    yield compiled(first_guesses, problem.definition), (draws, targets.knots, possible)
    if has_corners(*problem[:2]):
        free = np.empty((len(draws), len(targets.knots)))
        yield compiled(edges_and_slopes, problem.definition), (free,)
