"""From three flow statistics to the Kosugi curve `Q = c + (a - c) exp(b z)`, and back.

Both cases are one equation in b. With `weight` 1 in the mean case and `1 - low / median` in the
median case, the statistics fix `ratio = std / (median - low + weight (mean - median))`, which
depends on neither a nor c.
"""

import math
import re
from functools import partial
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from jaxfdc.batching.kernels import compiled
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.numerics.quadrature import exprel
from jaxfdc.numerics.roots import find_root
from jaxfdc.numerics.special import positive_log
from jaxfdc.threads import core_count

CASES = ("mean", "median")
# Above this percentile, z = -1, the ratio falls with b before it rises, and so has two roots.
MAX_LOW_PERCENTILE = 100 * NormalDist().cdf(-1)
_BLOCK = 2**17  # elements solved together on a CPU: enough for its threads, and still in its cache


class Equation(NamedTuple):
    ratio: Array
    weight: Array
    posed: Array  # false where the statistics make no ratio; the other two are then stand-ins


def kosugi_from_moments(
    center: ArrayLike,
    spread: ArrayLike,
    low: ArrayLike,
    case: str = "mean",
    low_percentile: ArrayLike | str = 1,
) -> tuple[Array, Array]:
    r"""The `kosugi3` parameters of the curve $Q = c + (a - c) e^{b z}$ with three given statistics.

    With $t = -z$ at the low percentile, a curve exists when `std / (mean - low)`, or in the median
    case `CV / (1 - low / median)`, is over $1 / t$: 0.43 for the 1st percentile and 0.61 for the
    5th. The equations are 9, 10, 25 and 29 in the supplement of Yildiz, Milton, Brown and Rougé
    (2023). The function is pure, broadcasts its arguments, and has implicit derivatives of any
    order. It follows its input's dtype, so enable float64 for more than about five digits.

    Args:
        center: the mean, or in the median case the median.
        spread: the standard deviation, or in the median case the CV, which is std / mean.
        low: the flow at `low_percentile`.
        case: `"mean"` or `"median"`.
        low_percentile: `"Q95"`, or in percent from the lowest flow: 5 for Q95, and at most 15.86.

    Returns:
        `params`, with a, b and c along its last axis, and `ok`. Where no curve exists, `ok` is
        false, the parameters are NaN and their derivatives are 0.

    Example:
        >>> import jaxfdc
        >>> params, ok = jaxfdc.kosugi_from_moments(3.0, [4.0, 0.5], 0.2)
        >>> ok.tolist()
        [True, False]
        >>> [round(float(value), 3) for value in jaxfdc.kosugi_moments(params[0])]
        [3.0, 4.0, 0.2]
    """
    low_percentile = from_lowest(low_percentile)
    check_case(case, low_percentile)
    # jit takes a NumPy array with one copy fewer than jnp.asarray does.
    given = (x if isinstance(x, np.ndarray) else jnp.asarray(x) for x in (center, spread, low))
    return _invert(case, *given, _depth(low_percentile))


def kosugi_moments(
    params: ArrayLike, case: str = "mean", low_percentile: ArrayLike | str = 1
) -> tuple[Array, Array, Array]:
    r"""The center, spread and low flow of `kosugi3` curves: `kosugi_from_moments` reversed.

    With $f = e^{b^2 / 2}$, the mean is $c + (a - c) f$, the standard deviation is
    $(a - c) f \sqrt{f^2 - 1}$ and the median is $a$ (Yildiz, Milton, Brown and Rougé 2023,
    supplement, eq. 4, 6, 7 and 14).

    Args:
        params: a, b and c along the last axis.
        case: `"mean"` or `"median"`.
        low_percentile: `"Q95"`, or in percent from the lowest flow: 5 for Q95, and at most 15.86.

    Returns:
        The center, the spread and the low flow. They are those of the formula, not floored at
        zero, and NaN unless b > 0 and c < a.

    Example:
        >>> import jaxfdc
        >>> [round(float(value), 3) for value in jaxfdc.kosugi_moments([2.0, 1.0, 0.0])]
        [3.297, 4.322, 0.195]
    """
    low_percentile = from_lowest(low_percentile)
    check_case(case, low_percentile)
    params = jnp.asarray(params)
    if params.shape[-1:] != (3,):
        raise UsageError(f"The last axis of params must hold a, b and c; got shape {params.shape}.")
    return compiled(_statistics, case)(params, _depth(low_percentile))


def from_lowest(low_percentile: ArrayLike | str) -> ArrayLike:
    """The percent of days below a low flow, which may be given by a name such as ``"Q95"``."""
    if not isinstance(low_percentile, str):
        return low_percentile
    if not re.fullmatch(r"[Qq]\d+(\.\d+)?", low_percentile.strip()):
        raise UsageError(
            f'low_percentile must be a name such as "Q95", or a number, not {low_percentile!r}.'
        )
    return round(100 - float(low_percentile.strip()[1:]), 10)


def check_case(case: str, low_percentile: object) -> None:
    """An array of percentiles may be traced, so a wrong one among them fails by itself, later."""
    check_choice("case", case, CASES)
    if isinstance(low_percentile, Real) and not 0 < float(low_percentile) <= MAX_LOW_PERCENTILE:
        raise UsageError(
            f"The low percentile must be above 0 and at most 15.86, not {low_percentile}: beyond "
            "that, two curves can share their statistics. Use 1 for Q99, or 5 for Q95."
        )


def equation(case: str, center: Array, spread: Array, low: Array) -> Equation:
    posed = jnp.isfinite(center - low) & jnp.isfinite(spread) & (center > low) & (spread > 0)
    if case == "median":
        posed &= center > 0
    drop, spread = jnp.where(posed, center - low, 1), jnp.where(posed, spread, 1)
    if case == "mean":
        return Equation(spread / drop, jnp.ones_like(drop), posed)
    weight = drop / jnp.where(posed, center, 1)
    return Equation(spread / weight, weight, posed)


def solve_continuous(
    case: str, center: Array, spread: Array, low: Array, depth: Array
) -> tuple[Array, Array]:
    """Parameters and success. `depth` is -z at the low percentile."""
    ratio, weight, posed = equation(case, center, spread, low)
    ok = posed & (ratio * depth > 1) & jnp.isfinite(ratio * depth)
    depth = jnp.where(depth > 0, depth, 2)
    excess = positive_log(jnp.where(ok, ratio, 2) * depth)
    guess, settled = _estimate(*lax.stop_gradient((excess, depth, weight)))
    # From b = 1 on, the excess is over b^2 / 2 - 0.23 - log(max(weight, 1)).
    upper = 1 + jnp.sqrt(2 * (excess + weight))
    # A settled guess gets a bracket of no width: the search skips it, and still differentiates it.
    b = find_root(
        lambda b: _log_excess(b, depth, weight)[0] - excess,
        jnp.where(settled, guess, 0),
        jnp.where(settled, guess, upper),
        jnp.where(guess > 0, guess, 1),
    )
    ok &= b > 0
    b, center, low = jnp.where(ok, b, 1), jnp.where(ok, center, 1), jnp.where(ok, low, 0)
    below = depth * b * exprel(-depth * b)  # (median - low) / (a - c)
    if case == "mean":
        half = b * b / 2
        shrink = jnp.exp(-half)
        scale = (center - low) * shrink / (half * exprel(-half) + shrink * below)
        a = low + scale * below
    else:
        scale, a = (center - low) / below, center
    c = low - scale * jnp.exp(-depth * b)
    ok &= jnp.isfinite(c) & (c < a)
    return jnp.where(ok[..., None], jnp.stack([a, b, c], axis=-1), jnp.nan), ok


def _estimate(excess: Array, depth: Array, weight: Array) -> tuple[Array, Array]:
    """A guess at b, and whether it is right to rounding.

    Newton's steps cost a third in float32, so only the last one is taken in full precision.
    """

    def step(b: Array, excess: Array, depth: Array, weight: Array) -> Array:
        value, slope = _log_excess(b, depth, weight)
        return (value - excess) / slope

    rough = [x.astype(jnp.float32) for x in (excess, depth, weight)]
    first_slope = jnp.maximum(rough[1] - rough[2] / rough[1], 0.1) / 2
    b = 2 * rough[0] / (first_slope + jnp.sqrt(first_slope**2 + 1.5 * rough[0]))
    b = lax.fori_loop(0, 4, lambda _, b: b - step(b, *rough), b).astype(excess.dtype)
    last = step(b, excess, depth, weight)
    return b - last, last * last < float(jnp.finfo(b.dtype).eps) ** (2 / 3) * jnp.minimum(b, 1)


def _log_excess(b: Array, depth: Array, weight: Array) -> tuple[Array, Array]:
    """`log(ratio * depth)`, which is smooth through b = 0 and cannot overflow, and its slope."""
    mean_shrink, mean_low = exprel(-b * b / 2), exprel(-depth * b)
    shrink, low = 1 - b * b / 2 * mean_shrink, 1 - depth * b * mean_low  # the two exponentials
    variance = mean_shrink * (1 + shrink) / 2
    drop = shrink * mean_low + mean_shrink * b * (weight / (2 * depth))
    drop_slope = shrink * (low + b * (weight - 1 + low) / depth)
    value = (b * b + positive_log(variance / (drop * drop))) / 2
    return value, (drop - drop_slope * variance) / (b * variance * drop)


def _depth(low_percentile: ArrayLike) -> ArrayLike:
    if isinstance(low_percentile, Real):
        return -NormalDist().inv_cdf(float(low_percentile) / 100)
    percentile = jnp.asarray(low_percentile)
    allowed = (percentile > 0) & (percentile <= MAX_LOW_PERCENTILE)
    # An integer array would otherwise divide in float32, and a float64 one promote the result.
    share = jnp.where(allowed, percentile, 1).astype(float) / 100
    return jnp.where(allowed, -ndtri(share), math.nan)


@partial(jax.jit, static_argnums=0)  # not `compiled`, which turns off the threads that this uses
def _invert(
    case: str, center: Array, spread: Array, low: Array, depth: Array
) -> tuple[Array, Array]:
    dtype = jnp.result_type(center, spread, low, 0.0)
    arrays = [x.astype(dtype) for x in (center, spread, low, depth)]
    shape = jnp.broadcast_shapes(*(x.shape for x in arrays))
    size = math.prod(shape)
    if size <= _BLOCK or jax.default_backend() != "cpu":
        return solve_continuous(case, *arrays)
    count = -(-size // _BLOCK)
    # A loop that XLA cannot share evenly among its threads runs four times slower.
    padding = -size % (count * math.lcm(*range(1, min(core_count(), 8) + 1)))

    def in_blocks(x: Array) -> Array:
        if x.size == 1:
            return jnp.full(count, x.ravel()[0])
        return jnp.pad(jnp.broadcast_to(x, shape).ravel(), (0, padding)).reshape(count, -1)

    params, ok = lax.map(lambda block: solve_continuous(case, *block), [*map(in_blocks, arrays)])
    return params.reshape(-1, 3)[:size].reshape(*shape, 3), ok.ravel()[:size].reshape(shape)


def _statistics(case: str, params: Array, depth: Array) -> tuple[Array, Array, Array]:
    params = params.astype(jnp.result_type(params, 0.0))
    valid = (params[..., 1] > 0) & (params[..., 2] < params[..., 0])
    a, b, c = (jnp.where(valid, params[..., i], safe) for i, safe in enumerate((1, 1, 0)))
    half = b * b / 2
    mean = a + (a - c) * jnp.expm1(half)
    root = b * jnp.sqrt(exprel(-b * b))  # sqrt(1 - exp(-b^2))
    if case == "mean":
        center, spread = mean, (a - c) * jnp.exp(2 * half) * root
    else:
        center, spread = a, jnp.exp(half) * root / (a * jnp.exp(-half) / (a - c) - jnp.expm1(-half))
    log_low = -depth.astype(b.dtype) * b
    low = jnp.where(log_low > -1, a + (a - c) * jnp.expm1(log_low), c + (a - c) * jnp.exp(log_low))
    center, spread, low = (jnp.where(valid, x, jnp.nan) for x in (center, spread, low))
    return jnp.broadcast_to(center, low.shape), jnp.broadcast_to(spread, low.shape), low
