"""Choosing where descents begin: guesses read off each record, spread by a table of draws."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.options import briefly_run
from jaxfdc.fitting.problem import Problem
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.arrays import AnyArray, take
from jaxfdc.numerics.hypercube import latin_hypercube


class Knots(NamedTuple):
    """What the guesses for some gauges are made from."""

    log_flows: AnyArray  # gauge x knot: see `Targets`
    wanted: AnyArray


def draw_starts(starts: int, size: int, seed: int) -> NDArray[np.float32]:
    """Draw a parameter x start table in (0, 1): the middle, and then a Latin hypercube.

    All gauges share it, so that a gauge's fit does not depend on its place in a batch.
    """
    spread = latin_hypercube(np.random.default_rng(seed), size, starts - 1)
    return np.column_stack([np.full(size, 0.5), spread]).astype(np.float32)


def first_guesses(problem: Problem, draws: AnyArray, knots: Array, wanted: AnyArray) -> Array:
    """Give coordinate x gauge x start, with NaN for the gauges that are not ``wanted``."""
    guess = partial(compiled(guesses_at, problem.definition), draws)
    return problem.driver.over_gauges(guess, Knots(knots, wanted), draws.shape[1]).swapaxes(0, 1)


@briefly_run
def guesses_at(definition: Definition, draws: Array, knots: Knots) -> Array:
    """Ask the model for gauge x coordinate x start, and hold those within its reach."""
    gauges, width = knots.log_flows.shape
    dtype = knots.log_flows.dtype
    offsets = np.arange(gauges, dtype=np.int32) * width

    def log_flow(exceedance: Array) -> Array:
        place = exceedance * (width - 1)
        left = jnp.clip(place.astype(jnp.int32), 0, width - 2)
        at_left = take(knots.log_flows.ravel(), offsets + left)
        at_right = take(knots.log_flows.ravel(), offsets + left + 1)
        return at_left + (place - left) * (at_right - at_left)

    # With the gauges along the last axis, XLA's loops have no odd ends to compile.
    spread = jnp.broadcast_to(draws[..., None], (*draws.shape, gauges)).astype(dtype)
    start = jnp.stack(definition.coordinates.start(log_flow, list(spread)))
    reach = np.array(definition.coordinates.reach, dtype)[:, None, None]
    start = jnp.clip(jnp.where(jnp.isnan(start), 0, start), -reach, reach)
    return jnp.where(knots.wanted, start, jnp.nan).transpose(2, 0, 1)
