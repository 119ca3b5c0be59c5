"""Extending a short record: an index of the donors' flows, mapped onto the site's by rank."""

import numpy as np
from scipy import sparse

from jaxfdc.curves.positions import Floats
from jaxfdc.extension.cases import Cases, Donors, Estimates, Pool, correlations, standardised
from jaxfdc.extension.curves import (
    SCORES,
    quantities_of_curves,
    quantities_of_series,
    to_flows,
    to_logs,
)
from jaxfdc.extension.network import Network
from jaxfdc.records.block import Mask

_DONORS = 10
_RIVALS = 5  # single donors, whose disagreement shows how sure the estimate is
_RIDGE = 0.03
_LEAST_SPREAD = 0.01
_TIE_BREAK = 1e-5  # in log flow: under any gauge's rounding, and over that of single precision
_FAR = 50.0  # in log flow, beyond any index


def transfer(
    pool: Pool, cases: Cases, candidates: Donors, exceedance: Floats, method: str, keep_series: bool
) -> Estimates:
    """Extend the records. Every method but the default has a single donor."""
    network, known = pool.network, cases.is_known
    own = to_logs(np.where(known, cases.flows, 0), cases.offset)
    donors = candidates.best(_DONORS if method == "index" else 1, candidates.correlation)

    weights = _regression(donors, own, known)
    index = combined(network.logs, donors, weights).astype(float)
    if method != "move1":  # tied days, as when a donor is dry, are spread over their ranks
        index += _TIE_BREAK * np.random.default_rng(0).random(len(network.days))
    on_own_days = np.take_along_axis(index, cases.days, axis=1)
    flows = to_flows(_mapped(index, on_own_days, own, known, method), cases.offset)
    flows[~has_donors(network, donors, weights)] = np.nan
    site, place = np.nonzero(known)
    flows[site, cases.days[site, place]] = cases.flows[site, place]

    logs = to_logs(quantities_of_series(flows, exceedance), cases.offset)
    adjustment = np.nan_to_num(
        logs - to_logs(quantities_of_series(cases.flows, exceedance), cases.offset)
    )
    residual_sd = standardised(own - on_own_days, known)[1][:, None]
    rivals = _disagreement(network, cases, candidates, own, exceedance)
    spread = np.sqrt((residual_sd / 2) ** 2 + rivals**2 + (adjustment / 4) ** 2 + _LEAST_SPREAD**2)
    return Estimates(
        logs=logs,
        spread=spread,
        donors=np.where(donors.is_used, donors.rows, -1),
        correlation=correlations(on_own_days[:, None], own, known)[:, 0],
        scores=np.full((len(own), 2), np.nan),
        steps=np.count_nonzero(~np.isnan(flows), axis=1),
        series=flows if keep_series else flows[:, :0].copy(),
    )


def combined(table: np.ndarray, donors: Donors, weights: Floats) -> Floats:
    """Give site x day: the weighted sum of each site's donors' rows in a gauge x day table."""
    used, columns = np.unique(donors.rows, return_inverse=True)
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    parts = weights.astype(np.float32).ravel(), columns.ravel(), starts
    return sparse.csr_array(parts, (len(weights), len(used))) @ table[used].astype(
        np.float32, copy=False
    )


def has_donors(network: Network, donors: Donors, weights: Floats) -> Mask:
    """Tell on which days at least half of a site's donors report, by their weights."""
    size = abs(weights)
    return combined(network.reports, donors, size) > size.sum(axis=1, keepdims=True) / 2


def _regression(donors: Donors, own: Floats, known: Mask) -> Floats:
    """Site x donor: the weights of the donors' logarithms, by ridge regression on their scores."""
    scores, sd = standardised(donors.logs.astype(float), known[:, None])
    scores *= donors.is_used[..., None]
    n = np.maximum(known.sum(axis=1), 1)[:, None, None]
    own_scores, own_sd = standardised(own, known)
    gram = scores @ scores.swapaxes(1, 2) / n + _RIDGE * np.eye(scores.shape[1])
    slopes = np.linalg.solve(gram, scores @ own_scores[..., None] / n)[..., 0]
    return slopes * own_sd[:, None] / np.where(sd > 0, sd, np.inf)


def _mapped(index: Floats, on_own_days: Floats, own: Floats, known: Mask, method: str) -> Floats:
    """Turn each row of an index into the site's logarithms, going by the days that have both."""
    own_sd, index_sd = standardised(own, known)[1], standardised(on_own_days, known)[1]
    slope = (own_sd / np.where(index_sd > 0, index_sd, np.inf))[:, None]
    if method == "move1":
        means = [
            (a * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1) for a in (on_own_days, own)
        ]
        return means[1][:, None] + slope * (index - means[0][:, None])

    x, y = (_ascending(values, known) for values in (on_own_days, own))
    # Floods beyond the record are the least sure, and weigh most in the mean.
    rise = np.minimum(slope, 1)
    y = np.hstack([y[:, :1] - slope * (x[:, :1] + _FAR), y, y[:, -1:] + rise * (_FAR - x[:, -1:])])
    x = np.pad(x, ((0, 0), (1, 1)), constant_values=((0, 0), (-_FAR, _FAR)))
    # With the rows laid end to end, one call interpolates them all.
    shift = 4 * _FAR * np.arange(len(x))[:, None]
    return np.interp(index.clip(-_FAR, _FAR) + shift, (x + shift).ravel(), y.ravel())


def _ascending(values: Floats, known: Mask) -> Floats:
    """Sort each row's known values, and repeat the highest in the padding."""
    ordered = np.fmax.accumulate(np.sort(np.where(known, values, np.nan)), axis=1)
    return np.nan_to_num(ordered).clip(-_FAR, _FAR)


def _disagreement(
    network: Network, cases: Cases, candidates: Donors, own: Floats, exceedance: Floats
) -> Floats:
    """Site x quantity: the SD of the estimates that the best donors give one by one."""
    rivals = candidates.best(_RIVALS, candidates.correlation)
    sites, count = rivals.rows.shape
    curves = _mapped(
        network.curves[rivals.rows.ravel()],
        rivals.logs.reshape(sites * count, -1).astype(float),
        own.repeat(count, axis=0),
        cases.is_known.repeat(count, axis=0),
        "qppq",
    )
    curves = np.maximum(curves.reshape(sites, count, -1), np.log10(cases.offset)[:, None, None])
    each = quantities_of_curves(curves, SCORES, cases.offset, exceedance)
    return standardised(each.swapaxes(1, 2), rivals.is_used[:, None])[1]
