"""Result tables on disk: CSV, Parquet, NetCDF or points for maps, by the file's ending."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pandas.api.types import is_string_dtype

from jaxfdc.errors import JaxfdcError, ReadError, UsageError, WriteError, import_extra
from jaxfdc.io.results import array_cells, table_csv, table_geo, table_netcdf
from jaxfdc.io.results.atomic import atomic_path, expanded
from jaxfdc.io.results.table_attrs import attrs_of, with_attrs

if TYPE_CHECKING:
    import xarray

Frames: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]
_FORMATS = {".csv": "CSV", ".parquet": "Parquet", ".pq": "Parquet", ".nc": "NetCDF"}
_WIDE = 200
TABLE_ENDINGS = tuple(_FORMATS)
_FORMATS |= {".geojson": "GeoJSON", ".geoparquet": "GeoParquet"}


def check_path(path: str | os.PathLike[str], endings: Collection[str] = TABLE_ENDINGS) -> None:
    """Refuse, before any work is done, a path that could not be written."""
    ending = Path(path).suffix.lower()
    if endings and ending not in endings:
        known = " or ".join(name for name in endings if name not in (".pq", ".htm"))
        raise UsageError(f"The ending sets the format, so {path} must end in {known}.")
    if ending == ".nc":
        import_extra("netCDF4", "netcdf", f"Writing {path}")
    target = Path(os.path.realpath(expanded(path)))
    if not target.parent.is_dir():
        raise UsageError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "a pipe or a device"
        raise UsageError(f"Cannot write {path}: it is {kind}. Give the name of a file.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise WriteError(f"Cannot write {path}: Permission denied. Check the folder's permissions.")


def write_table(frames: Frames, path: str | os.PathLike[str]) -> None:
    """Write one frame, or a stream of frames with the same columns, whole or not at all."""
    write_bundle(frames, {}, {}, path)


def write_bundle(
    frames: Frames,
    extras: Mapping[str, Frames],
    about: Mapping[str, Any],
    path: str | os.PathLike[str],
) -> None:
    """Write a table. NetCDF also keeps further tables, and JSON that says what they are."""
    check_path(path, _FORMATS if is_for_maps(path) else TABLE_ENDINGS)
    kind = _format(Path(path))
    with atomic_path(path) as temporary:
        if kind == "CSV":
            with temporary.open("w", encoding="utf-8", newline="") as stream:
                write_csv(frames, stream)
        elif kind == "GeoJSON":
            with temporary.open("w", encoding="utf-8") as stream:
                table_geo.write_geojson(_arrow_tables(frames), stream)
        elif kind == "GeoParquet":
            _write_parquet(map(table_geo.with_geometry, _arrow_tables(frames)), temporary)
        elif kind == "Parquet":
            _write_parquet(_arrow_tables(frames), temporary)
        else:
            others = {name: _arrow_tables(extra) for name, extra in extras.items()}
            table_netcdf.write(_arrow_tables(frames), temporary, others, about)


def write_with_arrays(
    table: pd.DataFrame, arrays: "xarray.Dataset", path: str | os.PathLike[str]
) -> None:
    """Write NetCDF that shows the arrays, and from which the table still loads."""
    with atomic_path(path) as temporary:
        table_netcdf.write_beside(arrays, _arrow_tables(table), temporary)


def write_csv(frames: Frames, stream: TextIO) -> None:
    """Write CSV to an open text stream."""
    table_csv.write(_arrow_tables(frames), stream)


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Load a table that a jaxfdc command wrote, exactly as it was.

    Numbers come back to the last bit. Gauge ids stay text with their leading zeros, and text that
    was guarded against spreadsheets, such as `=1+1`, comes back without the guard.

    Args:
        path: a `.csv`, `.parquet` or `.nc` file.

    Returns:
        The table. From Parquet or NetCDF, its `attrs` have the `flow_origin`.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(1, years=5).set_axis(["01013500"], axis=1)
        >>> jaxfdc.fit(flows, "kosugi2").save("fits.csv")
        >>> jaxfdc.read_table("fits.csv")["gauge"].tolist()
        ['01013500']
    """
    return read_bundle(path, whole=False)[0]


def read_bundle(
    path: str | os.PathLike[str], *, whole: bool = True
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame], dict[str, Any]]:
    """The inverse of `write_bundle`."""
    source = expanded(path)
    extras: dict[str, pa.Table] = {}
    about: dict[str, Any] = {}
    with _reading(path) as kind:
        if kind == "CSV":
            table = table_csv.read(source.read_bytes())
        elif kind == "Parquet":
            with pq.ParquetFile(source) as file:
                table = file.read()
        else:
            table, extras, about = table_netcdf.read(source, whole)
        return _to_frame(table), {name: _to_frame(t) for name, t in extras.items()}, about


def read_header(path: Path) -> pd.DataFrame:
    """A table's columns with no rows. A file of flows may be too large to read for them."""
    with _reading(path) as kind, expanded(path).open("rb") as file:
        if kind == "CSV":
            return pd.DataFrame(columns=table_csv.read(file.readline()).column_names)
        if kind == "Parquet":
            return pd.DataFrame(columns=pq.read_schema(file).names)
        return read_table(path).head(0)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[str]:
    """Gives the file's format, and turns a failure into an error with its remedy."""
    kind = _format(expanded(path)).replace("GeoParquet", "Parquet")
    if kind == "GeoJSON":
        raise ReadError(
            f"{path} is for mapping tools. Keep a .csv or .parquet table to load again."
        )
    try:
        yield kind
    except JaxfdcError:
        raise
    except FileNotFoundError:
        raise ReadError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError, RuntimeError, pa.ArrowException) as error:
        raise ReadError(
            f"{path}: not a whole {kind} table ({error}). Write it again with jaxfdc."
        ) from error


def each_frame(frames: Frames) -> Iterable[pd.DataFrame]:
    return [frames] if isinstance(frames, pd.DataFrame) else frames


def is_netcdf(path: str | os.PathLike[str]) -> bool:
    return _format(Path(path)) == "NetCDF"


def is_for_maps(path: str | os.PathLike[str]) -> bool:
    """Tell whether a file of this ending holds points."""
    return _FORMATS.get(Path(path).suffix.lower(), "").startswith("Geo")


def _format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"{path}: the ending sets the format. Use .csv, .parquet or .nc.")
    return _FORMATS[path.suffix.lower()]


def _arrow_tables(frames: Frames) -> Iterator[pa.Table]:
    """At least one table. Empty frames, whose types mean little, count only if all are empty."""
    names, empty = None, pd.DataFrame()
    for frame in each_frame(frames):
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
    ids = [n for n in table_csv.TEXT_COLUMNS if n in frame and not is_string_dtype(frame[n])]
    frame = frame.assign(**{n: frame[n].astype("str").where(frame[n].notna()) for n in ids})
    objects = frame.columns[frame.dtypes == np.dtype(object)]
    arrays = [name for name in objects if array_cells.holds_arrays(frame[name])]
    table = pa.Table.from_pandas(frame.drop(columns=arrays), preserve_index=False)
    for name in arrays:
        cells = array_cells.to_arrow(frame[name])
        table = table.add_column(frame.columns.get_loc(name), name, cells)
    for index, field in enumerate(table.schema):
        if pa.types.is_null(field.type):
            table = table.set_column(index, field.name, table[index].cast(pa.large_string()))
        elif pa.types.is_dictionary(field.type):
            table = table.set_column(index, field.name, table[index].cast(field.type.value_type))
    return with_attrs(table, frame.attrs)


def _to_frame(table: pa.Table) -> pd.DataFrame:
    arrays = [field.name for field in table.schema if pa.types.is_struct(field.type)]
    frame = table.drop_columns(arrays).to_pandas()
    for name in arrays:
        frame.insert(table.column_names.index(name), name, array_cells.to_cells(table[name]))
    frame.attrs |= attrs_of(table.schema)
    return frame


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    first = next(tables)
    # A column for each gauge holds numbers that seldom repeat, and looking for repeats is slow.
    with pq.ParquetWriter(path, first.schema, use_dictionary=first.num_columns < _WIDE) as writer:
        for table in chain([first], tables):
            writer.write_table(table if table.schema == first.schema else table.cast(first.schema))
