"""Integrating exponentials differentiably, alone and under a logistic weight."""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

_SERIES_BELOW = 0.25  # where the closed forms lose digits by cancelling


def exprel(x: Array) -> Array:
    """Compute ``(exp(x) - 1) / x``, the mean of ``exp(x t)`` over [0, 1], smoothly through 0."""
    return exponential_moment(0, x)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def exponential_moment(order: int, x: Array) -> Array:
    """Give the mean of ``t^order exp(x t)``. Each is the derivative of the one before."""
    near = abs(x) < _SERIES_BELOW
    series = jnp.zeros_like(x)
    for k in reversed(range(12 if x.dtype == jnp.float64 else 7)):
        series = series * x + 1 / (math.factorial(k) * (k + order + 1))
    by_parts = jnp.exp(x) - (order * exponential_moment(order - 1, x) if order else 1)
    # XLA computes what ends in a division once, and anything cheaper again for each of its uses.
    return jnp.where(near, series, by_parts) / jnp.where(near, 1, x)


@exponential_moment.defjvp
def _(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    (tangent,) = tangents
    return exponential_moment(order, x), exponential_moment(order + 1, x) * tangent


def logistic_integral(rate: Array, steepness: Array, length: Array) -> Array:
    """Integrate ``exp(-rate u) / (1 + exp(-steepness u))`` over u from 0 to ``length``.

    This is product quadrature: ``1 / (1 + w)`` is interpolated at Chebyshev nodes in
    ``w = exp(-steepness u)``, and each power of w is then integrated exactly. The relative error
    is that of the interpolation, 1e-12 in float64, for any rate and any steepness from 0 up.
    It is the acceleration of alternating series of Cohen, Rodriguez Villegas and Zagier (2000).
    """
    powers, weights = logistic_rule(rate, steepness, length)
    return length * (weights * exprel(-(rate + powers * steepness) * length)).sum(axis=0)


def logistic_tail(rate: Array, steepness: Array, start: Array) -> Array:
    """Integrate the same from ``start`` >= 0 on, over ``exp(-rate start)``, for a rate > 0."""
    powers, weights = logistic_rule(rate, steepness, start)
    added = powers * steepness
    return (weights * jnp.exp(-added * start) / (rate + added)).sum(axis=0)


def logistic_rule(*arguments: Array) -> tuple[np.ndarray, np.ndarray]:
    """Give the powers of w and their weights, along a new first axis."""
    dtype = jnp.result_type(*arguments)
    weights = _weights(16 if dtype == jnp.float64 else 9).astype(dtype)
    column = (-1,) + (1,) * max(map(jnp.ndim, arguments))
    return np.arange(len(weights), dtype=dtype).reshape(column), weights.reshape(column)


@cache
def _weights(nodes: int) -> np.ndarray:
    """The coefficients of ``(1 - T(w) / T(-1)) / (1 + w)``, T being Chebyshev's on [0, 1]."""
    chebyshev = Chebyshev.basis(nodes, domain=(0, 1)).convert(kind=Polynomial)
    return np.asarray(((1 - chebyshev / chebyshev(-1)) // Polynomial([1, 1])).coef, float)
