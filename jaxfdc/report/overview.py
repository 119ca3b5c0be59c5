"""What the page says of the whole study, and which of its gauges it lists."""

import json
from pathlib import PurePath

import numpy as np
import pandas as pd

from jaxfdc.errors import listed
from jaxfdc.fitting.misfit import far_off
from jaxfdc.fitting.result import Fits
from jaxfdc.fitting.views import for_reading, legend
from jaxfdc.records.origin import Origin, combined
from jaxfdc.records.periods import spelled_months
from jaxfdc.report.profiles import COUNTS
from jaxfdc.status import Status
from jaxfdc.text import counted

# A browser opens this many records in a second or two, and a curve takes some 140 bytes.
_MOST_RECORDS, _MOST_CURVES = 10_000, 110_000
_WORST_SHARE = 0.2  # of the gauges that a large study lists
_MEANINGS = {Status.OK: "The fit found its optimum."}
_STATED_APART = ("start", "end", "months", "window", "aggregate", "step_days", "unit")


def overview(fits: Fits, profiles: pd.DataFrame) -> dict[str, object]:
    """Sum up all records and all fits."""
    table, comparison = fits.to_frame(), fits.compare()
    far = pd.Series(far_off(table)).groupby(table["model"]).sum()
    shown = for_reading(comparison).assign(
        parameters=comparison["parameters"],
        gauges=comparison["gauges"],
        far=comparison["model"].map(far),
    )
    statuses = table["status"].value_counts()
    counts = profiles[COUNTS]
    return {
        "about": _about(profiles),
        "gauges": profiles["gauge"].nunique(),
        "records": len(profiles),
        "comparison": json.loads(shown.to_json(orient="records")),
        "legend": legend(shown),
        "quality": [[name, int((own > 0).sum()), int(own.sum())] for name, own in counts.items()],
        "statuses": [
            [s.value, int(statuses[s.value]), _MEANINGS.get(s, s.advice)]
            for s in Status
            if s.value in statuses
        ],
        "units": sorted(set(profiles["record_unit"][counts["missing"] < counts.sum(axis=1)])),
    }


def listed_gauges(table: pd.DataFrame, profiles: pd.DataFrame) -> tuple[pd.Index, str]:
    """Choose the gauges that the page has room for, and say how if those are not all."""
    gauges = pd.Index(profiles["gauge"].unique())
    room = min(_MOST_RECORDS, _MOST_CURVES // (table["model"].nunique() + 1))
    count = max(room * len(gauges) // len(profiles), 1)
    if count >= len(gauges):
        return gauges, ""
    errors = table[[f"error_{name}" for name in ("Q5", "Q50", "Q95", "mean")]].to_numpy(float)
    with np.errstate(divide="ignore"):
        misfit = np.fmax.reduce(abs(np.log1p(errors)), axis=1, initial=0)
    misfit[(table["status"] == Status.NOT_CONVERGED).to_numpy()] = np.inf
    places = pd.Series(misfit).groupby(table["model"]).rank(method="first", ascending=False)
    worst = places.groupby(table["gauge"]).min().nsmallest(int(_WORST_SHARE * count)).index
    others = gauges.difference(worst, sort=False)
    sample = others[np.random.default_rng(0).choice(len(others), count - len(worst), replace=False)]
    return worst.append(sample), (
        f"The summary above covers all {len(gauges):,} gauges. The table, the map and the download "
        f"have the {len(worst):,} with the worst fits, and a random sample of {len(sample):,} "
        "others. For all rows, use jaxfdc fit."
    )


def _about(profiles: pd.DataFrame) -> dict[str, str]:
    origin = combined(map(Origin.parse, profiles["record_origin"].unique()))
    files = [PurePath(name).name for name in profiles["record_source"].unique() if name]
    firsts, lasts = (profiles[name][profiles[name] != ""] for name in ("first_day", "last_day"))
    period = f"{firsts.min()} to {lasts.max()}" if len(firsts) else "no dates"
    ends = origin.phrase(["start", "end"])
    step = f"none, with a step of {origin.step_days:g} d" if origin.step_days else "none"
    about = {
        "Source": f"{counted(len(files), 'file')}: {listed(files, 3)}"
        if files
        else "flows in memory",
        "Period": f"{period} (selected: {ends})" if ends else f"{period}, the whole records",
        "Months": spelled_months(origin.months) if origin.months else "all",
        "Window": origin.phrase(["window"]) or "none",
        "Aggregation": origin.phrase(["aggregate"]) or step,
    }
    named = {"Period": "start", "Months": "months", "Window": "window", "Aggregation": "aggregate"}
    about |= {title: "differs by gauge" for title, name in named.items() if name in origin.mixed}
    others = origin.phrase([name for name in origin.as_dict() if name not in _STATED_APART])
    return about | ({"Also": others} if others else {})
