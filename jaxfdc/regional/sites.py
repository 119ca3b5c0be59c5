"""From a user's table of attributes to numbers that a method can use."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError, check_choice, holding_warnings, listed, warn
from jaxfdc.io.attributes import match_attributes, read_attributes, warn_of_unmatched
from jaxfdc.io.basins import area_columns, areas_in, position_columns, positions_in
from jaxfdc.io.options import Source
from jaxfdc.records.record import Record
from jaxfdc.records.screen import screen
from jaxfdc.regional.sample import AREA
from jaxfdc.study.time_steps import value_step

REGION_COLUMNS = ("region", "huc2", "huc_02", "huc02")
# Published attribute tables hold these beside the rest. They are computed from the gauge's own
# flows, so they would flatter a cross-validation and be unknown at an ungauged site.
_SIGNATURES = re.compile(
    r"q_?(mean|\d+)|mean_(flow|q)|runoff_(ratio|coef\w*)|slope_fdc|baseflow_index\w*|bfi(_\w+)?"
    r"|stream_elas|(high|low|zero)_q_(freq|dur)|hfd_mean|p_zero",
    re.IGNORECASE,
)


def site_table(source: Source) -> pd.DataFrame:
    """The table, with position and area under the names used here, whatever it calls them."""
    table = read_attributes(source).rename(columns=str)
    for axis, (name, *others) in position_columns(table).items():
        whole = table[[name, *others]].bfill(axis=1)[name]  # joined tables may each have their own
        table = table.assign(**{name: whole}).rename(columns={name: axis})
    if AREA not in table and (areas := areas_in(table)).notna().any():
        table = table.assign(**{AREA: areas})
    return table


def about(record: Record) -> dict[str, object]:
    """What both studies need of a record beside its flows, as a row of `facts`."""
    area = np.nan if record.area_km2 is None else float(record.area_km2)
    return {
        "gauge": record.gauge,
        AREA: area,
        "unit": record.unit or "",
        "step": value_step(record),
    }


def gauge_table(facts: pd.DataFrame, attributes: Source) -> pd.DataFrame:
    """A row of attributes for each record. Gauges with none are named, and get an empty row."""
    table, gauges = site_table(attributes), list(facts.get("gauge", []))
    matched, unmatched = match_attributes(table, gauges)
    if len(unmatched) == len(gauges):
        raise UsageError(
            f"No gauge ({listed(gauges, 3)}) is among the attributes ({listed(table.index, 3)}). "
            "Give both the same ids."
        )
    warn_of_unmatched(unmatched, len(gauges), table)
    known = facts[AREA].set_axis(matched.index)
    if known.notna().any():
        areas = numbers(matched, [AREA])[AREA].fillna(known.drop(unmatched))
        matched = matched.assign(**{AREA: areas})
    matched.attrs["unmatched"] = unmatched
    return matched


def require(table: pd.DataFrame, names: Sequence[str], what: str) -> None:
    if absent := [name for name in names if name not in table]:
        raise UsageError(f"The {what} lack the columns {listed(absent)}. Add them to the table.")


def numbers(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Those columns as floats. Stray text, missing codes and areas up to zero are gaps."""
    columns = {}
    for name, column in table.reindex(columns=names).items():
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        with holding_warnings():  # they are about flows, which do not repeat as attributes do
            screened = screen(values)[0]
        columns[name] = screened
    found = pd.DataFrame(columns, index=table.index)
    if AREA in found:
        found[AREA] = found[AREA].where(found[AREA] > 0)
    if axes := list(found.filter(["lat", "lon"])):  # -99 is a longitude as well as a missing code
        found[axes] = positions_in(table.filter(axes))[axes]
    return found


def predictor_names(
    table: pd.DataFrame, region: str | None, wanted: Sequence[str] | None, exclude: Sequence[str]
) -> list[str]:
    """The columns to learn from: those asked for, or else all that hold numbers. Always area."""
    for name in (*(wanted or ()), *exclude):
        check_choice("attribute", name, table.columns)
    if AREA in exclude:
        raise UsageError(f"Every method needs {AREA}, so it cannot be excluded.")
    known = {region, *area_columns(table)}  # an area that comes twice counts once
    names = wanted or [n for n in table if n not in known and n.lower() not in REGION_COLUMNS]
    names = [name for name in dict.fromkeys([AREA, *names]) if name not in exclude]
    text = [name for name in names[1:] if _is_text(table[name])]
    if wanted:
        if text:
            raise UsageError(f"{listed(text)} must hold numbers. Code a class as 0 and 1 columns.")
        return names
    signatures = [name for name in names if _SIGNATURES.fullmatch(name)]
    if text:
        warn(f"Attributes that hold text are not used as predictors: {listed(text)}.")
    if signatures:
        warn(
            f"Not used, as they seem to come from the gauges' own flows: {listed(signatures)}. "
            "Name them among the predictors if they do not."
        )
    return [name for name in names if name not in text + signatures]


def region_labels(table: pd.DataFrame, region: str | None) -> pd.Series:
    """Each site's region as text, empty where unknown. 01, 1 and 1.0 are the same region."""
    if region not in table:
        return pd.Series("", table.index)
    text = table[region].astype("str").where(table[region].notna(), "").str.strip()
    return text.str.replace(r"^0*(\d+?)(\.0)?$", r"\1", regex=True)


def common_unit(facts: pd.DataFrame) -> str | None:
    units = sorted(set(facts["unit"]) - {""})
    if len(units) > 1:
        raise UsageError(f"The gauges are in {' and '.join(units)}. Convert them with --to-unit.")
    return units[0] if units else None


def _is_text(column: pd.Series) -> bool:
    if pd.api.types.is_datetime64_any_dtype(column):
        return True
    return bool(pd.to_numeric(column, errors="coerce").count() < column.count() / 2)
