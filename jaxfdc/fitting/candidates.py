"""Choosing among the fits of each gauge's lanes."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfdc.fitting.problem import Problem
from jaxfdc.fitting.solvers import LaneFits
from jaxfdc.numerics.arrays import take
from jaxfdc.numerics.linear import symmetric

# The most that go on. A mixture has more basins than a curve of one part.
_EASY_CANDIDATES = 4
_HARD_CANDIDATES = 6
_SAME_ERROR = 1e-4  # as a share: the search's own tolerance


class _Shortlist(NamedTuple):
    length: Array
    left: Array  # gauge x lane: the errors of the fits that may still be chosen
    starts: Array


def leaders(found: LaneFits, values: Array) -> LaneFits:
    """Pick the lane of each gauge that has the lowest of the ``values``."""
    gauges, lanes = values.shape
    places = np.arange(gauges, dtype=np.int32) * lanes + values.argmin(axis=1).astype(np.int32)
    return jax.tree.map(lambda a: take(a.reshape(*a.shape[:-2], -1).T, places).T, found)


def shortlist(problem: Problem, found: LaneFits, hopeful: float, alike: float) -> Array:
    """Give coordinate x gauge x candidate: the best few fits of different curves, and then NaN.

    Two curves count as one if their errors are the same, as those of a mixture with its parts
    exchanged are, or if J'J puts them close together. See `Step` for the two shares.
    """
    xp = problem.driver.xp
    most = _EASY_CANDIDATES if problem.is_easy else _HARD_CANDIDATES
    lowest = found.value.min(axis=1, keepdims=True)

    def add_best(chosen: _Shortlist) -> _Shortlist:
        best = jax.tree.map(lambda field: field[..., None], leaders(found, chosen.left))
        apart = found.free - best.free
        curvature = symmetric(best.curvature, problem.size)
        distance = (curvature * apart * apart[:, None]).sum(axis=(0, 1))
        is_same = (distance <= alike * lowest) | (found.value <= best.value * (1 + _SAME_ERROR))
        has_any = (chosen.left < np.inf).any(axis=1, keepdims=True)
        is_its_place = (np.arange(most) == chosen.length) & has_any
        return _Shortlist(
            length=chosen.length + 1,
            left=xp.where(is_same, np.inf, chosen.left),
            starts=xp.where(is_its_place, best.free, chosen.starts),
        )

    def has_more(chosen: _Shortlist) -> Array:
        return (chosen.length < most) & (chosen.left < np.inf).any()

    empty = _Shortlist(
        length=xp.zeros((), np.int32),
        left=xp.where(found.value <= hopeful * lowest, found.value, np.inf),
        starts=xp.full((*found.free.shape[:2], most), np.nan, lowest.dtype),
    )
    return problem.driver.while_loop(has_more, add_best, empty).starts
