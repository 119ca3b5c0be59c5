"""What the study needs from each record's flows above its mean, as a kernel."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.curves.gauss_panels import condense
from jaxfdc.curves.merged import Merged
from jaxfdc.numerics.special import positive_log

DAYS_A_YEAR = 365.25
Q2_DAYS = 0.5
BINS = 100
TILE = 128  # points of a sample that are summed at a time
_LEAST_IN_BIN = 10


class HighFlows(NamedTuple):
    """The figures of a sample. y is the logarithm of a flow over the mean flow."""

    mean_flow: Array
    n: Array  # the days above the mean
    size: Array  # their distinct flows
    days_above_mean: Array  # a year
    moments: Array  # the means of y and of its square
    edges: Array  # of its histogram in y. The spare ones repeat the last, which is the largest y.
    counts: Array  # in each bin


class Points(NamedTuple):
    """Tile x point. A sample has one tile that stands for it, and then those of all its points."""

    y: Array
    weight: Array  # 0 for a spare point


def high_flows(records: Merged, n_valid: Array) -> tuple[HighFlows, Points]:
    """The figures of each gauge, and the tiles of one gauge after another."""
    figures, points = jax.vmap(_of_record)(records, n_valid)
    return figures, Points._make(column.reshape(-1, TILE) for column in points)


def _of_record(record: Merged, n_valid: Array) -> tuple[HighFlows, Points]:
    slots, days = len(record.flows), record.days.astype(float)
    mean = (record.flows * (days / n_valid)).sum()
    # A flow equal to the mean must not pass it by a rounding error, which depends on the unit.
    is_high = (record.flows >= mean * (1 + 1e-12)) & (days > 0)
    first, size = is_high.argmax(), is_high.sum()
    slot = jnp.minimum(jnp.arange(slots + 1), size) + first
    below = record.below[slot] - record.below[first]
    n = below[-1].astype(float)
    highs = record.flows[jnp.minimum(slot[:-1], first + size - 1)]
    y = jnp.where(size > 0, positive_log(highs / mean), 0)
    weight = jnp.diff(below) / jnp.maximum(n, 1)

    edges, counts = _histogram(y, below)
    moments = jnp.stack([(weight * y).sum(), (weight * y * y).sum()])
    figures = HighFlows(mean, below[-1], size, DAYS_A_YEAR * n / n_valid, moments, edges, counts)
    short = _condensed(y, weight, size)
    return figures, Points(jnp.append(short.y, y), jnp.append(short.weight, weight))


def _histogram(y: Array, below: Array) -> tuple[Array, Array]:
    """Edges and counts of 100 equal bins, which are merged upwards until each holds 10."""
    edges = np.arange(BINS + 1) * (y[-1] / BINS)
    below = below[jnp.searchsorted(y, edges)].at[-1].set(below[-1])
    # From each edge, the first that is far enough, or one beyond the last.
    following = (below < below[:, None] + _LEAST_IN_BIN).sum(axis=1)
    following = jnp.append(following, BINS + 1)
    _, kept = lax.scan(lambda edge, _: (following[edge], edge), 0 * following[0], length=BINS + 1)
    kept = jnp.where(following[kept] > BINS, BINS, kept)  # the few left over join the last bin
    return edges[kept], jnp.diff(below[kept])


def _condensed(y: Array, weight: Array, size: Array) -> Points:
    """One tile of points that stands for the sample: a two-point Gauss rule in each of its bins."""
    starts = jnp.searchsorted(y, np.arange(TILE // 2) * (y[-1] / (TILE // 2)))
    short = condense(y, y, weight, starts, nodes=2)
    is_whole = size <= TILE
    return Points(
        jnp.where(is_whole, y[:TILE], short.x), jnp.where(is_whole, weight[:TILE], short.weight)
    )
