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
from jaxfdc.fitting.polish import MAX_STEPS, TOLERANCE, Effort, least_squares, simplex
from jaxfdc.fitting.targets import Detail, Layout
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import take
from jaxfdc.numerics.levenberg import Solution
from jaxfdc.numerics.linear import unpack
from jaxfdc.numerics.ragged import Tiles

LEAST_LANES = 20  # for a gauge: room for the edge moves, and enough tiles at a time for a CPU
CANDIDATES = 4
ROUGH_TOLERANCE = 1e-6
SAME_ERROR = 1e-4
CORNER_DAMPING = 1e-3
MAX_WALKS = 8
_MOST_TILES = 1 << 16  # at a time on an accelerator, which is two million points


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
    tolerance: float
    max_steps: int
    damping: float = 1e-7
    reaches: float = 2.0
    # As shares of the lowest squared error: the error up to which a fit goes on to the next phase,
    # and the distance within which two curves are one.
    hopeful: float = 1.0
    alike: float = 0.0


class _Progress(NamedTuple):
    turn: Array
    starts: Array
    best: Optimum


def descend(
    definition: Definition,
    space: str,
    single_search: bool,
    points: Points,
    layout: Layout,
    starts: Array,
) -> Optimum:
    """``starts`` is gauge x parameter x start, and NaN for a gauge that is not to be fitted.

    With ``single_search`` the first phase, which has most of the work, runs in float32.
    """
    count, size, dtype = *starts.shape[:2], starts.dtype
    phases, cornered = _phases(definition, space), has_corners(definition, space)
    starts = _with_lanes(starts.swapaxes(0, 1), max(starts.shape[2], LEAST_LANES))
    table = np.array(phases, dtype)

    def run(phase: _Phase, data: Points, pool: Array) -> Solution:
        lanes = pool.shape[2]
        effort = Effort(phase.tolerance, phase.max_steps, phase.damping, phase.reaches)
        tiles = _tiles(data, layout, jnp.asarray(phase.detail, jnp.int32), lanes)
        n, block = jnp.repeat(layout.n, lanes), min(count * lanes, _MOST_TILES)
        found = least_squares(definition, space, block, tiles, pool.reshape(size, -1), effort, n)
        return jax.tree.map(lambda a: a.reshape(*a.shape[:-1], count, lanes), found)

    def turn(progress: _Progress) -> _Progress:
        phase = _Phase(*take(jnp.asarray(table), progress.turn))
        found = run(phase, points, progress.starts)
        best = _best(found, phase, progress.best, cornered)
        following, pool = progress.turn + 1, _shortlist(found, phase)
        if cornered:
            # The phases between the first on the final curve and the last one are the walks.
            lower = best.value < progress.best.value * (1 - ROUGH_TOLERANCE)
            moving = (lower | (progress.turn == 2)) & (following < len(phases) - 1)
            walk = _walk(definition, points, layout, best, moving, pool.shape[2])
            pool = jnp.where(progress.turn >= 2, walk, pool)
            ended = (progress.turn >= 2) & ~moving.any()
            following = jnp.where(ended, jnp.maximum(following, len(phases) - 1), following)
        return _Progress(following, pool, best)

    if single_search:
        narrow = jax.tree.map(lambda a: jnp.clip(a, -1e15, 1e15).astype(jnp.float32), points)
        searched = run(phases[0], narrow, starts.astype(jnp.float32))
        starts = _shortlist(searched, phases[0]).astype(dtype)
    blank = Optimum(jnp.full((count, _width(size)), jnp.inf, dtype))
    first = _Progress(jnp.int32(single_search), starts, blank)
    return lax.while_loop(
        lambda p: (p.turn < len(phases)) & ~jnp.isnan(p.starts[0]).all(), turn, first
    ).best


def rescue(
    definition: Definition, space: str, points: Points, layout: Layout, best: Optimum
) -> Optimum:
    """Go on with the simplex where Levenberg-Marquardt is stuck."""
    block = min(len(layout.n) * LEAST_LANES, _MOST_TILES)
    tiles = _tiles(points, layout, Detail.FINAL, 1)
    start = jnp.where(best.stuck, best.free.T, jnp.nan)
    found = simplex(definition, space, block, tiles, start, layout.n)
    lower = best.stuck & (found.value < best.value)
    value, free = jnp.where(lower, found.value, best.value), jnp.where(lower, found.x, best.free.T)
    scores = value, best.rough_value, best.converged | found.converged, best.stuck
    return Optimum(jnp.column_stack([*scores, free.T, best.curvature]))


def _phases(definition: Definition, space: str) -> list[_Phase]:
    detail, steps = (Detail.SKETCH, 6) if is_easy(definition, space) else (Detail.COARSE, 20)
    search = _Phase(detail, 1e-4, steps, damping=1e-2, reaches=1.0, hopeful=2.0, alike=0.05)
    # An outline can misjudge a basin's mean squared error by a few per cent.
    rough = _Phase(Detail.ROUGH, ROUGH_TOLERANCE, MAX_STEPS, hopeful=1.05)
    walks = [_Phase(Detail.FINAL, ROUGH_TOLERANCE, MAX_STEPS)] * (1 + MAX_WALKS)
    last = _Phase(Detail.FINAL, TOLERANCE, MAX_STEPS)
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


def _shortlist(found: Solution, phase: _Phase) -> Array:
    """The best few fits of different curves, with NaN in the other lanes.

    Two curves count as one if their errors are the same, as those of a mixture with its parts
    exchanged are, or if ``J'J`` puts them close together.
    """
    size, value = len(found.x), found.value
    lowest, lane = value.min(axis=1, keepdims=True), np.arange(value.shape[1], dtype=np.int32)
    rows = jnp.concatenate([found.x, found.expansion])

    def keep_best(_: Array, left: Array) -> Array:
        """Lanes are marked as kept by a value of minus infinity, and as dropped by infinity."""
        leader = abs(left).argmin(axis=1)[:, None]
        own = jnp.take_along_axis(rows, leader[None], 2, mode="promise_in_bounds")
        apart = found.x - own[:size]
        distance = (unpack(own[1 + 2 * size :]) * apart * apart[:, None]).sum(axis=(0, 1))
        alike = (distance <= phase.alike * lowest) | (value <= own[size] * (1 + SAME_ERROR))
        settled = jnp.where(lane == leader, -jnp.inf, jnp.where(alike, jnp.inf, left))
        return jnp.where(jnp.isinf(left), left, settled)

    hopeful = jnp.where(value <= phase.hopeful * lowest, value, jnp.inf)
    return jnp.where(lax.fori_loop(0, CANDIDATES, keep_best, hopeful) < 0, found.x, jnp.nan)


def _walk(
    definition: Definition, points: Points, layout: Layout, best: Optimum, moving: Array, lanes: int
) -> Array:
    """Each gauge's best fit, and for those that are ``moving`` its neighbours."""
    flows, first = points.flow.y.ravel(), layout.tiles(Detail.FINAL)[0] * TILE
    free, value = best.free.T, best.value
    moves = edge_moves(definition, free, unpack(best.curvature.T), flows, first, layout.size)
    pool = jnp.concatenate([free[..., None], jnp.where(moving[:, None], moves, jnp.nan)], axis=2)
    return _with_lanes(jnp.where(value[:, None] < jnp.inf, pool, jnp.nan), lanes)


def _with_lanes(pool: Array, lanes: int) -> Array:
    return jnp.pad(pool, ((0, 0), (0, 0), (0, lanes - pool.shape[2])), constant_values=jnp.nan)


def _width(size: int) -> int:
    return 4 + size * (size + 3) // 2
