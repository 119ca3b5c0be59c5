"""Deciding how much work goes to a device at a time, and what happens when that is too much."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax

from jaxfdc.batching.devices import THREADS_PER_DEVICE, chosen_device, local_devices, on_accelerator
from jaxfdc.batching.settings import DEFAULT_MEMORY_MB, current_settings

_FILL = 0.8  # of a device's memory. The rest is lost to fragments and to the kernels themselves.
_COPIES = 8  # two chunks of flows are in memory at a time, each with working copies
_MOST_HOST_BYTES = 8e9  # the budget that a large device may ask of its host

_short_of_memory = ContextVar("jaxfdc_short_of_memory", default=False)


def batch_size(row_bytes: int, count: int, *, host: int) -> int:
    """Choose how many of `count` rows one call of a kernel takes. The caller pads a call to that.

    Under the host plan it is `host`, which should suit a core's cache. Under the device plan it is
    the power of four that holds all rows, so that few shapes are compiled, unless memory allows
    only a lower power of two. Once memory has run out, rows are padded as little as possible.

    Args:
        row_bytes: what a row takes on the device, with the kernel's working arrays.
        count: the rows that are waiting.
        host: the size under the host plan.
    """
    bits = (max(count, 1) - 1).bit_length()
    padded = count if _short_of_memory.get() else 1 << bits + bits % 2
    return gauges_a_call(row_bytes, padded, host=host)


def gauges_a_call(row_bytes: int, count: int, *, host: int, held: int = 0) -> int:
    """Choose a `batch_size` that is a power of two, so that over half of its rows hold a gauge.

    The chunks of a run are of one size, so it still has one shape. `held` is the bytes that this
    thread has on the device already.
    """
    bits = (max(count, 1) - 1).bit_length()
    if not on_accelerator():
        return min(host, 1 << bits) if _short_of_memory.get() else host
    room = (_device_bytes() or _budget_bytes()) / THREADS_PER_DEVICE - held
    return 1 << min(bits, max(int(room / max(row_bytes, 1)), 1).bit_length() - 1)


def chunk_bytes() -> int:
    """Give the bytes of flows to hold in one chunk."""
    settings = current_settings()
    budget = _budget_bytes()
    # Until a job is known to need a GPU, asking would start one for nothing.
    may_use_gpu = settings.repays_gpu or chosen_device() is not None
    if settings.memory_mb is None and settings.client is None and may_use_gpu:
        budget = max(budget, min(_device_bytes(), _MOST_HOST_BYTES))
    return int(budget / _COPIES)


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error means that the host or a device has run out of memory."""
    # Some of XLA's failures to allocate reach Python as a ValueError.
    return isinstance(error, MemoryError) or (
        isinstance(error, jax.errors.JaxRuntimeError | ValueError)
        and any(sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Out of memory"))
    )


@contextmanager
def short_of_memory() -> Iterator[None]:
    """Mark a second attempt, in which `batch_size` gives fewer rows a smaller shape."""
    token = _short_of_memory.set(True)
    try:
        yield
    finally:
        _short_of_memory.reset(token)


def _budget_bytes() -> float:
    return 1e6 * (current_settings().memory_mb or DEFAULT_MEMORY_MB)


def _device_bytes() -> float:
    """The memory of the smallest device, or 0 if it does not say, as a CPU does not.

    It is the limit and not what is free, so that shapes do not change from call to call.
    """
    return _FILL * min((d.memory_stats() or {}).get("bytes_limit", 0) for d in local_devices())
