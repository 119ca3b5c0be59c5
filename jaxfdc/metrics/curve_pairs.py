"""Putting a simulated duration curve beside its target, for the losses."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from jax.typing import ArrayLike

from jaxfdc.curves.interpolation import flow_exceeded
from jaxfdc.curves.mean_ranks import in_order
from jaxfdc.curves.positions import position
from jaxfdc.errors import UsageError
from jaxfdc.metrics.arguments import Axis, Days
from jaxfdc.numerics.inputs import as_array


class Curves(NamedTuple):
    """Two curves at the same exceedances, with zeros at the points that do not count."""

    ours: Array
    theirs: Array
    levels: Array
    counted: Array
    has_diverged: Array  # for each series


def curves_of(days: Days, target: object, exceedance: ArrayLike | None, axis: Axis) -> Curves:
    """Compare at some exceedances, or at every rank. A ``target`` that is a function is called."""
    chosen = None if exceedance is None else _as_levels(exceedance, days.simulated.dtype)
    curves = _of_days(days, chosen, not callable(target))
    if not callable(target):
        return _finished(curves)
    theirs = jnp.asarray(target(curves.levels), curves.ours.dtype)
    check_pairing(curves.ours.shape[:-1], theirs.shape[:-1], axis)
    return _finished(curves._replace(theirs=theirs))


def check_pairing(series: tuple[int, ...], curves: tuple[int, ...], axis: Axis) -> None:
    """Refuse a batch x time x 1 against a batch of curves, which would pair each with all."""
    if axis not in (None, -1) and series and np.broadcast_shapes(series, curves) != series:
        raise UsageError(
            f"Beside time, the flows have the shape {series}, and the target's curves do not match "
            "it. Drop any last axis of 1 from the flows, or add one before the parameters' own."
        )


@partial(jnp.vectorize, signature="(t),(t)->(t)")
def ascending(flow: Array, valid: Array) -> Array:
    """Sort each series' valid flows."""
    return jnp.asarray(in_order(flow, valid, jnp).flow)


def read_off(ordered: Array, n: Array, levels: Array, alpha: float = 0.5) -> Array:
    """Read the curves of so many ascending flows. They are NaN where that is no exceedance."""
    read = jnp.vectorize(partial(flow_exceeded, xp=jnp, alpha=alpha), signature="(t),(),(k)->(k)")
    known = (levels >= 0) & (levels <= 1) & (n[..., None] > 0)
    return jnp.where(known, read(ordered, n, jnp.where(known, levels, 0.5)), jnp.nan)


def _as_levels(exceedance: ArrayLike, dtype: np.dtype) -> Array:
    if not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(exceedance)):
        given = np.asarray(exceedance)
        if (outside := given[(given < 0) | (given > 1)]).size:
            raise UsageError(
                f"An exceedance is a probability from 0 to 1, and {outside[0]:g} seems to be a "
                "percent. For Q95, give 0.95."
            )
    return jnp.atleast_1d(as_array(exceedance).astype(dtype))


@partial(jax.jit, static_argnums=2)
def _of_days(days: Days, levels: Array | None, is_observed: bool) -> Curves:
    n = days.valid.sum(axis=-1)
    flows = (days.simulated, days.observed) if is_observed else (days.simulated,)
    curves = [ascending(flow, days.valid) for flow in flows]
    with jax.numpy_rank_promotion("allow"):
        if levels is not None:
            curves = [read_off(curve, n, levels) for curve in curves]
            return Curves(curves[0], curves[-1], levels, jnp.asarray(True), days.has_diverged)
        dtype = days.simulated.dtype
        rank = (n[..., None] - jnp.arange(days.valid.shape[-1])).astype(dtype)
        total = jnp.maximum(n[..., None], 1).astype(dtype)
        levels = jnp.where(rank > 0, position(rank, total, 0.5), 0.5)
        return Curves(curves[0], curves[-1], levels, rank > 0, days.has_diverged)


@jax.jit
def _finished(curves: Curves) -> Curves:
    with jax.numpy_rank_promotion("allow"):
        is_finite = jnp.isfinite(curves.ours) & jnp.isfinite(curves.theirs)
        counted = curves.counted & is_finite.all(axis=-1, keepdims=True)
        ours, theirs = (jnp.where(counted, flow, 0) for flow in (curves.ours, curves.theirs))
        # A reverse flow is no flow, and so is any simulated one between it and zero.
        is_matched = (theirs < 0) & (ours >= theirs) & (ours < 0)
        is_above = (theirs < 0) & (ours >= 0)
        theirs = jnp.where(is_matched, lax.stop_gradient(ours), jnp.where(is_above, 0, theirs))
        ours, theirs, levels, counted = jnp.broadcast_arrays(ours, theirs, curves.levels, counted)
        has_diverged = jnp.broadcast_to(curves.has_diverged, counted.shape[:-1])
    return Curves(ours, theirs, levels, counted, has_diverged)
