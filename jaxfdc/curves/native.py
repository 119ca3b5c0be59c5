"""The optional compiled helper that prepares flows. Without it, NumPy gives the same results.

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

from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ranked import Census, Ranked
from jaxfdc.numerics.arrays import AnyArray
from jaxfdc.numerics.buffers import unset

_SUMMARY = np.dtype(list(zip(Census._fields, ("i8", "i8", "i8", "i8", "f8"), strict=True)))


class Counted(NamedTuple):
    """The slots of some rows, as ``Ranked`` has them."""

    flows: Floats
    below: NDArray[np.int64]
    census: Census  # a row that was passed over has -1 distinct flows


def available() -> bool:
    return library() is not None


def describe() -> str:
    """For ``jaxfdc info``."""
    return "compiled helper" if available() else "NumPy (install with a C compiler for more speed)"


def tally(flows: NDArray[np.floating], tile: int, room: int, *, is_sorted: bool) -> Counted:
    """Merge the ties of as many rows as surely fit into so many slots.

    Unless the rows are sorted, those whose flows hardly repeat are passed over.
    """
    rows, length = flows.shape
    assert flows.dtype in (np.float32, np.float64)
    assert length < 2 or flows.strides[1] == flows.itemsize
    slots, below = unset(room + 1), unset(room + 1, np.int64)
    sums = np.empty(rows, _SUMMARY)
    layout = rows, flows.strides[0], length, flows.itemsize
    done = _call("tally", flows, *layout, is_sorted, tile, room, slots, below, sums)
    if done < 0:
        raise MemoryError
    return Counted(slots, below, Census._make(sums[name][:done] for name in Census._fields))


def census(ordered: NDArray[np.floating]) -> Census:
    """The census of ascending rows with NaN last."""
    assert ordered.dtype in (np.float32, np.float64) and ordered.flags.c_contiguous
    sums = np.empty(len(ordered), _SUMMARY)
    _call("census", ordered, *ordered.shape, ordered.itemsize, sums)
    return Census._make(sums[name] for name in Census._fields)


def profile(
    ranked: Ranked, alpha: float, tile: int, days: AnyArray, curve: Sequence[AnyArray]
) -> tuple[Floats, Floats]:
    """Fills the ``curve`` of ``curves.profiles``, and gives its sums and its sightings."""
    flows, below = np.ascontiguousarray(ranked.flows, float), _integers(ranked.below)
    offsets, count = 8 * _integers(ranked.first), len(ranked.n)
    records = np.column_stack([_address(flows) + offsets, _address(below) + offsets, ranked.size])
    sums, sighted = np.empty((3, count)), np.empty((4, *days.shape))
    results = *curve, np.empty(ranked.size.max()), sums, sighted
    _call("profile", records, count, float(alpha), tile, _integers(days), days.shape[1], *results)
    return sums, sighted


def step_sums(below: AnyArray, values: AnyArray, table: AnyArray) -> Floats:
    """Those of ``curves.bins``."""
    values, sums = np.ascontiguousarray(values, float), np.empty((4, len(table)))
    _call("step_sums", _integers(below), values, len(values), _integers(table), len(table), sums)
    return sums


def day_sums(values: AnyArray, start: AnyArray, stop: AnyArray) -> Floats:
    """Those of ``curves.bins``."""
    assert values.dtype in (np.float32, np.float64)
    values, sums = np.ascontiguousarray(values), np.empty((4, *start.shape))
    _call("day_sums", values, values.itemsize, _integers(start), _integers(stop), start.size, sums)
    return sums


def _call(name: str, *arguments: AnyArray | float) -> int:
    def for_c(value: AnyArray | float) -> object:
        if isinstance(value, float | int):
            return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)
        return ctypes.c_void_p(_address(value))

    return getattr(library(), name)(*map(for_c, arguments))


def _address(array: AnyArray) -> int:
    return np.asarray(array).ctypes.data


def _integers(array: AnyArray) -> NDArray[np.int64]:
    return np.ascontiguousarray(array, np.int64)


@cache
def digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.[ch]"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]


@cache
def library() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(str(Path(__file__).with_name(f"tally-{digest()}.so")))
    except OSError:
        return None
