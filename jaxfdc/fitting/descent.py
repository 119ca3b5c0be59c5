"""From many starts to each gauge's optimum, through ever more detailed curves.

The phases are turns of one loop around one solver, so that XLA compiles a model once. Given NumPy
starts, what lies between two runs of the solver is done in NumPy, and needs no compiling at all.
"""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.curves.ranked import TILE
from jaxfdc.fitting.edges import edge_moves
from jaxfdc.fitting.lanes import Found, Pool, Problem, descend_lanes, simplex_lanes
from jaxfdc.fitting.objective import Points, has_corners, is_easy
from jaxfdc.fitting.polish import Effort
from jaxfdc.fitting.targets import Detail, Layout
from jaxfdc.numerics.arrays import AnyArray, either, namespace, take, while_loop
from jaxfdc.numerics.linear import unpack

LEAST_LANES = 20  # for a gauge within a program: room for the edge moves
ROOT_STEPS = 2
ROUGH_TOLERANCE = 1e-6
EASY_TOLERANCE = 1e-8  # on the outline, where one step more spares one on the final curve
SAME_ERROR = 1e-4
CORNER_DAMPING = 1e-3
MAX_WALKS = 8
# With more points, only a gap that shows in the outline matters, so retries are made on that.
_LONG_CURVE = 4096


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

    def replaced(
        self, rows: np.ndarray, free: AnyArray, value: AnyArray, curvature: AnyArray
    ) -> Self:
        """On the host, with other fits in some rows, given with the gauges last."""
        table = np.array(self.table)
        table[rows, 0] = value
        table[rows, 4:] = np.vstack([free, curvature]).T
        return self._replace(table=table)  # type: ignore[arg-type]

    @property
    def _size(self) -> int:
        return int((2 * self.table.shape[1] - 8) ** 0.5) - 1


class _Phase(NamedTuple):
    detail: int
    effort: Effort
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
    problem: Problem, points: Points, layout: Layout, starts: Array, early: AnyArray | None = None
) -> Optimum:
    """``starts`` is coordinate x start x gauge, and NaN for a gauge that is not to be fitted.

    Where ``early``, a fit that has no rival on the rough curve ends there, with only a rough value.
    """
    definition, space, single_search, *_ = problem
    xp, (size, lanes, count), dtype = namespace(starts), starts.shape, starts.dtype
    phases, cornered = _phases(problem), has_corners(definition, space)
    lanes, last = max(lanes, LEAST_LANES), len(phases) - 1
    table = xp.array([[p.detail, *p.effort, *p[2:]] for p in phases], dtype)

    def run(phase: _Phase, data: Points, pool: Array) -> Found:
        detail = xp.asarray(phase.detail, np.int32)
        return descend_lanes(problem, data, Pool(pool, layout, detail, phase.reaches), phase.effort)

    def chosen(found: Found, phase: _Phase) -> Array:
        pool = _shortlist(found, phase, 4 if is_easy(definition, space) else 6)
        if space == "exceedance" and definition.chart.retries is not None:
            is_short = (layout.size > 0) & (layout.size <= _LONG_CURVE)
            now = is_short == (phase.detail == Detail.ROUGH)
            pool = _joined(pool, definition.chart.retries(pool[..., 0]), now)
        if early is not None:
            alone = xp.isnan(pool[0, :, 1:]).all(axis=1) & _leader(found, found.value).converged
            pool = xp.where((alone & early & (phase.detail == Detail.ROUGH))[:, None], np.nan, pool)
        return _with_lanes(pool, lanes)

    def turn(progress: _Progress) -> _Progress:
        detail, *rest = take(table, progress.turn)
        phase = _Phase(detail, Effort(*rest[:-3]), *rest[-3:])
        found, following = run(phase, points, progress.starts), progress.turn + 1
        best, searching = _best(found, phase, progress.best, cornered), detail < Detail.FINAL
        moving = (best.value < progress.best.value * (1 - ROUGH_TOLERANCE)) & (following < last)
        walking = cornered & moving.any()

        def stay() -> Array:
            return _with_lanes(xp.where(best.value < np.inf, best.free.T, np.nan)[..., None], lanes)

        walk = partial(_walk, problem, points, layout, best, moving, lanes)
        onward = partial(either, walking, walk, stay) if cornered else stay
        pool = either(searching, partial(chosen, found, phase), onward)
        following = xp.where(searching | walking, following, xp.maximum(following, last))
        return _Progress(following, pool, best)

    starts = _with_lanes(starts.swapaxes(1, 2), lanes)
    if single_search:
        narrow = jax.tree.map(lambda a: jnp.clip(a, -1e15, 1e15).astype(jnp.float32), points)
        searched = run(phases[0], narrow, starts.astype(jnp.float32))
        starts = chosen(searched, phases[0]).astype(dtype)
    blank = Optimum(xp.full((count, _width(size)), np.inf, dtype))
    first = _Progress(xp.asarray(single_search, np.int32), starts, blank)
    with np.errstate(all="ignore"):  # idle lanes have no numbers
        return while_loop(lambda p: p.turn <= last, turn, first).best


def rescue(problem: Problem, points: Points, layout: Layout, best: Optimum) -> Optimum:
    """Go on with the simplex where Levenberg-Marquardt is stuck."""
    xp = namespace(best.table)
    pool = Pool(xp.where(best.stuck, best.free.T, np.nan)[..., None], layout, Detail.FINAL)
    value, converged, *free = simplex_lanes(problem, points, pool)[..., 0]
    lower = best.stuck & (value < best.value)
    value, free = xp.where(lower, value, best.value), xp.where(lower, xp.stack(free), best.free.T)
    scores = value, best.rough_value, best.converged | (converged == 1), best.stuck
    return Optimum(xp.column_stack([*scores, free.T, best.curvature]))


def _phases(problem: Problem) -> list[_Phase]:
    definition, space, _, tolerance, _ = problem
    easy = is_easy(definition, space)
    detail, steps = (Detail.SKETCH, 6) if easy else (Detail.COARSE, 20)
    # A mixture's flow is sought from the observed one, and a search needs only a few digits of it.
    brief = Effort(1e-4, steps, damping=1e-2, root_steps=ROOT_STEPS, joining=0.05)
    search = _Phase(detail, brief, reaches=1.0, hopeful=2.0, alike=0.05)
    # An outline can misjudge a basin's mean squared error by a few per cent.
    rough = _Phase(Detail.ROUGH, Effort(EASY_TOLERANCE if easy else ROUGH_TOLERANCE), hopeful=1.05)
    walks = [_Phase(Detail.FINAL, Effort(ROUGH_TOLERANCE, hopeless=0.05))] * (1 + MAX_WALKS)
    last = _Phase(Detail.FINAL, Effort(tolerance))
    return [search, rough, *(walks if has_corners(definition, space) else []), last]


def _best(found: Found, phase: _Phase, before: Optimum, cornered: bool) -> Optimum:
    """A gauge that had no start keeps its fit. It has a value once it is on the final curve."""
    xp, own = namespace(found.table), _leader(found, found.value)
    value = xp.where(phase.detail == Detail.FINAL, own.value, np.inf)
    rough_value = xp.where(phase.detail == Detail.ROUGH, own.value, before.rough_value)
    stuck = ~own.converged | (cornered & (own.damping > CORNER_DAMPING))
    rows = xp.concatenate([xp.stack([value, rough_value, own.converged, stuck]), own.table[3:]])
    return Optimum(xp.where(own.value < np.inf, rows, before.table.T).T)


def _leader(found: Found, values: Array) -> Found:
    count, lanes = values.shape
    places = np.arange(count, dtype=np.int32) * lanes + values.argmin(axis=1).astype(np.int32)
    return Found(take(found.table.reshape(len(found.table), -1).T, places).T)


def _shortlist(found: Found, phase: _Phase, candidates: int) -> Array:
    """Coordinate x gauge x candidate: the best few fits of different curves, and then NaN.

    Two curves count as one if their errors are the same, as those of a mixture with its parts
    exchanged are, or if ``J'J`` puts them close together.
    """
    xp, lowest = namespace(found.table), found.value.min(axis=1, keepdims=True)

    def keep_best(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, left, pool = carry
        own = Found(_leader(found, left).table[..., None])
        apart = found.free - own.free
        distance = (unpack(own.curvature) * apart * apart[:, None]).sum(axis=(0, 1))
        alike = (distance <= phase.alike * lowest) | (found.value <= own.value * (1 + SAME_ERROR))
        taken = (np.arange(candidates) == kept) & (left < np.inf).any(axis=1, keepdims=True)
        return kept + 1, xp.where(alike, np.inf, left), xp.where(taken, own.free, pool)

    hopeful = xp.where(found.value <= phase.hopeful * lowest, found.value, np.inf)
    pool = xp.full((*found.free.shape[:2], candidates), np.nan, lowest.dtype)
    return while_loop(
        lambda carry: (carry[0] < candidates) & (carry[1] < np.inf).any(),
        keep_best,
        (xp.zeros((), np.int32), hopeful, pool),
    )[2]


def _walk(
    problem: Problem, points: Points, layout: Layout, best: Optimum, moving: Array, lanes: int
) -> Array:
    free, first = best.free.T, layout.tiles(Detail.FINAL)[0] * TILE
    flows, curvature = points.flow.y.ravel(), unpack(best.curvature.T)
    moves = edge_moves(problem.definition, free, curvature, flows, first, layout.size)
    xp = namespace(free)
    return _with_lanes(xp.where(moving[:, None], xp.dstack([free, moves]), np.nan), lanes)


def _joined(pool: Array, more: Array, wanted: Array) -> Array:
    xp = namespace(pool)
    return xp.concatenate([pool, xp.where(wanted[:, None], more, np.nan)], axis=2)


def _with_lanes(pool: Array, lanes: int) -> Array:
    """Within a program, every turn needs the same shape."""
    if isinstance(pool, np.ndarray):
        return pool
    return jnp.pad(pool, ((0, 0), (0, 0), (0, lanes - pool.shape[2])), constant_values=jnp.nan)


def _width(size: int) -> int:
    return 4 + size * (size + 3) // 2
