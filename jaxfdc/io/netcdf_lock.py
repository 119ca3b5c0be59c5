"""Taking turns in the NetCDF library, which crashes if two threads are in it at once."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

_changed = threading.Condition()
# How often each thread has entered.
_alone: Counter[int] = Counter()
_through_xarray: Counter[int] = Counter()


@contextmanager
def alone() -> Iterator[None]:
    """Keep all other threads out, while this one opens, reads or writes a file."""
    with _entered(_alone, _alone, _through_xarray):
        yield


@contextmanager
def through_xarray() -> Iterator[None]:
    """Read a user's array, which may lie in a file that xarray has open.

    xarray takes turns among such reads, so they wait only for ours, and Zarr is still read in
    parallel.
    """
    with _entered(_through_xarray, _alone):
        yield


@contextmanager
def _entered(own: Counter[int], *awaited: Counter[int]) -> Iterator[None]:
    thread = threading.get_ident()
    with _changed:
        _changed.wait_for(lambda: all(inside.keys() <= {thread} for inside in awaited))
        own[thread] += 1
    try:
        yield
    finally:
        with _changed:
            own -= Counter([thread])
            _changed.notify_all()
