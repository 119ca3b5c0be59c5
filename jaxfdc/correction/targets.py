"""The curves that simulations are rescaled to: observed, tabulated or parametric."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxfdc.curves.knots import Knots, as_knots
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, warn
from jaxfdc.fitting import whole_curve
from jaxfdc.fitting.result import Fits, models_of
from jaxfdc.io.flows import Flows
from jaxfdc.metrics.partners import partner_ids
from jaxfdc.models.model import Model
from jaxfdc.models.registry import BUILT_IN
from jaxfdc.records.collection import members
from jaxfdc.records.origin import ORIGIN, Origin
from jaxfdc.records.record import Record
from jaxfdc.study.coverage import warn_of_coverage
from jaxfdc.study.groups import ungrouped
from jaxfdc.study.result import Result

ANNUAL = 0
EVERY_GAUGE = ""
# Dense enough that interpolation adds nothing to a model's error, out to 1 day in 10 million.
_GRID = ndtr(np.linspace(-5.25, 5.25, 1051))


class Curves(NamedTuple):
    """One gauge's target, for the year and for any months."""

    by_month: dict[int, Knots]
    unit: str | None
    origin: Origin | None = None


Target: TypeAlias = Record | Curves
Targets: TypeAlias = "Flows | Result"  # what a user may give


def is_curve_table(table: pd.DataFrame) -> bool:
    """Whether a table holds curves or their parameters, and not flows by date."""
    names = set(table.columns)
    return {"exceedance", "flow"} <= names or (
        "gauge" in names
        and ("model" in names or {"a", "b", "c"} <= names or {"scenario", "shape"} <= names)
    )


def simulations(flows: Flows) -> Sequence[Record]:
    records = members(ungrouped(flows, 'to correct each month, use by="month"'))
    if not records:
        raise UsageError("There are no simulated flows. Check what was read.")
    return records


def pair_up(
    records: Sequence[Record], targets: Mapping[str, Target], by: str | None
) -> list[tuple[Record, Target | None]]:
    """Each simulation with its target, if it has one."""
    ids = target_ids([record.gauge for record in records], targets)
    check_annual((targets[name] for name in ids.values()), by)
    return [(r, targets[ids[r.gauge]] if r.gauge in ids else None) for r in records]


def target_ids(gauges: Sequence[str], targets: Collection[str]) -> dict[str, str]:
    if EVERY_GAUGE in targets and len(targets) == 1:
        return dict.fromkeys(gauges, EVERY_GAUGE)
    return partner_ids(gauges, targets, "target", report_unused=False)


def check_annual(targets: Iterable[Target], by: str | None) -> None:
    if by is None and not any(isinstance(t, Record) or ANNUAL in t.by_month for t in targets):
        raise UsageError(
            "The target has no curve for the whole year. Correct by month, or add one."
        )


def as_targets(target: Targets) -> Mapping[str, Target]:
    """Each gauge's observed record or curves. A table with no gauges is kept as `EVERY_GAUGE`."""
    if hasattr(target, "predict"):
        raise UsageError("The target must be curves, and not a model. Pass its predict(sites).")
    if hasattr(target, "apply") and isinstance(target, Result):
        raise UsageError("This is a trained mapping, not a target. Call its apply(simulated).")
    models = BUILT_IN
    if isinstance(target, Fits):
        target, models = target.to_frame(), models_of(target)
    elif isinstance(target, Result) and hasattr(target, "_as_target"):
        target = target._as_target()
    elif isinstance(target, Result):
        kind, target = type(target).__name__, target.to_frame()
        if not is_curve_table(target):
            raise UsageError(f"A {kind} is no target. Give observed flows, fits or curves.")
    if not (isinstance(target, pd.DataFrame) and is_curve_table(target)):
        observed = ungrouped(target, "ask correct for months instead")
        warn_of_coverage(observed)
        return {record.gauge: record for record in members(observed)}
    if "shape" in target and (target["shape"] == "record").any():
        raise UsageError(
            "A scenario in the record's shape is no curve without its record. Give its series as "
            "the target: Scenarios.series, or the file from --save-series."
        )
    for name in ("model", "scenario"):
        if name in target and (target.groupby(_gauges(target))[name].nunique() > 1).any():
            raise UsageError(
                f"The target has more than one {name} for a gauge. Keep the rows of one, or give "
                f"--{name} to the command."
            )
    tabulated = {"exceedance", "flow"} <= set(target.columns)
    target = target.reset_index(drop=True)
    points = _tabulated(target) if tabulated else None
    units = target["unit"].fillna("") if "unit" in target else pd.Series("", target.index)
    origins = target.get(ORIGIN, pd.Series(target.attrs.get(ORIGIN), target.index)).fillna("")
    found: dict[str, Curves] = {}
    for (gauge, month), rows in target.groupby([_gauges(target), _months(target)]).indices.items():
        if points is None:
            exceedance, flow = _parametric(gauge, target.iloc[rows], models)
        else:
            exceedance, flow = points[rows].T
            _check_points(gauge, exceedance, flow)
        origin = Origin.parse(text) if (text := origins.iloc[rows[0]]) else None
        curves = found.setdefault(gauge, Curves({}, units.iloc[rows[0]] or None, origin))
        if (knots := as_knots(exceedance, flow, np)).size > 1:
            curves.by_month[month] = knots
    return found


def _gauges(table: pd.DataFrame) -> pd.Series:
    return (
        table["gauge"].fillna(EVERY_GAUGE).astype("str")
        if "gauge" in table
        else pd.Series(EVERY_GAUGE, table.index)
    )


def _months(table: pd.DataFrame) -> pd.Series:
    if "group" not in table:
        return pd.Series(ANNUAL, table.index)
    annual = table["group"].isna() | (table["group"] == "")
    months = pd.to_numeric(table["group"], errors="coerce")
    if not (known := annual | months.isin(range(1, 13))).all():
        raise UsageError(
            f"The target has the group {table['group'][~known].iloc[0]!r}. Groups must be months "
            "from 1 to 12, or empty for the whole year."
        )
    return months.where(~annual, ANNUAL).astype(int)


def _numbers(table: pd.DataFrame, columns: list[str]) -> Floats:
    try:
        return table[columns].to_numpy(float, na_value=np.nan)
    except (KeyError, TypeError, ValueError):
        raise UsageError(f"The target needs numbers in the columns {', '.join(columns)}.") from None


def _tabulated(table: pd.DataFrame) -> Floats:
    points = _numbers(table, ["exceedance", "flow"])
    if ((points[:, 0] < 0) | (points[:, 0] > 1)).any():
        raise UsageError("The target's exceedance must be from 0 to 1. Divide percentages by 100.")
    return points


def _check_points(gauge: str, exceedance: Floats, flow: Floats) -> None:
    known = np.isfinite(exceedance + flow)
    order = np.lexsort((-flow[known], exceedance[known]))
    exceedance, flow = exceedance[known][order], flow[known][order]
    name = f"The target curve of {gauge}" if gauge else "The target curve"
    if ((np.diff(exceedance) == 0) & (np.diff(flow) != 0)).any():
        raise UsageError(f"{name} has two flows for one exceedance. Keep one curve for each gauge.")
    if flow.size and flow[-1] > flow[0]:
        raise UsageError(
            f"{name} rises with exceedance. If that is non-exceedance, take 1 minus it."
        )
    if (np.diff(flow) > 1e-12 * flow[1:]).any():
        warn("A target curve rises with exceedance in places, so its flows were put in order.")


def _parametric(gauge: str, rows: pd.DataFrame, models: dict[str, Model]) -> tuple[Floats, Floats]:
    """A fit, or a scenario: its a, b and c are those of kosugi3 over all days."""
    if len(rows) > 1:
        raise UsageError(f"The target has {len(rows)} curves for {gauge}. Keep one for each gauge.")
    name = rows["model"].iloc[0] if "model" in rows else "kosugi3"
    if name not in models:
        raise UsageError(f"The target's model {name!r} is not built in. Pass the Fits themselves.")
    fitted = "model" in rows and "p_zero" in rows
    p_zero = _numbers(rows, ["p_zero"])[0] if fitted else np.zeros(1)
    params = _numbers(rows, list(models[name].parameters))
    # The last two points span the dry days. Without any, they fall at 1 and are dropped.
    exceedance = np.append((1 - p_zero) * _GRID, 1 - p_zero * _GRID[[-1, 0]])
    return exceedance, whole_curve.quantiles(models[name], params, p_zero, exceedance)[0]
