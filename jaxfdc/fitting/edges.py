"""Starts in the local minima beside a fit whose curve meets 1 at an angle.

Such a curve has a lowest flow, its edge. The squared error has a corner wherever the edge passes an
observed flow, and so can have a minimum in every gap between two of them.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.models.axes import level_axis
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import last_up_to, take
from jaxfdc.numerics.levenberg import jacobian
from jaxfdc.numerics.linear import identity, solve_positive

# The gaps to try, counted from the edge's own, and how far below the flow that closes each. Minima
# tend to lie there, and much closer to it where the curve meets 1 with an infinite slope.
GAPS_AWAY = np.array([-9, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 9, -1, 1], np.int32)
_INTO_GAP = np.array([0.25] * 12 + [0.04] * 2)


def edge_moves(
    definition: Definition, free: Array, curvature: Array, flows: Array, first: Array, size: Array
) -> Array:
    """Parameter x gauge x move: ``free`` with its edge in other gaps, or NaN where there is none.

    A gauge has ``size`` ascending ``flows`` from ``first``. Each move goes the way that raises the
    squared error least.
    """
    eps = jnp.finfo(free.dtype).eps
    almost_always = level_axis(jnp.full((), 1 - eps, free.dtype))
    edge, slopes = jacobian(
        lambda *x: definition.quantile(almost_always, *definition.chart.natural(x)), free
    )
    way = solve_positive(curvature + identity(curvature) * 4096 * eps * (1 + curvature), slopes)
    way /= (way * slopes).sum(axis=0)

    beneath = last_up_to(flows, edge, (first, size))
    gaps = (beneath - first + (take(flows, beneath) < edge))[:, None] + GAPS_AWAY
    closing = jnp.clip(gaps, 0, jnp.maximum(size[:, None] - 1, 0))
    top, other = (take(flows, first[:, None] + i) for i in (closing, abs(closing - 1)))
    width = jnp.where(closing > 0, top - other, jnp.minimum(other - top, top))
    distance = jnp.where(
        gaps == closing, top - _INTO_GAP.astype(top.dtype) * width - edge[:, None], jnp.nan
    )
    return free[..., None] + distance * way[..., None]
