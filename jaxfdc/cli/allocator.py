"""Telling glibc to keep freed memory, in a process that is the command's own.

A large run frees and takes again some hundred megabytes a second. By default each thread keeps some
of that, and gives the rest back to be cleared anew. On a national model, one heap took two fifths
off the peak memory of `fit`, and a third off the time in the system.
"""

import ctypes
import os
import platform

from jaxfdc.threads import core_count

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # of malloc.h
_CORES_AN_ARENA = 4  # only the first arena can hold a large array, but threads may wait for it


def use_one_heap() -> None:
    """Serve all sizes from a heap that does not shrink, unless the user has tuned the allocator."""
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if is_tuned or platform.libc_ver()[0] != "glibc":
        return
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_ARENA_MAX, max(core_count() // _CORES_AN_ARENA, 1))
    mallopt(_MMAP_MAX, 0)
    mallopt(_TRIM_THRESHOLD, 2**31 - 1)
