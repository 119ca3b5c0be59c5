"""Which of a table's columns, or a dataset's variables, hold the flow, and on what evidence."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from jaxfdc.errors import listed
from jaxfdc.io.agencies.description import Agency, matches
from jaxfdc.io.columns import evidence
from jaxfdc.io.columns.names import named_column, split_names
from jaxfdc.io.failures import Doubt, NotFlowsError
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import Meaning, mentions_flow, names_a_place

Objections = Callable[[Sequence[int]], dict[int, str]]

_MOST_RIVALS = 12  # whose values are looked at, to spare a warning


class Choice(NamedTuple):
    columns: tuple[int, ...]
    by_name: bool = True  # False where each column is taken for a gauge of that name
    remarks: tuple[str, ...] = ()


class _Columns(NamedTuple):
    names: Mapping[int, str]
    captions: Mapping[int, str]
    meanings: dict[int, Meaning]

    def meaning(self, wanted: Meaning) -> list[int]:
        return [index for index, meaning in self.meanings.items() if meaning is wanted]

    def heading(self, index: int) -> str:
        return f"{self.names[index]} {self.captions.get(index, '')}"

    def unread(self, columns: Sequence[int], *, doubt: bool = True) -> tuple[str, ...]:
        remark = f"{listed([self.names[i] for i in columns], 4)} not read as flow: see --column"
        return ((Doubt(remark) if doubt else remark),) if columns else ()


def choose_flows(
    names: Mapping[int, str],
    numeric: Collection[int],
    agency: Agency,
    wanted: object,
    captions: Mapping[int, str] | None = None,
    objections: Objections = lambda columns: {},
    empty: Collection[int] = (),
) -> Choice:
    """Choose among ``names``. Equal candidates are all chosen, and those left out are noted.

    The user's word comes first, then the agency's, then the names. Columns that nothing names as
    flow are gauges only if neither their names nor ``objections`` to their values say otherwise.
    """
    if wanted is not None:
        found = tuple({named_column(names, w, "--column"): 0 for w in split_names(names, wanted)})
        return Choice(found, len(found) == 1 or not any(may_be_gauge(names[i]) for i in found))
    for pattern in agency.flows:
        if found := tuple(i for i, name in names.items() if matches(pattern, name)):
            return Choice(found)
    captions = captions or {}
    meanings = {i: _meaning(name, captions.get(i, "")) for i, name in names.items()}
    columns = _Columns(names, captions, meanings)
    _set_depths_aside(columns)
    remarks = _set_statistics_aside(columns) + _set_simulations_aside(columns)
    remarks += _set_summaries_aside(columns, numeric, objections)

    flows = {i: m for i, m in meanings.items() if m < Meaning.UNKNOWN}
    if any(i in numeric for i in flows):  # else its cells may all say Ice
        flows = {i: m for i, m in flows.items() if i in numeric}
    plain = [i for i in flows if not may_be_gauge(names[i])]
    unknown = [i for i in columns.meaning(Meaning.UNKNOWN) if i in numeric]
    other = columns.meaning(Meaning.OTHER_QUANTITY)
    # Flow Creek may be a gauge beside Bear Creek, but discharge_upper is none beside albedo.
    places = [i for i in unknown if not re.match(r"(?i)[ptehw][\W_]", names[i])] if flows else []
    are_peers = any(_is_proper_name(names[i]) for i in places) or (
        unknown and not any(mentions_flow(names[i]) for i in flows)
    )
    if flows and (plain or other or not are_peers):
        rivals = [] if agency.name else [index for index in unknown if index not in empty]
        no_rivers = objections(rivals) if 0 < len(rivals) <= _MOST_RIVALS else {}
        choice = _among_flows(columns, flows, [i for i in rivals if i not in no_rivers])
    elif agency.flows or not unknown:
        raise _no_flow(names)
    else:
        choice = _as_gauges(columns, sorted([*flows, *unknown]), numeric, objections)
    return choice._replace(remarks=remarks + choice.remarks)


def may_be_gauge(name: str) -> bool:
    """Such as ``Q_0123``, ``Flow River`` or ``Upper``."""
    return names_a_place(name) or (
        vocabulary.meaning(name) is Meaning.DERIVED_FLOW and not mentions_flow(name)
    )


def _meaning(name: str, caption: str) -> Meaning:
    span = re.fullmatch(r"(\D+)0?1 to \1(?:31|12)", name)  # the columns of a yearbook
    return vocabulary.meaning(span[1] if span else name, caption)


def _is_proper_name(name: str) -> bool:
    return bool(re.search(r"\d|^[^\W\d_a-z]", name))


def _set_depths_aside(columns: _Columns) -> None:
    """Beside a column in m3/s, one in mm that is not named as flow holds rain or the like."""
    unknown = [i for i in columns.meaning(Meaning.UNKNOWN) if not columns.names[i].isdecimal()]
    depths = [i for i in unknown if vocabulary.is_depth(columns.heading(i))]
    headings = map(columns.heading, columns.names) if depths else ()
    if any(find_unit(heading) and not vocabulary.is_depth(heading) for heading in headings):
        columns.meanings.update(dict.fromkeys(depths, Meaning.OTHER_QUANTITY))


def _set_statistics_aside(columns: _Columns) -> tuple[str, ...]:
    """Beside a mean or a flow, several statistics describe it, and are no gauges."""
    if min(columns.meanings.values(), default=Meaning.UNKNOWN) > Meaning.VALUE:
        return ()
    found = [index for index, name in columns.names.items() if vocabulary.is_statistic(name)]
    odd = [index for index in found if columns.meanings[index] is Meaning.UNKNOWN]
    kinds = {re.sub(r"\d", "", columns.names[index]) for index in found}  # P1 and P2 may be gauges
    if len(kinds) < 2:
        return ()
    columns.meanings.update(dict.fromkeys(odd, Meaning.BOOKKEEPING))
    return columns.unread(odd, doubt=False)


def _set_simulations_aside(columns: _Columns) -> tuple[str, ...]:
    """Of a gauge's observed and simulated columns, the first is the gauge."""
    subjects = {
        index: vocabulary.subject_of(name)
        for index, name in columns.names.items()
        if columns.meanings[index] is Meaning.UNKNOWN and not name.isdecimal()
    }
    simulated = {index: subject for index, (subject, is_so) in subjects.items() if is_so}
    if not simulated:
        return ()
    observed = {s for s, is_so in map(vocabulary.subject_of, columns.names.values()) if not is_so}
    found = [index for index, subject in simulated.items() if subject in observed]
    columns.meanings.update(dict.fromkeys(found, Meaning.BOOKKEEPING))
    return columns.unread(found)


def _set_summaries_aside(
    columns: _Columns, numeric: Collection[int], objections: Objections
) -> tuple[str, ...]:
    """Alone, Mean is a name for the flow. Beside several gauges it may be their mean."""
    names = columns.names
    named = [i for i in numeric if not names[i].isdecimal() and vocabulary.is_summary(names[i])]
    gauges = [
        index
        for index, meaning in (columns.meanings.items() if named else ())
        if index in numeric and index not in named and meaning <= Meaning.UNKNOWN
        if names_a_place(names[index])
    ]
    if not any(mentions_flow(names[index]) for index in gauges):
        named = [index for index in named if not mentions_flow(names[index])]  # of its components
    if len(gauges) < 2 or not named:
        return ()
    found = {i: why for i, why in objections(sorted(gauges + named)).items() if i in named}
    columns.meanings.update(dict.fromkeys(found, Meaning.BOOKKEEPING))
    return tuple(_left_out(names[index], why) for index, why in found.items())


def _among_flows(columns: _Columns, flows: dict[int, Meaning], unknown: list[int]) -> Choice:
    names, lowest = columns.names, min(flows.values())
    best = [index for index, meaning in flows.items() if meaning is lowest]
    # The same flow as a volume and as a depth is one gauge.
    depths = [i for i in best if vocabulary.is_depth(columns.heading(i))]
    if len(depths) == len(best) or any(may_be_gauge(names[index]) for index in best):
        depths = []
    left = [index for index, meaning in flows.items() if meaning is not lowest]
    quiet = depths + [index for index in left if vocabulary.is_extreme(names[index])]
    if lowest < Meaning.VALUE:  # beside a flow, a plain word such as `albedo` is hardly a river
        quiet += [index for index in unknown if not _is_proper_name(names[index])]
    doubtful = [i for i in left + unknown if not vocabulary.is_letter_of_weather(names[i])]
    return Choice(
        tuple(index for index in best if index not in depths),
        remarks=columns.unread([index for index in doubtful if index not in quiet])
        + columns.unread(quiet, doubt=False),
    )


def _as_gauges(
    columns: _Columns, candidates: list[int], numeric: Collection[int], objections: Objections
) -> Choice:
    names, other = columns.names, columns.meaning(Meaning.OTHER_QUANTITY)
    in_flow_units = [
        index
        for index in (candidates if other else ())
        if find_unit(heading := columns.heading(index)) and not vocabulary.is_depth(heading)
    ]
    if in_flow_units:
        rest = [index for index in candidates if index not in in_flow_units]
        return Choice(tuple(in_flow_units), len(in_flow_units) == 1, columns.unread(rest))
    # Beside weather or levels, the other columns are likelier more of that than rivers.
    letters = [index for index in candidates if vocabulary.is_letter_of_weather(names[index])]
    if other or (len(letters) > 1 and len(letters) == len(candidates)):
        is_named = all(_is_proper_name(names[i]) and i not in letters for i in candidates)
        are_many = not letters and len(candidates) >= 2 * len(other)
        if not (is_named or are_many) or len(candidates) <= len(other):
            raise _no_flow(names)
    found = objections(candidates)
    gauges = [index for index in candidates if index not in found]
    remarks = tuple(_left_out(names[index], why) for index, why in list(found.items())[:4])
    if not gauges:  # nothing else could be the flow
        gauges = [index for index, why in found.items() if why != evidence.IDS]
        if not gauges and len(names) > 1:
            raise _no_flow(names)
        gauges = gauges or candidates
        remark = f"{names[gauges[0]]!r} {found[gauges[0]]}, yet is read as flow: see --column"
        remarks = (Doubt(remark),) if len(names) > 1 else ()
    text = [i for i in columns.meaning(Meaning.UNKNOWN) if i not in numeric]
    left = other + text if len(gauges) > 1 else other
    if len(gauges) == 1 and gauges == letters:
        remarks += (Doubt(f"{names[gauges[0]]!r} may be weather or a level, yet is read as flow"),)
    # A river may be called Record or Type. Its values would then be unlike any bookkeeping.
    kept = [i for i in columns.meaning(Meaning.BOOKKEEPING) if i in numeric and names[i].istitle()]
    kept = [
        i for i in kept if not vocabulary.is_flag(names[i]) and not vocabulary.is_summary(names[i])
    ]
    objected = objections(kept) if kept else {}
    left = left + [index for index in kept if index not in objected]
    return Choice(tuple(gauges), False, remarks + columns.unread(left))


def _left_out(name: str, why: str) -> str:
    remark = f"{name!r} {why}, and is not read as flow: see --column"
    return remark if why.startswith("is the") else Doubt(remark)


def _no_flow(names: Mapping[int, str]) -> NotFlowsError:
    return NotFlowsError(
        f"no column is named as flow among {listed(names.values()) or 'the dates alone'}. "
        "If one holds flow, name it with --column."
    )
