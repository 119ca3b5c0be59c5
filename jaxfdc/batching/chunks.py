"""Running a per-gauge task over all records, a chunk at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from jaxfdc.batching.cluster import on_cluster, worker_threads
from jaxfdc.batching.devices import (
    inside_parallel,
    local_devices,
    on_accelerator,
    parallel,
    worker_count,
)
from jaxfdc.batching.memory import chunk_bytes, is_out_of_memory, short_of_memory
from jaxfdc.batching.settings import current_settings
from jaxfdc.curves.runs import padded_runs
from jaxfdc.errors import JaxfdcError
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.streamed import batches_of
from jaxfdc.records.collection import Records, column_of, part_of, widths_of

Result = TypeVar("Result")

# In a chunk of the device plan. A device needs many gauges at once to be busy, but a job needs
# some chunks, so that one can be sent while another is computed.
_LEAST_DEVICE_GAUGES, DEVICE_GAUGES = 1024, 4096
_CHUNKS_A_DEVICE = 4  # so that sending the first is a small part of a job's time
_TASKS_A_WORKER = 3  # that a cluster is given at a time


def map_chunks(
    task: Callable[[Records], Result],
    flows: Flows,
    gauges: int = 64,
    device_gauges: int = DEVICE_GAUGES,
) -> Iterator[Result]:
    """Run `task` on consecutive chunks of records, and yield its results in order.

    A chunk holds at most `gauges` records, or `device_gauges` under the device plan. `task` runs
    with float64 enabled, on any thread, device or cluster worker, so it must pickle. With no
    records it is called once, so that a result still has its columns.
    """
    settings = current_settings()
    nested = inside_parallel()
    shares: list[float] = []  # of the work, up to the end of each chunk

    def each_chunk() -> Iterator[Records]:
        for chunk, share in _chunks(as_records(flows), gauges, device_gauges):
            shares.append(share)
            yield chunk

    if settings.client is None or nested:
        outcomes = parallel(partial(_halving, task), each_chunk())
    else:
        outcomes = on_cluster(partial(_on_own_devices, task), each_chunk())
    for number, results in enumerate(outcomes):
        if not nested:
            settings.report(shares[number])
        yield from results


def _chunks(records: Records, gauges: int, device_gauges: int) -> Iterator[tuple[Records, float]]:
    """Chunks that suit the plan, each with the share of the work that is done at its end."""
    client = current_settings().client
    if on_accelerator():
        devices = len(local_devices()) if client is None else worker_threads(client)
        split = partial(_split_for_devices, device_gauges, devices, chunk_bytes())
    elif client is not None:
        split = partial(_split, gauges, worker_threads(client), chunk_bytes() // _TASKS_A_WORKER)
    else:
        workers = 1 if inside_parallel() else worker_count()
        split = partial(_split, gauges, workers, chunk_bytes() // workers)
    before = 0.0
    for batch, after in batches_of(records, chunk_bytes()):
        cuts = list(split(widths_of(batch)))
        for number, cut in enumerate(cuts, 1):
            yield part_of(batch, cut), after - (after - before) * (1 - number / len(cuts))
        before = after


def _split_for_devices(
    gauges: int, devices: int, max_bytes: int, widths: np.ndarray
) -> Iterator[slice]:
    """Chunks of up to a power of two, since a call is padded to one."""
    wanted = max(len(widths) // (_CHUNKS_A_DEVICE * devices), _LEAST_DEVICE_GAUGES)
    fitting = max_bytes / (8 * np.median(np.maximum(widths, 1))) if len(widths) else 1
    power = 1 << max(int(min(wanted, fitting)), 1).bit_length() - 1
    return _split(min(gauges, power), devices, max_bytes, widths)


def _split(gauges: int, workers: int, max_bytes: int, widths: np.ndarray) -> Iterator[slice]:
    """Chunks of equal size, as many as keep all workers busy to the end."""
    rounds = max(-(-len(widths) // (gauges * workers)), 1)
    size = max(-(-len(widths) // (rounds * workers)), 1)
    if not len(widths):
        yield slice(0)
    for start in range(0, len(widths), size):
        for cut in padded_runs(8 * widths[start : start + size], max_bytes):
            yield slice(start + cut.start, start + cut.stop)


def _on_own_devices(task: Callable[[Records], Result], chunk: Records) -> list[Result]:
    return list(map_chunks(task, chunk, max(len(chunk), 1)))


def _halving(task: Callable[[Records], Result], chunk: Records) -> list[Result]:
    """Run the task, on halves of the chunk if the device runs out of memory."""
    try:
        return [task(chunk)]
    except Exception as error:
        if not chunk or not is_out_of_memory(error):
            raise
    if len(chunk) == 1:
        raise JaxfdcError(
            f"Gauge {column_of(chunk, 'gauge')[0]} alone is too much for the device's memory. "
            "Aggregate its record, ask for fewer starts or draws, or use the CPU."
        )
    halves = slice(len(chunk) // 2), slice(len(chunk) // 2, None)
    with short_of_memory():
        return [result for half in halves for result in _halving(task, part_of(chunk, half))]
