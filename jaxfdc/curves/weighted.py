"""A record's empirical curve as weighted points, whole or condensed, on the host."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

from jaxfdc.curves.bins import bin_borders
from jaxfdc.curves.gauss_panels import NODES, condense
from jaxfdc.curves.positions import Floats, position, tie_variance
from jaxfdc.curves.profiles import Curve
from jaxfdc.curves.ties import Distinct

PADDING = (1.0, 0.5, 0.0)  # a point that counts for nothing


class Errors(NamedTuple):
    """The mean squared error over ``n`` days is that over ``curve``, plus ``constant``."""

    curve: Curve[np.ndarray]
    constant: float
    n: int


def all_days(record: Distinct) -> Floats:
    """The valid flows in ascending order, with negative ones as 0."""
    counts = np.append(record.n_valid - record.n, record.counts)
    return np.repeat(np.append(0.0, record.flows), counts)


def exact_curve(record: Distinct, alpha: float, by_day: bool) -> Errors:
    """The positive flows, with a point for each day or for each value.

    Tied days share a model's exceedance, so their mean squared error in it is that at their mean
    position, plus a constant.
    """
    merged = record.by_day() if by_day else record
    n, days = record.n, merged.counts.astype(float)
    exceedance = position(n + 0.5 - merged.borders[1:] + days / 2, n, alpha)
    curve = Curve(merged.flows / record.median, exceedance, np.sqrt(days / n))
    return Errors(curve, float(tie_variance((days**3).sum(), n, alpha)), n)


def condensed(exact: Errors, space: str, points: int) -> Errors:
    """Nearly the same errors on at most ``points`` points, or ``exact`` if it has no more."""
    flow, exceedance, root_weight = exact.curve
    if len(flow) <= points:
        return exact
    weight = root_weight**2
    starts = run_starts(space, np.rint(weight * exact.n), points // NODES)
    if space == "exceedance":
        short = condense(np.log(flow), exceedance, weight, starts)
        flow, exceedance = np.exp(short.x), short.target
    else:
        in_logs = space == "log_flow"
        short = condense(logit(exceedance), np.log(flow) if in_logs else flow, weight, starts)
        flow, exceedance = np.exp(short.target) if in_logs else short.target, expit(short.x)
    curve = Curve(flow, exceedance, np.sqrt(short.weight))
    return Errors(curve, exact.constant + short.constant, exact.n)


def rank_edges(space: str, n: ArrayLike, bins: int) -> Floats:
    """Days below each edge of ``bins`` runs of ranks, along a new last axis.

    Runs narrow towards both ends: to single days in the flow spaces, which the extremes rule.
    """
    days = np.asarray(n, float)[..., None]
    if space == "exceedance":
        return np.rint(days * np.sin(np.pi / 2 * np.linspace(0, 1, bins + 1)) ** 2)
    return np.asarray(bin_borders(days, bins, narrowing=True))


def run_starts(space: str, counts: NDArray[np.number], bins: int) -> NDArray[np.intp]:
    """Where each of at most ``bins`` runs begins, among points that hold ``counts`` days each."""
    if len(counts) <= bins:
        return np.arange(len(counts))
    edges = rank_edges(space, counts.sum(), bins)[:-1]
    return np.unique(np.cumsum(counts).searchsorted(edges + 0.5).clip(max=len(counts) - 1))
