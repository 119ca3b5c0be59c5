"""Running a per-gauge task over all records, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from jaxfdc.batching.cluster import on_cluster
from jaxfdc.batching.devices import (
    inside_parallel,
    local_devices,
    on_accelerator,
    parallel,
    worker_count,
)
from jaxfdc.batching.memory import chunk_bytes, is_out_of_memory, short_of_memory
from jaxfdc.batching.settings import current_settings
from jaxfdc.curves.runs import runs
from jaxfdc.errors import JaxfdcError
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.records.collection import Records, members
from jaxfdc.records.record import Record

Result = TypeVar("Result")

DEVICE_GAUGES = 4096


def map_chunks(
    task: Callable[[Records], Result],
    flows: Flows,
    gauges: int = 64,
    device_gauges: int = DEVICE_GAUGES,
) -> Iterator[Result]:
    """The results of `task` on consecutive chunks of records, in order.

    A chunk holds at most `gauges` records, or `device_gauges` under the device plan. `task` runs
    with float64 enabled, on any thread, device or cluster worker, so it must pickle. With no
    records it is called once, so that a result still has its columns.
    """
    settings, nested = current_settings(), inside_parallel()
    records = members(as_records(flows))
    if on_accelerator():
        chunks = list(_split(records, device_gauges, len(local_devices()), chunk_bytes()))
    else:
        workers = 1 if nested else worker_count()
        chunks = list(_split(records, gauges, workers, chunk_bytes() // workers))
    if settings.client is None or nested:
        outcomes = parallel(partial(_halving, task), chunks)
    else:
        outcomes = on_cluster(partial(_on_own_devices, task), chunks)
    for done, results in enumerate(outcomes, 1):
        if not nested:
            settings.report(done / len(chunks))
        yield from results


def _split(
    records: Sequence[Record], gauges: int, workers: int, max_bytes: int
) -> Iterator[Sequence[Record]]:
    """Chunks of equal size, as many as keep all workers busy to the end."""
    rounds = max(-(-len(records) // (gauges * workers)), 1)
    size = max(-(-len(records) // (rounds * workers)), 1)
    for start in range(0, max(len(records), 1), size):
        share = records[start : start + size]
        cuts = list(runs([8 * len(record.raw) for record in share], max_bytes)) or [slice(0)]
        yield from (share[cut] for cut in cuts)


def _on_own_devices(task: Callable[[Records], Result], chunk: Sequence[Record]) -> list[Result]:
    return list(map_chunks(task, Records(chunk), max(len(chunk), 1)))


def _halving(task: Callable[[Records], Result], chunk: Sequence[Record]) -> list[Result]:
    """Run the task, on halves of the chunk if the device runs out of memory."""
    try:
        return [task(Records(chunk))]
    except Exception as error:
        if not chunk or not is_out_of_memory(error):
            raise
    if len(chunk) == 1:
        raise JaxfdcError(
            f"Gauge {chunk[0].gauge} alone is too much for the device's memory. Aggregate its "
            "record, ask for fewer starts or draws, or use the CPU."
        )
    middle = len(chunk) // 2
    with short_of_memory():
        return _halving(task, chunk[:middle]) + _halving(task, chunk[middle:])
