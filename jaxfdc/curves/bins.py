"""A few points that stand in for all the days of ranked records, on the host or on a device.

Days are counted upwards from the lowest flow, so that day i lies between the borders i and i + 1.
"""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxfdc.curves import native
from jaxfdc.curves.profiles import Sighting
from jaxfdc.curves.ranked import Ranked
from jaxfdc.curves.tally import Days
from jaxfdc.numerics.arrays import AnyArray, Either, last_up_to, namespace, sum_by, take

NODES = 4  # in a panel
_OUTERMOST = 4  # panels are of equal width in the normal quantile, up to this one


class Condensed(NamedTuple):
    """Record x node. ``day`` is not a whole number, and the weights sum to 1."""

    day: Array
    value: Array
    weight: Array


def bin_borders(n: AnyArray, bins: int, narrowing: bool) -> Array:
    """Record x border, for bins of equal size, or ones that narrow to single days at both ends."""
    shares = np.linspace(0, 1, bins + 1, dtype=n.dtype)
    return narrowing_borders(n, shares) if narrowing else n * shares  # type: ignore[return-value]


def narrowing_borders(n: AnyArray, shares: AnyArray) -> Array:
    """The borders after some shares of the bins, which narrow to single days at both ends."""
    xp = namespace(n)
    return xp.round(n / (1 + xp.exp(xp.log(3 * n) * (1 - 2 * shares))))


def tapered_borders(n: Either, bins: int) -> Either:
    """Record x border, for bins that are a third as wide at the ends, where curves bend most."""
    even = np.linspace(0, 1, bins + 1, dtype=n.dtype)
    return n * (even + 0.7 * even * (1 - even) * (2 * even - 1))


def bin_means(borders: Array, sighted: Sighting, median: Array) -> tuple[Array, Array]:
    """Record x bin: its mean flow over the median, and its mean day, from what lies on its borders.

    Tied days all count as the middle one of them.
    """
    xp, flow, into = namespace(borders), sighted.flow / median, borders - sighted.below
    width = xp.diff(borders)
    mean = xp.diff(sighted.volume_below + into * flow) / width
    pulled = xp.diff(into * (sighted.days - into)) / width
    day = (borders[:, :-1] + borders[:, 1:] + pulled - 1) / 2
    return xp.fmin(xp.fmax(mean, flow[:, :-1]), flow[:, 1:]), day


def day_means(days: Days, borders: np.ndarray) -> np.ndarray:
    """Record x bin: the mean flow between borders that are whole days."""
    table, flows = days.first[:, None] + borders.astype(np.int64), days.flows.ravel()
    start, stop = table[:, :-1], table[:, 1:]
    return flows[start] + _day_sums(flows, start, stop)[0] / (stop - start)


def least_days(panels: int) -> int:
    """The shortest record that ``condense`` can cut into so many panels."""
    return 2 * NODES * panels


def condense(ranked: Ranked | Days, values: AnyArray, panels: int) -> Condensed:
    """Restate ``values``, which has one for each slot, for fits of a smooth function of the day.

    In each panel the nodes and weights are the Gauss rule for sums over its days, and the values
    lie on the least-squares cubic through those of the days. So the squared error of a function
    that is cubic in each panel is the same at the nodes as on all days, but for a constant.
    """
    xp = namespace(values)
    n = xp.maximum(ranked.n, least_days(panels)).astype(values.dtype)[:, None]
    borders = _panel_borders(n, panels)
    start, days = borders[:, :-1], xp.diff(borders)
    if isinstance(ranked, Days):
        m0, m1, m2, m3 = _day_moments(ranked, values, borders)
    else:
        m0, m1, m2, m3 = _moments(ranked, values, borders)

    # The recurrence of the polynomials that are orthogonal over a panel's days, scaled to (-1, 1).
    b1, b2, b3 = (k * k * (1 - (k / days) ** 2) / (4 * k * k - 1) for k in (1, 2, 3))
    middle, signs = (b1 + b2 + b3) / 2, np.array([1, -1], values.dtype)[:, None, None]
    square = middle + signs * xp.sqrt(middle * middle - b1 * b3)  # of the outer and inner nodes
    p2, p3 = square - b1, square - b1 - b2  # the cubic is this times the node
    norm2, norm3, node = b1 * b2, b1 * b2 * b3, signs[:, None] * xp.sqrt(square)
    value = m0 + m2 / norm2 * p2 + node * (m1 / b1 + m3 / norm3 * p3)
    weight = days / n / (1 + square * (1 / b1 + p3 * p3 / norm3) + p2 * p2 / norm2)
    day = start + days * (1 + node) / 2 - 0.5
    arrays = xp.broadcast_arrays(day, value, weight)
    return Condensed(*(xp.moveaxis(array, 2, 0).reshape(len(n), -1) for array in arrays))


def _panel_borders(n: Array, panels: int) -> Array:
    """A panel has at least ``NODES`` days. The knots of the splines fall on borders."""
    xp, shares = namespace(n), _shares_below(panels).astype(n.dtype)
    least = NODES * np.arange(len(shares), dtype=n.dtype)
    spare = xp.maximum(xp.maximum(n * shares - least, n * shares[1] - NODES), 0)
    lower = xp.where(least > 0, least + xp.round(spare), 0)
    return xp.concatenate([lower, n - lower[:, -2::-1]], axis=1)


@cache
def _shares_below(panels: int) -> np.ndarray:
    return np.array([NormalDist().cdf(z) for z in np.linspace(-_OUTERMOST, 0, panels // 2 + 1)])


def _moments(ranked: Ranked, values: AnyArray, borders: Array) -> list[AnyArray]:
    """For each degree, record x panel: the mean of the values times that orthogonal polynomial.

    Summed by parts, each step between two slots adds one term, however many days they hold.
    """
    xp = namespace(values)
    whole = xp.minimum(borders.astype(ranked.below.dtype), ranked.n[:, None])
    table = (whole + ranked.before[:, None]).ravel()
    sums = _step_sums(ranked.below, values, table).reshape(-1, *borders.shape)[..., :-1]
    opening = take(values, ranked.slot_of(whole[:, :-1]))
    return [opening + sums[0] / 2, sums[1] / 4, sums[2] / 6, sums[3] / 40]


def _step_sums(below: Array, values: AnyArray, table: Array) -> AnyArray:
    """Degree x panel, for panels that start at the days of the ``table``."""
    xp = namespace(values)
    if xp is np and native.available():
        return native.step_sums(below, values, table)
    panel = last_up_to(table, below[1:-1])
    inverse = take(2 / xp.maximum(xp.diff(table, append=0), 1).astype(values.dtype), panel)
    passed = xp.asarray(below[1:-1] - take(table, panel), values.dtype) * inverse
    # A step at a border belongs to neither panel. Those to and from spare slots are all such.
    level = xp.where(passed > 0, xp.diff(values), 0) * (2 - passed)
    arch, x = level * passed, passed - 1
    terms = level, arch, arch * x, arch * (5 * x * x - 1 + inverse * inverse)
    return xp.stack([sum_by(panel, term, len(table)) for term in terms])


def _day_moments(days: Days, values: AnyArray, borders: AnyArray) -> list[AnyArray]:
    """The ``_moments`` of records with a slot for each day, from repeated running sums."""
    table = days.first[:, None] + borders.astype(np.int64)
    start, size = table[:, :-1], np.diff(borders)
    once, twice, thrice, four_times = _day_sums(np.asarray(values), start, table[:, 1:]) / size
    # The running sums weigh a day by 1, r, r (r + 1) / 2 and r (r + 1) (r + 2) / 6, where r counts
    # the days from it to the panel's end. These are the discrete Legendre polynomials in those.
    rising = size + 1, (size + 1) * (size + 2), (size + 1) * (size + 2) * (size + 3)
    linear = rising[0] * once - 2 * twice
    square = rising[1] * once - 6 * (size + 2) * twice + 12 * thrice
    cubic = rising[2] * once - 12 * (size + 2) * (size + 3) * twice
    cubic += 60 * (size + 3) * thrice - 120 * four_times
    return [values[start] + once, linear / size, square / (1.5 * size**2), cubic / (2.5 * size**3)]


def _day_sums(values: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The last of a running sum over each panel of the rise from its first day, and of three more.

    Each further one is the running sum of the one before.
    """
    if native.available():
        return native.day_sums(values, start, stop)
    sums = np.zeros((4, *start.shape))
    for day in range((stop - start).max()):
        is_inside = start + day < stop
        own = values[np.where(is_inside, start + day, start)]
        term = np.subtract(own, values[start], dtype=np.float64)
        for running in sums:
            term = np.add(running, term, out=running, where=is_inside)
    return sums
