"""The optional compiled helper that merges ties. Without it, NumPy gives the same results.

It is a plain C library, so one build serves every Python, and it works without the interpreter's
lock. Its file is named after a digest of its source, so that a stale build is never used.
"""

import ctypes
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Tally(NamedTuple):
    """The fields of ``Distinct``, and the extremes of the values that are not NaN."""

    flows: NDArray[np.float64]
    borders: NDArray[np.intp]
    n_valid: int
    n_negative: int
    resolution: float
    lowest: float
    highest: float


def available() -> bool:
    return _library() is not None


def describe() -> str:
    """For ``jaxfdc info``."""
    return "compiled helper" if available() else "NumPy (install with a C compiler for more speed)"


def tally(series: Sequence[NDArray[np.number]]) -> list[Tally]:
    library, arrays = _library(), [_as_floats(values) for values in series]
    assert library is not None
    places = np.array([(a.ctypes.data, len(a), *a.strides, a.itemsize) for a in arrays], np.int64)
    room = sum(map(len, arrays)) + len(arrays)  # of which the untouched pages cost nothing
    flows, borders, sums = np.empty(room), np.empty(room, np.int64), np.empty((len(arrays), 6))
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (places, flows, borders, sums)]
    if not library.tally(pointers[0], ctypes.c_int64(len(arrays)), *pointers[1:]):
        raise MemoryError
    found, start = [], 0
    for size, valid, negative, *measures in sums.tolist():
        end = start + int(size)
        own = flows[start:end], borders[start : end + 1]
        found.append(Tally(*own, int(valid), int(negative), *measures))
        start = end + 1
    return found


def _as_floats(values: NDArray[np.number]) -> NDArray[np.floating]:
    array = np.asarray(values)
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


@cache
def _library() -> ctypes.CDLL | None:
    source = Path(__file__).with_name("tally.c")
    try:
        digest = hashlib.sha256(source.read_bytes()).hexdigest()[:12]
        return ctypes.CDLL(str(source.with_name(f"tally-{digest}.so")))
    except OSError:
        return None
