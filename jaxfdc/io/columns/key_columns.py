"""The columns that say what a row of a long table is: whose, of what, and in which unit."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxfdc.errors import ReadError
from jaxfdc.io.agencies.description import Agency, matches
from jaxfdc.io.columns import evidence
from jaxfdc.io.columns.flows import may_be_gauge
from jaxfdc.io.columns.names import named_column
from jaxfdc.io.columns.numbers import loose_numbers
from jaxfdc.io.columns.time_columns import When, is_water_year
from jaxfdc.io.failures import Doubt, NotFlowsError
from jaxfdc.io.options import NO_COLUMN, ReadOptions
from jaxfdc.io.tables.cells import Kind, coded
from jaxfdc.io.tables.table import Table
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import Meaning

_HELPERS = {
    "unit": r"\w{0,14}?(units?|unite|unidade?|einheit|enhet|uom)(ofmeasure|name|symbol|code)?",
    "quantity": r"(station)?(param|parameter|parametre|parametro|variable|grandeur|quantity)"
    r"(name|code|cd|id|type|hydro)?|observedproperty|field",
    "statistic": r"stat|statistics?(id|cd|name)?",
    "series": r"timeseriesid|tsid|series|seriesid|tsname",
    "zone": r"tzcd|tz|timezone",
    "exceedance": r"exceedance",
}
_ANY_HELPER = re.compile("|".join(f"(?P<{role}>{names})" for role, names in _HELPERS.items()))
_LIKE_AN_ID = re.compile(r"(?=.*\d.*\d.*\d)[A-Za-z]*\d[\w-]*|[A-Z]\w*[-_]\w*\d")
_MAX_SPARE = 40
_LEADING = 6  # the columns in which a table with no dates may have its ids
_CALENDAR_CYCLES = (7, 12, 24, 52, 365, 366)


class Keys(NamedTuple):
    gauges: tuple[int, ...]  # where one is blank, the next gives the id
    helpers: dict[str, int]
    keep: dict[int, str]  # the cells that mark the rows of flow
    remarks: tuple[str, ...] = ()

    @property
    def columns(self) -> set[int]:
        return {*self.gauges, *self.helpers.values(), *self.keep}


def find_keys(table: Table, when: When, agency: Agency, options: ReadOptions) -> Keys:
    free = {i: n for i, n in enumerate(table.names) if i not in when.values() and not n.isdecimal()}
    keys = {vocabulary.key(name): index for index, name in free.items()}
    keep = {keys[k]: v for name, v in agency.keep.items() if (k := vocabulary.key(name)) in keys}
    helpers: dict[str, int] = {}
    for key, index in keys.items():
        match = _ANY_HELPER.fullmatch(key)
        role = next((role for role in _HELPERS if match[role]), None) if match else None
        if not role or index in keep or (role == "unit" and table.kinds[index] is Kind.NUMBER):
            continue
        if role not in helpers or table.kinds[helpers[role]] is Kind.NUMBER:  # a name beats a code
            helpers[role] = index
    stated = agency.gauge_column if agency.gauge_column in table.names else None
    stated = stated if options.gauge_column is None else str(options.gauge_column)
    if stated is not None and (stated != NO_COLUMN or NO_COLUMN in table.names):
        index = named_column(dict(enumerate(table.names)), stated, "--gauge-column")
        return Keys((index,), {role: i for role, i in helpers.items() if i != index}, keep)

    by_name = {name: index for index, name in reversed(free.items())}
    gauges = tuple(by_name[name] for name in vocabulary.gauge_columns(free.values()))
    gauges = tuple(i for i in gauges if not _holds_measurements(table, i))
    found = Keys(gauges, helpers, keep)
    if stated is not None:
        return Keys((), helpers | {f"unused {index}": index for index in gauges}, keep)
    spare = [i for i in free if i not in found.columns and table.kinds[i] is not Kind.BLANK]
    if not agency.flows:
        helpers |= _helpers_by_values(table, spare[:_MAX_SPARE], helpers.keys())
    if gauges or (agency.flows and not table.has_header):
        return found
    if "quantity" in helpers and _lists_gauges(table, helpers["quantity"]):
        return Keys((helpers.pop("quantity"),), helpers, keep)
    spare = [index for index in spare if index not in helpers.values()]
    # In a wide table of named columns, each is likelier a gauge itself.
    is_wide = len(table.names) > _MAX_SPARE and table.has_header and options.column is None
    if len(spare) < 2 or is_wide:
        return found
    if not when.keys() - {"step"}:
        _check_no_pooling(table, spare[:_LEADING])
        return found
    return _with_ids_by_values(table, when, spare[:_MAX_SPARE], found)


def check_not_attributes(table: Table, when: When, keys: Keys, agency: Agency) -> None:
    is_dated = any(vocabulary.is_date(table.names[index]) for index in when.values())
    if keys.gauges and table.has_header and not (is_dated or agency.date or "year" in when):
        ids = table.column(keys.gauges[0])
        is_counter = (when or len(table.names) == 2) and counts_rows(ids)
        if len(ids.unique()) == len(ids) and not is_counter:
            raise NotFlowsError(
                "the table has one row for each gauge, like a table of attributes. "
                "Flows need one row for each date."
            )


def counts_rows(ids: pa.Array) -> bool:
    """Whether a column of ids only numbers the rows."""
    first = ids[:50].cast(pa.large_string()).to_pylist()
    counts = any(first == [str(start + i) for i in range(len(first))] for start in (0, 1))
    return counts and len(ids.unique()) == len(ids)


def quantity_of(label: str) -> Meaning:
    """What a cell of a column of parameters says. The USGS numbers its parameters."""
    if re.fullmatch(r"000\d\d", label):
        return Meaning.FLOW if label in ("00060", "00061") else Meaning.OTHER_QUANTITY
    if vocabulary.is_letter_of_weather(label):
        return Meaning.OTHER_QUANTITY
    said = vocabulary.meaning(label)
    is_other = said is Meaning.UNKNOWN and vocabulary.mentions_other_quantity(label)
    return Meaning.OTHER_QUANTITY if is_other else min(said, Meaning.OTHER_QUANTITY)


def _holds_measurements(table: Table, index: int) -> bool:
    """Whether a column that is called River or Basin is itself a gauge."""
    if table.kinds[index] is not Kind.NUMBER:
        return False
    if vocabulary.key(table.names[index]) == "river":
        return True
    cells = table.some_cells(index)
    is_fraction = any(re.fullmatch(r"\d*[.,]\d*[1-9]\d*", cell) for cell in cells)
    is_vague = len(vocabulary.words(table.names[index])) == 1 and len(table.names[index]) < 10
    return is_vague and is_fraction and len(set(cells)) > max(0.8 * len(cells), 5)


def _lists_gauges(table: Table, index: int) -> bool:
    """Whether a column headed variable, as pandas and R head a melted table, holds gauges."""
    if vocabulary.key(table.names[index]) != "variable":
        return False
    labels = coded(table.column(index))[0]
    return max(map(vocabulary.meaning, labels)) <= Meaning.UNKNOWN and all(
        map(may_be_gauge, labels)
    )


def _helpers_by_values(table: Table, spare: list[int], known: Collection[str]) -> dict[str, int]:
    """Columns of text that hold units or names of quantities, whatever they are called."""
    found: dict[str, int] = {}
    for index in spare:
        if table.kinds[index] is not Kind.TEXT or vocabulary.is_flag(table.names[index]):
            continue
        labels = coded(table.column(index))[0]
        if len(labels) > _MAX_SPARE:
            continue
        units = [
            vocabulary.is_other_unit(x) or (find_unit(x) and not vocabulary.words(x))
            for x in labels
        ]
        plain = [
            (quantity_of(x) if x.islower() else vocabulary.meaning(x)) is Meaning.OTHER_QUANTITY
            or (vocabulary.mentions_flow(x) and not vocabulary.names_a_place(x))
            for x in labels
        ]
        if all(units) and len(max(labels, key=len)) > 1:
            found.setdefault("unit", index)
        elif 2 * sum(plain) >= len(labels) and all(labels):
            found.setdefault("quantity", index)
    return {role: index for role, index in found.items() if role not in known}


def _with_ids_by_values(table: Table, when: When, spare: list[int], keys: Keys) -> Keys:
    """Find the gauge column where no name shows it, or say that one may have been missed."""
    names, start = table.names, min(when.values())
    candidates = [index for index in spare if _may_hold_ids(table, index, index < start)]
    for index in candidates:
        is_text = table.kinds[index] is Kind.TEXT
        is_named = vocabulary.key(names[index]) in ("code", "name") or names[index][-2:] in (
            "id",
            "ID",
        )
        if index < start and (is_text or is_named or _are_long_ids(table, index)):
            return keys._replace(gauges=(index,))
    if not candidates:
        return keys
    rows = _row_keys(table.fetch([*when.values(), *keys.helpers.values(), *keys.keep]))
    distinct = len(np.unique(rows))
    for index in candidates:
        labels, codes = coded(table.column(index))
        are_ids = all(map(_LIKE_AN_ID.fullmatch, labels))
        if 1.5 * distinct > len(rows):  # the dates do not repeat
            if are_ids and 1 < len(labels) == 1 + np.count_nonzero(np.diff(codes)) < len(rows) / 2:
                remark = f"{names[index]!r} may hold the ids of several gauges: see --gauge-column"
                return keys._replace(remarks=(Doubt(remark),))
        elif len(labels) <= len(rows) / 2 and len(np.unique(rows * len(labels) + codes)) == len(
            rows
        ):
            if are_ids or table.kinds[index] is Kind.TEXT:
                remark = f"the gauges were taken from {names[index]!r}: see --gauge-column"
                return keys._replace(gauges=(index,), remarks=(remark,))
            raise ReadError(
                f"each date comes once for each value of {names[index]!r}. If those are gauges, "
                f"give --gauge-column {index + 1}; if not, keep only the rows of flow."
            )
    return keys


def _check_no_pooling(table: Table, spare: list[int]) -> None:
    """Refuse a table with no dates in which labels come round again and again, or in equal runs."""
    for index in (index for index in spare if _may_hold_ids(table, index, True)):
        labels, codes = coded(table.column(index))
        count, runs = len(labels), 1 + np.count_nonzero(np.diff(codes))
        if not 1 < count <= len(codes) / 2:
            continue
        is_cyclic = np.array_equal(codes[count:], codes[:-count]) and count not in _CALENDAR_CYCLES
        are_years = all(re.fullmatch(r"(18|19|20)\d\d", label) for label in labels)
        is_stacked = runs == count and not np.ptp(np.bincount(codes)) and not are_years
        if is_cyclic or is_stacked:
            raise ReadError(
                f"{table.names[index]!r} seems to tell {count} gauges apart. If it does, give "
                f"--gauge-column {index + 1}; if they are all one gauge, give --gauge-column none."
            )


def _may_hold_ids(table: Table, index: int, is_before_time: bool) -> bool:
    name, kind = table.names[index], table.kinds[index]
    if vocabulary.key(name) in ("code", "name", "no", "number") or matches(r".*[\W_]id", name):
        return kind is Kind.TEXT or not counts_rows(table.column(index))
    if not name.strip() or name.startswith("Unnamed: "):  # often the numbers of the rows
        if 2 * len(table.column(index).unique()) > len(table.column(index)):
            return False
    elif vocabulary.meaning(name) is not Meaning.UNKNOWN or evidence.named_like_ids([name])[0]:
        return False
    if is_water_year(name):
        return False
    if kind is Kind.NUMBER:
        cells = table.some_cells(index)
        return bool(cells) and all(re.fullmatch(r"\d+|[^.,]*[A-Za-z].*", cell) for cell in cells)
    return kind is Kind.TEXT


def _are_long_ids(table: Table, index: int) -> bool:
    cells = table.some_cells(index)
    if not table.has_header and len(set(cells)) < max(len(cells), 2):
        return len(cells[0]) > 3 or len(set(cells)) == 1 or not index
    return evidence.objection(loose_numbers(table.column(index))) == evidence.IDS


def _row_keys(columns: Sequence[pa.Array]) -> NDArray[np.int64]:
    """A number for each row, which is the same where all these cells are."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        labels, codes = coded(column)
        keys = np.unique(keys * len(labels) + codes, return_inverse=True)[1]
    return keys
