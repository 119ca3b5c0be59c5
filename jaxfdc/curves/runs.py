"""Cutting a row of sizes into runs."""

from collections.abc import Iterator, Sequence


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
