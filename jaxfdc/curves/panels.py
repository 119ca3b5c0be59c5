"""Condensing a value for each day of ranked records to the nodes of Gauss rules.

In each panel of days the nodes and weights are the Gauss rule for sums over them, and the values
lie on the least-squares cubic through those of the days. So the squared error of a function that is
cubic in each panel is the same at the nodes as on all days, but for a constant.
"""

from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxfdc.curves import native
from jaxfdc.curves.ranked import Ranked
from jaxfdc.curves.tally import Days
from jaxfdc.numerics.arrays import AnyArray, last_up_to, namespace, sum_by, take

NODES = 4  # in a panel: as many as a cubic has coefficients
# Panels are of equal width in the normal quantile up to this one, which is a day in 90 years.
_OUTERMOST = 4


class Nodes(NamedTuple):
    """Record x node. ``day`` is not a whole number, and the weights sum to 1."""

    day: Array
    value: Array
    weight: Array


class Moments(NamedTuple):
    """For record x panel, the mean of the values times each of the orthogonal polynomials."""

    constant: AnyArray
    linear: AnyArray
    square: AnyArray
    cubic: AnyArray


def least_days(panels: int) -> int:
    """Give the shortest record that can be cut into so many panels."""
    return 2 * NODES * panels


def gauss_nodes(n: AnyArray, panels: int, moments_in: Callable[[Array], Moments]) -> Nodes:
    """Condense records of ``n`` days, a column of floats, from the moments between borders."""
    xp = namespace(n)
    borders = _panel_borders(n, panels)
    days = xp.diff(borders)
    moments = moments_in(borders)

    # The recurrence of the polynomials that are orthogonal over a panel's days, scaled to (-1, 1).
    b1, b2, b3 = (k * k * (1 - (k / days) ** 2) / (4 * k * k - 1) for k in (1, 2, 3))
    signs = np.array([1, -1], n.dtype)[:, None, None]
    middle = (b1 + b2 + b3) / 2
    square = middle + signs * xp.sqrt(middle * middle - b1 * b3)  # of the outer and inner nodes
    node = signs[:, None] * xp.sqrt(square)
    p2 = square - b1
    p3 = square - b1 - b2  # the cubic is this times the node
    norm2 = b1 * b2
    norm3 = b1 * b2 * b3

    even = moments.constant + moments.square / norm2 * p2
    odd = node * (moments.linear / b1 + moments.cubic / norm3 * p3)
    weight = days / n / (1 + square * (1 / b1 + p3 * p3 / norm3) + p2 * p2 / norm2)
    day = borders[:, :-1] + days * (1 + node) / 2 - 0.5
    columns = xp.broadcast_arrays(day, even + odd, weight)
    return Nodes._make(xp.moveaxis(column, 2, 0).reshape(len(n), -1) for column in columns)


def moments_of_slots(ranked: Ranked, values: AnyArray, borders: Array, *, on_host: bool) -> Moments:
    """Sum by parts, so that a step between two slots is one term, however many days they hold."""
    whole = namespace(values).minimum(borders.astype(ranked.below.dtype), ranked.n[:, None])
    starts = (whole + ranked.before[:, None]).ravel()
    step_sums = native.step_sums if on_host and native.available() else _step_sums
    sums = step_sums(ranked.below, values.ravel(), starts).reshape(-1, *borders.shape)[..., :-1]
    opening = take(values.ravel(), ranked.slot_of(whole[:, :-1]))
    return Moments(opening + sums[0] / 2, sums[1] / 4, sums[2] / 6, sums[3] / 40)


def moments_of_days(records: Days, values: np.ndarray, borders: AnyArray) -> Moments:
    """Combine running sums, for records with a slot for each day."""
    size = np.diff(borders)
    sums = records.running_sums(values, borders)
    # The running sums weigh a day by 1, r, r (r + 1) / 2 and r (r + 1) (r + 2) / 6, where r counts
    # the days from it to the panel's end. These are the discrete Legendre polynomials in those.
    once = sums.once / size
    twice = sums.twice / size
    thrice = sums.thrice / size
    four_times = sums.four_times / size
    linear = (size + 1) * once - 2 * twice
    square = (size + 1) * (size + 2) * once - 6 * (size + 2) * twice + 12 * thrice
    cubic = (size + 1) * (size + 2) * (size + 3) * once - 12 * (size + 2) * (size + 3) * twice
    cubic += 60 * (size + 3) * thrice - 120 * four_times
    return Moments(
        constant=sums.opening + once,
        linear=linear / size,
        square=square / (1.5 * size**2),
        cubic=cubic / (2.5 * size**3),
    )


def _panel_borders(n: AnyArray, panels: int) -> Array:
    """Give each panel at least ``NODES`` days. The knots of the splines fall on borders."""
    xp = namespace(n)
    shares = _shares_below(panels).astype(n.dtype)
    least = NODES * np.arange(len(shares), dtype=n.dtype)
    spare = xp.maximum(xp.maximum(n * shares - least, n * shares[1] - NODES), 0)
    lower_half = xp.where(least > 0, least + xp.round(spare), 0)
    return xp.concatenate([lower_half, n - lower_half[:, -2::-1]], axis=1)


@cache
def _shares_below(panels: int) -> np.ndarray:
    return np.array([NormalDist().cdf(z) for z in np.linspace(-_OUTERMOST, 0, panels // 2 + 1)])


def _step_sums(below: Array, values: AnyArray, starts: Array) -> AnyArray:
    """Sum the steps to degree x panel, for panels that begin on the days ``starts``."""
    xp = namespace(values)
    panel = last_up_to(starts, below[1:-1])
    inverse = take(2 / xp.maximum(xp.diff(starts, append=0), 1).astype(values.dtype), panel)
    passed = xp.asarray(below[1:-1] - take(starts, panel), values.dtype) * inverse
    # A step at a border belongs to neither panel. Those to and from spare slots are all such.
    level = xp.where(passed > 0, xp.diff(values), 0) * (2 - passed)
    arch = level * passed
    x = passed - 1
    terms = level, arch, arch * x, arch * (5 * x * x - 1 + inverse * inverse)
    return xp.stack([sum_by(panel, term, len(starts)) for term in terms])
