"""A series' id and unit, from its column and from the file's name."""

import re
from functools import lru_cache
from pathlib import PurePath

from jaxfdc.io.agencies.description import Agency, matches, search
from jaxfdc.records import vocabulary
from jaxfdc.records.units import find_unit
from jaxfdc.records.vocabulary import BRACKETS, Meaning

_IDS_IN_NAMES = (
    rf"(?:^|_)(?:{vocabulary.PLACE})_(?:id|no)_([A-Z]*\d[A-Z\d.]*)(?:_|$)",
    r"^CAMELS_[a-z_]+?_((?:[A-Z]{1,2}[A-Z\d]?)?\d+[A-Z]?)(?:_|$)",
    r"^(\d{5,})_(?:streamflow|discharge)",
)


@lru_cache(maxsize=16)
def file_stem(file_name: str) -> str:
    """The name less its endings. In a partitioned dataset, the id in the folder's name."""
    path = PurePath(re.sub(r"(?i)\.(gz|bz2|xz)$", "", file_name))
    label, _, value = path.parent.name.partition("=")
    if value and vocabulary.gauge_columns([label]):
        return value
    return path.stem if re.fullmatch(r"\.[A-Za-z]\w*", path.suffix) else path.name


def found_id(pattern: str | None, *texts: str) -> str | None:
    """The id that an agency's pattern finds in the first of these texts that has one."""
    found = (search(pattern, text) for text in texts if text) if pattern else ()
    return next((match[1] for match in found if match), None)


def id_in_name(stem: str) -> str | None:
    """The id within a file's longer name, where its other words show which part that is."""
    return next(filter(None, (found_id(pattern, stem) for pattern in _IDS_IN_NAMES)), None)


def unit_in_name(stem: str, *, daily: bool) -> str | None:
    """The unit in a file's name. Letters that may be part of an id count only beside a flow."""
    if vocabulary.mentions_flow(stem):
        return find_unit(stem, daily=daily)
    return find_unit(stem) if re.search(r"(?i)[_ -](m3_?s|cfs|cumecs|mm_?d(ay)?)$", stem) else None


def series_id(gauge: str | None, column: str, stem: str, *, alone: bool) -> str:
    """The id of one column's series. A gauge with several gets the column's name after a colon."""
    if gauge is not None:
        return gauge if alone else f"{gauge}:{column}"
    if column.isdecimal():
        return column
    if alone and (
        vocabulary.meaning(column) is not Meaning.UNKNOWN or matches(r"field \d+|.*1 to .*", column)
    ):
        return stem
    if vocabulary.mentions_flow(column) and not vocabulary.names_a_place(column):
        return f"{stem}:{column}"
    return (
        BRACKETS.sub(lambda m: "" if find_unit(m[1], daily=True) else m[0], column).strip()
        or column
    )


@lru_cache(maxsize=1024)
def column_unit(column: str, agency: Agency, *, daily: bool) -> str | None:
    """The unit in a column's name or implied by it. One that is not known is kept as written."""
    if column.isdecimal() and not agency.flows:
        return None
    is_flow = vocabulary.mentions_flow(column)
    bracket = next(reversed(BRACKETS.findall(column)), "")
    # In a gauge's id, such as ML_3 or CMS 2, letters are not a unit.
    text = column if is_flow or not vocabulary.words(column) else bracket
    if unit := find_unit(re.sub(r"(?i)^q(?=mm$|ls$|cms$|cfs$|m3s$)", "", text), daily=daily):
        return unit
    if is_flow and re.search(r"/|-1|^(mm|ML|mgd|kcfs|af|in|h?m3|h?m³)$", bracket):
        return bracket
    return next((unit for pattern, unit in agency.flows.items() if matches(pattern, column)), None)


def other_quantity_in(stem: str) -> str | None:
    """A file's name, if it says that the file holds something other than flow."""
    # A file may be named for its gauge, and a gauge for Snow Creek.
    text = " ".join(w for w in vocabulary.words(stem) if w not in ("snow", "rain", "wind"))
    is_other = vocabulary.mentions_other_quantity(text) and not vocabulary.mentions_flow(text)
    return text if is_other else None
