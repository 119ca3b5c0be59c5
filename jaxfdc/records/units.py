"""Units of flow: recognising their spellings, and converting among them.

A unit is understood whole or not at all. One with a factor is spelled as ``1000 m3/s``, until
``order.finished`` applies the factor.
"""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxfdc.errors import JaxfdcError, check_choice

DEPTH_UNIT = "mm/day"
UNITS = ("m3/s", "ft3/s", "L/s", "ML/day", DEPTH_UNIT)
KM2_PER_SQUARE_MILE = 1.609344**2

_FOOT, _GALLON = 0.3048, 3.785411784e-3
_M3 = (
    r"[m\u043c][3\ufffd]|mc(?=/)|met(?:er|re)s?3|cubic[ _]met(?:er|re)s?"  # also Cyrillic, Italian
)
_FT3 = r"ft3|f(?:oo|ee)t3|(?:cubic|cu\.?)[ _](?:feet|foot|ft)"
_LITRE, _MEGALITRE = r"l|lit(?:er|re)s?", r"ml|megalit(?:er|re)s?"
_MM = r"mm|millimet(?:er|re)s?"
_SECOND, _DAY = r"seconde?|se[cgk]|[s\u0441]", r"day|d|jour|j|tag|dia"
_PER = r"(?: ?/ ?| per | par |_per_|[ _.·]?)"


def _rate(amount: str, time: str) -> str:
    return rf"(?:{amount}){_PER}(?:{time})(?:-1)?"


_SPELLINGS = {
    "m3/s": rf"{_rate(_M3, _SECOND)}|cumecs?|cms",
    "ft3/s": rf"{_rate(_FT3, _SECOND)}|cusecs?|cfs",
    "L/s": rf"{_rate(_LITRE, _SECOND)}|lps",
    "ML/day": _rate(_MEGALITRE, _DAY),
    DEPTH_UNIT: _rate(_MM, _DAY),
}
_DAILY_TOTALS = {"ML/day": _MEGALITRE, DEPTH_UNIT: _MM}
# "L/s/km2" and "mm/h" are other units, and must not pass for the ones that they contain.
_ALONE = (
    r"(?<![a-z0-9])(?:{})"
    r"(?![a-z0-9]|-1| ?/| per |_per_|[ _.]+(?:km|ha|h|hr|hour|mon|month|yr|year|a|s|m-\d)(?![a-z]))"
)
_RATES = {unit: re.compile(_ALONE.format(pattern)) for unit, pattern in _SPELLINGS.items()}
_TOTALS = {unit: re.compile(_ALONE.format(pattern)) for unit, pattern in _DAILY_TOTALS.items()}

# Other units keep their name and their values, and can be converted. In m3, and in m of depth.
_VOLUMES = {
    _M3: 1.0,
    _FT3: _FOOT**3,
    rf"{_LITRE}|dm3": 1e-3,
    rf"{_MEGALITRE}|dam3": 1e3,
    r"gl|gigalit(?:er|re)s?|hm3|mcm": 1e6,
    r"km3|kilomet(?:er|re)s?3": 1e9,
    r"af|(?:acre|ac)[-_ ]?(?:ft|feet|foot)": 43560 * _FOOT**3,
}
_DEPTHS = {rf"{_MM}|kg ?/ ?m2|kg[ .]m-2|kilogram / meter2": 1e-3, r"in|inch(?:es)?": _FOOT / 12}
_TIMES = {_SECOND: 1, r"min|minute": 60, r"h|hr|hour": 3600, _DAY: 86400}
_SHORT_NAMES = {"kcfs": 1e3 * _FOOT**3, "mgd": 1e6 * _GALLON / 86400}

_WORDS = {"hundred": 1e2, "thousand": 1e3, "million": 1e6}
_NUMBER = r"\d{1,3}(?:,000)+|\d+(?:\.\d+)?(?:e[-+]?\d+)?|hundred|thousand|million"
_FACTOR = rf"(?P<factor>{_NUMBER})(?:'?s)?(?: of)?[ *x·]*"
_FACTOR_BEFORE = re.compile(rf"(?P<lead>^|.*?[^\d.,])(?<!\de)(?<!\de[-+]){_FACTOR}", re.DOTALL)
# Elsewhere in a text, a number before a unit is a flow or an id, as in "peak: 1000 m3/s".
_INTRODUCES_A_FACTOR = re.compile(r"(?:^|[(\[]|\bin|\b(?:units?|einheit)(?: of|\W*)|\bx|\*)\W*$")
_ALTERED = re.compile(
    r"(?<![a-z])(?:[x*] ?(?:10|1e|1,0|0\.)|thousands?\b(?! \w)|(?:log(?:10)?|ln|sqrt) ?\()"
)
_FILLERS = re.compile(r"\b(?:mean|average|daily|monthly|discharge|(?:stream)?flow|in|en)\b|\W")


class _Size(NamedTuple):
    rate: float  # in m3/s; a depth is per square kilometre of catchment
    is_depth: bool


def find_unit(text: str, *, daily: bool = False) -> str | None:
    """The one unit that ``text`` names. In a ``daily`` record a plain mm or ML is a rate too."""
    plain = _plain(text)
    for patterns in (_RATES, _TOTALS) if daily else (_RATES,):
        found = {
            _with_factor(unit, plain[: match.start()], plain[match.end() :])
            for unit, pattern in patterns.items()
            if (match := pattern.search(plain))
        }
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def without_unit(text: str) -> str:
    """``text`` in lower case, less any unit of flow."""
    plain = _plain(text)
    for pattern in (*_RATES.values(), *_TOTALS.values()):
        plain = pattern.sub(" ", plain)
    return plain


def canonical_unit(text: str, *, any_known: bool = False) -> str:
    """The usual spelling of a unit that a user typed, such as ``ft3/s`` for ``cfs``.

    It must be one of ``UNITS``, unless ``any_known`` allows all that can be converted to those.
    """
    unit = _whole_unit(str(text), daily=False) or text
    if not (any_known and _size(str(unit))):
        check_choice("unit", unit, UNITS)
    return unit


def declared_unit(attributes: Mapping[Hashable, object], *, daily: bool = False) -> str | None:
    """The unit among a table's or a variable's attributes. An unknown one is kept as written."""
    text = str(attributes.get("units") or attributes.get("unit") or "").strip()
    return _whole_unit(text, daily) or text if text else None


def split_factor(unit: str | None) -> tuple[float, str | None]:
    """``1000 m3/s`` as 1000 and ``m3/s``. Any unit that is not spelled so has the factor 1."""
    number, _, rest = (unit or "").partition(" ")
    if rest in UNITS and re.fullmatch(r"[1-9]\d*|0\.\d+|[\d.]+e[-+]\d+|\d+\.\d*[1-9]", number):
        return float(number), rest
    return 1.0, unit


def is_depth(unit: str | None) -> bool | None:
    """Whether flows are for a unit of area. None if the unit is not known."""
    size = _size(unit or "")
    return None if size is None else size.is_depth


def conversion_factor(unit: str | None, to_unit: str, area_km2: float | None = None) -> float:
    """What to multiply flows in ``unit`` by. To or from a depth this takes the catchment area."""
    factor = float(conversion_factors(unit, to_unit, np.array(area_km2, float)))
    if np.isnan(factor):
        raise JaxfdcError(
            f"converting {unit} to {to_unit} takes the catchment area. "
            "Give --attributes, a table with the columns gauge and area_km2."
        )
    return factor


def known_factor(unit: str, to_unit: str, area_km2: float | None = None) -> float | None:
    """Give the ``conversion_factor``, or None if a unit is unknown or the area is lacking."""
    try:
        return conversion_factor(unit, to_unit, area_km2)
    except (JaxfdcError, KeyError):
        return None


def conversion_factors(unit: str | None, to_unit: str, areas_km2: np.ndarray) -> np.ndarray:
    """The ``conversion_factor`` of each catchment, or NaN where that lacks an area."""
    own, wanted = _size(unit or ""), _size(to_unit)
    if own is None or wanted is None:
        odd = unit if own is None else to_unit
        known = "is not stated" if odd is None else f"{odd!r} is not one of {', '.join(UNITS)}"
        raise JaxfdcError(f"cannot convert to {to_unit}, as the unit {known}. Give it with --unit.")
    factor = own.rate / wanted.rate
    if own.is_depth == wanted.is_depth:
        return np.full(areas_km2.shape, factor)
    areas = np.where((areas_km2 > 0) & (areas_km2 < np.inf), areas_km2, np.nan)
    return factor * areas if own.is_depth else factor / areas


def _with_factor(unit: str, before: str, after: str) -> str | None:
    """The unit with any factor before it. None if the text alters it in a way that is unclear."""
    match = _FACTOR_BEFORE.fullmatch(before)
    if re.search(r"(?<!\d)1000+_$", before):
        return None
    if match and match["lead"][-1:] != "_":
        factor, digits = _value(match["factor"]), match["factor"]
        is_round = re.fullmatch(r"1e[-+]\d+", f"{factor or 0:.9e}".replace(".000000000", ""))
        if is_round and (_INTRODUCES_A_FACTOR.search(match["lead"]) or digits in _WORDS):
            return None if _ALTERED.search(after) else _scaled(factor or 1, unit)
        is_bracketed = match["lead"].rstrip().endswith(("(", "["))
        if factor is None or is_bracketed or digits == "103" or (is_round and digits != "10"):
            return None
    return None if _ALTERED.search(f"{before} {after}") else unit


@lru_cache(maxsize=256)
def _whole_unit(text: str, daily: bool) -> str | None:
    """The usual spelling, if ``text`` holds one of ``UNITS``, a factor at most, and no more."""
    factor, rest = _leading_factor(_plain(text).strip(" []()"))
    for unit, pattern in (*_RATES.items(), *(_TOTALS.items() if daily else ())):
        if factor and (match := pattern.search(rest)):
            # The unit may be repeated in other words, as in "cubic feet per second (cfs)".
            left = pattern.sub(" ", rest)
            if not _FILLERS.sub("", left) and (factor == 1 or not match.start()):
                return _scaled(factor, unit)
    return None


@lru_cache(maxsize=256)
def _size(unit: str) -> _Size | None:
    factor, rest = _leading_factor(_plain(unit).strip())
    if factor and rest in _SHORT_NAMES:
        return _Size(factor * _SHORT_NAMES[rest], False)
    rest = _plain(_whole_unit(rest, False) or rest)
    for amounts, scale in ((_VOLUMES, 1.0), (_DEPTHS, 1e6)):
        for amount, size in amounts.items():
            for time, seconds in _TIMES.items():
                if factor and re.fullmatch(_rate(amount, time), rest):
                    return _Size(factor * size * scale / seconds, amounts is _DEPTHS)
    return None


def _leading_factor(plain: str) -> tuple[float | None, str]:
    match = re.match(rf"(?:x ?)?{_FACTOR}", plain)
    return (_value(match["factor"]), plain[match.end() :]) if match else (1.0, plain)


def _value(number: str) -> float | None:
    """None for 1.000, which is one or a thousand, and for 103, which may be 10^3 flattened."""
    if re.fullmatch(r"[1-9]\d*\.000|10[2-9]", number):
        return None
    value = _WORDS.get(number) or float(number.replace(",", ""))
    return value if 1e-15 < value < 1e15 else None


def _scaled(factor: float, unit: str) -> str:
    return unit if factor == 1 else f"{factor:.12g} {unit}"


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("(?<=10)(?=[⁻¹²³⁴⁵⁶⁷⁸⁹])", "^", text).replace("\N{MULTIPLICATION SIGN}", "x")
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    plain = text.casefold()
    if "^" not in plain and "*" not in plain and "{" not in plain:
        return plain
    plain = re.sub(r"(?<![\d.])10 ?(?:\*\*|\^) ?[{(]?([-+]?\d+)[})]?", r"1e\1", plain)
    return re.sub(r" ?(?:\*\*|\^) ?|[{}]", "", plain)
