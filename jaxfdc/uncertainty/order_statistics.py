"""The empirical curves of resampled records, exactly, without sorting any of them.

The record is sorted once and cut into blocks. A replicate's days in each block are a weighted sum
over the years, which finds the block that holds a rank. Only that block is then walked day by day.
"""

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.positions import Floats, rank_at

_BLOCKS = 512
_REPLICATES = 250  # at a time, which keeps the tables in a cache


def replicate_quantiles(
    ordered: Floats, year: NDArray[np.integer], repeats: Floats, exceedance: Floats, alpha: float
) -> Floats:
    """Replicate x exceedance, level beyond a replicate's ends.

    `year` numbers the year of each of the ascending flows from 0, and `repeats` is how often each
    replicate has each year.
    """
    years, size = repeats.shape[1], -(-len(ordered) // _BLOCKS)
    # The padding belongs to one more year, which no replicate has.
    blocks = np.pad(year, (0, -len(year) % size), constant_values=years).reshape(-1, size)
    cells = blocks + (years + 1) * np.arange(len(blocks))[:, None]
    days = np.bincount(cells.ravel(), minlength=len(blocks) * (years + 1)).reshape(len(blocks), -1)
    running = np.pad(days, ((1, 0), (0, 0))).cumsum(axis=0).astype(float)

    def read_off(weights: Floats) -> Floats:
        # Row by row, BLAS starts no threads of its own beside those of the chunks.
        below, row = (weights[:, None] @ running.T)[:, 0], np.arange(len(weights))[:, None]
        n = below[:, -1:]
        apart = row * (n.max() + 1)  # so that one search serves all replicates
        edges = (below + apart).ravel()

        def flow_of(rank: Floats) -> Floats:
            """By rank from the lowest, which is 0."""
            block = edges.searchsorted(rank + apart, side="right") - 1 - row * below.shape[1]
            passed = weights.take(blocks[block] + (years + 1) * row[..., None]).cumsum(axis=-1)
            within = (passed <= (rank - below[row, block])[..., None]).sum(axis=-1)
            return ordered[block * size + within]

        places = np.clip(n - rank_at(exceedance, n, alpha), 0, n - 1)
        found = []
        for place in places.T[..., None]:
            low, high = flow_of(np.hstack([np.floor(place), np.ceil(place)])).T
            found.append(low + place[:, 0] % 1 * (high - low))
        return np.array(found).reshape(-1, len(weights)).T

    padded = np.pad(repeats, ((0, 0), (0, 1)))
    starts = range(0, len(padded), _REPLICATES)
    return np.concatenate([read_off(padded[start : start + _REPLICATES]) for start in starts])
