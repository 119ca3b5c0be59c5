"""Choosing the part of each record to work on."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from jaxfdc.curves.percentiles import split_list
from jaxfdc.errors import UsageError, check_choice, check_count, listed, warn
from jaxfdc.records import periods
from jaxfdc.records.aggregation import AGGREGATES, aggregated, daily_means, moving_means
from jaxfdc.records.block import TEXT, Block, Mask, as_slice
from jaxfdc.records.calendars import Dates
from jaxfdc.records.clock import Clock
from jaxfdc.records.collection import Records, blocks_of, from_blocks, is_in, or_empty
from jaxfdc.records.date_range import When, check_range, date_range, spelled_end, water_year_range
from jaxfdc.records.notes import Counts, noted_counts
from jaxfdc.records.origin import Origin
from jaxfdc.records.screen import Flows, highest_of

GROUPINGS = ("month", "season", "water-year")
_SEASONS = ("DJF", "MAM", "JJA", "SON")
_ALL_MONTHS = tuple(range(1, 13))
_NO_DATES = "has no dates to select by"


@dataclass(kw_only=True)
class Selection:
    """The arguments of ``select``, checked. Any chunk of the records can be given to ``apply``."""

    gauge: str | int | Iterable[str | int] | None = None
    zero_below: float | None = None
    start: When = None
    end: When = None
    years: int | str | Iterable[int | str] | None = None
    exclude_years: int | str | Iterable[int | str] | None = None
    months: periods.Months | None = None
    seasons: str | Sequence[str] | None = None
    water_year_start: int | None = None  # None for that of the records
    max_missing: float | None = None
    window: int | None = None
    aggregate: str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        periods.check_water_years(self.water_year_start, self.max_missing)
        if self.by is not None:
            self.by = str(self.by).replace("_", "-")
            check_choice("grouping", self.by, GROUPINGS)
        if self.aggregate is not None:
            check_choice("aggregate", self.aggregate, AGGREGATES)
        if self.window is not None:
            check_count("window", self.window)
        least = self.zero_below
        if least is not None and not (isinstance(least, Real) and 0 <= least < math.inf):
            raise UsageError(f"zero_below is a small flow, such as 1e-6, not {least!r}.")
        check_range(self.start, self.end)
        self._ids = () if self.gauge is None else _ids(self.gauge)
        self._years = () if self.years is None else periods.parse_years(self.years)
        self._excluded = (
            () if self.exclude_years is None else periods.parse_years(self.exclude_years)
        )
        self._wanted = set(np.ravel(_spellings(self._ids)))
        self._months, self._seasons = _months_and_groups(self.months, self.seasons, self.by)

    @property
    def needs_dates(self) -> bool:
        times = self.start, self.end, self.years, self.exclude_years, self.months, self.seasons
        return any(x is not None for x in (*times, self.max_missing, self.aggregate, self.by))

    @property
    def wants_days(self) -> bool:
        """Whether all that is asked for can be had from daily means."""
        return self.window is not None or self.aggregate is not None

    def takes(self, gauges: np.ndarray) -> Mask:
        """Which of these ids are chosen."""
        if self.gauge is None:
            return np.ones(len(gauges), bool)
        return np.logical_or.reduce([is_in(names, self._wanted) for names in _names(gauges)])

    def check_found(self, gauges: Collection[str]) -> None:
        """Refuse ids that none of all these gauges has."""
        if self.gauge is None:
            return
        ids = np.array(list(gauges), object)
        known = set(np.concatenate(_names(ids[self.takes(ids)])))
        if absent := [g for g in self._ids if known.isdisjoint(np.ravel(_spellings([g])))]:
            raise UsageError(
                f"There is no gauge {listed(absent)}. The ids are {listed(gauges, 5) or 'none'}."
            )

    def check_dated(self, dates: Sequence[Dates | None]) -> None:
        """Refuse to select by time where none of the flows have dates."""
        if self.needs_dates and dates and all(own is None for own in dates):
            raise UsageError(
                "Selecting or grouping by time needs dates, and these flows have none."
            )

    def apply(self, records: Records) -> Records:
        return self.finish(self.thin(records))

    def thin(self, records: Records) -> Records:
        """The first half of ``apply``: the steps that a store's chunks can take as they arrive.

        They leave the chosen gauges and times, with zeros below the threshold, and as daily means
        if those will do.
        """
        blocks = [block.take(self.takes(block.labels.gauge)) for block in blocks_of(records)]
        if self.zero_below is not None or self.needs_dates or self.wants_days:
            blocks = [self._thinned(block.screened()) for block in blocks]
        return from_blocks(blocks, records.failures)

    def finish(self, records: Records) -> Records:
        """The second half of ``apply``: the steps that need whole records."""
        origins = {own: self.after(own) for own in {block.origin for block in blocks_of(records)}}
        blocks = [replace(block, origin=origins[block.origin]) for block in blocks_of(records)]
        if self.needs_dates or self.window is not None:
            blocks = [part for block in blocks for part in self._parts(block)]
        return from_blocks(blocks, records.failures)

    def after(self, earlier: Origin) -> Origin:
        """Give the origin of what this selection leaves of flows with an earlier one."""
        starts = earlier.start, spelled_end(self.start, is_end=False)
        ends = earlier.end, spelled_end(self.end, is_end=True)
        months = tuple(m for m in earlier.months or _ALL_MONTHS if m in self._months)
        shares = [float(s) for s in (earlier.max_missing, self.max_missing) if s is not None]
        # Two choices with no year in common leave each other's years out.
        years = earlier.years or self._years
        dropped = {*years} - {*(self._years or years)}
        excluded = {*earlier.exclude_years, *self._excluded, *dropped}
        kept = tuple(year for year in years if year not in excluded)
        return replace(
            earlier,
            years=kept or years,
            exclude_years=() if kept else tuple(sorted(excluded)),
            start=max(filter(None, starts), default=None),
            # A whole day ends after any of its times.
            end=min(filter(None, ends), key=lambda end: f"{end}T24", default=None),
            months=() if months == _ALL_MONTHS else months or earlier.months,
            seasons=tuple(self._seasons)
            if self.seasons and self.by != "month"
            else earlier.seasons,
            by=(*earlier.by, self.by) if self.by else earlier.by,
            max_missing=min(shares, default=None),
            water_year_start=int(self.water_year_start or earlier.water_year_start),
            window=(*earlier.window, int(self.window)) if self.window else earlier.window,
            aggregate=self.aggregate or earlier.aggregate,
            zero_below=float(max(earlier.zero_below or 0, self.zero_below or 0)) or None,
        )

    def times_needed(self, dates: Dates, clock: Clock) -> Mask:
        """Which of these ascending dates ``thin`` keeps."""
        needed = np.zeros(len(dates), bool)
        needed[date_range(self.start, self.end, clock).rows(dates)] = True
        if self.window is not None:  # a mean may reach back into a month that is not chosen
            return needed
        return needed & periods.in_months(self._months, dates)

    def with_zeros(self, flows: Flows) -> tuple[Flows, Counts]:
        """Gauge x time: the flows with zeros below the threshold, and how many those are."""
        if self.zero_below is None:
            return flows, {}
        is_trace = (flows > 0) & (flows < np.float64(self.zero_below))
        words = f"values below {self.zero_below:g} counted as zero"
        return np.where(is_trace, 0, flows), {words: np.count_nonzero(is_trace, axis=1)}

    def _thinned(self, block: Block) -> Block:
        if block.dates is not None:
            block = block.during(lambda dates: as_slice(self.times_needed(dates, block.clock)))
        elif self.needs_dates:
            nothing = replace(block, flows=block.flows[:, :0], present=None)
            return replace(nothing, dates=np.empty(0, "M8[us]")).remarking(_NO_DATES)
        if self.zero_below is not None:
            counts = self.with_zeros(block.as_logged.flows)[1]
            block = block.mapped(lambda flows: self.with_zeros(flows)[0])
            block = block.labelled(remarks=noted_counts(block.labels.remarks, counts))
        return daily_means(block) if self.wants_days and block.dates is not None else block

    def _parts(self, block: Block) -> Iterator[Block]:
        """The block's groups, or all of it."""
        observed = self._in_years(_in_months(block, self._months))
        if self.window is not None:
            block = _in_months(moving_means(block, self.window), self._months)
        block = self._in_years(block)
        if self.max_missing is not None:
            block = self._complete_years(block, observed, self.max_missing)
        for part, months in self._groups(block):
            yield aggregated(part, self.aggregate, block.origin.water_year_start, months)

    def _in_years(self, block: Block) -> Block:
        def is_chosen(dates: Dates) -> Mask | slice:
            year = periods.water_year(dates, block.origin.water_year_start)
            is_wanted = np.isin(year, self._years) | (not self._years)
            return as_slice(is_wanted & ~np.isin(year, self._excluded))

        return block.during(is_chosen) if self._years or self._excluded else block

    def _complete_years(self, block: Block, observed: Block, max_missing: float) -> Block:
        """The block without the water years in which too few flows were ``observed``."""
        assert observed.dates is not None
        first_month = block.origin.water_year_start
        found = periods.complete_years(
            observed.dates,
            ~np.isnan(observed.flows),
            observed.steps,
            max_missing,
            first_month,
            np.isin(_ALL_MONTHS, block.origin.months or _ALL_MONTHS),
            block.clock.calendar,
        )
        if np.count_nonzero(found.notes):
            warn("Incomplete water years were left out. Each gauge's note names them.")

        def in_complete_year(dates: Dates) -> Mask:
            years, year_of = np.unique(periods.water_year(dates, first_month), return_inverse=True)
            return (found.is_complete @ (found.years[:, None] == years)).take(year_of, axis=1)

        return block.within(in_complete_year).remarking(found.notes)

    def _groups(self, block: Block) -> Iterator[tuple[Block, tuple[int, ...]]]:
        """Each group, with its months."""
        if self.by is None:
            yield block, self._months
        elif self.by == "water-year":
            yield from ((part, self._months) for part in self._by_water_year(block))
        else:
            for name, months in self._seasons.items():
                yield _named(_in_months(block, months), name), months

    def _by_water_year(self, block: Block) -> Iterator[Block]:
        """A gauge is in the years in which it has values."""
        assert block.dates is not None
        is_empty = np.ones(len(block), bool)
        first_month = block.origin.water_year_start
        for year in np.unique(periods.water_year(block.dates, first_month)).tolist():
            part = block.during(water_year_range(year, first_month).rows)
            has_values = highest_of(part.flows) > -np.inf
            is_empty &= ~has_values
            yield _named(part.take(has_values), str(year))
        empty = block.take(is_empty)  # these gauges must still get their row and their status
        yield empty.labelled(group=or_empty(empty.labels.group))


def _in_months(block: Block, months: tuple[int, ...]) -> Block:
    if len(months) == len(_ALL_MONTHS):
        return block
    return block.during(lambda dates: as_slice(periods.in_months(months, dates)))


def _named(block: Block, name: str) -> Block:
    """The block as a group. One that is a group already keeps that name, before the new one."""
    earlier = or_empty(block.labels.group)
    return block.labelled(group=np.where(earlier == "", name, earlier + f" {name}"))


def _ids(given: str | int | Iterable[str | int]) -> tuple[str, ...]:
    """Commas part ids, but not the words of a name such as ``Thames, Kingston``."""
    items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not items or not all(str(item).strip() for item in items):
        raise UsageError("The list of gauges is empty, or an id is. Give ids such as 01013500.")
    return tuple(
        piece
        for item in map(str, items)
        for piece in ([item] if ", " in item and not re.search(r"\d, ", item) else split_list(item))
        if piece
    )


def _spellings(gauges: Sequence[str] | np.ndarray) -> list[np.ndarray]:
    """The ids as they are, and those that are numbers without the agency and the leading zeros."""
    ids = np.asarray(gauges, TEXT)
    bare = np.where(
        np.strings.startswith(ids, "USGS-"), np.strings.replace(ids, "USGS-", "", 1), ids
    )
    numbers = bare, np.strings.lstrip(bare, "0")
    return [ids, *(np.where(np.strings.isdecimal(bare), number, ids) for number in numbers)]


def _names(gauges: np.ndarray) -> list[np.ndarray]:
    """A gauge with several series or members has a colon in each id, and answers to its own too."""
    sites = np.strings.partition(np.asarray(gauges, TEXT), np.array(":", TEXT))[0]
    return _spellings(gauges) + _spellings(sites)


def _months_and_groups(
    months: periods.Months | None, seasons: str | Sequence[str] | None, by: str | None
) -> tuple[tuple[int, ...], dict[str, tuple[int, ...]]]:
    names = seasons.split(",") if isinstance(seasons, str) else seasons or _SEASONS
    groups = {str(name).strip(): periods.parse_months(name) for name in names}
    wanted = _ALL_MONTHS if months is None else periods.parse_months(months)
    groups = {name: tuple(m for m in span if m in wanted) for name, span in groups.items()}
    covered = dict.fromkeys(month for span in groups.values() for month in span)
    kept = tuple(covered) if seasons else wanted
    if not kept:
        raise UsageError("The months and the seasons have no month in common. Give only one.")
    if by == "month":
        groups = {f"{month:02d}": (month,) for month in sorted(kept)}
    return kept, {name: span for name, span in groups.items() if span}
