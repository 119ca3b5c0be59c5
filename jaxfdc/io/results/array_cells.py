"""Columns that hold an array in each cell, such as a gauge's flows or draws, in Arrow's terms."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa


def holds_arrays(column: pd.Series) -> bool:
    return column.dtype == object and len(column) > 0 and isinstance(column.iloc[0], np.ndarray)


def to_arrow(cells: Iterable[np.ndarray]) -> pa.StructArray:
    arrays = list(cells)
    shapes = [" ".join(map(str, array.shape)) for array in arrays]
    return from_flat(np.concatenate([array.ravel() for array in arrays]), shapes)


def from_flat(values: np.ndarray, shapes: Iterable[str]) -> pa.StructArray:
    """``shapes`` has the lengths of each cell's axes, with spaces between them."""
    texts = list(shapes)
    ends = np.cumsum([0, *(np.prod(_shape(text), dtype=np.int64) for text in texts)])
    lists = pa.LargeListArray.from_arrays(ends, values)
    return pa.StructArray.from_arrays([lists, pa.array(texts, pa.string())], ["values", "shape"])


def to_flat(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of ``from_flat``."""
    lists, shapes = column.combine_chunks().flatten()
    return lists.flatten().to_numpy(zero_copy_only=False), shapes.to_numpy(zero_copy_only=False)


def to_cells(column: pa.ChunkedArray) -> np.ndarray:
    """The inverse of ``to_arrow``."""
    cells = np.empty(len(column), object)
    for row, cell in enumerate(column):
        values = cell["values"].values.to_numpy(zero_copy_only=False)
        cells[row] = values.reshape(_shape(cell["shape"].as_py()))
    return cells


def _shape(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split()))
