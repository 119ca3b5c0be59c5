"""What goes wrong in reading, and how it is told: the file, the cause and what to do."""

import errno
import re
from collections.abc import Iterable, Sequence

from jaxfdc.errors import JaxfdcError, ReadError, cause_of

_MAX_LISTED = 10
_OF_A_GAUGE = re.compile(r": gauge (?:'[^']*'|\"[^\"]*\"): (.+)")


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


def condensed(failures: Iterable[str]) -> list[str]:
    """Make one line of all failures that differ only in their file and gauge."""
    alike: dict[str, list[str]] = {}
    for failure in dict.fromkeys(failures):
        match = _OF_A_GAUGE.search(failure)
        alike.setdefault(match[1] if match else failure, []).append(failure)
    return [
        own[0] if len(own) == 1 else f"{len(own):,} gauges failed alike. The first is in {own[0]}"
        for own in alike.values()
    ]


def lines_of(messages: Sequence[str]) -> str:
    """The first few messages, a line each."""
    messages = condensed(messages)
    more = len(messages) - _MAX_LISTED
    return "\n".join([*messages[:_MAX_LISTED], *[f"and {more} more"] * (more > 0)])
