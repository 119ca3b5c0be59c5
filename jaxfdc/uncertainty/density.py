"""The posterior density of one gauge, and the chains that sample it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.curves.merged import Merged
from jaxfdc.curves.weighted import Errors, exact_curve
from jaxfdc.fitting.solvers import bounds
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.chains import Chains
from jaxfdc.numerics.dream import dream
from jaxfdc.numerics.eigen import matrix_power, product
from jaxfdc.numerics.hmc import hmc
from jaxfdc.uncertainty.draws import as_key
from jaxfdc.uncertainty.likelihood import Likelihood

SAMPLERS = {"dream": dream, "hmc": hmc}
_SEED_ROWS = 16  # of states, from which DREAM draws its first jumps
_PROBES = 24


class Sampling(NamedTuple):
    """What is sampled, and for how long."""

    likelihood: Likelihood
    sampler: str
    chains: int
    warmup: int
    draws: int


class Launch(NamedTuple):
    """What a gauge's chains need. They move in ``z``, for free coordinates ``centre + root z``."""

    centre: Array
    root: Array
    start: Array  # row x chain x z
    seed: Array
    probes: Array  # free coordinates from the posterior, at which a short curve is checked
    median: Array  # by which the flows are divided

    def to_free(self, z: Array) -> Array:
        return self.centre + (self.root * z[..., None, :]).sum(axis=-1)


def first_launch(
    likelihood: Likelihood,
    chains: int,
    days: int | None,
    record: Merged,
    optimum: Array,
    seed: Array,
    alpha: Array,
) -> tuple[Errors, Launch]:
    """The whole curve, with a point for each value or each of ``days``, and a start at the fit."""
    exact = exact_curve(record, alpha, days)
    # A spline's flat piece has run off, but the prior on its knots has no mass out there.
    reach = np.array(likelihood.definition.coordinates.reach)
    centre = jnp.clip(optimum, -reach, reach)
    root = likelihood.laplace_root(exact, centre)
    key, seed = _split(seed)
    normal = jax.random.normal(key, (_PROBES + _SEED_ROWS * chains, len(centre)))
    # Chains start wider than the target, or R-hat could not tell whether they had mixed.
    start = 1.5 * normal[_PROBES:].reshape(_SEED_ROWS, chains, len(centre))
    probes = centre + product(normal[:_PROBES], root.T)
    return exact, Launch(centre, root, start, seed, probes, record.median)


def next_launch(launch: Launch, z: Array) -> Launch:
    """Go on from draw x chain x z, in coordinates that are whitened by what the chains saw."""
    draws, chains, size = z.shape
    covariance = covariance_of(z.reshape(-1, size))
    whiten, unwhiten = (matrix_power(covariance, power, lowest=1e-6) for power in (-0.5, 0.5))
    probed = z[np.linspace(0, draws - 1, _PROBES).astype(int), np.arange(_PROBES) % chains]
    return launch._replace(
        root=product(launch.root, unwhiten),
        start=product(z[np.linspace(0, draws - 1, _SEED_ROWS).astype(int)], whiten),
        seed=_split(launch.seed)[1],
        probes=launch.to_free(probed),
    )


def density_error(likelihood: Likelihood, exact: Errors, short: Errors, probes: Array) -> Array:
    """The SD over the probes of the error that a short curve makes in the log density."""
    errors = jax.vmap(likelihood.log(short))(probes) - jax.vmap(likelihood.log(exact))(probes)
    return jnp.where(short.size < exact.size, errors.std(), 0)


def run_chains(how: Sampling, errors: Errors, launch: Launch, thin: Array) -> Chains:
    """The chains in ``z``, with one state kept in every ``thin``."""
    definition, log_likelihood = how.likelihood.definition, how.likelihood.log(errors)

    def log_density(z: Array) -> Array:
        free = launch.to_free(z)
        value = log_likelihood(free) + log_volume(definition, free)
        is_inside = jnp.isfinite(value) & (abs(free) <= bounds(definition)[:, 0]).all()
        return jnp.where(is_inside, value, -jnp.inf)

    key = _split(launch.seed)[0]
    return SAMPLERS[how.sampler](log_density, key, launch.start, how.warmup, how.draws, thin)


def log_volume(definition: Definition, free: Array) -> Array:
    """``log |det d(parameters) / d(free)|``, which makes the prior flat in the parameters.

    Gram-Schmidt needs no pivots and no LAPACK call, and ignores the scale of each parameter.
    """
    rows = jax.jacfwd(lambda x: jnp.stack(definition.coordinates.natural(list(x))))(free)
    squares = []
    for _ in range(len(free)):
        row, rows = rows[0], rows[1:]
        squares.append((row * row).sum())
        rows = rows - (rows * row).sum(axis=1, keepdims=True) * (row / squares[-1])
    return jnp.log(jnp.stack(squares)).sum() / 2


def covariance_of(values: Array) -> Array:
    """The covariance matrix of draw x quantity."""
    apart = values - values.mean(axis=0)
    return product(apart.T, apart) / (len(values) - 1)


def _split(seed: Array) -> tuple[Array, Array]:
    """A key to use now, and the seed for later."""
    now, later = jax.random.split(as_key(seed))
    return now, jax.random.key_data(later)
