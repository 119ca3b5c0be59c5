"""Records that are columns of a JAX array, and stay on its device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from jax import Array
from numpy.typing import DTypeLike, NDArray

from jaxfdc.batching.devices import kernel_settings
from jaxfdc.io.flows import as_records
from jaxfdc.records.block import Block, Rows, as_flows
from jaxfdc.records.collection import Records, blocks_of, from_blocks
from jaxfdc.records.screen import Flows


@dataclass(frozen=True)
class _Columns:
    """Stands in for a block's flows. NumPy can have them, at the price of a transfer."""

    table: Array
    index: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.table)

    @property
    def dtype(self) -> np.dtype:
        return as_flows(np.empty(0, self.table.dtype)).dtype

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Rows) -> "_Columns":
        return _Columns(self.table, self.index[rows])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Flows:
        with kernel_settings():
            columns = self.table.reshape(len(self.table), -1)[:, self.index]
            return np.asarray(as_flows(np.asarray(columns)).T, dtype)


def resident_records(flows: Array) -> Records:
    """The columns of a time x gauge array as records, with no transfer."""
    if not flows.size:
        return as_records(np.asarray(flows))
    (labelled,) = blocks_of(as_records(np.broadcast_to(np.nan, flows.shape)))
    columns = _Columns(flows, np.arange(len(labelled)))
    return from_blocks([replace(labelled, flows=cast(Flows, columns))])


def source_of(block: Block) -> Array | None:
    """The array that holds a block's flows, unless the host does."""
    return block.flows.table if isinstance(block.flows, _Columns) else None


def columns_of(blocks: Sequence[Block]) -> tuple[Array, NDArray[np.intp]] | None:
    """The array that holds the flows of blocks with one source, and the column of each gauge."""
    if (table := source_of(blocks[0])) is None:
        return None
    return table, np.concatenate([cast(_Columns, block.flows).index for block in blocks])
