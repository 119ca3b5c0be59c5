"""Plotting positions: the i-th largest of n flows has e = (i - alpha) / (n + 1 - 2 alpha)."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ranks = TypeVar("Ranks")

PLOTTING_POSITIONS: dict[str, float] = {
    "hazen": 0.5,
    "weibull": 0.0,
    "gringorten": 0.44,
    "cunnane": 0.4,
}


def position(rank: Ranks, n: Ranks | float, alpha: float) -> Ranks:
    """Give the exceedance of the ``rank``-th largest of ``n`` flows, in NumPy or in JAX."""
    return (rank - alpha) / (n + (1 - 2 * alpha))  # type: ignore[operator,return-value]


def rank_at(exceedance: Floats, n: Floats, alpha: float) -> Floats:
    """Invert ``position``."""
    return exceedance * (n + (1 - 2 * alpha)) + alpha


def ascending(values: Floats) -> Floats:
    """Sort the valid flows, with negative ones as 0."""
    return np.sort(np.maximum(values[~np.isnan(values)], 0))


def duration_points(values: Floats, alpha: float = 0.5) -> tuple[Floats, Floats]:
    """Give rising exceedances and falling flows, one pair for each valid value."""
    flow = ascending(values)[::-1]
    return position(np.arange(1.0, len(flow) + 1), len(flow), alpha), flow


def tie_variance(cubes: Ranks, n: Ranks | float, alpha: float) -> Ranks:
    """Give the mean variance of positions among tied days, from their numbers' sum of cubes."""
    return (cubes - n) / (12 * n * (n + (1 - 2 * alpha)) ** 2)  # type: ignore[operator,return-value]
