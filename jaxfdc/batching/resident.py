"""Records that are columns of a JAX array, and stay on its device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike, NDArray

from jaxfdc.batching.devices import kernel_settings
from jaxfdc.batching.kernels import compiled
from jaxfdc.io.flows import as_records
from jaxfdc.records.block import Block, Rows, as_flows, by_gauge
from jaxfdc.records.collection import Records, blocks_of, from_blocks
from jaxfdc.records.screen import TRACE, Flows, is_plain


@dataclass(frozen=True)
class _Columns:
    """Stands in for a block's flows. NumPy can have them, at the price of a transfer."""

    table: Array
    index: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.table)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Rows) -> "_Columns":
        return _Columns(self.table, self.index[rows])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Flows:
        with kernel_settings():
            columns = self.table.reshape(len(self.table), -1)[:, self.index]
            return np.asarray(as_flows(np.asarray(columns)).T, dtype)


def resident_records(flows: Array) -> Records:
    """Only a column that may hold codes or traces of flow comes to the host, to be screened."""
    if not flows.size:
        return as_records(np.asarray(flows))
    (labelled,) = blocks_of(as_records(np.broadcast_to(np.nan, flows.shape)))
    whole = replace(labelled, flows=cast(Flows, _Columns(flows, np.arange(len(labelled)))))
    with kernel_settings():
        lowest, highest, least_positive = jax.device_get(compiled(_extremes)(flows)).T
    stays = is_plain(lowest, highest) & ~(least_positive < TRACE * highest)
    blocks = [replace(whole.take(stays), is_screened=True, may_have_traces=False)]
    if not stays.all():
        odd = whole.take(~stays)
        blocks.append(replace(odd, flows=np.asarray(odd.flows)))
    return from_blocks(blocks)


def source_of(block: Block) -> Array | None:
    """The array that holds a block's flows, unless the host does."""
    return block.flows.table if isinstance(block.flows, _Columns) else None


def padded_flows(blocks: Sequence[Block], start: int, count: int, days: int) -> Array | Flows:
    """The gauges of blocks with one source from ``start`` on, padded to ``count`` x ``days``."""
    if (table := source_of(blocks[0])) is not None:
        columns = np.concatenate([cast(_Columns, block.flows).index for block in blocks])
        own = columns[start : start + count]
        index = np.pad(own, (0, count - len(own)), constant_values=-1).astype(np.int32)
        return compiled(_columns, days)(table, index)
    flows = np.full((count, days), np.nan, np.result_type(*{block.flows.dtype for block in blocks}))
    first = -start  # the row at which each block begins
    for block in blocks:
        part = block.flows[max(-first, 0) : max(count - first, 0)]
        flows[max(first, 0) :][: len(part), : part.shape[1]] = by_gauge(part)
        first += len(block)
    return flows


def _extremes(flows: Array) -> Array:
    table = flows.reshape(len(flows), -1).astype(jnp.float64)
    known = ~jnp.isnan(table)
    lowest, least_positive = (table.min(0, initial=jnp.inf, where=w) for w in (known, table > 0))
    return jnp.column_stack([lowest, table.max(0, initial=-jnp.inf, where=known), least_positive])


def _columns(days: int, table: Array, index: Array) -> Array:
    rows = table.reshape(len(table), -1).T[index].astype(jnp.promote_types(table.dtype, "float32"))
    rows = jnp.where(index[:, None] < 0, jnp.nan, rows)
    return jnp.pad(rows, ((0, 0), (0, days - len(table))), constant_values=jnp.nan)
