"""A model from two finished formulas."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jax import Array

from jaxfdc.models.definition import (
    Definition,
    Domain,
    LogQuantiles,
    Values,
    plain_coordinates,
    plain_domain,
)
from jaxfdc.models.inversion import Formula
from jaxfdc.models.kinds import KINDS
from jaxfdc.models.model import Model


def assemble(
    name: str,
    parameters: Mapping[str, str],
    exceedance: Formula,
    quantile: Formula,
    start: Callable[[LogQuantiles, Values], Values],
    positive: bool = False,
    smooth: bool = True,
    log_density: Callable[..., Array] | None = None,
) -> Model:
    """The last step of ``define``, for formulas that are complete and tested, and have a start."""
    own = tuple(KINDS[kind] for kind in parameters.values())
    definition = Definition(
        kinds=own,
        exceedance=lambda flow, *params: exceedance(flow.y, *params),
        quantile=lambda level, *params: quantile(level.e, *params),
        coordinates=plain_coordinates(own, start),
        positive=positive,
        smooth=smooth,
        log_density=log_density,
        # Only a built-in model brings a density, and its kinds are known to say all.
        coupled_domain=None if log_density else _tried_domain(plain_domain(own), quantile),
    )
    return Model(name, tuple(parameters), definition)


def _tried_domain(plain: Domain, quantile: Formula) -> Domain:
    """Make a domain that also asks whether the curve falls, which kinds alone cannot tell."""

    def holds(params: Values) -> Array:
        high, low = (quantile(jnp.full_like(params[0], e), *params) for e in (0.25, 0.75))
        return plain.holds(params) & (high > low)

    return plain._replace(holds=holds)
