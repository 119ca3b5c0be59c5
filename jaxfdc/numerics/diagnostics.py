"""Rank-normalised R-hat and effective sample sizes.

They run on the host: ranking is a sort, which XLA does several times slower than NumPy. Those of
ArviZ and BlackJAX take about four times as long, as `bench/uncertainty.py` measures.

Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), Bayesian Analysis 16, 667-718.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtri

Floats = NDArray[np.float64]


class Diagnostics(NamedTuple):
    """Each is NaN for a quantity that never moved."""

    rhat: Floats
    ess: Floats  # of the bulk
    ess_tail: Floats  # the lesser of those of the 5% and 95% points


def diagnose(draws: Floats) -> Diagnostics:
    """``draws`` is quantity x chain x draw, with at least four draws."""
    half = draws.shape[-1] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Diagnostics(
            np.maximum(_rhat(scores), _rhat(_normal_scores(abs(split - median)))),
            _ess(scores),
            np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high))),
        )


def _normal_scores(draws: Floats) -> Floats:
    """The normal quantile of each draw's rank. Repeats, which rejections make, share their mean."""
    scores = np.empty((len(draws), draws[0].size))
    for score, values in zip(scores, draws, strict=True):
        _, place, repeats = np.unique(values.ravel(), return_inverse=True, return_counts=True)
        score[:] = _by_twice_the_rank(values.size)[2 * np.cumsum(repeats) - repeats - 1][place]
    return scores.reshape(draws.shape)


@lru_cache(maxsize=4)
def _by_twice_the_rank(count: int) -> Floats:
    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within chains, and over all."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: Floats) -> Floats:
    within, overall = _variances(draws)
    return np.sqrt(overall / within)


def _ess(draws: Floats) -> Floats:
    """By Geyer's initial monotone sequence."""
    _, chains, length = draws.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length // 2 * 2] / length
    within, overall = _variances(draws)
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    # The even lag of the first pair left out still counts if it is positive.
    end = 2 * (pairs <= 0).argmax(axis=1)
    time += np.maximum(correlation[np.arange(len(end)), end], 0) * (end > 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
