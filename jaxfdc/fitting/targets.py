"""Holding what fits aim at: each record's curve in four degrees of detail, in tiles of one array.

`exceedance_targets` and `flow_targets` make the curves. Under the host plan that runs in NumPy,
since compiling it would take longer than all its work.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfdc.curves.bins import Bins
from jaxfdc.curves.positions import position
from jaxfdc.curves.profiles import Curve
from jaxfdc.curves.ranked import TILE
from jaxfdc.fitting.objective import Points, as_points
from jaxfdc.numerics.arrays import AnyArray, namespace
from jaxfdc.numerics.buffers import joined

ROUGH_POINTS = 320  # ten tiles, on which an optimum's RMSE is within some 1e-7 of that on all days
KNOTS = 65  # a guess needs a flow only to a few per cent
_COARSE_TILES = 2
CONDENSED_TILES = _COARSE_TILES + ROUGH_POINTS // TILE  # of a record, besides its final curve


class Detail(IntEnum):
    """Which of a record's curves is meant."""

    SKETCH = 0  # one tile
    COARSE = 1  # that tile, and another with the points in between
    ROUGH = 2  # its optimum is within a step or two of the final one
    FINAL = 3


class Layout(NamedTuple):
    """For each record, the first tile of each of its curves, and their sizes in points."""

    n: Array  # its days
    coarse_tile: Array
    rough_tile: Array
    rough_size: Array
    final_tile: Array
    final_size: Array  # 0 if it has no final curve

    def tiles(self, detail: Array | int) -> tuple[Array, Array]:
        """Give the first tile of one curve of each record, and the number of its tiles."""
        xp = namespace(self.n)

        def chosen(final: AnyArray, rough: AnyArray, coarser: AnyArray | int) -> Array:
            not_final = xp.where(detail == Detail.ROUGH, rough, coarser)
            return xp.where(detail == Detail.FINAL, final, not_final)

        points = chosen(self.final_size, self.rough_size, TILE * (detail + 1))
        first = chosen(self.final_tile, self.rough_tile, self.coarse_tile)
        return first, (points + TILE - 1) // TILE

    def after(self, tiles: int) -> "Layout":
        """Give the layout of the same curves behind so many other tiles."""
        return self._replace(
            coarse_tile=self.coarse_tile + tiles,
            rough_tile=self.rough_tile + tiles,
            final_tile=self.final_tile + tiles,
        )


class Targets(NamedTuple):
    """All that the solvers need of some records, with flow over each one's median."""

    points: Points  # tile x point: all final curves, then all coarse and all rough ones
    layout: Layout
    knots: Array  # record x knot: log flow at evenly spaced exceedances from 0 to 1


class Facts(NamedTuple):
    """What fits to each record are judged by, in its own unit."""

    median: AnyArray  # the upper one of the positive flows
    flows: AnyArray  # on the days that were asked for
    total: AnyArray  # the sum of its flows
    constant: AnyArray  # what the mean squared error on the final curve leaves out
    rough_constant: AnyArray


class FinalCurves(NamedTuple):
    """The curves that fits end on."""

    curve: Curve  # in whole tiles
    first: Array  # point of each record
    size: Array

    @classmethod
    def of_rows(cls, curve: Curve) -> "FinalCurves":
        """Take each row of record x point for a curve."""
        records, points = curve.flow.shape
        return cls._make([curve, np.arange(records) * points, np.full(records, points)])


def assemble(
    space: str,
    n: AnyArray,
    final: FinalCurves,
    rough: Curve,
    coarse: Curve,
    *,
    has_rough: AnyArray,
    knot_flows: AnyArray,
) -> Targets:
    """Lay the curves end to end. A record that is too short for a rough one has its final one.

    The ``knot_flows`` are those on the ``knot_days``, over the median.
    """
    xp = namespace(n)
    row = np.arange(len(n))
    all_coarse = final.curve.flow.size // TILE
    all_rough = all_coarse + _COARSE_TILES * len(n)
    final_tile = final.first // TILE
    layout = Layout(
        n=xp.asarray(n),
        coarse_tile=xp.asarray(all_coarse + _COARSE_TILES * row),
        rough_tile=xp.where(has_rough, all_rough + row * (ROUGH_POINTS // TILE), final_tile),
        rough_size=xp.where(has_rough, ROUGH_POINTS, final.size),
        final_tile=final_tile,
        final_size=final.size,
    )

    def end_to_end(*columns: AnyArray) -> Array:
        return xp.concatenate([column.reshape(-1, TILE) for column in columns])

    whole = jax.tree.map(end_to_end, final.curve, coarse, rough)
    return Targets(
        points=as_points(whole, space),
        layout=Layout._make(xp.asarray(column, np.int32) for column in layout),
        knots=xp.log(knot_flows[:, ::-1]),
    )


def joined_targets(parts: Sequence[Targets], tiles: int) -> Targets:
    """Join the targets of several groups on the host, with room for so many tiles."""
    before = np.cumsum([0] + [len(part.points.root_weight) for part in parts[:-1]]).tolist()
    layouts = [part.layout.after(offset) for part, offset in zip(parts, before, strict=True)]
    return Targets(
        points=jax.tree.map(lambda *own: joined(own, tiles), *(part.points for part in parts)),
        layout=jax.tree.map(lambda *own: np.concatenate(own), *layouts),
        knots=np.concatenate([part.knots for part in parts]),  # type: ignore[arg-type]
    )


def knot_days(n: AnyArray) -> AnyArray:
    """Spread the knots over records of ``n`` days, which is a column of floats."""
    return np.linspace(0, 1, KNOTS, dtype=n.dtype) * (n - 1)


def curve_of_bins(alpha: float, n: AnyArray, bins: Bins) -> Curve:
    """Make a curve with a point for each bin."""
    return Curve(bins.flow, position(n - bins.day, n, alpha), namespace(n).sqrt(bins.days / n))


def coarse_curve(alpha: float, n: AnyArray, bins: Bins) -> Curve:
    """Average the bins to two tiles, which take turns, so that the first is a curve too."""
    xp = namespace(n)
    weight = bins.days / n + 1e-12  # an empty bin needs a place too
    stacked = xp.stack([bins.flow * weight, position(n - bins.day, n, alpha) * weight, weight])
    by_point = stacked.reshape(len(stacked), len(n), TILE, _COARSE_TILES, -1)
    sums = xp.einsum("kgpts->kgtp", by_point)  # far quicker than `sum` over so short an axis
    flow, exceedance, weight = sums.reshape(len(stacked), len(n), -1)
    almost_one = 1 - np.finfo(weight.dtype).eps
    return Curve(flow / weight, xp.minimum(exceedance / weight, almost_one), xp.sqrt(weight))
