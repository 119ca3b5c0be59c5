"""What is read off one gauge's chains within a kernel, so that they need not leave the device."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.models.definition import Definition, rescale
from jaxfdc.models.kinds import SCALE
from jaxfdc.numerics.chains import Chains
from jaxfdc.numerics.diagnostics import diagnose
from jaxfdc.uncertainty.density import Launch, covariance_of, next_launch
from jaxfdc.uncertainty.draws import interval


class Summary(NamedTuple):
    """The figures of a gauge's rows, with a value for each parameter or one for all."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    rhat: Array
    ess: Array
    ess_tail: Array
    acceptance: Array
    divergences: Array
    correlation: Array
    ran_off: Array


class Draws(NamedTuple):
    """Chain x draw, as a `Posterior` stores them."""

    draws: Array  # with the parameters as a third axis, in the record's unit
    log_density: Array
    divergent: Array


def summarise(
    definition: Definition, chains: Chains, launch: Launch, tail: Array
) -> tuple[Summary, Draws, Launch]:
    """The figures and the draws, and a launch from which the chains could go on."""
    free = launch.to_free(chains.position).swapaxes(0, 1)
    # The density is the same for every order of a mixture's parts, so sorting them is exact.
    natural = definition.tidy(definition.coordinates.natural(jnp.unstack(free, axis=-1)))
    scaled = jnp.stack(natural)
    params = jnp.stack(rescale(definition, natural, launch.median), axis=-1)
    pooled = params.reshape(-1, len(natural))
    covariance = covariance_of(pooled)
    sd = jnp.sqrt(jnp.diagonal(covariance))
    lower, upper = interval(pooled, tail)
    if definition.interpolates:  # its knots are flows, whose only open limit is infinity
        ran_off = (scaled > np.exp(SCALE.reach)).any()
    else:
        ran_off = (abs(free) > np.array(definition.coordinates.reach)).any()
    summary = Summary(
        mean=pooled.mean(axis=0),
        sd=sd,
        lower=lower,
        upper=upper,
        **diagnose(scaled)._asdict(),
        acceptance=chains.acceptance,
        divergences=chains.divergent.sum(),
        correlation=jnp.clip(covariance / sd / sd[:, None], -1, 1),
        ran_off=ran_off,
    )
    draws = Draws(params, chains.log_density.T, chains.divergent.T)
    return summary, draws, next_launch(launch, chains.position)
