"""What each agency's files leave unsaid. All else is the work of the one table reader.

Patterns ignore case. Those for columns must match the whole name.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

_ = r'[\s,;:"]+'  # between a label and its value, however a spreadsheet saved them


@dataclass(frozen=True)
class Agency:
    name: str
    signature: str  # found in the file's name, its preamble, or its header or first row
    flows: dict[str, str | None] = field(default_factory=dict)  # column: unit, best first
    date: str | None = None
    keep: dict[str, str] = field(default_factory=dict)  # column: the value that marks daily flow
    gauge: str | None = None  # the id, in the preamble or the file's name
    id_prefix: str = ""


AGENCIES = (
    Agency(
        "USGS Water Data API",
        r"monitoring_location_id",
        flows={"value": None},
        date="time",
        keep={"parameter_code": "0*60", "statistic_id": "0*3|0*11|"},
        id_prefix="USGS-",
    ),
    Agency(
        "USGS RDB",
        r"\bagency_cd\b|00060_(00003|mean)",
        flows={r"(\w+_)?00060_(00003|mean)": "ft3/s", r"(\w+_)?00060(_0000[01])?|mean_va": "ft3/s"},
        keep={"parameter_cd": "0*60"},
    ),
    Agency(
        "GRDC",
        r"GRDC-No",
        flows={"value|original": None, "calculated": None},
        gauge=rf"GRDC-No\.?{_}(\d+)",
    ),
    Agency(
        "Water Survey of Canada",
        r"^(?=.*\bPARAM\b)(?=.*\bID\b).*\b(SYM|Value)\b",
        flows={"value": "m3/s"},
        keep={"param": "1"},
    ),
    Agency(
        "Water Survey of Canada API",
        r"station_number.*discharge_symbol|discharge_symbol.*station_number",
        flows={"discharge": "m3/s"},
    ),
    Agency(
        "Hub'Eau",
        r"resultat_obs_elab",
        flows={"resultat_obs_elab": "L/s"},
        date="date_obs_elab",
        keep={"grandeur_hydro_elab": "Qmn?J"},
    ),
    Agency(
        "Hydroportail",
        r"Date_\(TU\)",
        gauge=r"(?<![a-z0-9])([a-z]\d{3}[a-z0-9]\d{3}(?:\d\d)?)(?![a-z0-9])",
    ),
    Agency("NRFA", rf"database{_}id{_}nrfa", gauge=rf"station{_}id{_}(\d+)"),
    Agency("BoM", r"Bureau of Meteorology|Bureau_QCode", gauge=r'\((\w*\d{4}\w*)\)[\s",;]*$'),
    Agency("LamaH", r"^(?=.*\bYYYY\b).*\bqobs\b", flows={"qobs": "m3/s"}, gauge=r"^ID_(\d+)"),
    Agency(
        "CAMELS-GB, -CH and -DE",
        r"discharge_(vol|spec)",
        flows={
            r"discharge_vol(_obs)?\W*(\(.*)?": "m3/s",
            r"discharge_spec(_obs)?\W*(\(.*)?": "mm/day",
            r"discharge_vol_sim.*": "m3/s",
            r"discharge_spec_sim.*": "mm/day",
        },
        gauge=r"^CAMELS_[a-z_]+?_((?:DE[a-z0-9])?\d+)(?:_|$)",
    ),
    Agency(
        "CAMELS-US",
        rf"_streamflow_qc|^\d{{7,15}}{_}\d{{4}}{_}\d\d?{_}\d\d?{_}-?[\d.,]+{_}[AMP](:\S+)?\s*$",
        flows={"field 5": "ft3/s"},
    ),
    Agency(
        "CAMELS-US model output",
        r"MOD_RUN.*OBS_RUN|OBS_RUN.*MOD_RUN",
        flows={"obs_run": "mm/day", "mod_run": "mm/day"},
        gauge=r"^(\d{8,})_",
    ),
    Agency("CAMELS-BR", r"streamflow_(m3s|mm)", gauge=r"^(\d+)_streamflow"),
    Agency(
        "Caravan",
        r"total_precipitation_sum.*streamflow|streamflow.*total_precipitation_sum",
        flows={"streamflow": "mm/day"},
    ),
    # The date, then precipitation, evaporation, flow and two temperatures.
    Agency(
        "MOPEX",
        r"^\d{8}( -?\d+\.\d{4}){5}$|\.dly$[\s\S]*^\d{8}( \S+){5}$",
        flows={"field 4": "mm/day"},
    ),
)
_ANY_CASE_ANY_LINE = int(re.IGNORECASE | re.MULTILINE)  # as flags, they are slow to look up
UNKNOWN = Agency("", "")
ANY_GAUGE = r"^\W*(?:station|site|gauge|gage)[ _]?(?:id|no\.?|number|code)[\s,;:=\"]+(\w[\w.-]*)"


def recognise(text: str) -> Agency:
    return next((agency for agency in AGENCIES if search(agency.signature, text)), UNKNOWN)


def search(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(pattern, text, _ANY_CASE_ANY_LINE)


@lru_cache(maxsize=4096)
def matches(pattern: str, name: str) -> bool:
    spellings = {name, name.replace(" ", "_")}
    return any(re.fullmatch(pattern, spelling, re.IGNORECASE) for spelling in spellings)
