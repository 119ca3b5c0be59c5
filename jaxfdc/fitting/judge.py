"""From the solver's optima to what a user is told: status, RMSE, parameters and flows."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.options import briefly_run
from jaxfdc.curves.positions import Floats
from jaxfdc.fitting.descent import Optimum
from jaxfdc.fitting.misfit import READINGS, Readings
from jaxfdc.fitting.objective import LOG_FLOOR
from jaxfdc.fitting.targets import Facts
from jaxfdc.models.axes import Level
from jaxfdc.models.model import Definition, Values, rescale
from jaxfdc.models.volumes import rough_mean, rough_nodes, smooth_parts
from jaxfdc.numerics.arrays import namespace
from jaxfdc.numerics.linear import unpack
from jaxfdc.status import Status

# A direction is flat if a unit step along it changes the squared error by less than this share.
FLAT = 1e-6
# The share by which the errors on two condensed curves may differ. That of the finer one is then
# some eighty times nearer to the error on all days.
CONDENSED_GAP = 2e-5


class ModelFits(NamedTuple):
    """One model's fits to some records, a row for each, with NaN where there is no fit."""

    status: NDArray[np.object_]
    rmse: Floats
    params: Floats  # in the record's unit
    free: Floats  # free coordinates, for flows over the record's median
    fitted: Floats  # the flows of `misfit.READINGS`, on the whole curve
    observed: Floats
    resolution: Floats  # of the record

    @classmethod
    def blank(cls, count: int, size: int) -> Self:
        shapes = (), (size,), (size,), (len(READINGS),), (len(READINGS),), ()
        return cls(np.empty(count, object), *(np.full((count, *s), np.nan) for s in shapes))


class Read(NamedTuple):
    """What is read off each gauge's curve, for flows over its median."""

    params: Values
    flows: Array  # gauge x level
    parts: list[tuple[Array, Array]]  # for `rough_mean`


@briefly_run
def read_curves(definition: Definition, best: Optimum, levels: Level) -> Read:
    """Any curve but a mixture's has the nodes of its mean after ``levels``, to compile it once."""
    params = definition.tidy(definition.chart.natural(list(best.free.T)))
    nodes = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(best.free), len(a))), rough_nodes()[0])

    def flows(curve: Definition, own: Values, at: Level) -> Array:
        return curve.quantile(at, *(x[:, None] for x in own))

    if definition.components is None:
        both = jax.tree.map(lambda *parts: jnp.hstack(parts), levels, nodes)
        return Read(params, flows(definition, params, both), [])
    parts = [(w, flows(part, own, nodes)) for w, part, own in smooth_parts(definition, params)]
    return Read(params, flows(definition, params, levels), parts)


def with_mean(read: Read) -> Read:
    """The flows at the nodes give way to the mean, in a last column."""
    xp = namespace(read.flows)
    asked, at_nodes = xp.split(read.flows, [len(READINGS)], axis=1)
    mean = rough_mean(read.parts or [(xp.ones(1), at_nodes)])
    return Read(read.params, xp.column_stack([asked, mean]), [])


def read_on_device(definition: Definition, best: Optimum, levels: Level) -> Read:
    """Only the mean comes back, and not its nodes."""
    return with_mean(read_curves(definition, best, levels))


def judge(
    definition: Definition,
    space: str,
    best: Optimum,
    read: Read,
    facts: Facts,
    asked: Readings,
    resolution: Floats,
) -> ModelFits:
    """On the host. ``read`` has been through ``with_mean``."""
    scale = np.asarray(facts.scale)
    with np.errstate(all="ignore"):  # gauges with no fit have no numbers
        rmse = np.sqrt(np.maximum(best.value + facts.constant, 0))
        params = np.column_stack(rescale(definition, list(np.array(read.params)), scale, np))
        flows = np.asarray(read.flows) * scale[:, None]
        usable = np.isfinite(rmse) & np.isfinite(params).all(axis=1)
        if space == "log_flow":
            usable &= flows[:, -2] >= LOG_FLOOR * facts.flows[:, -1]
        fitted, observed = asked.of_model(flows), asked.of_record(facts)
    status = np.where(_at_limit(definition, best, usable), Status.AT_LIMIT.value, Status.OK.value)
    return ModelFits(
        status=np.where(usable & best.converged, status, Status.NOT_CONVERGED.value).astype(object),
        rmse=np.where(usable, rmse * scale if space == "flow" else rmse, np.nan),
        params=np.where(usable[:, None], params, np.nan),
        free=np.asarray(best.free),
        fitted=np.where(usable[:, None], fitted, np.nan),
        observed=observed,
        resolution=resolution,
    )


def curves_agree(best: Optimum, facts: Facts) -> NDArray[np.bool_]:
    """Where both condensed curves of a flow space give one error, and so that of all days."""
    error = best.value + facts.constant
    with np.errstate(invalid="ignore"):
        return np.asarray(
            abs(best.rough_value + facts.rough_constant - error) < CONDENSED_GAP * error
        )


def _at_limit(
    definition: Definition, best: Optimum, usable: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    if definition.interpolates:
        return np.zeros_like(usable)
    curvature = unpack(np.where(usable, best.curvature.T, 0)).transpose(2, 0, 1)
    stiffness = np.linalg.eigvalsh(curvature)
    flat = stiffness[:, 0] <= np.maximum(FLAT * best.value, 1e-14 * stiffness[:, -1])
    return flat | (abs(best.free) > np.array(definition.chart.reach)).any(axis=1)
