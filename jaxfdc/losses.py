"""Duration curves and losses for training loops, as pure JAX functions.

Time is the last axis or `axis`, and other axes broadcast. A loss takes a simulation and a `target`:

- observed flows of the same days, where a day that is missing in either counts in neither; or
- a function from exceedance to flow, such as `fitted_fdc(...)` or `partial(empirical_fdc, q)`.

Labels, masks and units are honoured as in `jaxfdc.metrics`.
A loss that is undefined, as when every day is missing, is NaN with a gradient of zero. That of a
simulation which is infinite on an observed day is infinite. A negative simulated flow is worse than
a dry day, and has a gradient that lifts it. A negative observed flow counts as zero, but a
simulation may go as far down at no cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.fitting.differentiable import fit_params
from jaxfdc.metrics.arguments import Axis, Days, Series, as_series, check_offset, counted_days
from jaxfdc.metrics.curve_pairs import Curves, ascending, check_pairing, curves_of, read_off
from jaxfdc.metrics.pairs import MIDDLE, floored
from jaxfdc.metrics.segments import FHV_SHARE, LOW_SHARE
from jaxfdc.models.definition import rescale
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import resolve_one
from jaxfdc.numerics.inputs import as_array

__all__ = [
    "empirical_fdc",
    "fitted_fdc",
    "log_quantile_loss",
    "parameter_loss",
    "quantile_loss",
    "segment_loss",
]

Target: TypeAlias = "Series | Callable[[Array], Array]"

_SEGMENTS = {"high": (0.0, FHV_SHARE), "middle": MIDDLE, "low": (1 - LOW_SHARE, 1.0)}
_OFFSET_SHARE = 0.01  # of the mean flow
_DRY_OFFSET = 0.01  # in the unit of flow, for a target with no flow to take a share of


def empirical_fdc(
    flow: Series, exceedance: ArrayLike, *, plotting_position: str = "hazen", axis: Axis = None
) -> Array:
    r"""The flow that is equalled or exceeded with each probability, with its gradient.

    The curve is linear between the sorted flows, and level beyond the first and the last.

    Args:
        flow: Flows, with time along the last axis or along a named dimension. NaN is missing, and
            a negative flow counts as zero but keeps a dry day's gradient.
        exceedance: Probabilities from 0 to 1.
        plotting_position: `"hazen"`, `"weibull"`, `"gringorten"` or `"cunnane"`.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.

    Returns:
        The flows of each series, along a last axis like that of `exceedance`. They are NaN for a
        series with an infinite flow.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxfdc import losses
        >>> flow = jnp.arange(1.0, 100.0)
        >>> float(losses.empirical_fdc(flow, 0.2, plotting_position="weibull").round(3))
        80.0
    """
    check_choice("plotting position", plotting_position, PLOTTING_POSITIONS)
    (series,) = as_series(flow, axis=axis)
    levels = as_array(exceedance).astype(series.dtype)
    found = _curve_of(series, jnp.atleast_1d(levels), PLOTTING_POSITIONS[plotting_position])
    return found if levels.ndim else found[..., 0]


def fitted_fdc(
    model: str | Model, params: ArrayLike, *, p_zero: ArrayLike = 0.0
) -> Callable[[ArrayLike], Array]:
    r"""A model's curve as a function of exceedance, and so as a target.

    $$
    q(e) = \max\big(Q(e / (1 - p_0)),\ 0\big)
    $$

    up to $e = 1 - p_0$, and 0 beyond.

    Args:
        model: A name or a model.
        params: Its parameters along the last axis.
        p_zero: The share of days with no flow, $p_0$.

    Returns:
        A function from exceedances to flows. It is also a pytree, so it can pass through `jit`.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxfdc import losses
        >>> losses.fitted_fdc("kosugi2", [2.0, 1.0], p_zero=0.5)(jnp.array([0.25, 0.75])).tolist()
        [2.0, 0.0]
    """
    return _FittedCurve(as_array(params), as_array(p_zero), resolve_one(model))


def quantile_loss(
    simulated: Series,
    target: Target,
    *,
    exceedance: ArrayLike | None = None,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The mean squared difference between the simulated and the target curve.

    $$
    \operatorname{mean}_e \big(Q_s(e) - Q_t(e)\big)^2
    $$

    At every rank, which gives each day a gradient, it is the squared Wasserstein distance.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        target: Observed flows of the same days, or a function from exceedance to flow.
        exceedance: The probabilities at which to compare the curves. By default, every day's rank.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A loss for each series, in the square of the unit of flow.

    Example:
        >>> from jaxfdc import losses
        >>> float(losses.quantile_loss([4.0, 1.0], [1.0, 2.0]))
        2.0
    """
    days = _days(simulated, target, axis, gaps, is_squared=True)
    return _squared_error(curves_of(days, target, exceedance, axis))


def log_quantile_loss(
    simulated: Series,
    target: Target,
    *,
    exceedance: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The mean squared difference of two curves in logarithms, which weighs all flows alike.

    $$
    \operatorname{mean}_e \log^2 \frac{Q_s(e) + \mathrm{offset}}{Q_t(e) + \mathrm{offset}}
    $$

    Below a flow of zero the logarithm is mirrored about that point, so that it goes on falling.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        target: Observed flows of the same days, or a function from exceedance to flow.
        exceedance: The probabilities at which to compare the curves. By default, every day's rank.
        offset: A flow that is added before taking logarithms. By default it is 1% of the target's
            mean (Pushpalatha et al. 2012), so that zero flows count and the unit does not. For a
            target that never flows it is 0.01.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A loss for each series, with no unit.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxfdc import losses
        >>> round(float(losses.log_quantile_loss([jnp.e], [1.0], offset=0.0)), 4)
        1.0
    """
    curves = curves_of(_days(simulated, target, axis, gaps), target, exceedance, axis)
    return _log_error(curves, curves.counted, _checked(offset))


def segment_loss(
    simulated: Series,
    target: Target,
    segment: str,
    *,
    offset: ArrayLike | None = None,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""`log_quantile_loss` over the ranks of one segment of the curve.

    The segments are those of Yilmaz, Gupta and Wagener (2008), Water Resources Research 44. Unlike
    in their FHV, FMS and FLV, errors within a segment cannot cancel.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        target: Observed flows of the same days, or a function from exceedance to flow.
        segment: `"high"` has the exceedances up to 0.02, `"middle"` those from 0.2 to 0.7, and
            `"low"` those from 0.7.
        offset: A flow that is added before taking logarithms. By default it is 1% of the target's
            mean (Pushpalatha et al. 2012), so that zero flows count and the unit does not.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A loss for each series, with no unit. It is NaN if the segment holds no day.

    Example:
        >>> from jaxfdc import losses
        >>> float(losses.segment_loss([1.0, 2.0, 9.0], [1.0, 2.0, 3.0], "low"))
        0.0
    """
    check_choice("segment", segment, _SEGMENTS)
    curves = curves_of(_days(simulated, target, axis, gaps), target, None, axis)
    start, end = _SEGMENTS[segment]
    inside = curves.counted & (curves.levels > start) & (curves.levels < end)
    return _log_error(curves, inside, _checked(offset))


def parameter_loss(
    simulated: Series,
    target: Target,
    model: str | Model | None = None,
    *,
    space: str | None = None,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The squared distance between the parameters fitted to the simulation and the target's.

    It is taken in the coordinates of the fit, with flow over the target's median. For `kosugi2` it
    is $\log^2(a / a_t) + \log^2(b / b_t)$. Zero flows do not enter it. A negative
    simulated flow is fitted as the lowest of all, and adds its error in `log_quantile_loss`.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        target: Observed flows of the same days, or a `fitted_fdc`.
        model: A name or a model. By default it is the target's own, or else `kosugi3`.
        space: The space of the fits, as in `fit`. By default it is the model's own for a
            `fitted_fdc`, as in `fit_params`, and `"exceedance"` for observed flows.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A loss for each series, with no unit. It is NaN where a fit fails.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxfdc import losses
        >>> flow = jnp.arange(1.0, 50.0)
        >>> round(float(losses.parameter_loss(jnp.e * flow, flow, "kosugi2")), 3)
        1.0
    """
    own = target.model if isinstance(target, _FittedCurve) else None
    chosen = resolve_one(model or own or "kosugi3")
    if callable(target) and own is not chosen:
        raise UsageError(f"The target must be observed flows, or a fitted_fdc of {chosen.name}.")
    days = _days(simulated, target, axis, gaps)
    if not isinstance(target, _FittedCurve):
        return _parameter_error(chosen, space or "exceedance", days, None)
    check_pairing(days.simulated.shape[:-1], target.params.shape[:-1], axis)
    return _parameter_error(chosen, space, days, target.params.astype(days.simulated.dtype))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _FittedCurve:
    params: Array
    p_zero: Array
    model: Model = field(metadata={"static": True})

    def __call__(self, exceedance: ArrayLike) -> Array:
        levels = jnp.atleast_1d(as_array(exceedance))
        with jax.numpy_rank_promotion("allow"):
            wet = 1 - self.p_zero[..., None]
            dry = ((levels > wet) | (wet == 0)) & (levels <= 1)
            among_wet = jnp.where(dry, 0.5, levels / jnp.where(dry, 1, wet))
            flow = self.model.quantile(among_wet, self.params[..., None, :])
            is_valid = (wet >= 0) & (wet <= 1) & ~jnp.isnan(flow)
            flow = jnp.where(is_valid, jnp.where(dry | (flow < 0), 0, flow), jnp.nan)
        return flow if jnp.ndim(exceedance) else flow[..., 0]


def _days(
    simulated: Series, target: Target, axis: Axis, gaps: str, is_squared: bool = False
) -> Days:
    """A target that is a curve has a value on every day."""
    if not callable(target):
        return counted_days(*as_series(simulated, target, axis=axis), gaps, is_squared)
    (series,) = as_series(simulated, axis=axis)
    return counted_days(series, jnp.zeros_like(series), gaps, is_squared)


@partial(jax.jit, static_argnums=2)
def _curve_of(series: Array, levels: Array, alpha: float) -> Array:
    days = counted_days(series, jnp.zeros_like(series), "both", False)
    ordered = ascending(floored(days.simulated, jnp), days.valid)
    with jax.numpy_rank_promotion("allow"):
        found = read_off(ordered, days.valid.sum(axis=-1), levels, alpha)
        return jnp.where(days.has_diverged[..., None], jnp.nan, found)


def _checked(offset: ArrayLike | None) -> Array | None:
    if offset is None:
        return None
    check_offset(offset)
    return as_array(offset)


@jax.jit
def _squared_error(curves: Curves) -> Array:
    apart = curves.ours - curves.theirs
    # Only a target can be so far off, and the gradient of an infinite square would be NaN.
    overflows = jnp.isinf((apart**2).sum(axis=-1))
    loss = _mean(jnp.where(overflows[..., None], 0, apart) ** 2, curves.counted)
    return jnp.where(curves.has_diverged | overflows, jnp.inf, loss)


@jax.jit
def _log_error(curves: Curves, inside: Array, offset: Array | None) -> Array:
    with jax.numpy_rank_promotion("allow"):
        if offset is None:
            offset = _usual_offset(curves.theirs, curves.counted)
        offset = offset.astype(curves.ours.dtype)[..., None]
        has_no_log = (offset <= 0) & ((curves.ours <= 0) | (curves.theirs <= 0))
        inside &= ~(inside & has_no_log).any(axis=-1, keepdims=True)
        ours, theirs = (jnp.where(inside, flow, 1) for flow in (curves.ours, curves.theirs))
        above = jnp.log((_wet(ours) + offset) / (_wet(theirs) + offset))
        below = _overdraft(theirs, offset) - _overdraft(ours, offset)
        return jnp.where(curves.has_diverged, jnp.inf, _mean((above + below) ** 2, inside))


@partial(jax.jit, static_argnums=(0, 1))
def _parameter_error(model: Model, space: str | None, days: Days, theirs: Array | None) -> Array:
    definition = definition_of(model)
    fit = jnp.vectorize(partial(fit_params, model=model, space=space), signature="(t)->(p)")
    with jax.numpy_rank_promotion("allow"):
        if theirs is None:
            offset = _usual_offset(_wet(days.observed), days.valid)
        else:
            offset = _usual_offset(model.quantile(0.5, theirs)[..., None], jnp.ones(1, bool))
        flows, overdraft = _lifted(days, lax.stop_gradient(offset)[..., None])
        # The days that do not count hold zeros, which a fit leaves out.
        ours, theirs = (
            fit(jnp.stack([flows, days.observed])) if theirs is None else (fit(flows), theirs)
        )
        fitted = jnp.isfinite(ours).all(axis=-1) & ~jnp.isnan(model.quantile(0.5, theirs))
        stand_in = jnp.stack(
            definition.coordinates.natural(list(jnp.zeros(ours.shape[-1], ours.dtype)))
        )
        ours, theirs = (jnp.where(fitted[..., None], p, stand_in) for p in (ours, theirs))
        unit = 1 / jnp.where(fitted, abs(model.quantile(0.5, theirs)), 1)
        free = [
            jnp.stack(
                definition.coordinates.free(rescale(definition, jnp.unstack(p, axis=-1), unit))
            )
            for p in (ours, theirs)
        ]
        loss = ((free[0] - free[1]) ** 2).sum(axis=0) + _mean(overdraft**2, days.valid)
        return jnp.where(days.has_diverged, jnp.inf, jnp.where(fitted, loss, jnp.nan))


def _lifted(days: Days, offset: Array) -> tuple[Array, Array]:
    """Give the simulation with its negative flows below all positive ones, and how far down.

    A fit would leave them out, and might gain by it. Those that the river has too are left out.
    """
    depth = days.simulated - jnp.minimum(days.observed.min(axis=-1, keepdims=True), 0)
    overdraft = _overdraft(depth, offset)
    lowest = jnp.where(days.simulated > 0, days.simulated, jnp.inf).min(axis=-1, keepdims=True)
    floor = lax.stop_gradient(jnp.minimum(lowest, offset))
    return jnp.where(depth < 0, floor * jnp.exp(-overdraft), days.simulated), overdraft


def _usual_offset(target: Array, counted: Array) -> Array:
    # The shares come first, as the sum of a heavy tail may overflow.
    share = _OFFSET_SHARE / jnp.maximum(counted.sum(axis=-1, keepdims=True), 1).astype(target.dtype)
    offset = (share * jnp.where(counted & (target > 0), target, 0)).sum(axis=-1)
    return jnp.where(offset > 0, offset, _DRY_OFFSET)


def _wet(flow: Array) -> Array:
    """Unlike `maximum`, this leaves a flow of exactly zero its whole gradient."""
    return jnp.where(flow < 0, 0, flow)


def _overdraft(flow: Array, offset: Array) -> Array:
    """How far a negative flow lies below zero on the mirrored logarithm, and 0 for any other."""
    is_negative = flow < 0
    own = jnp.where(is_negative, offset, 1)
    return jnp.log(own - jnp.where(is_negative, flow, 0)) - jnp.log(own)


def _mean(values: Array, counted: Array) -> Array:
    n = counted.sum(axis=-1)
    return jnp.where(n > 0, jnp.where(counted, values, 0).sum(axis=-1) / jnp.maximum(n, 1), jnp.nan)
