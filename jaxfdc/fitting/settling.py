"""Optima within a JAX program, to the last digits and with the Hessian that a gradient needs.

The descent is that of ``fit``, and Newton's steps on all days finish it. They need two passes even
from the rough curve's optimum, so they take over there if they can.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct, lax

from jaxfdc.curves import xla_calls
from jaxfdc.curves.positions import position
from jaxfdc.curves.profiles import Ascending
from jaxfdc.curves.ranked import TILE, Sorted, rank_sorted, slots_for, sort_block
from jaxfdc.fitting.judge import FLAT
from jaxfdc.fitting.lanes import Problem
from jaxfdc.fitting.objective import LOG_FLOOR, Points, has_corners, residuals
from jaxfdc.fitting.pipeline import solve
from jaxfdc.fitting.polish import bounds
from jaxfdc.fitting.starts import draw_starts
from jaxfdc.fitting.status import can_be_fitted
from jaxfdc.fitting.targets import Targets, exact_targets
from jaxfdc.models.axes import level_axis
from jaxfdc.numerics.implicit import Refined, newton_expansion, refine
from jaxfdc.numerics.ragged import Tiles, ragged_sum
from jaxfdc.numerics.rowwise import rowwise

_CPU_GROUP, _DEVICE_GROUP = 16, 4096  # series at a time
_STRETCH = 512  # the most points that Newton's steps take as a tile
_CPU_POINTS, _DEVICE_POINTS = 1 << 15, 1 << 21  # at a time: with few, hand-overs cost the most


class Task(NamedTuple):
    problem: Problem
    starts: int
    seed: int
    alpha: float  # of the plotting position
    helped: bool  # whether the compiled helper prepares the flows, if the program is for a CPU


class Settled(NamedTuple):
    """The best fit to a series over its median, and what was learnt of the series on the way."""

    ordered: Array  # as `sort_block` gives it
    n: Array
    n_valid: Array
    median: Array
    constant: Array  # what the value leaves out of the mean squared error
    best: Refined  # all NaN if none was found


def settle(task: Task, flow: Array) -> Settled:
    """It has no derivative."""
    group = _DEVICE_GROUP if task.problem.accelerated else _CPU_GROUP
    count, number = ShapeDtypeStruct((), jnp.int32), ShapeDtypeStruct((), flow.dtype)
    table = number.update(shape=(Refined.rows(len(task.problem.definition.kinds)),))
    results = number.update(shape=flow.shape), count, count, number, number, table
    plain, on_cpu = partial(_rows, task, False), partial(_rows, task, task.helped)
    found = rowwise(plain, [lax.stop_gradient(flow)[None]], results, group, on_cpu)
    *about, best = (part[0] for part in found)
    return Settled._make([*about, Refined(best)])


def _rows(task: Task, helped: bool, block: Array) -> list[Array]:
    """The fields of ``Settled`` for each series."""
    (definition, space, *_), (count, days) = task.problem, block.shape
    each, by_value = -(-days // _STRETCH), space == "exceedance"
    length = slots_for(-(-days // each))
    flows, n, n_valid, distinct = (xla_calls.sort_rows if helped else _sort)(block, each * length)
    records: Ascending = Sorted(flows, n, distinct)
    if not (helped and by_value):
        records = rank_sorted(by_value, flows.dtype.name, flows, n, distinct)
    targets = exact_targets(space, task.alpha, records, jnp.zeros((count, 0), jnp.int32))

    final = jax.tree.map(lambda a: a[: flows.size // TILE].reshape(-1, length), targets.points)
    first = jnp.asarray(np.arange(count, dtype=np.int32) * each)
    stretches = Tiles(final, first, lax.div(targets.layout.size + (length - 1), np.int32(length)))
    best = _optima(task, targets, stretches, can_be_fitted(n, distinct, len(definition.kinds)))
    if space == "log_flow":
        total = n.astype(flows.dtype)
        level = level_axis(position(total, total, task.alpha))
        lowest = definition.quantile(level, *definition.chart.natural(list(best.x)))
        above_floor = lowest >= LOG_FLOOR * (flows[:, 0] / targets.facts.scale)
        best = Refined(jnp.where(above_floor, best.table, jnp.nan))
    return [flows[:, :days], n, n_valid, targets.facts.scale, targets.facts.constant, best.table.T]


def _sort(block: Array, slots: int) -> list[Array]:
    """The twin of ``xla_calls.sort_rows``."""
    flows, census = sort_block(block)
    flows = jnp.pad(flows, ((0, 0), (0, slots - block.shape[1])), constant_values=jnp.inf)
    return [flows, *map(jnp.asarray, (census.n, census.n_valid, census.distinct))]


def _optima(task: Task, targets: Targets, stretches: Tiles[Points], possible: Array) -> Refined:
    definition, space, *_ = task.problem
    size, n = len(definition.kinds), targets.layout.n
    draws = jnp.asarray(draw_starts(task.starts, size, task.seed))

    def attempt(wanted: Array, early: Array | None) -> tuple[Array, Array]:
        """The table, and which series must be fitted again, with no early end."""
        best = solve(task.problem, targets, draws, wanted, early)
        solved = jnp.isfinite(best.value)
        rough = False if early is None else early & ~solved & jnp.isfinite(best.rough_value)
        solved |= rough
        last = _newton(task.problem, stretches, n, jnp.where(solved, best.free.T, 0), solved)
        found = (best.converged | last.flat) & solved
        return jnp.where(found, last.table, jnp.nan), rough & ~last.proven

    def again(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, wanted, early = carry
        table, unproven = attempt(wanted, early)
        return jnp.where(wanted, table, kept), unproven, jnp.bool_(False)

    if has_corners(definition, space):
        return Refined(attempt(possible, None)[0])
    blank = jnp.full((Refined.rows(size), len(n)), jnp.nan, targets.knots.dtype)
    first = blank, possible, jnp.bool_(True)
    return Refined(lax.while_loop(lambda carry: carry[1].any(), again, first)[0])


def _newton(
    problem: Problem, stretches: Tiles[Points], n: Array, free: Array, active: Array
) -> Refined:
    definition, space, accelerated, *_ = problem
    count, length = stretches.data.root_weight.shape
    block = min(count, (_DEVICE_POINTS if accelerated else _CPU_POINTS) // length)

    # With the stretches outermost, each stays in the fastest cache for all its derivatives.
    @partial(jax.vmap, in_axes=(1, 0), out_axes=1)
    def sums(x: Array, points: Points) -> Array:
        return newton_expansion(partial(residuals, definition, space, points), x)

    reach = np.array(definition.chart.reach, free.dtype)[:, None]
    held = (abs(free) > reach) | (bounds(definition, n) == 0)
    return refine(lambda x, on: ragged_sum(sums, x, stretches, on, block), free, active, held, FLAT)
