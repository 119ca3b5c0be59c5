"""How good the fits are: their status, their chi-squared, and which one to choose."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.ranked import Census
from jaxfdc.status import Status, Verdict
from jaxfdc.study.verdicts import Verdicts
from jaxfdc.tails.densities import BOUNDS, DENSITIES, Density
from jaxfdc.tails.sample import Q2_DAYS, HighFlows
from jaxfdc.tails.search import Optimum, gauges_per_block

MIN_HIGH_FLOWS = 30
# The gain in log-likelihood that justifies one and two more parameters. The paper holds the gain
# to the 99.9% points of chi-squared, which a likelihood-ratio test applies to twice the gain.
RULES = {"paper": (10.8, 13.82), "chi2": (5.4, 6.91)}
_TOO_SHORT = Verdict(Status.TOO_SHORT, f"Fewer than {MIN_HIGH_FLOWS} values are above the mean.")
_CONSTANT = Verdict(Status.CONSTANT, "There are fewer than 4 distinct values above the mean.")
_AT_LIMIT = "Use the density and its Q2, but do not interpret the parameters."
_NO_BREAK = Verdict(
    Status.AT_LIMIT,
    "The slopes are equal, so this is the plain power law and k has no effect.",
    _AT_LIMIT,
)
_NOT_CONVERGED = Verdict(Status.NOT_CONVERGED, remedy="Its best point is shown. Try more starts.")


def obstacles(census: Census, high: HighFlows) -> Verdicts:
    """The verdicts on the records, of which only those that are OK can be fitted."""
    judged, n = Verdicts.all(Verdict(Status.OK), len(census.n)), np.asarray(high.n)
    judged.overrule(np.asarray(high.size) < 4, _CONSTANT)
    judged.overrule((n < MIN_HIGH_FLOWS) & ((n > 0) | (census.n < MIN_HIGH_FLOWS)), _TOO_SHORT)
    judged.overrule(census.n == 0, Verdict(Status.ALL_ZERO))
    judged.overrule(census.n_valid == 0, Verdict(Status.NO_DATA))
    return judged


def judge(density: Density, found: Optimum) -> Verdicts:
    """The verdicts on fits for flows in multiples of the mean."""
    judged, names = Verdicts.all(Verdict(Status.OK), len(found.params)), density.parameters
    limits = np.array([BOUNDS[name] for name in names])
    on_bound = (abs(found.params[..., None] - limits) < 1e-7).any(axis=-1)
    for reached in np.unique(on_bound[on_bound.any(axis=1)], axis=0):
        why = f"On the bound of its range: {', '.join(compress(names, reached))}."
        judged.overrule((on_bound == reached).all(axis=1), Verdict(Status.AT_LIMIT, why, _AT_LIMIT))
    if len(names) == 3:
        judged.overrule(found.params[:, 1] == found.params[:, 2], _NO_BREAK)
    judged.overrule(~found.converged, _NOT_CONVERGED)
    return judged


def select(loglik: NDArray[np.float64], rule: str) -> NDArray[np.bool_]:
    """For a gauge x density table: from the smallest up, a density wins if it gains enough."""
    sizes = np.array([len(density.parameters) for density in DENSITIES])
    needed, gauges = np.array([0, *RULES[rule]]), np.arange(len(loglik))
    chosen = np.full(len(loglik), sizes.argmin())
    for size in np.unique(sizes)[1:]:
        rival = np.where(sizes == size, loglik, -np.inf).argmax(axis=1)
        gain = loglik[gauges, rival] - loglik[gauges, chosen]
        chosen = np.where(gain > needed[size - sizes[chosen]], rival, chosen)
    return np.arange(len(DENSITIES)) == chosen[:, None]


def assess(samples: HighFlows, params: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Gauge x density figures, for each density's parameters in the records' units."""
    counts, days = np.asarray(samples.counts), np.asarray(samples.days_above_mean)
    rows = (np.asarray(samples.mean_flow)[:, None] * np.exp(samples.edges), days, list(params))
    found = map_rows(compiled(_evaluate), rows, gauges_per_block(len(days)))
    exceedance, constant, q2 = map(np.array, zip(*found, strict=True))
    expected = -np.diff(exceedance) * counts.sum(axis=1, keepdims=True)
    chi2 = ((counts - expected) ** 2 / (4 * np.maximum(counts, 1))).sum(axis=-1).T
    fitted = np.array([len(density.parameters) + 1 for density in DENSITIES])  # and the constant
    freedom = (counts > 0).sum(axis=1, keepdims=True) - fitted
    reduced = chi2 / np.where(freedom > 0, freedom, np.nan)
    return {"reduced_chi2": reduced, "constant": constant.T, "q2": q2.T}


def constant_and_q2(density: Density, rows: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """From the parameters, the days above the mean, and the mean flow."""
    params, days, mean = rows
    q2 = density.flow_for_days(Q2_DAYS, params, days, mean_flow=mean)
    return days / density.normalization(params, mean_flow=mean), q2


def _evaluate(rows: tuple[Array, Array, list[Array]]) -> list[tuple[Array, Array, Array]]:
    edges, days, all_params = rows
    mean = edges[:, 0]
    return [
        (
            density.exceedance(edges, params[:, None], mean_flow=mean[:, None]),
            *constant_and_q2(density, (params, days, mean)),
        )
        for density, params in zip(DENSITIES, all_params, strict=True)
    ]
