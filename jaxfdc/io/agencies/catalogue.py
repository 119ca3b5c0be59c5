"""The agencies and models whose files need more than they say themselves."""

from functools import lru_cache, partial

from jaxfdc.io.agencies.description import ELSE, Agency, Mark, search

_ = r'[\s,;:"]+'  # between a label and its value, however a spreadsheet saved them
_CANADIAN_MARKS = {
    Mark.DRY: "D|dry.*",
    Mark.ESTIMATED: "[BE]|estim.*|ice.*",
    Mark.PARTIAL: "A|partial.*",
}
_GRDC_NUMBER = rf"GRDC-No\.?{_}(\d+)"
_IMGW = r"^\d{{9}} \S+ \S+ \d{{4}} \d\d? {} \S* \S* \S* \d\d?$"
_polish = partial(
    Agency, flows={"field 8": "m3/s"}, year_starts=11, gauge_column="field 1", missing=(99999.999,)
)

AGENCIES = (
    Agency(
        "USGS Water Data API",
        r"monitoring_location_id",
        flows={"value": None},
        date="time",
        keep={"parameter_code": "0*60", "statistic_id": "0*3|0*11|"},
        gauge_in_cell="^USGS-(.+)",
    ),
    Agency(
        "USGS Water Services",
        r"^variableCode value: \d{5}$|^identifier value: USGS\.",
        flows={"value": None},
        gauge=r"^(?:siteCode value: |id: TS\.USGS\.)([^\s.]+)",
    ),
    Agency(
        "USGS RDB",
        r"\bagency_cd\b|00060_(00003|\S*mean|cd)|\b000\d\d_(\S+_)?cd\b",
        flows={
            r"(\w+_)?00060_(00003|(.+_)?mean)": "ft3/s",
            r"(\w+_)?00060(_0000[01]|_inst)?|mean_va": "ft3/s",
            r"00060_(?!.*(_cd|imum|0000\d)$).+": "ft3/s",
        },
        keep={"parameter_cd": "0*60"},
    ),
    Agency(
        "GRDC, monthly",
        r"GRDC-No[\s\S]*(monthly discharge|mean monthly|percentage of)",
        flows={"value|original": None, "calculated": None},
        corrected="calculated",
        fills_gaps=True,
        gauge=_GRDC_NUMBER,
    ),
    Agency(
        "GRDC",
        r"GRDC-No",
        flows={"value|original": None, "calculated": None},
        corrected="calculated",
        marks={Mark.REJECTED: r"99(\.0+)?"},
        gauge=_GRDC_NUMBER,
    ),
    Agency(
        "Water Survey of Canada",
        r"^(?=.*\bPARAM\b)(?=.*\bID\b).*\b(SYM|Value)\b",
        flows={"value": "m3/s"},
        keep={"param": "1"},
        marks=_CANADIAN_MARKS,
    ),
    Agency(
        "Water Survey of Canada API",
        r"station_number.*discharge_symbol|discharge_symbol.*station_number",
        flows={"discharge": "m3/s"},
        marks=_CANADIAN_MARKS,
    ),
    Agency(
        "HYDAT",
        r"station_number.*\bFLOW1_to_FLOW31\b",
        flows={"FLOW1 to FLOW31": "m3/s"},
        marks=_CANADIAN_MARKS,
    ),
    Agency(
        "ANA HidroWeb",
        r"EstacaoCodigo.*NivelConsistencia",
        flows={"Vazao01 to Vazao31": None},
        prefer="NivelConsistencia",
        marks={Mark.ESTIMATED: "2", Mark.DOUBTFUL: "3"},
    ),
    # Station, name, river, hydrological year and month, day, level, flow, temperature, month.
    # In the monthly files the day's place holds 1, 2 or 3 for the least, mean and greatest value.
    _polish(
        "IMGW, daily",
        rf"\Acodz_[\s\S]*{_IMGW.format(r'[0-9]+')}|{_IMGW.format(r'(0?[4-9]|[123][0-9])')}",
        time_columns="year=4,month=10,day=6",
    ),
    _polish(
        "IMGW, monthly",
        _IMGW.format("[123]"),
        time_columns="year=4,month=10",
        keep={"field 6": "2"},
    ),
    Agency(
        "NVE",
        r"^#DCHA +\d+\.\d+\.\d+\.1001\.",
        flows={"field 2": None},
        gauge=r"^#DCHA +(\d+\.\d+\.\d+)",
    ),
    Agency("NVE, not flow", r"^#DCHA +\d", flows={"flow": None}),
    Agency(
        "Environment Agency",
        r"^measure (date_?Time date|date date_?Time|date) value",
        flows={"value": "m3/s"},
        keep={"measure": ".*-flow-([mi]|-).*"},
        gauge_column="measure",
        gauge_in_cell="([^/]+)-flow-",
    ),
    Agency(
        "DWS South Africa",
        r"^DATE\b.*(D_AVG_F/R|COR\.FLOW)",
        flows={r"D AVG F/R|COR\.FLOW": "m3/s"},
        missing=(99999.999,),
        gauge=r"^([A-Z]\d[A-Z]\d{3})\s*$",
    ),
    Agency("MLIT", "観測所記号", marks={Mark.REJECTED: "[-$#]"}),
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
    Agency(
        "BoM",
        r"Bureau of Meteorology|Bureau_QCode",
        marks={Mark.ESTIMATED: "G", Mark.DOUBTFUL: "[CE]"},
        gauge=r'\((\w*\d{4}\w*)\)[\s",;]*$',
    ),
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
    ),
    Agency(
        "CAMELS-US",
        rf"_streamflow_qc|^\d{{7,15}}{_}\d{{4}}{_}\d\d?{_}\d\d?{_}-?[\d.,]+{_}[AMP](:\S+)?\s*$",
        flows={"field 5": "ft3/s"},
        gauge_column="field 1",
    ),
    Agency(
        "CAMELS-US model output",
        r"MOD_RUN.*OBS_RUN|OBS_RUN.*MOD_RUN",
        flows={"obs_run": "mm/day", "mod_run": "mm/day"},
        gauge=r"^(\d{8,})_",
    ),
    Agency("CAMELS-FR", r"\btsd_q_(l|mm)\b", flows={"tsd_q_l": "L/s", "tsd_q_mm": "mm/day"}),
    Agency(
        "Caravan",
        r"total_precipitation_sum.*streamflow|streamflow.*total_precipitation_sum",
        flows={"streamflow": "mm/day"},
    ),
    Agency(
        "HYPE",
        r"^DATE (\S+ )*[rc]out\b|\b[rc]out (\S+ )*DATE$",
        flows={"rout": "m3/s", "cout": "m3/s"},
        gauge=r"^0*(\d+)$",
    ),
    Agency(
        "mHM",
        r"\bQ(obs|sim)_\d{10}\b",
        flows={r"Qobs_\d+": None, r"Qsim_\d+": None},
        gauge_in_column=r"_0*(\d+)$",
    ),
    Agency(
        "Raven",
        r"^time date hour precip",
        flows={r".*\(observed\) \[m3/s\]": None, r"(?!.*\(res\. inflow\)).*\[m3/s\]": None},
        date="date",
        gauge_in_column=r"^(.+?) *(?:\(observed\) *)?\[",
    ),
    Agency(
        "SWAT",
        r"\bRCH GIS .*\bFLOW_OUTcms\b",
        flows={"FLOW_OUTcms": "m3/s"},
        gauge_column="RCH",
        keep={
            "MON": rf"\d{{1,3}}{ELSE}\d{{4}}"
        },  # days or months, and not the rows that sum those up
    ),
    Agency(
        "SWAT+",
        r"^jday mon day yr unit gis_id name .*flo_out",
        flows={"flo_out": None},
        gauge_column="name",
    ),
    # The date, then precipitation, evaporation, flow and two temperatures.
    Agency(
        "MOPEX",
        r"^\d{8}( -?\d+\.\d{4}){5}$|\.dly$[\s\S]*^\d{8}( \S+){5}$",
        flows={"field 4": "mm/day"},
    ),
)
UNKNOWN = Agency("", "")


@lru_cache(maxsize=64)
def recognise(text: str) -> Agency:
    return next((agency for agency in AGENCIES if search(agency.signature, text)), UNKNOWN)
