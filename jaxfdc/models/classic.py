"""The distributions and empirical formulas long used for flow duration curves."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxfdc.models import densities
from jaxfdc.models.axes import Flow
from jaxfdc.models.definition import Definition, Values, plain_coordinates
from jaxfdc.models.kinds import LOCATION, NEGATIVE_SCALE, POSITIVE, SCALE, SHAPE, Kind
from jaxfdc.models.model import Model
from jaxfdc.models.starts import spread_of
from jaxfdc.numerics.special import box_cox, inverse_box_cox, positive_log, reciprocal

_FAR = 60.0  # exp(-60) is nothing beside 1, and exp(60) is still a float32


def _model(
    name: str,
    kinds: tuple[Kind, ...],
    exceedance: Callable[..., Array],
    quantile: Callable[..., Array],
    log_density: Callable[..., Array],
    guess: Callable[..., Values],
    *,
    positive: bool = False,
    smooth: bool = True,
) -> Model:
    """``guess`` takes the record's spread, and a draw from (0, 1) for a third parameter."""
    coordinates = plain_coordinates(
        kinds, lambda curve, draws: guess(spread_of(curve, draws), *draws[2:])
    )
    definition = Definition(
        kinds, exceedance, quantile, coordinates, positive, smooth, log_density=log_density
    )
    return Model(name, tuple("abc"[: len(kinds)]), definition)


def _gumbel_tail(reduced: Array) -> Array:
    return -jnp.expm1(-jnp.exp(jnp.minimum(-reduced, _FAR)))


def _exponential_tail(reduced: Array) -> Array:
    return jnp.exp(-jnp.where(reduced > 0, reduced, 0))


def _generalised(tail: Callable[[Array], Array]) -> Callable[..., Array]:
    """The exceedance of ``a + b box_cox(x, c)``, where ``tail`` is that of x."""

    def exceedance(flow: Flow, a: Array, b: Array, c: Array) -> Array:
        x = (flow.y - a) * reciprocal(b)
        inside = c * x > -1
        return jnp.where(inside, tail(inverse_box_cox(jnp.where(inside, x, 0), c)), c > 0)

    return exceedance


def _franchini_suppo_exceedance(flow: Flow, a: Array, b: Array, c: Array) -> Array:
    x = (flow.y - b) * reciprocal(a)
    inside = (x > 0) & (x < 1)
    root = jnp.exp(positive_log(jnp.where(inside, x, 1)) * reciprocal(c))
    return jnp.where(inside, 1 - root, x <= 0)


def _unit_interval(x: Array) -> Array:
    return jnp.where(x < 0, 0, jnp.where(x > 1, 1, x))


gumbel = _model(
    "gumbel",
    (LOCATION, SCALE),
    lambda flow, a, b: _gumbel_tail((flow.y - a) * reciprocal(b)),
    lambda level, a, b: a + b * level.gumbel,
    densities.gumbel,
    lambda o: (o.median - 0.25 * o.width, 0.7 * o.width),
)

logistic = _model(
    "logistic",
    (LOCATION, SCALE),
    lambda flow, a, b: jax.nn.sigmoid((a - flow.y) * reciprocal(b)),
    lambda level, a, b: a + b * (level.log_rest - level.log),
    densities.logistic,
    lambda o: (o.median, 0.5 * o.width),
)

logarithmic = _model(
    "logarithmic",
    (NEGATIVE_SCALE, LOCATION),
    lambda flow, a, b: _exponential_tail((b - flow.y) * reciprocal(a)),
    lambda level, a, b: b + a * level.log,
    densities.logarithmic,
    lambda o: (-o.width, o.median - 0.7 * o.width),
    smooth=False,
)

power = _model(
    "power",
    (POSITIVE, SCALE),
    lambda flow, a, b: _exponential_tail((flow.log - jnp.log(b)) * reciprocal(a)),
    lambda level, a, b: b * jnp.exp(-a * level.log),
    densities.power,
    lambda o: (1.2 * o.log_width, o.median * jnp.exp(-0.8 * o.log_width)),
    positive=True,
    smooth=False,
)

quimpo = _model(
    "quimpo",
    (SCALE, POSITIVE),
    lambda flow, a, b: _unit_interval((jnp.log(a) - flow.log) * reciprocal(b)),
    lambda level, a, b: a * jnp.exp(-b * level.e),
    densities.quimpo,
    lambda o: (o.median * jnp.exp(1.5 * o.log_width), 3 * o.log_width),
    positive=True,
    smooth=False,
)

viola = _model(
    "viola",
    (SCALE, POSITIVE),
    lambda flow, a, b: jax.nn.sigmoid((jnp.log(a) - flow.log) * reciprocal(b)),
    lambda level, a, b: a * jnp.exp(b * (level.log_rest - level.log)),
    densities.viola,
    lambda o: (o.median, 0.6 * o.log_width),
    positive=True,
)

gev = _model(
    "gev",
    (LOCATION, SCALE, SHAPE),
    _generalised(_gumbel_tail),
    lambda level, a, b, c: a + b * box_cox(level.gumbel, c),
    densities.gev,
    lambda o, draw: (o.median - 0.2 * o.width, 0.6 * o.width, 1.6 * draw - 0.4),
)

pareto = _model(
    "pareto",
    (LOCATION, SCALE, SHAPE),
    _generalised(_exponential_tail),
    lambda level, a, b, c: a + b * box_cox(-level.log, c),
    densities.pareto,
    lambda o, draw: (o.median - 0.7 * o.width, o.width, 1.6 * draw - 0.6),
    smooth=False,
)


def _franchini_suppo_guess(median: Array, width: Array, draw: Array) -> Values:
    c = jnp.exp(2.4 * draw - 0.5)
    a = 2 * width / (0.84**c - 0.16**c)
    return a, median - a * 0.5**c, c


franchini_suppo = _model(
    "franchini_suppo",
    (SCALE, LOCATION, POSITIVE),
    _franchini_suppo_exceedance,
    lambda level, a, b, c: b + a * jnp.exp(c * level.log_rest),
    densities.franchini_suppo,
    lambda o, draw: _franchini_suppo_guess(o.median, o.width, draw),
    smooth=False,
)
