"""Holding records with their ties merged, as the rows of a dense table that kernels `vmap` over."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.curves.ranked import Ranked, first_days
from jaxfdc.numerics.arrays import take


class Merged(NamedTuple):
    """Distinct positive flows in ascending order, along the last axis.

    Spare slots repeat the highest flow, and have no days.
    """

    flows: Array
    below: Array  # the days in the slots before each, and last in all of them

    @property
    def n(self) -> Array:
        """The days with flow."""
        return self.below[..., -1]

    @property
    def days(self) -> Array:
        """The days in each slot."""
        return self.below[..., 1:] - self.below[..., :-1]

    def slot_of(self, day: Array) -> Array:
        """Find the slots of one record that hold some days, which are counted upwards from 0."""
        held = jnp.clip(day, 0, self.n - 1).astype(self.below.dtype)
        return jnp.maximum(jnp.searchsorted(self.below, held, side="right") - 1, 0)

    @property
    def median(self) -> Array:
        """The upper median of one record's positive flows."""
        return self.flows[self.slot_of(self.n // 2)]


def merged_of_ranked(ranked: Ranked, rows: np.ndarray, slots: int) -> Merged:
    """Put some of the records that the host has ranked in a table with so many ``slots``."""
    first = np.asarray(ranked.first)[rows, None]
    size = np.asarray(ranked.size)[rows, None]
    slot = np.arange(slots + 1)
    below = take(ranked.below, first + np.minimum(slot, size))
    known = np.asarray(ranked.flows) if len(ranked.flows) else np.ones(1)
    flows = known.take(first + np.minimum(slot[:-1], size - 1), mode="clip")
    return Merged._make([np.where(size > 0, flows, 1), (below - below[:, :1]).astype(np.int32)])


def merged_of_sorted(slots: int, ordered: Array, rows: Array) -> Merged:
    """Put some of the rows that ``sort_block`` gave in a table with so many ``slots``."""
    ordered = take(ordered, rows)
    n = (ordered < jnp.inf).sum(axis=1, dtype=jnp.int32)[:, None]
    below = first_days(ordered, n, slots)
    flows = jnp.take_along_axis(ordered, jnp.minimum(below, n - 1), axis=1, mode="clip")
    return Merged(jnp.where(n > 0, flows, 1).astype(jnp.float64), jnp.hstack([below, n]))
