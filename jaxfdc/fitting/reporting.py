"""From the solver's coordinates to what a user is told: status, RMSE and parameters."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.kernels import compiled
from jaxfdc.fitting.objective import LOG_FLOOR
from jaxfdc.fitting.polish import Polished
from jaxfdc.fitting.solver import full_matrices
from jaxfdc.fitting.targets import Target
from jaxfdc.models.axes import level_axis
from jaxfdc.models.model import Definition, rescale

# A direction is flat if a unit step along it changes the squared error by less than this share.
FLAT = 1e-6


def report(
    definition: Definition, space: str, targets: Sequence[Target], found: Polished
) -> tuple[Any, Any, Any]:
    """The status, RMSE and gauge x parameter table of the fits ``found``."""
    scales = np.array([target.scale for target in targets])
    rmse = np.sqrt(found.value + np.array([target.constant for target in targets]))
    lowest = np.array([(t.exact.flow[0], t.exact.exceedance[0]) for t in targets])
    kernel = compiled(_natural, definition, space)
    natural, has_logarithm = map_blocks(kernel, (found.free.T, lowest), 64)
    with np.errstate(over="ignore"):
        params = np.column_stack(rescale(definition, natural.T, scales, np))
    usable = np.isfinite(rmse) & np.isfinite(params).all(axis=1) & has_logarithm
    status = np.where(
        _at_limit(definition, found) & (not definition.interpolates), "at_limit", "ok"
    )
    return (
        np.where(usable & found.converged, status, "not_converged").astype(object),
        np.where(usable, rmse * scales if space == "flow" else rmse, np.nan),
        np.where(usable[:, None], params, np.nan),
    )


def _natural(definition: Definition, space: str, rows: tuple[Array, Array]) -> tuple[Array, Any]:
    free, lowest = rows
    params = definition.tidy(definition.chart.natural(list(free.T)))
    has_logarithm = jnp.ones(len(free), bool)
    if space == "log_flow":
        flow, exceedance = lowest.T
        has_logarithm = definition.quantile(level_axis(exceedance), *params) >= LOG_FLOOR * flow
    return jnp.stack(params, axis=1), has_logarithm


def _at_limit(definition: Definition, found: Polished) -> Any:
    stiffness = np.linalg.eigvalsh(full_matrices(found.curvature))
    flat = stiffness[:, 0] <= np.maximum(FLAT * found.value, 1e-14 * stiffness[:, -1])
    return flat | (abs(found.free.T) > np.array(definition.chart.reach)).any(axis=1)
