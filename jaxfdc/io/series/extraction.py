"""From a table, wide or long, to one record for each series in it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from jaxfdc.io.agencies.description import Mark
from jaxfdc.io.columns.flows import may_be_gauge
from jaxfdc.io.columns.marks import Numbers
from jaxfdc.io.columns.numbers import parse_numbers
from jaxfdc.io.columns.roles import Roles, find_roles
from jaxfdc.io.columns.times import SeriesTimes, is_daily, row_times
from jaxfdc.io.columns.yearbooks import unfolded
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series import labels
from jaxfdc.io.series.checks import suspect_codes
from jaxfdc.io.series.rows import RowChoice, Rows, choose_rows, find_series, label_columns
from jaxfdc.io.tables.cells import coded, whole_numbers
from jaxfdc.io.tables.declarations import Declarations, declared
from jaxfdc.io.tables.table import Table
from jaxfdc.io.tables.typed import from_arrow
from jaxfdc.records import vocabulary
from jaxfdc.records.clock import Clock
from jaxfdc.records.periods import Dates
from jaxfdc.records.record import Record
from jaxfdc.records.units import declared_unit, find_unit
from jaxfdc.records.vocabulary import Meaning


def read_arrow(table: pa.Table, name: str, options: ReadOptions) -> list[Record]:
    """The records of a table in memory. ``name`` is the gauge's id if the table gives none."""
    return extract(from_arrow(table), name, options, named=True)


def extract(table: Table, file_name: str, options: ReadOptions, *, named: bool) -> list[Record]:
    """The records, still in the file's order of rows. ``named`` is False for files in folders."""
    table = unfolded(table, options)
    roles = accepted_roles(table, file_name, options, named=named)
    seen = {index: coded(table.column(index))[0] for index in label_columns(roles)}
    chosen = choose_rows(table.names, roles, seen)
    if not (records := extract_rows(table, roles, chosen, file_name, options)):
        raise NotFlowsError("no row holds daily flow. Fetch the discharge series.")
    return records


def accepted_roles(table: Table, file_name: str, options: ReadOptions, *, named: bool) -> Roles:
    """The roles of the columns, unless the table as a whole is plainly something else."""
    roles = find_roles(table, file_name, options)
    flows, is_dated = roles.flows, bool(roles.when)
    is_plain = len(table.names) <= 1 + flows.by_name
    if not (is_dated or named or is_plain or (roles.keys.gauges and flows.by_name)):
        raise NotFlowsError("the table has no dates. If it holds flows, give its path outright.")
    if table.is_document and not (named or flows.by_name):
        raise NotFlowsError("nothing in it is named as flow. If it is, give its path outright.")
    first = flows.columns[0]
    heading = f"{table.names[first]} {table.caption(first)}"
    is_said = vocabulary.mentions_flow(heading) or "quantity" in roles.keys.helpers
    is_known = roles.agency.flows and not table.is_document
    if not (is_said or is_known or find_unit(heading)) and options.column is None:
        stated, stem = declared(table.preamble), labels.file_stem(file_name)
        is_flow = stated.unit(daily=False) or any(map(vocabulary.mentions_flow, stated.quantities))
        if other := stated.other_quantity or (not is_flow and labels.other_quantity_in(stem)):
            raise NotFlowsError(
                f"the file seems to hold {other[:60]!r}, not flow. If it is flow, give --column."
            )
    return roles


def extract_rows(
    table: Table,
    roles: Roles,
    chosen: RowChoice,
    file_name: str,
    options: ReadOptions,
    part: slice = slice(None),
) -> list[Record]:
    """The records in the ``chosen`` rows, of ``part`` of the flow columns."""
    if (found := chosen.apply(table)) is None:
        return []
    table, agency, stated = found, roles.agency, declared(found.preamble)
    stem, columns = labels.file_stem(file_name), roles.flows.columns[part]
    times = row_times(table, roles.when, agency, options.date_order)
    if times and times.clock == Clock() and stated.utc_offset is not None:
        times = times._replace(clock=Clock(utc_offset=stated.utc_offset))
    numbers = _numbers(table, roles, columns, stated, options)
    owners = _owners(table, roles, stated, stem, is_stated=options.column is not None)
    counts = Counter(owners.values())
    series = list(find_series(table, roles))
    area = stated.area_km2 if len(roles.flows.columns) == len(series) == 1 else None
    remarks = table.remarks + roles.remarks + chosen.remarks
    ranks = None if roles.prefer is None else whole_numbers(table.column(roles.prefer), "level")
    records = []
    for gauge, row_unit, rows in series:
        if ranks is not None and times:
            rows = _preferred(rows, times.dates, ranks, numbers[0])
        dates, clock, on_times = times.of(rows) if times else SeriesTimes()
        daily = is_daily(dates)
        unit = declared_unit({"unit": row_unit}, daily=daily)
        fallback = table.unit or stated.unit(daily=daily)
        fallback = fallback or labels.unit_in_name(stem, daily=daily)
        for index, parsed in zip(columns, numbers, strict=True):
            name, owner, values = parsed.name, gauge or owners[index], parsed.values[rows]
            alone = len(roles.flows.columns) == 1 or (
                owner == owners[index] is not None and counts[owner] == 1
            )
            records.append(
                Record(
                    labels.series_id(owner, name, stem, alone=alone),
                    values,
                    dates,
                    unit
                    or (table.caption(index) and find_unit(table.caption(index), daily=daily))
                    or labels.column_unit(name, agency, daily=daily)
                    or fallback,
                    area,
                    column=name,
                    remarks=remarks + on_times + parsed.remarks(rows) + suspect_codes(values),
                    clock=clock,
                    origin=table.origin,
                )
            )
    return records


def _numbers(
    table: Table, roles: Roles, columns: Sequence[int], stated: Declarations, options: ReadOptions
) -> list[Numbers]:
    """The flows, with the file's own missing codes, corrections and flags honoured."""
    wanted = [*columns, *([] if roles.corrected is None else [roles.corrected])]
    fetch = table.fetch if options.decimal == "," else table.fetch_numbers
    names = [table.names[index].removeprefix("'") for index in wanted]  # a spreadsheet's guard
    missing = stated.missing + roles.agency.missing
    numbers = parse_numbers(fetch(wanted), table, options, names, missing)
    if roles.corrected is not None:
        first, corrections = numbers[0], numbers.pop()
        better = (corrections.values >= 0) & ~(roles.agency.fills_gaps & (first.values >= 0))
        marks = None if first.marks is None else np.where(better, 0, first.marks)
        values = np.where(better, corrections.values, first.values)
        mark = Mark.NONE if roles.agency.fills_gaps else Mark.CORRECTED
        numbers[0] = first._replace(values=values, marks=marks).marked(better, mark)
    for place, index in enumerate(columns):
        for flags in table.fetch(roles.flags.get(index, ())):
            numbers[place] = numbers[place].flagged(flags, roles.agency)
    return numbers


def _owners(
    table: Table, roles: Roles, stated: Declarations, stem: str, *, is_stated: bool
) -> dict[int, str | None]:
    """The gauge of each flow column, where something other than its name gives it."""
    agency, flows = roles.agency, roles.flows
    owner = None
    names_a_gauge = not agency.flows and any(may_be_gauge(table.names[i]) for i in flows.columns)
    if flows.by_name or len(flows.columns) == 1:  # not so for each column of a wide table
        owner = labels.found_id(agency.gauge, table.preamble, stem) or stated.gauge
    if flows.by_name and not names_a_gauge:
        owner = owner or labels.id_in_name(stem)
    is_quantity = (
        flows.by_name and vocabulary.meaning(table.names[flows.columns[0]]) is Meaning.UNKNOWN
    )
    is_lone = table.is_document and len(flows.columns) == 1 and not is_stated
    if agency.flows or is_lone or (is_quantity and not is_stated):
        owner = owner or stem
    return {
        index: (index < len(table.owners) and table.owners[index])
        or labels.found_id(agency.gauge_in_column, table.names[index])
        or owner
        for index in flows.columns
    }


def _preferred(rows: Rows, dates: Dates, ranks: np.ndarray, flows: Numbers) -> Rows:
    """For each date, the rows of the highest rank that has a value."""
    rows = np.arange(len(dates))[rows]
    rank = np.where(np.isnan(flows.values[rows]), -1, ranks[rows])
    days, day_of = np.unique(dates[rows], return_inverse=True)
    best = np.full(len(days), -1)
    np.maximum.at(best, day_of, rank)
    return rows[rank == best[day_of]]
