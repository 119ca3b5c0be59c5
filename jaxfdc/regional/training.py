"""Training any method on any sets of gauges, for all gauges together and for each region."""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.correction.kernel import flow_at, normal_score
from jaxfdc.correction.targets import record_knots
from jaxfdc.errors import UsageError, listed, warn
from jaxfdc.records.collection import Records, members
from jaxfdc.records.periods import step_days
from jaxfdc.records.record import Record
from jaxfdc.regional import gp, index, parameters, regression
from jaxfdc.regional.geometry import Floats
from jaxfdc.regional.sample import (
    AREA,
    EXCEEDANCES,
    Options,
    Sample,
    State,
    are_volumes,
    default_offset,
)
from jaxfdc.regional.sites import common_unit

# Each has train(samples, options), predict(state, sites, exceedance, level) and summary(state).
METHODS: dict[str, ModuleType] = {
    "gp": gp,
    "regression": regression,
    "parameters": parameters,
    "index": index,
}
_ON_LOGS = ("gp", "regression")
FEWEST_GAUGES = 5
FEWEST_IN_REGION = 10
POOLED = ""  # in place of a region's name, for the model of all gauges
_FEWEST_DAYS, _FEWEST_VALUES = 365, 12

Rows = NDArray[np.intp]


class Gauges(NamedTuple):
    """All that can be trained on, in the order of their ids."""

    sites: pd.DataFrame
    regions: NDArray[Any]
    values: list[Floats]  # the valid flows: monthly means for the index method
    curves: Floats
    details: list[Any]
    unit: str | None


def gather(
    records: Records, sites: pd.DataFrame, regions: pd.Series, method: str, options: Options
) -> Gauges:
    """Keep the gauges that the method can learn from, and say why the others are left out."""
    kept = sorted((r for r in members(records) if r.gauge in sites.index), key=lambda r: r.gauge)

    def keep(reason: str, fine: dict[str, Any]) -> None:
        if dropped := [record.gauge for record in kept if not fine[record.gauge]]:
            warn(f"Left out of training, with {reason}: {listed(dropped)}.")
        kept[:] = [record for record in kept if fine[record.gauge]]

    keep(f"no {AREA}", sites[AREA].notna().to_dict())
    values = {r.gauge: _valid_flows(r, method) for r in kept}
    keep("under a year of values", {r.gauge: _spans_a_year(r, values[r.gauge]) for r in kept})
    details: dict[str, Any] = values
    if method in ("index", "parameters"):
        keep("no flow at all", {gauge: flows.any() for gauge, flows in values.items()})
    if method == "parameters" and kept:
        details = parameters.fit_gauges(Records(kept), options)
        keep(f"no fit of {options.model.name}", details)
    if len(kept) < FEWEST_GAUGES:
        raise UsageError(
            f"A regional model needs {FEWEST_GAUGES} or more gauges with an area and a year of "
            f"flows, and there are {len(kept)}. Add gauges."
        )
    ids = [record.gauge for record in kept]
    flows = [values[gauge] for gauge in ids]
    curves = np.array([_whole_curve(series) for series in flows])
    return Gauges(
        sites.loc[ids],
        regions[ids].to_numpy(),
        flows,
        curves,
        [details[g] for g in ids],
        common_unit(records),
    )


def observed_curve(values: Floats, exceedance: Floats) -> Floats:
    """Weibull quantiles, NaN where the record is too short to have one."""
    rarest = np.minimum(exceedance, 1 - exceedance) * (len(values) + 1)
    return np.where(
        rarest > 1 - 1e-9, np.quantile(values, 1 - exceedance, method="weibull"), np.nan
    )


def draw_folds(count: int, folds: int, seed: int) -> list[Rows]:
    order = np.random.default_rng(seed).permutation(count)
    return [np.sort(order[start::folds]) for start in range(min(folds, count))]


def train_without(
    gauges: Gauges, held_out: list[Rows], method: str, options: Options, offset: float | None
) -> list[dict[str, State]]:
    """For each set of held-out gauges, the models by region that the others give, in one batch.

    A fold gets only the models that its own gauges need. An empty set gets all.
    """
    means = np.array([values.mean() for values in gauges.values])
    areas = gauges.sites[AREA].to_numpy()
    slots, samples = [], []
    for fold, hidden in enumerate(held_out):
        rows = np.delete(np.arange(len(means)), hidden)
        if len(rows) < FEWEST_GAUGES:
            raise UsageError(
                f"Cross-validation leaves {len(rows)} gauges to train on, and {FEWEST_GAUGES} are "
                "needed. Add gauges, or use more folds."
            )
        # One offset suits basins of all sizes only if it is added to flow per unit area.
        per_area = method in _ON_LOGS and are_volumes(gauges.unit, areas[rows], means[rows])
        basin = {"typical_area": float(np.median(areas[rows]))} if per_area else {}
        size = relative_size(basin, gauges.sites)
        curves, small = gauges.curves / size, offset or default_offset((means / size[:, 0])[rows])
        names, counts = np.unique(gauges.regions[rows], return_counts=True)
        own = set(names[counts >= FEWEST_IN_REGION])
        needed = {name if name in own else POOLED for name in gauges.regions[hidden]}
        for name in sorted(needed or own | {POOLED}):
            part = rows if name == POOLED else rows[gauges.regions[rows] == name]
            details = [gauges.details[row] for row in part]
            slots.append((fold, name, basin))
            samples.append(Sample(gauges.sites.iloc[part], curves[part], details, small))
    trained: list[dict[str, State]] = [{} for _ in held_out]
    states = METHODS[method].train(samples, options)
    for (fold, name, basin), sample, state in zip(slots, samples, states, strict=True):
        used = sample.sites[state["uses"]]
        ranges = np.array([used.min(), used.max()])
        trained[fold][name] = state | basin | {"ranges": ranges, "gauges": len(used)}
    return trained


def relative_size(state: State, sites: pd.DataFrame) -> Floats:
    """A column of what each site's flows are divided by before a method sees them."""
    areas = sites[[AREA]].to_numpy()
    return areas / state.get("typical_area", areas)


def _valid_flows(record: Record, method: str) -> Floats:
    if method == "index":
        return index.monthly_means(record)
    return np.maximum(record.values[np.isfinite(record.values)], 0)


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
