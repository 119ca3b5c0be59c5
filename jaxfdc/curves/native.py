"""Calling the optional compiled helper that prepares flows. NumPy gives the same results.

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
    """Tell whether the helper was built."""
    return library() is not None


def describe() -> str:
    """Say what prepares the flows, for ``jaxfdc info``."""
    return "compiled helper" if available() else "NumPy (install with a C compiler for more speed)"


def tally(flows: NDArray[np.floating], tile: int, room: int, *, is_sorted: bool) -> Counted:
    """Merge the ties of as many rows as surely fit into so many slots.

    Unless the rows are sorted, those whose flows hardly repeat are passed over.
    """
    rows, length = flows.shape
    assert flows.dtype in (np.float32, np.float64)
    assert length < 2 or flows.strides[1] == flows.itemsize
    slots = unset(room + 1)
    below = unset(room + 1, np.int64)
    sums = np.empty(rows, _SUMMARY)
    layout = rows, flows.strides[0], length, flows.itemsize
    done = _call("tally", flows, *layout, is_sorted, tile, room, slots, below, sums)
    if done < 0:
        raise MemoryError
    return Counted(slots, below, Census._make(sums[name][:done] for name in Census._fields))


def census(ordered: NDArray[np.floating]) -> Census:
    """Count the values of ascending rows with NaN last."""
    assert ordered.dtype in (np.float32, np.float64) and ordered.flags.c_contiguous
    sums = np.empty(len(ordered), _SUMMARY)
    _call("census", ordered, *ordered.shape, ordered.itemsize, sums)
    return Census._make(sums[name] for name in Census._fields)


def profile(
    ranked: Ranked, alpha: float, tile: int, days: AnyArray, curve: Sequence[AnyArray]
) -> tuple[Floats, Floats]:
    """Fill the ``curve`` of a `Profile`, and give its three sums and its four `OnDays`."""
    flows = np.ascontiguousarray(ranked.flows, float)
    below = _integers(ranked.below)
    offsets = 8 * _integers(ranked.first)
    count = len(ranked.n)
    records = np.column_stack([_address(flows) + offsets, _address(below) + offsets, ranked.size])
    sums = np.empty((3, count))
    on_days = np.empty((4, *days.shape))
    results = *curve, np.empty(ranked.size.max()), sums, on_days
    _call("profile", records, count, float(alpha), tile, _integers(days), days.shape[1], *results)
    return sums, on_days


def step_sums(below: AnyArray, values: AnyArray, table: AnyArray) -> Floats:
    """Sum what ``panels._step_sums`` does."""
    values = np.ascontiguousarray(values, float)
    sums = np.empty((4, len(table)))
    _call("step_sums", _integers(below), values, len(values), _integers(table), len(table), sums)
    return sums


def day_sums(values: AnyArray, start: AnyArray, stop: AnyArray) -> Floats:
    """Sum what ``tally._day_sums`` does."""
    assert values.dtype in (np.float32, np.float64)
    values = np.ascontiguousarray(values)
    sums = np.empty((4, *start.shape))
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
def library() -> ctypes.CDLL | None:
    """Load the build of the present source, if there is one."""
    source = Path(__file__).with_name("tally.c")
    digest = hashlib.sha256(source.read_bytes()).hexdigest()[:12]
    try:
        return ctypes.CDLL(str(source.with_name(f"tally-{digest}.so")))
    except OSError:
        return None
