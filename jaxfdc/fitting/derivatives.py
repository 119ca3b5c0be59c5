"""Differentiating the optimum of ``fit_params`` with respect to the flows."""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax

from jaxfdc.curves.positions import position
from jaxfdc.curves.profiles import Curve
from jaxfdc.curves.ranked import positive
from jaxfdc.errors import UsageError
from jaxfdc.fitting.in_program import Task
from jaxfdc.fitting.objective import as_points, residuals
from jaxfdc.fitting.problem import Driver
from jaxfdc.numerics.expansions import newton_expansion
from jaxfdc.numerics.implicit import at_minimum
from jaxfdc.numerics.rowwise import rowwise
from jaxfdc.numerics.sort import Places, as_sorted, places_of

# Of all series that are differentiated at a time: what stays in a cache, and what fills a card.
_DAYS = {Driver.CPU: 1 << 17, Driver.ACCELERATOR: 1 << 25}


class Known(NamedTuple):
    """Of a series and its optimum, what their derivatives need."""

    ordered: Array
    n: Array  # 0 if there is no optimum
    scale: Array
    x: Array
    inverse: Array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def optimum_of(task: Task, flow: Array, known: Known) -> Array:
    """Give the coordinates of the optimum, as a function of the flows."""
    return known.x


@optimum_of.defjvp
def _optimum_jvp(
    task: Task, primals: tuple[Array, Known], tangents: tuple[Array, Known]
) -> tuple[Array, Array]:
    flow, known = primals
    rows = [array[None] for array in (flow, tangents[0], *known)]
    group = max(_DAYS[task.problem.driver] // len(flow), 1)
    results = [ShapeDtypeStruct(known.x.shape, flow.dtype)]
    (moves,) = rowwise(partial(_moves, task), rows, results, group)
    return optimum_of(task, *primals), moves[0]


@lru_cache(maxsize=64)
def require_second_derivatives(name: str, task: Task) -> None:
    """Refuse a model that lacks them, which would otherwise show only in the caller's program."""

    def expansion() -> Array:
        free = jnp.zeros((task.problem.size, 1))
        return newton_expansion(partial(_misfit, task, jnp.ones(1), jnp.ones(())), free)

    try:
        jax.eval_shape(expansion)
    except NotImplementedError as error:
        raise UsageError(
            f"fit_params needs second derivatives of {name}, which JAX lacks ({error}). "
            "Write its formula with other functions, or use jaxfdc.fit."
        ) from error


def _moves(task: Task, block: Array, tangents: Array, *about: Array) -> list[Array]:
    """Series x coordinate: how the optima move with the flows."""

    def optimum(flow: Array, known: Known, places: Places) -> Array:
        ordered = as_sorted(positive(flow), known.ordered, places) / known.scale
        flows = jnp.where(jnp.arange(len(flow)) < known.n, ordered, 1)
        days = known.n.astype(flow.dtype)
        return at_minimum(partial(_misfit, task), flows, days, known.x, known.inverse)

    known = Known._make(about)
    places = jax.vmap(places_of)(positive(lax.stop_gradient(block)), known.ordered)
    return [jax.jvp(lambda flows: jax.vmap(optimum)(flows, known, places), [block], [tangents])[1]]


def _misfit(task: Task, flows: Array, n: Array, *free: Array) -> Array:
    """The weighted residuals of ascending ``flows``, of which the first ``n`` count."""
    day = jnp.arange(len(flows), dtype=n.dtype)
    total = jnp.maximum(n, 1)
    exceedance = jnp.where(day < n, position(total - day, total, task.alpha), 0.5)
    points = as_points(Curve(flows, exceedance, jnp.where(day < n, lax.rsqrt(total), 0)))
    return residuals(task.problem.definition, task.problem.space, points, *free)
