"""Records from whatever holds the user's flows in memory."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from jaxfdc.errors import UsageError
from jaxfdc.io import netcdf_lock
from jaxfdc.io.datasets import netcdf
from jaxfdc.io.datasets.arrays import array_store
from jaxfdc.io.frames import read_frame
from jaxfdc.io.series.memory import assembled
from jaxfdc.io.streamed import records_of
from jaxfdc.records import vocabulary
from jaxfdc.records.arrays import bare
from jaxfdc.records.collection import Records, column_of, members
from jaxfdc.records.record import Record

if TYPE_CHECKING:
    import xarray


class ArrowStream(Protocol):
    """A table or a column of Polars, PyArrow, DuckDB or any library with Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Table: TypeAlias = "pd.DataFrame | pd.Series | xarray.DataArray | xarray.Dataset | ArrowStream"
Flows: TypeAlias = "Records | Table | Mapping[Any, Any] | tuple[pd.DataFrame, object] | ArrayLike"

_FORMS = (
    "Give what jaxfdc.read returns, a Series, a DataFrame, a mapping of gauge to values, a 1-D or "
    "time x gauge array, or a DataArray."
)


def as_records(flows: Flows) -> Records:
    """Records from any form of flows, with their dates, zone, calendar, mask and unit."""
    if isinstance(flows, Records):
        return flows
    if isinstance(flows, str | os.PathLike):
        raise UsageError(f"Flows must be values, not a path. Use jaxfdc.read({str(flows)!r}).")
    return _records(flows, "Flows")


def _with_unique_ids(records: Records) -> Records:
    _refuse_repeats(column_of(records, "gauge").tolist())
    return records


def _refuse_repeats(gauges: list[str]) -> None:
    if len(set(gauges)) < len(gauges):
        gauge = Counter(gauges).most_common(1)[0][0]
        raise UsageError(f"Gauge {gauge!r} appears twice. Give each series its own id.")


def _records(flows: Any, subject: str) -> Records:
    """Libraries are known by their interfaces, so that none of them need be imported."""
    if isinstance(flows, pd.DataFrame):
        return _with_unique_ids(read_frame(flows))
    if isinstance(flows, pd.Series):
        return read_frame(flows.to_frame("0" if flows.name is None else str(flows.name)))
    if hasattr(type(flows), "data_vars"):
        with netcdf_lock.through_xarray():
            found = netcdf.understood_in_python(flows)
        return assembled(found.series) if found.series else records_of(found.stores)
    if hasattr(flows, "dims") and hasattr(flows, "coords"):
        with netcdf_lock.through_xarray():
            store = array_store(flows)
        if not store.has_unique_ids:
            _refuse_repeats(store.sites.ids(np.arange(store.sites.size)).tolist())
        return records_of([store])
    if isinstance(flows, Mapping):
        return _with_unique_ids(_from_mapping(flows))
    if _is_download(flows):
        return _records(flows[0], subject)
    if (table := _foreign(flows)) is not None:
        return _records(table, subject)
    return read_frame(_from_array(flows, subject))


def _from_mapping(flows: Mapping[Hashable, Any]) -> Records:
    if any(vocabulary.is_date(name) for name in flows if isinstance(name, str) and name.isalpha()):
        dated = (np.asarray(values).dtype.kind in "MOU" for values in flows.values())
        if any(dated) and len(set(map(len, flows.values()))) == 1:  # the columns of a table
            return read_frame(pd.DataFrame(dict(flows)))
    records = []
    for name, values in flows.items():
        found = members(_records(values, f"The flows of gauge {name!r}"))
        if len(found) != 1:
            raise UsageError(f"Gauge {name!r} has {len(found)} columns of values. Give it one.")
        records.append(_renamed(found[0], str(name)))
    return Records(records)


def _renamed(record: Record, gauge: str) -> Record:
    logged = record.logged and _renamed(record.logged, gauge)
    return replace(record, gauge=gauge, member=None, logged=logged)


def _is_download(flows: object) -> bool:
    """USGS's dataretrieval gives a table together with an object that describes the request."""
    is_pair = isinstance(flows, tuple) and len(flows) == 2
    return is_pair and isinstance(flows[0], pd.DataFrame) and not hasattr(flows[1], "__len__")  # type: ignore[index]


def _foreign(flows: Any) -> pd.DataFrame | pd.Series | None:
    """Another library's table or column, in pandas. A lazy one is computed."""
    kind = type(flows)
    if hasattr(kind, "collect") and not hasattr(kind, "__arrow_c_stream__"):
        return _foreign(flows.collect())
    if hasattr(kind, "compute") and hasattr(kind, "npartitions") and hasattr(kind, "index"):
        return flows.compute()
    if not (hasattr(kind, "__arrow_c_stream__") or hasattr(kind, "__arrow_c_array__")):
        return flows.to_pandas() if hasattr(kind, "to_pandas") else None
    if not hasattr(kind, "columns"):
        column = pa.chunked_array(
            flows if hasattr(kind, "__arrow_c_stream__") else [pa.array(flows)]
        )
        if not pa.types.is_struct(column.type):
            return column.to_pandas().rename(getattr(flows, "name", None) or None)
        flows = pa.Table.from_struct_array(column)
    table = flows if isinstance(flows, pa.Table) else pa.table(flows)
    frame = table.cast(pa.schema(map(_signed, table.schema), table.schema.metadata)).to_pandas(
        date_as_object=False
    )
    stated = (
        (f.name, (f.metadata or {}).get(key)) for f in table.schema for key in (b"unit", b"units")
    )
    if units := {name: unit.decode(errors="replace") for name, unit in stated if unit}:
        frame.attrs["units"] = units
    return frame


def _signed(field: pa.Field) -> pa.Field:
    """Polars numbers its categories without a sign, which older PyArrow cannot give to pandas."""
    if not pa.types.is_dictionary(field.type):
        return field
    return field.with_type(pa.dictionary(pa.int64(), field.type.value_type))


def _from_array(flows: object, subject: str) -> pd.DataFrame:
    try:
        values, unit = bare(flows)
    except ValueError as error:
        raise UsageError(f"{subject} cannot be used, as {error}. Convert them to one.") from None
    try:
        array = np.asarray(values)
    except ValueError:
        raise UsageError(f"{subject} have unequal lengths. Give a mapping of them.") from None
    if array.ndim not in (1, 2):
        raise UsageError(f"{subject} have {array.ndim} dimensions, not 1 or 2. {_FORMS}")
    frame = pd.DataFrame(array, copy=False)
    if unit is not None:
        frame.attrs["unit"] = unit
    return frame
