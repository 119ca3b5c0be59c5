"""What the name of a column or variable says about its content."""

import re
import unicodedata
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache

from jaxfdc.records.units import DEPTH_UNIT, find_unit, without_unit


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words are in lower case and without accents, as ``words`` gives them.
_FLOW = _set("""q flow flows discharge discharges streamflow runoff outflow inflow dis disch qobs
    qsim qmean qm qmm qls qmj qmnj qd qcms qcfs qm3s gdf flowrate debit debits caudal caudales
    cabal vazao vazoes descarga gasto portata portate debiet przeplyw prutok prietok pretok protok
    proticaj vizhozam debitas caurplude rennsli vooluhulk debi""")
_VALUE = _set("""value values val valeur wert werte messwert valor valore waarde meetwaarde verdi
    varde vaerdi arvo hodnota wartosc result resultat data mean""")
_OBSERVED = _set("""obs observed observation observations measured gauged qobs observe observado
    gemessen""")
_DERIVED = _set("""sim simulated simulation qsim mod model modeled modelled predicted forecast min
    max minimum maximum minima maxima minimo maximo peak base baseflow lower upper spec specific
    log inflow""")
_SUMMARIES = _set("""mean avg average median total totals sum all overall summe gesamt mittel
    mittelwert durchschnitt moyenne somme media promedio suma soma totale totaal gemiddelde""")
_QUALIFIERS = _set("""daily day monthly annual hourly mean avg average total sum stream water vol
    volume rate inst en in de d of air 2m c degc m cm ft kpa medio media diario diaria moyen
    journalier gage gauge course""")
_OTHER_QUANTITIES = _set("""precip precipitation prec prcp ppt pr tp rain rainfall snow snowfall swe
    snowmelt pet pe peti et aet eto et0 etp evap evaporation evapotranspiration temp temperature
    tmin tmax tmean tavg tair tas tasmin tasmax pobs tobs srad vp dayl radiation humidity pressure
    wind level waterlevel stage height depth velocity storage sediment salinity oxygen nitrate
    concentration moisture groundwater niveau hauteur pluie temperatur temperatura nivel cota
    altura chuva lluvia precipitacion precipitacao livello pioggia vodostaj hladina turbidity ph
    conductance conductivity""")
_FLAGS = _set("""flag flags cd qc qcode quality qual qualifier qualifiers qualification qualite
    qualitat kvalitet calidad status statut sym symbol grade approval validity""")
_BOOKKEEPING = _FLAGS | _set("""code bureau comment comments remark remarks note notes index idx
    unnamed row lat latitude lon long longitude elevation altitude area km2 count counter doy week
    weekday wy season exceedance name no nr num number step timestep record objectid fid sd std
    stdev completeness method methode interpolation type version valid invalid missing available
    n sort order rank seq sequence table correction""")
_STATISTIC = re.compile(
    r"(?i)sd|std|se|cv|iqr|var(iance)?|skew\w*|median|(min|max|[pq])[ _.]?\d{1,3}"
)
_SIMULATED = _set("sim simulated simulation qsim mod model modeled modelled predicted pred")
_DATE = _set("""date dates datetime time timestamp day datum zeit zeitstempel zeitpunkt fecha data
    dato jour tag dt period tid tijd aika paiva дата 日付 日期 年月日 日時""")
# Languages that join words, or write no spaces, are searched for roots.
_ROOTS = {
    "level": "wasserstand|pegelstand|waterstand|waterhoogte|vattenstand|vannstand|vandstand"
    "|vedenkorkeus|niederschlag|neerslag|nederbord|nedbor|temperatur|уровень|水位|雨量|수위",
    "flow": "abfluss|durchfluss|afvoer|vattenforing|vannf[oø]ring|vandf[oø]ring|virtaama"
    "|przep[lł]yw|расход|流量|유량|παροχη",
    "status": "status$|qualitat|kvalitet|kwaliteit",
    "value": "^(tages|monats|stunden)?mittel(werte?)?$|^tageswerte?$",
}
_ROOT_PATTERNS = {
    sense: re.compile(unicodedata.normalize("NFKD", roots)) for sense, roots in _ROOTS.items()
}
_PARTS = {
    "year": _set("year yyyy yr yy jahr annee an ano anno agno jaar vuosi 年 год"),
    "month": _set("month mm mnth mo mon monat mois mes mese maand manad miesiac mesic 月 месяц"),
    "day": _set("day dd dy tag jour dia giorno dzien 日 день"),
    "hour": _set("hour hh hr stunde heure hora uur 時"),
    "minute": _set("minute min mi"),
    "day of year": _set("doy dayofyear yday jday julianday"),
}
_PART_OF = {name: part for part, names in _PARTS.items() for name in names}
PLACE = (
    "gauge|gage|stations?|stn|site|basin|catchment|catch|subbasin|reach|location"
    "|watershed|rch|seg|segment|loc|monitoringlocation|estacion|estacao|stazione|stasjons?|pegel|messstellen?|paikka"
)
_ID = "id|no|nr|num|number|nummer|numero|code|codigo|codice|cod|ref|reference|identifier"
_GAUGE_PATTERNS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?:{PLACE})(?:{_ID})|(?:{_ID})(?:de|da|dela)?(?:station|estac\w+|stazione)|staid|gauge",
        rf"[a-z]{{2,12}}(?:{PLACE})(?:{_ID})",
        rf"{PLACE}|codesite|grdcno|rivid|featureid|comid|subid|hzbnr|hzbnummer",
        "id",
        rf"(?:{PLACE})(?:name|namn|navn)|river",
    )
)
_OTHER_UNIT = re.compile(
    r"(?:en |in )?(?:[ck]?m|ft|feet|m ?a\.?s\.?l\.?|m ?aod|m ?ahd|%|-?deg ?[cf]?|\W{1,3}[cf]|[hk]pa"
    r"|ntu|km2|ha|h?m\^?3|tons?"
    r"|(?:[mkuμ]?g|t|tons?|w|mj|[muμ]s|k?m|ft) ?/ ?[a-z]+\^?\d?)"
)
_LETTERS_OF_WEATHER = _set("p t e h w")
BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Meaning(IntEnum):
    """What a column holds. Of several columns, those with the lowest meaning are read."""

    OBSERVED_FLOW = 0
    FLOW = 1
    VALUE = 2
    DERIVED_FLOW = 3
    UNKNOWN = 4  # perhaps a gauge's id
    OTHER_QUANTITY = 5
    BOOKKEEPING = 6


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name in lower case, without accents, units and what is in brackets."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", BRACKETS.sub(" ", name))
    return tuple(re.findall(r"[^\W_]+", without_accents(without_unit(spaced))))


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without case, accents, spacing and what is in brackets."""
    return "".join(words(name)) or re.sub(r"[\W_]", "", name.lower())


@lru_cache(maxsize=4096)
def meaning(name: str, caption: str = "") -> Meaning:
    """``caption`` is what other rows of the header say of the column, such as its unit."""
    own = _meaning(name)
    if not caption or own > Meaning.UNKNOWN:
        return own
    said = _meaning(caption)
    if said is Meaning.OTHER_QUANTITY or is_other_unit(caption):
        return Meaning.OTHER_QUANTITY
    return said if own is Meaning.VALUE and said < Meaning.UNKNOWN else own


def _meaning(name: str) -> Meaning:
    if name.isdecimal():
        return Meaning.UNKNOWN
    found, rest = set(_senses(name)), _other_words(name)
    if not name.strip() or name.startswith(("Unnamed: ", "__index_level")) or date_part(name):
        return Meaning.BOOKKEEPING
    if is_flag(name) or (rest & _BOOKKEEPING and (rest <= _BOOKKEEPING or "code" in rest)):
        return Meaning.BOOKKEEPING
    if rest & _OTHER_QUANTITIES and (rest <= _OTHER_QUANTITIES or found & _FLOW):
        return Meaning.OTHER_QUANTITY
    if _ends_in_quantity(name):
        return Meaning.OTHER_QUANTITY
    if any(map(is_other_unit, BRACKETS.findall(name))) and not (found & _FLOW and "m3" in name):
        return Meaning.OTHER_QUANTITY
    if found & _FLOW or (not rest and (find_unit(name) or found & (_OBSERVED | _DERIVED))):
        if found & _DERIVED:
            return Meaning.DERIVED_FLOW
        return Meaning.OBSERVED_FLOW if found & _OBSERVED and not rest else Meaning.FLOW
    if rest or not found & _VALUE:
        return Meaning.UNKNOWN
    is_length = re.search(r"[(\[](en |in )?mm[)\]]", name.lower())  # levels are given so too
    return Meaning.OTHER_QUANTITY if is_length else Meaning.VALUE


def _ends_in_quantity(name: str) -> bool:
    """Such as ``lake_level`` or ``Thames stage``. Rivers are named for snow, rain and wind too."""
    last = next((word for word in reversed(_senses(name)) if word not in _QUALIFIERS), "")
    return last in _OTHER_QUANTITIES and len(last) > 3 and last not in ("snow", "rain", "wind")


@lru_cache(maxsize=4096)
def _senses(name: str) -> tuple[str, ...]:
    """The words, with a compound such as Tagesabfluss replaced by what it stands for."""
    return tuple(
        next((sense for sense, roots in _ROOT_PATTERNS.items() if roots.search(word)), word)
        for word in words(name)
    )


def _other_words(name: str) -> set[str]:
    found = _senses(name)
    found = found[1:] if found[:1] == ("river",) else found  # river level, but Wind River
    return set(found) - _FLOW - _VALUE - _OBSERVED - _DERIVED - _QUALIFIERS


def names_a_place(name: str) -> bool:
    """Whether a name says more than what is measured, as ``Q_0123`` and ``Flow River`` do."""
    return bool(_other_words(name))


def mentions_flow(text: str) -> bool:
    return not _FLOW.isdisjoint(_senses(text))


def mentions_other_quantity(text: str) -> bool:
    return not _OTHER_QUANTITIES.isdisjoint(_senses(text))


def is_letter_of_weather(name: str) -> bool:
    """Whether a name is one of the letters that stand for rain, temperature or level."""
    return key(name) in _LETTERS_OF_WEATHER


def is_other_unit(text: str) -> bool:
    """Whether ``text`` is a unit that no flow has, such as ``cm`` or ``kg/s``."""
    plain = unicodedata.normalize("NFKC", text).lower().strip("()[] ").replace("â", "")
    return _OTHER_UNIT.fullmatch(plain) is not None and find_unit(text) is None


def is_depth(text: str) -> bool:
    """Whether ``text`` names a depth of water, which may be rain as well as flow."""
    return find_unit(text, daily=True) == DEPTH_UNIT or key(text) == "qmm"


def is_flag(name: str) -> bool:
    """Whether a column holds the quality codes of another."""
    found = _senses(name)
    return not _FLAGS.isdisjoint(found) and (
        found[-1] in _FLAGS or set(found) - _FLOW - _VALUE - _QUALIFIERS <= _BOOKKEEPING
    )


def is_summary(name: str) -> bool:
    """Whether a name, such as ``Mean`` or ``Total flow``, may stand for other columns together."""
    found = set(words(name))
    spare = _FLOW | _QUALIFIERS | {"gauges", "stations", "sites", "rivers", "grand", "row"}
    return bool(found & _SUMMARIES) and found <= _SUMMARIES | spare


def is_statistic(name: str) -> bool:
    """Whether a name, such as ``CV`` or ``MIN7``, may be a statistic of another column's period."""
    return is_extreme(name) or _STATISTIC.fullmatch(name) is not None


def subject_of(name: str) -> tuple[frozenset[str], bool]:
    """Give what a name says apart from observed or simulated, and whether it says the latter."""
    found = frozenset(words(name))
    return found - _OBSERVED - _SIMULATED - _FLOW, not found.isdisjoint(_SIMULATED)


def is_extreme(name: str) -> bool:
    """Whether a name says that its values are the least or greatest of a period."""
    return any(re.fullmatch("(min|max)(im[aou]m?)?", word) for word in words(name))


def is_date(name: str) -> bool:
    found = set(words(name))
    return bool(found & _DATE) and found <= _DATE | {"utc", "tu", "local", "value", "obs", "and"}


def date_part(name: str) -> str | None:
    """``"year"``, ``"month"`` and so on, for a column that holds one part of the date."""
    return None if ":" in name else _PART_OF.get(key(name))  # hh:mm is a time


def gauge_columns(names: Iterable[str]) -> list[str]:
    """The names that stand for a gauge's id, the surest first."""
    ranks = {name: _gauge_rank(name) for name in names if not name.isdecimal()}
    return sorted((name for name in ranks if ranks[name] >= 0), key=ranks.__getitem__)


@lru_cache(maxsize=4096)
def _gauge_rank(name: str) -> int:
    plain = key(name)
    return next((i for i, pattern in enumerate(_GAUGE_PATTERNS) if pattern.fullmatch(plain)), -1)
