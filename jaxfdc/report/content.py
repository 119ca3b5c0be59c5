"""The data behind the page, packed small."""

import base64
import gzip
import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import warn
from jaxfdc.fitting.result import Fits, models_of
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.io.attributes import match_attributes, read_attributes, warn_of_unmatched
from jaxfdc.io.basins import names_in, positions_in
from jaxfdc.io.failures import condensed
from jaxfdc.io.options import Source
from jaxfdc.plot.positions import unbroken
from jaxfdc.records.periods import group_name
from jaxfdc.report.backdrop import backdrop
from jaxfdc.report.companions import packed
from jaxfdc.report.matching import profiles_of_fits, with_errors
from jaxfdc.report.overview import listed_gauges, overview
from jaxfdc.report.profiles import COUNTS, LEVELS, OBSERVED

STEPS_PER_DECADE = 400  # flows are drawn to within 0.3%
NO_VALUE, NO_FLOW = -32768, -32767
SHOWN = ("Q5", "Q50", "Q95")
_ENDLESS = 1e308  # stands for infinity, which JSON lacks


class Extras(NamedTuple):
    """What the page shows beside the flows and their fits."""

    attributes: Source | None
    companions: Sequence[pd.DataFrame]
    failures: Sequence[str]


def pack(fits: Fits, profiles: pd.DataFrame, extras: Extras) -> tuple[str, str]:
    """Give the tables as JSON, and the curves as 16-bit steps of log flow: gzipped, in base 64."""
    table = fits.to_frame()
    keys = [key for key in ("gauge", "group") if key in table or key in profiles]
    profiles = profiles_of_fits(fits, profiles, keys)
    if "error_mean" not in table:
        table = with_errors(fits, table[keys].merge(profiles, how="left", on=keys))
    about = _attributes(extras.attributes, profiles["gauge"].unique().tolist())
    gauges, sample = listed_gauges(table, profiles)
    study = overview(Fits(table, models_of(fits).values()), profiles) | {
        "sample": sample,
        "failures": condensed(extras.failures),
        "unplaced": int(about[["lon", "lat"]].isna().any(axis=1).sum()),
        "companions": [packed(own, gauges, profiles["gauge"]) for own in extras.companions],
    }
    some = Fits(table[table["gauge"].isin(gauges)], models_of(fits).values())
    rows, curves = _rows(some, profiles[profiles["gauge"].isin(gauges)], keys, about)
    return _encode(json.dumps(study | rows, separators=(",", ":")).encode()), _encode(curves)


def _attributes(attributes: Source | None, gauges: list[str]) -> pd.DataFrame:
    """The name and the position of each gauge."""
    if attributes is None:
        return pd.DataFrame({"lon": np.nan, "lat": np.nan, "name": ""}, gauges)
    whole = read_attributes(attributes)
    table, unmatched = match_attributes(whole, gauges)
    warn_of_unmatched(unmatched, len(gauges), whole)
    place = unbroken(positions_in(table))
    if place.dropna().empty:
        warn("No gauge has a position, so there is no map. Check the attributes' ids, lat and lon.")
    return place.assign(name=names_in(table))


def _rows(
    fits: Fits, profiles: pd.DataFrame, keys: list[str], about: pd.DataFrame
) -> tuple[dict[str, object], bytes]:
    """The columns of the records that are listed, and their curves."""
    table = fits.to_frame(percentiles=SHOWN)
    curves, models = [profiles[OBSERVED].to_numpy(float)], []
    for name, model in models_of(fits).items():
        own = profiles[keys].merge(table[table["model"] == name], how="left", on=keys)
        params = own[list(model.parameters)].to_numpy(float)
        curves.append(quantiles(model, params, np.zeros(len(params)), LEVELS))
        notes = zip(own["note"].fillna(""), profiles["record_note"], strict=True)
        models.append(
            {
                "name": name,
                "space": next(iter(own["space"].dropna()), "").replace("_", " "),
                "parameters": model.parameters,
                "status": own["status"].fillna("").tolist(),
                "note": [note.replace(known, "", 1).strip("; ") for note, known in notes],
                "rmse": _rounded(own["rmse"], 3),
                "params": [_rounded(column, 4) for column in params.T],
                "flow": {q: _rounded(own[q], 4) for q in SHOWN},
                "error": {q: _rounded(own[f"error_{q}"], 3) for q in (*SHOWN, "mean")},
            }
        )
    about = about.loc[profiles["gauge"]]
    group = profiles.get("group", pd.Series("", profiles.index))
    groups = _in_order(group.unique().tolist())
    rows = {
        "levels": LEVELS.tolist(),
        "stepsPerDecade": STEPS_PER_DECADE,
        "models": models,
        "gauge": profiles["gauge"].tolist(),
        "name": about["name"].tolist(),
        "groups": [[key, group_name(key)] for key in groups],
        "group": pd.Index(groups).get_indexer(group).tolist(),
        "unit": profiles["record_unit"].tolist(),
        "note": profiles["record_note"].tolist(),
        "observed": {q: _rounded(profiles[f"observed_{q}"], 4) for q in SHOWN},
        "map": backdrop(about[["lon", "lat"]].dropna()),
        **{name: profiles[name].tolist() for name in COUNTS},
        **{name: _rounded(about[name], 7) for name in ("lon", "lat")},
    }
    return rows, _steps(curves)


def _in_order(groups: list[str]) -> list[str]:
    """Seasons come in their order. Years do not, as each gauge has its own, or none at all."""
    if all(group.isdecimal() for group in groups if group):
        return sorted(groups, key=lambda group: group or "none")
    return groups


def _rounded(values: Floats | pd.Series, digits: int) -> list[float | None]:
    finite = np.clip(np.asarray(values, float), -_ENDLESS, _ENDLESS).tolist()
    return [None if math.isnan(value) else float(f"{value:.{digits}g}") for value in finite]


def _steps(curves: list[Floats]) -> bytes:
    """Curve x gauge x level, as differences along the curve, which compress well."""
    flows = np.stack(curves)
    logs = np.log10(np.clip(np.nan_to_num(flows), 1e-80, 1e80))
    steps = np.where(flows > 0, np.rint(STEPS_PER_DECADE * logs), NO_FLOW)
    steps = np.where(np.isnan(flows), NO_VALUE, steps).astype("<i2")
    return np.diff(steps, axis=-1, prepend=np.int16(0)).astype("<i2").tobytes()


def _encode(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()
