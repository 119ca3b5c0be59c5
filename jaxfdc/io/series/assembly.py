"""From series as found in files to finished records: in order, in one unit, one for each gauge."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from jaxfdc.errors import JaxfdcError
from jaxfdc.io.basins import catchment_areas
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series.conversion import factor_to
from jaxfdc.records.alignment import on_clock_of
from jaxfdc.records.order import finished
from jaxfdc.records.origin import joined_in_time
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record


def assemble(series: Iterable[Record], options: ReadOptions) -> tuple[list[Record], list[str]]:
    """The records, and a message for each gauge that could not be made into one."""
    by_gauge: dict[str, list[Record]] = {}
    for record in series:
        record = replace(record, unit=options.unit) if options.unit else record
        by_gauge.setdefault(record.gauge, []).append(record)
    areas = {}
    if options.to_unit and options.attributes is not None:
        areas = catchment_areas(options.attributes, list(by_gauge))
    records, failures = [], []
    for gauge, parts in by_gauge.items():
        try:
            if options.to_unit:
                area = areas.get(gauge) or next((p.area_km2 for p in parts if p.area_km2), None)
                parts = [_converted(part, options, area) for part in parts]
            records.append(finished(parts[0] if len(parts) == 1 else _joined(parts)))
        except JaxfdcError as error:
            failures.append(f"{_sources(parts)}: {error}")
    return records, failures


def _converted(record: Record, options: ReadOptions, area: float | None) -> Record:
    try:
        factor = factor_to(record.unit, area, options)
    except JaxfdcError as error:
        raise JaxfdcError(f"gauge {record.gauge!r}: {error}") from None
    return record.mapped(lambda values: values * factor, unit=options.to_unit, area_km2=area)


def _joined(parts: Sequence[Record]) -> Record:
    filled = [part for part in parts if not np.isnan(part.values).all()] or parts
    first = filled[0]
    parts = [on_clock_of(part, first) for part in parts]
    dates = [part.dates for part in parts if part.dates is not None]
    if len(dates) < len(parts):
        raise JaxfdcError(
            f"gauge {first.gauge!r} is found twice, with no dates to join it by. Rename one."
        )
    if len(units := {part.unit or "no stated unit" for part in filled}) > 1:
        raise JaxfdcError(
            f"gauge {first.gauge!r} is found in {' and in '.join(sorted(units))}. "
            "Read only one, or bring them to one unit with --to-unit or --unit."
        )
    if len(calendars := {part.clock.calendar for part in filled}) > 1:
        raise JaxfdcError(
            f"gauge {first.gauge!r} is found in the calendars {' and '.join(sorted(calendars))}. "
            "Read only one."
        )
    steps = [step_days(np.unique(some)) for some in dates if len(some) > 2]
    if steps and max(steps) >= 1 and max(steps) > 2 * min(steps):
        raise JaxfdcError(
            f"gauge {first.gauge!r} is found with time steps of {min(steps):.3g} and "
            f"{max(steps):.3g} days. Read only one."
        )
    notes = list(dict.fromkeys(note for part in parts for note in part.findings))
    if (files := len({part.source for part in parts})) > 1:
        notes.append(f"joined from {files} files")
    spans = [part.spans for part in parts if part.spans is not None]
    return first.with_values(
        np.concatenate([part.values for part in parts]),
        dates=np.concatenate(dates),
        spans=np.concatenate(spans) if len(spans) == len(parts) else None,
        source=_sources(parts),
        remarks=tuple(notes),
        origin=joined_in_time([part.origin for part in filled]),
    )


def _sources(parts: Sequence[Record]) -> str:
    return named_files(list(dict.fromkeys(str(part.source) for part in parts)))


def named_files(files: Sequence[str]) -> str:
    """The first few of the files that a gauge came from."""
    return " and ".join([*files[:4], *[f"{len(files) - 4} more"] * (len(files) > 4)])
