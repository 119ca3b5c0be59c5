"""The two axes of a curve, each with the transforms that the models take of it.

A solver evaluates a model many times at the same points. Models get these transforms ready made,
so that they are computed once, outside the solver's loop. The compiler drops the unused ones.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from jaxfdc.numerics.special import positive_log


class Flow(NamedTuple):
    y: Array
    log: Array


class Level(NamedTuple):
    """An exceedance probability."""

    e: Array
    log: Array
    log_rest: Array  # log(1 - e)
    z: Array  # the standard normal quantile of 1 - e
    gumbel: Array  # -log(-log(1 - e))


def flow_axis(y: Array) -> Flow:
    """For no flow, ``log`` is a stand-in: see ``Model.exceedance``."""
    return Flow(y, positive_log(jnp.where(y <= 0, 1, y)))


def level_axis(e: Array) -> Level:
    log_rest = jnp.log1p(-e)
    return Level(e, jnp.log(e), log_rest, -ndtri(e), -jnp.log(-log_rest))


def host_level(e: np.ndarray) -> Level:
    """``level_axis`` for a few exceedances above 0, which are not worth compiling for."""
    quantile = NormalDist().inv_cdf
    z = np.reshape([-quantile(x) if x < 1 else -np.inf for x in e.ravel().tolist()], e.shape)
    with np.errstate(divide="ignore"):
        log_rest = np.log1p(-e)
    return Level(e, np.log(e), log_rest, z, -np.log(-log_rest))  # type: ignore[arg-type]
