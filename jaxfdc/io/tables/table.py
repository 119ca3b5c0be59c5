"""A table as found in any kind of file, before anything is known of what its columns mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.io.containers.fixed_width import Aligned
from jaxfdc.io.tables.cells import Kind
from jaxfdc.records.origin import Origin

_SAMPLE = 40


@dataclass(frozen=True)
class Table:
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    # Columns by position, cut out only when asked for. Text is trimmed, and null where blank.
    fetch: Callable[[Sequence[int]], list[pa.Array]]
    aligned: Aligned | None = None
    has_header: bool = True
    captions: Sequence[str] = ()  # what other rows of the header say of each column
    owners: Sequence[str] = ()  # the gauge that they name for each
    sample: Sequence[Sequence[str]] = ()  # rows from all over a table of text
    preamble: str = ""
    delimiter: str = ","
    unit: str | None = None
    origin: Origin = Origin()  # noqa: RUF009 (it is immutable)
    remarks: tuple[str, ...] = ()
    row_numbers: NDArray[np.integer] | None = None  # in the file, from 1
    is_document: bool = False
    is_unfolded: bool = False

    def fetch_numbers(self, columns: Sequence[int]) -> list[pa.Array]:
        """Like ``fetch``, but as numbers already where that is quicker than cutting out text."""
        if self.aligned is None:
            return self.fetch(columns)
        quick = ((index, self.aligned.numbers(index)) for index in columns)
        return [self.column(i) if values is None else pa.array(values) for i, values in quick]

    def column(self, index: int) -> pa.Array:
        return self.fetch([index])[0]

    def some_cells(self, index: int) -> list[str]:
        """The filled cells of a sample of the rows, in order."""
        if self.sample:
            return list(filter(None, self._sampled[index])) if index < len(self._sampled) else []
        column = self.column(index)
        some = column.take(np.arange(0, len(column), len(column) // _SAMPLE + 1))
        return some.drop_null().cast(pa.large_string()).to_pylist()

    @cached_property
    def _sampled(self) -> list[tuple[str, ...]]:
        return list(zip_longest(*self.sample, fillvalue=""))

    def caption(self, index: int) -> str:
        return self.captions[index] if index < len(self.captions) else ""

    def row_number(self, row: int) -> int:
        return row + 1 if self.row_numbers is None else int(self.row_numbers[row])

    def only(self, rows: NDArray[np.intp]) -> Self:
        fetch = self.fetch
        return replace(
            self,
            fetch=lambda columns: [column.take(rows) for column in fetch(columns)],
            aligned=None,
            row_numbers=rows + 1 if self.row_numbers is None else self.row_numbers[rows],
        )
