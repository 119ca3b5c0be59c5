"""Running a study with its kernels' outputs replayed, so that only the host's own work is left."""

import cProfile
import pstats
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self
from unittest import mock

import jax
import numpy as np

from jaxfdc.batching import devices
from jaxfdc.batching.batches import Call
from jaxfdc.batching.executables import Executable
from jaxfdc.threads import in_threads


@dataclass
class Recording:
    """The outputs of each call of a kernel, in order, and the bytes that crossed the bus."""

    work: Callable[[], object]
    outputs: list[list[jax.Array]] = field(default_factory=list)
    sent: int = 0
    fetched: int = 0
    rows: int = 0  # of the calls whose results were fetched
    gauges: int = 0  # in those rows. The others are spare.

    @classmethod
    def of(cls, work: Callable[[], object]) -> Self:
        recording = cls(work)
        execute, get, fetch_call = Executable.__call__, jax.device_get, Call.fetch

        def record(program: Executable, leaves: Sequence) -> list[jax.Array]:
            recording.sent += sum(a.nbytes for a in leaves if isinstance(a, np.ndarray))
            recording.outputs.append(jax.block_until_ready(execute(program, leaves)))
            return recording.outputs[-1]

        def fetch(tree: object) -> object:
            recording.fetched += sum(a.nbytes for a in jax.tree.leaves(tree))
            return get(tree)

        def count_rows(call: Call, found: object) -> object:
            recording.rows += call.size
            recording.gauges += len(call.rows)
            return fetch_call(call, found)

        with (
            _calling(record),
            mock.patch.object(jax, "device_get", fetch),
            mock.patch.object(Call, "fetch", count_rows),
        ):
            work()
        return recording

    def cpu_seconds(self) -> float:
        """The time of all threads, on a device that takes none and has its inputs already."""
        outputs = iter(self.outputs)
        with _calling(lambda *_: next(outputs)):
            start = time.process_time()
            self.work()
            seconds = time.process_time() - start
        assert next(outputs, None) is None, "the run made other calls than its recording"
        return seconds

    def python_calls(self) -> int:
        """The calls of all threads, with those that hand the kernels their inputs."""
        outputs = iter(self.outputs)

        def replay(program: Executable, leaves: Sequence) -> list[jax.Array]:
            program.inputs(leaves)
            return next(outputs)

        with _calling(replay):
            return count_calls(self.work)


def count_calls(work: Callable[[], object]) -> int:
    """The calls of Python and built-in functions that ``work`` makes, in any thread."""
    profiles = [cProfile.Profile()]

    def in_thread(*_: object) -> None:
        profiles.append(profile := cProfile.Profile())
        profile.enable()

    if sys.version_info < (3, 12):  # from then on, one profile sees all threads
        threading.setprofile(in_thread)
    try:
        profiles[0].runcall(work)
    finally:
        threading.setprofile(None)
    return pstats.Stats(*profiles).total_calls


@contextmanager
def one_chunk_at_a_time() -> Iterator[None]:
    """Keeps the calls of the kernels in one order. The chunks stay as they are."""

    def in_one_thread(work: Callable, items: Iterator, _: int, ahead: int) -> Iterator:
        return in_threads(work, items, 1, ahead)

    with mock.patch.object(devices, "in_threads", in_one_thread):
        yield


@contextmanager
def _calling(execute: Callable[..., list[jax.Array]]) -> Iterator[None]:
    with one_chunk_at_a_time(), mock.patch.object(Executable, "__call__", execute):
        yield
