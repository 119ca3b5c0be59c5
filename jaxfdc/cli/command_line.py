"""From a command line to a command's arguments, and from those to the files that it touches."""

import dataclasses
import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, get_type_hints

from cyclopts import App, UnusedCliTokensError

from jaxfdc.cli.flags import Writes
from jaxfdc.cli.inputs import Inputs
from jaxfdc.errors import UsageError

Command = Callable[..., int | None]
_NUMBER_LISTS = (
    *("--percentiles", "--exceedance", "--at-flow", "--months"),
    *("--center", "--spread", "--low", "--dry", "--scale"),
)


def parse(app: App, words: Sequence[str]) -> tuple[Command, inspect.BoundArguments]:
    try:
        command, bound, _ = app.parse_args(_joined(words), exit_on_error=False, print_error=False)
    except UnusedCliTokensError as error:
        extra = " ".join(error.unused_tokens or ())
        raise UsageError(
            f"{extra!r} belongs to no flag. Put the files together before the flags, and join a "
            "flag's values with commas."
        ) from None
    return command, bound


def _joined(words: Sequence[str]) -> list[str]:
    """`--model gev kosugi3` as `--model gev,kosugi3`, and the like for lists of numbers."""
    joined: list[str] = []
    for word in words:
        if not word and not (joined and joined[-1].startswith("-")):  # it would mean this folder
            raise UsageError("One of the paths is empty. Check the variables in the command line.")
        if len(joined) > 1 and _continues(joined[-2], word) and not os.path.lexists(word):
            joined[-1] = f"{joined[-1].rstrip(',')},{word}"
        else:
            joined.append(word)
    return joined


def _continues(flag: str, word: str) -> bool:
    if flag == "--model" and re.fullmatch(r"[\w,]+", word):
        from jaxfdc.models.registry import BUILT_IN

        return word.lower().split(",")[0] in BUILT_IN
    return flag in _NUMBER_LISTS and re.fullmatch(r"[\d.][\d.,]*", word) is not None


def declared(command: Command, arguments: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """The name, value and any `Writes` of each flag, with those of the groups of flags."""
    hints = get_type_hints(command, include_extras=True)
    for name, parameter in inspect.signature(command).parameters.items():
        value = arguments.get(name, parameter.default)
        if dataclasses.is_dataclass(value):
            yield from declared(type(value), vars(value))  # type: ignore[arg-type]
        else:
            marks = getattr(hints[name], "__metadata__", ())
            yield name, value, next((mark for mark in marks if isinstance(mark, Writes)), None)


def guarded(command: Command, arguments: Mapping[str, Any]) -> AbstractContextManager[None]:
    """The guard of a command's outputs. Every path that is not marked `Writes` is an input."""
    if inspect.ismethod(command):  # it shows the help or the version
        return nullcontext()
    flags = list(declared(command, arguments))
    written = [(name, path, mark) for name, path, mark in flags if mark and path is not None]
    if not written:
        return nullcontext()
    from jaxfdc.io.attributes import files_of
    from jaxfdc.study.guard import Output, guarding

    outputs = [
        Output(f"--{name.replace('_', '-')}", path, mark.endings)
        for name, path, mark in sorted(written, key=lambda flag: flag[0] != "output")
        if not mark.folder
    ]
    values = (v if isinstance(v, list | tuple) else [v] for _, v, mark in flags if not mark)
    read = [path for value in values for path in value if isinstance(path, Path)]
    inputs = arguments.get("inputs", Inputs())
    read += files_of(inputs.attributes)
    # Such as --target-column, which reads some of the files in another way.
    columns = {v for name, v, _ in flags if name.endswith("column") and name != "gauge_column"}
    readings = [dataclasses.replace(inputs, column=column).read_options() for column in columns]
    return guarding(outputs, read, readings)
