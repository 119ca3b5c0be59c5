"""What fits aim at: each record's curve in four degrees of detail, and facts to judge them by.

This runs in NumPy under the host plan, where compiling it would take longer than all its work.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfdc.curves.bins import NODES, bin_borders, condense, least_days
from jaxfdc.curves.positions import position, tie_variance
from jaxfdc.curves.ranked import TILE, Ranked
from jaxfdc.fitting.objective import Points, as_points
from jaxfdc.numerics.arrays import joined, namespace, sum_by, take

SAMPLES = 320
KNOTS = 65
ROUGH_PANELS, FINE_PANELS = SAMPLES // NODES, 240
_LEAST_ROUGH = least_days(ROUGH_PANELS)
FINE_POINTS = NODES * FINE_PANELS
OUTLINE_TILES = 2 + SAMPLES // TILE  # of each record, which come before all the final curves


class Detail(IntEnum):
    SKETCH = 0  # one tile
    COARSE = 1  # that tile, and another with the points in between
    ROUGH = 2  # the optimum is within a step or two of the final one
    FINAL = 3


class Layout(NamedTuple):
    """Where each record's curves lie among the tiles. It is one table, so that it moves as one."""

    table: Array

    def tiles(self, detail: Array | int) -> tuple[Array, Array]:
        """The first tile of each record's curve, and their number."""
        _, final, size, rough, rough_size, outline = self.table.T
        is_final, is_rough = detail == Detail.FINAL, detail == Detail.ROUGH
        first = jnp.where(is_final, final, jnp.where(is_rough, rough, outline))
        points = jnp.where(is_final, size, jnp.where(is_rough, rough_size, TILE * (detail + 1)))
        return first, (points + TILE - 1) // TILE

    @property
    def n(self) -> Array:
        return self.table[:, 0]

    @property
    def size(self) -> Array:
        """The points of the final curve."""
        return self.table[:, 2]


class Facts(NamedTuple):
    """Of each record, in its own unit."""

    scale: Array  # the upper median of the positive flows, by which its curves are divided
    flows: Array  # on the days that were asked for
    total: Array  # the sum of its flows
    constant: Array  # what the mean squared error on the final curve leaves out
    rough_constant: Array


class Targets(NamedTuple):
    points: Points  # tile x point
    layout: Layout
    knots: Array  # log flow at evenly spaced exceedances from 0 to 1
    facts: Facts


class _Curve(NamedTuple):
    flow: Array
    exceedance: Array
    weight: Array


def make_targets(
    space: str, exact: bool, alpha: float, ranked: Ranked, asked: Array, room: int = 0
) -> Targets:
    """``alpha`` sets the plotting position. ``asked`` is record x days whose flows are wanted.

    The final curve has a point for each slot. In the flow spaces, where tied days each have their
    own error, that takes a slot for each day. Unless ``exact``, it is condensed there instead.
    On the host, the points have ``room`` for at least so many tiles.
    """
    xp, dtype, count = namespace(ranked.flows), ranked.flows.dtype, len(ranked.n)
    by_value, n = space == "exceedance", xp.maximum(ranked.n, 1).astype(dtype)[:, None]

    # One search finds every flow that is read off.
    borders = bin_borders(n, SAMPLES, narrowing=not by_value)
    middles = xp.minimum(xp.floor((borders[:, :-1] + borders[:, 1:]) / 2), n - 1)
    wanted = middles, np.linspace(0, 1, KNOTS, dtype=dtype) * (n - 1), n / 2, asked.astype(dtype)
    slots = ranked.slot_of(xp.concatenate(wanted, axis=1))
    found = take(ranked.flows, slots)
    sampled, knots, scale, read = xp.split(found, np.cumsum([SAMPLES, KNOTS, 1]), axis=1)
    if by_value:
        ends = sum(take(ranked.below, slots[:, :SAMPLES] + k) for k in (0, 1))
        middles = xp.clip((ends - 2 * ranked.before[:, None] - 1).astype(dtype) / 2, 0, n - 1)
    rough = _Curve(sampled / scale, position(n - middles, n, alpha), xp.diff(borders) / n)
    coarse = _coarse(rough)

    days, own_n = xp.asarray(xp.diff(ranked.below), dtype).reshape(-1, TILE), take(n, ranked.owner)
    flows = ranked.flows.reshape(-1, TILE) / take(scale, ranked.owner)

    def total(*factors: Array) -> Array:
        return sum_by(ranked.owner, _tile_sums(*factors), count)

    first, size, final_constant = ranked.first // TILE, ranked.size, xp.zeros(count, dtype)
    if exact:
        exceedance = _positions(alpha, ranked, days, own_n)
        # In the flow spaces, a spare slot needs an exceedance at which a model has a flow.
        exceedance = exceedance if by_value else xp.where(days > 0, exceedance, 0.5)
        final = _Curve(flows, exceedance, days / own_n)
    if by_value:
        cubes, outlined = total(days * days, days), ranked.size > SAMPLES
        rough_constant = final_constant = tie_variance(cubes, n[:, 0], alpha)
    else:
        values = xp.log(flows) if space == "log_flow" else flows
        mean_square, outlined = total(days * values, values) / n[:, 0], ranked.n >= _LEAST_ROUGH
        rough, explained = _condensed(space, alpha, ranked, values, ROUGH_PANELS)
        rough_constant = mean_square - explained
        if not exact:
            final, explained = _condensed(space, alpha, ranked, values, FINE_PANELS)
            final_constant, size = mean_square - explained, xp.full_like(size, FINE_POINTS)
            first = xp.arange(count) * (FINE_POINTS // TILE)

    # All coarse curves come first, then all rough ones, and then the final ones.
    row, first = np.arange(count), first + count * OUTLINE_TILES
    rough_first = xp.where(outlined, 2 * count + row * (SAMPLES // TILE), first)
    columns = ranked.n, first, size, rough_first, xp.where(outlined, SAMPLES, size), 2 * row
    curves = [_Curve(*(a.reshape(-1, TILE) for a in curve)) for curve in (coarse, rough, final)]
    if xp is not np:
        curves = [jax.tree.map(lambda *parts: xp.concatenate(parts), *curves)]  # one kernel each
    points = [as_points(flow, e, xp.sqrt(weight), space) for flow, e, weight in curves]
    volume = total(flows, days) * scale[:, 0]
    return Targets(
        jax.tree.map(lambda *parts: joined(parts, room), *points),
        Layout(xp.stack(columns, axis=1).astype(np.int32)),
        xp.log(knots[:, ::-1] / scale),
        Facts(scale[:, 0], read, volume, final_constant, rough_constant),
    )


def _tile_sums(left: Array, right: Array) -> Array:
    return (
        np.einsum("ts,ts->t", left, right)
        if isinstance(left, np.ndarray)
        else (left * right).sum(1)
    )


def _positions(alpha: float, ranked: Ranked, days: Array, n: Array) -> Array:
    """Tile x slot: the mean plotting position of its days."""
    end = take(ranked.before + ranked.n, ranked.owner)[:, None]
    last_rank = namespace(days).asarray(end - ranked.below[:-1].reshape(-1, TILE), days.dtype)
    return position(last_rank - (days - 1) / 2, n, alpha)


def _coarse(samples: _Curve) -> _Curve:
    """Two tiles of means of the samples, which take turns, so that the first is a curve too."""
    xp, weight = namespace(samples.flow), samples.weight + 1e-12  # an empty bin needs a place too
    stacked = xp.stack([samples.flow * weight, samples.exceedance * weight, weight])
    sums = xp.einsum("kgtps->kgpt", stacked.reshape(3, len(weight), TILE, 2, -1))  # a quick sum
    flow, exceedance, weight = sums.reshape(3, len(weight), 2 * TILE)
    almost_one = 1 - np.finfo(weight.dtype).eps
    return _Curve(flow / weight, xp.minimum(exceedance / weight, almost_one), weight)


def _condensed(
    space: str, alpha: float, ranked: Ranked, values: Array, panels: int
) -> tuple[_Curve, Array]:
    """The curve, and the mean square of its values."""
    xp, (day, value, weight) = namespace(values), condense(ranked, values.ravel(), panels)
    n = xp.maximum(ranked.n, least_days(panels)).astype(day.dtype)[:, None]
    flow = xp.exp(value) if space == "log_flow" else value
    return _Curve(flow, position(n - day, n, alpha), weight), (weight * value**2).sum(axis=1)
