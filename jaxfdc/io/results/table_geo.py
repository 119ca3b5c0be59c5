"""Tables as points on a map: GeoJSON (RFC 7946) and GeoParquet 1.1, from `lat` and `lon`."""

import json
import math
from collections.abc import Iterable
from typing import TextIO

import numpy as np
import pyarrow as pa

from jaxfdc.errors import UsageError

# Well-known binary: little-endian, the type 1, and two doubles.
_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("lon", "<f8"), ("lat", "<f8")])
_GEOPARQUET = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": ["Point"]}},
}
_ROWS_AT_ONCE = 10_000


def write_geojson(tables: Iterable[pa.Table], stream: TextIO) -> None:
    """Write a feature for each row. JSON has no infinity, so that is a gap too."""
    stream.write('{"type":"FeatureCollection","features":[')
    separator = "\n"
    for batch in (part for table in tables for part in table.to_batches(_ROWS_AT_ONCE)):
        for row, place in zip(batch.to_pylist(), _places(batch).tolist(), strict=True):
            point = None if math.isnan(sum(place)) else {"type": "Point", "coordinates": place}
            cells = {
                name: None if own in (math.inf, -math.inf) else own for name, own in row.items()
            }
            feature = {"type": "Feature", "geometry": point, "properties": cells}
            stream.write(separator + json.dumps(feature, ensure_ascii=False, default=str))
            separator = ",\n"
    stream.write("\n]}\n")


def with_geometry(table: pa.Table) -> pa.Table:
    """Add the column and the metadata that make Parquet GeoParquet."""
    places = _places(table)
    points = np.ones(len(table), _POINT)
    points["lon"], points["lat"] = places.T
    cells = pa.array(
        points.view(f"V{_POINT.itemsize}").tolist(), pa.binary(), np.isnan(places).any(axis=1)
    )
    metadata = (table.schema.metadata or {}) | {b"geo": json.dumps(_GEOPARQUET).encode()}
    return table.append_column("geometry", cells).replace_schema_metadata(metadata)


def _places(table: pa.Table | pa.RecordBatch) -> np.ndarray:
    if not {"lat", "lon"} <= set(table.schema.names):
        raise UsageError("A file for maps needs positions. Give attributes with lat and lon.")
    lon, lat = (table[name].to_numpy(zero_copy_only=False).astype(float) for name in ("lon", "lat"))
    return np.column_stack([np.where(lon > 180, lon - 360, lon), lat])
