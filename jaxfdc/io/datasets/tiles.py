"""Reading a store in tiles: whole stored chunks, each screened and thinned as it arrives."""

import math
from collections.abc import Hashable, Iterator
from contextlib import nullcontext
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from jaxfdc.io import netcdf_lock
from jaxfdc.io.datasets.store import Period, Store, coarsened
from jaxfdc.io.failures import InterruptedReadError, describe
from jaxfdc.records import conventions, screen
from jaxfdc.records.aggregation import Sums
from jaxfdc.records.arrays import bare
from jaxfdc.records.block import Mask, as_slice, by_gauge
from jaxfdc.records.notes import Integers
from jaxfdc.records.screen import Findings, Floats, Flows
from jaxfdc.records.selection import Selection

UNREAD = "values could not be read, and counted as missing"


class Recipe(NamedTuple):
    """What is to be made of a store's values."""

    rows: Mask  # the series that are wanted
    times: Mask
    days: Integers | None  # of each time, as its column among the daily means, if those are taken
    codes: tuple[float, ...]  # that the user declares missing
    factors: Floats | None  # for each series, to another unit
    selection: Selection


class _Stretch(NamedTuple):
    """Consecutive times in one file."""

    period: Period
    times: slice
    wanted: Mask


class Tile(NamedTuple):
    """Some series over some times. It has all that is needed to read it, on any machine."""

    box: dict[Hashable, slice]  # the series, by their dimensions in the files
    rows: Integers  # the same series, as rows of the store
    stretches: list[_Stretch]
    first_column: int  # among the times that are kept
    recipe: Recipe  # for these series, and for the times that are wanted of these stretches
    dtype: np.dtype
    is_grid: bool


class Arrived(NamedTuple):
    """A tile's series that are wanted, and on a grid only the cells with a value."""

    rows: Integers
    first_column: int
    values: tuple[np.ndarray, ...]  # row x column: the flows, or the fields of each day's `Sums`
    findings: Findings
    failures: list[str]


def tiles_of(store: Store, recipe: Recipe, tile_bytes: int) -> list[Tile]:
    """Tiles of about this size, or of one chunk, which hold each wanted chunk once."""
    if not store.length or not store.sites.size:
        return []
    periods = store.periods
    offsets = np.cumsum([0] + [period.length for period in periods])
    starts = np.concatenate([offsets[k] + np.array(p.chunk_starts) for k, p in enumerate(periods)])
    longest = np.diff(starts, append=store.length).max()
    most_values = max(tile_bytes // store.dtype.itemsize, 1)
    boxes = list(_boxes(store, most_values // longest))
    most_times = max(most_values // max(len(rows) for _, rows in boxes), 1)
    columns = np.cumsum(recipe.times) - 1 if recipe.days is None else recipe.days

    tiles = []
    for ranges in _time_ranges(starts, offsets, recipe.times, most_times):
        stretches = []
        for start, stop in ranges:
            number = offsets.searchsorted(start, "right") - 1
            times = slice(start - offsets[number], stop - offsets[number])
            stretches.append(_Stretch(periods[number], times, recipe.times[start:stop]))
        span = slice(ranges[0][0], ranges[-1][1])
        own_columns = columns[span][recipe.times[span]]
        for box, rows in boxes:
            own = recipe._replace(
                rows=recipe.rows[rows],
                times=np.ones(len(own_columns), bool),
                days=None if recipe.days is None else own_columns,
                factors=None if recipe.factors is None else recipe.factors[rows],
            )
            if own.rows.any():
                about = own, store.dtype, store.sites.is_grid
                tiles.append(Tile(box, rows, stretches, int(own_columns[0]), *about))
    return tiles


def read_tile(tile: Tile) -> Arrived:
    """Read, screen, convert and thin a tile. A file that fails leaves its values missing."""
    recipe, failures = tile.recipe, []
    counts = {words: np.zeros(len(tile.rows), np.int64) for words in (conventions.INVALID, UNREAD)}
    parts = []
    for stretch in tile.stretches:
        try:
            flows, invalid = _load(tile, stretch)
            counts[conventions.INVALID] += invalid
        except Exception as error:  # each library has its own errors for a damaged file
            failures.append(_failure(stretch.period.file, error))
            flows = np.full((len(tile.rows), stretch.wanted.sum()), np.nan, tile.dtype)
            counts[UNREAD] += flows.shape[1]
        parts.append(flows)
    flows = parts[0] if len(parts) == 1 else np.concatenate([part.T for part in parts]).T
    del parts

    kept = recipe.rows
    if tile.is_grid:
        kept = kept & (screen.highest_of(flows) > -np.inf)
    if not kept.all():
        flows = flows[kept] if flows.flags.c_contiguous else flows.T.compress(kept, axis=1).T
    flows = by_gauge(flows)
    counts = {words: numbers[kept] for words, numbers in counts.items()}
    for code in recipe.codes:
        is_code = screen.is_among(flows, (code,))
        flows = np.where(is_code, np.nan, flows)
        counts[f"entries such as '{code:.15g}' counted as missing"] = is_code.sum(axis=1)
    flows, findings = screen.screen_rows(flows, watch_peaks=True)
    if recipe.factors is not None:
        flows = flows * recipe.factors[kept, None]
    flows, zeroed = recipe.selection.with_zeros(flows)
    findings.counts = {**counts, **findings.counts, **zeroed}
    values: tuple[np.ndarray, ...] = (flows,)
    if recipe.days is not None:
        values = Sums.of(flows, np.unique(recipe.days, return_index=True)[1])
    return Arrived(tile.rows[kept], tile.first_column, values, findings, failures)


def _load(tile: Tile, stretch: _Stretch) -> tuple[Flows, Integers | int]:
    """Series x time, and how many values of each series the variable's attributes rule out."""
    period = stretch.period
    times = {} if period.time_dim is None else {period.time_dim: stretch.times}
    # It is read as stored, and turned afterwards: xarray reads a turned variable cell by cell.
    cuts = dict.fromkeys(period.squeezed, 0) | tile.box | times
    with netcdf_lock.through_xarray() if period.file is None else nullcontext():
        variable = period.variable.isel(cuts).compute()
    numbers = np.asarray(bare(variable.data).values)
    numbers = numbers.transpose(variable.get_axis_num([*tile.box, *times]))
    numbers = numbers.reshape(len(tile.rows), -1)[:, as_slice(stretch.wanted)]
    flows = numbers.astype(tile.dtype, copy=False)
    if (invalid := conventions.stated_missing(numbers, variable)) is None:
        return flows, 0
    return np.where(invalid, np.nan, flows), np.count_nonzero(invalid, axis=1)


def _failure(file: str | None, error: Exception) -> str:
    """The message on a damaged file. An error that need not come again stops the run instead."""
    if file is None or isinstance(error, MemoryError):
        raise error
    if isinstance(error, InterruptedReadError):
        raise InterruptedReadError(describe(file, error)) from None
    return describe(file, error)


def _boxes(store: Store, most_series: int) -> Iterator[tuple[dict[Hashable, slice], Integers]]:
    """Boxes of whole chunks with about so many series, and the rows of each."""
    sites, ranges = store.sites, []
    widths = list(sites.shape)
    for number, (starts, size) in enumerate(zip(store.chunk_starts, sites.shape, strict=True)):
        across = math.prod(widths) // size
        borders = [*coarsened(starts, most_series // across).tolist(), size]
        widths[number] = int(np.diff(borders).max())
        ranges.append([slice(*ends) for ends in pairwise(borders)])
    for first, *others in product(*ranges):
        rows = np.ravel_multi_index(np.ogrid[first, *others], sites.shape).ravel()
        in_files = slice(first.start + store.offset, first.stop + store.offset), *others
        box = zip(sites.dims, in_files, strict=True)
        yield {dim: cut for dim, cut in box if dim is not None}, rows


def _time_ranges(
    starts: Integers, file_starts: Integers, wanted: Mask, most_times: int
) -> Iterator[list[tuple[int, int]]]:
    """For each tile, the ranges of whole chunks that hold wanted times. None spans two files."""
    stops = np.append(starts[1:], len(wanted))
    is_needed = np.logical_or.reduceat(wanted, starts)
    starts, stops = starts[is_needed], stops[is_needed]
    if not len(starts):
        return
    tile = (np.cumsum(stops - starts) - (stops - starts)) // most_times
    begins_tile = np.diff(tile, prepend=-1) > 0
    begins = begins_tile | np.isin(starts, file_starts) | (starts != np.roll(stops, 1))
    ranges = np.column_stack([starts[begins], stops[np.roll(begins, -1)]])
    for own in np.split(ranges, np.flatnonzero(begins_tile[begins])[1:]):
        yield [(start, stop) for start, stop in own.tolist()]
