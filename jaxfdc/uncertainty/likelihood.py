"""One gauge's likelihood within a kernel: its value, and its curvature at the fit."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.curves.weighted import Errors
from jaxfdc.fitting.objective import Points, as_points, residuals
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.eigen import matrix_power, product
from jaxfdc.numerics.expansions import Expansion, gauss_newton_expansion, jacobian
from jaxfdc.numerics.linear import symmetric
from jaxfdc.numerics.packing import unpack

_PROBE = 0.1  # of a standard deviation: the step of the differences that give the curvature


class Likelihood(NamedTuple):
    """A model in a space. Its methods take the errors of one gauge."""

    definition: Definition
    space: str
    # The points that are summed at a time, as many times as the curve needs. With None it is all
    # slots, spare or not, which spares a GPU the loop.
    tile: int | None

    def log(self, errors: Errors) -> Callable[[Array], Array]:
        """``-(n / 2) log MSE`` as a function of the free coordinates."""
        misfit, total = partial(residuals, self.definition, self.space), self._total(errors)

        # The loop over tiles has no fixed length, so the gradient is summed inside it.
        @jax.custom_jvp
        def mean_square(free: Array) -> Array:
            return total(lambda points: (misfit(points, *free) ** 2).sum())

        @mean_square.defjvp
        def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            def sums(points: Points) -> Array:
                value, slopes = jacobian(partial(misfit, points), primals[0])
                return (value * jnp.concatenate([value[None], slopes])).sum(axis=-1)

            found = total(sums)
            return found[0], 2 * (found[1:] * tangents[0]).sum()

        return lambda free: -errors.n / 2 * jnp.log(mean_square(free) + errors.constant)

    def laplace_root(self, errors: Errors, optimum: Array) -> Array:
        """A square root of the covariance that the curvature at the optimum implies."""
        size, total = len(optimum), self._total(errors)

        def expansion(free: Array) -> Expansion:
            misfit = partial(residuals, self.definition, self.space)
            packed = total(lambda points: gauss_newton_expansion(partial(misfit, points), free))
            return unpack(Expansion, packed, size)

        at_optimum = expansion(optimum)
        sharpness = errors.n / (at_optimum.value + errors.constant)
        # No coordinate is taken to be wider than 1, however flat it is at the optimum.
        rough = matrix_power(sharpness * symmetric(at_optimum.curvature, size), -0.5, lowest=1)
        # J'J leaves out the misfit's own curvature, which differences of the gradient put back.
        probes = optimum + _PROBE * jnp.concatenate([rough, -rough])
        ahead, behind = jnp.split(jax.vmap(expansion)(probes).gradient, 2)
        bends = product(sharpness * (ahead - behind) / (2 * _PROBE), rough)
        return product(rough, matrix_power((bends + bends.T) / 2, -0.5, lowest=0.1, highest=10))

    def _total(self, errors: Errors) -> Callable[[Callable[[Points], Array]], Array]:
        """A function that adds up what another makes of each tile of the curve."""
        points = as_points(errors.curve)
        if self.tile is None:
            return lambda sums: sums(points)
        tiles = jax.tree.map(lambda column: column.reshape(-1, self.tile), points)
        used = -(-errors.size // self.tile)

        def total(sums: Callable[[Points], Array]) -> Array:
            def of_tile(tile: Array | int) -> Array:
                return sums(jax.tree.map(lambda column: column[tile], tiles))

            nothing = jnp.zeros_like(jax.eval_shape(of_tile, 0))
            return lax.fori_loop(0, used, lambda tile, sum_: sum_ + of_tile(tile), nothing)

        return total
