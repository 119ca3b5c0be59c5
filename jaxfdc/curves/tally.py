"""Counting equal values by hashing, so that few need sorting.

Gauges report three or four digits, so that 20,000 days hold some 1,500 values.
"""

from collections.abc import Sequence
from itertools import accumulate, compress, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxfdc.curves.flat import join

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads any pattern
_SHORTEST = 2048
_PROBE = 256
_PROBE_TIES = 6  # are expected among 5,000 values, beyond which hashing gains little


class Tally(NamedTuple):
    """Several series end to end, each ascending and with few repeats. A NaN closes them."""

    ordered: NDArray[np.float64]
    stops: list[int]
    days_before: NDArray[np.int64]  # each of ``ordered``, counted from the first series on


def worth_tallying(series: Sequence[NDArray[Any]]) -> NDArray[np.bool_]:
    """Which series are long, and show ties in a small sample."""
    worth = np.array([len(values) >= _SHORTEST for values in series], bool)
    probes = join(values[:: len(values) // _PROBE][:_PROBE] for values in compress(series, worth))
    probes = np.sort(probes.reshape(-1, _PROBE))
    ties = (probes[:, 1:] == probes[:, :-1]) & (probes[:, 1:] > 0)
    worth[worth] = ties.sum(axis=1) >= _PROBE_TIES
    return worth


def tally(series: Sequence[NDArray[Any]]) -> Tally:
    """NaN is left out."""
    thinned, counts = zip(*map(_thin, series), strict=True)
    values = join(thinned)
    kept = np.flatnonzero(values == values)
    stops = kept.searchsorted(list(accumulate(map(len, thinned)))).tolist()
    values = values[kept]
    order = join((values[a:b].argsort() for a, b in pairwise([0, *stops])), np.intp)
    order += np.repeat([0, *stops[:-1]], np.diff([0, *stops]))
    days = join([[0], join(counts, np.int64)[kept[order]]], np.int64)
    return Tally(join([values[order], [np.nan]]), stops, days.cumsum())


def _thin(values: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Values and their days. One value holds each slot of a table, and its rivals stay single days.

    With no probing for free slots this is quicker than the hash tables of Arrow and pandas.
    """
    bits = np.ascontiguousarray(values, np.float64).view(np.uint64)
    width = len(bits).bit_length() - 1
    hashes = bits * _GOLDEN
    hashes >>= np.uint64(64 - width)
    slots, holders = hashes.view(np.int64), np.empty(1 << width, np.uint64)
    holders[slots] = bits
    rivals = (holders.take(slots) != bits).nonzero()[0]
    slots[rivals] = len(holders)
    counts = np.bincount(slots)[: len(holders)]
    held = (counts > 0).nonzero()[0]
    thinned = join((holders[held], bits[rivals]), np.uint64).view(np.float64)
    return thinned, join((counts[held], np.ones(len(rivals), np.int64)), np.int64)
