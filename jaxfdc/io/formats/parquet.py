"""Parquet files, of which only the columns or the rows that are needed are read."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxfdc.errors import ReadError
from jaxfdc.io.columns.roles import Roles
from jaxfdc.io.columns.yearbooks import unfolded
from jaxfdc.io.containers.scratch import PerFile
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.extraction import accepted_roles, extract, extract_rows
from jaxfdc.io.series.rows import RowChoice
from jaxfdc.io.tables.table import Table
from jaxfdc.io.tables.typed import from_arrow, typed_table
from jaxfdc.records.record import Record

_BLOCK_CELLS = 1_000_000
_CELL_BYTES = 8
_NARROW = 250  # columns

# To open a table takes time in proportion to its width, so that is done once for all its pieces.
_wide_tables: PerFile[tuple[Table, Roles]] = PerFile(kept=2)


def read(
    path: Path, name: str, options: ReadOptions, *, named: bool, part: tuple[int, int] | None
) -> list[Record]:
    if part is None:
        return extract(_open(path), name, options, named=named)
    table, roles = _wide(path, options, named)
    return extract_rows(table, roles, RowChoice({}), name, options, slice(*part))


def measure(path: Path, options: ReadOptions, *, named: bool) -> tuple[int, int]:
    """How many series can be read apart from each other, and the bytes that each takes."""
    with pq.ParquetFile(path) as file:
        rows, schema = file.metadata.num_rows, file.schema_arrow
    # The ids of a long table are not read whole only to learn that it is long.
    if len(schema) < _NARROW and rows * len(schema) > _BLOCK_CELLS:
        table = next(blocks(path))
        roles = accepted_roles(unfolded(table, options), str(path), options, named=named)
    else:
        table, roles = _wide(path, options, named)
    if roles.keys.columns or unfolded(table, options) is not table:
        return 1, _CELL_BYTES * rows * len(schema)
    return len(_wide(path, options, named)[1].flows.columns), _CELL_BYTES * rows


def blocks(path: Path) -> Iterator[Table]:
    """The table, some rows at a time."""
    with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
        done, rows = 0, max(_BLOCK_CELLS // len(file.schema_arrow), 1)
        for batch in file.iter_batches(rows, use_threads=False):
            table = from_arrow(pa.Table.from_batches([batch], file.schema_arrow))
            yield replace(table, row_numbers=np.arange(done, done + len(batch)) + 1)
            done += len(batch)


def _wide(path: Path, options: ReadOptions, named: bool) -> tuple[Table, Roles]:
    def understand() -> tuple[Table, Roles]:
        table = _open(path)
        return table, accepted_roles(unfolded(table, options), str(path), options, named=named)

    return _wide_tables.get(path, (options.layout, named), understand)


def _open(path: Path) -> Table:
    """The table, of which only the footer is read as yet."""
    file = pq.ParquetFile(path, pre_buffer=False)  # closed when the table is dropped
    schema, lock = file.schema_arrow, threading.Lock()
    names = schema.names
    if not file.metadata.num_rows or len(set(names)) < len(names):
        raise ReadError("the table has no rows, or two columns of one name. Write it again.")

    def load(columns: Sequence[int]) -> list[pa.ChunkedArray]:
        with lock:
            return file.read([names[index] for index in columns]).columns

    return typed_table(schema, load)
