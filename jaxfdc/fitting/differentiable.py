"""``fit_params``: the fit as a pure function, for use inside a JAX program."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike

from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.errors import UsageError
from jaxfdc.fitting.status import MIN_POSITIVE
from jaxfdc.fitting.study import make_settings
from jaxfdc.fitting.traced import Problem, misfit, optimum
from jaxfdc.metrics.arguments import as_series
from jaxfdc.models.model import Model, definition_of, rescale
from jaxfdc.models.registry import resolve_one
from jaxfdc.numerics.implicit import at_minimum
from jaxfdc.numerics.sorting import sort


class Details(NamedTuple):
    """What ``fit_params`` knows of a fit besides its parameters. It has no gradient."""

    ok: Array
    at_limit: Array
    rmse: Array
    p_zero: Array


def fit_params(
    flow: ArrayLike,
    model: str | Model = "kosugi3",
    *,
    space: str | None = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
    details: bool = False,
) -> Any:
    """The parameters that ``fit`` finds for one series, as a pure and differentiable function.

    It works under ``jit``, ``vmap``, ``grad``, ``jvp`` and ``hessian``, in the float type of
    ``flow``. With ``S`` the squared error, the derivative is ``-(d2S/dp2)^-1 d2S/(dp dflow)`` at
    the optimum. Days that are missing or have no flow get a gradient of zero, and days of equal
    flow share theirs evenly. A fit that fails gives NaN parameters, and passes back zeros.

    Args:
        flow: a 1-D series. NaN is missing.
        model: a name or a model.
        space: as in ``fit``, like ``starts``, ``seed`` and ``plotting_position``.
        details: also give a named tuple of ``ok``, ``at_limit``, ``rmse`` and ``p_zero``.

    Example:
        >>> import jax, jax.numpy as jnp, jaxfdc
        >>> flow = jnp.exp(jnp.linspace(-2.0, 2.0, 101))
        >>> median = lambda k: jaxfdc.fit_params(k * flow, "kosugi2")[0]
        >>> [round(float(x), 3) for x in jax.value_and_grad(median)(3.0)]
        [3.0, 1.0]

    Reference: Blondel et al. (2022), Efficient and modular implicit differentiation, NeurIPS 35.
    """
    model = resolve_one(model)
    settings = make_settings(model, space, starts, seed, plotting_position)
    (series,) = as_series(flow)
    if series.ndim != 1:
        raise UsageError(
            f"fit_params takes one series, not the shape {series.shape}. Use jax.vmap for many."
        )
    alpha = PLOTTING_POSITIONS[plotting_position]
    problem = Problem(
        definition_of(model), settings.space_of(model), settings.starts, settings.seed, alpha
    )
    try:
        found = _fit(problem, bool(details), series)
    except NotImplementedError as error:
        raise UsageError(
            f"fit_params needs second derivatives of {model.name}, which JAX lacks ({error}). "
            "Write its formula with other functions, or use jaxfdc.fit."
        ) from error
    return found if details else found[0]


@partial(jax.jit, static_argnums=(0, 1))
def _fit(problem: Problem, details: bool, flow: Array) -> tuple[Array, Details | None]:
    definition = problem.definition
    flowing = jnp.isfinite(flow) & (flow > 0)
    n = flowing.sum(dtype=jnp.int32)
    ordered = -sort(jnp.where(flowing, -flow, 0))
    # Where the flows step down, the step to the zeros after them included.
    distinct = (ordered[1:] < ordered[:-1]).sum(dtype=jnp.int32) + (ordered[-1] > 0)
    count = jnp.where((n >= MIN_POSITIVE) & (distinct > len(definition.kinds)), n, 0)
    # The optimum is the same curve in any unit, so the scale needs no derivative.
    scale = lax.stop_gradient(jnp.where(count > 0, ordered[(n - 1) // 2], 1))
    flows = jnp.where(jnp.arange(len(flow)) < count, ordered / scale, 1)
    count = count.astype(flow.dtype)

    solve = partial(optimum, problem)
    # On a CPU one series fits in the cache, and need not wait for the slowest of its batch.
    solve = sequential_vmap(solve) if jax.default_backend() == "cpu" else solve
    best = solve(lax.stop_gradient(flows), count)

    flows = jnp.where(best.found, flows, 1)
    free = at_minimum(partial(misfit, problem), flows, count, best.free, best.inverse)
    natural = definition.tidy(definition.chart.natural(list(free)))
    params = jnp.stack(rescale(definition, natural, scale))
    ok = best.found & jnp.isfinite(params).all()
    params = jnp.where(ok, params, jnp.nan)
    if not details:
        return params, None
    rmse = jnp.sqrt(best.value) * (scale if problem.space == "flow" else 1)
    p_zero = 1 - n.astype(flow.dtype) / jnp.isfinite(flow).sum().astype(flow.dtype)
    return params, Details(ok, ok & best.at_limit, jnp.where(ok, rmse, jnp.nan), p_zero)
