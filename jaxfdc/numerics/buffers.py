"""Allocating large host arrays that XLA reads in place, and whose memory serves many batches.

A batch touches only a part of its arrays. From `malloc`, each would get fresh huge pages, and
clearing those takes a fifth of the time of a quick fit.
"""

import math
import mmap
import weakref
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxfdc.threads import core_count

_LEAST_KEPT = 1 << 20  # bytes
# The idle blocks by their size: some for a batch's points, and one for each thread's sorted flows.
_idle: dict[int, deque[mmap.mmap]] = {
    10 << 20: deque(maxlen=min(8 * (core_count() + 1), 128)),
    48 << 20: deque(maxlen=min(core_count() + 1, 16)),
}


def unset(length: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Allocate as `np.empty` does, but starting on a page."""
    needed = max(length * np.dtype(dtype).itemsize, 1)
    size = next((size for size in _idle if _LEAST_KEPT <= needed <= size), None)
    try:
        block = _idle[size or 0].pop()
    except LookupError:
        block = _mapped(size or needed)
    array = np.frombuffer(block, dtype, length)
    if size:
        weakref.finalize(array, _idle[size].append, block).atexit = False
    return array


def joined(parts: Sequence[np.ndarray], rows: int) -> NDArray[np.float64]:
    """Put the parts one after the other, and then unset rows, up to ``rows`` in all."""
    used = sum(map(len, parts))
    rest = parts[0].shape[1:]
    array = unset(max(used, rows) * math.prod(rest)).reshape(-1, *rest)
    np.concatenate(parts, out=array[:used])
    return array


def _mapped(size: int) -> mmap.mmap:
    try:
        # On Unix a mapping is shared with forked processes, unless it is asked for as a copy.
        return mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError from error
