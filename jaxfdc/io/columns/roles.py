"""What each column of a table is for: time, gauge id, flow, flag, or none of these."""

import os
import re
from dataclasses import dataclass
from functools import partial

from jaxfdc.errors import ReadError, listed
from jaxfdc.io.agencies.catalogue import recognise
from jaxfdc.io.agencies.description import Agency, matches
from jaxfdc.io.columns import evidence
from jaxfdc.io.columns.flows import Choice, choose_flows
from jaxfdc.io.columns.key_columns import Keys, check_not_attributes, find_keys
from jaxfdc.io.columns.time_columns import When, find_time_columns, unread_time
from jaxfdc.io.failures import NotFlowsError
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.tables.cells import Kind
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary


@dataclass(frozen=True)
class Roles:
    agency: Agency
    when: When
    keys: Keys
    flows: Choice
    flags: dict[int, list[int]]  # of each flow column that has any
    corrected: int | None  # see ``Agency``
    prefer: int | None
    remarks: tuple[str, ...]

    @property
    def columns(self) -> list[int]:
        """All that have a role."""
        flags = (index for found in self.flags.values() for index in found)
        extras = (index for index in (self.corrected, self.prefer) if index is not None)
        return sorted(
            {*self.when.values(), *self.keys.columns, *self.flows.columns, *flags, *extras}
        )


def find_roles(table: Table, file_name: str, options: ReadOptions) -> Roles:
    if _is_result(table.names):
        raise NotFlowsError("the table is a result of jaxfdc, not a flow record. Give the record.")
    agency = _agency(table, file_name)
    when = find_time_columns(table, agency, options)
    keys = find_keys(table, when, agency, options)
    check_not_attributes(table, when, keys, agency)
    if not when and "exceedance" in keys.helpers:
        raise NotFlowsError("the table is a duration curve, not a flow record. Give the record.")
    flows = _choose(table, when, keys, agency, options)
    remarks = keys.remarks + flows.remarks
    if options.time_columns is None:
        remarks += unread_time(table, when, {*flows.columns, *keys.columns})
    if "zone" in keys.helpers and when:
        when = when | {"zone": keys.helpers["zone"]}

    def column(pattern: str | None) -> int | None:
        names = table.names if pattern else ()
        return next((i for i, name in enumerate(names) if matches(pattern or "", name)), None)

    corrected = column(agency.corrected) if options.column is None else None
    flags = _flags(table, flows, agency)
    return Roles(agency, when, keys, flows, flags, corrected, column(agency.prefer), remarks)


def _is_result(names: tuple[str, ...]) -> bool:
    is_labelled = names[0] == "gauge" and "note" in names and "date" not in names
    return is_labelled and ("status" in names or "n_valid" in names)


def _agency(table: Table, file_name: str) -> Agency:
    rows = [table.names[:200]] if table.has_header else table.sample[:: len(table.sample) // 3 + 1]
    rows = rows[:1] if table.aligned else rows
    lines = "\n".join(" ".join(cell.replace(" ", "_") for cell in row[:200]) for row in rows)
    # Without its digits the name is the same for most files of a folder, and so is the answer.
    name = re.sub(r"\d", "0", os.path.basename(file_name))  # noqa: PTH119
    return recognise(f"{name}\n{table.preamble[:20_000]}\n{lines}")


def _choose(table: Table, when: When, keys: Keys, agency: Agency, options: ReadOptions) -> Choice:
    taken = {*when.values(), *keys.columns}
    names = {
        index: name
        for index, name in enumerate(table.names)
        if index not in taken and table.kinds[index] not in (Kind.DATE, Kind.TIME)
    }
    numeric = {i for i in names if table.kinds[i] is not Kind.TEXT}
    is_list = not table.has_header or bool(keys.gauges)
    if is_list or table.is_document:  # here a column with nothing in it is no gauge
        numeric = {i for i in numeric if table.kinds[i] is Kind.NUMBER} or numeric
    if not table.has_header and when and "date" not in when and not agency.name:
        _check_no_more_time(table, when, numeric, options)
    captions = dict(enumerate(table.captions))
    objections = partial(evidence.objections, table)
    empty = [index for index in numeric if table.kinds[index] is Kind.BLANK]
    if options.column is None:
        numeric -= _quality_codes(table, names)
    choice = choose_flows(names, numeric, agency, options.column, captions, objections, empty)
    if is_list and not choice.by_name and len(choice.columns) > 1 and options.column is None:
        either = f"the flow may be any of {listed([names[i] for i in choice.columns])}."
        if when:
            raise ReadError(f"{either} Name it with --column.")
        raise NotFlowsError(
            f"{either} Name it with --column, and any dates with --time-columns; or give "
            "--decimal if commas are decimal marks."
        )
    return choice


def _quality_codes(table: Table, names: dict[int, str]) -> set[int]:
    """After a column named value, a Q of a few whole numbers stands for quality."""
    return {
        index
        for index, name in names.items()
        if name in ("Q", "q")
        and vocabulary.meaning(names.get(index - 1, "")) is vocabulary.Meaning.VALUE
        and len(cells := set(table.some_cells(index))) < 5
        and all(map(str.isdecimal, cells))
    }


def _check_no_more_time(table: Table, when: When, numeric: set[int], options: ReadOptions) -> None:
    """Refuse nameless columns that put the dates in doubt, which no choice of flow would mend."""
    if options.time_columns is not None:
        return
    if "day" not in when and "day of year" not in when and len(numeric) >= 28:
        raise ReadError(
            "the table may have a column for each day of the month. Give it a header such as "
            "year,month,1,2,...,31; or if not, name its dates with --time-columns."
        )
    months = table.some_cells(when["month"]) if "month" in when else []
    for index in numeric if len(set(months)) > 2 else ():
        if _are_shifted_months(table.some_cells(index), months):
            raise ReadError(
                f"columns {when['month'] + 1} and {index + 1} both count months, so the years "
                "may be hydrological. Add a column of calendar dates."
            )


def _are_shifted_months(cells: list[str], months: list[str]) -> bool:
    if len(cells) != len(months) or not all(
        re.fullmatch("0?[1-9]|1[012]", c) for c in cells + months
    ):
        return False
    shifts = {(int(a) - int(b)) % 12 for a, b in zip(cells, months, strict=True)}
    return len(shifts) == 1 and shifts != {0}


def _flags(table: Table, flows: Choice, agency: Agency) -> dict[int, list[int]]:
    """A flag belongs to the column whose name it extends, or else to the one that it follows."""
    names = table.names
    flags = [i for i, name in enumerate(names) if not name.isdecimal() and vocabulary.is_flag(name)]
    found: dict[int, list[int]] = {}
    measured = {i for i, kind in enumerate(table.kinds) if kind is Kind.NUMBER} - set(flags)
    measured |= set(flows.columns)
    for flag in flags:
        stem = re.sub(r"[\W_]*[^\W_]+$", "", names[flag]).casefold()
        extended = [i for i in measured if stem and names[i].casefold() in (stem, stem + "_mean")]
        before = [index for index in measured if index < flag]
        if extended or vocabulary.mentions_other_quantity(names[flag]):
            owners = extended
        elif agency.marks or (len(flows.columns) == 1 and _is_only_measure(table, flows, before)):
            owners = list(flows.columns)
        else:
            owners = [max(before)] if before and (flows.by_name or len(flags) > 1) else []
        for owner in set(owners) & set(flows.columns):
            found.setdefault(owner, []).append(flag)
    return found


def _is_only_measure(table: Table, flows: Choice, before: list[int]) -> bool:
    """Whether no other quantity stands between the flow and a flag."""
    between = (table.names[index] for index in before if index > flows.columns[0])
    return not any(
        vocabulary.meaning(name) is vocabulary.Meaning.OTHER_QUANTITY for name in between
    )
