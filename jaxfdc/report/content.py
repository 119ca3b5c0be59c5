"""The data behind the page, packed small."""

import base64
import gzip
import json
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import Floats
from jaxfdc.fitting.result import Fits, models_of
from jaxfdc.fitting.views import for_reading, legend
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.plot.positions import Attributes, positions
from jaxfdc.report.backdrop import backdrop
from jaxfdc.report.matching import errors_against, profiles_of_fits
from jaxfdc.report.profiles import COUNTS, LEVELS, OBSERVED
from jaxfdc.status import Status

STEPS_PER_DECADE = 400  # flows are drawn to within 0.3%
NO_VALUE, NO_FLOW = -32768, -32767
SHOWN = ("Q5", "Q50", "Q95")
_ENDLESS = 1e308  # stands for infinity, which JSON lacks


def pack(
    fits: Fits, profiles: pd.DataFrame, attributes: Attributes | None, failures: Sequence[str]
) -> tuple[str, str]:
    """The tables as JSON, and the curves as 16-bit steps of log flow; each gzipped, in base 64."""
    table = fits.to_frame(percentiles=SHOWN)
    keys = [key for key in ("gauge", "group") if key in table or key in profiles]
    profiles = profiles_of_fits(fits, profiles, keys)
    if "error_mean" not in table:
        table = table.assign(
            **errors_against(fits, table[keys].merge(profiles, how="left", on=keys))
        )
    curves, models = [profiles[OBSERVED].to_numpy()], []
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
                "flow": {q: _rounded(own[q], 3) for q in SHOWN},
                "error": {q: _rounded(own[f"error_{q}"], 3) for q in (*SHOWN, "mean")},
            }
        )
    comparison = _comparison(Fits(table, models_of(fits).values()))
    gauges = profiles["gauge"].tolist()
    place = pd.DataFrame() if attributes is None else positions(attributes, gauges)
    study = {
        "levels": LEVELS.tolist(),
        "stepsPerDecade": STEPS_PER_DECADE,
        "advice": {status.value: status.advice for status in Status},
        "failures": list(failures),
        "comparison": json.loads(comparison.to_json(orient="records")),
        "legend": legend(comparison),
        "models": models,
        "name": [", ".join(key) for key in profiles[keys].itertuples(index=False)],
        "unit": profiles["record_unit"].tolist(),
        "note": profiles["record_note"].tolist(),
        "observed": {q: _rounded(profiles[f"observed_{q}"], 3) for q in SHOWN},
        "map": backdrop(place.dropna()),
        **{name: profiles[name].tolist() for name in COUNTS},
        **{str(name): _rounded(column, 6) for name, column in place.items()},
    }
    return _encode(json.dumps(study, separators=(",", ":")).encode()), _encode(_steps(curves))


def _comparison(fits: Fits) -> pd.DataFrame:
    comparison = fits.compare()
    return for_reading(comparison).assign(
        parameters=comparison["parameters"], gauges=comparison["gauges"], sd=comparison["sd_rmse"]
    )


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
