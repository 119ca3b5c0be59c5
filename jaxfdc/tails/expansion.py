"""The loss of the two broken laws, with its first and second derivatives.

Let K be log k, ``u = y - K``, p the mild slope and q the steep one. Up to a constant, the log
densities are ``-p u - softplus((q - p) u)`` and, inverted, ``-q u + softplus((q - p) u)``. So the
data enter both through one sum, and one compiled kernel fits them side by side.

An expansion is the value and then its derivatives by K, p, q, KK, Kp, pp, Kq, pq and qq. They are
written out because automatic Hessians of the quadrature took most of the time to compile and run.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfdc.numerics.linear import triangle
from jaxfdc.numerics.quadrature import exponential_moment, logistic_rule
from jaxfdc.numerics.special import positive_log, softplus


def data_terms(at: Array, data: tuple[Array, Array]) -> list[Array]:
    """Point by point, the terms of the sums that ``expansion`` takes. ``at`` is K and ``q - p``."""
    (log_k, gap), (y, weight) = at, data
    u = y - log_k
    step = jax.nn.sigmoid(gap * u)
    first = weight * step
    second = first * (1 - step)
    value = jnp.where(weight > 0, weight * softplus(gap * u), 0)
    return [value, first, first * u, second, second * u, second * u * u]


def expansion(
    log_k: Array, p: Array, q: Array, sums: Array, mean_y: Array, inverted: Array
) -> list[Array]:
    """Of minus the mean log density."""
    value, first, first_u, second, second_u, second_uu = sums
    gap, u = q - p, mean_y - log_k
    cross = first + gap * second_u
    bend = [value, -gap * first, -first_u, first_u]
    bend += [gap * gap * second, cross, second_uu, -cross, -second_uu, second_uu]
    straight = [log_k + p * u, 1 - p, u, 0, 0, -1, 0, 0, 0, 0]
    inverted_straight = [log_k + q * u, 1 - q, 0, u, 0, 0, 0, -1, 0, 0]
    integral = jnp.where(inverted, _inverted_integral(log_k, p, q), _broken_integral(log_k, p, q))
    parts = zip(_logarithm(integral), inverted_straight, straight, bend, strict=True)
    return [z + jnp.where(inverted, a - s, b + s) for z, a, b, s in parts]


def _logarithm(expansion: Array) -> list[Array]:
    relative = expansion[1:] / expansion[0]
    curvature = [
        relative[3 + n] - relative[i] * relative[j] for n, (i, j) in enumerate(triangle(3))
    ]
    return [positive_log(expansion[0]), *relative[:3], *curvature]


def _broken_integral(log_k: Array, p: Array, q: Array) -> Array:
    """Of the integral of ``1 / (x^p + x^q)`` from ``x = 1 / k`` on, by ``logistic_rule``."""
    j, weights = logistic_rule(log_k)
    gap = q - p
    exponent, after = (p - 1 - j * gap) * log_k, 1 / (q - 1 + j * gap)
    before = [log_k ** (m + 1) * exponential_moment(m, exponent) for m in range(3)]
    terms = jnp.concatenate([*before, after, after**2, after**3])
    i, none = j + 1, 0 * j
    factors = [
        [1 + none, none, none, 1 + none, none, none],
        [none, i, none, none, j, none],
        [none, -j, none, none, -i, none],
        [none, none, i * i, none, none, 2 * j * j],
        [none, none, -i * j, none, none, -2 * i * j],
        [none, none, j * j, none, none, 2 * i * i],
    ]
    matrix = (np.array(factors) * weights).reshape(len(factors), -1)
    value, by_p, by_q, pp, pq, qq = jnp.matmul(matrix, terms, precision=lax.Precision.HIGHEST)
    step = jax.nn.sigmoid(gap * log_k)
    by_k = jnp.exp((p - 1) * log_k) * step
    kk, kp, kq = by_k * (q - 1 - gap * step), by_k * log_k * step, by_k * log_k * (1 - step)
    return jnp.stack([value, by_k, by_p, by_q, kk, kp, pp, kq, pq, qq])


def _inverted_integral(log_k: Array, p: Array, q: Array) -> Array:
    """Of the integral of ``x^-p + x^-q`` from ``x = 1 / k`` on."""
    rate = jnp.stack([p, q]) - 1
    by_k, inverse = jnp.exp(rate * log_k), 1 / rate
    value = by_k * inverse
    by_p, by_q = value * (log_k - inverse)
    pp, qq = value * ((log_k - inverse) ** 2 + inverse**2)
    kp, kq = by_k * log_k
    totals = [part[0] + part[1] for part in (value, by_k, by_k * rate)]
    return jnp.stack([*totals[:2], by_p, by_q, totals[2], kp, pp, kq, 0 * p, qq])
