"""Estimating a curve from a few gaugings: a prior curve, conditioned on where they lie on it.

Nearby gauges tell the exceedance of each gauging's day. Each is one hypothesis, and so is their
mean, and the gaugings decide how much each counts.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.cases import Cases, Donors, Estimates, Pool, correlations
from jaxfdc.extension.curves import SCORES, interpolation, quantities_of_curves, to_flows, to_logs
from jaxfdc.extension.network import Network
from jaxfdc.extension.prior import KNOTS, of_quantities
from jaxfdc.extension.transfer import combined, has_donors

GAUGING_ERROR = 0.05  # as a share of the flow

_DONORS = 8
_NEAR_KM = 5.0  # within which distance no longer tells the better donor
_MISMATCHES = np.array([0.15, 0.3, 0.6])  # between a donor's normal quantile and the site's
_LEAST_SLOPE = 0.1  # of log flow, or a gauging on a dry stretch of the prior would be exact
_LEAST_SPREAD = 0.01
# How a site's log curve differs from its donors': in level, in slope, and in bends of some length.
_LEVEL_SD, _SLOPE_SD, _BEND_SD, _BEND_LENGTH = 1.0, 0.12, 0.1, 1.5


def condition(
    pool: Pool,
    cases: Cases,
    candidates: Donors,
    exceedance: Floats,
    correlation: Floats | None,
    keep_series: bool,
) -> Estimates:
    """Estimate the curves. Given the ``correlation`` of its errors, the prior is regional."""
    network, known = pool.network, cases.is_known
    own = to_logs(np.where(known, cases.flows, 0), cases.offset)
    has_position = ~np.isnan(cases.points[:, :1])
    donors = candidates.best(
        _DONORS, np.where(has_position, -candidates.km, candidates.correlation)
    )
    weights = donors.is_used / (donors.km + _NEAR_KM) ** 2
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    each = _scores(network, donors)
    together = (weights[:, None] @ each)[:, 0]
    hypotheses = np.concatenate([together[:, None], each], axis=1)
    is_possible = np.column_stack([np.ones(len(own), bool), donors.is_used])
    if correlation is None:
        prior, covariance = _of_donors(network, donors, weights, own, together, known)
    else:
        prior = cases.prior
        covariance = cases.prior_sd[..., None] * correlation * cases.prior_sd[:, None]
    curve, variance = _posterior(prior, covariance, hypotheses, is_possible, own, known)
    curve = np.maximum(np.sort(curve), np.log10(cases.offset)[:, None])

    is_covered = has_donors(network, donors, weights)
    lowest, highest = (
        together.min(1, where=known, initial=9),
        together.max(1, where=known, initial=-9),
    )
    series = np.empty((len(own), 0))
    if keep_series:
        series = _series(combined(network.logs, donors, weights), is_covered, curve, cases.offset)
    return Estimates(
        logs=quantities_of_curves(curve, KNOTS, cases.offset, exceedance),
        spread=np.hypot(of_quantities(np.sqrt(variance), exceedance), _LEAST_SPREAD),
        donors=np.where(donors.is_used, donors.rows, -1),
        correlation=correlations(together[:, None], own, known)[:, 0],
        scores=np.column_stack([lowest, highest]),
        steps=is_covered.sum(axis=1),
        series=series,
    )


def _scores(network: Network, donors: Donors) -> Floats:
    """Site x donor x gauging: the normal quantile of that day at the donor. Ties share theirs."""
    curves, logs = network.curves[donors.rows][:, :, None], donors.logs[..., None]
    ends = (curves < logs).sum(axis=-1) - 1, (curves <= logs).sum(axis=-1)
    return ndtri(sum(ndtr(SCORES.take(end, mode="clip")) for end in ends) / 2)


def _of_donors(
    network: Network,
    donors: Donors,
    weights: Floats,
    own: Floats,
    scores: Floats,
    known: np.ndarray,
) -> tuple[Floats, Floats]:
    """A prior with the mean shape of the donors' curves, at the level of the gaugings."""
    shape = (weights[:, None] @ network.curves[donors.rows])[:, 0] @ interpolation(KNOTS, SCORES).T
    expected = (interpolation(scores, KNOTS) @ shape[..., None])[..., 0]
    level = ((own - expected) * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    bends = _BEND_SD**2 * np.exp(-(((KNOTS[:, None] - KNOTS) / _BEND_LENGTH) ** 2) / 2)
    covariance = _LEVEL_SD**2 + _SLOPE_SD**2 * np.outer(KNOTS, KNOTS) + bends
    return shape + level[:, None], np.broadcast_to(covariance, (len(own), *covariance.shape))


def _posterior(
    prior: Floats,
    covariance: Floats,
    hypotheses: Floats,
    is_possible: np.ndarray,
    own: Floats,
    known: np.ndarray,
) -> tuple[Floats, Floats]:
    """Site x knot: the mean and the variance, over all hypotheses and mismatches."""
    # The axes are site, hypothesis, mismatch, and then gaugings or knots.
    reading = (interpolation(hypotheses, KNOTS) * known[:, None, :, None])[:, :, None]
    curve = prior[:, None, None, :, None]
    surprise = (own * known)[:, None, None, :, None] - reading @ curve
    slope = np.maximum(reading @ np.gradient(curve, KNOTS, axis=-2), _LEAST_SLOPE)[..., 0]
    noise = (_MISMATCHES[:, None] * slope) ** 2 + np.log10(1 + GAUGING_ERROR) ** 2
    noise = np.where(known[:, None, None], noise, 1)

    cross = reading @ covariance[:, None, None]
    joint = cross @ reading.swapaxes(-1, -2) + noise[..., None] * np.eye(own.shape[1])
    inverse = np.linalg.inv(joint)
    means = (curve + cross.swapaxes(-1, -2) @ (inverse @ surprise))[..., 0]
    variances = covariance.diagonal(0, 1, 2)[:, None, None] - (cross * (inverse @ cross)).sum(
        axis=-2
    )

    misfit = (surprise * (inverse @ surprise)).sum(axis=(-1, -2)) + np.linalg.slogdet(joint)[1]
    misfit = np.where(is_possible[..., None], misfit, np.inf)
    # The root of the likelihood, as the errors of neighbouring gaugings are not independent.
    weights = np.exp((misfit.min(axis=(1, 2), keepdims=True) - misfit) / 4)[..., None]
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    mean = (weights * means).sum(axis=(1, 2))
    apart = means - mean[:, None, None]
    return mean, (weights * (np.maximum(variances, 0) + apart**2)).sum(axis=(1, 2))


def _series(index: Floats, is_covered: np.ndarray, curve: Floats, offset: Floats) -> Floats:
    """Give each day the flow that the curve has at that day's rank in the index."""
    rank = np.where(is_covered, index, np.inf).argsort(kind="stable").argsort()
    share = (rank + 0.5) / np.maximum(is_covered.sum(axis=1, keepdims=True), 1)
    place = np.interp(ndtri(np.minimum(share, 1)), KNOTS, np.arange(len(KNOTS)))
    rows = len(KNOTS) * np.arange(len(curve))[:, None]
    logs = np.interp(place + rows, np.arange(curve.size), curve.ravel())
    return np.where(is_covered, to_flows(logs, offset), np.nan)
