"""The one check of a run's outputs: each can be written, and none replaces an input or another."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxfdc.errors import UsageError, holding_warnings
from jaxfdc.io.assembling import read_pieces
from jaxfdc.io.containers.paths import find_files, is_not_data
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.dispatch import release
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.pieces import cut_into_pieces
from jaxfdc.io.results.atomic import expanded
from jaxfdc.io.results.tables import check_path
from jaxfdc.study.holds import holding

_TRIAL_BYTES = 1_000_000

_outputs: ContextVar[tuple[Path, ...]] = ContextVar("jaxfdc_outputs", default=())
current_outputs = _outputs.get


class Output(NamedTuple):
    name: str  # of its flag or argument
    path: Path
    endings: Collection[str]


@contextmanager
def guarding(
    outputs: Sequence[Output],
    inputs: Sequence[str | os.PathLike[str]],
    readings: Sequence[ReadOptions],
) -> Iterator[None]:
    """Refuse the outputs, or hold them as the `current_outputs` of the work inside.

    Args:
        outputs: every file that the run may write.
        inputs: every file, folder and pattern that it reads, whether of flows or of anything else.
        readings: the ways in which it reads flows. A file in a folder of inputs may be replaced
            only if each of them passes it over, as it does an earlier result.
    """
    places: dict[object, Output] = {}
    for output in outputs:
        check_path(output.path, output.endings)
        if (other := places.setdefault(identity(output.path), output)) is not output:
            raise UsageError(
                f"{other.name} and {output.name} name the same file, {output.path}. Give each "
                "its own."
            )
    # One at a time, as a file that is found in a folder may also be named outright.
    for source in inputs if any(expanded(output.path).exists() for output in outputs) else ():
        for file, named in (found for found in find_files(source) if not isinstance(found, str)):
            clash = _inside(file, outputs) if file.is_dir() else places.get(identity(file))
            if clash and (named or file.is_dir() or _holds_flows(file, readings)):
                where = "" if named and file == clash.path else f" (through {source})"
                raise UsageError(
                    f"{clash.path} is one of the inputs{where}, and {clash.name} would replace "
                    "it. Write to another file."
                )
    token = _outputs.set(tuple(expanded(output.path) for output in outputs))
    with ExitStack() as holds:
        holds.callback(_outputs.reset, token)
        for output in outputs:
            holds.enter_context(holding(output.path))
        yield


def identity(path: Path) -> object:
    """The same for all names of one file: links, and other spellings where case is ignored."""
    real = Path(os.path.realpath(expanded(path)))
    try:
        stat = real.stat()
    except OSError:
        return os.path.normcase(real)
    return (stat.st_dev, stat.st_ino) if stat.st_ino else os.path.normcase(real)


def _inside(store: Path, outputs: Sequence[Output]) -> Output | None:
    """An output within a folder that is read as one file, as a Zarr store is."""
    within = (o for o in outputs if expanded(o.path).resolve().is_relative_to(store.resolve()))
    return next(within, None)


def _holds_flows(file: Path, readings: Sequence[ReadOptions]) -> bool:
    """Whether the reader takes this file of a folder for flows, be they sound or damaged."""
    if is_not_data(file.name):
        return False
    for options in (*readings, ReadOptions()):
        cut = cut_into_pieces(file, Reading(options), _TRIAL_BYTES)
        if any(piece.stripe for piece in cut.pieces):
            return True
        trial = [replace(piece, named=False) for piece in cut.pieces[:1]]
        with holding_warnings():
            found = read_pieces(trial, Reading(options)).records
        release()
        if found or found.failures or cut.failures:
            return True
    return False
