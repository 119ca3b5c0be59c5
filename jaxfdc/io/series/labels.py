"""A series' id, unit and catchment area, from its column and the file's preamble and name."""

import re
from pathlib import PurePath

from jaxfdc.io.agencies.catalogue import ANY_GAUGE, Agency, matches, search
from jaxfdc.io.tables.table import NotFlowsError
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import BRACKETS, Meaning

_AREA = (
    r"(?:catchment|drainage|basin)[ _]area\W*(?:\(?km\S{0,3}\W+?(?<!-)(\d+(?:[.,]\d+)?)[\s\",;]*$"
    r"|(?<![-\d])(\d+(?:\.\d+)?)\W*km)"
)
_QUANTITY = r"^\W*(?:datatype\W+)?(?:parameter(?: name| type)?|variable)[\s,;:=\"]+(.*)"


def file_stem(file_name: str) -> str:
    """The name less its endings. In a partitioned dataset, the id in the folder's name."""
    path = PurePath(re.sub(r"(?i)\.gz$", "", file_name))
    label, _, value = path.parent.name.partition("=")
    if value and vocabulary.gauge_columns([label]):
        return value
    return path.stem if re.fullmatch(r"\.[A-Za-z]\w*", path.suffix) else path.name


def stated_gauge(agency: Agency, preamble: str, stem: str) -> str | None:
    """The id, where the preamble or an agency's way of naming files gives it."""
    places = [(agency.gauge, preamble), (agency.gauge, stem), (ANY_GAUGE, preamble)]
    found = (search(pattern, text) for pattern, text in places if pattern and text)
    return next((match[1] for match in found if match), None)


def series_id(gauge: str | None, column: str, stem: str, *, alone: bool) -> str:
    """The id of one column's series. A gauge with several gets the column's name after a colon."""
    if gauge is not None:
        return gauge if alone else f"{gauge}:{column}"
    if column.isdecimal():
        return column
    if alone and (
        vocabulary.meaning(column) is not Meaning.UNKNOWN or matches(r"field \d+", column)
    ):
        return stem
    if vocabulary.mentions_flow(column) and not vocabulary.names_a_place(column):
        return f"{stem}:{column}"
    return (
        BRACKETS.sub(lambda m: "" if find_unit(m[1], daily=True) else m[0], column).strip()
        or column
    )


def column_unit(column: str, agency: Agency, *, daily: bool) -> str | None:
    """The unit in a column's name or implied by it. One that is not known is kept as written."""
    if column.isdecimal():
        return None
    is_flow = vocabulary.mentions_flow(column)
    bracket = BRACKETS.search(column)
    # In a gauge's id, such as ML_3 or CMS 2, letters are not a unit.
    if unit := find_unit(
        column if is_flow or not vocabulary.words(column) else bracket[1] if bracket else "",
        daily=daily,
    ):
        return unit
    if is_flow and bracket and re.search(r"/|-1|^(mm|ML|mgd|kcfs|af|in)$", bracket[1]):
        return bracket[1]
    return next((unit for pattern, unit in agency.flows.items() if matches(pattern, column)), None)


def file_unit(preamble: str, stem: str, *, daily: bool) -> str | None:
    """The one unit that a line headed Unit gives; failing that, a title or the file's name."""
    lines = [line[:300] for line in preamble.splitlines()[:300]]
    labelled = [line for line in lines if search(r"^\W*(\w+\W+)?(units?|unité|einheit)\b", line)]
    titles = [line for line in lines if vocabulary.mentions_flow(line)]
    for texts, totals in (
        (labelled, daily),
        (titles, False),
        ([stem] * vocabulary.mentions_flow(stem), daily),
    ):
        if found := {find_unit(text, daily=totals) for text in texts} - {None}:
            return found.pop() if len(found) == 1 else None
    return None


def stated_area(preamble: str) -> float | None:
    match = search(_AREA, preamble)
    return float((match[1] or match[2]).replace(",", ".")) or None if match else None


def check_quantity(preamble: str, stem: str) -> None:
    """Refuse unnamed numbers where the preamble or the file's name says that they are not flow."""
    stated = search(_QUANTITY, preamble)
    text = stated[1].strip() if stated else stem
    # A file may be named for its gauge, and a gauge for Snow Creek.
    words = [
        word for word in vocabulary.words(text) if stated or word not in ("snow", "rain", "wind")
    ]
    text = " ".join(words)
    if vocabulary.mentions_other_quantity(text) and not vocabulary.mentions_flow(text):
        raise NotFlowsError(
            f"the file seems to hold {text[:60]!r}, not flow. If it is flow, give --column."
        )
