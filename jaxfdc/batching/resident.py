"""Records that are columns of a JAX array, and stay on its device."""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike, NDArray

from jaxfdc.batching.devices import kernel_settings
from jaxfdc.batching.kernels import compiled
from jaxfdc.io.flows import as_records
from jaxfdc.records.collection import Records, members
from jaxfdc.records.record import Record
from jaxfdc.records.screen import TRACE, is_plain


class _Column:
    """Stands in for a record's flows. NumPy can have them, at the price of a transfer."""

    def __init__(self, table: Array, index: int) -> None:
        self.table, self.index = table, index

    def __len__(self) -> int:
        return len(self.table)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> NDArray[np.floating]:
        with kernel_settings():
            return np.asarray(self.table.reshape(len(self), -1)[:, self.index], dtype)


def resident_records(flows: Array) -> Records:
    """Only a column that may hold codes or traces of flow comes to the host, to be screened."""
    if not flows.size:
        return as_records(np.asarray(flows))
    labelled = members(as_records(np.broadcast_to(np.nan, flows.shape)))
    with kernel_settings():
        extremes = jax.device_get(compiled(_extremes)(flows)).tolist()
    records = []
    for index, record in enumerate(labelled):
        column = cast(NDArray[np.float64], _Column(flows, index))
        lowest, highest, least_positive = extremes[index]
        if is_plain(lowest, highest) and not least_positive < TRACE * highest:
            records.append(record.with_values(column))
            records[-1].is_plain(*extremes[index])  # tells the record that it has no traces
        else:
            records.append(Record(record.gauge, np.asarray(column)))
    return Records(records)


def source_of(record: Record) -> Array | None:
    """The array that holds a record's flows, unless the host does."""
    return record.raw.table if isinstance(record.raw, _Column) else None


def as_block(records: Sequence[Record], count: int, days: int) -> Array | NDArray[np.floating]:
    """The flows of records with one source, padded with NaN to ``count`` x ``days``."""
    if (table := source_of(records[0])) is not None:
        index = np.full(count, -1, np.int32)
        index[: len(records)] = [cast(_Column, record.raw).index for record in records]
        return compiled(_columns, days)(table, index)
    single = all(record.raw.dtype == np.float32 for record in records)
    block = np.full((count, days), np.nan, np.float32 if single else np.float64)
    for row, record in zip(block, records, strict=False):
        row[: len(record.raw)] = record.values
    return block


def _extremes(flows: Array) -> Array:
    table = flows.reshape(len(flows), -1).astype(jnp.float64)
    known = ~jnp.isnan(table)
    lowest, least_positive = (table.min(0, initial=jnp.inf, where=w) for w in (known, table > 0))
    return jnp.column_stack([lowest, table.max(0, initial=-jnp.inf, where=known), least_positive])


def _columns(days: int, table: Array, index: Array) -> Array:
    rows = table.reshape(len(table), -1).T[index].astype(jnp.promote_types(table.dtype, "float32"))
    rows = jnp.where(index[:, None] < 0, jnp.nan, rows)
    return jnp.pad(rows, ((0, 0), (0, days - len(table))), constant_values=jnp.nan)
