"""Finding how coarsely a record is rounded at each of its quantiles."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np

from jaxfdc.batching.batches import Batch
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.positions import Floats
from jaxfdc.numerics.arrays import Either


def rounding_steps_of(batch: Batch, quantiles: Floats) -> Floats:
    """Give the ``rounding_steps`` of all gauges, as gauge x quantile."""
    steps = np.zeros(quantiles.shape)
    row_bytes = 8 * batch.days * (2 + quantiles.shape[1])
    for call in batch.calls(np.arange(len(batch)), lambda _: row_bytes, host=4):
        found = compiled(_on_a_device)(batch.flows(call), quantiles[call.padded])
        steps[call.rows] = call.fetch(found)
    return steps


def rounding_steps(flows: Either, quantiles: Either, xp: ModuleType) -> Either:
    """Give the distance from each quantile to the nearest other flow. A dry one has none."""
    distance = abs(flows[..., None, :] - quantiles[..., None])
    nearest = xp.where(distance > 0, distance, np.inf).min(axis=-1, initial=np.inf)
    return xp.where((quantiles > 0) & (nearest < np.inf), nearest, 0)


def _on_a_device(flows: Either, quantiles: Either) -> Either:
    return rounding_steps(flows, quantiles, jnp)
