"""Kinds of parameter: the range of each, and how it changes with the unit of flow."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit

from jaxfdc.numerics.special import plain_sinh

_FLOWS = 12.0  # the logarithm of any flow, in any unit
_POSITIVE = (0.0, math.inf)


class Kind(NamedTuple):
    """``natural`` maps the real line onto the parameter's range, and ``free`` is its inverse.

    When flows are multiplied by ``k``, the parameter is multiplied by ``k ** unit_power``, or has
    ``log k`` added if it ``is_log_flow``. A free value beyond ``reach`` has run off to a limit.
    """

    natural: Callable[[Array], Array]
    free: Callable[[Array], Array]
    unit_power: int = 0
    is_log_flow: bool = False
    reach: float = 20.0
    bounds: tuple[float, float] = (-math.inf, math.inf)  # which only a fraction may touch
    untempered: float = 0.0  # the free value up to which `constrain` is `natural`
    furthest: float = 32.0  # where it stops, while float32 still keeps it apart from its bounds

    def holds(self, x: Array) -> Array:
        """Tell which values a parameter of this kind may take."""
        lowest, highest = self.bounds
        if math.isfinite(highest - lowest):
            return (x >= lowest) & (x <= highest)
        return (x > lowest) & (x < highest)

    def constrain(self, x: Array) -> Array:
        """Give ``natural`` of a value that grows only as a logarithm far out, and then stops."""
        inner = self._untempered_part(x)
        tempered = inner + jnp.arcsinh(x - inner)
        return self.natural(jnp.clip(tempered, -self.furthest, self.furthest))

    def unconstrain(self, x: Array) -> Array:
        """Undo ``constrain``."""
        tempered = jnp.clip(self.free(x), -self.furthest, self.furthest)
        inner = self._untempered_part(tempered)
        return inner + jnp.sinh(tempered - inner)

    def _untempered_part(self, x: Array) -> Array:
        return jnp.where(abs(x) > self.untempered, jnp.sign(x) * self.untempered, x)


def _same(x: Array) -> Array:
    return x


# sinh is linear about 0 and logarithmic far out, so one step limit suits every coordinate.
LOCATION = Kind(plain_sinh, jnp.arcsinh, unit_power=1, untempered=_FLOWS)
SCALE = Kind(jnp.exp, jnp.log, unit_power=1, bounds=_POSITIVE, untempered=_FLOWS)
NEGATIVE_SCALE = SCALE._replace(
    natural=lambda x: -jnp.exp(x), free=lambda a: jnp.log(-a), bounds=(-math.inf, 0.0)
)
RATE = SCALE._replace(unit_power=-1)
LOG_SCALE = Kind(_same, _same, is_log_flow=True, untempered=_FLOWS)
SHAPE = Kind(_same, _same, furthest=math.inf)
POSITIVE = Kind(jnp.exp, jnp.log, reach=12.0, bounds=_POSITIVE, furthest=16.0)
ABOVE_ONE = Kind(
    lambda x: 1 + jnp.exp(x),
    lambda b: jnp.log(b - 1),
    reach=10.0,
    bounds=(1.0, math.inf),
    furthest=15.0,
)
FRACTION = Kind(jax.nn.sigmoid, logit, reach=8.0, bounds=(0.0, 1.0), untempered=4.0, furthest=12.0)

# By the names that ``define`` takes.
KINDS = {
    "location": LOCATION,
    "scale": SCALE,
    "negative_scale": NEGATIVE_SCALE,
    "rate": RATE,
    "log_scale": LOG_SCALE,
    "shape": SHAPE,
    "positive": POSITIVE,
    "above_one": ABOVE_ONE,
    "fraction": FRACTION,
}
