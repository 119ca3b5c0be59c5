"""First guesses, read off the record's own curve."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfdc.models.definition import LogQuantiles, Values


class Spread(NamedTuple):
    """Roughly where a record's flows lie."""

    median: Array
    width: Array  # about one standard deviation of flow
    log_width: Array  # the same for log flow


def spread_of(curve: LogQuantiles, draws: Values) -> Spread:
    """The record's spread, shifted by the first draw and widened or narrowed by the second."""
    half = jnp.full_like(draws[0], 0.5)
    high, low = curve(half - 0.34), curve(half + 0.34)
    # Where most days share one value, only the extremes show any width.
    log_width = jnp.maximum((high - low) / 2, (curve(half - 0.5) - curve(half + 0.5)) / 50)
    log_width = jnp.maximum(log_width, 1e-6)
    stretch = jnp.exp(2 * (draws[1] - 0.5))
    width = jnp.exp(high) * (1 - jnp.exp(-2 * log_width)) / 2
    return Spread(jnp.exp(curve(0.2 + 0.6 * draws[0])), width * stretch, log_width * stretch)
