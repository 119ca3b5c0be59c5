"""Calling a compiled kernel on any number of rows, in blocks of one shape."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxfdc.batching.devices import parallel
from jaxfdc.batching.memory import is_out_of_memory

Rows = TypeVar("Rows")
Result = TypeVar("Result")


def map_blocks(kernel: Callable[[Rows], Result], rows: Rows, size: int) -> Any:
    """Apply a compiled, batched `kernel` to a pytree of arrays, `size` rows at a time.

    The last block repeats its last row, so the kernel compiles once whatever the number of rows.
    If the device runs out of memory, that block and all later ones take a smaller shape. Results
    come back as NumPy arrays. `memory.batch_size` gives a `size` that suits the plan.
    """
    count = len(jax.tree.leaves(rows)[0])
    fitting = size

    def call(start: int, stop: int, shape: int) -> Result:
        def cut(array: np.ndarray) -> np.ndarray:
            if start + shape <= count:
                return array[start : start + shape]
            if not count:
                return np.ones((shape, *array.shape[1:]), array.dtype)
            return array[np.minimum(np.arange(start, start + shape), count - 1)]

        # Waiting first raises a failure to allocate here, as an error that can be caught.
        found = jax.block_until_ready(kernel(jax.tree.map(cut, rows)))
        return jax.tree.map(lambda array: array[: stop - start], jax.device_get(found))

    def blocks_from(start: int) -> list[Result]:
        nonlocal fitting
        end = min(start + size, count)
        done: list[Result] = []
        while start < end or not done:
            shape = fitting
            try:
                done.append(call(start, min(start + shape, end), shape))
                start += shape
            except Exception as error:
                if shape == 1 or not is_out_of_memory(error):
                    raise
                fitting = min(fitting, 1 << (shape - 1).bit_length() - 1)
        return done

    blocks = [b for some in parallel(blocks_from, range(0, max(count, 1), size)) for b in some]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
