"""Starts in the local minima beside a fit whose curve meets 1 or 0 at an angle.

Such a curve has a lowest flow, and perhaps a highest: its edges. The squared error has a corner
wherever an edge passes an observed flow, and so can have a minimum in every gap between two.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.models.axes import level_axis
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import last_up_to, take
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


def edge_moves(
    definition: Definition, free: Array, curvature: Array, flows: Array, first: Array, size: Array
) -> Array:
    """Parameter x gauge x move: ``free`` with an edge in another gap, or NaN where there is none.

    A gauge has ``size`` ascending ``flows`` from ``first``. Each move goes the way that raises the
    squared error least.
    """
    eps, first, size = np.finfo(free.dtype).eps, first[:, None], size[:, None]
    (end, away), into = _MOVES[:, :2].T.astype(np.int32), _MOVES[:, 2].astype(free.dtype)
    ends = level_axis(np.where(end == _LOWER, 1 - eps, eps).astype(free.dtype))
    edge, slopes = jacobian(
        lambda *x: definition.quantile(ends, *definition.chart.natural(x)), free[..., None]
    )
    firm = curvature + identity(curvature) * 4096 * eps * (1 + curvature)
    way = solve_positive(jnp.repeat(firm[..., None], len(end), axis=-1), slopes)
    way /= (way * slopes).sum(axis=0)

    beneath = last_up_to(flows, edge, (first, size))
    own = beneath - first + (take(flows, beneath) < edge)
    closing = jnp.clip(own + away, 0, jnp.maximum(size - 1, 0))
    top, other = (take(flows, first + i) for i in (closing, abs(closing - 1)))
    width = jnp.where(closing > 0, top - other, jnp.minimum(other - top, top))
    exists = (own + away == closing) & (own < size)
    return free[..., None] + jnp.where(exists, top - into * width - edge, jnp.nan) * way
