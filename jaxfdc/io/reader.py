"""``read`` and ``inspect``: all of the flow files at once."""

import os
from collections.abc import Iterable
from typing import cast

import pandas as pd

from jaxfdc.errors import ReadError, warn
from jaxfdc.io.assembling import read_pieces
from jaxfdc.io.containers.paths import Paths
from jaxfdc.io.datasets.turning import TILE_BYTES, Reading
from jaxfdc.io.dispatch import release
from jaxfdc.io.failures import lines_of
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import ColumnName, ReadOptions, Source
from jaxfdc.io.pieces import cut_into_pieces
from jaxfdc.io.streamed import batches_of
from jaxfdc.records.collection import Records, blocks_of, from_blocks, origin_of, summarise
from jaxfdc.records.origin import stamped


def read(
    paths: Paths,
    *,
    column: ColumnName | Iterable[ColumnName] | None = None,
    unit: str | None = None,
    to_unit: str | None = None,
    date_order: str | None = None,
    missing: float | str | Iterable[float | str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    attributes: Source | None = None,
    time_columns: ColumnName | Iterable[ColumnName] | None = None,
    gauge_column: ColumnName | None = None,
    skip_rows: int | None = None,
) -> Records:
    """Read flow records from files, folders, patterns and archives, recognising them by content.

    A file that cannot be read is named in a warning and in the result's `failures`. A reading that
    is in doubt gives a warning that names the option which settles it. Each option overrides what
    the reader would find for itself.

    Args:
        paths: One path or several. That of a Zarr store can be a URL.
        column: The column or variable that holds the flow: its name, or its number from 1. Give a
            list to read several.
        unit: The unit of the flows in the files, such as m3/s, ft3/s, L/s, ML/day or mm/day.
        to_unit: The unit to convert to. To or from mm/day this takes each catchment's area.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 03/04/2001.
        missing: Numbers or text that stand for a gap, besides the usual codes.
        decimal: `"."` or `","`, for numbers such as 1,234.
        encoding: For text that is neither Unicode nor Western European, such as `"cp1250"`.
        attributes: A table, a file or a folder with each gauge's area, or a list of those. Its
            areas override the files' own.
        time_columns: The column of dates, or several such as `"date,time"` or
            `"year=4,month=2,day=3"`. With `"none"` the table is read without dates.
        gauge_column: The column that says which gauge a row belongs to, or `"none"`.
        skip_rows: How many lines stand above the header, or above the values if there is no header.

    Returns:
        The records, as a mapping of gauge id to Series.

    Raises:
        ReadError: If nothing can be read.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.synthetic_flows(3, years=5).to_csv("flows.csv")
        >>> records = jaxfdc.read("flows.csv", unit="ft3/s", to_unit="m3/s")
        >>> len(records), next(iter(records.values())).attrs["unit"]
        (3, 'm3/s')
    """
    options = ReadOptions(
        column,
        unit,
        to_unit,
        date_order,
        missing,
        decimal,
        encoding,
        attributes,
        time_columns,
        gauge_column,
        skip_rows,
    )
    records = read_all(paths, options)
    if records.failures:
        warn(f"Not everything could be read:\n{lines_of(records.failures)}")
    return records


def inspect(flows: "Paths | Flows") -> pd.DataFrame:
    """What was understood of each gauge: its column, unit, period, counts and mean.

    Args:
        flows: A path or a list of them, what `read` or `select` returns, or any other form that
            `fit` takes. To give a file's layout or unit, call `read` first.

    Returns:
        A row for each gauge, with the `column`, `unit`, `area_km2` and `source` that were read; the
        `start` and `end` of its values and their usual `step_days`; `n_valid`, `n_zero`,
        `n_negative` and `mean`; `n_missing`, the rows with no value; `n_absent`, the time steps
        between `start` and `end` that have no row; and a `note` on what was masked or left out.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.synthetic_flows(3, years=5).to_csv("flows.csv")
        >>> jaxfdc.inspect("flows.csv")["step_days"].tolist()
        [1.0, 1.0, 1.0]
    """
    first = flows[0] if isinstance(flows, list | tuple) and flows else flows
    is_path = isinstance(first, str | os.PathLike)
    records = read(cast(Paths, flows)) if is_path else as_records(cast("Flows", flows))
    tables = [summarise(batch) for batch, _ in batches_of(records, TILE_BYTES)]
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    return stamped(table, origin_of(records))


def read_all(paths: Paths, options: ReadOptions) -> Records:
    """Everything at once. Bad files are listed in ``failures``, unless there is no good one."""
    try:
        cut = cut_into_pieces(paths, Reading(options), None)
        records = read_pieces(cut.pieces, Reading(options)).records
    finally:
        release()
    failures = cut.failures + records.failures
    if not records:
        raise ReadError(lines_of(failures) or "No flow records were found. Check the paths.")
    return from_blocks(blocks_of(records), failures)
