"""Finding the area, the position and the name among a table's attributes, by words and units."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError, check_choice, listed
from jaxfdc.io.attributes import match_attributes, read_attributes, warn_of_unmatched
from jaxfdc.io.options import Source
from jaxfdc.records.units import KM2_PER_SQUARE_MILE
from jaxfdc.records.vocabulary import PLACE, without_accents

_AREA = re.compile(
    r"(up|upstream|catchment|drainage|drain|basin|watershed)?area|drain(sqkm|sqmi)?|ezg|aeo"
    r"|einzugsgebiet\w*|superficie|flaeche|flache|areal"
)
_KM2_IN = {
    r"km ?\^?2|sq ?km|km ?sq|square kilomet": 1.0,
    r"mi(les?)? ?\^?2|sq ?mi|square mile|area va\b": KM2_PER_SQUARE_MILE,  # the last is the USGS's
    r"\b(ha|hectares?)\b": 0.01,
    r"\bacres?\b": KM2_PER_SQUARE_MILE / 640,
    r"(\b|area)m ?\^?2|\bsq ?m\b|square met": 1e-6,
}
_OF_THE_BASIN = re.compile(rf"{PLACE}|drainage|watershed|gross|total|up|upstream|calc|gages2|va")
_OF_A_PART = re.compile(
    r"(forest|wood|urban|built|lake|water$|wetland|glac|ice|snow|crop|agri|grass|irrig|karst|reserv"
    r"|dam|imperv|frac|perc|pct|prop|ratio|rel|err|diff|flag|qual|source|code|name|type|log|cell"
    r"|local|incr|bare|rock|soil|cover|land|protect|burn|flood|cross|section)\w*"
)
_DEGREES = {
    "lat": (r"lat|latitude|latitud|breite|y(?= (w|wgs)84)", 90),
    "lon": (r"lon|lng|long|longitude|longitud|x(?= (w|wgs)84)", 360),
}
_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 99999)
_NOT_THE_GAUGE = re.compile(r"\b(cent\w*|mean|min|max|term|avg|range)\b")
_NAME = re.compile(rf"((?:{PLACE}|river) ?)?(name|nm|nom|nombre|nome|namn|navn)( (?:{PLACE}))?")


def area_columns(names: Iterable[str]) -> dict[str, float]:
    """Give the columns that hold the catchment's area, best first, with the km2 in their unit."""
    ranks = {}
    for name in names:
        text = _plain(name)
        unit = next(((p, km2) for p, km2 in _KM2_IN.items() if re.search(p, text)), None)
        words = re.sub(r"km ?\^?2|mi ?\^?2|sq ?(km|mi)", " ", text).split() or [text]
        others = [w for w in words if not _AREA.fullmatch(w)]
        if (
            len(others) < len(words)
            and "%" not in name
            and not any(map(_OF_A_PART.fullmatch, others))
        ):
            is_odd = any(not _OF_THE_BASIN.fullmatch(word) for word in others)
            ranks[name] = (name != "area_km2", is_odd, unit is None), unit[1] if unit else 1.0
    return {name: ranks[name][1] for name in sorted(ranks, key=lambda name: ranks[name][0])}


def areas_in(table: pd.DataFrame) -> pd.Series:
    """Give each row's area in km2 from the best column that has one, or NaN."""
    areas = pd.Series(np.nan, table.index)
    for name, km2 in area_columns(filter(_is_text, table)).items():
        own = km2 * pd.to_numeric(table[name], errors="coerce").astype(float)
        areas = areas.fillna(own.where(own > 0))
    return areas


def catchment_areas(source: Source, gauges: list[str]) -> dict[str, float]:
    """Give the area in km2 of each gauge that has one in the attributes."""
    return (
        match_attributes(areas_in(read_attributes(source)).to_frame(), gauges)
        .table.iloc[:, 0]
        .dropna()
        .to_dict()
    )


def why_no_area(source: Source) -> str:
    """Say what to do for a gauge whose area is not among the attributes."""
    table = read_attributes(source)
    if areas_in(table).isna().all():
        return (
            f"takes the catchment area, which is not among {listed(table.columns)}. Add area_km2."
        )
    return (
        "takes the catchment area, and the attributes have no row with one for this id. Theirs are "
        f"like {table.index[0]!r}. Give both the same ids."
    )


def position_columns(table: pd.DataFrame) -> dict[str, list[str]]:
    """Name the columns that stand for `lat` and `lon`, best first. Those in degrees go first."""
    found = {}
    for axis, (pattern, limit) in _DEGREES.items():
        ranks = {}
        for name in filter(_is_text, table):
            if re.search(rf"\b({pattern})\b(?! term| name)", text := _plain(name)):
                size = pd.to_numeric(table[name], errors="coerce").abs().median()
                ranks[name] = name != axis, not size <= limit, bool(_NOT_THE_GAUGE.search(text))
        if ranks:
            best, *others = sorted(ranks, key=ranks.__getitem__)
            found[axis] = [best, *(name for name in others if not any(ranks[name][1:]))]
    return found


def positions_in(table: pd.DataFrame) -> pd.DataFrame:
    """Give each row's `lat` and `lon`. Stray text and missing codes are NaN."""
    place = pd.DataFrame(np.nan, table.index, list(_DEGREES))
    for axis, names in position_columns(table).items():
        each = table[names].apply(pd.to_numeric, errors="coerce").astype(float)
        values, limit = each.bfill(axis=1).iloc[:, 0], _DEGREES[axis][1]
        if (wrong := (values.abs() > limit) & ~values.abs().isin(_CODES)).any():
            raise UsageError(
                f"The {axis} of {listed(table.index[wrong], 3)} is not in degrees. Give lat and "
                "lon as decimal degrees, and check that they are not swapped."
            )
        place[axis] = values.where(values.abs() <= limit)
    return place


def names_in(table: pd.DataFrame) -> pd.Series:
    """Give each row's name, with that of its river if there is one, or an empty text."""
    names = [
        n for n in filter(_is_text, table) if _NAME.fullmatch(_plain(n)) or _plain(n) == "river"
    ]
    parts = table[names].astype(object).fillna("").astype(str).to_numpy().tolist()
    return pd.Series([", ".join(dict.fromkeys(filter(None, own))) for own in parts], table.index)


def with_attributes(table: pd.DataFrame, source: Source, columns: Sequence[str]) -> pd.DataFrame:
    """Add each row's position and some further attributes after its gauge. `all` adds all."""
    if "gauge" not in table:
        raise UsageError(
            "This table has no column of gauges, so it has no attributes or positions."
        )
    attributes = read_attributes(source)
    taken = {*table, *_DEGREES}
    wanted = [name for name in attributes if name not in taken] if "all" in columns else columns
    wanted = [name for name in dict.fromkeys(wanted) if name not in _DEGREES]
    for name in wanted:
        check_choice("attribute", name, list(map(str, attributes)))
    # An attribute must not replace a result of its name, such as `status`.
    chosen = attributes[wanted].rename(columns=lambda n: f"{n}_attribute" if n in taken else n)
    rows, gauges = table["gauge"].factorize()
    added, unmatched = match_attributes(positions_in(attributes).join(chosen), gauges)
    warn_of_unmatched(unmatched, len(gauges), attributes)
    added = added.iloc[rows].set_axis(table.index)
    at = list(table).index("gauge") + 1
    joined = pd.concat([table.iloc[:, :at], added, table.iloc[:, at:]], axis=1)
    joined.attrs = table.attrs
    return joined


def _is_text(name: object) -> bool:
    return isinstance(name, str)


def _plain(name: str) -> str:
    """Its words in lower case, with its unit."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", without_accents(spaced.lower()).replace("^", "")))
