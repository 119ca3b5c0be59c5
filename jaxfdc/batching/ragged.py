"""Packing series of unequal length into the fixed shapes that ``numerics.ragged`` sums over."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxfdc.batching.devices import on_accelerator
from jaxfdc.numerics.ragged import Tiles

Inputs = TypeVar("Inputs")
Result = TypeVar("Result")

TILE = 128
CAPACITY = 1024  # tiles in a call; a longer series takes a shape 8 times as large, or 64 times...


def tiles_per_block() -> int:
    """A CPU wants a block that stays in its cache, and an accelerator all the work at once."""
    return CAPACITY if on_accelerator() else 32


def map_ragged(
    kernel: Callable[[Tiles, Inputs], Result],
    series: Sequence[Sequence[NDArray[np.floating]]],
    padding: Sequence[float],
    owners: NDArray[np.intp],
    inputs: Inputs,
    lanes: int,
) -> Result:
    """Run a jitted ``kernel(tiles, inputs)`` over any number of lanes, ``lanes`` at a time.

    Each of ``series`` has columns of one length, which ``padding`` fills up to whole tiles. Lane i
    works on ``series[owners[i]]``, and ``owners`` ascends and is not empty. ``inputs`` and the
    result are pytrees with lanes along the last axis. Spare lanes have no tiles and NaN inputs.
    """
    sizes = np.array([-(-len(columns[0]) // TILE) for columns in series], np.int32)

    def run(call: slice, capacity: int) -> Result:
        used, local = np.unique(owners[call], return_inverse=True)
        first = np.cumsum(sizes[used], dtype=np.int32) - sizes[used]
        data = tuple(
            _tiled([series[i][k] for i in used], capacity, fill) for k, fill in enumerate(padding)
        )
        tiles = Tiles(data, _widen(first[local], lanes), _widen(sizes[used][local], lanes))  # type: ignore[arg-type]
        result = kernel(tiles, jax.tree.map(lambda a: _widen(a[..., call], lanes), inputs))
        return jax.tree.map(lambda a: np.asarray(a)[..., : len(local)], result)

    results = [run(*call) for call in _calls(sizes, owners, lanes)]
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *results)


def _calls(
    sizes: NDArray[np.int32], owners: NDArray[np.intp], lanes: int
) -> Iterator[tuple[slice, int]]:
    """The lanes of each call, and its capacity."""
    added = np.where(np.diff(owners, prepend=-1) != 0, sizes[owners], 0)
    start = 0
    while start < len(owners):
        capacity = CAPACITY
        while capacity < sizes[owners[start]]:
            capacity *= 8
        needed = sizes[owners[start]] + np.cumsum(added[start + 1 : start + lanes])
        stop = start + 1 + int((needed <= capacity).sum())
        yield slice(start, stop), capacity
        start = stop


def _tiled(columns: list[NDArray[np.floating]], capacity: int, fill: float) -> NDArray[np.float64]:
    tiles, used = np.full(capacity * TILE, fill), 0
    for column in columns:
        tiles[used : used + len(column)] = column
        used += -(-len(column) // TILE) * TILE
    return tiles.reshape(capacity, TILE)


def _widen(array: np.ndarray, lanes: int) -> np.ndarray:
    wide = np.full(
        (*array.shape[:-1], lanes), np.nan if array.dtype.kind == "f" else 0, array.dtype
    )
    wide[..., : array.shape[-1]] = array
    return wide
