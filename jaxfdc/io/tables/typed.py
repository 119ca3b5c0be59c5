"""Tables that come in columns already: those of Parquet, databases, documents and data frames."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyarrow as pa

from jaxfdc.io.containers.documents import Listing
from jaxfdc.io.containers.lines import tidy
from jaxfdc.io.failures import Doubt
from jaxfdc.io.results.table_attrs import attrs_of
from jaxfdc.io.tables.cells import Kind, column_kind
from jaxfdc.io.tables.table import Table
from jaxfdc.records.origin import origin_of_flows
from jaxfdc.records.units import declared_unit

_SAMPLE = 200


def typed_table(schema: pa.Schema, load: Callable[[Sequence[int]], list[pa.ChunkedArray]]) -> Table:
    """A table whose columns ``load`` gives when they are needed."""

    def fetch(columns: Sequence[int]) -> list[pa.Array]:
        return [_plain(column) for column in load(columns)] if columns else []

    def kind(index: int, stored: pa.DataType) -> Kind:
        if _is_number(stored):
            return Kind.NUMBER
        if pa.types.is_timestamp(stored) or pa.types.is_date(stored) or _is_period(stored):
            return Kind.DATE
        if pa.types.is_boolean(stored) or pa.types.is_duration(stored):
            return Kind.TEXT
        if pa.types.is_nested(stored):
            return Kind.TEXT
        cells = load([index])[0].drop_null()[:_SAMPLE].cast(pa.large_string())
        return column_kind(cell.strip() for cell in cells.to_pylist())

    attributes = attrs_of(schema)
    kinds = tuple(map(kind, range(len(schema)), schema.types))
    table = Table(tuple(schema.names), kinds, fetch, unit=declared_unit(attributes))
    return replace(table, origin=origin_of_flows(attributes))


_TOTAL = re.compile(r"(?im)^(count|numberMatched|total_?(?:count|results|rows|records)?): (\d+)$")
_NEXT_PAGE = re.compile(r"(?im)^(\S*next[_ ]?(page|link|url|cursor)?( href)?: \S*[/=]|rel: next$)")


def from_arrow(table: pa.Table) -> Table:
    return typed_table(table.schema, lambda columns: table.select(columns).columns)


def from_listing(listing: Listing) -> Table:
    columns = {name: pa.array(cells, pa.string()) for name, cells in listing.columns.items()}
    preamble = "".join(" ".join(fact.split())[:300] + "\n" for fact in listing.facts)
    table = from_arrow(pa.table(columns))
    remarks = table.remarks + _doubt_of_paging(preamble, len(next(iter(columns.values()))))
    return replace(table, preamble=preamble, is_document=True, remarks=remarks)


def _doubt_of_paging(preamble: str, rows: int) -> tuple[str, ...]:
    """A service's reply may be the first of many pages, which would pass for a short record."""
    total = _TOTAL.search(preamble)
    has_more = total is not None and int(total[2]) > rows
    if not (_NEXT_PAGE.search(preamble) or (total and has_more and total[1].lower() != "count")):
        return ()
    of_all = f", with {rows:,} of {int(total[2]):,} rows" if total and has_more else ""
    return (Doubt(f"the file is one page of a longer reply{of_all}: fetch the other pages too"),)


def _is_number(stored: pa.DataType) -> bool:
    types = pa.types
    return bool(types.is_floating(stored) or types.is_integer(stored) or types.is_decimal(stored))


def _is_period(stored: pa.DataType) -> bool:
    return getattr(stored, "extension_name", "") == "pandas.period"


def _plain(column: pa.ChunkedArray) -> pa.Array:
    if _is_period(column.type):
        return pa.array(column.to_pandas().dt.start_time)
    if pa.types.is_nested(column.type):  # such as a list of qualifiers
        cells = column.to_pylist()
        texts = [" ".join(map(str, cell)) if isinstance(cell, list) else None for cell in cells]
        return tidy(pa.array(texts, pa.large_string()))
    if pa.types.is_null(column.type) or not (
        pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type)
    ):
        return tidy(column.cast(pa.large_string()).combine_chunks())
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
