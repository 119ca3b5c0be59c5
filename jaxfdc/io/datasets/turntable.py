"""A table that is filled a few times at a time, and handed out a few gauges at a time."""

from typing import NamedTuple

import numpy as np

from jaxfdc.io.containers.scratch import Scratch
from jaxfdc.records.notes import Integers


class _Tile(NamedTuple):
    rows: Integers
    columns: slice
    held: np.ndarray | int  # its values, or where they begin in the scratch file


class Turntable:
    """Gauge x time, in memory or in a scratch file, in which a tile's gauges follow each other."""

    def __init__(self, width: int, dtype: np.dtype, on_disk: bool, adds_up: bool = False) -> None:
        """If it ``adds_up``, tiles may overlap, and a cell that none has is 0 and not NaN."""
        self._width, self._dtype, self._adds_up = width, dtype, adds_up
        self._scratch = Scratch() if on_disk else None
        self._tiles: list[_Tile] = []

    def put(self, rows: Integers, first_column: int, values: np.ndarray) -> None:
        """Keep the values of some ascending rows."""
        if not values.size:
            return
        if self._tiles and np.array_equal(rows, self._tiles[-1].rows):
            rows = self._tiles[-1].rows  # so that thousands of tiles share them
        columns = slice(first_column, first_column + values.shape[1])
        held: np.ndarray | int = values.astype(self._dtype, copy=False)
        if self._scratch is not None:
            held = self._scratch.append(np.ascontiguousarray(held).data.cast("B")).start
        self._tiles.append(_Tile(rows, columns, held))

    def take(self, rows: Integers) -> np.ndarray:
        """All columns of some ascending rows, which leave out none that a tile has between them."""
        ends = [rows[0], rows[-1] + 1] if len(rows) else [0, 0]
        cuts = [(tile, slice(*tile.rows.searchsorted(ends).tolist())) for tile in self._tiles]
        cuts = [(tile, cut) for tile, cut in cuts if cut.start < cut.stop]
        cells = sum((cut.stop - cut.start) * _length(tile.columns) for tile, cut in cuts)
        is_covered = cells == len(rows) * self._width and not self._adds_up
        if is_covered and len(cuts) == 1 and self._scratch is None:
            return self._values(*cuts[0])
        table = np.empty((len(rows), self._width), self._dtype)
        if not is_covered:
            table.fill(0 if self._adds_up else np.nan)
        for tile, cut in cuts:
            has_all = cut.stop - cut.start == len(rows)
            own = slice(None) if has_all else rows.searchsorted(tile.rows[cut])
            if self._adds_up:
                table[own, tile.columns] += self._values(tile, cut)
            else:
                table[own, tile.columns] = self._values(tile, cut)
        return table

    def _values(self, tile: _Tile, cut: slice) -> np.ndarray:
        if isinstance(tile.held, np.ndarray):
            return tile.held[cut]
        assert self._scratch is not None
        row_bytes = _length(tile.columns) * self._dtype.itemsize
        place = slice(tile.held + cut.start * row_bytes, tile.held + cut.stop * row_bytes)
        return np.frombuffer(self._scratch.view(place), self._dtype).reshape(_length(cut), -1)


def _length(cut: slice) -> int:
    return cut.stop - cut.start
