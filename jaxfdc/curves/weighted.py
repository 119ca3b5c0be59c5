"""Making one record's empirical curve as weighted points, whole or condensed, within a kernel."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import expit, logit

from jaxfdc.curves.bins import narrowing_borders
from jaxfdc.curves.gauss_panels import NODES, condense
from jaxfdc.curves.merged import Merged
from jaxfdc.curves.positions import position, tie_variance
from jaxfdc.curves.profiles import Curve
from jaxfdc.numerics.arrays import AnyArray

_SPARE = Curve._make([1.0, 0.5, 0.0])  # a point that counts for nothing


class Errors(NamedTuple):
    """The mean squared error over ``n`` days is that over ``curve``, plus ``constant``."""

    curve: Curve[Array]
    size: Array  # the points after which all are spare
    constant: Array
    n: Array


def exact_curve(record: Merged, alpha: Array | float, days: int | None = None) -> Errors:
    """Make a point for each positive value, or for each of up to so many ``days``.

    Tied days share a model's exceedance, so their mean squared error in it is that at their mean
    position, plus a constant.
    """
    flows = record.flows / record.median
    below = record.below
    if days is not None:
        flows = flows[record.slot_of(jnp.arange(days))]
        below = jnp.minimum(jnp.arange(days + 1), record.n)
    n = record.n.astype(flows.dtype)
    counts = jnp.diff(below).astype(flows.dtype)
    exceedance = position(n + 0.5 - below[1:] + counts / 2, n, alpha)  # type: ignore[arg-type]
    curve = _or_spare(Curve(flows, exceedance, jnp.sqrt(counts / n)), counts > 0)
    constant = tie_variance((counts**3).sum(), n, alpha)  # type: ignore[arg-type]
    return Errors(curve, jnp.count_nonzero(counts), constant, n)


def condensed(space: str, slots: int, exact: Errors, points: Array) -> Errors:
    """Restate the errors on at most ``points`` points, unless there are no more.

    Spare points fill up the ``slots``, which are no fewer than the points.
    """
    flow = exact.curve.flow
    exceedance = exact.curve.exceedance
    weight = exact.curve.root_weight**2
    below = jnp.cumulative_sum(jnp.rint(weight * exact.n), include_initial=True)
    starts = run_starts(space, below, points // NODES, slots // NODES)
    if space == "exceedance":
        short = condense(jnp.log(flow), exceedance, weight, starts)
        flow = jnp.exp(short.x)
        exceedance = short.target
    else:
        in_logs = space == "log_flow"
        short = condense(logit(exceedance), jnp.log(flow) if in_logs else flow, weight, starts)
        flow = jnp.exp(short.target) if in_logs else short.target
        exceedance = expit(short.x)
    curve = _or_spare(Curve(flow, exceedance, jnp.sqrt(short.weight)), short.weight > 0)
    whole = in_slots(slots, exact).curve
    is_whole = exact.size <= points
    return Errors(
        curve=Curve._make(jnp.where(is_whole, a, b) for a, b in zip(whole, curve, strict=True)),
        size=jnp.minimum(exact.size, points),
        constant=exact.constant + jnp.where(is_whole, 0, short.constant),
        n=exact.n,
    )


def in_slots(slots: int, errors: Errors) -> Errors:
    """Add spare points, or drop some."""
    more = max(slots - len(errors.curve.flow), 0)
    padded = Curve._make(jnp.pad(column[:slots], (0, more)) for column in errors.curve)
    return errors._replace(curve=_or_spare(padded, padded.root_weight > 0))


def rank_edges(space: str, n: Array, shares: AnyArray) -> Array:
    """Count the days below the edges after some ``shares`` of the runs, among ``n`` days.

    Runs narrow towards both ends: to single days in the flow spaces, which the extremes rule.
    """
    if space == "exceedance":
        return jnp.rint(n * jnp.sin(np.pi / 2 * shares) ** 2)
    return narrowing_borders(n, shares)


def run_starts(space: str, below: Array, runs: Array | int, slots: int) -> Array:
    """Find the point at which each of some ``runs`` begins, from the days ``below`` each.

    A repeat is an empty run. The ``slots`` after the runs begin beyond all points.
    """
    size = jnp.count_nonzero(jnp.diff(below))
    run = jnp.arange(slots)
    edges = rank_edges(space, below[-1].astype(float), run / runs)
    starts = jnp.searchsorted(below.astype(float), edges, side="right") - 1
    starts = jnp.clip(jnp.where(size <= runs, run, starts), 0, jnp.maximum(size - 1, 0))
    return jnp.where(run < runs, starts, len(below))


def _or_spare(curve: Curve[Array], is_point: Array) -> Curve[Array]:
    return Curve._make(
        jnp.where(is_point, a, spare) for a, spare in zip(curve, _SPARE, strict=True)
    )
