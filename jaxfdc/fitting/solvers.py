"""Running the two local solvers on lanes that each have a start, and a curve of any length."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.fitting.objective import Points, is_easy, residuals, with_logs
from jaxfdc.models.definition import Definition
from jaxfdc.numerics import roots
from jaxfdc.numerics.arrays import namespace
from jaxfdc.numerics.expansions import jacobian, normal_equations
from jaxfdc.numerics.levenberg import Race, levenberg_marquardt
from jaxfdc.numerics.ragged import Tiles, ragged_sum
from jaxfdc.numerics.simplex import SimplexSolution, nelder_mead

TOLERANCE = 1e-9  # of the mean squared error, so that an RMSE is right to the eight digits shown
_SINGLE_TOLERANCE = 1e-5  # the least that float32 can resolve
_SIMPLEX_EDGE = 0.02  # in free coordinates: it begins near an optimum, but must span some gaps
_EVALUATIONS = 400  # of the simplex for each parameter, which is twice SciPy's limit


class Objective(NamedTuple):
    """What a compiled solver is fixed to."""

    family: tuple[Definition, ...]  # models of one size, of which each call fits one
    space: str
    tiles_at_once: int


class Lanes(NamedTuple):
    """Fits that are made side by side. The lanes are the last axis."""

    start: Array  # coordinate x lane, with NaN in an idle one
    limit: Array  # each coordinate stays within plus or minus this
    first_tile: Array
    tiles: Array
    first_rival: Array | None = None  # the first lane of the same gauge


class Effort(NamedTuple):
    """How long a run of ``least_squares`` goes on."""

    tolerance: ArrayLike = TOLERANCE
    max_steps: ArrayLike = 200  # a fit that takes more is creeping along a valley
    damping: ArrayLike = 1e-7  # near an optimum, the full Gauss-Newton step is the best
    root_steps: Array | int = roots.MAX_STEPS  # for the flow of a mixture
    # See `Race`. At this pace, a lane would need more steps than it has to catch up.
    hopeless: ArrayLike = 2e-3
    joining: ArrayLike = 0.02  # a seventh of the distance, which two basins hardly ever give


class LaneFits(NamedTuple):
    """Where each lane of ``least_squares`` ended."""

    value: Array  # infinite for a lane that had no start, or has joined another
    converged: Array
    damping: Array
    free: Array  # coordinate x lane
    curvature: Array  # the lower triangle of J'J


def least_squares(
    objective: Objective, lanes: Lanes, points: Points, effort: Effort, member: ArrayLike = 0
) -> LaneFits:
    """Minimise the squared ``residuals`` of one ``member`` of a family by Levenberg-Marquardt."""
    space = objective.space
    curves = Tiles(points, lanes.first_tile, lanes.tiles)

    def linearised(definition: Definition, free: Array, some: Points) -> tuple[Array, Array]:
        misfit = partial(residuals, definition, space, some, root_steps=effort.root_steps)
        return jacobian(misfit, free)

    def sums(free: Array, some: Points) -> Array:
        members = [partial(linearised, definition) for definition in objective.family]
        return normal_equations(*lax.switch(member, members, free, with_logs(some)))

    def expand(free: Array, active: Array) -> Array:
        return ragged_sum(sums, free, curves, active, objective.tiles_at_once)

    is_hard = _is_hard(objective, member)
    # Two starts of a hard problem can run side by side, and then part.
    joining = None if is_hard is True else jnp.where(is_hard, jnp.nan, effort.joining)
    race = None if lanes.first_rival is None else Race(lanes.first_rival, effort.hopeless, joining)
    is_single = lanes.start.dtype == jnp.float32
    limit = lanes.limit.astype(lanes.start.dtype)
    found = levenberg_marquardt(
        expand,
        lanes.start,
        -limit,
        limit,
        tolerance=jnp.maximum(effort.tolerance, _SINGLE_TOLERANCE if is_single else 0),
        max_steps=effort.max_steps,
        damping=effort.damping,
        floor=1e-9 if is_single else 1e-18,  # times the tolerance, an error that is all rounding
        secant=is_hard,
        race=race,
    )
    return LaneFits(
        value=jnp.where(found.joined, jnp.inf, found.value),
        converged=found.converged,
        damping=found.damping,
        free=found.x,
        curvature=found.expansion.curvature,
    )


def simplex(objective: Objective, lanes: Lanes, points: Points) -> SimplexSolution:
    """Minimise the same by Nelder-Mead, for where derivatives mislead."""
    (definition,) = objective.family
    curves = Tiles(points, lanes.first_tile, lanes.tiles)
    is_held = lanes.limit == 0

    def sums(free: Array, some: Points) -> Array:
        return (residuals(definition, objective.space, some, *free) ** 2).sum(axis=-1)[None]

    def squared_error(free: Array, active: Array) -> Array:
        moved = jnp.where(is_held, 0, free)
        (value,) = ragged_sum(sums, moved, curves, active, objective.tiles_at_once)
        return jnp.where((abs(moved) <= lanes.limit).all(axis=0), value, jnp.inf)

    found = nelder_mead(
        squared_error,
        lanes.start,
        _SIMPLEX_EDGE,
        tolerance=_SINGLE_TOLERANCE / 10 if lanes.start.dtype == jnp.float32 else TOLERANCE,
        max_evaluations=_EVALUATIONS * len(lanes.start),
    )
    return found._replace(x=jnp.where(is_held, 0, found.x))


def bounds(definition: Definition, n: Array | None = None) -> Array:
    """Give the limits of the free coordinates: a column, or one for each lane's ``n`` days."""
    xp = jnp if n is None else namespace(n)
    limit = 2 * xp.array(definition.coordinates.reach)[:, None]
    needed = definition.coordinates.least_days
    if n is None or needed is None:
        return limit
    return xp.where(n < np.array(needed, np.int32)[:, None], 0, limit)


def _is_hard(objective: Objective, member: ArrayLike) -> Array | bool:
    """Give a plain bool if all members agree, so that what none needs is not compiled."""
    is_hard = [not is_easy(definition, objective.space) for definition in objective.family]
    return is_hard[0] if len(set(is_hard)) == 1 else jnp.array(is_hard)[member]
