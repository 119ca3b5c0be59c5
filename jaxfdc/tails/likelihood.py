"""Kernels that maximise the likelihoods. y is the logarithm of a flow over the mean flow."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.numerics.arrays import Either
from jaxfdc.numerics.levenberg import levenberg_marquardt
from jaxfdc.numerics.ragged import Tiles, ragged_sum
from jaxfdc.numerics.roots import find_root
from jaxfdc.tails.densities import (
    BOUNDS,
    broken_power,
    inverted_broken_power,
    log_lognormal_integral,
)
from jaxfdc.tails.expansion import data_terms, expansion
from jaxfdc.tails.sample import Points

BROKEN_LAWS = (broken_power, inverted_broken_power)
_SWAPPED = (0, 1, 3, 2, 4, 7, 9, 5, 8, 6)  # an expansion's entries, with the slopes exchanged
_TINY = 1e-12


class Effort(NamedTuple):
    tolerance: float
    max_steps: int
    damping: float


class Lanes(NamedTuple, Generic[Either]):
    """Descents towards a broken law, along the first axis."""

    start: Either  # in free coordinates
    inverted: Either
    mean_y: Either
    first_tile: Either
    tiles: Either


class Descent(NamedTuple, Generic[Either]):
    free: Either
    loss: Either  # minus the mean log density
    converged: Either


def to_free(params: np.ndarray) -> np.ndarray:
    """k and the two slopes, along the first axis, in coordinates where a step of 1 is long."""
    return np.stack([np.log(params[0]), *np.arcsinh(params[1:])])


def from_free(free: np.ndarray) -> np.ndarray:
    return np.stack([np.exp(free[0]), *np.sinh(free[1:])])


# Coordinate x (lower, upper) x law.
_BOX = to_free(np.stack([[BOUNDS[name] for name in law.parameters] for law in BROKEN_LAWS], -1))


def descend(block: int, effort: Effort, points: Points, lanes: Lanes[Array]) -> Descent[Array]:
    """Newton's method for both broken laws, on tiles of y and of weights that add up to 1."""
    tiles = Tiles(points, lanes.first_tile, lanes.tiles)
    lower, upper = jnp.where(lanes.inverted, _BOX[..., 1:], _BOX[..., :1]).swapaxes(0, 1)

    def expand(free: Array, active: Array) -> Array:
        growth = jnp.exp(free[1:])
        slopes, stretch = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
        mild, steep = jnp.minimum(*slopes), jnp.maximum(*slopes)
        sums = ragged_sum(data_terms, jnp.stack([free[0], steep - mild]), tiles, active, block)
        ordered = expansion(free[0], mild, steep, sums, lanes.mean_y, lanes.inverted)
        loss, k, p, q, kk, kp, pp, kq, pq, qq = (
            jnp.where(slopes[0] <= slopes[1], ordered[i], ordered[swapped])
            for i, swapped in enumerate(_SWAPPED)
        )
        dp, dq = stretch
        gradient = [k, p * dp, q * dq]
        hessian = [kk, kp * dp, pp * dp * dp + p * slopes[0]]
        hessian += [kq * dq, pq * dp * dq, qq * dq * dq + q * slopes[1]]
        return jnp.stack([2 * loss, *gradient, *_made_positive(hessian)]) / 2

    found = levenberg_marquardt(expand, lanes.start.T, lower, upper, floor=1.0, **effort._asdict())
    return Descent(found.x.T, found.value, found.converged)


def _made_positive(hessian: list[Array]) -> list[Array]:
    """``L |D| L'`` for a Hessian ``L D L'``, so that Newton's step leads away from a saddle.

    The slopes are eliminated first, as the loss is nearly convex in them.
    """
    kk, kp, pp, kq, pq, qq = hessian
    pp = abs(pp) + _TINY
    explained = pq * pq / pp
    pivot = abs(qq - explained) + _TINY
    known = kp * kp / pp + (kq - kp * pq / pp) ** 2 / pivot
    return [known + abs(kk - known), kp, pp, kq, pq, explained + pivot]


def fit_lognormal(moments: Array) -> Array:
    """mu, sigma and the loss for each row of the means of y and of its square.

    The loss is convex in ``mu / sigma^2`` and ``1 / sigma^2``, and so is the box. Along
    ``z = mu / sigma``, with the best sigma for each, it thus has one minimum and needs one start.
    """
    first, second = moments.T
    (_, most_mu), (least_sigma, most_sigma) = BOUNDS["mu"], BOUNDS["sigma"]

    def best_sigma(z: Array) -> Array:
        free = (jnp.sqrt((z * first) ** 2 + 4 * second) - z * first) / 2
        return jnp.clip(free, least_sigma, most_mu / jnp.maximum(abs(z), most_mu / most_sigma))

    def loss(z: Array) -> Array:
        sigma = best_sigma(z)
        squares = second / sigma**2 - 2 * z * first / sigma + z * z
        tail = log_lognormal_integral(jnp.zeros(()), z, jnp.ones(()))
        return first + jnp.log(sigma * np.sqrt(2 * np.pi)) + squares / 2 + tail

    reach = jnp.full_like(first, most_mu / least_sigma)
    z = find_root(lambda z: jax.jvp(loss, (z,), (jnp.ones_like(z),))[1], -reach, reach)
    return jnp.column_stack([z * best_sigma(z), best_sigma(z), loss(z)])
