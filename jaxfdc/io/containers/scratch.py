"""Room on disk for what is too large to hold, and for work that many pieces of a file share."""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Generic, TypeVar

import pyarrow as pa

Value = TypeVar("Value")


class Scratch:
    """A file with no name, which is gone when this object is, or if the process is killed."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, self.file.close)

    def append(self, data: bytes | memoryview | pa.Buffer) -> slice:
        start = self.file.tell()
        self.file.write(data)
        self.file.flush()
        return slice(start, start + len(data))

    def view(self, place: slice) -> pa.Buffer:
        """These bytes. Only the pages that are touched take memory, until the view is dropped."""
        start = place.start - place.start % mmap.ALLOCATIONGRANULARITY
        if place.stop == place.start:
            return pa.py_buffer(b"")
        pages = mmap.mmap(
            self.file.fileno(), place.stop - start, access=mmap.ACCESS_READ, offset=start
        )
        return pa.py_buffer(pages)[place.start - start :]


class PerFile(Generic[Value]):
    """What was made of the last few files, or the error that making it gave.

    A piece says only which part of a file it is, so it can be sent to another machine or be read
    after a restart. Whichever piece comes first in a process does the work that all of them need.
    """

    def __init__(self, kept: int = 4) -> None:
        self._made: dict[Hashable, Value | Exception] = {}
        self._kept, self._lock = kept, threading.Lock()

    def get(self, path: Path, detail: Hashable, make: Callable[[], Value]) -> Value:
        state = path.stat()
        key = (path.absolute(), state.st_ino, state.st_size, state.st_mtime_ns, detail)
        with self._lock:
            if (made := self._made.pop(key, None)) is None:
                try:
                    made = make()
                except ValueError as error:  # of the content, so it would come again
                    made = error.with_traceback(None)
            self._made[key] = made
            if len(self._made) > self._kept:
                del self._made[next(iter(self._made))]
        if isinstance(made, Exception):
            raise type(made)(*made.args)
        return made

    def clear(self) -> None:
        with self._lock:
            self._made.clear()
