"""Expanding a sum of squares to second order, by automatic differentiation of its residuals.

Residuals are an elementwise function of one array for each unknown. Their last axis is summed over.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.numerics.arrays import take
from jaxfdc.numerics.linear import triangle
from jaxfdc.numerics.packing import Number, Triangle, Vector


class Expansion(NamedTuple):
    """A function near a point: ``value + 2 gradient' step + step' curvature step``."""

    value: Number
    gradient: Vector
    curvature: Triangle  # half the Hessian, or J'J in its place


# Takes unknown x lane and the lanes that are still at work, and gives a packed `Expansion`.
Expand = Callable[[Array, Array], Array]


def jacobian(function: Callable[..., Array], x: Array) -> tuple[Array, Array]:
    """Evaluate an elementwise function of the rows of ``x``, and its slope along each row."""

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda at: function(*at), (x,), (jnp.broadcast_to(direction, x.shape),))

    return jax.vmap(along, out_axes=(None, 0))(jnp.asarray(_unit_directions(x)))


def gauss_newton_expansion(residuals: Callable[..., Array], x: Sequence[Array] | Array) -> Array:
    """Give the packed `Expansion` at ``x``, with J'J for its curvature."""
    return normal_equations(*jacobian(residuals, jnp.asarray(x)))


def normal_equations(residuals: Array, slopes: Array) -> Array:
    """Sum r'r, J'r and J'J, as a packed `Expansion`."""
    # XLA computes a value again for each of its uses, unless it ends in a division.
    residuals = residuals / (1 + 0 * residuals)
    slopes = slopes / (1 + 0 * slopes)
    # Row by row, the sums are too small for XLA to hand them to a library that is slower.
    rows = [residuals[None] ** 2, residuals * slopes]
    rows += [slopes[k] * slopes[: k + 1] for k in range(len(slopes))]
    return jnp.concatenate([row.sum(axis=-1) for row in rows])


def newton_expansion(residuals: Callable[..., Array], x: Array) -> Array:
    """Give the packed `Expansion` at ``x``, with the true Hessian."""

    def half_slope(at: Array, direction: Array) -> tuple[Array, Array]:
        value, slope = jax.jvp(lambda y: residuals(*y), (at,), (direction,))
        return value * slope, value

    def along(first: Array, second: Array) -> tuple[Array, Array, Array]:
        slope = partial(half_slope, direction=jnp.broadcast_to(first, x.shape))
        return jax.jvp(slope, (x,), (jnp.broadcast_to(second, x.shape),), has_aux=True)

    size = len(x)
    # The diagonal comes first, as it also gives the gradient.
    pairs = np.array(sorted(triangle(size), key=lambda pair: pair[0] != pair[1]))
    directions = _unit_directions(x)[pairs.T]
    gradient, hessian, value = jax.vmap(along, out_axes=(0, 0, None))(*directions)
    rows = [value[None] ** 2, gradient[:size]]
    rows += jnp.split(hessian, np.arange(size, len(pairs), size))
    sums = jnp.concatenate([row.sum(axis=-1) for row in rows])
    order = np.append(np.arange(1 + size), 1 + size + np.lexsort(pairs.T[::-1]))
    return take(sums, order.astype(np.int32))


def _unit_directions(x: Array) -> np.ndarray:
    return np.eye(len(x), dtype=x.dtype).reshape(len(x), len(x), *[1] * (x.ndim - 1))
