"""Turning the solver's optima into what a user is told: status, RMSE, parameters and flows."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.options import briefly_run
from jaxfdc.curves.positions import Floats
from jaxfdc.fitting.descent import Optimum
from jaxfdc.fitting.groups import Group
from jaxfdc.fitting.misfit import READINGS, Readings
from jaxfdc.fitting.objective import LOG_FLOOR
from jaxfdc.fitting.problem import Driver, Problem
from jaxfdc.models.axes import Level
from jaxfdc.models.definition import Definition, Values, rescale
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.volumes import rough_mean, rough_nodes, smooth_parts
from jaxfdc.numerics.arrays import namespace
from jaxfdc.numerics.linear import symmetric
from jaxfdc.status import Status

# A direction is flat if a unit step along it changes the squared error by less than this share.
FLAT = 1e-6
_ROUNDING = 1e-14  # of an eigenvalue, as a share of the largest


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
        """Make room for so many fits of a model with ``size`` parameters."""
        shapes = (), (size,), (size,), (len(READINGS),), (len(READINGS),), ()
        return cls(np.empty(count, object), *(np.full((count, *s), np.nan) for s in shapes))

    @property
    def has_failed(self) -> NDArray[np.bool_]:
        return self.status == Status.NOT_CONVERGED.value


class Read(NamedTuple):
    """What is read off each gauge's curve, for flows over its median."""

    params: Values
    flows: Array  # gauge x level
    parts: list[tuple[Array, Array]]  # for `rough_mean`


def judge(problem: Problem, model: Model, alpha: float, group: Group, best: Optimum) -> ModelFits:
    """Read the fitted curves where people read them, and give each fit its status."""
    definition = definition_of(model)
    facts = group.facts
    median = np.asarray(facts.median)
    readings = Readings.locate(group.census, alpha)
    read = _read(problem.driver, definition, best.free.T, readings.levels())
    with np.errstate(all="ignore"):  # gauges with no fit have no numbers
        rmse = np.sqrt(np.maximum(best.value + facts.constant, 0))
        params = np.column_stack(rescale(definition, list(np.array(read.params)), median, np))
        flows = np.asarray(read.flows) * median[:, None]
        is_usable = np.isfinite(rmse) & np.isfinite(params).all(axis=1)
        if problem.space == "log_flow":
            is_usable &= readings.lowest_of_model(flows) >= LOG_FLOOR * readings.lowest_of(facts)
        fitted = readings.of_model(flows)
        observed = readings.of_record(facts)
    is_at_limit = _is_at_limit(definition, best, is_usable)
    status = np.where(is_at_limit, Status.AT_LIMIT.value, Status.OK.value)
    status = np.where(is_usable & best.converged, status, Status.NOT_CONVERGED.value)
    return ModelFits(
        status=status.astype(object),
        rmse=np.where(is_usable, rmse * median if problem.space == "flow" else rmse, np.nan),
        params=np.where(is_usable[:, None], params, np.nan),
        free=np.asarray(best.free.T),
        fitted=np.where(is_usable[:, None], fitted, np.nan),
        observed=observed,
        resolution=group.census.resolution,
    )


@briefly_run
def read_curves(definition: Definition, free: Array, levels: Level) -> Read:
    """Evaluate the curves of gauge x coordinate at their ``levels``, and at the nodes of a mean.

    But for a mixture, the nodes follow the levels in one array, so that the curve is compiled once.
    """
    params = definition.tidy(definition.coordinates.natural(list(free.T)))
    nodes = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(free), len(a))), rough_nodes()[0])

    def flows(curve: Definition, own: Values, at: Level) -> Array:
        return curve.quantile(at, *(x[:, None] for x in own))

    if definition.components is None:
        both = jax.tree.map(lambda *parts: jnp.hstack(parts), levels, nodes)
        return Read(params, flows(definition, params, both), [])
    parts = [(w, flows(part, own, nodes)) for w, part, own in smooth_parts(definition, params)]
    return Read(params, flows(definition, params, levels), parts)


def _read(driver: Driver, definition: Definition, free: Array, levels: Level) -> Read:
    """Take the mean in NumPy, which spares compiling it, or on the device, which spares the bus."""
    if driver is Driver.ACCELERATOR:
        return jax.device_get(compiled(_read_with_mean, definition)(free, levels))
    kernel = compiled(read_curves, definition)
    return _with_mean(driver.over_gauges(lambda some: kernel(*some), (free, levels)))


def _read_with_mean(definition: Definition, free: Array, levels: Level) -> Read:
    return _with_mean(read_curves(definition, free, levels))


def _with_mean(read: Read) -> Read:
    """Replace the flows at the nodes by the mean, in a last column."""
    xp = namespace(read.flows)
    asked, at_nodes = xp.split(read.flows, [len(READINGS)], axis=1)
    mean = rough_mean(read.parts or [(xp.ones(1), at_nodes)])
    return Read(read.params, xp.column_stack([asked, mean]), [])


def _is_at_limit(
    definition: Definition, best: Optimum, is_usable: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Tell where a coordinate has run off, or the record does not determine a direction."""
    if definition.interpolates:
        return np.zeros_like(is_usable)
    curvature = symmetric(np.where(is_usable, best.curvature, 0), len(best.free))
    stiffness = np.linalg.eigvalsh(curvature.transpose(2, 0, 1))
    is_flat = stiffness[:, 0] <= np.maximum(FLAT * best.value, _ROUNDING * stiffness[:, -1])
    return is_flat | (abs(best.free.T) > np.array(definition.coordinates.reach)).any(axis=1)
