"""Tables whose time runs across the columns, unfolded to one row for each date."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxfdc.io.columns.times import whole_numbers
from jaxfdc.io.tables.table import Kind, Table, cell_kind
from jaxfdc.records import vocabulary
from jaxfdc.records.dates import compose_dates
from jaxfdc.records.periods import MONTH_NUMBERS

_MAX_YEARBOOK_COLUMNS = 100
_SUMMARY = re.compile("mean|total|min|max|no_|full_", re.IGNORECASE)


def unfolded(grid: Table) -> Table:
    """Unfold a column for each date, month or day of the month. Other tables stay as they are."""
    if Kind.DATE in grid.kinds or len(grid.names) < 3:
        return grid
    if cell_kind(grid.names[-1]) is cell_kind(grid.names[-2]) is Kind.DATE:
        folded = [i for i, name in enumerate(grid.names) if cell_kind(name) is Kind.DATE]
        dates = pa.array([grid.names[index] for index in folded], pa.large_string())
        names = grid.names if vocabulary.gauge_columns(grid.names) else ("gauge", *grid.names[1:])
        return _stacked(replace(grid, names=names), folded, "date", dates, _cells(grid, folded))
    return _from_yearbook(grid) if len(grid.names) < _MAX_YEARBOOK_COLUMNS else grid


def _from_yearbook(grid: Table) -> Table:
    parts = {vocabulary.date_part(name): index for index, name in enumerate(grid.names)}
    if "year" not in parts or ("month" in parts and "day" in parts):
        return grid
    part, count = ("day", 31) if "month" in parts else ("month", 12)
    numbers = [_position(name) for name in grid.names]
    folded = [index for index, number in enumerate(numbers) if number]
    positions = np.arange(1, count + 1)
    if [numbers[index] for index in folded] != positions.tolist():
        return grid
    cells = _cells(grid, folded)
    when = {p: np.tile(whole_numbers(grid.column(i), p), count) for p, i in parts.items() if p}
    when = {"day": np.ones(len(cells), int), **when, part: positions.repeat(len(cells) // count)}
    exists = ~np.isnat(compose_dates(when["year"], when["month"], when["day"]))
    # The 30th of February has a cell too. With a flow in it, it stays, and is refused later.
    is_flow = np.asarray(pc.match_substring_regex(cells, r"^[\d.,]*[1-9]").fill_null(False))
    return _stacked(grid, folded, part, pa.array(positions), cells, exists | is_flow)


def _cells(grid: Table, folded: list[int]) -> pa.Array:
    return pa.concat_arrays([column.cast(pa.large_string()) for column in grid.fetch(folded)])


def _stacked(
    grid: Table,
    folded: list[int],
    heading: str,
    labels: pa.Array,
    cells: pa.Array,
    keep: NDArray[np.bool_] | None = None,
) -> Table:
    kept = [index for index in range(folded[0]) if not _SUMMARY.search(grid.names[index])]
    chosen = np.arange(len(cells)) if keep is None else np.flatnonzero(keep)
    across, down = np.divmod(chosen, len(cells) // len(folded))
    added = [labels.take(across), cells.take(chosen)]

    def fetch(columns: Sequence[int]) -> list[pa.Array]:
        return [
            grid.column(kept[i]).take(down) if i < len(kept) else added[i - len(kept)]
            for i in columns
        ]

    kind = Kind.DATE if heading == "date" else Kind.NUMBER
    return replace(
        grid,
        names=(*(grid.names[index] for index in kept), heading, "value"),
        kinds=(*(grid.kinds[index] for index in kept), kind, Kind.NUMBER),
        fetch=fetch,
        aligned=None,
    )


def _position(name: str) -> int:
    match = re.fullmatch(r"(?:flow|day|d)?(\d\d?)", vocabulary.key(name))
    return int(match[1]) if match else MONTH_NUMBERS.get(vocabulary.key(name), 0)
