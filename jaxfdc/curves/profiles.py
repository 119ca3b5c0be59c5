"""Many records' empirical curves in tiles, and what lies on chosen days of them.

This is all that a fit in exceedance space needs of every value. On the host the compiled helper
does it in one pass, with the same results to the last bit.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.curves import native, xla_calls
from jaxfdc.curves.positions import position
from jaxfdc.curves.ranked import TILE, Ranked, Sorted
from jaxfdc.numerics.arrays import Either, namespace, take
from jaxfdc.numerics.buffers import unset


class Curve(NamedTuple, Generic[Either]):
    """Ascending points, with flow over the record's median. The weights sum to 1."""

    flow: Either
    exceedance: Either
    root_weight: Either


class Sighting(NamedTuple):
    """Record x day: the slot that holds it."""

    flow: Array  # in the record's unit
    days: Array
    below: Array  # the record's days in lower slots
    volume_below: Array  # the sum of their flows, over the median


class Profile(NamedTuple):
    curve: Curve[Array]  # tile x slot
    first: Array  # the first slot of each record
    size: Array  # its slots in use
    median: Array  # the upper one
    volume: Array  # the sum of its flows, over that
    cubes: Array  # the sum over its slots of their days cubed
    sighted: Sighting


Ascending = Ranked | Sorted


def profile(records: Ascending, alpha: float, days: Array) -> Profile:
    """``days`` is record x day, counted upwards from 0 and held within a record."""
    if isinstance(records, Sorted):
        return _of_sorted(records, alpha, days)
    if not (isinstance(records.flows, np.ndarray) and native.available()):
        return _of_ranked(records, alpha, days)
    curve = Curve(
        *unset(len(Curve._fields) * len(records.flows)).reshape(-1, len(records.owner), TILE)
    )
    sums, sighted = native.profile(records, alpha, TILE, days, curve)
    return Profile._make([curve, records.first, records.size, *sums, Sighting(*sighted)])


def _of_sorted(records: Sorted, alpha: float, days: Array) -> Profile:
    count, slots = records.flows.shape
    found = xla_calls.profile_rows(records.flows, records.n, days, alpha)
    curve, sums = Curve(*(a.reshape(-1, TILE) for a in found[:3])), [a[:, 0] for a in found[3:6]]
    first = np.arange(count, dtype=np.int32) * slots
    return Profile._make([curve, first, records.size, *sums, Sighting(*found[6:])])


def _of_ranked(ranked: Ranked, alpha: float, asked: Array) -> Profile:
    xp, dtype = namespace(ranked.flows), ranked.flows.dtype
    slots = ranked.slot_of(xp.column_stack([ranked.n // 2, asked.astype(ranked.n.dtype)]))
    found, slots = take(ranked.flows, slots), slots[:, 1:]

    def of_tiles(values: Array) -> Array:
        return take(values, ranked.owner)[:, None]

    n, days = of_tiles(xp.maximum(ranked.n, 1)).astype(dtype), xp.diff(ranked.below).astype(dtype)
    flows, days = ranked.flows.reshape(-1, TILE) / of_tiles(found[:, 0]), days.reshape(-1, TILE)
    above = (of_tiles(ranked.before + ranked.n) - ranked.below[1:].reshape(-1, TILE)).astype(dtype)
    # In the flow spaces, a spare slot needs an exceedance at which a model has a flow.
    exceedance = xp.where(days > 0, position(above + (days + 1) / 2, n, alpha), 0.5)
    volume_below, volume, cubes = _sums(
        (flows * days).ravel(), (days * days * days).ravel(), ranked.first
    )
    below = (take(ranked.below, slots) - ranked.before[:, None]).astype(dtype)
    sighted = Sighting(found[:, 1:], take(days.ravel(), slots), below, take(volume_below, slots))
    curve = Curve(flows, exceedance, xp.sqrt(days / n))
    return Profile(curve, ranked.first, ranked.size, found[:, 0], volume, cubes, sighted)


def _sums(volumes: Array, cubes: Array, first: Array) -> tuple[Array, Array, Array]:
    """The volume before each slot in its record, and each record's sums of both."""
    if isinstance(volumes, np.ndarray):
        # One after the other, as the helper adds them.
        parts = [part.cumsum(axis=1) for part in np.split(np.stack([volumes, cubes]), first[1:], 1)]
        before = np.concatenate([np.append(0, part[0, :-1]) for part in parts])
        return before, *np.transpose([part[:, -1] for part in parts])
    rows = jnp.cumulative_sum(volumes.reshape(len(first), -1), axis=1, include_initial=True)
    return rows[:, :-1].ravel(), rows[:, -1], cubes.reshape(len(first), -1).sum(axis=1)
