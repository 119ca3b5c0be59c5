"""Where the descents begin: guesses read off each record, spread by a table of draws."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.options import briefly_run
from jaxfdc.models.model import Definition
from jaxfdc.numerics.arrays import take

GAUGES_A_CALL = 144  # of the small kernels on the host, which take any number in such blocks


def draw_starts(starts: int, size: int, seed: int) -> NDArray[np.float32]:
    """A parameter x start table in (0, 1): the middle, and then a Latin hypercube.

    All gauges share it, so that a gauge's fit does not depend on its place in a batch. SciPy's
    hypercube would do, but importing it takes longer than fitting a country.
    """
    rng = np.random.default_rng(seed)
    strata = rng.permuted(np.tile(np.arange(starts - 1), (size, 1)), axis=1)
    spread = (strata + rng.random(strata.shape)) / max(starts - 1, 1)
    return np.column_stack([np.full(size, 0.5), spread]).astype(np.float32)


@briefly_run
def first_guesses(definition: Definition, draws: Array, knots: Array, possible: Array) -> Array:
    """Coordinate x start x gauge, from each gauge's log flows. NaN where no fit is possible."""
    count, width = knots.shape
    offsets = np.arange(count, dtype=np.int32) * width

    def log_flow(exceedance: Array) -> Array:
        place = exceedance * (width - 1)
        left = jnp.clip(place.astype(jnp.int32), 0, width - 2)
        low, high = (take(knots.ravel(), offsets + left + k) for k in (0, 1))
        return low + (place - left) * (high - low)

    # With the gauges along the last axis, XLA's loops have no odd ends to compile.
    spread = jnp.broadcast_to(draws[..., None], (*draws.shape, count))
    start = jnp.stack(definition.chart.start(log_flow, list(spread.astype(knots.dtype))))
    reach = np.array(definition.chart.reach, knots.dtype)[:, None, None]
    start = jnp.clip(jnp.where(jnp.isnan(start), 0, start), -reach, reach)
    return jnp.where(possible, start, jnp.nan)


def host_guesses(
    definition: Definition, draws: ArrayLike, knots: Array, possible: ArrayLike
) -> Array:
    """The ``first_guesses`` of any number of gauges, as a NumPy array."""
    guess = compiled(first_guesses, definition)
    starts = map_blocks(
        lambda own: np.asarray(guess(draws, *own)).T, (knots, possible), GAUGES_A_CALL
    )
    return starts.T  # type: ignore[return-value]
