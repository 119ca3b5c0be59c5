"""The figure of an extended curve."""

import numpy as np
from matplotlib.axes import Axes

from jaxfdc.errors import UsageError, listed
from jaxfdc.extension.result import Extension
from jaxfdc.plot.style import (
    COLOURS,
    OBSERVED,
    axes_or_new,
    label_curves,
    log_with_zero,
    record_title,
)


def extended_curve(result: Extension, gauge: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a site's long-term curve with its band, beside that of its own flows.

    By default it is the first site that has a curve.
    """
    bands = result.bands().dropna(subset="flow")
    sites = bands["gauge"].unique().tolist()
    if not sites:
        raise UsageError("No site has a curve, so there is nothing to draw. See the statuses.")
    if gauge is not None and gauge not in sites:
        raise UsageError(f"Site {gauge!r} has no curve to draw. Choose from {listed(sites)}.")
    band = bands[bands["gauge"] == (gauge or sites[0])]
    first, percent = band.iloc[0], 100 * band["exceedance"]
    ax = axes_or_new(ax)
    label = f"{100 * first['level']:g}% interval"
    ax.fill_between(
        percent, band["lower"], band["upper"], color=COLOURS[0], alpha=0.25, lw=0, label=label
    )
    ax.plot(percent, band["flow"], color=COLOURS[0], label="Long term, estimated")
    ax.plot(percent, band["observed"], color=OBSERVED, ls="--", lw=1, label="The site's own flows")
    flows = band[["lower", "upper", "observed"]].to_numpy().ravel()
    log_with_zero(ax, flows[~np.isnan(flows)])
    ax.set_xlim(-1, 101)
    label_curves(ax, first["unit"], record_title(first["gauge"]))
    return ax
