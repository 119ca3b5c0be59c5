"""Testing for a change by permuting whole years, with an allowance for runs of wet and dry ones.

The allowance depends on all gauges of a run. So a gauge's test is kept as its p-value under each of
some correlations between years, and the one that applies is read off at the end.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln

from jaxfdc.changes.sides import Pairing, Side
from jaxfdc.curves.positions import Floats

CORRELATIONS = np.linspace(0, 0.8, 17)  # from one year to the next

_LEVELS = np.arange(1, 20) / 20  # the exceedances over which the whole curve is tested
_PERMUTATIONS = 1999
_TIE = 1 - 1e-9  # of a statistic, from which another counts as equal


class Tests(NamedTuple):
    """For each exceedance, the mean, the share of dry days and the whole curve."""

    p_values: Floats  # test x `CORRELATIONS`
    correlation: Floats  # that of the gauge itself, or NaN if its years are all alike


def permutation_tests(
    before: Side, after: Side, pairing: Pairing, exceedance: Floats, rng: np.random.Generator
) -> Tests:
    """Test one gauge on the years of a pairing. Paired years are only swapped with each other."""
    pooled = np.sort(np.concatenate([before.flows, after.flows]))
    flows = pooled[((1 - np.append(exceedance, _LEVELS)) * (len(pooled) - 1)).round().astype(int)]
    yearly = [_yearly_values(side, flows, len(exceedance)) for side in (before, after)]
    order = [*zip(yearly, pairing.shared, strict=True), *zip(yearly, pairing.own, strict=True)]
    values = np.vstack([own[places] for own, places in order])
    values -= values[0]  # so that a constant gives exact zeros

    weights, log_arrangements = _weights(pairing, rng)
    squares = (weights @ values) ** 2
    variance = squares.mean(axis=0)
    varies = variance > (1e-12 * abs(values).max(axis=0)) ** 2
    squares = np.where(varies, squares / np.where(varies, variance, 1), 0)
    correlation = np.where(varies, _lag_one(yearly, (before, after), pairing), np.nan)

    single = len(exceedance) + 2
    statistics = np.column_stack([squares[:, :single], squares[:, single:].mean(axis=1)])
    of_levels = correlation[single:][~np.isnan(correlation[single:])]
    of_curve = of_levels.mean() if len(of_levels) else np.nan
    p_values = _p_values(statistics[0], statistics[1:], np.exp(-log_arrangements))
    return Tests(p_values, np.append(correlation[:single], of_curve))


def _yearly_values(side: Side, flows: Floats, asked: int) -> Floats:
    """Year x the share below each asked flow, the mean, the dry share, and below each level."""
    below = 1 + (side.flows[:, None] < flows).view(np.int8) - (side.flows[:, None] > flows)
    shares = side.sums(below) / 2  # in which a tie counts half
    others = side.sums(np.column_stack([side.flows, side.flows == 0]))
    return np.hstack([shares[:, :asked], others, shares[:, asked:]]) / side.days[:, None]


def _weights(pairing: Pairing, rng: np.random.Generator) -> tuple[Floats, float]:
    """Arrangement x year: what gives the difference of the means, less its expectation.

    The true arrangement is first. It also gives the logarithm of how many there are.
    """
    pairs, (earlier, later) = len(pairing.shared[0]), map(len, pairing.own)
    is_swapped = rng.random((_PERMUTATIONS + 1, pairs)) < 0.5
    is_swapped[0] = False
    is_later = np.tile(np.arange(earlier + later) >= earlier, (_PERMUTATIONS + 1, 1))
    is_later[1:] = rng.permuted(is_later[1:], axis=1)
    chance = later / max(earlier + later, 1)
    weights = np.hstack([is_swapped - 0.5, 0.5 - is_swapped, is_later - chance])
    ways = gammaln(earlier + later + 1) - gammaln(earlier + 1) - gammaln(later + 1)
    return weights, ways + pairs * np.log(2)


def _lag_one(yearly: list[Floats], sides: tuple[Side, Side], pairing: Pairing) -> Floats:
    """The correlation of successive years about their own side's mean, or of pairs' differences."""
    first, second = pairing.shared
    stretches = [(yearly[1][second] - yearly[0][first], sides[0].years[first])]
    for values, side, own in zip(yearly, sides, pairing.own, strict=True):
        stretches.append((values[own], side.years[own]))
    stretches = [(values, years) for values, years in stretches if len(years) > 1]
    products, squares = np.zeros((2, yearly[0].shape[1]))
    for values, years in stretches:
        anomalies = values - values.mean(axis=0)
        products += (np.diff(years) == 1) @ (anomalies[1:] * anomalies[:-1])
        squares += (anomalies**2).sum(axis=0)
    found = products / np.where(squares > 0, squares, np.inf)
    # A mean that is taken from the same few years lowers it by about one over their number.
    length = np.mean([len(years) for _, years in stretches])
    return found + 1 / length


def _p_values(observed: Floats, permuted: Floats, least: float) -> Floats:
    """Test x correlation. Beyond all permutations, a gamma with their two moments takes over."""
    deflated = observed[:, None] * (1 - CORRELATIONS) / (1 + CORRELATIONS)
    pairs = zip(np.sort(permuted.T), deflated, strict=True)
    beyond = len(permuted) - np.array([own.searchsorted(_TIE * x) for own, x in pairs])
    mean = np.maximum(permuted.mean(axis=0), 1e-9)[:, None]
    scale = np.maximum(permuted.var(axis=0), 1e-9)[:, None] / mean
    counted = (beyond + 1) / (len(permuted) + 1)
    tail = np.maximum(gammaincc(mean / scale, deflated / scale), 2 * least)
    return np.where(beyond > 0, counted, np.minimum(tail, counted))
