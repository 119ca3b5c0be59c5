"""From rows as they were given to a record: in order of time, each date once, on an even step."""

from dataclasses import replace

import numpy as np

from jaxfdc.errors import JaxfdcError
from jaxfdc.records import calendars, steps
from jaxfdc.records.block import Block
from jaxfdc.records.calendars import Dates, Ticks
from jaxfdc.records.clock import Clock
from jaxfdc.records.notes import repeated
from jaxfdc.records.packing import packed
from jaxfdc.records.record import Record
from jaxfdc.records.summer_time import without_summer_time
from jaxfdc.records.units import split_factor


def finished(record: Record) -> Record:
    """The last step in making any record, from a file or from memory."""
    factor, unit = split_factor(record.unit)
    if factor != 1:
        note = f"values in {record.unit} multiplied by {factor:g}"
        record = record.mapped(lambda q: factor * q, unit=unit, remarks=(*record.findings, note))
    return weighted(in_order(record))


def finished_blocks(block: Block) -> list[Block]:
    """``finished`` for a block in one unit. Only uneven or repeated times take them apart."""
    factor, unit = split_factor(block.labels.unit[0]) if len(block) else (1, None)
    if factor != 1:
        note = f"values in {block.labels.unit[0]} multiplied by {factor:g}"
        block = block.screened().mapped(lambda flows: np.float64(factor) * flows)
        block = block.labelled(unit=repeated(unit, len(block))).remarking(note)
    if block.dates is None or is_regular(block.dates, block.clock, block.spans):
        return [replace(block, spans=None)]
    order = block.dates.argsort()
    if block.spans is None and is_regular(block.dates[order], block.clock, None):
        return [block.during(lambda _: order)]
    return packed(map(finished, block.records()), block.labels.place.tolist())


def is_regular(dates: Dates, clock: Clock, spans: Ticks | None) -> bool:
    """Whether the dates are in order, and any values on them would weigh the same."""
    if not is_ordered(dates):
        return False
    ticks = calendars.elapsed(dates, clock.calendar)
    return not steps.may_be_uneven(ticks) if spans is None else steps.are_alike(_cut(spans, ticks))


def is_ordered(dates: Dates) -> bool:
    """Whether the dates ascend strictly, with none absent."""
    ticks = dates.view(np.int64)  # NaT is the least integer, so only the first could be one
    return not (np.isnat(dates[:1]).any() or (ticks[1:] <= ticks[:-1]).any())


def in_order(record: Record) -> Record:
    """Sort by date. Equal values of one date count once; different ones are an error."""
    if record.dates is None or is_ordered(record.dates):
        return record
    dates, values, notes = record.dates, record.values, record.findings
    undated = np.isnat(dates)
    if (lost := values[undated & ~np.isnan(values)]).size:
        raise JaxfdcError(
            f"gauge {record.gauge!r} has a value with no date ({lost[0]:g}). "
            "Give that row its date, or remove it."
        )
    if undated.any():
        dates, values = dates[~undated], values[~undated]
    if record.clock == Clock() and (standard := without_summer_time(dates, values)) is not None:
        dates = standard
        notes += ("an autumn hour comes twice, so summer time was undone and both hours count",)
    order = np.lexsort((np.isnan(values), dates))
    dates, values = dates[order], values[order]
    again = np.zeros(len(dates), bool)
    again[1:] = dates[1:] == dates[:-1]
    if (clash := np.flatnonzero(again & ~np.isnan(values) & (values != np.roll(values, 1)))).size:
        row = clash[0]
        (when,) = calendars.written(dates[[row]], record.clock.calendar)
        raise JaxfdcError(
            f"gauge {record.gauge!r} has different values for {when}: {values[row - 1]} and "
            f"{values[row]}. Remove one, or give each series its own id."
        )
    if again.any():
        notes += (f"{again.sum()} repeated dates counted once",)
    spans = None if record.spans is None else record.spans[~undated][order][~again]
    return record.with_values(values[~again], dates=dates[~again], spans=spans, remarks=notes)


def weighted(record: Record) -> Record:
    """If the time steps are uneven, the record repeated onto an even one."""
    if record.dates is None or record.logged is not None:
        return record
    ticks = record.ticks
    if record.spans is not None:
        spans = np.where(np.isnan(record.values), 0, _cut(record.spans, ticks))
        if not steps.matter(spans[spans > 0]):
            return record.with_values(record.values, spans=None)
    elif not steps.may_be_uneven(ticks):  # which spares an even record its screening
        return record
    elif (found := steps.durations(ticks, record.values)) is None:
        doubt = steps.doubt_of_gaps(ticks[~np.isnan(record.values)])
        return record.with_values(record.values, remarks=record.findings + doubt)
    else:
        spans = found
    even, lasting = steps.on_even_step(ticks, spans), spans[spans > 0]
    note = (
        f"time steps are uneven ({steps.spelled(lasting.min())} to {steps.spelled(lasting.max())}),"
        f" so each value weighs its duration, counted in steps of {steps.spelled(even.step)}"
    )
    logged = record.with_values(record.values, spans=spans, remarks=(*record.findings, note))
    dates = calendars.from_elapsed(even.ticks, record.clock.calendar)
    return logged.with_values(logged.values[even.rows], dates=dates, logged=logged)


def _cut(spans: Ticks, ticks: Ticks) -> Ticks:
    """Bounds that overlap, as those of running means do, must not count any time twice."""
    return np.minimum(spans, np.append(np.diff(ticks), spans[-1:]))
