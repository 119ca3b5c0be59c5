"""Laying many records' empirical curves out in tiles, and reading chosen days off them.

This is all that a fit in exceedance space needs of every value. On the host the compiled helper
does it in one pass, with the same results to the last bit.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.curves import native
from jaxfdc.curves.positions import position
from jaxfdc.curves.ranked import TILE, Ranked
from jaxfdc.numerics.arrays import Either, namespace, take
from jaxfdc.numerics.buffers import unset


class Curve(NamedTuple, Generic[Either]):
    """Ascending points, with flow over the record's median. The weights sum to 1."""

    flow: Either
    exceedance: Either
    root_weight: Either


class OnDays(NamedTuple):
    """For record x day, the slot that holds it."""

    flow: Array  # in the record's unit
    days: Array
    below: Array  # the record's days in lower slots
    volume_below: Array  # the sum of their flows, over the median


class Profile(NamedTuple):
    """The curves of some records, with a point for each slot."""

    curve: Curve[Array]  # tile x slot
    median: Array  # the upper one
    volume: Array  # the sum of a record's flows, over that
    cubes: Array  # the sum over its slots of their days cubed
    on_days: OnDays


class _Sums(NamedTuple):
    volume_below: Array  # each slot, within its record
    volume: Array
    cubes: Array


def profile(ranked: Ranked, alpha: float, days: Array, *, on_host: bool) -> Profile:
    """Make the curves, and read record x ``days`` off them, counted upwards from 0."""
    if not on_host:
        return _profile(ranked, alpha, days, _sums_by_row)
    if not native.available():
        return _profile(ranked, alpha, days, _sums_in_order)
    columns = unset(len(Curve._fields) * len(ranked.flows)).reshape(-1, len(ranked.owner), TILE)
    curve = Curve._make(columns)
    sums, on_days = native.profile(ranked, alpha, TILE, days, curve)
    return Profile._make([curve, *sums, OnDays._make(on_days)])


def _profile(
    ranked: Ranked, alpha: float, asked: Array, add_up: Callable[[Array, Array, Array], _Sums]
) -> Profile:
    xp = namespace(ranked.flows)
    dtype = ranked.flows.dtype

    def by_tile(of_records: Array) -> Array:
        return take(of_records, ranked.owner)[:, None]

    # One search finds the median too.
    slots = ranked.slot_of(xp.column_stack([ranked.n // 2, asked.astype(ranked.n.dtype)]))
    found = take(ranked.flows, slots)
    median = found[:, 0]
    slots = slots[:, 1:]

    n = by_tile(xp.maximum(ranked.n, 1)).astype(dtype)
    days = xp.diff(ranked.below).astype(dtype).reshape(-1, TILE)
    flows = ranked.flows.reshape(-1, TILE) / by_tile(median)
    above = (by_tile(ranked.before + ranked.n) - ranked.below[1:].reshape(-1, TILE)).astype(dtype)
    # In the flow spaces, a spare slot needs an exceedance at which a model has a flow.
    exceedance = xp.where(days > 0, position(above + (days + 1) / 2, n, alpha), 0.5)
    sums = add_up((flows * days).ravel(), (days * days * days).ravel(), ranked.first)
    on_days = OnDays(
        flow=found[:, 1:],
        days=take(days.ravel(), slots),
        below=(take(ranked.below, slots) - ranked.before[:, None]).astype(dtype),
        volume_below=take(sums.volume_below, slots),
    )
    curve = Curve(flows, exceedance, xp.sqrt(days / n))
    return Profile(curve, median, sums.volume, sums.cubes, on_days)


def _sums_in_order(volumes: Array, cubes: Array, first: Array) -> _Sums:
    """Add one slot after the other, as the compiled helper does."""
    running = [own.cumsum(axis=1) for own in np.split(np.stack([volumes, cubes]), first[1:], 1)]
    below = np.concatenate([np.append(0, own[0, :-1]) for own in running])
    return _Sums._make([below, *np.transpose([own[:, -1] for own in running])])


def _sums_by_row(volumes: Array, cubes: Array, first: Array) -> _Sums:
    """Add along rows, as within a program all records have as many slots."""
    running = jnp.cumulative_sum(volumes.reshape(len(first), -1), axis=1, include_initial=True)
    return _Sums(running[:, :-1].ravel(), running[:, -1], cubes.reshape(len(first), -1).sum(axis=1))
