"""Running a local solver from many starts for each gauge.

Within a program all lanes advance together. On the host, those that have a start are seated in
small teams, which stay in a core's cache and need not wait for the slowest of their batch.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array, lax

from jaxfdc.batching.kernels import Kernel, compiled
from jaxfdc.batching.options import lightly_run
from jaxfdc.curves.ranked import TILE
from jaxfdc.curves.runs import runs
from jaxfdc.fitting.problem import Driver, Problem
from jaxfdc.fitting.solvers import Lanes, Objective, bounds, simplex
from jaxfdc.fitting.targets import Targets

Found = TypeVar("Found")

_TEAM = 160  # lanes: 8 gauges with 20 starts
_CALL = 2880  # lanes: 144 such gauges, which make Python's share of a call small
# The most tiles at a time.
_HOST_TILES = 64  # which stay in a core's cache
_DEVICE_TILES = 1 << 16  # which fill a card, so that a launch is a small part of their time
_CPU_PROGRAM_TILES = 40  # with the caller's options, XLA would spread more over threads
_FUSED_TERMS = 4095  # and would hand a sum of more to a library that is slower


class _Seats(NamedTuple):
    """The place of each busy lane on the host."""

    team: np.ndarray
    seat: np.ndarray
    first_rival: Array  # the seat of its gauge's first lane


def run_lanes(
    solver: Callable[..., Found],
    problem: Problem,
    targets: Targets,
    starts: Array,
    detail: Array | int,
    *arguments: object,
    reaches: Array | float = 2.0,
) -> Found:
    """Fit one curve of each gauge from its ``starts``, which are coordinate x gauge x lane.

    A coordinate may go out to so many ``reaches``. Each field that the solver finds ends in
    gauge x lane. The ``arguments`` go to the solver.
    """
    xp = problem.driver.xp
    size, gauges, width = starts.shape
    limit = (bounds(problem.definition, targets.layout.n) * reaches / 2).astype(starts.dtype)
    first_tile, tiles = targets.layout.tiles(detail)
    lanes = Lanes(
        start=starts.reshape(size, -1),
        limit=xp.broadcast_to(limit[..., None], starts.shape).reshape(size, -1),
        first_tile=xp.repeat(first_tile.astype(np.int32), width),
        tiles=xp.repeat(tiles.astype(np.int32), width),
        first_rival=xp.repeat(np.arange(gauges, dtype=np.int32) * width, width),
    )
    if problem.driver is Driver.NUMPY:
        kernel = host_kernel(solver, problem)
        found = _in_teams(lambda teams: kernel(teams, targets.points, *arguments), lanes, width)
    else:
        at_once = min(gauges * width, _tiles_at_once(problem))
        objective = Objective((problem.definition,), problem.space, at_once)
        found = solver(objective, lanes, targets.points, *arguments)
    return jax.tree.map(lambda field: field.reshape(*field.shape[:-1], gauges, width), found)


def host_kernel(solver: Callable[..., Found], problem: Problem) -> Kernel[Found]:
    """Give the kernel that takes the teams of a call through a solver, one after the other."""
    objective = Objective(problem.family or (problem.definition,), problem.space, _HOST_TILES)
    is_shared = len(problem.family) > 1 and problem.space == "exceedance"  # no roots to find there
    is_light = is_shared or solver is simplex or problem.is_easy
    return compiled(_lightly_in_turn if is_light else _in_turn, solver, objective)


def idle_teams(size: int, width: int, calls: int = 1) -> Lanes:
    """Make the lanes of so many calls on the host, as team x ... x seat, with none at work."""
    seats = max(width, _TEAM)
    teams = calls * _teams_a_call(width)
    xp = Driver.NUMPY.xp
    return Lanes(
        start=xp.full((teams, size, seats), np.nan),
        limit=xp.full((teams, size, seats), np.nan),
        first_tile=xp.zeros((teams, seats), np.int32),
        tiles=xp.zeros((teams, seats), np.int32),
        first_rival=xp.zeros((teams, seats), np.int32),
    )


def _tiles_at_once(problem: Problem) -> int:
    if problem.driver is Driver.ACCELERATOR:
        return _DEVICE_TILES
    return min(_CPU_PROGRAM_TILES, max(_FUSED_TERMS // (TILE * problem.size), 1))


def _in_teams(solve: Callable[[Lanes], Found], lanes: Lanes, width: int) -> Found:
    """Seat the busy lanes, solve them a call at a time, and put what they found in their places."""
    busy = np.flatnonzero(~np.isnan(lanes.start[-1]))
    seats = _seat(busy // width, max(width, _TEAM))
    each = _teams_a_call(width)
    calls = seats.team.max(initial=0) // each + 1
    teams = idle_teams(len(lanes.start), width, calls)
    own = jax.tree.map(lambda field: field[..., busy], lanes)
    for seated, field in zip(teams, own._replace(first_rival=seats.first_rival), strict=True):
        seated[seats.team, ..., seats.seat] = field.T  # type: ignore[index,union-attr]

    def of_call(call: int) -> Found:
        some = jax.tree.map(lambda field: field[call * each : (call + 1) * each], teams)
        return jax.tree.map(np.asarray, solve(some))

    def by_lane(*parts: np.ndarray) -> np.ndarray:
        found = np.concatenate(parts)[seats.team, ..., seats.seat].T
        idle = False if found.dtype == bool else np.inf
        whole = np.full((*found.shape[:-1], len(lanes.tiles)), idle, found.dtype)
        whole[..., busy] = found
        return whole

    return jax.tree.map(by_lane, *map(of_call, range(calls)))


def _seat(gauge: np.ndarray, seats: int) -> _Seats:
    """Fill teams with the lanes of ascending gauges. Those of one are rivals, and stay together."""
    counts = np.bincount(gauge, minlength=1)
    before = counts.cumsum() - counts
    opening = before[[run.start for run in runs(counts, seats)]]
    lane = np.arange(len(gauge))
    team = opening.searchsorted(lane, "right") - 1
    return _Seats(team, lane - opening[team], before[gauge] - opening[team])


def _teams_a_call(width: int) -> int:
    return max(_CALL // max(width, _TEAM), 1)


def _in_turn(
    solver: Callable[..., Found], objective: Objective, teams: Lanes, *arguments: object
) -> Found:
    solve = partial(solver, objective)
    return lax.map(lambda lanes: solve(lanes, *arguments), teams)


@lightly_run
def _lightly_in_turn(
    solver: Callable[..., Found], objective: Objective, teams: Lanes, *arguments: object
) -> Found:
    return _in_turn(solver, objective, teams, *arguments)
