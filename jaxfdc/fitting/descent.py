"""From many starts to each gauge's optimum, through ever more detailed curves.

The phases are turns of one loop around one solver. So XLA compiles a model once, which is most of
what a first fit waits for.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.curves.ranked import TILE
from jaxfdc.fitting.edges import edge_moves
from jaxfdc.fitting.objective import Points, has_corners, is_easy
from jaxfdc.fitting.polish import TOLERANCE, Effort, least_squares, simplex
from jaxfdc.fitting.targets import Detail, Layout
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import take
from jaxfdc.numerics.levenberg import Solution
from jaxfdc.numerics.linear import unpack
from jaxfdc.numerics.ragged import Tiles

LEAST_LANES = 20  # for a gauge: room for the edge moves, and enough tiles at a time for a CPU
ROOT_STEPS = 2
ROUGH_TOLERANCE = 1e-6
SAME_ERROR = 1e-4
CORNER_DAMPING = 1e-3
MAX_WALKS = 8
_LONG_CURVE = 4096  # points
_CPU_TILES, _DEVICE_TILES = 40, 1 << 16  # the most at a time


class Problem(NamedTuple):
    definition: Definition
    space: str
    accelerated: bool  # all gauges advance together, and the search runs in float32
    tolerance: float = TOLERANCE

    def block(self, gauges: int) -> int:
        """The tiles to work on at a time: those of a CPU stay in its cache."""
        return min(gauges * LEAST_LANES, _DEVICE_TILES if self.accelerated else _CPU_TILES)


class Optimum(NamedTuple):
    """The best fit to each gauge. It is one table, as XLA compiles a kernel to move each array."""

    table: Array

    @classmethod
    def shapes(cls, count: int, size: int) -> Self:
        return cls(jax.ShapeDtypeStruct((count, _width(size)), np.float64))  # type: ignore[arg-type]

    @property
    def free(self) -> Array:
        return self.table[:, 4 : 4 + self._size]

    @property
    def value(self) -> Array:
        """The mean squared error on the final curve."""
        return self.table[:, 0]

    @property
    def rough_value(self) -> Array:
        return self.table[:, 1]

    @property
    def converged(self) -> Array:
        return self.table[:, 2] == 1

    @property
    def stuck(self) -> Array:
        """Whether the simplex may get further."""
        return self.table[:, 3] == 1

    @property
    def curvature(self) -> Array:
        """The lower triangle of J'J."""
        return self.table[:, 4 + self._size :]

    @property
    def _size(self) -> int:
        return int((2 * self.table.shape[1] - 8) ** 0.5) - 1


class _Phase(NamedTuple):
    detail: int
    effort: Effort
    # As shares of the lowest squared error: the error up to which a fit goes on to the next phase,
    # and the distance within which two curves are one.
    hopeful: float = 1.0
    alike: float = 0.0


class _Progress(NamedTuple):
    turn: Array
    starts: Array
    best: Optimum


def descend(problem: Problem, points: Points, layout: Layout, starts: Array) -> Optimum:
    """``starts`` is gauge x parameter x start, and NaN for a gauge that is not to be fitted."""
    definition, space, single_search, _ = problem
    count, size, dtype = *starts.shape[:2], starts.dtype
    phases, cornered = _phases(problem), has_corners(definition, space)
    starts = _with_lanes(starts.swapaxes(0, 1), max(starts.shape[2], LEAST_LANES))
    candidates = 4 if is_easy(definition, space) else 6
    table = jnp.array([jax.tree.leaves(phase) for phase in phases], dtype)

    def run(phase: _Phase, data: Points, pool: Array) -> Solution:
        lanes = pool.shape[2]
        tiles = _tiles(data, layout, jnp.asarray(phase.detail, jnp.int32), lanes)
        n, block = jnp.repeat(layout.n, lanes), problem.block(count)
        found = least_squares(
            definition, space, block, tiles, pool.reshape(size, -1), phase.effort, n, lanes
        )
        return jax.tree.map(lambda a: a.reshape(*a.shape[:-1], count, lanes), found)

    def chosen(found: Solution, phase: _Phase) -> Array:
        pool = _shortlist(found, phase, candidates)
        if space != "exceedance" or definition.chart.retries is None:
            return pool
        # On a long curve only a gap that shows in its outline matters, so the retries come earlier.
        now = (layout.size <= _LONG_CURVE) == (phase.detail == Detail.ROUGH)
        return _joined(pool, definition.chart.retries(pool[..., 0]), now)

    def turn(progress: _Progress) -> _Progress:
        phase = jax.tree.unflatten(jax.tree.structure(phases[0]), take(table, progress.turn))
        found = run(phase, points, progress.starts)
        best = _best(found, phase, progress.best, cornered)
        following, pool = progress.turn + 1, chosen(found, phase)
        if cornered:
            # The phases between the first on the final curve and the last one are the walks.
            lower = best.value < progress.best.value * (1 - ROUGH_TOLERANCE)
            moving = (lower | (progress.turn == 2)) & (following < len(phases) - 1)
            moving &= best.value < jnp.inf
            walk = _joined(pool[..., :1], _edge_moves(definition, points, layout, best), moving)
            pool = jnp.where(progress.turn >= 2, walk, _with_lanes(pool, walk.shape[2]))
            ended = (progress.turn >= 2) & ~moving.any()
            following = jnp.where(ended, jnp.maximum(following, len(phases) - 1), following)
        return _Progress(following, _with_lanes(pool, starts.shape[2]), best)

    if single_search:
        narrow = jax.tree.map(lambda a: jnp.clip(a, -1e15, 1e15).astype(jnp.float32), points)
        searched = run(phases[0], narrow, starts.astype(jnp.float32))
        starts = _with_lanes(chosen(searched, phases[0]).astype(dtype), starts.shape[2])
    blank = Optimum(jnp.full((count, _width(size)), jnp.inf, dtype))
    first = _Progress(jnp.int32(single_search), starts, blank)
    return lax.while_loop(
        lambda p: (p.turn < len(phases)) & ~jnp.isnan(p.starts[0]).all(), turn, first
    ).best


def rescue(problem: Problem, points: Points, layout: Layout, best: Optimum) -> Optimum:
    """Go on with the simplex where Levenberg-Marquardt is stuck."""
    tiles = _tiles(points, layout, Detail.FINAL, 1)
    start = jnp.where(best.stuck, best.free.T, jnp.nan)
    found = simplex(*problem[:2], problem.block(len(layout.n)), tiles, start, layout.n)
    lower = best.stuck & (found.value < best.value)
    value, free = jnp.where(lower, found.value, best.value), jnp.where(lower, found.x, best.free.T)
    scores = value, best.rough_value, best.converged | found.converged, best.stuck
    return Optimum(jnp.column_stack([*scores, free.T, best.curvature]))


def _phases(problem: Problem) -> list[_Phase]:
    definition, space, _, tolerance = problem
    detail, steps = (Detail.SKETCH, 6) if is_easy(definition, space) else (Detail.COARSE, 20)
    # A mixture's flow is sought from the observed one, and a search needs only a few digits of it.
    brief = Effort(1e-4, steps, damping=1e-2, reaches=1.0, root_steps=ROOT_STEPS)
    search = _Phase(detail, brief, hopeful=2.0, alike=0.05)
    # An outline can misjudge a basin's mean squared error by a few per cent.
    rough = _Phase(Detail.ROUGH, Effort(ROUGH_TOLERANCE), hopeful=1.05)
    walks = [_Phase(Detail.FINAL, Effort(ROUGH_TOLERANCE))] * (1 + MAX_WALKS)
    last = _Phase(Detail.FINAL, Effort(tolerance))
    return [search, rough, *(walks if has_corners(definition, space) else []), last]


def _tiles(points: Points, layout: Layout, detail: Array | int, lanes: int) -> Tiles[Points]:
    return Tiles(points, *(jnp.repeat(column, lanes) for column in layout.tiles(detail)))


def _best(found: Solution, phase: _Phase, before: Optimum, cornered: bool) -> Optimum:
    rough_value = jnp.where(phase.detail == Detail.ROUGH, found.value, before.rough_value[:, None])
    stuck = ~found.converged | (cornered & (found.damping > CORNER_DAMPING))
    scores = found.value, rough_value, found.converged, stuck & (found.value < jnp.inf)
    rows = jnp.concatenate([jnp.stack(scores), found.x, found.expansion[1 + len(found.x) :]])
    leader = found.value.argmin(axis=1)[None, :, None]
    return Optimum(jnp.take_along_axis(rows, leader, 2, mode="promise_in_bounds")[..., 0].T)


def _shortlist(found: Solution, phase: _Phase, candidates: int) -> Array:
    """Parameter x gauge x candidate: the best few fits of different curves, and then NaN.

    Two curves count as one if their errors are the same, as those of a mixture with its parts
    exchanged are, or if ``J'J`` puts them close together.
    """
    size, value, rows = len(found.x), found.value, jnp.concatenate([found.x, found.expansion])
    lowest = value.min(axis=1, keepdims=True)

    def keep_best(left: Array, _: None) -> tuple[Array, Array]:
        leader = left.argmin(axis=1)[None, :, None]
        own = jnp.take_along_axis(rows, leader, 2, mode="promise_in_bounds")
        apart = found.x - own[:size]
        distance = (unpack(own[1 + 2 * size :]) * apart * apart[:, None]).sum(axis=(0, 1))
        alike = (distance <= phase.alike * lowest) | (value <= own[size] * (1 + SAME_ERROR))
        least = jnp.take_along_axis(left, leader[0], 1, mode="promise_in_bounds")
        hopeful = (least <= phase.hopeful * lowest) & (least < jnp.inf)
        return jnp.where(alike, jnp.inf, left), jnp.where(hopeful, own[:size], jnp.nan)[..., 0]

    return jnp.moveaxis(lax.scan(keep_best, value, length=candidates)[1], 0, 2)


def _edge_moves(definition: Definition, points: Points, layout: Layout, best: Optimum) -> Array:
    flows, first = points.flow.y.ravel(), layout.tiles(Detail.FINAL)[0] * TILE
    return edge_moves(definition, best.free.T, unpack(best.curvature.T), flows, first, layout.size)


def _joined(pool: Array, more: Array, wanted: Array) -> Array:
    return jnp.concatenate([pool, jnp.where(wanted[:, None], more, jnp.nan)], axis=2)


def _with_lanes(pool: Array, lanes: int) -> Array:
    return jnp.pad(pool, ((0, 0), (0, 0), (0, lanes - pool.shape[2])), constant_values=jnp.nan)


def _width(size: int) -> int:
    return 4 + size * (size + 3) // 2
