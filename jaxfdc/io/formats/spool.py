"""A table too large to hold, sorted by gauge into a scratch file, from which shares are read.

One pass keeps the cells of each block of rows, in order of gauge. A share of the gauges is then one
run of bytes from each block. It is a small table like any other, and takes the same steps from
there, with the roles that were found once for the whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.io.columns.roles import Roles
from jaxfdc.io.columns.yearbooks import unfolded
from jaxfdc.io.containers.scratch import Scratch
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.extraction import accepted_roles, extract_rows
from jaxfdc.io.series.rows import RowChoice, choose_rows, gauge_ids, label_columns, stable_order
from jaxfdc.io.tables.cells import Kind, coded
from jaxfdc.io.tables.table import Table
from jaxfdc.records.record import Record


class _Block(NamedTuple):
    place: slice
    schema: pa.Schema
    rows: int
    bounds: NDArray[np.int32] | None = None  # where the rows of each gauge begin, in a long table


class Spool:
    """The tables of one file. Its gauges are counted through all of them."""

    def __init__(
        self, blocks: Iterable[Table], name: str, options: ReadOptions, *, named: bool
    ) -> None:
        self._name, self._scratch = name, Scratch()
        sections: dict[object, _Section | NotFlowsError] = {}
        for block in blocks:
            table = unfolded(block, options)
            key = table.names, table.preamble
            if key not in sections:
                sections[key] = self._section(table, options, named)
            if isinstance(section := sections[key], _Section):
                section.add(table)
        self._sections: list[_Section] = []
        refusal = NotFlowsError("the file is empty. Fetch it again.")
        for section in sections.values():
            try:
                if isinstance(section, NotFlowsError):
                    raise section
                section.finish(name, options, named)
                self._sections.append(section)
            except NotFlowsError as error:  # such as a site with only water levels, among others
                refusal = error
        if not self._sections:
            raise refusal
        remark = f"another table in the file was not read: {refusal}"
        self._remarks = (remark,) * (len(self._sections) < len(sections))

    def read(self, share: int, shares: int, options: ReadOptions) -> list[Record]:
        """The records of one of several shares, of about equal size and each of whole gauges."""
        sizes = np.concatenate([section.sizes for section in self._sections])
        before = np.cumsum(sizes) - sizes
        start, stop = (before * shares // sizes.sum()).searchsorted([share, share + 1])
        records = []
        for section in self._sections:
            count = len(section.sizes)
            if max(start, 0) < min(stop, count):
                records += section.read(max(start, 0), min(stop, count), self._name, options)
            start, stop = start - count, stop - count
        return [replace(record, remarks=record.remarks + self._remarks) for record in records]

    def _section(
        self, table: Table, options: ReadOptions, named: bool
    ) -> "_Section | NotFlowsError":
        try:
            roles = accepted_roles(table, self._name, options, named=named)
        except NotFlowsError as error:
            return error.with_traceback(None)
        is_wide = not roles.keys.columns and (
            len(roles.flows.columns) > 1 or not roles.flows.by_name
        )
        return (_Wide if is_wide else _Long)(table, roles, self._scratch)


class _Section(ABC):
    sizes: NDArray[np.int64]  # of each gauge

    def __init__(self, first: Table, roles: Roles, scratch: Scratch) -> None:
        # Nothing of the first block's cells may stay in memory.
        self._table = replace(first, fetch=lambda _: [], aligned=None, row_numbers=None)
        self._roles, self._scratch = roles, scratch
        self._blocks: list[_Block] = []

    @abstractmethod
    def add(self, table: Table) -> None: ...

    @abstractmethod
    def finish(self, name: str, options: ReadOptions, named: bool) -> None: ...

    @abstractmethod
    def read(self, start: int, stop: int, name: str, options: ReadOptions) -> list[Record]: ...

    def _store(
        self,
        table: Table,
        columns: list[pa.Array],
        rows: int,
        bounds: NDArray[np.int32] | None = None,
    ) -> None:
        batch = pa.record_batch(columns, [str(place) for place in range(len(columns))])
        self._blocks.append(
            _Block(self._scratch.append(batch.serialize()), batch.schema, rows, bounds)
        )
        if new := tuple(remark for remark in table.remarks if remark not in self._table.remarks):
            self._table = replace(self._table, remarks=self._table.remarks + new)

    def _batches(self) -> Iterator[tuple[_Block, pa.RecordBatch]]:
        """Copy what is wanted of each, since a view would keep all the block's pages in memory."""
        for block in self._blocks:
            yield block, pa.ipc.read_record_batch(self._scratch.view(block.place), block.schema)


class _Long(_Section):
    """Each block holds the columns that have a role, and the rows' numbers."""

    def __init__(self, first: Table, roles: Roles, scratch: Scratch) -> None:
        super().__init__(first, roles, scratch)
        self._codes: dict[str, int] = {}
        self._seen: dict[int, dict[str, None]] = {index: {} for index in label_columns(roles)}
        self._chosen = RowChoice({})

    def add(self, table: Table) -> None:
        columns = dict(zip(self._roles.columns, table.fetch(self._roles.columns), strict=True))
        table = replace(table, fetch=lambda wanted: [columns[index] for index in wanted])
        assert table.row_numbers is not None
        arrays = [*columns.values(), pa.array(table.row_numbers)]
        for index, seen in self._seen.items():
            seen |= dict.fromkeys(coded(columns[index])[0])
        labels, local = gauge_ids(table, self._roles) or ([""], np.zeros(len(arrays[0]), np.int32))
        codes = np.array([self._codes.setdefault(x, len(self._codes)) for x in labels])[local]
        if (codes[1:] < codes[:-1]).any():
            order = stable_order(codes)
            arrays = [array.take(order) for array in arrays]
        self._store(
            table, arrays, len(codes), np.append(0, np.bincount(codes).cumsum()).astype(np.int32)
        )

    def finish(self, name: str, options: ReadOptions, named: bool) -> None:
        seen = {index: list(labels) for index, labels in self._seen.items()}
        self._chosen = choose_rows(self._table.names, self._roles, seen)
        self.sizes = np.zeros(len(self._codes), np.int64)
        for block in self._blocks:
            assert block.bounds is not None
            self.sizes[: len(block.bounds) - 1] += np.diff(block.bounds)

    def read(self, start: int, stop: int, name: str, options: ReadOptions) -> list[Record]:
        parts = []
        for block, batch in self._batches():
            assert block.bounds is not None
            first, last = block.bounds.take([start, stop], mode="clip")
            if first < last:
                parts.append([pa.concat_arrays([column]) for column in batch[first:last].columns])
        *arrays, numbers = map(pa.concat_arrays, zip(*parts, strict=True))
        del parts, batch
        columns = dict(zip(self._roles.columns, arrays, strict=True))
        table = replace(
            self._table,
            fetch=lambda wanted: [columns[index] for index in wanted],
            row_numbers=numbers.to_numpy(),
        )
        return extract_rows(table, self._roles, self._chosen, name, options)


class _Wide(_Section):
    """Each block holds all its columns, one after another, and which are gauges is settled last."""

    def __init__(self, first: Table, roles: Roles, scratch: Scratch) -> None:
        super().__init__(first, roles, scratch)
        self._numbers: list[NDArray[np.integer]] = []

    def add(self, table: Table) -> None:
        columns = table.fetch(range(len(table.names)))
        self._store(
            table, [pa.concat_arrays([c.cast(pa.large_string()) for c in columns])], len(columns[0])
        )
        assert table.row_numbers is not None
        self._numbers.append(table.row_numbers.astype(np.uint32))
        kinds = tuple(
            new if old is Kind.BLANK or (old, new) == (Kind.TEXT, Kind.NUMBER) else old
            for old, new in zip(self._table.kinds, table.kinds, strict=False)
        )
        if len(self._blocks) % 8 == 0 or kinds != self._table.kinds:
            self._table = replace(
                self._table, kinds=kinds, sample=[*self._table.sample, *table.sample[:1]]
            )

    def finish(self, name: str, options: ReadOptions, named: bool) -> None:
        self._table = replace(
            self._table, fetch=self._fetch, row_numbers=np.concatenate(self._numbers)
        )
        self._numbers.clear()
        self._roles = accepted_roles(self._table, name, options, named=named)
        self.sizes = np.full(len(self._roles.flows.columns), sum(b.rows for b in self._blocks))

    def read(self, start: int, stop: int, name: str, options: ReadOptions) -> list[Record]:
        return extract_rows(
            self._table, self._roles, RowChoice({}), name, options, slice(start, stop)
        )

    def _fetch(self, columns: Sequence[int]) -> list[pa.Array]:
        if not columns:
            return []
        blocks = [
            (
                block.rows,
                pa.concat_arrays([cells.slice(i * block.rows, block.rows) for i in columns]),
            )
            for block, (cells,) in self._batches()
        ]
        return [
            pa.concat_arrays([cells.slice(place * rows, rows) for rows, cells in blocks])
            for place in range(len(columns))
        ]
