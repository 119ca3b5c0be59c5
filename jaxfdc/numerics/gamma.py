"""Computing the regularised incomplete gamma function and its inverse, with all derivatives.

JAX's own has no inverse and no second derivative in its shape, and iterates until its slowest
element is done. Here the work is fixed: a series or a continued fraction for small shapes, and for
the others Gauss-Legendre quadrature over log x, where the density is a smooth bump.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxfdc.numerics.special import positive_log

_PEAKED_ABOVE = 10.0  # the shape from which the density is a bell, and is integrated as one
_SERIES_REACH = 4.0  # how far x may exceed the shape
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_SHIFT = 8  # of the shape, which brings it to where Stirling's series is accurate
_MAX_STEPS = 30  # of Halley's method, which needs a handful: this only ends a failure


class _Search(NamedTuple):
    log_x: Array
    done: Array
    steps: Array


@jax.custom_jvp
def gamma_tail(shape: Array, log_x: Array) -> Array:
    """Give the probability that a gamma variable of unit scale exceeds x."""
    return _upper_tail(*_log_tail(shape, log_x))


def _upper_tail(log_tail: Array, is_upper: Array) -> Array:
    return jnp.where(is_upper, jnp.exp(log_tail), 1 - jnp.exp(log_tail))


def _gamma_tail_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (shape, log_x) = primals
    (d_shape, d_log_x) = tangents
    if isinstance(d_shape, SymbolicZero):
        value = gamma_tail(shape, log_x)
        tangent = jnp.zeros((), log_x.dtype)
    else:
        log_tail, change, is_upper = jax.jvp(
            lambda a: _log_tail(a, log_x), (shape,), (d_shape,), has_aux=True
        )
        value = _upper_tail(log_tail, is_upper)  # XLA would not see that its loops have run
        tangent = jnp.where(is_upper, 1, -1) * jnp.exp(log_tail) * change
    if not isinstance(d_log_x, SymbolicZero):
        tangent -= jnp.exp(_log_density(shape, log_x)) * d_log_x
    return value, tangent


gamma_tail.defjvp(_gamma_tail_jvp, symbolic_zeros=True)


@jax.custom_jvp
@jax.jit
def log_gamma_quantile(shape: Array, tail: Array) -> Array:
    """Find the ``log_x`` at which ``gamma_tail`` is ``tail``, strictly between 0 and 1."""
    log_upper = positive_log(tail)
    log_lower = jnp.log1p(-tail)
    width = lax.rsqrt(jnp.maximum(shape, 1))
    # Halley's error is about the cube of its last step.
    small = jnp.finfo(tail.dtype).eps ** 0.28 * width

    def improve(state: _Search) -> _Search:
        log_x = state.log_x
        log_tail, is_upper = _log_tail(shape, log_x)
        slope = jnp.where(is_upper, -1, 1) * jnp.exp(_log_density(shape, log_x) - log_tail)
        newton = (jnp.where(is_upper, log_upper, log_lower) - log_tail) / slope
        bend = newton * (shape - jnp.exp(log_x) - slope) / 2
        move = jnp.where(state.done, 0, newton / (1 + jnp.clip(bend, -0.5, 1)))
        # Far down the lower tail the function is linear, and a long step is safe.
        moved = jnp.minimum(log_x + move, jnp.maximum(log_x, 0) + 1)
        return _Search(moved, ~(abs(move) > small * jnp.maximum(-log_x, 1)), state.steps + 1)

    start = _first_guess(shape, log_upper, log_lower)
    return lax.while_loop(
        lambda state: ~state.done.all() & (state.steps < _MAX_STEPS),
        improve,
        _Search(start, jnp.zeros_like(start, bool), jnp.int32(0)),
    ).log_x


@log_gamma_quantile.defjvp
def _log_gamma_quantile_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (shape, tail) = primals
    (d_shape, d_tail) = tangents
    log_x = log_gamma_quantile(shape, tail)
    # Per unit of shape, so that the compiler finds it again in the derivative along another axis.
    rise = jax.jvp(lambda a: gamma_tail(a, log_x), (shape,), (jnp.ones_like(shape),))[1]
    return log_x, (rise * d_shape - d_tail) * jnp.exp(-_log_density(shape, log_x))


@jax.jit
def _log_tail(shape: Array, log_x: Array) -> tuple[Array, Array]:
    """The logarithm of one of the two tails, and whether it is the upper one."""
    x = jnp.exp(_held(log_x))
    peaked = shape > _PEAKED_ABOVE
    is_upper = x > jnp.where(peaked, shape, shape + _SERIES_REACH)
    broad = jnp.where(peaked, 1, shape)
    series = _series(broad, jnp.where(is_upper | peaked, 0, x))
    fraction = _fraction(broad, jnp.where(is_upper, x, 1 + _SERIES_REACH))
    integral = lax.cond(
        peaked.any(),
        lambda: _integral(jnp.where(peaked, shape, _PEAKED_ABOVE), x),
        lambda: jnp.ones_like(series),
    )
    ratio = jnp.where(peaked, integral, jnp.where(is_upper, fraction, series))
    return _log_density(shape, log_x) + positive_log(ratio), is_upper


def log_density_of_log(shape: Array, log_x: Array) -> Array:
    """Give the log density of log x, about its mode so that a large shape does not cancel."""
    offset = log_x - jnp.log(shape)
    return _log_peak(shape) + shape * (offset - jnp.expm1(offset))


def _log_density(shape: Array, log_x: Array) -> Array:
    return log_density_of_log(shape, _held(log_x))


def _log_peak(shape: Array) -> Array:
    """``a log a - a - log Gamma(a)``, by Stirling's series at ``a + 8``."""
    shifted = shape + _SHIFT
    stirling = sum(c * (1 / shifted) ** (2 * k + 1) for k, c in enumerate(_STIRLING))
    rising = math.prod((shape + k) * (1 / shifted) for k in range(_SHIFT))
    spread = jnp.log(rising * jnp.sqrt(shifted / (2 * math.pi)))
    return _SHIFT - shape * jnp.log1p(_SHIFT / shape) - stirling + spread


def _series(shape: Array, x: Array) -> Array:
    """The lower tail over the density: ``1/a + x/(a (a + 1)) + ...``."""
    counts = jnp.arange(41 if x.dtype == jnp.float64 else 29, -1, -1, dtype=x.dtype)
    factors = 1 / (shape[None] + counts.reshape(-1, *[1] * shape.ndim))
    first = jnp.zeros_like(shape * x)
    return lax.scan(lambda rest, k: ((1 + rest * x) * k, None), first, factors, unroll=6)[0]


def _fraction(shape: Array, x: Array) -> Array:
    """The upper tail over the density, by Legendre's continued fraction."""
    counts = jnp.arange(20 if x.dtype == jnp.float64 else 8, 0, -1, dtype=x.dtype)
    gap = x - shape

    def wrap(rest: Array, k: Array) -> tuple[Array, None]:
        return k * (shape - k) / (gap + (2 * k + 1) + rest), None

    return 1 / (gap + 1 + lax.scan(wrap, jnp.zeros_like(gap), counts)[0])


def _integral(shape: Array, x: Array) -> Array:
    """The nearer tail over the density: the integral of ``exp(a v - x expm1(v))`` from 0 on."""
    nodes, weights = np.polynomial.legendre.leggauss(24 if x.dtype == jnp.float64 else 12)
    end = _far_end(*lax.stop_gradient((shape, x)))

    def add(total: Array, node: Array) -> tuple[Array, None]:
        v = end * node[0]
        return total + node[1] * jnp.exp(shape * v - x * (jnp.exp(v) - 1)), None

    rule = jnp.asarray(np.column_stack([nodes + 1, weights]) / 2, x.dtype)
    return abs(end) * lax.scan(add, jnp.zeros_like(end), rule)[0]


def _far_end(shape: Array, x: Array) -> Array:
    """Where the integrand has become negligible: a parabola's root, and a step of Newton's."""
    fall = 31.0 if x.dtype == jnp.float64 else 15.0
    gap = abs(x - shape)
    v = jnp.where(x > shape, 2, -2) * fall / (gap + jnp.sqrt(gap * gap + 2 * fall * x))
    return v - (x * (jnp.exp(v) - 1) - shape * v - fall) / (x * jnp.exp(v) - shape)


def _first_guess(shape: Array, log_upper: Array, log_lower: Array) -> Array:
    """Wilson and Hilferty's cube, or the series' first terms, which hold for small x."""
    t = jnp.sqrt(-2 * jnp.minimum(log_upper, log_lower))
    z = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))  # Hastings
    root = 1 - 1 / (9 * shape) + jnp.where(log_upper < log_lower, z, -z) * lax.rsqrt(9 * shape)
    log_shape = jnp.log(shape)
    cube = log_shape + 3 * positive_log(jnp.maximum(root, 1e-3))
    first = (log_lower + log_shape - _log_peak(shape)) / shape + log_shape - 1
    ratio = jnp.exp(first) / (shape + 1)
    return jnp.where(ratio < 0.25, first + ratio * (1 + ratio), jnp.maximum(cube, first))


def _held(log_x: Array) -> Array:
    """Beyond this no shape has any tail left, and the square of x would overflow."""
    return jnp.minimum(log_x, 30.0)
