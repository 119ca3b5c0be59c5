"""Short stand-ins for a record's curve, on which its error costs little to evaluate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

from jaxfdc.curves.weighted import Curve
from jaxfdc.numerics.gauss_panels import NODES, condense


class Errors(NamedTuple):
    """The mean squared error over ``n`` days is that over ``curve``, plus ``constant``."""

    curve: Curve
    constant: float
    n: int


def rank_edges(space: str, n: ArrayLike, bins: int) -> NDArray[np.float64]:
    """Days below each edge of ``bins`` runs of ranks, along a new last axis.

    Runs narrow towards both ends: to single days in the flow spaces, which the extremes rule.
    """
    even, n = np.linspace(0, 1, bins + 1), np.asarray(n)[..., None]
    if space == "exceedance":
        return np.rint(n * np.sin(np.pi / 2 * even) ** 2)
    return np.rint(n * expit(np.log(3 * n) * (2 * even - 1)))


def run_starts(space: str, counts: NDArray[np.number], bins: int) -> NDArray[np.intp]:
    """Where each of at most ``bins`` runs begins, among points that hold ``counts`` days each."""
    if len(counts) <= bins:
        return np.arange(len(counts))
    edges = rank_edges(space, counts.sum(), bins)[:-1]
    return np.unique(np.cumsum(counts).searchsorted(edges + 0.5).clip(max=len(counts) - 1))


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
