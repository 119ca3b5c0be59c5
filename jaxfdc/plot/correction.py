"""Figures of bias, and of its correction."""

import calendar
from collections.abc import Iterable, Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxfdc.correction.quantile_mapping import QuantileMapping
from jaxfdc.correction.result import KEPT_EXCEEDANCES, Correction, kept_curve
from jaxfdc.correction.targets import ANNUAL
from jaxfdc.correction.transfer import map_quantiles, peak_of
from jaxfdc.errors import UsageError, listed
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.metrics.evaluation import evaluate
from jaxfdc.plot.style import (
    COLOURS,
    OBSERVED,
    axes_or_new,
    flow_label,
    label_curves,
    log_with_zero,
    plain,
    record_title,
)
from jaxfdc.records.collection import members
from jaxfdc.records.record import Record
from jaxfdc.regional.log_flows import default_offset

_TAILS = {
    "lower_day": "Lowest 5%\nby day",
    "lower_rank": "Lowest 5%\nby rank",
    "upper_day": "Highest 5%\nby day",
    "upper_rank": "Highest 5%\nby rank",
}


def correction_curves(
    result: Correction, gauge: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A gauge's curve before and after correction, and its target. By default, the first's."""
    gauges = result.summary["gauge"].tolist()
    place = gauges.index(_chosen(gauge, result.summary["gauge"][result.summary["n"] > 0].tolist()))
    record, marks = members(result._records)[place], result._marks.iloc[place]
    before, after = marks["simulated"], kept_curve(record)
    unit = "" if marks["simulated_unit"] in ("", record.unit) else f" ({marks['simulated_unit']})"
    ax, target = axes_or_new(ax), marks["target"]
    if not np.isnan(target).all():
        name = "Observed" if marks["is_observed"] else "Target"
        ax.plot(100 * KEPT_EXCEEDANCES, target, color=OBSERVED, lw=4, alpha=0.35, label=name)
    ax.plot(
        100 * KEPT_EXCEEDANCES, before, color=COLOURS[1], ls="--", label=plain(f"Simulated{unit}")
    )
    ax.plot(100 * KEPT_EXCEEDANCES, after, color=COLOURS[0], label="Corrected")
    if (flows := np.concatenate([before, after, target[~np.isnan(target)]])).any():
        log_with_zero(ax, flows)
    label_curves(ax, record.unit, record_title(record.gauge))
    return ax


def mapping_curves(
    mapping: QuantileMapping, gauge: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Corrected against simulated training flows, for the year and for each month."""
    trained = mapping._gauges[
        _chosen(gauge, [g for g, t in mapping._gauges.items() if t.transfers])
    ]
    peak, ax = peak_of(trained.transfers.values(), trained.unit_factor, np), axes_or_new(ax)
    for month, transfer in trained.transfers.items():
        flows = np.unique(transfer.baseline.flow)
        colour = OBSERVED if month == ANNUAL else plt.colormaps["twilight"](0.1 + month / 15)
        corrected = map_quantiles(flows, transfer, peak, np)[0]
        label = calendar.month_abbr[month] or "Year"
        ax.plot(flows, corrected, color=colour, lw=2 if month == ANNUAL else 1, label=label)
    ax.set_xscale("log", nonpositive="mask")
    ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel(f"Simulated {flow_label(trained.simulated_unit).replace('Flow', 'flow', 1)}")
    ax.set_ylabel(f"Corrected {flow_label(trained.unit).replace('Flow', 'flow', 1)}")
    ax.set_title(record_title(trained.gauge))
    ax.legend(ncols=2, fontsize="small")
    return ax


def tail_bias(
    observed: Flows,
    simulations: Mapping[str, Flows],
    *,
    offset: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how biased some simulations are in each tail, as boxes over the gauges.

    A box holds the middle half of the gauges. Its whiskers hold 90% of them, or all where there
    are fewer than 20.

    Args:
        observed: The observed flows.
        simulations: The simulated flows by name, such as those before and after a correction.
        offset: The flow that is added before taking logarithms. By default it is a two-hundredth
            of the median gauge's mean flow.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(3, years=5)
        >>> ax = jaxfdc.plot.tail_bias(flows, {"Too wet": 1.3 * flows, "Too dry": 0.8 * flows})
    """
    records = as_records(observed)
    offset = offset_for(members(records)) if offset is None else offset
    return tail_boxes(
        {name: evaluate(flows, records, offset=offset) for name, flows in simulations.items()}, ax
    )


def offset_for(observed: Iterable[Record]) -> float:
    return default_offset(np.array([pd.Series(record.values).mean() for record in observed]))


def tail_boxes(evaluations: Mapping[str, pd.DataFrame], ax: Axes | None = None) -> Axes:
    """The figure of ``tail_bias``, from each simulation's table of ``evaluate``."""
    ax, width = axes_or_new(ax), 0.8 / max(len(evaluations), 1)
    for number, (name, scores) in enumerate(evaluations.items()):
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


def _chosen(gauge: str | None, drawable: list[str]) -> str:
    if not drawable:
        raise UsageError("No gauge was corrected, so there is nothing to draw. See the statuses.")
    if gauge is not None and gauge not in drawable:
        raise UsageError(f"Gauge {gauge!r} has nothing to draw. Choose from {listed(drawable)}.")
    return drawable[0] if gauge is None else gauge
