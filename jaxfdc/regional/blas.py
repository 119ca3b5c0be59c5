"""Keeping BLAS from competing with the batching layer for the cores."""

from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401 (JAX factorises with SciPy's BLAS, which must be loaded to be limited)
from threadpoolctl import threadpool_limits


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads spin while they wait for each other, on every one of many small matrices.

    On a machine with any other work, that makes training tens of times slower.
    """
    with threadpool_limits(1, user_api="blas"):
        yield
