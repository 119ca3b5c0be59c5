"""Decomposing small symmetric matrices under `vmap`, where LAPACK can hang: see `linear`."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class _Rotated(NamedTuple):
    matrix: Array
    vectors: Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Find the eigenvalues, in no set order, and their vectors as columns, by Jacobi's method."""
    size = len(matrix)
    units = jnp.eye(size, dtype=matrix.dtype)
    pairs = jnp.array(np.triu_indices(size, 1)).T

    def rotate(turn: Array, state: _Rotated) -> _Rotated:
        matrix = state.matrix
        i, j = pairs[turn % len(pairs)]
        off = 2 * matrix[i, j]
        gap = matrix[j, j] - matrix[i, i]
        # The tangent of the lesser angle that clears the entry.
        divisor = gap + jnp.where(gap < 0, -1, 1) * jnp.hypot(gap, off)
        tangent = off / jnp.where(off == 0, 1, divisor)
        cosine = lax.rsqrt(1 + tangent * tangent)
        plane = units[i] + units[j]
        across = jnp.outer(units[i], units[j])
        rotation = units * (1 + (cosine - 1) * plane) + tangent * cosine * (across - across.T)
        rotated = product(rotation.T, product(matrix, rotation))
        return _Rotated(rotated, product(state.vectors, rotation))

    if size == 1:
        return matrix[0], units
    sweeps = 4 + size  # each squares the error once that is small, or later where values repeat
    last = lax.fori_loop(0, sweeps * len(pairs), rotate, _Rotated(matrix, units))
    return jnp.diagonal(last.matrix), last.vectors


def matrix_power(matrix: Array, power: float, lowest: float, highest: float = np.inf) -> Array:
    """Raise a symmetric matrix to a power, with its eigenvalues first held within a range.

    Entries that are not finite count as 0.
    """
    values, vectors = eigh(jnp.where(jnp.isfinite(matrix), matrix, 0))
    return product(vectors * jnp.clip(values, lowest, highest) ** power, vectors.T)


def product(left: Array, right: Array) -> Array:
    """Multiply small matrices, by arithmetic that XLA fuses with its neighbours."""
    return (left[..., None] * right).sum(axis=-2)
