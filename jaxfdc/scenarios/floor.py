"""Flows are never negative. What that does to a scenario's statistics."""

import numpy as np
from numpy.typing import NDArray

from jaxfdc.scenarios.finite import Positions, Solved, normal_scores

_DAYS_AT_ONCE = 32


def flows_at(params: NDArray[np.float64], z: NDArray[np.float64]) -> NDArray[np.float64]:
    """The floored flows of curves, as a scenario x day array."""
    return np.maximum(_unfloored(params, z), 0)


def achieved_statistics(case: str, days: Positions, solved: Solved) -> NDArray[np.float64]:
    """The center, spread, low flow and share of dry days of each series, without making it.

    Only days under the low percentile can be negative, so only those are visited.
    """
    params, mean, std = np.asarray(solved.params), np.asarray(solved.mean), np.asarray(solved.std)
    sums = np.zeros((3, len(params)))  # of 1, flow and its square over negative days, in std
    rows, first = np.flatnonzero(params[:, 2] < 0), 0
    while len(rows) and first < days.n:
        z = normal_scores(np.arange(first, min(first + _DAYS_AT_ONCE, days.n)), days.n)
        negative = np.minimum(_unfloored(params[rows], z), 0) / std[rows, None]
        sums[:, rows] += (negative < 0).sum(1), negative.sum(1), (negative * negative).sum(1)
        rows, first = rows[negative[:, -1] < 0], first + _DAYS_AT_ONCE
    p_zero, deficit, squares = np.where(np.isnan(mean), np.nan, sums / days.n)
    std_change = np.sqrt(1 - squares + deficit * (2 * mean / std - deficit))
    mean, std = mean - deficit * std, std * std_change
    low, median = (flows_at(params, days.z.ravel()).reshape(-1, 2, 2) * days.shares).sum(axis=2).T
    return np.array([*((mean, std) if case == "mean" else (median, std / mean)), low, p_zero])


def _unfloored(params: NDArray[np.float64], z: NDArray[np.float64]) -> NDArray[np.float64]:
    a, b, c = params.T[..., None]
    return a + (a - c) * np.expm1(b * z)  # c + (a - c) exp(b z) would cancel as b nears 0
