"""Solving symmetric systems by arithmetic on whole arrays, with one system in each lane.

A symmetric matrix is stored as its lower triangle, row by row, and lanes are the trailing axes.
For the few unknowns of a curve this is far quicker than batched LAPACK calls. On a CPU those also
split their batch over XLA's own threads, and wait for ever once each thread is inside one of them.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.numerics.arrays import Either, namespace, take


def triangle(size: int) -> list[tuple[int, int]]:
    """List the row and column of each stored entry."""
    return [(i, j) for i in range(size) for j in range(i + 1)]


def symmetric(lower: Either, size: int) -> Either:
    """Spread a lower triangle out to row x column x lane."""
    indices = np.indices([size, size], np.int32)
    row = indices.max(axis=0)
    column = indices.min(axis=0)
    return take(lower, row * (row + 1) // 2 + column)  # type: ignore[return-value]


def on_diagonal(matrix: Array) -> np.ndarray:
    """Mark the diagonal, in a shape that broadcasts against ``matrix``."""
    return np.eye(len(matrix), dtype=bool).reshape(matrix.shape[:2] + (1,) * (matrix.ndim - 2))


def solve_positive(matrix: Either, vector: Either) -> Either:
    """Solve a small system, or give NaN unless its matrix is positive definite."""
    system = namespace(vector).concatenate([matrix, vector[:, None]], axis=1)
    for row in range(len(vector)):
        system = _clear_first_column(system, row)
    return system[:, 0]


def solve_positive_in_loop(matrix: Array, sides: Array) -> Array:
    """Solve for each column of ``sides``, with a program whose length does not grow with theirs."""

    def clear(row: Array, system: Array) -> Array:
        return jnp.pad(_clear_first_column(system, row), ((0, 0), (0, 1)))

    return lax.fori_loop(0, len(matrix), clear, jnp.hstack([matrix, sides]))[:, : sides.shape[1]]


def _clear_first_column(system: Either, row: Array | int) -> Either:
    """Take a step of Gauss-Jordan elimination with the pivot in ``row``, and drop its column."""
    xp = namespace(system)
    pivot = system[row, 0]
    rest = system[:, 1:]
    is_pivot_row = np.arange(len(system)).reshape(-1, *[1] * (system.ndim - 1)) == row
    cleared = xp.where(is_pivot_row, rest, pivot * rest - system[:, :1] * rest[row])
    # With a divisor for each entry, XLA does not repeat this step within all later ones.
    return cleared / xp.where((pivot > 0) & ~xp.isnan(rest), pivot, xp.nan)
