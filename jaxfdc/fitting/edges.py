"""Finding starts in the local minima beside a fit whose curve meets 1 or 0 at an angle.

Such a curve has a lowest flow, and perhaps a highest: its edges. The squared error has a corner
wherever an edge passes an observed flow, and so can have a minimum in every gap between two.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.options import briefly_run
from jaxfdc.curves.ranked import TILE
from jaxfdc.fitting.problem import Driver, Problem
from jaxfdc.fitting.targets import Targets
from jaxfdc.models.axes import level_axis
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.arrays import bisect, take
from jaxfdc.numerics.expansions import jacobian
from jaxfdc.numerics.linear import on_diagonal, solve_positive, symmetric

_LOWER, _UPPER = 0, 1
_RIDGE = 4096  # roundings on the diagonal of J'J, so that a flat direction leaves it positive


class _Move(NamedTuple):
    edge: int
    gaps: int  # from the edge's own to the one that is tried
    depth: float  # below the flow that closes that gap, as a share of it


_MOVES = (
    *(_Move(_LOWER, gaps, 0.25) for gaps in (-9, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 9)),
    # Where the curve meets 1 with an infinite slope, a minimum lies very close to the flow.
    *(_Move(_LOWER, gaps, 0.04) for gaps in (-1, 1)),
    *(_Move(_UPPER, gaps, 0.5) for gaps in (-3, -1, 1, 3)),
)


class Edges(NamedTuple):
    """The lowest and the highest flow of some curves."""

    flow: Array  # gauge x edge
    slopes: Array  # gauge x coordinate x edge


@briefly_run
def edges_of(definition: Definition, free: Array) -> Edges:
    """Evaluate the edges at gauge x coordinate."""
    eps = np.finfo(free.dtype).eps
    ends = level_axis(np.array([1 - eps, eps], free.dtype))

    def flow_at_ends(*at: Array) -> Array:
        return definition.quantile(ends, *definition.coordinates.natural(at))

    flow, slopes = jacobian(flow_at_ends, free.T[..., None])
    return Edges(flow, slopes.swapaxes(0, 1))


def edge_moves(problem: Problem, targets: Targets, free: Array, curvature: Array) -> Array:
    """Give coordinate x gauge x move: ``free`` with an edge in another gap, or NaN for no gap.

    Each move goes the way that raises the squared error least, by the ``curvature`` J'J.
    """
    xp = problem.driver.xp
    which = np.array([move.edge for move in _MOVES], np.int32)
    edges = problem.driver.over_gauges(compiled(edges_of, problem.definition), free.T)
    slopes = edges.slopes.swapaxes(0, 1)[..., which]

    matrix = symmetric(curvature, problem.size)
    matrix = matrix + on_diagonal(matrix) * _RIDGE * np.finfo(free.dtype).eps * (1 + matrix)
    way = solve_positive(xp.repeat(matrix[..., None], len(_MOVES), axis=-1), slopes)
    way /= (way * slopes).sum(axis=0)
    return free[..., None] + _shifts(problem.driver, targets, edges.flow[..., which]) * way


def _shifts(driver: Driver, targets: Targets, edge: Array) -> Array:
    """Give gauge x move: how far the edge's flow must go, or NaN if the record has no such gap."""
    xp = driver.xp
    gaps = np.array([move.gaps for move in _MOVES], np.int32)
    depth = np.array([move.depth for move in _MOVES], edge.dtype)
    flows = targets.points.flow.y.ravel()
    first = targets.layout.final_tile[:, None] * TILE
    size = targets.layout.final_size[:, None]

    beneath = bisect(flows, edge, first, size, unroll=driver is Driver.NUMPY)
    own_gap = beneath - first + (take(flows, beneath) < edge)
    gap = xp.clip(own_gap + gaps, 0, xp.maximum(size - 1, 0))
    top = take(flows, first + gap)
    other = take(flows, first + abs(gap - 1))
    # The gap below the lowest flow is taken to be as wide as the next.
    width = xp.where(gap > 0, top - other, xp.minimum(other - top, top))
    exists = (own_gap + gaps == gap) & (own_gap < size)
    return xp.where(exists, top - depth * width - edge, xp.nan)
