"""Running a per-gauge task from files to files, in bounded memory and with resumption."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from jaxfdc.batching.cluster import worker_threads
from jaxfdc.batching.devices import chosen_device, local_devices
from jaxfdc.batching.memory import chunk_bytes
from jaxfdc.batching.settings import Extent, current_settings, using
from jaxfdc.batching.walk import digest
from jaxfdc.curves.runs import runs
from jaxfdc.errors import JaxfdcError, UsageError, warn
from jaxfdc.io.assembling import Found
from jaxfdc.io.attributes import files_of
from jaxfdc.io.containers.paths import Paths
from jaxfdc.io.dispatch import release
from jaxfdc.io.failures import condensed
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.results.atomic import scratch
from jaxfdc.io.results.tables import TABLE_ENDINGS, write_table
from jaxfdc.records.collection import Records, column_of
from jaxfdc.records.selection import Selection
from jaxfdc.study.checkpoints import Checkpoints, Chunk
from jaxfdc.study.digests import identity_of
from jaxfdc.study.dispatching import Computation, Weight, Work, are_shared_out, wide_stripe
from jaxfdc.study.guard import Output, current_outputs, guarding
from jaxfdc.study.result import Contents, Result, Tabular
from jaxfdc.study.run import Run, split_gauges
from jaxfdc.study.source import (
    PIECE_BYTES,
    GaugeIndex,
    PathList,
    Source,
    default_piece_bytes,
    nothing_read,
)
from jaxfdc.text import counted

Outcome: TypeAlias = pd.DataFrame | Tabular | Contents
Task = Callable[[Records], Outcome]


def map_files(
    function: Callable[[Records], pd.DataFrame | Tabular],
    paths: Paths,
    output: str | os.PathLike[str] | None = None,
    *,
    restart: bool = False,
    **reading: Any,
) -> pd.DataFrame | None:
    """Apply a per-gauge function to more files than fit in memory, as the commands do.

    Under `execution` with a Dask client, the workers read their own chunks. A file that cannot be
    read gives a warning.

    Args:
        function: takes the `Records` of one chunk, and gives a table with a `gauge` column, or a
            result with `to_frame`.
        paths: files, folders or patterns.
        output: a `.csv`, `.parquet` or `.nc` file for the table, which may not be one of the
            inputs, or the output of another run that is at work. If the run is killed, the same
            call continues from its finished chunks, unless anything that the function reads has
            changed.
        restart: discard the chunks of an unfinished run.
        **reading: the options of `read`.

    Returns:
        The table, or nothing if it was written to `output`.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.synthetic_flows(3, years=5).to_parquet("flows.parquet")
        >>> jaxfdc.map_files(lambda some: jaxfdc.fit(some, "kosugi2"), "flows.parquet", "fits.csv")
        >>> len(jaxfdc.Fits.load("fits.csv"))
        3
    """
    options = ReadOptions(**reading)
    paths = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    tables = files_of(options.attributes)
    outputs = [] if output is None else [Output("the output", Path(output), TABLE_ENDINGS)]
    with (
        guarding(outputs, [*paths, *tables, *_files_bound_to(function)], [options]),
        streaming(
            function, paths, options, restart=restart, in_memory=output is None, is_users=True
        ) as run,
    ):
        for failure in condensed(run.failures):
            warn(failure)
        if output is None:
            return run.table()
        write_table(run.tables_of_one_type(), output)
    return None


@contextmanager
def streaming(
    task: Task,
    flows: PathList | GaugeIndex,
    options: ReadOptions,
    *,
    selection: Selection = Selection(),
    weight: Weight = Weight(),  # noqa: B008
    whole: bool = False,
    restart: bool = False,
    in_memory: bool = False,
    is_users: bool = False,
    placing: Callable[[Extent], AbstractContextManager[None]] | None = None,
) -> Iterator[Run]:
    """Compute all chunks. They are kept beside the first output until the block ends well.

    The task gets what `thin` of the `selection` leaves. Of a `Result` the table is kept, or for
    `Run.results` the `whole`. Where the run has no output, its chunks are kept in a temporary
    folder, or `in_memory`. The work is done within `placing` of the job's extent. A task that
    `is_users` may read files of its own, and may call the NetCDF library without our lock.
    """
    task_contents = partial(_contents_of, task, whole)
    if current_settings().client is None and chosen_device() is not None:
        local_devices()  # a missing device is reported before any file is read
    with ExitStack() as stack:
        stack.callback(release)
        checkpoints = _checkpoints(stack, restart, in_memory)
        # A run that continues must cut its input as it did before, whatever the budget is now.
        piece_bytes = checkpoints.earlier_run().get("piece_bytes") or default_piece_bytes()
        paths, held = (flows.paths, flows.held) if isinstance(flows, GaugeIndex) else (flows, None)
        source = Source.find(paths, options, piece_bytes, selection)
        settings = task_contents, selection.gauge or ()
        finished = _resume(stack, checkpoints, settings, source, piece_bytes, is_users)
        computing = stack.enter_context(ExitStack())
        computing.enter_context(using(replace(current_settings(), extent=source.extent)))
        if placing is not None:
            computing.enter_context(placing(source.extent))
        # A task whose result is as large as its flows shares the budget with them.
        most_bytes = chunk_bytes() // (2 if weight.per_value else 1)
        works = list(_remaining(source, finished, most_bytes))
        if held is not None and not finished:
            whole_input = Chunk(f"0-{len(source.pieces)}", list(range(len(source.pieces))))
            works = [
                Work(whole_input, Found(selection.thin(held), column_of(held, "gauge").tolist()))
            ]
        reads_ahead = not (is_users and source.has_netcdf)
        computation = Computation(task_contents, weight, most_bytes, reads_ahead)
        compute = partial(computation.run, checkpoints=checkpoints)
        chunks = sorted(finished + compute(works, alone=not finished), key=lambda c: c.pieces)
        failures = [*source.failures, *(f for chunk in chunks for f in chunk.failures)]
        try:
            if not (found := [gauge for chunk in chunks for gauge in chunk.found]):
                raise nothing_read(failures)
            selection.check_found(found)
        except JaxfdcError:
            checkpoints.discard()  # or they would stand in the way of the corrected command
            raise
        joined = compute(list(_rejoining(source, chunks, most_bytes)), alone=False)
        failures += [failure for chunk in joined for failure in chunk.failures]
        computing.close()
        run = Run(checkpoints, chunks, joined, list(dict.fromkeys(failures)))
        run.warn_of_caveats()
        yield run
        checkpoints.discard()


def _checkpoints(stack: ExitStack, restart: bool, in_memory: bool) -> Checkpoints:
    if outputs := current_outputs():
        return Checkpoints.beside(outputs[0], restart)
    if in_memory:
        return Checkpoints()
    return Checkpoints(stack.enter_context(scratch(Path(tempfile.mkdtemp(prefix="jaxfdc-")))))


def _resume(
    stack: ExitStack,
    checkpoints: Checkpoints,
    settings: object,
    source: Source,
    piece_bytes: int,
    is_users: bool,
) -> list[Chunk]:
    if not current_outputs() or checkpoints.folder is None:
        return []
    places = [(piece.path.name, piece.size) for piece in source.pieces]
    task = identity_of((settings, source, digest(places)))
    finished = checkpoints.resume(task, task.named_files() if is_users else {}, piece_bytes)
    if task.digest is None:
        warn(
            "This run cannot be resumed, as there is no telling whether its function has changed: "
            "it uses eval, an open file, a lock, or an import of your own within its body."
        )
        stack.enter_context(scratch(checkpoints.folder))
    if finished:
        warn(f"Continuing an unfinished run after {counted(len(finished), 'chunk')}.")
        for message in (message for chunk in finished for message in chunk.warnings):
            warn(message)
    return finished


def _files_bound_to(function: object) -> list[str | os.PathLike[str]]:
    """The files among the arguments of a `functools.partial`, which it may well read."""
    bound = [*function.args, *function.keywords.values()] if isinstance(function, partial) else []
    return [v for v in bound if isinstance(v, str | os.PathLike) and os.path.isfile(v)]  # noqa: PTH113


def _remaining(source: Source, finished: Sequence[Chunk], most: int) -> Iterator[Work]:
    """Runs of neighbouring pieces that are still to do, each within the memory budget.

    A run lies within one wide stripe, or has no part of any.
    """
    pieces = source.pieces
    if (client := current_settings().client) is not None:
        most = min(most, sum(piece.size for piece in pieces) // (4 * worker_threads(client)))
    done = {index for chunk in finished for index in chunk.pieces}
    stripes = [None if index in done else wide_stripe(piece) for index, piece in enumerate(pieces)]
    if are_shared_out(stripes):
        most = min(most, PIECE_BYTES)  # as the flows then pass through the scheduler
    for (is_done, _), alike in groupby(range(len(pieces)), lambda i: (i in done, stripes[i])):
        own = [] if is_done else list(alike)
        for cut in runs([pieces[index].size for index in own], most):
            yield Work(Chunk(f"{own[cut][0]}-{own[cut][-1] + 1}", own[cut]), source.part(own[cut]))


def _rejoining(source: Source, chunks: Sequence[Chunk], most: int) -> Iterator[Work]:
    """The gauges whose files fell into several chunks, as many at a time as fit in one."""
    homes: dict[str, list[int]] = {gauge: [] for gauge in split_gauges(chunks)}
    sizes = dict.fromkeys(homes, 0)
    for chunk in chunks if homes else ():
        gauges = chunk.gauges
        each = sum(source.pieces[index].size for index in chunk.pieces) // max(len(chunk.found), 1)
        for gauge in filter(homes.__contains__, gauges):
            homes[gauge] += chunk.pieces
            sizes[gauge] += each
    split = list(homes)
    for cut in runs(list(sizes.values()), most):
        pieces = sorted({index for gauge in split[cut] for index in homes[gauge]})
        yield Work(Chunk(f"joined-{cut.start}", []), source.part(pieces), frozenset(split[cut]))


def _contents_of(task: Task, whole: bool, records: Records) -> Contents:
    result = task(records)
    if isinstance(result, Contents):
        return result
    if whole and isinstance(result, Result):
        return result._contents()
    table = result.to_frame() if hasattr(result, "to_frame") else result
    if not isinstance(table, pd.DataFrame):
        raise UsageError(f"The function must give a table, not {type(result).__name__}.")
    return Contents(table)
