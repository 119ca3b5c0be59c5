"""The kappa, gamma and Weibull distributions, written as the formulas that ``define`` takes.

They bring both directions and a start, and skip the trials of ``define``, which would slow every
import. The tests put them through those.
"""

import jax.numpy as jnp
from jax import Array

from jaxfdc.models import densities
from jaxfdc.models.assembly import assemble
from jaxfdc.models.definition import LogQuantiles, Values
from jaxfdc.models.starts import spread_of
from jaxfdc.numerics.gamma import gamma_tail, log_gamma_quantile
from jaxfdc.numerics.special import box_cox, inverse_box_cox, positive_log, reciprocal

_FAR = 60.0  # exp(-60) is nothing beside 1, and exp(60) is still a float32
SCALE_AND_SHAPE = {"a": "scale", "b": "positive"}
KAPPA_PARAMETERS = {"a": "location", "b": "scale", "c": "shape", "d": "shape"}


def weibull_exceedance(flow: Array, a: Array, b: Array) -> Array:
    return jnp.exp(-jnp.exp(jnp.minimum(b * (positive_log(flow) - jnp.log(a)), _FAR)))


def weibull_quantile(e: Array, a: Array, b: Array) -> Array:
    return a * jnp.exp(jnp.log(-jnp.log(e)) * reciprocal(b))


def _weibull_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    return guess.median * jnp.exp(0.31 * guess.log_width), 1.18 / guess.log_width


def gamma_exceedance(flow: Array, a: Array, b: Array) -> Array:
    return gamma_tail(b, positive_log(flow) - jnp.log(a))


def gamma_quantile(e: Array, a: Array, b: Array) -> Array:
    inside = (e > 0) & (e < 1)
    flow = a * jnp.exp(log_gamma_quantile(b, jnp.where(inside, e, 0.5)))
    return jnp.where(inside, flow, jnp.where(e == 0, jnp.inf, 0))


def _gamma_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    b = (1 + 0.5 * guess.log_width) / guess.log_width**2
    return guess.median * jnp.exp(1 / (3 * b)) / b, b


def kappa_exceedance(flow: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    x = (flow - a) * reciprocal(b)
    reached = c * x > -1
    t = jnp.exp(jnp.minimum(-inverse_box_cox(jnp.where(reached, x, 0), c), _FAR))
    inside = reached & (d * t < 1)
    value = -jnp.expm1(inverse_box_cox(-jnp.where(inside, t, 0), d))
    return jnp.where(inside, value, reached | (c > 0))


def kappa_quantile(e: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    """Hosking's (1994), with c for his -k and d for his h: GEV at d = 0, and Pareto at d = 1."""
    return a + b * _standard_kappa(e, c, d)


def _standard_kappa(e: Array, c: Array, d: Array) -> Array:
    return box_cox(-jnp.log(-box_cox(jnp.log1p(-e), d)), c)


def _kappa_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    # Many rivers have one minimum near the Pareto curve, and another at a d of about -2.5.
    c, d = 1.2 * draws[2] - 0.2, 0.5 + (draws[3] - 0.5) * jnp.where(draws[3] > 0.5, 2.4, 9)
    high, middle, low = (_standard_kappa(jnp.full_like(c, e), c, d) for e in (0.16, 0.5, 0.84))
    b = 2 * guess.width / (high - low)
    return guess.median - b * middle, b, c, d


kappa = assemble(
    "kappa",
    KAPPA_PARAMETERS,
    kappa_exceedance,
    kappa_quantile,
    _kappa_start,
    smooth=False,
    log_density=densities.kappa,
)
gamma = assemble(
    "gamma",
    SCALE_AND_SHAPE,
    gamma_exceedance,
    gamma_quantile,
    _gamma_start,
    positive=True,
    log_density=densities.gamma,
)
weibull = assemble(
    "weibull",
    SCALE_AND_SHAPE,
    weibull_exceedance,
    weibull_quantile,
    _weibull_start,
    positive=True,
    log_density=densities.weibull,
)
