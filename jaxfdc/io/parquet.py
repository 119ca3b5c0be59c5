"""Parquet files, and any other table that is typed already."""

import json
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from jaxfdc.errors import ReadError
from jaxfdc.io.columns.flows import Choice
from jaxfdc.io.columns.roles import Layout, choose_columns, find_layout
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.extraction import extract, extract_columns
from jaxfdc.io.tables.table import Table
from jaxfdc.io.tables.typed import typed_table
from jaxfdc.io.tables.yearbooks import unfolded
from jaxfdc.records.record import Record
from jaxfdc.records.units import declared_unit


def read(
    path: Path, name: str, options: ReadOptions, *, named: bool, part: tuple[int, int] | None
) -> list[Record]:
    if part is None:
        return extract(open_grid(path)[0], name, options, named=named)
    grid, _, layout, choice = _understood(path, path.stat().st_mtime_ns, options.column)
    return extract_columns(grid, layout, choice, name, options, slice(*part))


def measure(path: Path, options: ReadOptions) -> tuple[int, int]:
    """How many series can be read apart from each other, and the bytes that each takes."""
    grid, rows, layout, choice = _understood(path, path.stat().st_mtime_ns, options.column)
    if layout.gauges or layout.helpers or layout.keep or unfolded(grid) is not grid:
        return 1, 8 * rows * (len(choice.columns) + 2)
    return len(choice.columns), 8 * rows


@lru_cache(maxsize=1)
def _understood(
    path: Path, modified: int, column: str | int | None
) -> tuple[Table, int, Layout, Choice]:
    """Kept from piece to piece: to open a table takes time in proportion to its width."""
    grid, rows = open_grid(path)
    layout = find_layout(grid, str(path))
    return grid, rows, layout, choose_columns(grid, layout, column)


def open_grid(path: Path) -> tuple[Table, int]:
    """The table, of which only the footer is read as yet, and its number of rows."""
    file = pq.ParquetFile(path, pre_buffer=False)  # closed when the grid is dropped
    footer, schema, lock = file.metadata, file.schema_arrow, threading.Lock()
    names = schema.names
    if not footer.num_rows or len(set(names)) < len(names):
        raise ReadError("the table has no rows, or two columns of one name. Write it again.")

    def load(columns: Sequence[int]) -> list[pa.ChunkedArray]:
        with lock:
            return file.read([names[index] for index in columns]).columns

    attributes = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    return replace(typed_table(schema, load), unit=declared_unit(attributes)), footer.num_rows
