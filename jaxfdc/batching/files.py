"""Running a per-gauge task from files to a file, in bounded memory and with resumption."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxfdc.batching.checkpoints import InMemory, OnDisk, Part, fingerprint
from jaxfdc.batching.cluster import on_cluster, worker_threads
from jaxfdc.batching.devices import in_threads, local_devices
from jaxfdc.batching.settings import current_settings, using
from jaxfdc.errors import ReadError, UsageError, holding_warnings, warn
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.reading import Piece, plan, read_pieces
from jaxfdc.io.results.tables import check_table_path, write_table
from jaxfdc.records.collection import Records, members

Task = Callable[[Records], Any]
PathLike = str | os.PathLike[str]

PIECE_BYTES = 16_000_000


class Streamed(NamedTuple):
    tables: Callable[[], Iterator[pd.DataFrame]]  # until the store is discarded
    failures: list[str]
    store: InMemory | OnDisk


class _Chunk(NamedTuple):
    place: range
    pieces: Sequence[Piece]
    only: frozenset[str] | None = None


def map_files(
    function: Task,
    paths: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    restart: bool = False,
    **reading: Any,
) -> pd.DataFrame | None:
    """Apply a per-gauge function to more files than fit in memory, as the commands do.

    ``function`` takes the ``Records`` of one chunk, and gives a table with a ``gauge`` column, or a
    result with ``to_frame``. ``reading`` takes the options of ``read``. Under ``execution`` with a
    Dask client, the workers read their own chunks. A file that cannot be read gives a warning.

    With ``output``, the table is written there and not returned. If the run is killed, the same
    call continues from its finished chunks; ``restart`` discards them.

    Example::

        jaxfdc.map_files(functools.partial(jaxfdc.fit, model="kosugi3"), "camels/", "fits.parquet")
    """
    target = None if output is None else Path(output).expanduser()
    run = stream(function, paths, ReadOptions(**reading), target, restart)
    for failure in run.failures:
        warn(failure)
    if target is None:
        return pd.concat(run.tables(), ignore_index=True)
    write_table(run.tables(), target)
    run.store.discard()
    return None


def stream(
    task: Task, paths: Any, options: ReadOptions, output: Path | None, restart: bool
) -> Streamed:
    """Compute all chunks. The caller writes ``output`` and then discards the store."""
    settings = current_settings()
    if settings.client is None:
        local_devices()  # a missing device is reported before any file is read
    else:  # workers have working folders of their own
        paths = [paths] if isinstance(paths, str | os.PathLike) else paths
        paths = [Path(path).expanduser().absolute() for path in paths]
        if isinstance(options.attributes, str | os.PathLike):
            options = replace(options, attributes=Path(options.attributes).absolute())
    store, pieces, unplanned = _open(task, paths, options, output, restart)
    if store.parts:
        warn(f"Continuing an unfinished run: {len(store.parts)} chunks are done.")
        for message in (message for part in store.parts for message in part.warnings):
            warn(message)

    chunks = list(_chunks(pieces, store.parts))
    if len(chunks) == 1 and not store.parts:
        store = InMemory()  # nothing could be resumed
    for part, table in _compute(task, options, chunks):
        store.add(part, table)
    parts = sorted(store.parts, key=lambda part: part.pieces.start)
    failures = [*unplanned, *(failure for part in parts for failure in part.failures)]
    if not any(part.gauges for part in parts):
        store.discard()
        raise ReadError("\n".join(failures) or "No flow files were found. Check the paths.")

    split, joined = _join_split_gauges(task, options, pieces, parts)
    failures += [failure for part, _ in joined for failure in part.failures]
    redone = [table for part, table in joined if part.gauges]

    def tables() -> Iterator[pd.DataFrame]:
        waiting = pd.concat(redone) if redone else None
        for part in (part for part in parts if part.gauges):
            table = store.table(part)
            table = table[~table["gauge"].isin(split)] if split else table
            if waiting is not None:  # a joined gauge takes the place where it was first seen
                here = waiting["gauge"].isin(part.gauges)
                order = {gauge: place for place, gauge in enumerate(part.gauges)}
                table, waiting = pd.concat([table, waiting[here]]), waiting[~here]
                table = table.iloc[table["gauge"].map(order).argsort(kind="stable")]
            yield table.reset_index(drop=True)

    return Streamed(tables, list(dict.fromkeys(failures)), store)


def _open(
    task: Task, paths: Any, options: ReadOptions, output: Path | None, restart: bool
) -> tuple[InMemory | OnDisk, Sequence[Piece], Sequence[str]]:
    piece_bytes = min(PIECE_BYTES, current_settings().chunk_bytes)
    if output is None:
        planned = plan(paths, options, piece_bytes)
        return InMemory(), planned.pieces, planned.failures
    check_table_path(output)
    store = OnDisk(output)
    if restart:
        store.discard()
    piece_bytes = store.earlier_piece_bytes() or piece_bytes
    planned = plan(paths, options, piece_bytes)
    pieces = _without_output(planned.pieces, options, output)
    files = [piece.path for piece in pieces]
    if isinstance(options.attributes, str | os.PathLike):
        files.append(Path(options.attributes))
    places = [(piece.path.name, piece.size) for piece in pieces]
    store.resume(fingerprint((task, replace(options, attributes=None), places), files), piece_bytes)
    return store, pieces, planned.failures


def _without_output(pieces: Sequence[Piece], options: ReadOptions, output: Path) -> Sequence[Piece]:
    """An earlier result may lie in a folder of inputs, and be replaced. An input may not."""

    def is_output(path: Any) -> bool:
        is_file = isinstance(path, str | os.PathLike) and Path(path).exists()
        return is_file and output.samefile(path)

    if not output.exists():
        return pieces
    own = [piece for piece in pieces if is_output(piece.path)]
    with holding_warnings():
        found = read_pieces(own[:1], options)
    if found or found.failures or is_output(options.attributes):
        raise UsageError(f"{output} is one of the inputs. Write to another file.")
    return [piece for piece in pieces if piece not in own]


def _chunks(pieces: Sequence[Piece], finished: Sequence[Part]) -> Iterator[_Chunk]:
    """Runs of neighbouring pieces that are still to do, each within the memory budget."""
    settings = current_settings()
    max_bytes = settings.chunk_bytes
    if settings.client is not None:
        share = sum(piece.size for piece in pieces) // (4 * worker_threads(settings.client))
        max_bytes = min(max_bytes, share)
    done = {index for part in finished for index in part.pieces}
    start = 0
    while start < len(pieces):
        stop, held = start + 1, pieces[start].size
        if start not in done:
            while stop < len(pieces) and stop not in done and held + pieces[stop].size <= max_bytes:
                stop, held = stop + 1, held + pieces[stop].size
            yield _Chunk(range(start, stop), pieces[start:stop])
        start = stop


def _compute(
    task: Task, options: ReadOptions, chunks: Sequence[_Chunk]
) -> Iterator[tuple[Part, pd.DataFrame]]:
    settings = current_settings()
    if settings.client is not None:
        outcomes = on_cluster(partial(_read_and_apply, task, options), chunks)
    else:
        outcomes = _apply_while_reading(task, options, chunks)
    for done, (part, table) in enumerate(outcomes, 1):
        for message in part.warnings:
            warn(message)
        settings.report(done / len(chunks))
        yield part, table


def _apply_while_reading(
    task: Task, options: ReadOptions, chunks: Sequence[_Chunk]
) -> Iterator[tuple[Part, pd.DataFrame]]:
    settings = current_settings()

    def report(done: int, share: float) -> None:
        settings.report((done + share) / len(chunks))

    read = in_threads(partial(_read, options), chunks, threads=1, ahead=1)
    for done in range(len(chunks)):
        with using(replace(settings, progress=partial(report, done))):
            outcome = _apply(task, *next(read))
        yield outcome


def _read(options: ReadOptions, chunk: _Chunk) -> tuple[Part, Records]:
    with holding_warnings() as messages:
        records = read_pieces(chunk.pieces, options)
    if chunk.only is not None:
        records = Records((r for r in members(records) if r.gauge in chunk.only), records.failures)
    gauges = list(dict.fromkeys(record.gauge for record in members(records)))
    return Part(chunk.place, gauges, list(records.failures), messages), records


def _apply(task: Task, part: Part, records: Records) -> tuple[Part, pd.DataFrame]:
    if not part.gauges:
        return part, pd.DataFrame({"gauge": []}, dtype="str")
    with holding_warnings() as messages:
        result = task(records)
    table = result if isinstance(result, pd.DataFrame) else result.to_frame()
    return part._replace(warnings=part.warnings + messages), table


def _read_and_apply(task: Task, options: ReadOptions, chunk: _Chunk) -> tuple[Part, pd.DataFrame]:
    return _apply(task, *_read(options, chunk))


def _join_split_gauges(
    task: Task, options: ReadOptions, pieces: Sequence[Piece], parts: Sequence[Part]
) -> tuple[set[str], list[tuple[Part, pd.DataFrame]]]:
    """Compute afresh the gauges whose files fell into several chunks, each from all its files."""
    counts = Counter(gauge for part in parts for gauge in part.gauges)
    split = {gauge for gauge, count in counts.items() if count > 1}
    homes: dict[str, list[int]] = {}
    for part in parts:
        for gauge in filter(split.__contains__, part.gauges):
            homes.setdefault(gauge, []).extend(part.pieces)
    together: dict[tuple[int, ...], list[str]] = {}
    for gauge, indices in homes.items():
        together.setdefault(tuple(indices), []).append(gauge)
    chunks = [
        _Chunk(range(0), [pieces[i] for i in indices], frozenset(gauges))
        for indices, gauges in together.items()
    ]
    return split, list(_compute(task, options, chunks))
