"""The log densities of the built-in curves, in forms that neither underflow nor cancel.

Each takes a `Flow` and the parameters. Outside the support it may give anything that is not finite.
"""

import math

import jax.numpy as jnp
from jax import Array
from jax.nn import softplus

from jaxfdc.models.axes import Flow
from jaxfdc.numerics.gamma import log_density_of_log
from jaxfdc.numerics.special import inverse_box_cox

_FAR = 60.0  # exp(60) is still a float32


def normal(z: Array) -> Array:
    """Give that of a standard normal variable."""
    return -0.5 * (z * z + math.log(2 * math.pi))


def gumbel(flow: Flow, a: Array, b: Array) -> Array:
    return _gumbel((flow.y - a) / b) - jnp.log(b)


def logistic(flow: Flow, a: Array, b: Array) -> Array:
    return _logistic((flow.y - a) / b) - jnp.log(b)


def logarithmic(flow: Flow, a: Array, b: Array) -> Array:
    return _exponential((b - flow.y) / a) - jnp.log(-a)


def power(flow: Flow, a: Array, b: Array) -> Array:
    return _exponential(jnp.log(flow.y / b) / a) - jnp.log(a) - flow.log


def quimpo(flow: Flow, a: Array, b: Array) -> Array:
    exceedance = (jnp.log(a) - flow.log) / b
    return jnp.where((exceedance >= 0) & (exceedance <= 1), -jnp.log(b) - flow.log, -jnp.inf)


def viola(flow: Flow, a: Array, b: Array) -> Array:
    return _logistic((flow.log - jnp.log(a)) / b) - jnp.log(b) - flow.log


def gev(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    reduced = _reduced(flow, a, b, c)
    return _gumbel(reduced) - c * reduced - jnp.log(b)


def pareto(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    reduced = _reduced(flow, a, b, c)
    return _exponential(reduced) - c * reduced - jnp.log(b)


def kappa(flow: Flow, a: Array, b: Array, c: Array, d: Array) -> Array:
    reduced = _reduced(flow, a, b, c)
    t = jnp.exp(jnp.minimum(-reduced, _FAR))
    log_below = jnp.where(d * t < 1, inverse_box_cox(-t, d), jnp.nan)
    # With d below 0 the lower tail is a power of t, which goes on where t itself would overflow.
    is_far = -reduced > _FAR
    log_below -= jnp.where(is_far, (reduced + _FAR) / jnp.where(is_far, d, 1), 0)
    return (1 - d) * log_below - (1 + c) * reduced - jnp.log(b)


def franchini_suppo(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    x = (flow.y - b) / a
    return jnp.where(x <= 1, (1 / c - 1) * jnp.log(x) - jnp.log(a) - jnp.log(c), -jnp.inf)


def kosugi2(flow: Flow, a: Array, b: Array) -> Array:
    return normal((flow.log - jnp.log(a)) / b) - jnp.log(b) - flow.log


def kosugi3(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    # A nearly normal curve has its c far down, and all its ratios near 1.
    excess = (flow.y - a) / (a - c)
    is_near = abs(excess) < 0.5
    near = jnp.log1p(jnp.where(is_near, excess, 0))
    log_ratio = jnp.where(is_near, near, jnp.log(flow.y - c) - jnp.log(a - c))
    return normal(log_ratio / b) - jnp.log(b) - jnp.log(flow.y - c)


def van_genuchten(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    x = b * (flow.log + jnp.log(a))
    return jnp.log(b) + jnp.log(c) - c * softplus(x) - softplus(-x) - flow.log


def weibull(flow: Flow, a: Array, b: Array) -> Array:
    return _gumbel(b * (jnp.log(a) - flow.log)) + jnp.log(b) - flow.log


def gamma(flow: Flow, a: Array, b: Array) -> Array:
    return log_density_of_log(b, flow.log - jnp.log(a)) - flow.log


def _gumbel(x: Array) -> Array:
    return -x - jnp.exp(-x)


def _logistic(x: Array) -> Array:
    return -softplus(x) - softplus(-x)


def _exponential(x: Array) -> Array:
    return jnp.where(x >= 0, -x, -jnp.inf)


def _reduced(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    """The variable of which the flow is ``a + b box_cox(., c)``, and NaN where there is none."""
    x = (flow.y - a) / b
    return jnp.where(c * x > -1, inverse_box_cox(x, c), jnp.nan)
