"""Figures of one gauge's bias correction."""

import calendar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from jaxfdc.correction.mapping import QuantileMapping
from jaxfdc.correction.result import OUTLINE, Correction, outline
from jaxfdc.correction.targets import ANNUAL
from jaxfdc.correction.transfer import map_quantiles, peak_of
from jaxfdc.errors import UsageError, listed
from jaxfdc.plot.style import (
    COLOURS,
    EXCEEDANCE_LABEL,
    OBSERVED,
    axes_or_new,
    flow_label,
    log_with_zero,
    plain,
    record_title,
)
from jaxfdc.records.collection import members


def correction_curves(
    result: Correction, gauge: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A gauge's curve before and after correction. By default, the first gauge that has flows."""
    gauges = result.summary["gauge"].tolist()
    place = gauges.index(_chosen(gauge, result.summary["gauge"][result.summary["n"] > 0].tolist()))
    record, marks = members(result._records)[place], result._marks.iloc[place]
    before, after = marks["simulated"], outline(record)
    unit = "" if marks["simulated_unit"] in ("", record.unit) else f" ({marks['simulated_unit']})"
    ax = axes_or_new(ax)
    ax.plot(100 * OUTLINE, before, color=COLOURS[1], ls="--", label=plain(f"Simulated{unit}"))
    ax.plot(100 * OUTLINE, after, color=COLOURS[0], label="Corrected")
    if (flows := np.append(before, after)).any():
        log_with_zero(ax, flows)
    ax.set(
        xlabel=EXCEEDANCE_LABEL, ylabel=flow_label(record.unit), title=record_title(record.gauge)
    )
    ax.legend(loc="upper right")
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


def _chosen(gauge: str | None, drawable: list[str]) -> str:
    if not drawable:
        raise UsageError("No gauge was corrected, so there is nothing to draw. See the statuses.")
    if gauge is not None and gauge not in drawable:
        raise UsageError(f"Gauge {gauge!r} has nothing to draw. Choose from {listed(drawable)}.")
    return drawable[0] if gauge is None else gauge
