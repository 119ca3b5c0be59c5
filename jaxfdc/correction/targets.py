"""The curves that simulations are rescaled to: observed, tabulated or parametric."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from jaxfdc.correction.kernel import Knots, as_knots, normal_score
from jaxfdc.curves.positions import PLOTTING_POSITIONS, duration_points
from jaxfdc.errors import UsageError, warn
from jaxfdc.fitting import whole_curve
from jaxfdc.fitting.result import Fits, models_of
from jaxfdc.models.model import Model
from jaxfdc.models.registry import BUILT_IN
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import Records, members
from jaxfdc.records.record import Record
from jaxfdc.scenarios.result import Scenarios

ANNUAL = 0
EVERY_GAUGE = ""
# A record's two most extreme values are too close together, and too erratic, to give a slope.
_RECORD_SPAN = 1.0
# Dense enough that interpolation adds nothing to a model's error, out to 1 day in 10 million.
_GRID = ndtr(np.linspace(-5.25, 5.25, 1051))


class Curves(NamedTuple):
    """One gauge's target, for the year and for any months."""

    by_month: dict[int, Knots]
    unit: str | None


def record_knots(values: NDArray[np.float64]) -> Knots:
    """Every valid value at its Weibull position."""
    exceedance, flow = duration_points(values, PLOTTING_POSITIONS["weibull"])
    return Knots(normal_score(exceedance[::-1], np), flow[::-1], len(flow), _RECORD_SPAN)


def model_flows(model: Model, params: Any, p_zero: Any, exceedance: Any) -> NDArray[np.float64]:
    """Whole curves, one for each row of ``params``."""
    with jax.enable_x64(True):
        return whole_curve.flows(model, params, p_zero, exceedance)["flow"][..., 0]


def is_curve_table(table: pd.DataFrame) -> bool:
    """Whether a table holds curves or their parameters, and not flows by date."""
    names = set(table.columns)
    return {"exceedance", "flow"} <= names or (
        "gauge" in names and ("model" in names or {"a", "b", "c"} <= names)
    )


def ungrouped(flows: Any, remedy: str) -> Records:
    records = as_records(flows)
    if any(record.group is not None for record in members(records)):
        raise UsageError(f"These flows are split into groups. Give whole records; {remedy}.")
    return records


def as_targets(target: Any) -> dict[str, Record | Curves]:
    """Each gauge's observed record or curves. A table with no gauges is kept as ``EVERY_GAUGE``."""
    if hasattr(target, "predict"):
        raise UsageError("The target must be curves, and not a model. Pass its predict(sites).")
    models = BUILT_IN
    if isinstance(target, Fits):
        target, models = target.to_frame(), models_of(target)
    elif isinstance(target, Scenarios):
        target = target.to_frame()
    if not (isinstance(target, pd.DataFrame) and is_curve_table(target)):
        return {r.gauge: r for r in members(ungrouped(target, "ask correct for months instead"))}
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
    found: dict[str, Any] = {}
    for (gauge, month), rows in target.groupby([_gauges(target), _months(target)]).indices.items():
        if points is None:
            exceedance, flow = _parametric(gauge, target.iloc[rows], models)
        else:
            exceedance, flow = points[rows].T
            _check_points(gauge, exceedance, flow)
        curves = found.setdefault(gauge, Curves({}, units.iloc[rows[0]] or None))
        if (knots := as_knots(exceedance, flow, np)).count > 1:
            curves.by_month[month] = knots
    return found


def _gauges(table: pd.DataFrame) -> pd.Series:
    return table["gauge"].astype("str") if "gauge" in table else pd.Series(EVERY_GAUGE, table.index)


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


def _numbers(table: pd.DataFrame, columns: list[str]) -> NDArray[np.float64]:
    try:
        return table[columns].to_numpy(float, na_value=np.nan)
    except (KeyError, TypeError, ValueError):
        raise UsageError(f"The target needs numbers in the columns {', '.join(columns)}.") from None


def _tabulated(table: pd.DataFrame) -> NDArray[np.float64]:
    points = _numbers(table, ["exceedance", "flow"])
    if ((points[:, 0] < 0) | (points[:, 0] > 1)).any():
        raise UsageError("The target's exceedance must be from 0 to 1. Divide percentages by 100.")
    return points


def _check_points(gauge: str, exceedance: NDArray[np.float64], flow: NDArray[np.float64]) -> None:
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


def _parametric(gauge: str, rows: pd.DataFrame, models: dict[str, Model]) -> tuple[Any, Any]:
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
    return exceedance, model_flows(models[name], params, p_zero, exceedance)[0]
