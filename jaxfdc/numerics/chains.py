"""Stating what the Markov chain samplers take and give."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

# Of one point, up to a constant. Minus infinity outside the support, and never NaN.
LogDensity = Callable[[Array], Array]


class Chains(NamedTuple):
    """The states after warm-up, with draws and chains as the first two axes."""

    position: Array
    log_density: Array
    divergent: Array
    acceptance: Array  # the mean over all steps and chains
