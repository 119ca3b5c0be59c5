"""Which of a table's columns, or a dataset's variables, hold the flow."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from jaxfdc.errors import ReadError, listed
from jaxfdc.io.agencies.catalogue import Agency, matches
from jaxfdc.io.tables.table import NotFlowsError
from jaxfdc.records.vocabulary import Meaning, key, meaning, mentions_flow, names_a_place

NOT_READ = "not read as flow"
_WEATHER_LETTERS = ("p", "t", "e", "h")


class Choice(NamedTuple):
    columns: tuple[int, ...]
    by_name: bool = True  # False where numbers were taken for flows for want of anything else
    remarks: tuple[str, ...] = ()


def choose_flows(
    names: Mapping[int, str],
    numeric: Collection[int],
    agency: Agency,
    wanted: str | int | None,
) -> Choice:
    """Choose among ``names``. Equal candidates are all chosen, and those left out are noted."""
    if wanted is not None:
        return Choice((_named(names, str(wanted)),))
    for pattern in agency.flows:
        if found := tuple(i for i, name in names.items() if matches(pattern, name)):
            return Choice(found)
    meanings = {i: meaning(name) for i, name in names.items()}
    flows = {i: m for i, m in meanings.items() if m < Meaning.UNKNOWN}
    plain = [i for i in flows if not may_be_gauge(names[i])]
    flows = {i: m for i, m in flows.items() if i in numeric or i in plain} or flows
    unknown = [i for i, m in meanings.items() if m is Meaning.UNKNOWN and i in numeric]
    other = [i for i, m in meanings.items() if m is Meaning.OTHER_QUANTITY]
    if flows and (plain or other or not unknown):
        lowest = min(flows.values())
        best = tuple(i for i, m in flows.items() if m is lowest)
        doubtful = [i for i in unknown if key(names[i]) not in _WEATHER_LETTERS and not agency.name]
        left = [i for i, m in flows.items() if m is not lowest]
        return Choice(best, True, _unread(names, left + doubtful))
    if agency.flows or len(unknown) <= len(other):
        raise NotFlowsError(
            f"no column is named as flow among {listed(names.values()) or 'the dates alone'}. "
            "If one holds flow, name it with --column."
        )
    text = [i for i, m in meanings.items() if m is Meaning.UNKNOWN and i not in numeric]
    left = other + text if len(unknown) > 1 else other
    return Choice(tuple(sorted([*flows, *unknown])), False, _unread(names, left))


def may_be_gauge(name: str) -> bool:
    """Such as ``Q_0123``, ``Flow River`` or ``Upper``."""
    return names_a_place(name) or (
        meaning(name) is Meaning.DERIVED_FLOW and not mentions_flow(name)
    )


def _named(names: Mapping[int, str], wanted: str) -> int:
    for same in (
        lambda index, name: name == wanted,
        lambda index, name: name.casefold() == wanted.casefold(),
        lambda index, name: key(name) == key(wanted),
        lambda index, name: str(index + 1) == wanted,
    ):
        found = [index for index, name in names.items() if same(index, name)]
        if len(found) == 1:
            return found[0]
    raise ReadError(
        f"--column {wanted!r} does not name one column. Choose from {listed(names.values(), 20)}."
    )


def _unread(names: Mapping[int, str], columns: list[int]) -> tuple[str, ...]:
    left = listed([names[index] for index in columns], 4)
    return (f"{left} {NOT_READ}: see --column",) if columns else ()
