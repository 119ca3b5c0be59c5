"""The gauges that a regional model can learn from, with their observed curves."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.curves.interpolation import flow_exceeded, reaches
from jaxfdc.curves.knots import WEIBULL, flow_at, normal_score, record_knots
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, listed, warn
from jaxfdc.records.collection import Records, members, origin_of
from jaxfdc.records.origin import stamped
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record
from jaxfdc.regional import index, parameters
from jaxfdc.regional.sample import AREA, EXCEEDANCES, Fitted, Options
from jaxfdc.regional.sites import about, common_unit
from jaxfdc.study.caveats import collecting_caveats
from jaxfdc.study.coverage import warn_of_coverage
from jaxfdc.study.groups import ungrouped
from jaxfdc.study.time_steps import MONTH_DAYS, mixed_steps

FEWEST_GAUGES = 5
_FEWEST_DAYS, _FEWEST_VALUES = 365, 12
_NOTHING = np.empty(0)


class Gauges(NamedTuple):
    """All that can be trained on, in the order of their ids."""

    sites: pd.DataFrame
    regions: NDArray[np.object_]
    means: Floats
    curves: Floats  # gauge x EXCEEDANCES
    observed: Floats  # gauge x the points of the cross-validation
    months: list[Floats]  # for the index method
    fits: list[Fitted]  # for the parameters method
    unit: str | None
    remark: str  # on all that is learnt from them


def summarise(method: str, options: Options, points: Floats, records: Records) -> pd.DataFrame:
    """A row for each record, with all that training needs of its flows."""
    found = members(ungrouped(records, "for one season's curves, select its months instead"))
    warn_of_coverage(records)
    rows = [about(record) | _summary(record, method, points) for record in found]
    if method == "parameters":
        flowing = [r for r, row in zip(found, rows, strict=True) if row["flows"]]
        with collecting_caveats():  # they were given above
            fits = parameters.fit_gauges(Records(flowing), options) if flowing else {}
        unfitted = Fitted(_NOTHING, _NOTHING, np.nan)
        rows = [row | fits.get(str(row["gauge"]), unfitted)._asdict() for row in rows]
    return stamped(pd.DataFrame(rows), origin_of(records))


def gather(
    summaries: pd.DataFrame, sites: pd.DataFrame, regions: pd.Series, method: str, options: Options
) -> Gauges:
    """Keep the gauges that the method can learn from, and say why the others are left out."""
    kept = summaries.set_index("gauge").loc[sorted(sites.index)]

    def keep(reason: str, is_fine: pd.Series) -> pd.DataFrame:
        if len(dropped := kept.index[~is_fine]):
            warn(f"Left out of training, with {reason}: {listed(dropped)}.")
        return kept[is_fine]

    kept = keep(f"no {AREA}", sites[AREA][kept.index].notna())
    if method == "index" and len(undated := kept.index[~kept["dated"]]):
        raise UsageError(f"The index method works on monthly means: give {undated[0]} dates.")
    kept = keep("under a year of values", kept["mean"].notna())
    if method in ("index", "parameters"):
        kept = keep("no flow at all", kept["flows"])
    fits = []
    if method == "parameters":
        kept = keep(f"no fit of {options.model.name}", kept["p_zero"].notna())
        fits = list(map(Fitted._make, kept[list(Fitted._fields)].itertuples(index=False)))
    if len(kept) < FEWEST_GAUGES:
        raise UsageError(
            f"A regional model needs {FEWEST_GAUGES} or more gauges with an area and a year of "
            f"flows, and there are {len(kept)}. Add gauges."
        )
    steps = kept["step"].clip(lower=MONTH_DAYS if method == "index" else 0)
    if remark := mixed_steps(steps, "their curves are not alike"):
        warn(remark)
    ids, unit = list(kept.index), common_unit(summaries)
    means, curves, observed = (np.array(list(kept[name])) for name in ("mean", "curve", "observed"))
    months, labels = list(kept["months"]), regions[ids].to_numpy()
    return Gauges(sites.loc[ids], labels, means, curves, observed, months, fits, unit, remark)


def observed_curve(values: Floats, exceedance: Floats) -> Floats:
    """Weibull quantiles, NaN where the record is too short to have one."""
    flows = flow_exceeded(np.sort(values), len(values), exceedance, np, WEIBULL)
    return np.where(reaches(len(values), exceedance, WEIBULL), flows, np.nan)


def _summary(record: Record, method: str, points: Floats) -> dict[str, object]:
    if method == "index":
        values = index.monthly_means(record)
    else:
        values = np.maximum(record.values[np.isfinite(record.values)], 0)
    enough = _spans_a_year(record, values)
    return {
        "dated": record.dates is not None,
        "flows": enough and bool(values.any()),
        "mean": values.mean() if enough else np.nan,
        "curve": _whole_curve(values) if enough else _NOTHING,
        "observed": observed_curve(values, points) if enough and points.size else _NOTHING,
        "months": values if method == "index" else _NOTHING,
    }


def _spans_a_year(record: Record, values: Floats) -> bool:
    step = 1.0 if record.dates is None else step_days(record.dates)
    days = np.isfinite(record.values).sum() * step
    return bool(days >= _FEWEST_DAYS and len(values) >= _FEWEST_VALUES)


def _whole_curve(values: Floats) -> Floats:
    """The 27 quantiles. A record under 14 years lacks the outer ones, and is extended to them."""
    curve = observed_curve(values, EXCEEDANCES)
    if (beyond := np.isnan(curve)).any():
        curve[beyond] = flow_at(normal_score(EXCEEDANCES[beyond], np), record_knots(values), 0, np)
    return curve
