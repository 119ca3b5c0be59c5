"""Holding a run's outputs, so that a second run cannot write them meanwhile.

A hold is the operating system's lock on an empty file beside the output. It ends with its process,
however that ends, and a child process does not inherit it.
"""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jaxfdc.errors import UsageError, warn
from jaxfdc.io.results.atomic import expanded, scratch, writing

# The system's locks belong to a whole process, so its threads need a list of their own.
_held: set[str] = set()
_listing = threading.Lock()


@contextmanager
def holding(output: Path) -> Iterator[None]:
    """Hold an output within a ``with`` block, or refuse it if another run does."""
    target = Path(os.path.realpath(expanded(output)))
    mark = target.with_name(f".{target.name[-200:]}.lock")
    key = os.path.normcase(mark)
    with ExitStack() as stack:
        with _listing, writing(output):
            descriptor = None if key in _held else _lock(mark)
            if descriptor is None:
                raise UsageError(
                    f"Another run is writing {output}. Wait for it, or write to another file."
                )
            _held.add(key)
        stack.callback(_held.discard, key)
        stack.callback(os.close, descriptor)
        stack.enter_context(scratch(mark))  # removed first, while it is still locked
        yield


if sys.platform == "win32":

    def _lock(mark: Path) -> int | None:
        """Create the file, which Windows removes once it is closed. None if it is there."""
        try:
            return os.open(mark, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None

else:
    import fcntl

    def _lock(mark: Path) -> int | None:
        """Open and lock the file. None if another process has locked it."""
        while True:
            descriptor = os.open(mark, os.O_CREAT | os.O_RDWR, 0o666)
            try:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    os.close(descriptor)
                    return None
                warn(f"The disk of {mark.parent} has no locks. Let only one run write each file.")
            # A run that ended meanwhile has removed the file, and a lock on that holds nothing.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), mark.stat()):
                    return descriptor
            os.close(descriptor)
