"""Correcting the RMSE of fits whose curve ends on an observed flow.

Such a curve can be so steep there that it matters how its parameters round on their way into the
record's unit. The solver's RMSE is then not that of the reported parameters.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.positions import position, tie_variance
from jaxfdc.curves.ties import Distinct
from jaxfdc.fitting.judge import ModelFits
from jaxfdc.models.axes import flow_axis
from jaxfdc.models.definition import Definition
from jaxfdc.models.kinds import LOCATION
from jaxfdc.status import Status

TOUCHING = 1e-9  # as a share. Further from a flow, the rounding of a parameter cannot reach it.


def correct_rmse(
    definition: Definition, alpha: float, fits: ModelFits, distinct_of: Callable[[int], Distinct]
) -> None:
    """Compute it again in exceedance space, from flows and parameters in the record's unit."""
    locations = [k for k, kind in enumerate(definition.kinds) if kind is LOCATION]
    for row in np.flatnonzero(fits.status == Status.AT_LIMIT.value).tolist() if locations else ():
        record = distinct_of(row)
        params = fits.params[row]
        if any(abs(record.flows - x).min() <= TOUCHING * abs(x) for x in params[locations]):
            n = record.n
            days = record.counts.astype(float)
            observed = position(n + 0.5 - record.borders[1:] + days / 2, n, alpha)
            rows = record.flows, np.tile(params, (len(record.flows), 1))
            misfit = map_rows(compiled(_exceedance, definition), rows, 1024) - observed
            within_ties = tie_variance((days**3).sum(), n, alpha)
            fits.rmse[row] = np.sqrt(np.sum(days * misfit**2) / n + within_ties)


def _exceedance(definition: Definition, rows: tuple[Array, Array]) -> Array:
    flows, params = rows
    return definition.exceedance(flow_axis(flows), *jnp.unstack(params, axis=1))
