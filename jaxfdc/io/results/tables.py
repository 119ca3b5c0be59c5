"""Result tables on disk: CSV, Parquet or NetCDF, by the file's ending."""

import json
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from jaxfdc.errors import JaxfdcError, ReadError, UsageError, import_extra
from jaxfdc.io.results import table_csv, table_netcdf
from jaxfdc.io.results.atomic import atomic_path

Frames: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]
_FORMATS = {".csv": "CSV", ".parquet": "Parquet", ".pq": "Parquet", ".nc": "NetCDF"}


def check_table_path(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a path that ``write_table`` could not write."""
    target = Path(path).expanduser()
    if _format(target) == "NetCDF":
        import_extra("netCDF4", "netcdf", f"Writing {path}")
    if not target.parent.is_dir():
        raise UsageError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if target.is_dir():
        raise UsageError(f"Cannot write {path}: it is a folder. Give the name of a file.")


def write_table(frames: Frames, path: str | os.PathLike[str]) -> None:
    """Write one frame, or a stream of frames with the same columns, whole or not at all."""
    check_table_path(path)
    kind = _format(Path(path))
    with atomic_path(path) as temporary:
        if kind == "CSV":
            with temporary.open("w", encoding="utf-8", newline="") as stream:
                write_csv(frames, stream)
        elif kind == "Parquet":
            _write_parquet(_arrow_tables(frames), temporary)
        else:
            table_netcdf.write(_arrow_tables(frames), temporary)


def write_csv(frames: Frames, stream: TextIO) -> None:
    """Write CSV to an open text stream."""
    table_csv.write(_arrow_tables(frames), stream)


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Load a table that a jaxfdc command wrote, exactly as it was.

    Numbers come back to the last bit. Gauge ids stay text with their leading zeros, and text that
    was guarded against spreadsheets, such as ``=1+1``, comes back without the guard.

    Example::

        fits = jaxfdc.read_table("fits.csv")
    """
    source = Path(path).expanduser()
    kind = _format(source)
    try:
        if kind == "CSV":
            table = table_csv.read(source)
        elif kind == "Parquet":
            with pq.ParquetFile(source) as file:
                table = file.read()
        else:
            table = table_netcdf.read(source)
        return table.to_pandas()
    except JaxfdcError:
        raise
    except FileNotFoundError:
        raise ReadError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError, RuntimeError, pa.ArrowException) as error:
        raise ReadError(
            f"{path}: not a whole {kind} table ({error}). Write it again with jaxfdc."
        ) from error


def _format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"{path}: the ending sets the format. Use .csv, .parquet or .nc.")
    return _FORMATS[path.suffix.lower()]


def _arrow_tables(frames: Frames) -> Iterator[pa.Table]:
    """At least one table. Empty frames, whose types mean little, count only if all are empty."""
    names, empty = None, pd.DataFrame()
    for frame in [frames] if isinstance(frames, pd.DataFrame) else frames:
        if not len(frame):
            empty = frame
            continue
        table = _to_arrow(frame)
        names = names or table.column_names
        if table.column_names != names:
            raise JaxfdcError(f"One table cannot have columns {names} and {table.column_names}.")
        yield table
    if names is None:
        yield _to_arrow(empty)


def _to_arrow(frame: pd.DataFrame) -> pa.Table:
    frame = frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)
    frame = frame.astype({name: "str" for name in table_csv.TEXT_COLUMNS if name in frame})
    table = pa.Table.from_pandas(frame, preserve_index=False)
    for index, field in enumerate(table.schema):
        if pa.types.is_null(field.type):
            table = table.set_column(index, field.name, table[index].cast(pa.large_string()))
        elif pa.types.is_dictionary(field.type):
            table = table.set_column(index, field.name, table[index].cast(field.type.value_type))
    unit = frame.attrs.get("unit")  # of a date x gauge table, where pandas and `read` look for it
    own = {"PANDAS_ATTRS": json.dumps({"unit": unit})} if unit else {}
    return table.replace_schema_metadata(table.schema.metadata | own)


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(first.schema))
