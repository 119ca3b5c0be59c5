"""What each column of a table is for: date, gauge id, flow, unit, or a filter on the rows."""

import re
from dataclasses import dataclass
from pathlib import PurePath

from jaxfdc.errors import ReadError, listed
from jaxfdc.io.agencies.catalogue import Agency, matches, recognise
from jaxfdc.io.columns.flows import Choice, choose_flows
from jaxfdc.io.tables.table import Kind, NotFlowsError, Table
from jaxfdc.records import vocabulary

_HELPERS = {
    "unit": r"units?|unitofmeasure|unite|einheit",
    "quantity": r"param|parameter|parametername|variable",
    "series": r"timeseriesid|tsid|series|seriesid",
    "zone": r"tzcd",
    "exceedance": r"exceedance",
}
_COMPACT_DATE = r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}"


@dataclass(frozen=True)
class Layout:
    agency: Agency
    when: dict[str, int]  # "date" and "time", or "year", "month", "day" and so on
    gauges: tuple[int, ...]  # where one is blank, the next gives the id
    helpers: dict[str, int]
    keep: dict[int, str]
    roles: tuple[str, ...]  # the names, and for a table with no header what they would be


def find_layout(grid: Table, file_name: str) -> Layout:
    first = grid.names[:200] if grid.has_header else grid.sample[0]
    header = " ".join(name.replace(" ", "_") for name in first)
    evidence = f"{PurePath(file_name).name}\n{grid.preamble[:20_000]}\n{header}"
    agency, roles, kinds = recognise(evidence), _roles(grid), grid.kinds
    when = _date_columns(roles, kinds, agency)
    free = {name: i for i, name in enumerate(roles) if i not in when.values()}
    keys = {vocabulary.key(name): i for name, i in free.items() if not name.isdecimal()}
    helpers = {
        role: i
        for key, i in keys.items()
        for role, names in _HELPERS.items()
        if matches(names, key)
    }
    keep = {
        keys[k]: value for name, value in agency.keep.items() if (k := vocabulary.key(name)) in keys
    }
    helpers = {role: i for role, i in helpers.items() if i not in keep}
    gauges = tuple(free[name] for name in vocabulary.gauge_columns(free))
    gauges = tuple(
        i for i in gauges if vocabulary.key(roles[i]) != "river" or kinds[i] is Kind.TEXT
    )
    if when and not gauges:  # a column before the date that nothing else explains
        spare = (i for i in range(min(when.values())) if i not in (*helpers.values(), *keep))
        gauges = tuple(i for i in spare if _may_hold_ids(roles[i], kinds[i]))[:1]
    return Layout(agency, when, gauges, helpers, keep, roles)


def _may_hold_ids(name: str, kind: Kind) -> bool:
    if vocabulary.key(name) == "code" or vocabulary.words(name)[-1:] == ("id",):
        return True
    is_unknown = vocabulary.meaning(name) is vocabulary.Meaning.UNKNOWN
    return kind is Kind.TEXT and (is_unknown or vocabulary.key(name) == "name")


def choose_columns(grid: Table, layout: Layout, wanted: str | int | None) -> Choice:
    taken = {*layout.when.values(), *layout.gauges, *layout.helpers.values(), *layout.keep}
    names = {
        index: name
        for index, name in enumerate(layout.roles)
        if index not in taken and grid.kinds[index] not in (Kind.DATE, Kind.TIME)
    }
    numeric = {i for i in names if grid.kinds[i] is not Kind.TEXT}
    is_list = not grid.has_header or bool(layout.gauges)
    if is_list:  # here a column with nothing in it is no gauge
        numeric = {i for i in numeric if grid.kinds[i] is Kind.NUMBER} or numeric
    if not layout.when and "exceedance" in layout.helpers:
        raise NotFlowsError("the table is a duration curve, not a flow record. Give the record.")
    choice = choose_flows(names, numeric, layout.agency, wanted)
    if is_list and not choice.by_name and len(choice.columns) > 1:
        error = ReadError if layout.when else NotFlowsError
        raise error(
            f"the flow may be any of {listed([names[i] for i in choice.columns])}. Name it with "
            "--column"
            + ("." if layout.when else ", or give --decimal if commas are decimal marks.")
        )
    return choice


def _date_columns(
    roles: tuple[str, ...], kinds: tuple[Kind, ...], agency: Agency
) -> dict[str, int]:
    heads = [(i, name) for i, name in enumerate(roles) if not name.isdecimal()]
    parts: dict[str, int] = {}
    for index, name in heads:
        if kinds[index] not in (Kind.DATE, Kind.TIME) and (part := vocabulary.date_part(name)):
            # LamaH heads both its months and its minutes mm.
            parts.setdefault("minute" if part == "month" and "hour" in parts else part, index)
    dates = [i for i, kind in enumerate(kinds) if kind is Kind.DATE]
    named = [i for i in dates if matches(agency.date or "$^", roles[i])]
    named += [i for i in dates if vocabulary.is_date(roles[i])]
    if "hour" not in parts:
        parts.pop("minute", None)
    if named or (dates and not {"year", "month", "day"} <= parts.keys()):
        when = {"date": (named or dates)[0]} | {
            p: parts[p] for p in ("hour", "minute") if p in parts
        }
    elif "year" in parts:
        when = parts
    else:  # digits only, or a spelling that must be refused rather than ignored
        vague = ("data", "day", "time", "period", "dt", "tag", "jour", "zeit")
        dated = [i for i, name in heads if vocabulary.is_date(name) and kinds[i] is not Kind.TIME]
        sure = [i for i in dated if vocabulary.key(roles[i]) not in vague or kinds[i] is Kind.TEXT]
        return {"date": sure[0]} if sure else {"step": dated[0]} if dated and len(roles) > 1 else {}
    if Kind.TIME in kinds:
        when["time"] = kinds.index(Kind.TIME)
    return when


def _roles(grid: Table) -> tuple[str, ...]:
    """The names, with those of dates and ids filled in from the values where they are lacking."""
    names = list(grid.names)
    if not grid.sample or (grid.has_header and Kind.DATE in grid.kinds):
        return grid.names
    columns = [{row[i] for row in grid.sample if i < len(row)} for i in range(min(len(names), 6))]

    def all_match(index: int, pattern: str) -> bool:
        return index < len(columns) and all(map(re.compile(pattern).fullmatch, columns[index]))

    start = grid.kinds.index(Kind.DATE) if Kind.DATE in grid.kinds else None
    for index in range(min(len(names) - 1, 3)) if start is None else ():
        year, month, day = r"(1[6-9]|2[01])\d\d", "0?[1-9]|1[0-2]", "[0-3]?[0-9]"
        if all_match(index, _COMPACT_DATE) and len(columns[index]) > 1:
            names[index], start = "date", index
        elif not grid.has_header and all(
            map(all_match, range(index, index + 3), (year, month, day))
        ):
            names[index : index + 3], start = ("year", "month", "day"), index
        if start is not None:
            break
    if start and not grid.has_header:
        counts_rows = grid.kinds[0] is Kind.NUMBER and len(columns[0]) == len(grid.sample) > 1
        names[start - 1] = "index" if counts_rows and start == 1 else "gauge"
    return tuple(names)
