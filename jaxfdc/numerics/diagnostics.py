"""Computing rank-normalised R-hat and effective sample sizes, within a kernel.

Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), Bayesian Analysis 16, 667-718.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.fft import next_fast_len
from scipy.special import ndtri

from jaxfdc.numerics.arrays import take
from jaxfdc.numerics.sort import places_of, sort


class Diagnostics(NamedTuple):
    """Each is NaN for a quantity that never moved."""

    rhat: Array
    ess: Array  # of the bulk
    ess_tail: Array  # the lesser of those of the 5% and 95% points


@jax.vmap
def diagnose(draws: Array) -> Diagnostics:
    """Compute the diagnostics of quantity x chain x draw, with at least four draws."""
    half = draws.shape[-1] // 2
    split = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    ordered = sort(split.ravel())
    low, median, high = (_quantile(ordered, share) for share in (0.05, 0.5, 0.95))
    folded = abs(split - median)
    scores = _normal_scores(split, ordered)
    rhat = jnp.maximum(_rhat(scores), _rhat(_normal_scores(folded, sort(folded.ravel()))))
    ess = jax.vmap(_ess)(jnp.stack([scores, split <= low, split <= high]))
    has_moved = ordered[0] < ordered[-1]
    return Diagnostics._make(
        jnp.where(has_moved, x, jnp.nan) for x in (rhat, ess[0], ess[1:].min())
    )


def _quantile(ordered: Array, share: float) -> Array:
    below, rest = divmod(share * (len(ordered) - 1), 1)
    return ordered[int(below)] + rest * (ordered[int(below) + 1] - ordered[int(below)])


def _normal_scores(draws: Array, ordered: Array) -> Array:
    """The normal quantile of each draw's rank. Repeats, which rejections make, share their mean."""
    places = places_of(draws.ravel(), ordered)
    count = draws.size
    by_twice_the_rank = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    twice_the_rank = 2 * places.first + take(places.sizes, places.first) + 1
    scores = jnp.asarray(by_twice_the_rank, draws.dtype)[twice_the_rank - 2]
    return scores.reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Of chain x draw: within chains, and over all."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def _rhat(draws: Array) -> Array:
    within, overall = _variances(draws)
    return jnp.sqrt(overall / within)


def _ess(draws: Array) -> Array:
    """By Geyer's initial monotone sequence."""
    chains, length = draws.shape
    padded = next_fast_len(2 * length, real=True)
    spectrum = jnp.fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    covariance = jnp.fft.irfft(power, padded)[: length // 2 * 2] / length
    within, overall = _variances(draws)
    correlation = (1 - (within - covariance) / overall).at[0].set(1)
    pairs = lax.cummin(correlation[::2] + correlation[1::2])
    time = 2 * jnp.maximum(pairs, 0).sum() - 1
    # The even lag of the first pair left out still counts if it is positive.
    end = 2 * (pairs <= 0).argmax()
    time += jnp.where(end > 0, jnp.maximum(correlation[end], 0), 0)
    return chains * length / jnp.maximum(time, 1 / np.log10(chains * length))
