"""Tables whose columns have types already, as those of Parquet do."""

from collections.abc import Callable, Sequence

import pyarrow as pa

from jaxfdc.io.containers.lines import tidy
from jaxfdc.io.tables.table import Kind, Table, column_kind

_SAMPLE = 200


def typed_table(schema: pa.Schema, load: Callable[[Sequence[int]], list[pa.ChunkedArray]]) -> Table:
    def fetch(columns: Sequence[int]) -> list[pa.Array]:
        return [_plain(column) for column in load(columns)] if columns else []

    def kind(index: int, stored: pa.DataType) -> Kind:
        if (
            pa.types.is_floating(stored)
            or pa.types.is_integer(stored)
            or pa.types.is_decimal(stored)
        ):
            return Kind.NUMBER
        if pa.types.is_timestamp(stored) or pa.types.is_date(stored) or _is_period(stored):
            return Kind.DATE
        if (
            pa.types.is_nested(stored)
            or pa.types.is_boolean(stored)
            or pa.types.is_duration(stored)
        ):
            return Kind.TEXT
        cells = load([index])[0].drop_null()[:_SAMPLE].cast(pa.large_string())
        return column_kind(cell.strip() for cell in cells.to_pylist())

    return Table(tuple(schema.names), tuple(map(kind, range(len(schema)), schema.types)), fetch)


def _is_period(stored: pa.DataType) -> bool:
    return getattr(stored, "extension_name", "") == "pandas.period"


def _plain(column: pa.ChunkedArray) -> pa.Array:
    if _is_period(column.type):
        return pa.array(column.to_pandas().dt.start_time)
    if not pa.types.is_primitive(column.type) and not pa.types.is_decimal(column.type):
        return tidy(column.cast(pa.large_string()).combine_chunks())
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
