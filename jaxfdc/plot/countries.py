"""Coastlines and borders, from Natural Earth's countries at 1:10 million (public domain).

`.ci/countries.py` makes the file that is read here.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Ring = NDArray[np.float64]  # point x (longitude, latitude), whose last point is its first


def country_outlines(
    west: float, south: float, east: float, north: float, *, pixels: int = 1000
) -> list[Ring]:
    """The land within a box, as closed rings of (longitude, latitude): one a country or island.

    Longitudes may run past 180, as those of a map across the date line do. The rings are cut at
    the box, and hold no detail finer than one of ``pixels`` steps along its longer side. The
    largest comes first, so that filling them in order leaves an enclave visible.
    """
    step = max(east - west, north - south) / pixels
    rings, lowest, highest = _world()
    is_large = (highest - lowest).max(axis=1) > step
    pieces = []
    for turn in range(int((west + 180) // 360), int((east + 180) // 360) + 1):
        shift = np.array([360 * turn, 0])
        is_near = (lowest + shift < [east, north]) & (highest + shift > [west, south])
        for index in np.flatnonzero(is_large & is_near.all(axis=1)):
            ring = _thinned(rings[index] + shift, step)
            ring = _cut(_cut(ring, 0, west, side=1), 0, east, side=-1)
            pieces.append(_cut(_cut(ring, 1, south, side=1), 1, north, side=-1))
    return sorted((ring for ring in pieces if _area(ring) > 2 * step**2), key=_area, reverse=True)


@cache
def _world() -> tuple[list[Ring], NDArray[np.float64], NDArray[np.float64]]:
    """All rings, and the lower and upper corner of each."""
    with np.load(Path(__file__).with_name("countries.npz")) as stored:
        points = stored["steps"].cumsum(axis=1).T * stored["degrees"]
        first = np.cumsum(stored["sizes"]) - stored["sizes"]
    corners = np.minimum.reduceat(points, first), np.maximum.reduceat(points, first)
    return np.split(points, first[1:]), *corners


def _thinned(ring: Ring, step: float) -> Ring:
    """The ring without those points that lie in the same cell of a grid as the one before."""
    has_moved = abs(np.diff(np.floor(ring / step), axis=0)).max(axis=1) > 0
    return np.vstack([ring[0], ring[1:-1][has_moved[:-1]], ring[0]])


def _cut(ring: Ring, axis: int, limit: float, side: int) -> Ring:
    """The part of a ring on one side of a line, by Sutherland and Hodgman's method."""
    inside = side * (ring[:, axis] - limit)
    crosses = (inside[:-1] < 0) != (inside[1:] < 0)
    share = inside[:-1] / np.where(crosses, inside[:-1] - inside[1:], 1)
    crossings = ring[:-1] + share[:, None] * np.diff(ring, axis=0)
    crossings[:, axis] = limit
    kept = np.stack([ring[:-1], crossings], axis=1)[np.column_stack([inside[:-1] >= 0, crosses])]
    return np.vstack([kept, kept[:1]])


def _area(ring: Ring) -> float:
    x, y = ring.T
    return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
