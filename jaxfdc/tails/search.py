"""The best parameters of each density, for flows in multiples of their mean."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.tails.densities import BOUNDS, Density, broken_power, lognormal, power
from jaxfdc.tails.likelihood import (
    BROKEN_LAWS,
    Descent,
    Effort,
    Lanes,
    descend,
    fit_lognormal,
    from_free,
    to_free,
)
from jaxfdc.tails.sample import TILE, HighFlows, Points

GAUGES = 64
_GAUGE_BYTES = 100_000  # a quadrature at every edge of a histogram
_LANES, _LANE_BYTES = 128, 20_000
_SEARCH = Effort(tolerance=1e-7, max_steps=30, damping=0.1)
_POLISH = Effort(tolerance=1e-12, max_steps=200, damping=1e-6)
_NO_GAIN = 1e-8  # in the mean log density
# The tiles that are summed at a time: what stays in a core's cache, or keeps a device busy.
_HOST_TILES, _DEVICE_TILES = 32, 1 << 14


class Optimum(NamedTuple):
    """One density's fits, with a row for each gauge."""

    params: NDArray[np.float64]
    loss: NDArray[np.float64]  # minus the mean log density
    converged: NDArray[np.bool_]


def gauges_per_block(count: int) -> int:
    return batch_size(_GAUGE_BYTES, count, host=GAUGES)


def maximize(
    samples: HighFlows, points: Points, first_tile: NDArray[np.intp], draws: NDArray[np.floating]
) -> dict[Density, Optimum]:
    """Fit every density to each sample, whose ``points`` begin at its ``first_tile``."""
    moments = np.asarray(samples.moments)
    mean_y, everywhere = moments[:, 0], np.ones(len(moments), bool)
    slope = np.clip(1 + 1 / mean_y, *BOUNDS["s"])
    straight = Optimum(slope[:, None], slope * mean_y - np.log(slope - 1), everywhere)
    curved = map_rows(compiled(fit_lognormal), moments, gauges_per_block(len(moments)))
    optima = {power: straight, lognormal: Optimum(curved[:, :2], curved[:, 2], everywhere)}

    starts = _starts(slope, np.asarray(samples.edges)[:, -1], draws)
    rough = _descend(points, first_tile, np.ones_like(first_tile), starts, mean_y, _SEARCH)
    best = np.take_along_axis(rough.free, rough.loss.argmin(axis=-1)[None, ..., None], axis=-1)
    best[1:, :, 0].sort(axis=0)  # with its slopes exchanged, a broken law would meet false bounds
    tiles = -(-np.asarray(samples.size) // TILE)
    exact = _descend(points, first_tile + 1, tiles, best, mean_y, _POLISH)
    for index, law in enumerate(BROKEN_LAWS):
        free, loss, converged = (part[..., index, 0] for part in exact)
        optima[law] = _settled(law, Optimum(from_free(free).T, loss, converged), straight)
    return optima


def _starts(slope: np.ndarray, largest_y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Coordinate x gauge x law x start: a break within the data, and slopes around the power's.

    Two more put a sharp break at either end of the data. Those basins are narrow, so that random
    starts missed them at one gauge in a hundred.
    """
    rate, top = slope[:, None] - 1, largest_y[:, None]
    k, ends = np.exp(top * draws[0]), np.exp(top * [0, 1] + 0.1)
    broken = (
        (k, ends),
        (1 + rate * (0.9 - 1.6 * draws[1]), [-5, 1] + rate * [0, 1]),
        (1 + rate * 1.2 * 12 ** draws[2], [1, 20] + rate * [1.1, 0]),
    )
    inverted = (
        (k, ends),
        (1 + rate * 1.1 * 10 ** draws[1] ** 2, [12, 1] + rate * [0, 1.1]),
        (1 + rate * (1 - 0.9 * draws[2]), 1 + rate * [0.85, 0.3]),
    )
    laws = [to_free(np.stack([np.hstack(pair) for pair in law])) for law in (broken, inverted)]
    return np.stack(laws, axis=2)


def _descend(
    points: Points,
    first_tile: np.ndarray,
    tiles: np.ndarray,
    starts: np.ndarray,
    mean_y: np.ndarray,
    effort: Effort,
) -> Descent[np.ndarray]:
    """From coordinate x gauge x law x start to the ends of those descents, in the same shape."""
    shape = starts.shape[1:]
    gauge, law, _ = np.indices(shape).reshape(3, -1)
    own_tiles = (column[gauge].astype(np.int32) for column in (first_tile, tiles))
    lanes = Lanes(starts.reshape(3, -1).T, law == 1, mean_y[gauge], *own_tiles)
    size = batch_size(_LANE_BYTES, len(gauge), host=_LANES)
    block = min(size, _DEVICE_TILES) if on_accelerator() else _HOST_TILES
    found = map_rows(partial(compiled(descend, block), effort, points), lanes, size)
    free, loss, converged = map(np.asarray, found)
    return Descent(free.T.reshape(starts.shape), loss.reshape(shape), converged.reshape(shape))


def _settled(law: Density, found: Optimum, straight: Optimum) -> Optimum:
    """Put the slopes in order, and give the plain power law where a break gains nothing."""
    slopes = np.sort(found.params[:, 1:], axis=1)
    params = np.column_stack(
        [found.params[:, 0], slopes if law is broken_power else slopes[:, ::-1]]
    )
    slope = straight.params[:, 0]
    plain = np.column_stack([np.full_like(slope, BOUNDS["k"][0]), slope, slope])
    is_plain = (slope <= BOUNDS[law.parameters[1]][1]) & ~(found.loss < straight.loss - _NO_GAIN)
    return Optimum(
        np.where(is_plain[:, None], plain, params),
        np.where(is_plain, straight.loss, found.loss),
        found.converged | is_plain,
    )
