"""A gauge's random numbers, and the intervals that are read off its draws."""

import hashlib

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.numerics.arrays import AnyArray, Either, namespace
from jaxfdc.records.collection import Records, column_of


def seeds_of(records: Records, seed: int) -> NDArray[np.uint32]:
    """Gauge x word: a seed that goes with the gauge, wherever it stands in a batch."""
    names = zip(column_of(records, "gauge"), column_of(records, "group"), strict=True)
    digests = [hashlib.sha256(ascii((seed, *name)).encode()).digest()[:8] for name in names]
    return np.frombuffer(b"".join(digests), "<u4").reshape(-1, 2)


def as_key(seed: Array) -> Array:
    """JAX's random key for one of ``seeds_of``, whatever generator the caller has set."""
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


def interval(values: Either, tail: float | AnyArray) -> Either:
    """The order statistics with a share `tail` beyond each, along the first axis. NaN is skipped.

    Nothing is interpolated, so that an infinite end stays one.
    """
    xp = namespace(values)
    count = (~xp.isnan(values)).sum(axis=0)
    rank = xp.maximum(xp.rint((count + 1) * tail).astype(int), 1)
    return xp.take_along_axis(xp.sort(values, axis=0), xp.stack([rank - 1, count - rank]), axis=0)
