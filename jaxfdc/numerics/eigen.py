"""Small symmetric matrices by their eigenvalues, for use under `vmap`.

LAPACK will not do: on a CPU its batched calls split their batch over XLA's own thread pool, and
wait for ever when each of its threads is inside one of them.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues, in no set order, and the eigenvectors as columns, by Jacobi's rotations."""
    size = len(matrix)
    units, pairs = jnp.eye(size, dtype=matrix.dtype), jnp.array(np.triu_indices(size, 1)).T

    def rotate(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, vectors = carry
        i, j = pairs[turn % len(pairs)]
        off, gap = 2 * matrix[i, j], matrix[j, j] - matrix[i, i]
        # The tangent of the lesser angle that clears the entry.
        divisor = gap + jnp.where(gap < 0, -1, 1) * jnp.hypot(gap, off)
        tangent = off / jnp.where(off == 0, 1, divisor)
        cosine = lax.rsqrt(1 + tangent * tangent)
        plane, across = units[i] + units[j], jnp.outer(units[i], units[j])
        rotation = units * (1 + (cosine - 1) * plane) + tangent * cosine * (across - across.T)
        return product(rotation.T, product(matrix, rotation)), product(vectors, rotation)

    if size == 1:
        return matrix[0], units
    sweeps = 4 + size  # each squares the error once that is small, or later where values repeat
    diagonal, vectors = lax.fori_loop(0, sweeps * len(pairs), rotate, (matrix, units))
    return jnp.diagonal(diagonal), vectors


def matrix_power(matrix: Array, power: float, lowest: float, highest: float = np.inf) -> Array:
    """A power of a symmetric matrix, with its eigenvalues first held within a range.

    Entries that are not finite count as 0.
    """
    values, vectors = eigh(jnp.where(jnp.isfinite(matrix), matrix, 0))
    return product(vectors * jnp.clip(values, lowest, highest) ** power, vectors.T)


def product(left: Array, right: Array) -> Array:
    """``left @ right`` for small matrices, as arithmetic that XLA fuses with its neighbours."""
    return (left[..., None] * right).sum(axis=-2)
