"""What fits aim at: each record's curve in four degrees of detail, and facts to judge them by."""

from enum import IntEnum
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfdc.curves.bins import NODES, bin_borders, condense, least_days
from jaxfdc.curves.positions import position, tie_variance
from jaxfdc.curves.ranked import TILE, Ranked
from jaxfdc.curves.ties import Distinct
from jaxfdc.curves.weighted import PADDING, Curve, exact_curve  # noqa: F401
from jaxfdc.fitting.objective import Points, as_points
from jaxfdc.models.axes import Flow, Level
from jaxfdc.numerics.linear import take

SAMPLES = 320
KNOTS = 65
ROUGH_PANELS, FINE_PANELS = SAMPLES // NODES, 240
FINE_POINTS = NODES * FINE_PANELS
OUTLINE_TILES = 2 + SAMPLES // TILE  # of each record. All outlines come before the final curves.


class Detail(IntEnum):
    SKETCH = 0  # one tile
    COARSE = 1  # that tile, and another with the points in between
    ROUGH = 2  # the optimum is within a step or two of the final one
    FINAL = 3


class Layout(NamedTuple):
    """Where each record's curves lie among the tiles. It is one table, so that it moves as one."""

    table: Array

    def tiles(self, detail: ArrayLike) -> tuple[Array, Array]:
        """The first tile of each record's curve, and their number."""
        first, size, own_outline, outline = self.table[:, 1:].T
        final = (detail == Detail.FINAL) | ((detail == Detail.ROUGH) & (own_outline == 0))
        rough = detail == Detail.ROUGH
        length = jnp.where(rough, OUTLINE_TILES - 2, jnp.add(detail, 1))
        return jnp.where(final, first, outline + 2 * rough), jnp.where(
            final, -(-size // TILE), length
        )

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
    resolution: Array  # the least step between two of its values, or from zero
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
    space: str, exact: bool, alpha: ArrayLike, ranked: Ranked, asked: Array
) -> Targets:
    """``alpha`` sets the plotting position. ``asked`` is record x days whose flows are wanted.

    The final curve has a point for each slot. In the flow spaces, where tied days each have their
    own error, that takes a slot for each day. Unless ``exact``, it is condensed there instead.
    """
    dtype, count, by_value = ranked.flows.dtype, len(ranked.n), space == "exceedance"
    n = jnp.maximum(ranked.n, 1).astype(dtype)[:, None]

    # One search finds every flow that is read off.
    borders = bin_borders(n, SAMPLES, narrowing=not by_value)
    middles = jnp.floor((borders[:, :-1] + borders[:, 1:]) / 2)
    wanted = middles, np.linspace(1, 0, KNOTS, dtype=dtype) * (n - 1), n / 2, asked.astype(dtype)
    slots = ranked.slot_of(jnp.concatenate(wanted, axis=1))
    sampled, knots, scale, read = jnp.split(
        take(ranked.flows, slots), np.cumsum([SAMPLES, KNOTS, 1]), axis=1
    )
    if by_value:
        own = slots[:, :SAMPLES]
        middles = (take(ranked.below, own) + take(ranked.below, own + 1) - 1).astype(dtype) / 2
    exceedance = position(n - jnp.clip(middles, 0, n - 1), n, alpha)
    rough = _Curve(sampled / scale, exceedance, jnp.diff(borders) / n)
    coarse = _coarse(rough)

    days, own_n = ranked.days().astype(dtype), take(n, ranked.owner)
    flows, below = ranked.flows.reshape(-1, TILE), ranked.below.reshape(-1, TILE).astype(dtype)
    final = _Curve(
        jnp.where(days > 0, flows / take(scale, ranked.owner), 1),
        jnp.where(days > 0, position(own_n - below - (days - 1) / 2, own_n, alpha), 0.5),
        days / own_n,
    )
    values = jnp.log(final.flow) if space == "log_flow" else final.flow
    left_out = tie_variance(days, own_n, alpha) if by_value else final.weight * values**2
    sums = jnp.stack([flows * days, left_out], axis=1).sum(axis=-1)
    total, constant = jnp.zeros((count, 2), dtype).at[ranked.owner].add(sums).T
    first, size, rough_constant, outlined = (
        ranked.first // TILE,
        ranked.size,
        constant,
        ranked.size > SAMPLES,
    )
    if not by_value:
        rough, explained = _condensed(space, alpha, ranked, values, ROUGH_PANELS)
        rough_constant, outlined = constant - explained, ranked.n >= least_days(ROUGH_PANELS)
        if exact:
            constant = jnp.zeros_like(constant)
        else:
            final, explained = _condensed(space, alpha, ranked, values, FINE_PANELS)
            constant, size = constant - explained, jnp.full_like(size, FINE_POINTS)
            first = jnp.arange(count, dtype=first.dtype) * (FINE_POINTS // TILE)

    outlines = np.arange(count, dtype=np.int32) * OUTLINE_TILES
    columns = ranked.n, count * OUTLINE_TILES + first, size, outlined.astype(jnp.int32), outlines
    points = _tiled(space, coarse, rough, final, count * OUTLINE_TILES + len(ranked.owner))
    facts = Facts(scale[:, 0], read, total, _resolution(ranked), constant, rough_constant)
    return Targets(points, Layout(jnp.stack(columns, axis=1)), jnp.log(knots / scale), facts)


def target_shapes(
    space: str, count: int, slots: int
) -> tuple[Points, Layout, jax.ShapeDtypeStruct]:
    """The points, layout and knots that ``make_targets`` gives in float64, without tracing it."""
    tiles = jax.ShapeDtypeStruct((count * OUTLINE_TILES + slots // TILE, TILE), np.float64)
    level = Level(tiles, *[None if space == "exceedance" else tiles] * 4)  # type: ignore[arg-type,list-item]
    layout = Layout(jax.ShapeDtypeStruct((count, 5), np.int32))  # type: ignore[arg-type]
    knots = jax.ShapeDtypeStruct((count, KNOTS), np.float64)
    return Points(Flow(tiles, tiles), level, tiles), layout, knots  # type: ignore[arg-type]


def _coarse(samples: _Curve) -> _Curve:
    """Two tiles of means of the samples, which take turns, so that the first is a curve too."""
    tilted = samples.weight + 1e-12  # an empty bin still needs a place
    stacked = jnp.stack([samples.flow * tilted, samples.exceedance * tilted, tilted])
    sums = stacked.reshape(3, len(tilted), TILE, 2, -1).sum(axis=-1).swapaxes(2, 3)
    flow, exceedance, weight = sums.reshape(3, len(tilted), 2 * TILE)
    almost_one = 1 - jnp.finfo(weight.dtype).eps
    return _Curve(flow / weight, jnp.minimum(exceedance / weight, almost_one), weight)


def _condensed(
    space: str, alpha: ArrayLike, ranked: Ranked, values: Array, panels: int
) -> tuple[_Curve, Array]:
    """The curve, and the mean square of its values."""
    day, value, weight = condense(ranked, values.ravel(), panels)
    n = jnp.maximum(ranked.n, least_days(panels)).astype(day.dtype)[:, None]
    flow = jnp.exp(value) if space == "log_flow" else value
    return _Curve(flow, position(n - day, n, alpha), weight), (weight * value**2).sum(axis=1)


def _tiled(space: str, coarse: _Curve, rough: _Curve, final: _Curve, tiles: int) -> Points:
    flow, exceedance, weight = (
        jnp.concatenate(
            [jnp.concatenate(outline, axis=1).reshape(-1, TILE), last.reshape(-1, TILE)]
        )
        for *outline, last in zip(coarse, rough, final, strict=True)
    )
    points = as_points(flow, exceedance, jnp.sqrt(weight), space)
    return jax.tree.map(lambda array: jnp.pad(array, ((0, tiles - len(array)), (0, 0))), points)


def _resolution(ranked: Ranked) -> Array:
    steps = ranked.flows - jnp.where(ranked.below > 0, jnp.roll(ranked.flows, 1), 0)
    steps = steps.reshape(-1, TILE)
    least = jnp.where((ranked.days() > 0) & (steps > 0), steps, jnp.inf).min(axis=1)
    return jnp.full(len(ranked.n), jnp.inf, least.dtype).at[ranked.owner].min(least)


def make_target(record: Distinct, space: str, alpha: float) -> SimpleNamespace:
    exact, constant = exact_curve(record, alpha, space != "exceedance")
    return SimpleNamespace(exact=exact, constant=constant, scale=record.median)
