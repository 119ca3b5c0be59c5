"""The tables of ``curve``, read off sorted blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.batching.memory import chunk_bytes
from jaxfdc.curves.interpolation import days_below, exceedances_of, flows_within
from jaxfdc.curves.positions import Floats, position
from jaxfdc.io.streamed import batches_of
from jaxfdc.records import periods
from jaxfdc.records.block import Block, Labels, by_gauge
from jaxfdc.records.collection import Records, blocks_of, label_columns, origin_of
from jaxfdc.records.notes import Integers, Objects, as_text, noted, noted_patterns, repeated
from jaxfdc.records.origin import stamped
from jaxfdc.records.screen import Flows, highest_of
from jaxfdc.status import Status
from jaxfdc.study.caveats import warn_of_caveats
from jaxfdc.study.coverage import block_coverage_notes
from jaxfdc.study.volumes import Intakes, Volumes
from jaxfdc.threads import core_count, in_threads

_SLOPE_FROM, _SLOPE_TO = 0.33, 0.66
_VALUES_AT_ONCE = 1 << 22  # for a thread: with fewer, its time goes to Python


class Rows(NamedTuple):
    """What is read off the gauges of a block."""

    columns: dict[str, np.ndarray]  # the rows of one gauge after another
    counts: Integers  # of each gauge's rows
    status: Objects
    notes: Objects


class _Sorted(NamedTuple):
    """Each gauge's ``n`` valid flows in ascending order, with negative ones as 0, and then NaN."""

    flows: Flows
    n: Integers

    @classmethod
    def of(cls, flows: Flows) -> Self:
        ordered = np.maximum(by_gauge(flows), 0)
        ordered.sort()
        every_day = np.full(len(ordered), ordered.shape[1])
        return cls(ordered, days_below(ordered, every_day, np.array([np.inf]))[:, 0])

    @property
    def dry_days(self) -> Integers:
        return days_below(self.flows, self.n, np.array([np.nextafter(0, 1)]))[:, 0]

    @property
    def status(self) -> Objects:
        return _status(self.n > 0, self.dry_days < self.n)


@dataclass(frozen=True)
class Curves:
    """The arguments of ``curve``, with a method for each of its kinds."""

    percent: Floats
    flows: Floats
    alpha: float
    max_missing: float
    band: float
    volumes: Volumes

    def points(self, block: Block) -> Rows:
        ordered = _Sorted.of(block.flows)
        if not self.percent.size and not self.flows.size:
            return self._every_point(ordered, is_repeated=block.logged is not None)
        read = self._read_off(ordered)
        shares, outside = self._exceedances(ordered)
        columns = {
            "exceedance": np.hstack([np.broadcast_to(self.percent / 100, read.shape), shares]),
            "flow": np.hstack([read, np.broadcast_to(self.flows, shares.shape)]),
        }
        return _rows(columns, ordered.status, self._beyond(read) + outside)

    def summary(self, block: Block) -> Rows:
        ordered, logged = _Sorted.of(block.flows), block.as_logged.flows
        read, dry_days = self._read_off(ordered), ordered.dry_days
        shares, outside = self._exceedances(ordered)
        slope, reasons = _log_slope(ordered)
        n_negative = np.zeros(len(block), np.int64)
        n_negative[dry_days > 0] = np.count_nonzero(logged[dry_days > 0] < 0, axis=1)
        columns = {
            "n_valid": ordered.n if block.logged is None else np.sum(~np.isnan(logged), axis=1),
            "n_negative": n_negative,
            "p_zero": dry_days / np.where(ordered.n, ordered.n, np.nan),
            **dict(zip(self._names(), read.T, strict=True)),
            **{f"exceedance_{q:.12g}": own for q, own in zip(self.flows, shares.T, strict=True)},
        }
        if self.volumes.names:
            intakes = self._design(block, ordered)
            columns |= self.volumes.as_columns(intakes, intakes.of_records(ordered.flows))
        columns["log_slope"] = slope
        status = _status(ordered.n > 0, dry_days < ordered.n)
        notes = self._beyond(read) + outside + reasons
        return Rows(columns, np.ones(len(block), np.int64), status, notes)

    def annual(self, block: Block) -> Rows:
        intakes = self._design(block, _Sorted.of(block.flows)) if self.volumes.names else None
        curves, is_complete, notes = self._yearly_curves(block, intakes)
        rows = curves.shape[-1]
        years = is_complete.sum(axis=1)
        shares = [0.5, (1 - self.band) / 2, (1 + self.band) / 2]
        bands = np.full((len(shares), len(block), rows), np.nan)
        for count in np.unique(years[years > 0]):
            own = curves[years == count][is_complete[years == count]]
            by_year = own.reshape(-1, count, rows)
            bands[:, years == count] = np.quantile(by_year, shares, axis=1)

        highest = highest_of(block.flows)
        status = _status(highest > -np.inf, highest > 0)
        is_short = (years < 2) & (highest > -np.inf)
        status[is_short] = Status.TOO_SHORT.value
        bands[1:, is_short] = np.nan
        notes = noted(
            notes, is_short, "needs two complete water years, with dates: see --max-missing"
        )
        exceedance = np.append(self.percent / 100, [np.nan] * len(self.volumes.names))
        columns = {
            "exceedance": np.broadcast_to(exceedance, bands.shape[1:]),
            **dict(zip(("flow", "lower", "upper"), bands, strict=True)),
            "n_years": np.broadcast_to(years[:, None], bands.shape[1:]),
        }
        if intakes is not None:
            names = np.array([[*self._names(), *self.volumes.names]] * len(block), object)
            columns = {"parameter": names} | columns | self.volumes.beside_rows(intakes, rows)
        flows = np.where(years[:, None], bands[0, :, : len(self.percent)], 0)
        return _rows(columns, status, notes + self._beyond(flows))

    def _design(self, block: Block, ordered: _Sorted) -> Intakes:
        flows_at = partial(flows_within, ordered.flows, ordered.n, alpha=self.alpha)
        return self.volumes.design(block.labels.gauge, flows_at)

    def _yearly_curves(
        self, block: Block, intakes: Intakes | None
    ) -> tuple[Floats, NDArray[np.bool_], Objects]:
        """Gauge x year x answer, which of the years are complete, and notes on the others."""
        rows = len(self.percent) + len(self.volumes.names)
        if block.dates is None:
            none = np.empty((len(block), 0, rows))
            return none, np.zeros(none.shape[:2], bool), repeated((), len(block))
        # A record that was cut down to a season is complete if the season is.
        in_month = periods.month_of(block.dates)[:, None] == np.arange(1, 13)
        months = in_month.any(axis=0) if block.present is None else block.present @ in_month
        valid, calendar = ~np.isnan(block.flows), block.clock.calendar
        year_start = block.origin.water_year_start
        found = periods.complete_years(
            block.dates, valid, block.steps, self.max_missing, year_start, months, calendar
        )
        year_of = periods.water_year(block.dates, year_start)
        curves = np.empty((len(block), len(found.years), rows))
        for number, year in enumerate(found.years):
            days = slice(*year_of.searchsorted([year, year + 1]))
            ordered = _Sorted.of(block.flows[:, days])
            curves[:, number, : len(self.percent)] = self._read_off(ordered)
            if intakes is not None:
                curves[:, number, len(self.percent) :] = intakes.of_records(ordered.flows)
        return curves, found.is_complete, found.notes

    def _every_point(self, ordered: _Sorted, *, is_repeated: bool) -> Rows:
        """A row for each value, from the highest down, and an empty one for a gauge with none."""
        flows, n = ordered.flows[:, ::-1], ordered.n[:, None]
        if not flows.shape[1]:
            flows = np.full((len(flows), 1), np.nan)
        rank = np.arange(1.0, flows.shape[1] + 1) - (flows.shape[1] - n)
        shown = rank >= np.minimum(n, 1)
        if is_repeated:  # the repeats of a value lie on a level line
            shown &= (np.diff(flows, prepend=np.inf) != 0) | (np.diff(flows, append=-1) != 0)
        exceedance = position(rank, np.where(n, n, np.nan), self.alpha)
        columns = {"exceedance": exceedance[shown], "flow": flows[shown].astype(np.float64)}
        return Rows(columns, shown.sum(axis=1), ordered.status, repeated((), len(flows)))

    def _read_off(self, ordered: _Sorted) -> Floats:
        return flows_within(ordered.flows, ordered.n, self.percent / 100, self.alpha)

    def _exceedances(self, ordered: _Sorted) -> tuple[Floats, Objects]:
        def never(flows: NDArray[np.bool_]) -> str:
            return f"the record never reaches {', '.join(f'{q:.12g}' for q in self.flows[flows])}"

        shares = exceedances_of(ordered.flows, ordered.n, self.flows, self.alpha)
        return shares, noted_patterns(shares == 0, never)

    def _names(self) -> list[str]:
        return [f"Q{percent:.12g}" for percent in self.percent]

    def _beyond(self, flows: Floats) -> Objects:
        def too_few(is_lacking: NDArray[np.bool_]) -> str:
            lacking = np.array(self._names())[is_lacking].tolist()
            shown = lacking if len(lacking) < 5 else [lacking[0], "...", lacking[-1]]
            return f"too few values to reach {', '.join(shown)}"

        return noted_patterns(np.isnan(flows), too_few)


def curve_table(records: Records, compute: Callable[[Block], Rows]) -> pd.DataFrame:
    """Each record's rows of numbers, between its labels and status and its unit and note."""

    def columns_of(block: Block) -> dict[str, np.ndarray]:
        block = block.screened()
        rows, labels = compute(block), block.labels
        about = {
            "place": labels.place,
            "gauge": labels.gauge,
            "group": labels.group,
            "status": rows.status,
            "unit": labels.unit,
            "note": as_text(block.notes() + block_coverage_notes(block) + rows.notes),
        }
        return {name: np.repeat(own, rows.counts) for name, own in about.items()} | rows.columns

    parts, before = [], 0
    for batch, _ in batches_of(records, chunk_bytes()):
        for part in in_threads(columns_of, _in_parts(batch), core_count(), core_count()):
            parts.append(part | {"place": part["place"] + before})
        before += len(batch)
    parts = parts or [columns_of(Block(np.empty((0, 0)), Labels.of([])))]
    order = np.concatenate([part.pop("place") for part in parts]).argsort(kind="stable")
    columns = {name: np.concatenate([p.pop(name) for p in parts])[order] for name in list(parts[0])}
    first = label_columns(columns.pop("gauge"), columns.pop("group")) | {
        "status": columns.pop("status")
    }
    last = {"unit": columns.pop("unit"), "note": columns.pop("note")}
    texts = {name: _as_text(own) for name, own in (first | last).items()}
    table = pd.DataFrame(first | columns | last | texts, copy=False)
    warn_of_caveats(table)
    return stamped(table, origin_of(records))


def _in_parts(records: Records) -> Iterator[Block]:
    for block in blocks_of(records):
        step = max(_VALUES_AT_ONCE // max(block.flows.shape[1], 1), 1)
        yield from (block.take(slice(start, start + step)) for start in range(0, len(block), step))


def _as_text(cells: Objects) -> pd.Series:
    texts = pd.Series(cells, dtype=object)
    return texts.astype("str").where(texts.notna())


def _rows(columns: dict[str, np.ndarray], status: Objects, notes: Objects) -> Rows:
    """From columns that are gauge x row."""
    counts = np.full(len(status), columns["flow"].shape[1])
    return Rows({name: own.ravel() for name, own in columns.items()}, counts, status, notes)


def _status(has_values: NDArray[np.bool_], has_flow: NDArray[np.bool_]) -> Objects:
    of_values = np.where(has_flow, Status.OK.value, Status.ALL_ZERO.value)
    return np.where(has_values, of_values, Status.NO_DATA.value).astype(object)


def _log_slope(ordered: _Sorted) -> tuple[Floats, Objects]:
    """By the usual sample quantiles, not the plotting position, so as to match published slopes."""
    n = np.maximum(ordered.n, 2)  # with an alpha of 1, one value has no position
    high, low = flows_within(ordered.flows, n, np.array([_SLOPE_FROM, _SLOPE_TO]), alpha=1).T
    is_short = ordered.n < 4
    is_dry = ~is_short & (low == 0)
    notes = noted(repeated((), len(n)), is_short, "log slope undefined: it needs four values")
    notes = noted(notes, is_dry, "log slope undefined: Q66 is zero")
    with np.errstate(over="ignore"):
        ratio = high / np.where(is_short | is_dry, np.nan, low)
    return np.log(ratio) / (_SLOPE_TO - _SLOPE_FROM), notes
