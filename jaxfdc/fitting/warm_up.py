"""Listing the kernels that a fit will call, so that they can be compiled side by side."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import jax
import numpy as np

from jaxfdc.batching.batches import DeviceBatch
from jaxfdc.batching.kernels import Kernel, compiled
from jaxfdc.fitting.device_plan import SortedOnDevice
from jaxfdc.fitting.edges import edges_of
from jaxfdc.fitting.host_plan import group_of_one_day
from jaxfdc.fitting.judge import read_curves
from jaxfdc.fitting.lanes import host_kernel, idle_teams
from jaxfdc.fitting.method import optimise
from jaxfdc.fitting.misfit import Readings
from jaxfdc.fitting.problem import GAUGES_A_CALL, gauges_within, problems_of
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.solvers import Effort, least_squares
from jaxfdc.fitting.starts import Knots, draw_starts, guesses_at
from jaxfdc.fitting.targets import KNOTS
from jaxfdc.models.model import definition_of

KernelCall = tuple[Kernel, Sequence[object]]


@lru_cache(maxsize=8)
def host_calls(settings: FitSettings) -> list[KernelCall]:
    """List the calls that every chunk makes under the host plan, the slowest to compile first."""
    solvers: dict[Kernel, Sequence[object]] = {}
    small: dict[Kernel, Sequence[object]] = {}
    guessed = gauges_within(GAUGES_A_CALL, settings.starts)
    knots = Knots(np.empty((guessed, KNOTS)), np.empty(guessed, bool))
    effort = Effort._make(np.zeros(len(Effort._fields)))
    for space in settings.spaces:
        group = group_of_one_day(space, settings.alpha)
        census = jax.tree.map(lambda column: column.repeat(GAUGES_A_CALL), group.census)
        levels = Readings.locate(census, settings.alpha).levels()
        for problem, models in problems_of(settings, space).items():
            teams = idle_teams(problem.size, settings.starts)
            draws = draw_starts(settings.starts, problem.size, settings.seed)
            free = np.empty((GAUGES_A_CALL, problem.size))
            solvers[host_kernel(least_squares, problem)] = teams, group.targets.points, effort, 0
            small[compiled(guesses_at, problem.definition)] = draws, knots
            if problem.has_corners:
                small[compiled(edges_of, problem.definition)] = (free,)
            for model in models:
                small[compiled(read_curves, definition_of(model))] = free, levels
    # Only their shapes are kept, and not the memory of the arrays.
    return [(kernel, jax.tree.map(_shape_of, own)) for kernel, own in (solvers | small).items()]


def device_calls(settings: FitSettings, batch: DeviceBatch) -> Iterator[KernelCall]:
    """List the calls of the solvers that a batch makes under the device plan."""
    flows = SortedOnDevice(settings, batch)
    for space in settings.spaces:
        call = next(flows.calls(space))
        kernel, arguments = flows.kernel_call(space, call)
        targets, _ = kernel.shapes(*arguments)
        for problem in problems_of(settings, space):
            draws = draw_starts(settings.starts, problem.size, settings.seed)
            yield compiled(optimise, problem), (targets, draws, np.empty(call.size, bool), None)


def _shape_of(leaf: object) -> object:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else leaf
