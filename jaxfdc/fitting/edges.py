"""Starts in the local minima beside a fit whose curve meets 1 or 0 at an angle.

Such a curve has a lowest flow, and perhaps a highest: its edges. The squared error has a corner
wherever an edge passes an observed flow, and so can have a minimum in every gap between two.
"""

import numpy as np
from jax import Array

from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.options import briefly_run
from jaxfdc.fitting.starts import GAUGES_A_CALL
from jaxfdc.models.axes import level_axis
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import last_up_to, namespace, take
from jaxfdc.numerics.levenberg import jacobian
from jaxfdc.numerics.linear import identity, solve_positive

_LOWER, _UPPER = 0, 1
# The edge to move, the gap to try, counted from its own, and how far below the flow that closes it.
# Where the curve meets 1 with an infinite slope, a minimum lies very close to that flow.
_MOVES = np.array(
    [(_LOWER, away, 0.25) for away in (-9, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 9)]
    + [(_LOWER, away, 0.04) for away in (-1, 1)]
    + [(_UPPER, away, 0.5) for away in (-3, -1, 1, 3)]
)


@briefly_run
def edges_and_slopes(definition: Definition, free: Array) -> tuple[Array, Array]:
    """Gauge x edge: its flow. Gauge x coordinate x edge: the slope of that."""
    eps = np.finfo(free.dtype).eps
    ends = level_axis(np.array([1 - eps, eps], free.dtype))
    flows, slopes = jacobian(
        lambda *x: definition.quantile(ends, *definition.chart.natural(x)), free.T[..., None]
    )
    return flows, slopes.swapaxes(0, 1)


def edge_moves(
    definition: Definition, free: Array, curvature: Array, flows: Array, first: Array, size: Array
) -> Array:
    """Parameter x gauge x move: ``free`` with an edge in another gap, or NaN where there is none.

    A gauge has ``size`` ascending ``flows`` from ``first``. Each move goes the way that raises the
    squared error least.
    """
    xp, eps, first, size = namespace(free), np.finfo(free.dtype).eps, first[:, None], size[:, None]
    (end, away), into = _MOVES[:, :2].T.astype(np.int32), _MOVES[:, 2].astype(free.dtype)
    kernel = compiled(edges_and_slopes, definition)
    edge, slopes = map_blocks(kernel, free.T, GAUGES_A_CALL) if xp is np else kernel(free.T)
    edge, slopes = edge[..., end], slopes.swapaxes(0, 1)[..., end]
    firm = curvature + identity(curvature) * 4096 * eps * (1 + curvature)
    way = solve_positive(xp.repeat(firm[..., None], len(end), axis=-1), slopes)
    way /= (way * slopes).sum(axis=0)

    beneath = last_up_to(flows, edge, (first, size))
    own = beneath - first + (take(flows, beneath) < edge)
    closing = xp.clip(own + away, 0, xp.maximum(size - 1, 0))
    top, other = (take(flows, first + i) for i in (closing, abs(closing - 1)))
    width = xp.where(closing > 0, top - other, xp.minimum(other - top, top))
    exists = (own + away == closing) & (own < size)
    return free[..., None] + xp.where(exists, top - into * width - edge, xp.nan) * way
