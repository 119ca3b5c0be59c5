"""Finding optima within a JAX program, to the last digits and with the Hessian for a gradient.

The method is that of ``fit``, and Newton's steps on all days finish it. They need two passes even
from the rough curve's optimum, so they take over there if they can.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax

from jaxfdc.curves.positions import position
from jaxfdc.curves.ranked import TILE, slots_for, sort_block
from jaxfdc.fitting.device_plan import targets_of_sorted
from jaxfdc.fitting.judge import FLAT
from jaxfdc.fitting.method import optimise, rescue
from jaxfdc.fitting.objective import LOG_FLOOR, Points, residuals
from jaxfdc.fitting.problem import Driver, Problem
from jaxfdc.fitting.solvers import bounds
from jaxfdc.fitting.starts import draw_starts
from jaxfdc.fitting.status import can_be_fitted
from jaxfdc.fitting.targets import Targets
from jaxfdc.models.axes import level_axis
from jaxfdc.numerics.expansions import newton_expansion
from jaxfdc.numerics.newton import Refined, refine
from jaxfdc.numerics.packing import pack, packed_rows, unpack
from jaxfdc.numerics.ragged import Tiles, ragged_sum
from jaxfdc.numerics.rowwise import rowwise

# At a time. A CPU wants what stays in its cache, and a device so much that launches hardly count.
_SERIES = {Driver.CPU: 16, Driver.ACCELERATOR: 4096}
_POINTS = {Driver.CPU: 1 << 15, Driver.ACCELERATOR: 1 << 21}
_LONGEST_TILE = 512  # of Newton's steps: points that stay in the fastest cache for all derivatives


class Task(NamedTuple):
    """All that is fixed when ``fit_params`` is traced."""

    problem: Problem
    starts: int
    seed: int
    alpha: float  # of the plotting position


class SeriesFit(NamedTuple):
    """The best fit to a series over its median, and what was learnt of the series on the way."""

    ordered: Array  # as `sort_block` gives it
    n: Array
    n_valid: Array
    median: Array
    constant: Array  # what the value leaves out of the mean squared error
    packed: Array  # its `Refined` optimum, which is all NaN if none was found


class _Attempts(NamedTuple):
    packed: Array  # as in `SeriesFit`
    wanted: Array  # the series that need another
    may_end_early: Array


def fit_series(task: Task, flow: Array) -> SeriesFit:
    """Fit one series, with no derivative. Under `jax.vmap`, many are fitted together."""
    count = ShapeDtypeStruct((), jnp.int32)
    number = ShapeDtypeStruct((), flow.dtype)
    packed = number.update(shape=(packed_rows(Refined, task.problem.size),))
    results = number.update(shape=flow.shape), count, count, number, number, packed
    rows = [lax.stop_gradient(flow)[None]]
    found = rowwise(partial(_fit_rows, task), rows, results, _SERIES[task.problem.driver])
    return SeriesFit._make(field[0] for field in found)


def _fit_rows(task: Task, block: Array) -> list[Array]:
    problem = task.problem
    series, days = block.shape
    tiles_each = -(-days // _LONGEST_TILE)
    length = slots_for(-(-days // tiles_each))
    slots = tiles_each * length

    ordered, census = sort_block(block)
    padded = jnp.pad(ordered, ((0, 0), (0, slots - days)), constant_values=jnp.inf)
    n = jnp.asarray(census.n)
    distinct = jnp.asarray(census.distinct)
    no_days = jnp.zeros((series, 0), jnp.int32)
    targets, facts = targets_of_sorted(
        problem.space, task.alpha, padded, n, distinct, no_days, slots=slots, dtype=block.dtype
    )

    final = jax.tree.map(lambda a: a[: padded.size // TILE].reshape(-1, length), targets.points)
    long_tiles = Tiles(
        data=final,
        first=jnp.asarray(np.arange(series, dtype=np.int32) * tiles_each),
        length=lax.div(targets.layout.final_size + (length - 1), np.int32(length)),
    )
    packed = _optima(task, targets, long_tiles, can_be_fitted(n, distinct, problem.size))
    if problem.space == "log_flow":
        free = unpack(Refined, packed, problem.size).x
        is_above_floor = _lowest_flow(task, free, n) >= LOG_FLOOR * (ordered[:, 0] / facts.median)
        packed = jnp.where(is_above_floor, packed, jnp.nan)
    return list(
        SeriesFit._make([ordered, n, census.n_valid, facts.median, facts.constant, packed.T])
    )


def _optima(task: Task, targets: Targets, long_tiles: Tiles[Points], possible: Array) -> Array:
    """Give the packed optima. A series that ends early, and is not proven, goes all the way."""
    problem = task.problem
    draws = jnp.asarray(draw_starts(task.starts, problem.size, task.seed))

    def attempt(before: _Attempts) -> _Attempts:
        # Newton's steps cannot cross a corner.
        may_end_early = None if problem.has_corners else before.may_end_early
        best = optimise(problem, targets, draws, before.wanted, may_end_early)
        if not problem.is_easy:
            best = rescue(problem, targets, best)
        has_ended_early = before.may_end_early & jnp.isinf(best.value)
        has_ended_early &= jnp.isfinite(best.rough_value)
        is_solved = jnp.isfinite(best.value) | has_ended_early
        start = jnp.where(is_solved, best.free, 0)
        last = _newton(problem, long_tiles, targets.layout.n, start, is_solved)
        packed = jnp.where((best.converged | last.flat) & is_solved, pack(last), jnp.nan)
        return _Attempts(
            packed=jnp.where(before.wanted, packed, before.packed),
            wanted=has_ended_early & ~last.proven,
            may_end_early=jnp.bool_(False),
        )

    shape = packed_rows(Refined, problem.size), len(possible)
    nothing = jnp.full(shape, jnp.nan, targets.knots.dtype)
    first = _Attempts(nothing, possible, may_end_early=jnp.bool_(not problem.has_corners))
    if problem.has_corners:
        return attempt(first).packed
    return lax.while_loop(lambda attempts: attempts.wanted.any(), attempt, first).packed


def _newton(
    problem: Problem, long_tiles: Tiles[Points], n: Array, free: Array, active: Array
) -> Refined:
    tiles, length = long_tiles.data.root_weight.shape
    at_once = min(tiles, _POINTS[problem.driver] // length)

    # With the tiles outermost, each stays in the fastest cache for all its derivatives.
    @partial(jax.vmap, in_axes=(1, 0), out_axes=1)
    def sums(x: Array, points: Points) -> Array:
        return newton_expansion(partial(residuals, problem.definition, problem.space, points), x)

    def expand(x: Array, at_work: Array) -> Array:
        return ragged_sum(sums, x, long_tiles, at_work, at_once)

    reach = np.array(problem.definition.coordinates.reach, free.dtype)[:, None]
    held = (abs(free) > reach) | (bounds(problem.definition, n) == 0)
    return refine(expand, free, active, held, FLAT)


def _lowest_flow(task: Task, free: Array, n: Array) -> Array:
    """Evaluate each curve at the plotting position of its record's lowest flow."""
    definition = task.problem.definition
    days = n.astype(free.dtype)
    level = level_axis(position(days, days, task.alpha))
    return definition.quantile(level, *definition.coordinates.natural(list(free)))
