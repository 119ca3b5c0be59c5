"""Log flow as a monotone spline in the normal quantile, for curves that are read at their ends.

The pieces are the rational quadratics of Gregory and Delbourgo (1982), IMA Journal of Numerical
Analysis 2, 123-130. They rise strictly for any rising knots, join with a continuous slope, and have
an inverse in closed form. The slope at a knot is the harmonic mean of the secants beside it. At the
outer knots it is the last secant, along which the curve goes on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.models import densities
from jaxfdc.models.axes import Flow, Level
from jaxfdc.models.definition import Coordinates, Definition, Domain, LogQuantiles, Values
from jaxfdc.models.kinds import POSITIVE, SCALE
from jaxfdc.models.model import Model
from jaxfdc.numerics.special import normal_tail, positive_log

_LEAST_SLOPE = 1e-5  # keeps the knots of a flat stretch apart, in float32 too
_FLATTEST_START = 0.02  # slope
_NEAR_A_KNOT = 0.25  # in z: a record that comes this close to an outer knot determines it


@dataclass(frozen=True)
class _Spline:
    """Arrays over knots or pieces have them along their first axis, from the floods down."""

    knots: tuple[float, ...]  # falling values of z

    def quantile(self, level: Level, *flows: Array) -> Array:
        passed = [level.z < knot for knot in self.knots[1:-1]]
        top, width, log_top, fall, first, last = self._pieces(flows, passed)
        along = (top - level.z) / width
        t = _within_piece(along)
        hump = t * (1 - t)
        share = (t * t + first * hump) / (1 + (first + last - 2) * hump)
        return jnp.exp(log_top - fall * (share + (along - t)))

    def exceedance(self, flow: Flow, *flows: Array) -> Array:
        return normal_tail(self._score(flow, flows))

    def log_density(self, flow: Flow, *flows: Array) -> Array:
        log = flow.log + jnp.zeros_like(flows[0])  # a slope for each curve
        z, slope = jax.jvp(
            lambda x: self._score(Flow(flow.y, x), flows), [log], [jnp.ones_like(log)]
        )
        return densities.normal(z) + jnp.log(slope) - flow.log

    def _score(self, flow: Flow, flows: Values) -> Array:
        """The z of a flow."""
        passed = [flow.y < knot for knot in flows[1:-1]]
        top, width, log_top, fall, first, last = self._pieces(flows, passed)
        fallen = (log_top - flow.log) / fall
        share = _within_piece(fallen)
        linear = first - share * (first + last - 2)
        t = 2 * share / (linear + jnp.sqrt(linear * linear + 4 * (1 - linear) * share))
        return top - width * (t + (fallen - share))

    def _pieces(self, flows: Values, passed: Sequence[Array]) -> list[Array]:
        """For each point: where its piece starts in z and in log flow, how far it goes in each,
        and its slopes at both ends over its secant."""
        logs = positive_log(jnp.stack(jnp.broadcast_arrays(*flows)))
        widths = _column(-np.diff(self.knots), logs)
        falls = jnp.maximum(logs[:-1] - logs[1:], jnp.finfo(logs.dtype).eps)
        secants = falls / widths
        padded = jnp.concatenate([secants[:1], secants, secants[-1:]])
        before = 2 * padded[:-1] / (padded[:-1] + padded[1:])
        tables = _column(self.knots, logs), widths, logs, falls, before, 2 - before[1:]
        return [_chosen(table, passed) for table in tables]

    # The log of the median, and the log of each piece's secant. That of an outer piece counts from
    # its neighbour's, so that at 0 the curve goes straight on where a short record has no flows.
    def natural(self, free: Values) -> Values:
        x = jnp.stack(jnp.broadcast_arrays(*free))
        log_secants = jnp.concatenate([x[1:2] + x[2:3], x[2:-1], x[-1:] + x[-2:-1]])
        secants = jnp.exp(log_secants) + _LEAST_SLOPE
        knots = np.array(self.knots)
        spans = np.diff(-np.clip(knots, *np.sort([0 * knots, knots], axis=0)[..., None]))
        rises = _column(np.sign(knots)[:, None] * spans, x, 2) * secants
        return list(jnp.exp(x[0] + rises.sum(axis=1)))

    def free(self, flows: Values) -> Values:
        logs = jnp.log(jnp.stack(jnp.broadcast_arrays(*flows)))
        secants = (logs[:-1] - logs[1:]) / _column(-np.diff(self.knots), logs)
        return _coordinates(logs, jnp.log(jnp.maximum(secants - _LEAST_SLOPE, 1e-3 * _LEAST_SLOPE)))

    def start(self, curve: LogQuantiles, draws: Values) -> Values:
        """The record's own flows at the knots, with each secant stretched by a draw."""
        jitter = jnp.stack(draws[1:]) - 0.5
        levels = _column([NormalDist().cdf(-z) for z in self.knots], jitter)
        logs = curve(jnp.broadcast_to(levels, (len(levels), *jitter.shape[1:])))
        secants = (logs[:-1] - logs[1:]) / _column(-np.diff(self.knots), logs)
        return _coordinates(logs, jnp.log(secants + _FLATTEST_START) + jitter)

    def definition(self) -> Definition:
        size = len(self.knots)
        days = round(0.5 / NormalDist().cdf(_NEAR_A_KNOT - self.knots[0]))
        coordinates = Coordinates(
            self.natural,
            self.free,
            self.start,
            reach=(20.0, *[8.0] * (size - 1)),
            least_days=(0, days, *[0] * (size - 3), days),
        )
        return Definition(
            kinds=(SCALE,) * size,
            exceedance=self.exceedance,
            quantile=self.quantile,
            coordinates=coordinates,
            positive=True,
            space="log_flow",
            interpolates=True,
            log_density=self.log_density,
            coupled_domain=Domain(_falls, _constrain, _unconstrain),
        )


def _falls(flows: Values) -> Array:
    stacked = jnp.stack(jnp.broadcast_arrays(*flows))
    return SCALE.holds(stacked).all(axis=0) & (stacked[:-1] >= stacked[1:]).all(axis=0)


def _constrain(free: Values) -> Values:
    """The middle number sets the median, and each other the fall of the piece inside its knot."""
    middle = len(free) // 2
    falls = [jnp.log1p(POSITIVE.constrain(x)) + _LEAST_SLOPE for x in free]
    above = [sum(falls[knot:middle]) for knot in range(middle)]
    below = [-sum(falls[middle + 1 : knot + 1]) for knot in range(middle + 1, len(free))]
    median = SCALE.constrain(free[middle])
    return [median * jnp.exp(rise) for rise in (*above, 0.0, *below)]


def _unconstrain(flows: Values) -> Values:
    middle = len(flows) // 2
    falls = [jnp.log(high / low) - _LEAST_SLOPE for high, low in pairwise(flows)]
    free = [POSITIVE.unconstrain(jnp.expm1(jnp.maximum(fall, _LEAST_SLOPE**2))) for fall in falls]
    return [*free[:middle], SCALE.unconstrain(flows[middle]), *free[middle:]]


def _coordinates(logs: Array, log_secants: Array) -> Values:
    first, *inner, last = log_secants
    return [logs[len(logs) // 2], first - inner[0], *inner, last - inner[-1]]


def _column(values: Sequence[float] | np.ndarray, like: Array, axes: int = 1) -> np.ndarray:
    table = np.asarray(values, like.dtype)
    return table.reshape(*table.shape[:axes], *[1] * (like.ndim - 1))


def _chosen(table: Array | np.ndarray, passed: Sequence[Array]) -> Array:
    value = jnp.asarray(table[0])
    for piece, beyond in enumerate(passed, 1):
        value = jnp.where(beyond, table[piece], value)
    return value


def _within_piece(x: Array) -> Array:
    """``clip`` to [0, 1], which at a knot would give only half the derivative."""
    return jnp.where(x < 0, 0, jnp.where(x > 1, 1, x))


# A parameter's name is y, for flow, and the exceedance of its knot in percent.
spline5 = Model(
    "spline5",
    ("y0_62", "y11_5", "y50", "y88_5", "y99_38"),
    _Spline((2.5, 1.2, 0.0, -1.2, -2.5)).definition(),
)
spline7 = Model(
    "spline7",
    ("y0_13", "y2_3", "y16", "y50", "y84", "y97_7", "y99_87"),
    _Spline((3.0, 2.0, 1.0, 0.0, -1.0, -2.0, -3.0)).definition(),
)
