"""Large arrays of the host, which XLA reads in place, and whose memory serves many batches.

A batch touches only a part of its arrays. From `malloc`, each would get fresh huge pages, and
clearing those takes a fifth of the time of a quick fit.
"""

import math
import mmap
import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from jaxfdc.threads import core_count

_ALIGNMENT = 64  # bytes
_SHORTEST, _BLOCK = 1 << 17, 9 << 17  # the lengths of arrays that get a block: from 1 to 9 MiB
_idle: deque[mmap.mmap] = deque(maxlen=min(8 * (core_count() + 1), 128))


def unset(length: int) -> NDArray[np.float64]:
    """Like `np.empty`, but starting on a page."""
    kept, block = _SHORTEST <= length <= _BLOCK, None
    if kept:
        with suppress(IndexError):
            block = _idle.pop()
    size = 8 * (_BLOCK if kept else max(length, 1))
    try:
        # On Unix a mapping is shared with forked processes, unless it is asked for as a copy.
        block = block or mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError from error
    array = np.frombuffer(block, np.float64, length)
    if kept:
        weakref.finalize(array, _idle.append, block).atexit = False
    return array


def joined(parts: Sequence[np.ndarray], rows: int) -> NDArray[np.float64]:
    """The parts one after the other, and then unset rows, up to ``rows`` in all."""
    used, rest = sum(map(len, parts)), parts[0].shape[1:]
    array = unset(max(used, rows) * math.prod(rest)).reshape(-1, *rest)
    np.concatenate(parts, out=array[:used])
    return array


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Like `np.empty`, but starting where XLA can read it in place."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
