"""Ordinary kriging of one site's series, from the nearest gauges that report on each day.

Days on which the same gauges report share their weights. So a record of decades needs a few dozen
small linear systems, and the rest is a weighted sum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.memory import batch_size
from jaxfdc.batching.rows import map_rows
from jaxfdc.curves.positions import Floats
from jaxfdc.numerics.linear import solve_positive_in_loop
from jaxfdc.regional.geometry import arc_km
from jaxfdc.regional.variogram import Shelf, spherical

_ENTRIES_PER_BLOCK = 8192
_SERIES_AT_ONCE = 32
# Keeps the system solvable when two gauges have the same coordinates.
_LEAST_NUGGET = 1e-9


class Network(NamedTuple):
    points: Floats  # gauge x 3, unit vectors
    logs: Shelf  # of each gauge, NaN where missing
    reporting: NDArray[np.uint8]  # pattern x gauge, eight gauges to a byte from the lowest bit
    pattern: NDArray[np.intp]  # of each day


def as_network(points: Floats, logs: Shelf) -> Network:
    present = np.zeros((len(points) // 8 + 1, len(logs[0])), np.uint8)
    for gauge in range(len(points)):
        present[gauge // 8] |= np.isfinite(logs[gauge]).view(np.uint8) << gauge % 8
    first, pattern = _distinct_rows(present.T)
    return Network(points, logs, present.T[first], pattern)


def krige_site(
    network: Network, site: Floats, variogram: Floats, neighbours: int, without: int = -1
) -> Floats:
    """The site's log flow on each day, NaN where no gauge reports. ``without`` hides one gauge."""
    by_distance = np.argsort(np.linalg.norm(network.points - site, axis=1), kind="stable")
    chosen = _nearest_reporting(network.reporting, by_distance[by_distance != without], neighbours)
    first, group = _distinct_rows(chosen)
    chosen, group = chosen[first], group[network.pattern]
    rows = (network.points[chosen] - site, chosen >= 0, np.tile(variogram, (len(chosen), 1)))
    entries = neighbours**2
    size = batch_size(80 * entries, len(chosen), host=max(_ENTRIES_PER_BLOCK // entries, 1))
    weights = map_rows(compiled(_weights), rows, size)
    used, places = np.unique(np.maximum(chosen, 0), return_inverse=True)
    days = len(group)
    cells = (places.reshape(chosen.shape) * days)[group] + np.arange(days)[:, None]
    for start in range(0, len(used), _SERIES_AT_ONCE):  # short records make for many neighbours
        logs = np.stack([network.logs[gauge] for gauge in used[start : start + _SERIES_AT_ONCE]])
        logs[np.isnan(logs)] = 0
        if start == 0:
            taken = logs.take(cells, mode="clip")
        else:
            np.copyto(
                taken, logs.take(cells - start * days, mode="clip"), where=cells >= start * days
            )
    estimate = np.einsum("dk,dk->d", weights[group], taken)
    return np.where(chosen[group, 0] >= 0, estimate, np.nan)


def _distinct_rows(rows: NDArray[np.integer]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _nearest_reporting(
    reporting: NDArray[np.uint8], by_distance: NDArray[np.intp], count: int
) -> NDArray[np.int32]:
    """For each pattern, the first ``count`` gauges that report, then -1."""
    chosen = np.full((len(reporting), count), -1, np.int32)
    pending, searched = np.arange(len(reporting)), 0
    while pending.size and searched < len(by_distance):
        searched = max(4 * searched, 2 * count)
        near = by_distance[:searched]
        reports = reporting[np.ix_(pending, near // 8)] & (1 << near % 8).astype(np.uint8) > 0
        place = reports.cumsum(axis=1)
        row, column = np.nonzero(reports & (place <= count))
        chosen[pending[row], place[row, column] - 1] = near[column]
        pending = pending[place[:, -1] < count]
    return chosen


@jax.vmap
def _weights(system: tuple[Array, Array, Array]) -> Array:
    """Weights that sum to one, for gauges at ``offsets`` from the site. Unused places get zero."""
    offsets, used, (nugget, sill, range_km) = system
    total = jnp.maximum(nugget + sill, jnp.finfo(sill.dtype).tiny)
    nugget = jnp.maximum(nugget / total, _LEAST_NUGGET)

    def correlation(chord: Array) -> Array:
        return 1 - spherical(arc_km(chord, jnp), nugget, sill / total, range_km, jnp)

    own = jnp.eye(len(used), dtype=bool)
    between = correlation(jnp.linalg.norm(offsets[:, None] - offsets, axis=-1))
    between = jnp.where(used[:, None] & used & ~own, between, own)
    chord = jnp.linalg.norm(offsets, axis=-1)
    to_site = jnp.where(chord > 1e-12, correlation(chord), 1)
    simple, of_mean = solve_positive_in_loop(between, jnp.column_stack([to_site * used, used])).T
    return simple + of_mean * (1 - simple.sum()) / jnp.where(used[0], of_mean.sum(), 1)
