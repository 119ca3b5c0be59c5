"""From a table, wide or long, to one record for each series in it."""

from jaxfdc.io.columns.flows import Choice
from jaxfdc.io.columns.numbers import parse_numbers
from jaxfdc.io.columns.roles import Layout, choose_columns, find_layout
from jaxfdc.io.columns.times import is_daily, row_dates, without_fixed_hour
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.series import labels
from jaxfdc.io.series import rows as long_tables
from jaxfdc.io.tables.table import NotFlowsError, Table
from jaxfdc.io.tables.yearbooks import unfolded
from jaxfdc.records.record import Record
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import Meaning, meaning


def extract(grid: Table, file_name: str, options: ReadOptions, *, named: bool) -> list[Record]:
    """The records, still in the file's order of rows. ``named`` is False for files in folders."""
    grid = unfolded(grid)
    layout = find_layout(grid, file_name)
    long_tables.check_not_attributes(grid, layout)
    grid, layout = long_tables.flow_rows(grid, layout)
    choice = choose_columns(grid, layout, options.column)
    is_plain = len(grid.names) <= 1 + choice.by_name
    if not (layout.when or named or is_plain or (layout.gauges and choice.by_name)):
        raise NotFlowsError("the table has no dates. If it holds flows, give its path outright.")
    return extract_columns(grid, layout, choice, file_name, options)


def extract_columns(
    grid: Table,
    layout: Layout,
    choice: Choice,
    file_name: str,
    options: ReadOptions,
    part: slice = slice(None),
) -> list[Record]:
    """The records of ``part`` of the chosen columns."""
    stem, agency, alone = labels.file_stem(file_name), layout.agency, len(choice.columns) == 1
    is_sure = choice.by_name and meaning(grid.names[choice.columns[0]]) is not Meaning.VALUE
    if not is_sure and not agency.flows and options.column is None:
        labels.check_quantity(grid.preamble, stem)
    dates = row_dates(grid, layout, options.date_order)
    columns = choice.columns[part]
    fetch = grid.fetch if options.decimal == "," else grid.fetch_numbers
    numbers = parse_numbers(fetch(columns), grid, options)
    names = [grid.names[index].removeprefix("'") for index in columns]  # a spreadsheet's guard

    # What the preamble says of one gauge does not hold for each column of a wide table.
    owner = labels.stated_gauge(agency, grid.preamble, stem) if choice.by_name or alone else None
    owner = owner or (stem if agency.flows else None)
    series = list(long_tables.find_series(grid, layout))
    area = labels.stated_area(grid.preamble) if alone and len(series) == 1 else None
    records = []
    for gauge, row_unit, rows in series:
        when = None if dates is None else without_fixed_hour(dates[rows])
        daily = is_daily(when)
        unit = find_unit(row_unit or "", daily=daily) or row_unit
        fallback = grid.unit or labels.file_unit(grid.preamble, stem, daily=daily)
        records += [
            Record(
                labels.series_id(gauge or owner, name, stem, alone=alone),
                parsed.values[rows],
                when,
                unit or labels.column_unit(name, agency, daily=daily) or fallback,
                area,
                column=name,
                remarks=grid.remarks + choice.remarks + parsed.remarks(rows),
            )
            for name, parsed in zip(names, numbers, strict=True)
        ]
    return records
