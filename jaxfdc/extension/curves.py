"""Reading the wanted quantities off curves, on the scale ``log10(flow + offset)``.

The quantities are the flows at some ascending exceedances, and then the mean.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from jaxfdc.curves.interpolation import flows_within
from jaxfdc.curves.positions import Floats

SCORES = np.linspace(-3.6, 3.6, 145)  # normal quantiles, at which a whole curve is tabulated
_SHARES = np.diff(ndtr(np.concatenate([[-np.inf], (SCORES[1:] + SCORES[:-1]) / 2, [np.inf]])))
_HAZEN = 0.5
_ROUNDING = 1e-4  # of the offset: what the logarithm leaves of a dry day in single precision


def to_logs(flows: Floats, offset: Floats) -> Floats:
    """Take the logarithms of series x anything, with an offset for each series."""
    return np.log10(flows + _as_column(offset, flows))


def to_flows(logs: Floats, offset: Floats) -> Floats:
    """Undo ``to_logs``. Anything below zero is a dry day."""
    offset = _as_column(offset, logs)
    flows = np.exp(np.log(10) * logs) - offset
    return np.where(flows < _ROUNDING * offset, 0, flows)


def quantities_of_series(flows: Floats, exceedance: Floats) -> Floats:
    """Read series x quantity off flows with gaps. It is NaN where a series does not reach."""
    n = np.count_nonzero(~np.isnan(flows), axis=1)
    mean = np.nansum(flows, axis=1, dtype=float) / np.where(n, n, np.nan)
    return np.column_stack([flows_within(np.sort(flows), n, exceedance, _HAZEN), mean])


def quantities_of_curves(
    logs: Floats, scores: Floats, offset: Floats, exceedance: Floats
) -> Floats:
    """Read their logarithms off series x ... x curves that are given at ascending ``scores``."""
    mean = to_flows(logs @ interpolation(SCORES, scores).T, offset) @ _SHARES
    at_points = logs @ interpolation(-ndtri(exceedance), scores).T
    return np.concatenate([at_points, to_logs(mean, offset)[..., None]], axis=-1)


def interpolation(wanted: Floats, scores: Floats) -> Floats:
    """Give wanted x score: the weights that read a curve, which is level beyond its ends."""
    place = np.interp(wanted, scores, np.arange(len(scores)))
    return np.maximum(1 - abs(place[..., None] - np.arange(len(scores))), 0)


def tabulated(logs: Floats) -> Floats:
    """Give series x ``SCORES``: the curves of series with gaps."""
    n = np.count_nonzero(~np.isnan(logs), axis=1)[:, None]
    ranks = np.minimum(ndtr(SCORES) * n, n - 1).astype(np.intp)
    return np.take_along_axis(np.sort(logs), ranks, axis=1)


def _as_column(offset: Floats, like: Floats) -> Floats:
    return offset.reshape(-1, *[1] * (like.ndim - 1))
