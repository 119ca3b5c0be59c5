"""What goes wrong in reading, and how it is told: the file, the cause and what to do."""

import errno
from collections.abc import Sequence

from jaxfdc.errors import JaxfdcError, ReadError, cause_of

_MAX_LISTED = 10


class NotFlowsError(ReadError):
    """A sound file with something else in it. In a folder it is passed over."""


class InterruptedReadError(ReadError):
    """A failure of the network or of the scratch disk. It stops a run, which can be continued."""


class Doubt(str):
    """A remark on a record that the user must not miss, and that is given as a warning too."""

    __slots__ = ()


def describe(name: str, error: Exception) -> str:
    if isinstance(error, JaxfdcError):
        return f"{name}: {error}"
    if isinstance(error, FileNotFoundError | PermissionError) and error.strerror:
        return f"{name}: {error.strerror.lower()}. Check the path and its permissions."
    if isinstance(error, MemoryError):
        return f"{name}: too large for memory. Split it, or read it with a command or map_files."
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return f"{name}: no room to unpack or sort it. Set TMPDIR to a folder with more space."
    return f"{name}: the file is truncated or damaged ({cause_of(error)}). Fetch or save it again."


def lines_of(messages: Sequence[str]) -> str:
    """The first few messages, a line each."""
    more = len(messages) - _MAX_LISTED
    return "\n".join([*messages[:_MAX_LISTED], *[f"and {more} more"] * (more > 0)])
