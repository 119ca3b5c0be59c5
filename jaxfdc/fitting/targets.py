"""What a fit aims at: a record's empirical curve, exact and in outline. Made on the host."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.flat import join, runs
from jaxfdc.curves.ties import Distinct

Floats = NDArray[np.floating]

BINS = 256
KNOTS = 65


class Curve(NamedTuple):
    """Weighted points, with flow over the record's median. The weights sum to 1."""

    flow: Floats
    exceedance: Floats
    root_weight: Floats


PADDING = (1.0, 0.5, 0.0)


class Target(NamedTuple):
    """The mean squared error over all positive days is that over ``exact``, plus ``constant``."""

    exact: Curve
    constant: float
    binned: Curve  # BINS means, whose optimum is within a step or two of the exact one
    knots: Floats  # flow at KNOTS evenly spaced exceedances, from 0 to 1
    scale: float


_EVEN_EDGES = np.linspace(0, 1, BINS + 1)
_KNOT_SHARES = np.linspace(1, 0, KNOTS)
_POINTS_A_CALL = 100_000


def make_targets(records: Sequence[Distinct], space: str, alpha: float) -> list[Target]:
    """``alpha`` sets the plotting position of rank i: ``(i - alpha) / (n + 1 - 2 alpha)``."""
    if space != "exceedance":
        return [_by_day(record, alpha) for record in records]
    batches = runs([len(record.flows) for record in records], _POINTS_A_CALL)
    return [target for batch in batches for target in _by_value(records[batch], alpha)]


def make_target(record: Distinct, space: str, alpha: float) -> Target:
    return make_targets([record], space, alpha)[0]


def _position(days_below: Floats, n: Any, alpha: float) -> Floats:
    """The mean plotting position of a run of days, from the middle of its two borders."""
    return ((n + (0.5 - alpha)) - days_below) / (n + (1 - 2 * alpha))


def _by_value(records: Sequence[Distinct], alpha: float) -> list[Target]:
    """Tied days share a model value, so their ranks enter by their mean and their variance.

    The records lie end to end. Only whole numbers are summed across them, which is exact, so that
    no record's rounding depends on another.
    """
    sizes = np.array([len(record.flows) for record in records])
    n = np.array([record.n for record in records], float)
    scales = [record.median for record in records]
    starts, days_before = np.cumsum(sizes) - sizes, (np.cumsum(n) - n)[:, None]
    flows = join(record.flows for record in records) / np.repeat(scales, sizes)
    below, up_to = (join((r.borders[cut] for r in records), np.intp) for cut in np.s_[:-1, 1:])
    counts = np.subtract(up_to, below, dtype=float)
    own_n, halves = np.repeat(n, sizes), counts / 2
    exact = flows, _position(below + halves, own_n, alpha), np.sqrt(counts / own_n)
    cubes = np.add.reduceat(counts * counts * counts, starts)
    constants = (cubes - n) / (12 * (n + 1 - 2 * alpha) ** 2 * n)

    n, days = n[:, None], np.cumsum(counts)
    knots = flows[days.searchsorted(days_before + _KNOT_SHARES * (n - 1) // 1, side="right")]
    # Bins hold whole groups of tied days, so some are empty.
    edges = (days - halves).searchsorted(days_before + _EVEN_EDGES * n)
    days_below = np.where(edges > 0, days[edges - 1], 0) - days_before
    held = np.diff(days_below)
    sums = np.add.reduceat(np.append(flows * counts, 0), edges.ravel()).reshape(edges.shape)
    binned = (
        np.where(held > 0, sums[:, :-1] / np.maximum(held, 1), PADDING[0]),
        np.where(held > 0, _position(days_below[:, 1:] - held / 2, n, alpha), PADDING[1]),
        np.sqrt(held / n),
    )
    return [
        Target(
            Curve(*(column[start : start + size] for column in exact)),
            constants[row],
            Curve(*(column[row] for column in binned)),
            knots[row],
            scales[row],
        )
        for row, (start, size) in enumerate(zip(starts.tolist(), sizes.tolist(), strict=True))
    ]


def _by_day(record: Distinct, alpha: float) -> Target:
    n, scale = record.n, record.median
    days = np.repeat(record.flows / scale, record.counts)
    exact = Curve(days, _position(np.arange(0.5, n), n, alpha), np.full(n, n**-0.5))
    # The extremes rule these spaces, so the bins narrow to single days at both ends.
    edges = np.rint(n / (1 + np.exp(np.log(3 * n) * (1 - 2 * _EVEN_EDGES)))).astype(np.intp)
    held, first = np.diff(edges), np.minimum(edges[:-1], n - 1)
    means = np.add.reduceat(days, first) / np.maximum(held, 1)
    binned = Curve(means, _position(first + np.maximum(held, 1) / 2, n, alpha), np.sqrt(held / n))
    return Target(exact, 0.0, binned, days[(_KNOT_SHARES * (n - 1)).astype(np.intp)], scale)
