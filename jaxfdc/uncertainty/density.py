"""The posterior density, and the kernels that evaluate and sample it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.fitting.objective import Points, as_points, residuals
from jaxfdc.fitting.polish import bounds
from jaxfdc.models.model import Definition
from jaxfdc.numerics.chains import Chains
from jaxfdc.numerics.dream import dream
from jaxfdc.numerics.hmc import hmc
from jaxfdc.numerics.levenberg import gauss_newton_expansion, jacobian
from jaxfdc.numerics.ragged import Tiles, ragged_sum

SAMPLERS = {"dream": dream, "hmc": hmc}


class Launch(NamedTuple):
    """What a gauge's chains need. They move in ``z``, for free coordinates ``centre + root z``."""

    n: Array
    constant: Array
    centre: Array
    root: Array
    start: Array  # row x chain x z
    key: Array


def expand(definition: Definition, space: str, block: int, tiles: Tiles, free: Array) -> Array:
    """Each lane's mean squared error, half its gradient, and the lower triangle of ``J'J``."""

    def terms(x: Array, points: Points) -> Array:
        return gauss_newton_expansion(partial(residuals, definition, space, points), x)

    tiles = tiles._replace(data=as_points(*tiles.data))
    return ragged_sum(terms, free, tiles, tiles.length > 0, block)


def run_chains(
    definition: Definition,
    space: str,
    sampler: str,
    warmup: int,
    draws: int,
    thin: Array,
    tiles: Tiles,
    launches: Launch,
) -> tuple[Chains, Array]:
    """The chains in free coordinates, and their parameters. Gauges are the last axis of all."""
    points, longest = as_points(*tiles.data), tiles.length.max()

    def one_gauge(first: Array, count: Array, launch: Launch) -> tuple[Chains, Array]:
        def total(terms: Callable[[Points], Array], shape: tuple[int, ...]) -> Array:
            def add(tile: Array, sums: Array) -> Array:
                own = jax.tree.map(lambda array: array.at[first + tile].get(mode="clip"), points)
                return sums + jnp.where(tile < count, terms(own), 0)

            return lax.fori_loop(0, longest, add, jnp.zeros(shape, launch.centre.dtype))

        mean_square = _mean_square(partial(residuals, definition, space), total)

        def to_free(z: Array) -> Array:
            return launch.centre + (launch.root * z[..., None, :]).sum(axis=-1)

        def log_density(z: Array) -> Array:
            free = to_free(z)
            value = -launch.n / 2 * jnp.log(mean_square(free) + launch.constant)
            value += log_volume(definition, free)
            inside = jnp.isfinite(value) & (abs(free) <= bounds(definition)[:, 0]).all()
            return jnp.where(inside, value, -jnp.inf)

        key = jax.random.wrap_key_data(launch.key, impl="threefry2x32")
        chains = SAMPLERS[sampler](log_density, key, launch.start, warmup, draws, thin)
        free = to_free(chains.position)
        # The density is the same for every order of a mixture's parts, so sorting them is exact.
        params = definition.tidy(definition.chart.natural(jnp.unstack(free, axis=-1)))
        return chains._replace(position=free), jnp.stack(params, axis=-1)

    return jax.vmap(one_gauge, in_axes=-1, out_axes=-1)(tiles.first, tiles.length, launches)


def log_volume(definition: Definition, free: Array) -> Array:
    """``log |det d(parameters) / d(free)|``, which makes the prior flat in the parameters.

    Gram-Schmidt needs no pivots and no LAPACK call, and ignores the scale of each parameter.
    """
    rows = jax.jacfwd(lambda x: jnp.stack(definition.chart.natural(list(x))))(free)
    squares = []
    for _ in range(len(free)):
        row, rows = rows[0], rows[1:]
        squares.append((row * row).sum())
        rows = rows - (rows * row).sum(axis=1, keepdims=True) * (row / squares[-1])
    return jnp.log(jnp.stack(squares)).sum() / 2


def _mean_square(misfit: Callable[..., Array], total: Callable[..., Array]) -> Callable[..., Array]:
    """The loop over tiles has no fixed length, so its gradient is summed inside it."""

    @jax.custom_jvp
    def mean_square(free: Array) -> Array:
        return total(lambda points: (misfit(points, *free) ** 2).sum(), ())

    @mean_square.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        (free,), size = primals, len(primals[0])

        def sums(points: Points) -> Array:
            value, slopes = jacobian(partial(misfit, points), free)
            return (value * jnp.concatenate([value[None], slopes])).sum(axis=-1)

        found = total(sums, (1 + size,))
        return found[0], 2 * (found[1:] * tangents[0]).sum()

    return mean_square
