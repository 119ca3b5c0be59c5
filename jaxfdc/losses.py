"""Duration curves and losses for training loops, as pure JAX functions.

Time is the last axis, and other axes broadcast. A loss takes a simulation and a `target`:

- observed flows of the same days, where a day that is missing in either counts in neither; or
- a function from exceedance to flow, such as `fitted_fdc(...)` or `partial(empirical_fdc, q)`.

Labels, masks and units are honoured as in `jaxfdc.metrics`.
A loss that is undefined, as when every day is missing, is NaN with a gradient of zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdc.curves.interpolation import flow_exceeded
from jaxfdc.curves.mean_ranks import in_order
from jaxfdc.curves.positions import PLOTTING_POSITIONS, position
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.fitting.differentiable import fit_params
from jaxfdc.metrics.arguments import Series, as_series, check_offset
from jaxfdc.metrics.pairs import MIDDLE
from jaxfdc.metrics.segments import FHV_SHARE, LOW_SHARE
from jaxfdc.models.model import Model, definition_of, rescale
from jaxfdc.models.registry import resolve_one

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
_ascending = jnp.vectorize(lambda q, valid: in_order(q, valid, jnp).flow, signature="(t),(t)->(t)")


def empirical_fdc(
    flow: Series, exceedance: ArrayLike, *, plotting_position: str = "hazen"
) -> Array:
    r"""The flow that is equalled or exceeded with each probability, with its gradient.

    The curve is linear between the sorted flows, and level beyond the first and the last.

    Args:
        flow: Flows, with time along the last axis or along a named dimension. NaN is missing, and
            negative flows count as zero.
        exceedance: Probabilities from 0 to 1.
        plotting_position: `"hazen"`, `"weibull"`, `"gringorten"` or `"cunnane"`.

    Returns:
        The flows, with the last axis of `exceedance` in place of time.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxfdc import losses
        >>> flow = jnp.arange(1.0, 100.0)
        >>> float(losses.empirical_fdc(flow, 0.2, plotting_position="weibull").round(3))
        80.0
    """
    check_choice("plotting position", plotting_position, PLOTTING_POSITIONS)
    (series,) = as_series(flow)
    levels = jnp.asarray(exceedance, series.dtype)
    valid = jnp.isfinite(series)
    ordered, n = _ascending(_floored(series), valid), valid.sum(axis=-1)
    found = _read_off(ordered, n, jnp.atleast_1d(levels), PLOTTING_POSITIONS[plotting_position])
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
    return _FittedCurve(jnp.asarray(params), jnp.asarray(p_zero), resolve_one(model))


def quantile_loss(
    simulated: Series, target: Target, *, exceedance: ArrayLike | None = None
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

    Returns:
        A loss for each series, in the square of the unit of flow.

    Example:
        >>> from jaxfdc import losses
        >>> float(losses.quantile_loss([4.0, 1.0], [1.0, 2.0]))
        2.0
    """
    ours, theirs, _, counted = _curves(simulated, target, exceedance)
    return _mean((ours - theirs) ** 2, counted)


def log_quantile_loss(
    simulated: Series,
    target: Target,
    *,
    exceedance: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> Array:
    r"""The mean squared difference of two curves in logarithms, which weighs all flows alike.

    $$
    \operatorname{mean}_e \log^2 \frac{Q_s(e) + \mathrm{offset}}{Q_t(e) + \mathrm{offset}}
    $$

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        target: Observed flows of the same days, or a function from exceedance to flow.
        exceedance: The probabilities at which to compare the curves. By default, every day's rank.
        offset: A flow that is added before taking logarithms. By default it is 1% of the target's
            mean (Pushpalatha et al. 2012), so that zero flows count and the unit does not.

    Returns:
        A loss for each series, with no unit.

    Example:
        >>> import jax.numpy as jnp
        >>> from jaxfdc import losses
        >>> round(float(losses.log_quantile_loss([jnp.e], [1.0], offset=0.0)), 4)
        1.0
    """
    ours, theirs, _, counted = _curves(simulated, target, exceedance)
    return _log_error(ours, theirs, counted, counted, offset)


def segment_loss(
    simulated: Series, target: Target, segment: str, *, offset: ArrayLike | None = None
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

    Returns:
        A loss for each series, with no unit. It is NaN if the segment holds no day.

    Example:
        >>> from jaxfdc import losses
        >>> float(losses.segment_loss([1.0, 2.0, 9.0], [1.0, 2.0, 3.0], "low"))
        0.0
    """
    check_choice("segment", segment, _SEGMENTS)
    ours, theirs, levels, counted = _curves(simulated, target, None)
    start, end = _SEGMENTS[segment]
    return _log_error(ours, theirs, counted, counted & (levels > start) & (levels < end), offset)


def parameter_loss(
    simulated: Series,
    target: Target,
    model: str | Model | None = None,
    *,
    space: str = "exceedance",
) -> Array:
    r"""The squared distance between the parameters fitted to the simulation and the target's.

    It is taken in the coordinates of the fit, with flow over the target's median. For `kosugi2` it
    is $\log^2(a / a_t) + \log^2(b / b_t)$. Zero flows do not enter it.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        target: Observed flows of the same days, or a `fitted_fdc`.
        model: A name or a model. By default it is the target's own, or else `kosugi3`.
        space: The space of the fits, as in `fit`.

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
    fit = jnp.vectorize(partial(fit_params, model=chosen, space=space), signature="(t)->(p)")
    if isinstance(target, _FittedCurve) and own is chosen:
        ours = fit(*as_series(simulated))
        theirs = target.params.astype(ours.dtype)
    elif callable(target):
        raise UsageError(f"The target must be observed flows, or a fitted_fdc of {chosen.name}.")
    else:
        both = as_series(simulated, target)
        valid = jnp.isfinite(both[0]) & jnp.isfinite(both[1])
        ours, theirs = fit(jnp.stack([jnp.where(valid, flow, jnp.nan) for flow in both]))
    definition = definition_of(chosen)
    fitted = jnp.isfinite(ours + theirs).all(axis=-1)
    stand_in = jnp.stack(
        definition.coordinates.natural(list(jnp.zeros(ours.shape[-1], ours.dtype)))
    )
    ours, theirs = (jnp.where(fitted[..., None], p, stand_in) for p in (ours, theirs))
    unit = 1 / jnp.where(fitted, abs(chosen.quantile(0.5, theirs)), 1)
    free = [
        jnp.stack(definition.coordinates.free(rescale(definition, jnp.unstack(p, axis=-1), unit)))
        for p in (ours, theirs)
    ]
    return jnp.where(fitted, ((free[0] - free[1]) ** 2).sum(axis=0), jnp.nan)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _FittedCurve:
    params: Array
    p_zero: Array
    model: Model = field(metadata={"static": True})

    def __call__(self, exceedance: ArrayLike) -> Array:
        levels, wet = jnp.atleast_1d(jnp.asarray(exceedance)), 1 - self.p_zero[..., None]
        dry = ((levels > wet) | (wet == 0)) & (levels <= 1)
        among_wet = jnp.where(dry, 0.5, levels / jnp.where(dry, 1, wet))
        flow = jnp.where(
            dry, 0, _floored(self.model.quantile(among_wet, self.params[..., None, :]))
        )
        return flow if jnp.ndim(exceedance) else flow[..., 0]


def _curves(
    simulated: Series, target: Target, exceedance: ArrayLike | None
) -> tuple[Array, Array, Array, Array]:
    """The simulated and the target flows, their exceedances, and which of them count."""
    series = as_series(simulated) if callable(target) else as_series(simulated, target)
    valid = jnp.isfinite(series[0]) & jnp.isfinite(series[-1])
    n, dtype = valid.sum(axis=-1), series[0].dtype
    # The simulation is not floored, so that a gradient can bring back its negative flows.
    curves = [_ascending(flow, valid) for flow in (series[0], *map(_floored, series[1:]))]
    if exceedance is None:
        rank = (n[..., None] - jnp.arange(valid.shape[-1])).astype(dtype)
        counted = rank > 0
        levels = jnp.where(
            counted, position(rank, jnp.maximum(n[..., None], 1).astype(dtype), 0.5), 0.5
        )
    else:
        levels = jnp.atleast_1d(jnp.asarray(exceedance, dtype))
        curves, counted = [_read_off(curve, n, levels) for curve in curves], jnp.asarray(True)
    ours, theirs = curves[0], jnp.asarray(target(levels), dtype) if callable(target) else curves[1]
    counted &= jnp.isfinite(ours + theirs).all(axis=-1, keepdims=True)
    ours, theirs, counted = jnp.broadcast_arrays(ours, theirs, counted)
    return jnp.where(counted, ours, 0), jnp.where(counted, theirs, 0), levels, counted


@partial(jax.jit, static_argnums=3)
def _read_off(ordered: Array, n: Array, levels: Array, alpha: float = 0.5) -> Array:
    read = jnp.vectorize(partial(flow_exceeded, xp=jnp, alpha=alpha), signature="(t),(),(k)->(k)")
    known = (levels >= 0) & (levels <= 1) & (n[..., None] > 0)
    return jnp.where(known, read(ordered, n, jnp.where(known, levels, 0.5)), jnp.nan)


def _log_error(
    ours: Array, theirs: Array, counted: Array, inside: Array, offset: ArrayLike | None
) -> Array:
    if offset is None:
        offset = _OFFSET_SHARE * jnp.nan_to_num(_mean(theirs, counted))
    check_offset(offset)
    ours, theirs = (_floored(q) + jnp.asarray(offset, q.dtype)[..., None] for q in (ours, theirs))
    inside &= ~(inside & ((ours <= 0) | (theirs <= 0))).any(axis=-1, keepdims=True)
    return _mean(jnp.log(jnp.where(inside, ours, 1) / jnp.where(inside, theirs, 1)) ** 2, inside)


def _mean(values: Array, counted: Array) -> Array:
    n = counted.sum(axis=-1)
    return jnp.where(n > 0, jnp.where(counted, values, 0).sum(axis=-1) / jnp.maximum(n, 1), jnp.nan)


def _floored(flow: Array) -> Array:
    """Unlike `maximum`, this leaves a flow of exactly zero its whole gradient."""
    return jnp.where(flow < 0, 0, flow)
