"""What a model is made of: a curve, its inverse, its density, and its coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfdc.models.kinds import Kind
from jaxfdc.numerics.arrays import Either

# One array for each parameter or coordinate. They broadcast against each other and the points.
Values = Sequence[Array]
LogQuantiles = Callable[[Array], Array]


class Coordinates(NamedTuple):
    """Unconstrained coordinates for a model, for flows whose median is near 1.

    ``start`` takes the record's log flow as a function of exceedance, and one draw from (0, 1) for
    each parameter, and gives free coordinates. Draws of one half give the best guess. A coordinate
    beyond its ``reach`` has run off to a limit, and solvers stop it at twice that. One that a
    record cannot determine, with fewer positive flows than its ``least_days``, is held at 0.
    ``retries`` gives further starts near a fit, along a new last axis, or NaN if it needs none.
    """

    natural: Callable[[Values], Values]
    free: Callable[[Values], Values]
    start: Callable[[LogQuantiles, Values], Values]
    reach: tuple[float, ...]
    least_days: tuple[int, ...] | None = None
    retries: Callable[[Array], Array] | None = None


class Domain(NamedTuple):
    """The valid parameters of a model, and a map onto them that no real number can break.

    The `Coordinates` suit a solver near a record's scale, but overflow far from it.
    """

    holds: Callable[[Values], Array]
    constrain: Callable[[Values], Values]
    unconstrain: Callable[[Values], Values]


@dataclass(frozen=True, eq=False)
class Definition:
    """All that the solvers need to know about a model."""

    kinds: tuple[Kind, ...]
    exceedance: Callable[..., Array]  # of a Flow and the parameters
    quantile: Callable[..., Array]  # of a Level and the parameters
    coordinates: Coordinates
    positive: bool = False  # the support is positive flow, so `exceedance` need not handle others
    smooth: bool = True  # False where the curve meets 0 or 1 at an angle
    parts: int = 1
    tidy: Callable[[Values], Values] = tuple  # picks one of the parameter sets with the same curve
    twin: "Definition | None" = None  # has the same curve at the same free coordinates
    # Of a mixture: each part with its weight and its parameters.
    components: "Callable[[Values], list[tuple[Array, Definition, Values]]] | None" = None
    space: str = "exceedance"  # in which the model is fitted when none is given
    # The parameters are points of the curve, and keep their meaning where coordinates run off.
    interpolates: bool = False
    # Of a Flow and the parameters. Without it, the density is the slope of `exceedance`.
    log_density: Callable[..., Array] | None = None
    coupled_domain: Domain | None = None  # where the kind of each parameter does not say all

    @property
    def domain(self) -> Domain:
        """The valid parameters."""
        return self.coupled_domain or plain_domain(self.kinds)


def plain_domain(kinds: Sequence[Kind]) -> Domain:
    """Make the domain in which each parameter only has to be of its kind."""

    def each(method: Callable[[Kind, Array], Array]) -> Callable[[Values], Values]:
        return lambda values: [method(kind, x) for kind, x in zip(kinds, values, strict=True)]

    def holds(params: Values) -> Array:
        return reduce(jnp.logical_and, each(Kind.holds)(params))

    return Domain(holds, each(Kind.constrain), each(Kind.unconstrain))


def plain_coordinates(
    kinds: Sequence[Kind], start: Callable[[LogQuantiles, Values], Values]
) -> Coordinates:
    """Make coordinates that free each parameter on its own. ``start`` gives natural parameters."""

    def natural(free: Values) -> Values:
        return [kind.natural(x) for kind, x in zip(kinds, free, strict=True)]

    def free(params: Values) -> Values:
        return [kind.free(x) for kind, x in zip(kinds, params, strict=True)]

    reach = tuple(kind.reach for kind in kinds)
    return Coordinates(natural, free, lambda curve, draws: free(start(curve, draws)), reach)


def rescale(
    definition: Definition, params: Sequence[Either], factor: Either | float, xp: ModuleType = jnp
) -> list[Either]:
    """The parameters of the same curve for flows multiplied by ``factor``."""
    return [
        x + xp.log(factor) if kind.is_log_flow else x * factor**kind.unit_power
        for kind, x in zip(definition.kinds, params, strict=True)
    ]
