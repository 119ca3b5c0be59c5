"""Sorting and ranking a series with gaps, in arrays that keep their shape.

Each function takes its array module as `xp`: NumPy, or `jax.numpy` to trace and differentiate.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from jaxfdc.curves.knots import WEIBULL
from jaxfdc.curves.positions import position
from jaxfdc.numerics.arrays import AnyArray
from jaxfdc.numerics.sort import sort


class Ordered(NamedTuple):
    """Flows in ascending order. The first `size` are real, and the rest repeat the last."""

    flow: AnyArray
    size: AnyArray


def in_order(flows: AnyArray, valid: AnyArray, xp: ModuleType) -> Ordered:
    """Sort the valid flows, and fill the array up with the highest."""
    size = valid.sum()
    ordered = (np.sort if xp is np else sort)(xp.where(valid, flows, xp.inf))
    last = xp.where(size > 0, ordered[size - 1], 0)
    return Ordered(xp.where(xp.arange(len(flows)) < size, ordered, last), size)


def mean_rank(flow: AnyArray, among: Ordered, xp: ModuleType) -> AnyArray:
    """Rank flows that are `among` these from the lowest, which is 1. Ties share a rank."""
    before, through = (xp.searchsorted(among.flow, flow, side=s) for s in ("left", "right"))
    return (before + xp.minimum(through, among.size) + 1).astype(flow.dtype) / 2


def exceedance_at(rank: AnyArray, count: AnyArray) -> AnyArray:
    """Give the Weibull position of a rank from the lowest."""
    size = count.astype(rank.dtype)
    return position(size + 1 - rank, size, WEIBULL)
