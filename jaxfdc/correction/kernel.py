"""`correct_flows`: the correction of one series, as a pure function."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfdc.batching.kernels import compiled
from jaxfdc.correction import transfer
from jaxfdc.curves.knots import as_knots
from jaxfdc.curves.mean_ranks import exceedance_at, in_order, mean_rank
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.metrics.arguments import as_series
from jaxfdc.numerics.sharding import sharded_by_xla


def correct_flows(
    simulated: ArrayLike,
    exceedance: ArrayLike,
    flow: ArrayLike,
    *,
    baseline: ArrayLike | None = None,
    offset: ArrayLike = 0.0,
    tails: str = "both",
    method: str = "quantile",
) -> tuple[Array, Array]:
    r"""Rescale one simulated series to a target curve. It works under `jit`, `vmap` and `grad`.

    The day of rank $r$ among $n$, from the largest, has the exceedance $e = r / (n + 1)$, and ties
    share their mean rank. Quantile mapping ranks a flow $x$ in the baseline and gives it the
    target's flow $Q_t(e)$ (Farmer, Over and Kiang 2018). Beyond the baseline, the excess is added
    to the nearest corrected flow, or scaled like it where that gives less.

    Delta mapping ranks $x$ in `simulated` itself, and keeps its ratio to the baseline's flow at
    that exceedance (Cannon, Sobie and Murdock 2015):

    $$
    \hat x = Q_t(e) \, x / Q_b(e)
    $$

    The manual's page on bias correction gives the limits that keep this bounded near zero.

    Args:
        simulated: a 1-D series. NaN is missing, and stays so.
        exceedance: the target's probabilities, strictly between 0 and 1, in any order.
        flow: the target's flows at those. NaN is left out; under two points give NaN throughout.
            Between and beyond them, `log(flow + offset)` is linear in the normal quantile.
        baseline: the part of the simulation that covers the target's years, in the target's unit.
            By default it is `simulated` itself, whose unit then does not matter.
        offset: added to the target's flows before taking logarithms, and taken off again.
        tails: `"upper"` keeps the flows up to the median, replaces the highest tenth, and
            stretches those between to join them.
        method: `"quantile"`, or `"delta"`, which needs a `baseline`. `simulated` is then one
            window: map the function over the windows of a long projection.

    Returns:
        The corrected series, and whether each of its values was extrapolated.

    Example:
        >>> import jaxfdc
        >>> curve = [0.25, 0.75], [100.0, 1.0]
        >>> corrected, _ = jaxfdc.correct_flows([7.0, 5.0, 6.0], *curve)
        >>> [round(float(value)) for value in corrected]
        [100, 1, 10]
        >>> doubled, _ = jaxfdc.correct_flows(
        ...     [14.0, 10.0, 12.0], *curve, baseline=[7.0, 5.0, 6.0], method="delta"
        ... )
        >>> [round(float(value)) for value in doubled]
        [200, 2, 20]
    """
    check_choice("tails", tails, transfer.TAILS)
    check_choice("method", method, transfer.METHODS)
    if method == "delta" and baseline is None:
        raise UsageError("Delta mapping keeps the change from a baseline. Give baseline=.")
    given = (simulated, simulated if baseline is None else baseline, exceedance, flow)
    arrays = [as_series(array, weigh=False)[0] for array in given]
    if any(a.ndim != 1 for a in arrays) or arrays[2].shape != arrays[3].shape:
        raise UsageError(
            "correct_flows takes 1-D series, and one flow for each exceedance. "
            "Use jax.vmap or jaxfdc.correct for many gauges."
        )
    dtype = jnp.result_type(arrays[0], arrays[3])
    arrays = [jnp.asarray(array, dtype) for array in (*arrays, offset)]
    return sharded_by_xla(compiled(_corrected, tails, method), *arrays)


def _corrected(
    tails: str,
    method: str,
    simulated: Array,
    baseline: Array,
    exceedance: Array,
    target: Array,
    offset: Array,
) -> tuple[Array, Array]:
    knots = as_knots(exceedance, target, jnp)
    safe = knots._replace(size=jnp.maximum(knots.size, 2))
    trained = transfer.learn(baseline, safe, offset, tails, jnp)
    peak = transfer.peak_of([trained], 1.0, jnp)
    valid = jnp.isfinite(simulated) & (trained.baseline.size > 0) & (knots.size > 1)
    flow = jnp.where(valid, simulated, trained.baseline.flow[0])
    if method == "quantile":
        corrected, extrapolated = transfer.map_quantiles(flow, trained, peak, jnp)
    else:
        own = in_order(simulated, jnp.isfinite(simulated), jnp)
        mean, trained_mean = (transfer.mean_flow(series, jnp) for series in (simulated, baseline))
        corrected, extrapolated = transfer.map_changes(
            flow,
            exceedance_at(mean_rank(flow, own, jnp), own.size),
            transfer.change_of(mean, trained_mean, jnp),
            own.flow[-1],
            trained,
            peak,
            jnp,
        )
    return jnp.where(valid, corrected, jnp.nan), jnp.asarray(extrapolated & valid)
