"""What a file declares above its table: gauge, quantity, unit, missing code, zone and area."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from jaxfdc.io.agencies.description import search
from jaxfdc.records import vocabulary
from jaxfdc.records.dates import zone_offset
from jaxfdc.records.units import KM2_PER_SQUARE_MILE, declared_unit, find_unit
from jaxfdc.records.vocabulary import Meaning

_MAX_LINES = 300
_DELIMITER = r"[;\t|]|,(?!000\b)"
# Labels are matched as ``vocabulary.key`` spells them.
_UNIT = re.compile(
    r"\w{0,16}?(units?|unite|unidade?|unita|einheit|enhet|eenheid|uom|単位)"
    r"(ofmeasure(ment)?|code|name|symbol|abbreviation|title|label|value)?"
)
_QUANTITY = re.compile(
    r"\w{0,10}?(parameter|parametre|parametro|variable|observedproperty|quantity|grandeur|messgrosse"
    r"|exportzeitreihe|ursprungszeitreihe)(type)?(name|namn|title|label|id|value)?(eng)?"
)
_STATISTIC = re.compile(r"\w*statistics?\w*|optionvalue|ts(short)?name|timeseriesname|method")
_ZONE = re.compile(r"(time)?zone|tz|zeitbezug|zeitzone|utcoffset")
_CODES = re.compile(r"codice|codigo|code|観測所記号|identifier|stationkey|sitecodevalue")
_GAP = (
    r"(?:missing|no[ _-]?data|fill[ _]?value|miss_?val|fehlwert|manquant|lacune|faltante|mancant"
    r"|sin dato|null value|invalid value)"
)
_CODE = r"(?<![\w.-])(-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\w/-]|\.\d| ?%)"
_ANY_GAUGE = r"^\W*(?:station|site|gauge|gage)[ _]?(?:id|no\.?|number|code)[\s,;:=\"]+(\w[\w.-]*)"
_AREA = (
    r"(?:(?:(?:catchment|drainage|basin)[ _]|^\W*)area|einzugsgebiet\w*)\W*"
    r"(?:[(\[]?(km|mi|sq\W*mi)\S{0,4}\W+?(?<!-)(\d+(?:[.,]\d+)?)[\s\",;]*$"
    r"|(?<![-\d])(\d+(?:\.\d+)?)\W*(km|mi|sq\w*\W*mi))"
)


@dataclass(frozen=True)
class Declarations:
    gauge: str | None = None
    quantities: tuple[str, ...] = ()
    units: tuple[str, ...] = ()  # the text of the lines that are labelled so
    titles: tuple[str, ...] = ()  # the lines that mention flow
    other_titles: tuple[str, ...] = ()  # those that name another quantity, and no more
    missing: tuple[float, ...] = ()
    utc_offset: float | None = None
    area_km2: float | None = None
    is_extreme: bool = False  # whether the values are each period's least or greatest

    def unit(self, *, daily: bool) -> str | None:
        """The one unit that is labelled so; failing that, the one in a title."""
        for texts, totals in ((self.units, daily), (self.titles, False)):
            if found := {find_unit(text, daily=totals) for text in texts} - {None}:
                return found.pop() if len(found) == 1 else None
            if texts is self.units and len(set(texts)) == 1 and re.fullmatch(r"\S+/\S+", texts[0]):
                return declared_unit({"unit": texts[0]})
        return None

    @property
    def other_quantity(self) -> str | None:
        """What the file says that it holds, if that is not flow."""
        if any(map(find_unit, self.units)):
            return None
        others = [text for text in self.quantities if _is_other(text)]
        others += [f"values in {unit}" for unit in self.units if vocabulary.is_other_unit(unit)]
        if any(vocabulary.mentions_flow(q) and q not in others for q in self.quantities):
            return None
        return next(iter(others + list(() if self.titles else self.other_titles)), None)


@lru_cache(maxsize=16)
def declared(preamble: str) -> Declarations:
    lines = [line[:300] for line in preamble.splitlines()[:_MAX_LINES]]
    if not lines:
        return Declarations()
    facts = [(vocabulary.key(label), value) for label, value in _facts(lines) if value]

    def said(label: re.Pattern[str]) -> tuple[str, ...]:
        return tuple(value for key, value in facts if label.fullmatch(key))

    offsets = {zone_offset(zone) for zone in said(_ZONE)}
    offset = offsets.pop() if len(offsets) == 1 else math.nan
    return Declarations(
        gauge=_gauge(facts, preamble),
        quantities=said(_QUANTITY),
        units=said(_UNIT),
        titles=tuple(filter(vocabulary.mentions_flow, lines)),
        other_titles=tuple(line.strip('#",; ') for line in lines if _is_other_title(line)),
        missing=_missing_codes(lines),
        utc_offset=None if math.isnan(offset) else offset,
        area_km2=_area(preamble),
        is_extreme=any(map(vocabulary.is_extreme, said(_STATISTIC))),
    )


def _facts(lines: list[str]) -> Iterator[tuple[str, str]]:
    """Each way in which the lines may pair a label with a value."""
    return chain.from_iterable(map(_facts_of_line, lines, [*lines[1:], ""]))


@lru_cache(maxsize=1024)  # most lines are the same in all files of an agency
def _facts_of_line(line: str, following: str) -> list[tuple[str, str]]:
    cells, below = (
        [cell.strip('" ') for cell in re.split(_DELIMITER, text.lstrip("#!*/% "))]
        for text in (line, following)
    )
    cells = [cell for cell in cells if cell]
    if len(cells) > 2 and ":" not in line and _heads_columns(cells, below):
        return list(zip(cells, below, strict=False))
    if sum(": " in cell for cell in cells) > 1 and all(":" in cell for cell in cells):
        return [(a.strip(), b.strip()) for a, _, b in (cell.partition(":") for cell in cells)]
    if len(cells) > 1 and all("=" in cell for cell in cells[:2]):
        return [(a.strip(), b.strip()) for a, _, b in (cell.partition("=") for cell in cells)]
    if cells and (match := re.match(r"(.+?) *(?:[:=]|  +) *(.*)", cells[0])):
        return [(match[1], ", ".join(filter(None, (match[2], *cells[1:]))))]
    return [(" ".join(cells[:n]), ", ".join(cells[n:])) for n in (1, 2)]


def _heads_columns(cells: list[str], below: list[str]) -> bool:
    """Whether these are labels, with their values on the next line."""
    is_worded = not any(character.isdigit() for cell in cells[:3] for character in cell)
    labels = (_UNIT.fullmatch(vocabulary.key(c)) or vocabulary.gauge_columns([c]) for c in cells)
    return is_worded and len(below) >= len(cells) and below[0] != cells[0] and any(labels)


def _gauge(facts: list[tuple[str, str]], preamble: str) -> str | None:
    ids: dict[str, set[str]] = {}
    for label, value in facts:
        if match := re.match(r"(?=[\w.-]*\d[\w.-]*\d)\w[\w.-]*(?=$|[ ,])", value):
            ids.setdefault(label, set()).add(match[0])
    # A station's number is the one that people know. Its id may be the database's own.
    labels = vocabulary.gauge_columns(sorted(ids, key=lambda label: label.endswith("id")))
    labels = [label for label in labels if not re.search("^id$|nam[en]$|navn$|^river$", label)]
    for label in [*labels, *filter(_CODES.fullmatch, ids)]:
        if len(ids[label]) == 1:
            return ids[label].pop()
    match = search(_ANY_GAUGE, preamble)
    return match[1] if match else None


def _missing_codes(lines: list[str]) -> tuple[float, ...]:
    """Numbers said to mark a gap. One that may as well be a count of the gaps is not taken."""
    codes = []
    for line in filter(_mentions_gap, lines):
        after = re.search(rf"(?i){_GAP}([^\d\n]{{0,40}}?){_CODE}", line)
        before = re.search(rf"(?i){_CODE}[\s\"]*(?:[-=:]|means|indicates|is)[\s\"]*{_GAP}", line)
        if written := after[2] if after else before[1] if before else None:
            is_stated = after and re.search("(?i)indicat|cod|mark|denot|represent", after[1])
            is_odd = re.fullmatch(r"-.*|([789])\1+([.,]\1+|[.,]0+)?|.*e\+?\d\d", written.lower())
            if is_odd or (is_stated and "qual" not in line.lower()):
                codes.append(float(written.replace(",", ".")))
    return tuple(dict.fromkeys(codes))


@lru_cache(maxsize=1024)
def _mentions_gap(line: str) -> bool:
    return search(_GAP, line) is not None


def _area(preamble: str) -> float | None:
    if not (match := search(_AREA, preamble)):
        return None
    size = float((match[2] or match[3]).replace(",", "."))
    return size * (1 if (match[1] or match[4]).lower() == "km" else KM2_PER_SQUARE_MILE) or None


def _is_other(text: str) -> bool:
    if vocabulary.meaning(text) is Meaning.OTHER_QUANTITY or vocabulary.is_letter_of_weather(text):
        return True
    return vocabulary.mentions_other_quantity(text) and not vocabulary.mentions_flow(text)


@lru_cache(maxsize=1024)
def _is_other_title(line: str) -> bool:
    is_other = vocabulary.mentions_other_quantity(line)
    return is_other and vocabulary.meaning(line) is Meaning.OTHER_QUANTITY
