"""The attributes of a table that Parquet and NetCDF keep, in the place where pandas has them."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import pyarrow as pa

from jaxfdc.records.origin import ORIGIN

KEPT_ATTRS = ("unit", "calendar", ORIGIN)
_KEY = b"PANDAS_ATTRS"


def attrs_of(schema: pa.Schema) -> dict[Any, Any]:
    """Read all attributes of a table."""
    return json.loads((schema.metadata or {}).get(_KEY, b"{}"))


def with_attrs(table: pa.Table, attrs: Mapping[Hashable, Any] | Mapping[str, Any]) -> pa.Table:
    """Give a table those of the attributes that are kept."""
    kept = {name: attrs[name] for name in KEPT_ATTRS if attrs.get(name)}
    own = {_KEY: json.dumps(kept)} if kept else {}
    return table.replace_schema_metadata((table.schema.metadata or {}) | own)
