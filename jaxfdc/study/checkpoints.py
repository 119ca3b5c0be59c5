"""The finished chunks of a run, kept beside its output until that is written."""

import json
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from jaxfdc.errors import UsageError, warn
from jaxfdc.io.results.atomic import atomic_path, together, writing
from jaxfdc.io.results.tables import Frames, read_table, write_table
from jaxfdc.study.caveats import Flagged
from jaxfdc.study.digests import Identity, Stamp, release_digest, stamp_of
from jaxfdc.study.result import Contents

FORMAT_VERSION = 3
_RUN = "run.json"
_NOTE = re.compile(r"(\d+)-\d+\.json")


@dataclass
class Chunk:
    """What came of some neighbouring pieces of the input, but for its tables."""

    name: str
    pieces: list[int]
    found: list[str] = field(default_factory=list)  # the gauges that were read, chosen or not
    batches: list[list[str]] = field(default_factory=list)  # the gauges that were computed together
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    extras: list[str] = field(default_factory=list)  # the names of each batch's further tables
    settings: dict[str, Any] = field(default_factory=dict)
    origins: list[str] = field(default_factory=list)  # of the batches that state one
    flagged: Flagged = field(default_factory=dict)

    @property
    def gauges(self) -> list[str]:
        return [gauge for batch in self.batches for gauge in batch]


class Checkpoints:
    """A folder with the tables of each chunk and, written last, its note. With none, memory."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self._run: dict[str, Any] = {}
        self._held: dict[str, list[Contents]] = {}

    @classmethod
    def beside(cls, output: Path, restart: bool) -> "Checkpoints":
        checkpoints = cls(folder := output.with_name(f".{output.name[-200:]}.chunks"))
        if not restart and checkpoints.earlier_run().get("format_version") == 1:
            restart = _keep_rows(folder, _tables_of_version_1(folder))
        if restart:
            checkpoints.discard()
        return checkpoints

    def earlier_run(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / _RUN).read_bytes())) if self.folder else {}
        except (OSError, ValueError, TypeError):
            return {}

    def resume(self, task: Identity, files: Mapping[str, Stamp], piece_bytes: int) -> list[Chunk]:
        """Give the finished chunks, if they are of this task, and refuse those of another.

        The run starts afresh where that is in doubt, as when any of its ``files`` has changed.
        """
        assert self.folder is not None
        self._run = {
            "format_version": FORMAT_VERSION,
            "release": release_digest(),
            "digest": task.digest,
            "surroundings": task.surroundings,
            "files": dict(files),
            "piece_bytes": piece_bytes,
        }
        if not (notes := _notes(self.folder)):
            return []
        earlier = self.earlier_run()
        is_readable = earlier.get("format_version") in range(2, FORMAT_VERSION + 1)
        if not is_readable:
            raise self._refusal()
        if earlier.get("release") != self._run["release"]:
            if not _keep_rows(self.folder, self._tables(notes)):
                raise self._refusal()
        elif earlier.get("digest") not in (task.digest, None):
            raise self._refusal()
        elif doubt := _doubt(earlier, task):
            warn(f"An unfinished run is started afresh, as {doubt}.")
        else:
            self._run["files"] = earlier["files"]
            return self._finished(notes)
        self.discard()
        return []

    def _refusal(self) -> UsageError:
        return UsageError(
            f"{self.folder} holds chunks of an unfinished run with other inputs or settings. "
            "Repeat that run as it was to finish it, write to another file, or discard the "
            "chunks with --restart (restart=True)."
        )

    def _finished(self, notes: Sequence[Path]) -> list[Chunk]:
        finished = []
        for note in notes:
            try:
                chunk = Chunk(**json.loads(note.read_bytes()))
                for _ in self.contents(chunk):
                    pass
                finished.append(chunk)
            except (ValueError, TypeError):  # damaged, so it is computed again
                note.unlink()
        return finished

    def add(self, chunk: Chunk, batches: Iterable[Contents], *, hold: bool = False) -> None:
        """Keep the contents of each of the chunk's batches; if told to `hold` them, in memory."""
        if self.folder is None or hold:
            self._held[chunk.name] = list(batches)
            return
        for batch, contents in enumerate(batches):
            self._begin(self.folder)
            chunk.extras, chunk.settings = list(contents.extras), dict(contents.settings)
            tables = contents.table, *contents.extras.values()
            for table, path in zip(tables, self._paths(chunk, batch), strict=True):
                write_table(table, path)
        self._begin(self.folder)
        _write_json(vars(chunk), self.folder / f"{chunk.name}.json")

    def contents(self, chunk: Chunk, *, extras: bool = True) -> Iterator[Contents]:
        if chunk.name in self._held:
            yield from self._held[chunk.name]
            return
        for batch in range(len(chunk.batches)):
            main, *others = self._paths(chunk, batch)
            further = (
                dict(zip(chunk.extras, map(read_table, others), strict=True)) if extras else {}
            )
            yield Contents(read_table(main), further, chunk.settings)

    def discard(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _tables(self, notes: Sequence[Path]) -> dict[str, Frames]:
        """The main table, which has no name, and each further one."""

        def table(name: str) -> Iterator[pd.DataFrame]:
            for contents in chain.from_iterable(map(self.contents, filled)):
                yield contents.extras[name] if name else contents.table

        filled = [chunk for chunk in self._finished(notes) if chunk.batches]
        return {name: table(name) for chunk in filled[:1] for name in ("", *chunk.extras)}

    def _begin(self, folder: Path) -> None:
        """Only once there is something to keep, so that a refused task leaves no folder."""
        # A file that changes while the task runs is one that it writes, such as a log.
        files = self._run.get("files", {})
        self._run["files"] = {name: own for name, own in files.items() if stamp_of(name) == own}
        if not folder.is_dir() or self.earlier_run() != self._run:
            with writing(folder):
                folder.mkdir(exist_ok=True)
            _write_json(self._run, folder / _RUN)

    def _paths(self, chunk: Chunk, batch: int) -> list[Path]:
        assert self.folder is not None
        tables = range(1 + len(chunk.extras))
        return [self.folder / f"{chunk.name}.{batch}.{table}.parquet" for table in tables]


def _doubt(earlier: Mapping[str, Any], task: Identity) -> str:
    """Say why a run with the same code and data might yet give other results, or nothing."""
    if earlier.get("digest") is None:
        return "its function cannot be told from another"
    if changed := [name for name, own in earlier["files"].items() if stamp_of(name) != own]:
        return f"its function names {changed[0]}, which has changed"
    if earlier["surroundings"] != task.surroundings:
        return "its function reads a variable, the environment or a package that has changed"
    return ""


def _notes(folder: Path) -> list[Path]:
    starts = {path: _NOTE.fullmatch(path.name) for path in folder.glob("*.json")}
    return [path for _, path in sorted((int(m[1]), path) for path, m in starts.items() if m)]


def _tables_of_version_1(folder: Path) -> dict[str, Frames]:
    notes = _notes(folder)
    return {"": (read_table(note.with_suffix(".parquet")) for note in notes)} if notes else {}


def _keep_rows(folder: Path, tables: Mapping[str, Frames]) -> bool:
    """Save the tables of an earlier release's chunks, which cannot be continued.

    Gives whether the chunks may now go.
    """
    if not tables:
        return True
    stem = f"{folder.stem[1:]}.unfinished"
    paths = {
        name: folder.with_name(".".join(filter(None, (stem, name, "parquet")))) for name in tables
    }
    if any(path.exists() for path in paths.values()):
        return False
    with together():
        for name, table in tables.items():
            write_table(table, paths[name])
    kept = " and ".join(map(str, paths.values()))
    warn(
        f"An earlier release of jaxfdc left this run unfinished. Its finished rows are now in "
        f"{kept}. The run starts again, so that all its rows come from one release."
    )
    return True


def _write_json(content: dict[str, Any], path: Path) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")
