"""Van Genuchten's retention curve as a flow duration curve."""

import math

import jax.numpy as jnp
from jax import Array

from jaxfdc.models import densities
from jaxfdc.models.axes import Flow, Level
from jaxfdc.models.definition import (
    Coordinates,
    Definition,
    LogQuantiles,
    Values,
    plain_coordinates,
)
from jaxfdc.models.kinds import ABOVE_ONE, POSITIVE, RATE
from jaxfdc.models.model import Model
from jaxfdc.models.starts import spread_of
from jaxfdc.numerics.special import log_expm1, reciprocal, softplus

_LOG_2 = math.log(2)


def _exceedance(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    return jnp.exp(-c * softplus(b * (flow.log + jnp.log(a))))


def _quantile(level: Level, a: Array, b: Array, c: Array) -> Array:
    return jnp.exp(log_expm1(-level.log * reciprocal(c)) * reciprocal(b)) * reciprocal(a)


def _log_median_times_a(b: Array, c: Array) -> Array:
    return log_expm1(_LOG_2 / c) / b


def _vg2_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    b = 1 + 1 / guess.log_width
    return jnp.exp(_log_median_times_a(b, 1 - 1 / b)) / guess.median, b


vg2 = Model(
    "vg2",
    ("a", "b"),
    Definition(
        kinds=(RATE, ABOVE_ONE),
        exceedance=lambda flow, a, b: _exceedance(flow, a, b, 1 - reciprocal(b)),
        quantile=lambda level, a, b: _quantile(level, a, b, 1 - reciprocal(b)),
        coordinates=plain_coordinates((RATE, ABOVE_ONE), _vg2_start),
        positive=True,
        log_density=lambda flow, a, b: densities.van_genuchten(flow, a, b, (b - 1) / b),
    ),
)


# Logs of the median, of the log-log slope there, and of c. The curve turns Weibull as c grows and
# Pareto as it shrinks, and in these coordinates only the last one moves towards either limit.
def _slope_over_b(c: Array) -> Array:
    return -c * jnp.expm1(-_LOG_2 / c)


def _vg3_natural(free: Values) -> Values:
    c = jnp.exp(free[2])
    b = jnp.exp(free[1]) / _slope_over_b(c)
    return jnp.exp(_log_median_times_a(b, c) - free[0]), b, c


def _vg3_free(params: Values) -> Values:
    a, b, c = params
    return _log_median_times_a(b, c) - jnp.log(a), jnp.log(b * _slope_over_b(c)), jnp.log(c)


def _vg3_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    return jnp.log(guess.median), jnp.log(0.8 / guess.log_width), 4 * (draws[2] - 0.5)


vg3 = Model(
    "vg3",
    ("a", "b", "c"),
    Definition(
        kinds=(RATE, POSITIVE, POSITIVE),
        exceedance=_exceedance,
        quantile=_quantile,
        coordinates=Coordinates(_vg3_natural, _vg3_free, _vg3_start, reach=(20.0, 20.0, 8.0)),
        positive=True,
        log_density=densities.van_genuchten,
    ),
)
