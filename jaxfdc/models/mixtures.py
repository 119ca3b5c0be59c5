"""Weighted sums of curves."""

import math
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit

from jaxfdc.errors import UsageError
from jaxfdc.models.axes import Flow, Level, level_axis
from jaxfdc.models.definition import Coordinates, Definition, Domain, LogQuantiles, Values
from jaxfdc.models.distribution import log_of_share, wet_log_density
from jaxfdc.models.kinds import FRACTION
from jaxfdc.models.model import Model, definition_of
from jaxfdc.numerics.roots import MAX_STEPS, find_root
from jaxfdc.numerics.special import positive_log


def mixture(*parts: Model, name: str | None = None) -> Model:
    """The model whose exceedance is ``w1 G1 + w2 G2 + ...``, with weights that sum to 1.

    Its parameters are those of each part, numbered, and then every weight but the last. In a fit,
    parts of the same model come in order of rising median.

    Args:
        *parts: two or more models.
        name: what tables call it. By default, the parts' names joined by `+`.

    Returns:
        The mixture, which works wherever a built-in model does.

    Example:
        >>> from jaxfdc import models
        >>> models.mixture(models.kosugi2, models.kosugi2, models.kosugi2, name="kosugi8")
        <Model kosugi8(a1, b1, a2, b2, a3, b3, w1, w2)>
    """
    if len(parts) < 2 or not all(isinstance(part, Model) for part in parts):
        raise UsageError("A mixture takes two or more models, such as jaxfdc.models.kosugi2.")
    mixed = _Mixture([definition_of(part) for part in parts])
    names = [f"{p}{i}" for i, part in enumerate(parts, 1) for p in part.parameters]
    names += [f"w{i}" for i in range(1, len(parts))]
    if len(set(names)) < len(names):
        raise UsageError(f"The mixture's parameter names clash ({names}). Rename one in its part.")
    return Model(name or "+".join(part.name for part in parts), tuple(names), mixed.definition())


class _Mixture:
    def __init__(self, parts: list[Definition]) -> None:
        self.parts = parts
        self.positive = all(part.positive for part in parts)

    def definition(self) -> Definition:
        weights = len(self.parts) - 1
        reach = tuple(r for part in self.parts for r in part.coordinates.reach)
        return Definition(
            kinds=tuple(k for part in self.parts for k in part.kinds) + (FRACTION,) * weights,
            exceedance=self.exceedance,
            quantile=self.quantile,
            coordinates=Coordinates(
                self.natural, self.free, self.start, reach + (FRACTION.reach,) * weights
            ),
            positive=self.positive,
            smooth=all(part.smooth for part in self.parts),
            parts=sum(part.parts for part in self.parts),
            tidy=self.tidy,
            components=self.components,
            log_density=self.log_density,
            coupled_domain=Domain(self.holds, self.constrain, self.unconstrain),
        )

    def split(self, values: Values) -> tuple[list[tuple[Definition, Values]], Values]:
        """Each part with its share of ``values``, and those left for the weights."""
        pairs = []
        for part in self.parts:
            pairs.append((part, values[: len(part.kinds)]))
            values = values[len(part.kinds) :]
        return pairs, values

    def components(self, params: Values) -> list[tuple[Array, Definition, Values]]:
        pairs, weights = self.split(params)
        return [(w, *pair) for w, pair in zip(_all_weights(weights), pairs, strict=True)]

    def exceedance(self, flow: Flow, *params: Array) -> Array:
        pairs, weights = self.split(params)
        curves = [part.exceedance(flow, *own) for part, own in pairs]
        if not self.positive:
            curves = [
                jnp.where(part.positive & (flow.y <= 0), 1, curve)
                for part, curve in zip(self.parts, curves, strict=True)
            ]
        return reduce(jnp.add, map(jnp.multiply, _all_weights(weights), curves))

    def quantile(self, level: Level, *params: Array) -> Array:
        """The root lies between the parts' own quantiles."""
        pairs, weights = self.split(params)
        to_root, from_root = (jnp.log, jnp.exp) if self.positive else (jnp.arcsinh, jnp.sinh)
        own = lax.stop_gradient([part.quantile(level, *values) for part, values in pairs])
        # A unit of the curve's own, so that the root's tolerance is relative in any unit of flow.
        unit = 1 if self.positive else lax.stop_gradient(_spread(pairs))
        far = 0.9 * jnp.log(jnp.finfo(level.e.dtype).max)
        ends = [jnp.clip(to_root(flow / unit), -far, far) for flow in own]
        start = reduce(jnp.add, map(jnp.multiply, _all_weights(weights), ends))
        near, steps = level.hint or (None, MAX_STEPS)
        if near is not None:
            start = near.log if self.positive else to_root(near.y / unit)
        lower, upper, start = jnp.broadcast_arrays(
            reduce(jnp.minimum, ends), reduce(jnp.maximum, ends), start
        )

        odds = _log_odds(level.e)  # in which the tails are nearly straight, as Newton likes

        def shortfall(x: Array) -> Array:
            y = unit * from_root(x)
            log = x if self.positive else jnp.log(jnp.where(y > 0, y, 1))
            return odds - _log_odds(self.exceedance(Flow(y, log), *params))

        flow = unit * from_root(find_root(shortfall, lower, upper, start, steps))
        flow = jnp.where(level.e == 0, reduce(jnp.maximum, own), flow)
        return jnp.where(level.e == 1, reduce(jnp.minimum, own), flow)

    def log_density(self, flow: Flow, *params: Array) -> Array:
        terms = jnp.stack(
            [
                log_of_share(weight) + wet_log_density(part, flow.y, own)
                for weight, part, own in self.components(params)
            ]
        )
        is_finite = jnp.isfinite(terms.max(axis=0))
        total = jax.nn.logsumexp(jnp.where(is_finite, terms, 0), axis=0)
        return jnp.where(is_finite, total, lax.stop_gradient(terms.max(axis=0)))

    def holds(self, params: Values) -> Array:
        pairs, weights = self.split(params)
        rounding = len(weights) * jnp.finfo(params[0].dtype).eps
        parts = [part.domain.holds(own) for part, own in pairs]
        shares = [*map(FRACTION.holds, weights), _all_weights(weights)[-1] >= -rounding]
        return reduce(jnp.logical_and, [*parts, *shares])

    def constrain(self, free: Values) -> Values:
        pairs, numbers = self.split(free)
        weights = _weights_of([logit(FRACTION.constrain(x)) for x in numbers])
        return [x for part, own in pairs for x in part.domain.constrain(own)] + weights

    def unconstrain(self, params: Values) -> Values:
        pairs, weights = self.split(params)
        numbers = [FRACTION.unconstrain(jax.nn.sigmoid(x)) for x in _logits_of(weights)]
        return [x for part, own in pairs for x in part.domain.unconstrain(own)] + numbers

    def natural(self, free: Values) -> Values:
        pairs, logits = self.split(free)
        weights = _weights_of(logits)
        return [x for part, own in pairs for x in part.coordinates.natural(own)] + weights

    def free(self, params: Values) -> Values:
        pairs, weights = self.split(params)
        return [x for part, own in pairs for x in part.coordinates.free(own)] + _logits_of(weights)

    def start(self, curve: LogQuantiles, draws: Values) -> Values:
        """Give each part a stretch of the record's curve, and the last part what is left.

        A weight's draw near one half splits off the lowest flows. The other draws, which are most,
        move a small narrow part along the curve: the best fit is often such a bump.
        """
        pairs, weight_draws = self.split(draws)
        free: list[Array] = []
        logits = []
        below = jnp.zeros_like(draws[0])
        for i, ((part, own), draw) in enumerate(zip(pairs, weight_draws, strict=False)):
            is_bump = abs(draw - 0.5) > 0.2
            split = 12.5 * (draw - 0.5) - math.log(len(weight_draws) - i)
            share = (1 - below) * jax.nn.sigmoid(split)
            along = (draw - jnp.where(draw > 0.5, 0.4, 0)) / 0.6
            centre = along * along * (3 - 2 * along)  # closer together in the tails
            half = jnp.minimum(jnp.minimum(centre, 1 - centre), 0.08)
            stretch = jnp.where(is_bump, centre - half, below), jnp.where(is_bump, 2 * half, share)
            free += part.coordinates.start(_stretch(curve, *stretch), own)
            logits.append(jnp.where(is_bump, -3, split))
            below += jnp.where(is_bump, 0, share)
        part, own = pairs[-1]
        return [*free, *part.coordinates.start(_stretch(curve, below, 1 - below), own), *logits]

    def tidy(self, params: Values) -> Values:
        pairs, weights = self.split(params)
        half = level_axis(jnp.full_like(params[0], 0.5))
        rows = [
            [part.quantile(half, *own), weight, *part.tidy(own)]
            for (part, own), weight in zip(pairs, _all_weights(weights), strict=True)
        ]
        for i, part in enumerate(self.parts):
            for j in range(i + 1, len(rows)):
                if self.parts[j] is part:
                    swap, both = rows[i][0] > rows[j][0], list(zip(rows[i], rows[j], strict=True))
                    rows[i] = [jnp.where(swap, y, x) for x, y in both]
                    rows[j] = [jnp.where(swap, x, y) for x, y in both]
        return [x for row in rows for x in row[2:]] + [row[1] for row in rows[:-1]]


def _weights_of(logits: Values) -> list[Array]:
    """Each part takes a share of what the earlier ones left."""
    weights, rest = [], jnp.ones_like(logits[0])
    for own in logits:
        weights.append(rest * jax.nn.sigmoid(own))
        rest = rest * jax.nn.sigmoid(-own)
    return weights


def _logits_of(weights: Values) -> list[Array]:
    return [jnp.log(w / (1 - sum(weights[: i + 1]))) for i, w in enumerate(weights)]


def _all_weights(weights: Values) -> list[Array]:
    return [*weights, 1 - reduce(jnp.add, weights)]


def _log_odds(e: Array) -> Array:
    limits = jnp.finfo(e.dtype)
    e = jnp.clip(e, limits.tiny / limits.eps, 1 - limits.epsneg)
    return positive_log(e / (1 - e))


def _stretch(curve: LogQuantiles, below: Array, share: Array) -> LogQuantiles:
    return lambda e: curve(1 - below - share * (1 - e))


def _spread(pairs: list[tuple[Definition, Values]]) -> Array:
    part, own = pairs[0]
    high, low = (part.quantile(level_axis(jnp.full_like(own[0], e)), *own) for e in (0.25, 0.75))
    return high - low
