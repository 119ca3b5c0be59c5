"""Sorting a record whose values are nearly all different.

On AMD's Zen 4, NumPy's AVX-512 quicksort takes over twice as long as this. Its radix sort and its
sort of short rows are not slow there.
"""

import numpy as np
from numpy.typing import NDArray

_ROW = 256
_LENGTHS = range(24 * _ROW, 200 * _ROW)  # longer records would overfill the buckets
_SHIFT = 42  # leaves 1,024 buckets for each power of two
_LOWEST_BUCKET = (1023 - 32) << 10  # that of 2**-32


def sort_in_place(values: NDArray[np.float64]) -> None:
    if len(values) not in _LENGTHS or not _sorted_by_buckets(values.view(np.int64)):
        values.sort()


def _sorted_by_buckets(bits: NDArray[np.int64]) -> bool:
    """Without a sign, floats have the order of their bits. Says whether it has succeeded."""
    buckets = (bits >> _SHIFT) - _LOWEST_BUCKET
    order = buckets.clip(0, 0xFFFF, out=buckets).astype(np.uint16).argsort(kind="stable")
    bits[:] = bits.take(order)
    # Every bucket of up to half a row lies within one row of one of the two passes.
    for part in (bits, bits[_ROW // 2 :]):
        whole = len(part) // _ROW * _ROW
        part[:whole].reshape(-1, _ROW).sort()
    bits[-_ROW:].sort()
    return bool(bits[0] >= 0 and not (bits[1:] < bits[:-1]).any())
