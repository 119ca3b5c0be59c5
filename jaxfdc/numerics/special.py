"""Computing elementary functions in the forms that the curves need: smooth, safe and quick.

XLA's float64 ``log`` is a scalar library call on the CPU, and its ``erfc`` evaluates three
approximations to keep one. They were most of the time of a fit, so both are written out here in
arithmetic that vectorises. They end in a division, since XLA computes what ends in one once, and
anything cheaper again for each column of a Jacobian.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

_SERIES_BELOW = 0.05  # where the closed forms, and more so their slopes, lose digits
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_TAIL_PIVOT = 5.0  # the z that is mapped to the middle of the polynomial's range
_TAIL_END = 37.0  # the tail beyond is under 1e-299


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """Give ``1 / x``, to multiply many points by. Its slope needs no second division and kernel."""
    return 1 / x


reciprocal.defjvps(lambda tangent, inverse, _: -(tangent * inverse) * inverse)


@jax.custom_jvp
@jax.jit
def positive_log(x: Array) -> Array:
    """Compute ``log x``, for finite positive x only."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    above, below = (_polynomial(mantissa, terms) for terms in _log_approximant())
    whole = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2)
    # The divisor carries a NaN through, which the bits would lose.
    return (whole * below + (mantissa - 1) * above) / (below + 0 * x)


# These two only matter to second derivatives, which then share one division. JAX's rules take four
# for each pair of directions.
@jax.custom_jvp
def _log_again(x: Array) -> Array:
    return positive_log(x)


@jax.custom_jvp
def _over(tangent: Array, x: Array) -> Array:
    return tangent / x


@_over.defjvp
def _over_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(primals[1])
    value = primals[0] * inverse
    return value, (tangents[0] - value * tangents[1]) * inverse


_log_again.defjvps(lambda tangent, _, x: tangent * reciprocal(x))
positive_log.defjvp(lambda x, tangent: (_log_again(*x), _over(*tangent, *x)))


@cache
def _log_approximant(degree: int = 8) -> tuple[list[float], list[float]]:
    """Padé's for ``log(x) / (x - 1)`` at 1. Its coefficients are all positive, so none cancels."""
    below = [math.comb(degree, k) ** 2 for k in range(degree + 1)]
    harmonic = [sum(Fraction(1, j + 1) for j in range(k)) for k in range(degree + 1)]
    above = accumulate(2 * q * (harmonic[degree - k] - harmonic[k]) for k, q in enumerate(below))
    return list(map(float, above))[:-1], list(map(float, below))


@jax.custom_jvp
@jax.jit
def normal_tail(z: Array) -> Array:
    """Compute the chance that a standard normal exceeds ``z``, to full relative precision."""
    shifted = jnp.minimum(abs(z), _TAIL_END) + _TAIL_PIVOT
    scaled = _bell(z) * _polynomial(1 - 2 * _TAIL_PIVOT / shifted, _tail_coefficients(z.dtype))
    return jnp.where(z < 0, shifted - scaled, scaled) / shifted


normal_tail.defjvps(lambda tangent, _, z: tangent * (_bell(z) * (-1 / math.sqrt(2 * math.pi))))


def _bell(z: Array) -> Array:
    return jnp.exp(-0.5 * (z * z))


@cache
def _tail_coefficients(dtype: np.dtype) -> list[float]:
    """``(z + k) exp(z^2 / 2) P(Z > z)`` as a polynomial in ``(z - k) / (z + k)``, k the pivot."""

    def scaled_tail(t: np.ndarray) -> np.ndarray:
        x = _TAIL_PIVOT * (1 + t) / (1 - t) / math.sqrt(2)
        return np.array([(v * math.sqrt(2) + _TAIL_PIVOT) * _scaled_erfc(v) / 2 for v in x])

    end = (_TAIL_END - _TAIL_PIVOT) / (_TAIL_END + _TAIL_PIVOT)
    series = chebyshev.Chebyshev.interpolate(
        scaled_tail, 20 if dtype == np.float64 else 9, (-1, end)
    )
    return list(map(float, series.convert(kind=np.polynomial.Polynomial).coef.real))


def _scaled_erfc(x: float) -> float:
    """``exp(x^2) erfc(x)``; the square is split, as its rounding error would be magnified."""
    high = float(np.float32(x))
    return math.exp(high * high) * math.erfc(x) * math.exp((x - high) * (x + high))


@jax.custom_jvp
@jax.jit
def softplus(x: Array) -> Array:
    """Compute ``log(1 + exp(x))``."""
    small = jnp.exp(-abs(x))
    # 2 atanh(s) = log(1 + small), and s is at most 1/3.
    s = small / (2 + small)
    terms = 16 if x.dtype == jnp.float64 else 7
    series = _polynomial(s * s, [2 / (2 * k + 1) for k in range(terms)])
    return jnp.maximum(x, 0) + small * series / (2 + small)


softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))


def plain_sinh(x: Array) -> Array:
    """Compute ``sinh`` to 1e-16 beside 1, and not beside itself, in a fifth of JAX's kernels."""
    return (jnp.exp(x) - jnp.exp(-x)) * 0.5


def log_expm1(x: Array) -> Array:
    """Compute ``log(exp(x) - 1)`` for positive x, without overflow."""
    return x + jnp.log(-jnp.expm1(-x))


def box_cox(log_x: Array, power: Array) -> Array:
    """Compute ``(x^power - 1) / power``, with all derivatives smooth through a power of 0."""
    u = power * jnp.where(jnp.isinf(log_x) & (power == 0), 0, log_x)
    near = abs(u) < _SERIES_BELOW
    series = _polynomial(jnp.where(near, u, 0), [1 / math.factorial(k + 1) for k in range(9)])
    direct = (jnp.exp(jnp.where(near, 0, u)) - 1) / jnp.where(near, 1, power)
    return jnp.where(near, log_x * series, direct)


@jax.custom_jvp
def inverse_box_cox(x: Array, power: Array) -> Array:
    """Compute ``log(1 + power x) / power`` where ``power x > -1``, smoothly through 0."""
    u = power * x
    near = abs(u) < _SERIES_BELOW
    series = _polynomial(jnp.where(near, u, 0), [(-1) ** k / (k + 1) for k in range(12)])
    return jnp.where(near, x * series, positive_log(1 + u)) / jnp.where(near, 1, power)


@inverse_box_cox.defjvp
def _inverse_box_cox_jvp(
    primals: Sequence[Array], tangents: Sequence[Array]
) -> tuple[Array, Array]:
    """Else the series would be differentiated again for each column of a Jacobian."""
    (x, power) = primals
    value = inverse_box_cox(*primals)
    u = power * x
    near = abs(u) < _SERIES_BELOW
    along_x = 1 / (1 + u)
    terms = [(-1) ** (k + 1) * (k + 1) / (k + 2) for k in range(12)]
    series = x * x * _polynomial(jnp.where(near, u, 0), terms)
    along_power = jnp.where(near, series, x * along_x - value) / jnp.where(near, 1, power)
    return value, tangents[0] * along_x + tangents[1] * along_power


def _polynomial(x: Array, rising_coefficients: Sequence[float]) -> Array:
    """The even and the odd terms apart, as each step of Horner's rule waits for the last."""

    def horner(coefficients: Sequence[float]) -> Array:
        total = jnp.full_like(x, coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = total * square + coefficient
        return total

    square = x * x
    return horner(rising_coefficients[::2]) + x * horner(rising_coefficients[1::2])
