"""Small symmetric systems, with one system in each lane.

A symmetric matrix is stored as its lower triangle, row by row, and lanes are the trailing axes. For
the few unknowns of a curve, arithmetic across the lanes is far quicker than batched LAPACK calls.
Each function is a few operations on whole arrays, as XLA takes its time over every operation.
"""

import numpy as np
from jax import Array

from jaxfdc.numerics.arrays import Either, namespace, take


def triangle(size: int) -> list[tuple[int, int]]:
    """The row and column of each stored entry."""
    return [(i, j) for i in range(size) for j in range(i + 1)]


def unpack(lower: Either) -> Either:
    """Row x column x lane, from a lower triangle."""
    i, j = np.indices([int((2 * len(lower)) ** 0.5)] * 2, np.int32)
    places = np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)
    return take(lower, places)  # type: ignore[return-value]


def identity(matrix: Array) -> np.ndarray:
    """The places of the diagonal, in a shape that broadcasts against ``matrix``."""
    return np.eye(len(matrix), dtype=bool).reshape(matrix.shape[:2] + (1,) * (matrix.ndim - 2))


def solve_positive(matrix: Either, vector: Either) -> Either:
    """The solution by Gauss-Jordan elimination, or NaN unless the matrix is positive definite."""
    xp, size = namespace(vector), len(vector)
    system = xp.concatenate([matrix, vector[:, None]], axis=1)
    row = np.arange(size).reshape(-1, *[1] * vector.ndim)
    for k in range(size):
        # The pivot is always in the first column, which is dropped once it has been used.
        rest, pivot = system[:, 1:], system[k, 0]
        eliminated = xp.where(row == k, rest, pivot * rest - system[:, :1] * rest[k])
        # With a divisor for each entry, XLA does not repeat this step within all later ones.
        system = eliminated / xp.where((pivot > 0) & ~xp.isnan(rest), pivot, xp.nan)
    return system[:, 0]
