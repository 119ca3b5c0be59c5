"""Calling a compiled kernel on any number of rows, in blocks of one shape."""

from collections.abc import Callable
from typing import TypeVar, overload

import jax
import numpy as np
from jax import Array

from jaxfdc.batching.devices import parallel
from jaxfdc.batching.memory import is_out_of_memory

Rows = TypeVar("Rows")
Result = TypeVar("Result")


@overload
def map_rows(kernel: Callable[[Rows], Array], rows: Rows, size: int) -> np.ndarray: ...  # type: ignore[overload-overlap]
@overload
def map_rows(kernel: Callable[[Rows], Result], rows: Rows, size: int) -> Result: ...
def map_rows(kernel: Callable[[Rows], object], rows: Rows, size: int) -> object:
    """Apply a compiled, batched `kernel` to a pytree of arrays, `size` rows at a time.

    The last block repeats its last row, so the kernel compiles once whatever the number of rows.
    If the device runs out of memory, the work begins again with smaller blocks. Results
    come back in the kernel's own structure, as NumPy arrays.
    `memory.batch_size` gives a `size` that suits the plan.
    """
    while True:
        try:
            return _in_blocks(kernel, rows, size)
        except Exception as error:
            if size == 1 or not is_out_of_memory(error):
                raise
        size = 1 << (size - 1).bit_length() - 1


def _in_blocks(kernel: Callable[[Rows], Result], rows: Rows, size: int) -> Result:
    count = len(jax.tree.leaves(rows)[0])

    def call(start: int) -> Result:
        def cut(array: np.ndarray) -> np.ndarray:
            if start + size <= count:
                return array[start : start + size]
            if not count:
                return np.ones((size, *array.shape[1:]), array.dtype)
            return array[np.minimum(np.arange(start, start + size), count - 1)]

        # Waiting first raises a failure to allocate here, as an error that can be caught.
        return jax.device_get(jax.block_until_ready(kernel(jax.tree.map(cut, rows))))

    blocks = parallel(call, range(0, max(count, 1), size))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
