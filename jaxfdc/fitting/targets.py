"""What fits aim at: each record's curve in four degrees of detail, and facts to judge them by.

This runs in NumPy under the host plan, where compiling it would take longer than all its work.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.curves.bins import (
    NODES,
    bin_borders,
    bin_means,
    condense,
    day_means,
    least_days,
    tapered_borders,
)
from jaxfdc.curves.positions import Floats, position, tie_variance
from jaxfdc.curves.profiles import Ascending, Curve, Sighting, profile
from jaxfdc.curves.ranked import TILE, Census, Ranked
from jaxfdc.curves.tally import Days
from jaxfdc.fitting.objective import Points, as_points
from jaxfdc.numerics.arrays import AnyArray, namespace, sum_by
from jaxfdc.numerics.buffers import joined

SAMPLES = 320
KNOTS = 65
ROUGH_PANELS, FINE_PANELS = SAMPLES // NODES, 240
_LEAST_ROUGH = least_days(ROUGH_PANELS)
# On more days than these, the outermost panels would hold too many of the extremes.
_MOST_CONDENSED_DAYS = 100_000
# In exceedance space, the distinct flows up to which a record stays exact. Gauges have under half
# as many, and the helper's hash table holds no more.
MOST_EXACT = 6500
OUTLINE_TILES = 2 + SAMPLES // TILE  # of each record, which come after all the final curves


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
        xp, (_, final, size, rough, rough_size, outline) = namespace(self.table), self.table.T
        is_final, is_rough = detail == Detail.FINAL, detail == Detail.ROUGH
        first = xp.where(is_final, final, xp.where(is_rough, rough, outline))
        points = xp.where(is_final, size, xp.where(is_rough, rough_size, TILE * (detail + 1)))
        return first, (points + TILE - 1) // TILE

    def moved(self, tiles: int) -> "Layout":
        """The layout of the same curves, after so many other tiles."""
        return Layout(self.table + np.array([0, tiles, 0, tiles, 0, tiles], np.int32))

    @property
    def n(self) -> Array:
        return self.table[:, 0]

    @property
    def size(self) -> Array:
        """The points of the final curve, or 0 if there is none."""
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


def exact_targets(space: str, alpha: float, records: Ascending, asked: Array) -> Targets:
    """Targets whose final curve has a point for each slot, on the host or on a device.

    In the flow spaces, where tied days each have their own error, that takes a slot for each day.
    ``alpha`` sets the plotting position. ``asked`` is record x days whose flows are wanted.
    """
    xp, count, dtype = namespace(records.n), len(records.n), records.flows.dtype
    n, by_value = xp.maximum(records.n, 1).astype(dtype)[:, None], space == "exceedance"

    # One search finds every flow that is read off.
    borders = tapered_borders(n, SAMPLES) if by_value else bin_borders(n, SAMPLES, True)
    sampled_days = borders if by_value else _middles(borders, n)
    found = profile(records, alpha, xp.hstack([_knot_days(n), asked.astype(dtype), sampled_days]))
    knots, read, sampled = xp.split(found.sighted.flow, [KNOTS, KNOTS + asked.shape[1]], axis=1)
    median = found.median[:, None]

    if by_value:
        on_borders = Sighting(*(part[:, -1 - SAMPLES :] for part in found.sighted))
        rough, coarse = _sampled(alpha, n, borders, *bin_means(borders, on_borders, median))
        rough_constant = constant = tie_variance(found.cubes, n[:, 0], alpha)
        outlined = found.size > SAMPLES
    else:
        assert isinstance(records, Ranked), "the helper merges ties, which count apart here"
        _, coarse = _sampled(alpha, n, borders, sampled / median, sampled_days)
        values = xp.log(found.curve.flow) if space == "log_flow" else found.curve.flow
        squares = ((found.curve.root_weight * values) ** 2).sum(axis=1)
        rough, explained = _in_panels(space, alpha, records, values, ROUGH_PANELS)
        rough_constant = sum_by(records.owner, squares, count) - explained
        constant = xp.zeros(count, dtype)
        outlined = records.n >= _LEAST_ROUGH
    facts = Facts(found.median, read, found.volume * found.median, constant, rough_constant)
    layout = _layout(records.n, found.first // TILE, found.size, outlined, len(found.curve.flow))
    return _targets(space, (found.curve, coarse, rough), layout, knots, facts)


def condensed_targets(space: str, alpha: float, records: Ranked | Days, asked: Array) -> Targets:
    """Targets with far fewer points than days, on the host. See ``can_be_condensed``.

    In exceedance space they have no final curve: fits end on the rough one.
    """
    count, n = len(records.n), np.asarray(records.n, np.float64)[:, None]
    median = np.asarray(records.flows_on(n // 2))
    if space == "exceedance":
        assert isinstance(records, Days), "records with so many distinct flows are sorted"
        curves, total = _means_of_days(alpha, records, median)
        constants = np.zeros((2, count))
    else:
        curves, total, constants = _panels_of_days(space, alpha, records, median)
    facts = Facts._make([median[:, 0], records.flows_on(asked), total, *constants])
    size = np.full(count, curves[0].flow.shape[1])
    first = np.arange(count) * (size // TILE)
    layout = _layout(records.n, first, size, np.ones(count, bool), size.sum() // TILE)
    return _targets(space, curves, layout, records.flows_on(_knot_days(n)), facts)


def _means_of_days(alpha: float, days: Days, median: Floats) -> tuple[list[Curve], Floats]:
    """The final, coarse and rough curves of exceedance space, and the sum of the flows."""
    n = np.asarray(days.n, np.float64)[:, None]
    borders = np.rint(tapered_borders(n, SAMPLES))
    means, middles = day_means(days, borders), (borders[:, :-1] + borders[:, 1:] - 1) / 2
    rough, coarse = _sampled(alpha, n, borders, means / median, middles)
    final = Curve(*np.empty((len(Curve._fields), len(n), 0)))
    return [final, coarse, rough], (means * np.diff(borders)).sum(axis=1)


def _panels_of_days(
    space: str, alpha: float, records: Ranked | Days, median: Floats
) -> tuple[list[Curve], Floats, Floats]:
    """The three curves of a flow space, the sum of the flows, and the constants of ``Facts``."""
    n = np.asarray(records.n, np.float64)[:, None]
    borders = bin_borders(n, SAMPLES, True)
    middles = _middles(borders, n)
    _, coarse = _sampled(alpha, n, borders, records.flows_on(middles) / median, middles)
    flows = records.over(median)
    total = median[:, 0] * records.sums(flows)
    values = np.log(flows, out=flows) if space == "log_flow" else flows
    mean_square = records.sums(values, values) / n[:, 0]
    final, fine_explained = _in_panels(space, alpha, records, values, FINE_PANELS)
    rough, rough_explained = _in_panels(space, alpha, records, values, ROUGH_PANELS)
    return [final, coarse, rough], total, mean_square - np.array([fine_explained, rough_explained])


def can_be_condensed(space: str, census: Census) -> NDArray[np.bool_]:
    """Which records have so many points that a condensed curve saves time, and is near enough."""
    if space == "exceedance":
        return census.distinct > MOST_EXACT
    return (census.n >= least_days(FINE_PANELS)) & (census.n < _MOST_CONDENSED_DAYS)


def joined_targets(parts: Sequence[Targets], tiles: int) -> Targets:
    """On the host, the targets of several groups of records, with room for so many tiles."""
    before = np.cumsum([0] + [len(part.points.root_weight) for part in parts[:-1]])
    rest = [
        (part.layout.moved(int(offset)), part.knots, part.facts)
        for part, offset in zip(parts, before, strict=True)
    ]
    points = jax.tree.map(lambda *own: joined(own, tiles), *(part.points for part in parts))
    return Targets(points, *jax.tree.map(lambda *own: np.concatenate(own), *rest))


def _layout(n: AnyArray, first: AnyArray, size: AnyArray, outlined: AnyArray, tiles: int) -> Layout:
    """All final curves come first, in so many ``tiles``, then all coarse and all rough ones.

    A record that is too short to be ``outlined`` has its final curve for a rough one.
    """
    xp, row = namespace(n), np.arange(len(n))
    rough_first = xp.where(outlined, tiles + 2 * len(n) + row * (SAMPLES // TILE), first)
    columns = n, first, size, rough_first, xp.where(outlined, SAMPLES, size), tiles + 2 * row
    return Layout(xp.stack(columns, axis=1).astype(np.int32))


def _targets(
    space: str, curves: Sequence[Curve], layout: Layout, knot_flows: AnyArray, facts: Facts
) -> Targets:
    """From the final, the coarse and the rough curves."""
    xp = namespace(knot_flows)
    columns = zip(*curves, strict=True)
    flow, e, root_weight = (xp.concatenate([a.reshape(-1, TILE) for a in own]) for own in columns)
    knots = xp.log(knot_flows[:, ::-1] / facts.scale[:, None])
    return Targets(as_points(flow, e, root_weight, space), layout, knots, facts)


def _knot_days(n: AnyArray) -> AnyArray:
    return np.linspace(0, 1, KNOTS, dtype=n.dtype) * (n - 1)


def _middles(borders: Array, n: AnyArray) -> Array:
    """The middle day of each bin."""
    xp = namespace(borders)
    return xp.minimum(xp.floor((borders[:, :-1] + borders[:, 1:]) / 2), n - 1)


def _sampled(
    alpha: float, n: AnyArray, borders: AnyArray, flows: AnyArray, days: AnyArray
) -> tuple[Curve, Curve]:
    """A curve with a point for each bin, from its flow and its day, and the coarse one of that."""
    xp = namespace(borders)
    exceedance, weight = position(n - days, n, alpha), xp.diff(borders) / n
    return Curve._make([flows, exceedance, xp.sqrt(weight)]), _coarse(flows, exceedance, weight)


def _coarse(flows: AnyArray, exceedance: AnyArray, weight: AnyArray) -> Curve[Array]:
    """Two tiles of means of the samples, which take turns, so that the first is a curve too."""
    xp, weight = namespace(flows), weight + 1e-12  # an empty bin needs a place too
    stacked = xp.stack([flows * weight, exceedance * weight, weight])
    sums = xp.einsum("kgtps->kgpt", stacked.reshape(3, len(weight), TILE, 2, -1))  # a quick sum
    flow, exceedance, weight = sums.reshape(3, len(weight), 2 * TILE)
    almost_one = 1 - np.finfo(weight.dtype).eps
    return Curve._make(
        [flow / weight, xp.minimum(exceedance / weight, almost_one), xp.sqrt(weight)]
    )


def _in_panels(
    space: str, alpha: float, ranked: Ranked | Days, values: AnyArray, panels: int
) -> tuple[Curve[Array], Array]:
    """The condensed curve of a flow space, and the mean square of its values."""
    xp, (day, value, weight) = namespace(values), condense(ranked, values.ravel(), panels)
    n = xp.maximum(ranked.n, least_days(panels)).astype(day.dtype)[:, None]
    flow = xp.exp(value) if space == "log_flow" else value
    curve = Curve(flow, position(n - day, n, alpha), xp.sqrt(weight))
    return curve, (weight * value**2).sum(axis=1)
