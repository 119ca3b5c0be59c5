"""Fitting as a pure function, for use inside a JAX program: ``fit_params``."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.batching.devices import traces_for_accelerator
from jaxfdc.errors import UsageError
from jaxfdc.fitting.derivatives import Known, optimum_of, require_second_derivatives
from jaxfdc.fitting.in_program import Task, fit_series
from jaxfdc.fitting.problem import Driver, Problem
from jaxfdc.fitting.settings import make_settings
from jaxfdc.metrics.arguments import as_series
from jaxfdc.models.definition import rescale
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import is_built_in, resolve_one
from jaxfdc.numerics.newton import Refined
from jaxfdc.numerics.packing import unpack
from jaxfdc.numerics.sharding import sharded_by_xla

_TOLERANCE = 1e-13  # from where one Newton step is usually enough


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
) -> Array | tuple[Array, Details]:
    r"""The parameters that `fit` finds for one series, as a pure and differentiable function.

    It works under `jit`, `vmap`, `grad`, `jvp` and `hessian`, in the float type of `flow`. With $S$
    the squared error, the parameters $p$ move with the flows $y$ as

    $$
    \frac{dp}{dy} = -\left(\frac{\partial^2 S}{\partial p^2}\right)^{-1}
    \frac{\partial^2 S}{\partial p \, \partial y}
    $$

    (Blondel et al. 2022, Efficient and modular implicit differentiation, NeurIPS 35). Days that are
    missing or have no flow get a gradient of zero, and days of equal flow share theirs evenly.

    Args:
        flow: A 1-D series. NaN is missing.
        model: A name or a model.
        space: As in `fit`.
        starts: As in `fit`.
        seed: As in `fit`.
        plotting_position: As in `fit`.
        details: Whether to give a named tuple of `ok`, `at_limit`, `rmse` and `p_zero` as well.

    Returns:
        The parameters, or with `details` a pair of them and the details. A fit that fails gives NaN
        parameters, and passes back a gradient of zero.

    Example:
        >>> import jax, jax.numpy as jnp, jaxfdc
        >>> flow = jnp.exp(jnp.linspace(-2.0, 2.0, 101))
        >>> median = lambda k: jaxfdc.fit_params(k * flow, "kosugi2")[0]
        >>> [round(float(x), 3) for x in jax.value_and_grad(median)(3.0)]
        [3.0, 1.0]
    """
    model = resolve_one(model)
    settings = make_settings(model, space, starts, seed, plotting_position)
    (series,) = as_series(flow)
    if series.ndim != 1:
        raise UsageError(
            f"fit_params takes one series, not the shape {series.shape}. Use jax.vmap for many."
        )
    driver = Driver.ACCELERATOR if traces_for_accelerator() else Driver.CPU
    problem = Problem(definition_of(model), settings.space_of(model), driver, _TOLERANCE)
    task = Task(problem, settings.starts, settings.seed, settings.alpha)
    if not is_built_in(model):
        require_second_derivatives(model.name, task)
    params, about = sharded_by_xla(partial(_fit, task, bool(details)), series)
    return params if about is None else (params, about)


@partial(jax.jit, static_argnums=(0, 1))
def _fit(task: Task, details: bool, flow: Array) -> tuple[Array, Details | None]:
    definition = task.problem.definition
    fit = fit_series(task, flow)
    best = unpack(Refined, fit.packed, task.problem.size)
    found = ~jnp.isnan(best.x[0])
    # The optimum is the same curve in any unit, so the scale needs no derivative.
    scale = jnp.where(found, fit.median, 1)
    known = Known(
        ordered=fit.ordered,
        n=jnp.where(found, fit.n, 0),
        scale=scale,
        x=jnp.where(found, best.x, 0),
        inverse=jnp.where(found, best.inverse, 0),
    )
    free = optimum_of(task, flow, known)
    natural = definition.tidy(definition.coordinates.natural(list(free)))
    # Under vmap, XLA takes far longer to compile a stack than this choice.
    columns = jnp.broadcast_arrays(jnp.arange(len(free)), *rescale(definition, natural, scale))
    params = lax.select_n(*columns)
    ok = found & jnp.isfinite(params).all()
    params = jnp.where(ok, params, jnp.nan)
    if not details:
        return params, None
    rmse = jnp.sqrt(best.value + fit.constant) * (scale if task.problem.space == "flow" else 1)
    p_zero = 1 - fit.n.astype(flow.dtype) / fit.n_valid.astype(flow.dtype)
    at_limit = ok & best.flat & (not definition.interpolates)
    return params, Details(ok, at_limit, jnp.where(ok, rmse, jnp.nan), p_zero)
