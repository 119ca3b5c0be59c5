"""Computing the residuals whose squares a fit minimises."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfdc.curves.profiles import Curve
from jaxfdc.models.axes import Flow, Hint, Level, flow_axis, level_axis
from jaxfdc.models.definition import Definition
from jaxfdc.numerics.roots import MAX_STEPS
from jaxfdc.numerics.special import positive_log

SPACES = ("exceedance", "flow", "log_flow")

# A curve that dips to zero has no logarithm. Below this share of the observed flow, or of the
# median if less, the logarithm goes on as a straight line, which leads the solver back.
LOG_FLOOR = 1e-6


class Points(NamedTuple):
    """Points of an empirical curve. The squares of ``root_weight`` sum to 1."""

    flow: Flow
    level: Level
    root_weight: Array


def as_points(curve: Curve, space: str | None = None) -> Points:
    """Add the transforms that models ask for, or only those worth storing for one ``space``."""
    flow = flow_axis(curve.flow) if space is None else Flow(curve.flow, None)  # type: ignore[arg-type]
    if space == "exceedance":
        return Points(flow, Level(curve.exceedance, *[None] * 4), curve.root_weight)  # type: ignore[arg-type]
    return Points(flow, level_axis(curve.exceedance), curve.root_weight)


def with_logs(points: Points) -> Points:
    """Add the log flows, which for a few tiles take no longer to compute than to fetch."""
    return points._replace(flow=flow_axis(points.flow.y)) if points.flow.log is None else points


def is_easy(definition: Definition, space: str) -> bool:
    """Tell whether a few Gauss-Newton steps reach the optimum from anywhere near."""
    return space == definition.space and definition.smooth and definition.parts == 1


def has_corners(definition: Definition, space: str) -> bool:
    """Tell whether the squared error has a corner wherever an end of the curve passes a flow."""
    return space == "exceedance" and not definition.smooth


def residuals(
    definition: Definition,
    space: str,
    points: Points,
    *free: Array,
    root_steps: Array | int = MAX_STEPS,
) -> Array:
    """Compute weighted residuals at the free coordinates, which broadcast against the points."""
    points = with_logs(points)
    params = definition.coordinates.natural(free)
    level = points.level._replace(hint=Hint(points.flow, root_steps))
    if space == "exceedance":
        misfit = definition.exceedance(points.flow, *params) - points.level.e
    elif space == "flow":
        misfit = definition.quantile(level, *params) - points.flow.y
    else:
        flow = definition.quantile(level, *params)
        floor = LOG_FLOOR * jnp.minimum(points.flow.y, 1)
        misfit = positive_log(jnp.where(flow < floor, floor, flow)) - points.flow.log
        misfit += jnp.where(flow < floor, flow / floor - 1, 0)
    return points.root_weight * misfit
