"""Figures of regional curves and of bias correction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from jaxfdc.errors import UsageError, listed
from jaxfdc.metrics.evaluation import evaluate
from jaxfdc.plot.style import (
    COLOURS,
    EXCEEDANCE_LABEL,
    OBSERVED,
    axes_or_new,
    flow_label,
    log_with_zero,
    plain,
)
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import members
from jaxfdc.regional.sample import default_offset

_PERCENTS = np.array([0.1, 1, 10, 50, 90, 99, 99.9])
_DECADES = 6  # of a logarithmic axis, below which it turns linear to show zero
_REGIMES = {"High (up to Q5)": 0.05, "Middle": 0.9, "Low (from Q95)": 1.0}
_TAILS = {
    "lower_day": "Lowest 5%\nby day",
    "lower_rank": "Lowest 5%\nby rank",
    "upper_day": "Highest 5%\nby day",
    "upper_rank": "Highest 5%\nby rank",
}


def regional_curves(
    curves: pd.DataFrame, gauges: str | Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Predicted curves with any intervals and observed points. By default, of the first 3 sites.

    ``curves`` is what ``RegionalModel.predict`` gives, or a model's ``validation``.
    """
    curves = _with_values(curves, ["flow"])
    known = list(curves["gauge"].unique())
    chosen = known[:3] if gauges is None else [gauges] if isinstance(gauges, str) else list(gauges)
    if unknown := [str(gauge) for gauge in chosen if gauge not in known]:
        raise UsageError(f"There is no curve for {listed(unknown)}. Try {listed(known, 3)}.")
    ax, handles = axes_or_new(ax), []
    shown = curves[curves["gauge"].isin(chosen)]
    for number, gauge in enumerate(chosen):
        rows, colour = shown[shown["gauge"] == gauge], COLOURS[number % len(COLOURS)]
        z = ndtri(rows["exceedance"])
        handles += ax.plot(z, rows["flow"], color=colour, marker="_" if len(rows) == 1 else "")
        ax.fill_between(z, rows["lower"], rows["upper"], color=colour, alpha=0.15, lw=0)
        if "observed" in rows:
            ax.plot(z, rows["observed"], "o", color=colour, mfc="white", ms=4)
    names = [plain(gauge) for gauge in chosen]
    if shown["lower"].notna().any():
        handles += ax.plot([], [], color=OBSERVED, alpha=0.15, lw=8)
        names.append("Prediction interval")
    if "observed" in shown:
        handles += ax.plot([], [], "o", color=OBSERVED, mfc="white", ms=4)
        names.append("Observed")
    _flow_axis(ax, shown.filter(["flow", "lower", "upper", "observed"]).to_numpy())
    ax.set_xticks(ndtri(_PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    ax.set(xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(_unit(curves)))
    ax.legend(handles, names, loc="upper right")
    return ax


def predicted_against_observed(validation: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Every cross-validated quantile of every gauge against the observed one."""
    rows, ax = _with_values(validation, ["flow", "observed"]), axes_or_new(ax)
    regime = np.searchsorted(list(_REGIMES.values()), rows["exceedance"])
    for number, (name, marker) in enumerate(zip(_REGIMES, "^ov", strict=True)):
        points = rows.loc[regime == number, ["observed", "flow"]].to_numpy().T
        style: dict[str, Any] = {"color": COLOURS[number], "marker": marker, "ls": "", "mew": 0}
        ax.plot(
            *points, ms=3.5, alpha=np.clip(4000 / len(rows), 0.15, 0.8), rasterized=True, **style
        )
        ax.plot([], [], label=name, **style)
    _flow_axis(ax, rows[["flow", "observed"]].to_numpy())
    foot = ax.yaxis.get_transform()
    alike = {name: getattr(foot, name) for name in ("linthresh", "linscale") if hasattr(foot, name)}
    ax.set_xscale(ax.get_yscale(), **alike)
    ax.set_xlim(ax.get_ylim())
    ax.plot(ax.get_xlim(), ax.get_xlim(), color=OBSERVED, lw=0.8, label="1:1")
    label = flow_label(_unit(rows)).removeprefix("Flow")
    ax.set(xlabel=f"Observed quantile{label}", ylabel=f"Predicted quantile{label}")
    ax.legend(loc="upper left")
    return ax


def tail_bias(
    observed: Any,
    simulations: Mapping[str, Any],
    *,
    offset: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The log bias in each tail over the gauges, for each simulation: before and after, say.

    Boxes hold the middle half of the gauges, and whiskers 90%, or all of fewer than 20. ``offset``
    is added before taking logarithms: by default, a two-hundredth of the median gauge's mean flow.
    """
    observed, ax = as_records(observed), axes_or_new(ax)
    if offset is None:
        offset = default_offset(np.array([pd.Series(r.values).mean() for r in members(observed)]))
    width = 0.8 / max(len(simulations), 1)
    for number, (name, simulated) in enumerate(simulations.items()):
        scores = evaluate(simulated, observed, offset=offset)
        colour = COLOURS[number % len(COLOURS)]
        ax.boxplot(
            [scores[f"log_bias_{tail}"].dropna() for tail in _TAILS],
            positions=np.arange(len(_TAILS)) + (number + 0.5) * width - 0.4,
            widths=0.8 * width,
            whis=(5, 95) if len(scores) >= 20 else (0, 100),
            showfliers=False,
            patch_artist=True,
            boxprops={"facecolor": colour, "alpha": 0.45},
            medianprops={"color": colour, "lw": 2.5},
        )
        ax.plot([], [], color=colour, lw=6, label=plain(name))
    ax.axhline(0, color=OBSERVED, lw=0.8, zorder=0)
    ax.set_xticks(range(len(_TAILS)), list(_TAILS.values()))
    ax.set_ylabel("Mean of log10(simulated / observed)")
    ax.legend()
    return ax


def _with_values(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    if table is None or not set(columns) <= set(table) or table[columns].dropna().empty:
        raise UsageError(
            f"This figure needs a table with values of {' and '.join(columns)}, as a regional "
            "model's predictions or validation have."
        )
    return table.dropna(subset=columns)


def _unit(table: pd.DataFrame) -> str | None:
    return table["unit"].iloc[0] if "unit" in table and table["unit"].notna().all() else None


def _flow_axis(ax: Axes, flows: np.ndarray) -> None:
    known = flows[np.isfinite(flows)]
    if known.any():
        log_with_zero(ax, np.where(known < known.max() / 10**_DECADES, 0, known))
