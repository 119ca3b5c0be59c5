"""The finished chunks of a run, kept beside its output until that is written."""

import hashlib
import io
import json
import pickle
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxfdc
from jaxfdc.errors import JaxfdcError, UsageError
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.tables import read_table, write_table

FORMAT_VERSION = 1
_RUN = "run.json"
_CHUNK = re.compile(r"(\d+)-(\d+)\.json")


class Part(NamedTuple):
    """What came of a range of pieces, but for its table."""

    pieces: range
    gauges: list[str]
    failures: list[str]
    warnings: list[str]


def fingerprint(settings: Any, files: Iterable[Path]) -> str:
    """A digest of the settings, the release, and each file's place, size and time of change."""
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream, protocol=5)  # only hashed, never stored or loaded
    pickler.fast = True  # so that equal settings give equal bytes, whichever objects they share
    try:
        pickler.dump((jaxfdc.__version__, settings))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        raise UsageError(
            "A run that writes a file must be able to tell its own settings from others. Give a "
            "module-level function or a functools.partial of one, not a lambda; or give no output."
        ) from None
    digest = hashlib.sha256(stream.getvalue())
    for path in dict.fromkeys(files):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            stat = file.stat() if file.exists() else None
            digest.update(
                repr((file.resolve(), stat and (stat.st_size, stat.st_mtime_ns))).encode()
            )
    return digest.hexdigest()


class InMemory:
    """The parts of a run that has no output file."""

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self._tables: dict[range, pd.DataFrame] = {}

    def add(self, part: Part, table: pd.DataFrame) -> None:
        self.parts.append(part)
        self._tables[part.pieces] = table

    def table(self, part: Part) -> pd.DataFrame:
        return self._tables[part.pieces]

    def discard(self) -> None:
        self._tables.clear()


class OnDisk:
    """A hidden folder with a table and a note for each part. The note is written last."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f".{output.name}.chunks")
        self.parts: list[Part] = []
        self._run: dict[str, Any] = {}

    def earlier_piece_bytes(self) -> int | None:
        """How an unfinished run cut its input, which a continuation must follow."""
        return self._earlier_run().get("piece_bytes")

    def resume(self, digest: str, piece_bytes: int) -> None:
        """Take up the finished parts, or refuse if they are of another run."""
        self._run = {"format_version": FORMAT_VERSION, "digest": digest, "piece_bytes": piece_bytes}
        notes = [(m, path) for path in self.folder.glob("*") if (m := _CHUNK.fullmatch(path.name))]
        if notes and self._earlier_run() != self._run:
            raise UsageError(
                f"{self.folder} holds chunks of an unfinished run for {self.output} with other "
                "inputs or settings. Repeat that run as it was to finish it, write to another "
                "file, or discard the chunks with --restart."
            )
        for match, path in notes:
            try:
                part = Part(range(int(match[1]), int(match[2])), **json.loads(path.read_bytes()))
                self.table(part)
                self.parts.append(part)
            except (ValueError, TypeError):  # damaged, so it is computed again
                path.unlink()

    def add(self, part: Part, table: pd.DataFrame) -> None:
        if not self.parts:
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise JaxfdcError(
                    f"Cannot write {self.folder}: {error.strerror}. Check the folder's "
                    "permissions and free space."
                ) from None
            _write_json(self._run, self.folder / _RUN)
        write_table(table, self._path(part, "parquet"))
        note = {name: getattr(part, name) for name in Part._fields[1:]}
        _write_json(note, self._path(part, "json"))
        self.parts.append(part)

    def table(self, part: Part) -> pd.DataFrame:
        return read_table(self._path(part, "parquet"))

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, part: Part, ending: str) -> Path:
        return self.folder / f"{part.pieces.start}-{part.pieces.stop}.{ending}"

    def _earlier_run(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.folder / _RUN).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}


def _write_json(content: dict[str, Any], path: Path) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")
