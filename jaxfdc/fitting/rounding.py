"""The RMSE of fits whose curve ends on an observed flow.

Such a curve can be so steep there that it matters how its parameters round on their way into the
record's unit. The solver's RMSE is then not that of the reported parameters.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.batching.blocks import map_blocks
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.ties import Distinct
from jaxfdc.fitting.targets import Target
from jaxfdc.models.axes import flow_axis
from jaxfdc.models.kinds import LOCATION
from jaxfdc.models.model import Definition

TOUCHING = 1e-9


def touches_a_flow(definition: Definition, record: Distinct, params: Any) -> bool:
    locations = [x for kind, x in zip(definition.kinds, params, strict=True) if kind is LOCATION]
    return any(abs(record.flows - x).min() <= TOUCHING * abs(x) for x in locations)


def rmse_as_reported(
    definition: Definition, record: Distinct, target: Target, params: Any
) -> float:
    """In exceedance space, from the flows and the parameters in the record's unit."""
    rows = record.flows, np.tile(params, (len(record.flows), 1))
    misfit = map_blocks(compiled(_exceedance, definition), rows, 1024) - target.exact.exceedance
    return float(np.sqrt(np.sum((target.exact.root_weight * misfit) ** 2) + target.constant))


def _exceedance(definition: Definition, rows: tuple[Array, Array]) -> Array:
    flows, params = rows
    return definition.exceedance(flow_axis(flows), *jnp.unstack(params, axis=1))
