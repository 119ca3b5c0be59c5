"""Many short arrays as one.

NumPy gives up the interpreter's lock in almost every call, and with several threads at work,
getting it back costs more than a call on one gauge does. So hot paths treat many gauges in a call.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def join(arrays: Iterable[Any], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """``np.concatenate`` that keeps the lock."""
    return np.frombuffer(
        bytearray().join(np.ascontiguousarray(a, dtype).data for a in arrays), dtype
    )


def runs(sizes: Sequence[int], most: int) -> Iterator[slice]:
    """Consecutive runs whose sizes add up to at most ``most``, or that have a single member."""
    start = held = 0
    for index, size in enumerate(sizes):
        if index > start and held + size > most:
            yield slice(start, index)
            start, held = index, 0
        held += size
    if sizes:
        yield slice(start, len(sizes))
