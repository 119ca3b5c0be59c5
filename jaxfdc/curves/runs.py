"""Cutting a row of sizes into runs."""

from collections.abc import Iterator, Sequence

import numpy as np


def runs(sizes: Sequence[int] | np.ndarray, most: float) -> Iterator[slice]:
    """Cut into runs whose sizes add up to at most ``most``, or that have a single member."""
    before = np.append(0, np.cumsum(sizes))
    start = 0
    while start < len(sizes):
        stop = max(int(before.searchsorted(before[start] + most, "right")) - 1, start + 1)
        yield slice(start, stop)
        start = stop


def padded_runs(sizes: np.ndarray, most: float) -> Iterator[slice]:
    """Cut as ``runs`` does, but with every member of a run as large as its largest."""
    start = 0
    while start < len(sizes):
        ahead = sizes[start : start + int(most / max(sizes[start], 1)) + 1]
        totals = np.maximum.accumulate(ahead) * np.arange(1, len(ahead) + 1)
        stop = start + max(int(totals.searchsorted(most, "right")), 1)
        yield slice(start, stop)
        start = stop
