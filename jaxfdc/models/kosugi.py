"""Kosugi's retention curve as a flow duration curve, and the lognormals, which are the same."""

import math
from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.models import densities
from jaxfdc.models.axes import Flow
from jaxfdc.models.definition import (
    Coordinates,
    Definition,
    Domain,
    LogQuantiles,
    Values,
    plain_coordinates,
)
from jaxfdc.models.kinds import LOCATION, LOG_SCALE, POSITIVE, SCALE, Kind
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.starts import spread_of
from jaxfdc.numerics.arrays import namespace
from jaxfdc.numerics.special import normal_tail, plain_sinh, positive_log, reciprocal


def _kosugi2_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    return guess.median, guess.log_width


kosugi2 = Model(
    "kosugi2",
    ("a", "b"),
    Definition(
        kinds=(SCALE, POSITIVE),
        exceedance=lambda flow, a, b: normal_tail((flow.log - jnp.log(a)) * reciprocal(b)),
        quantile=lambda level, a, b: a * jnp.exp(b * level.z),
        coordinates=plain_coordinates((SCALE, POSITIVE), _kosugi2_start),
        positive=True,
        log_density=densities.kosugi2,
    ),
)


def _kosugi3_exceedance(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    ratio = (flow.y - c) * reciprocal(a - c)
    inside = ratio > 0
    score = positive_log(jnp.where(inside, ratio, 1)) * reciprocal(b)
    return jnp.where(inside, normal_tail(score), 1)


# The median, the slope there and the skew. As c falls without end the curve turns normal, and in
# these coordinates only the last one moves, so a solver gets there in a few steps.
def _kosugi3_natural(free: Values) -> Values:
    powers = jnp.broadcast_arrays(free[0], -free[0], free[2], free[1] - free[2])
    up, down, b, gap = jnp.exp(jnp.stack(powers))  # one kernel for all
    a = (up - down) / 2
    return a, b, a - gap


def _kosugi3_free(params: Values) -> Values:
    a, b, c = params
    return jnp.arcsinh(a), jnp.log((a - c) * b), jnp.log(b)


def _kosugi3_start(curve: LogQuantiles, draws: Values) -> Values:
    guess = spread_of(curve, draws)
    b = jnp.maximum(guess.log_width, 0.3) * jnp.exp(1.5 * (draws[2] - 0.5))
    return jnp.arcsinh(guess.median), jnp.log(guess.width * b / plain_sinh(b)), jnp.log(b)


def _kosugi3_retries(free: Array) -> Array:
    """With a large b the curve meets 1 almost at an angle, so that each gap between low flows can
    hold a minimum. These starts move c alone."""
    xp = namespace(free)
    up, down, gap = xp.exp(xp.stack([free[0], -free[0], free[1] - free[2]]))
    c = (up - down) / 2 - gap
    steep = (free[2] > math.log(1.95)) & (c > 0.01)
    moves = np.outer([0, 1, 0], [-0.09, -0.03, -0.008, 0.008, 0.03, 0.09, 0.2]).astype(free.dtype)
    return xp.where(steep[:, None], free[..., None] + moves[:, None], np.nan)


def _kosugi3_holds(params: Values) -> Array:
    a, b, c = params
    return POSITIVE.holds(b) & SCALE.holds(a - c)


def _kosugi3_constrain(free: Values) -> Values:
    """The median, the skew, and how far the lower bound lies below the median."""
    a = LOCATION.constrain(free[0])
    least_gap = 4 * jnp.finfo(a.dtype).eps * abs(a)  # or c would round to a
    return a, POSITIVE.constrain(free[1]), a - jnp.maximum(SCALE.constrain(free[2]), least_gap)


def _kosugi3_unconstrain(params: Values) -> Values:
    a, b, c = params
    return LOCATION.unconstrain(a), POSITIVE.unconstrain(b), SCALE.unconstrain(a - c)


kosugi3 = Model(
    "kosugi3",
    ("a", "b", "c"),
    Definition(
        kinds=(LOCATION, POSITIVE, LOCATION),
        exceedance=_kosugi3_exceedance,
        quantile=lambda level, a, b, c: c + (a - c) * jnp.exp(b * level.z),
        coordinates=Coordinates(
            _kosugi3_natural,
            _kosugi3_free,
            _kosugi3_start,
            (20.0, 20.0, 7.0),
            retries=_kosugi3_retries,
        ),
        log_density=densities.kosugi3,
        coupled_domain=Domain(_kosugi3_holds, _kosugi3_constrain, _kosugi3_unconstrain),
    ),
)


def _renamed(
    name: str,
    twin: Model,
    kinds: tuple[Kind, ...],
    from_twin: Callable[[Values], Values],
    to_twin: Callable[[Values], Values],
) -> Model:
    """The curves of ``twin`` under other parameters."""
    base = definition_of(twin)
    density = base.log_density
    assert density is not None
    definition = replace(
        base,
        kinds=kinds,
        exceedance=lambda flow, *params: base.exceedance(flow, *to_twin(params)),
        quantile=lambda level, *params: base.quantile(level, *to_twin(params)),
        coordinates=base.coordinates._replace(
            natural=lambda free: from_twin(base.coordinates.natural(free)),
            free=lambda params: base.coordinates.free(to_twin(params)),
        ),
        twin=base,
        log_density=lambda flow, *params: density(flow, *to_twin(params)),
        coupled_domain=Domain(
            holds=lambda params: base.domain.holds(to_twin(params)),
            constrain=lambda free: from_twin(base.domain.constrain(free)),
            unconstrain=lambda params: base.domain.unconstrain(to_twin(params)),
        ),
    )
    return Model(name, twin.parameters, definition)


lognormal2 = _renamed(
    "lognormal2",
    kosugi2,
    (LOG_SCALE, POSITIVE),
    from_twin=lambda p: (jnp.log(p[0]), p[1]),
    to_twin=lambda p: (jnp.exp(p[0]), p[1]),
)

lognormal3 = _renamed(
    "lognormal3",
    kosugi3,
    (LOG_SCALE, POSITIVE, LOCATION),
    from_twin=lambda p: (jnp.log(p[0] - p[2]), p[1], p[2]),
    to_twin=lambda p: (p[2] + jnp.exp(p[0]), p[1], p[2]),
)
