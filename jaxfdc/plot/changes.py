"""The figures of a change: two curves with their ratio, and a map."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from scipy.special import ndtr

from jaxfdc.changes.result import Change
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.io.options import Source
from jaxfdc.plot.maps import gauge_map
from jaxfdc.plot.style import (
    COLOURS,
    EXCEEDANCE_LABEL,
    OBSERVED,
    Panels,
    grid_or_new,
    label_curves,
    log_with_zero,
    record_title,
)
from jaxfdc.records.collection import Key

_POINTS = ndtr(np.linspace(-2.6, 2.6, 53))
_FINE = (1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)  # ticks, for a ratio that stays near 1
_FURTHEST = 100.0  # ratio that the axis shows, as a dry side gives 0 or infinity


def changed_curves(
    result: Change, gauge: Key | None = None, *, axes: Panels | Sequence[Axes] | None = None
) -> Panels:
    """Draw a gauge's two curves on one axis, and beside it their ratio with its band.

    By default it is the first gauge that has an interval.
    """
    gauges = result._gauges().reset_index(drop=True)
    gauges = gauges[gauges["status"] == "ok"]
    if gauge is not None:
        keys = gauges.filter(["gauge", "group"][: 2 if isinstance(gauge, tuple) else 1])
        gauges = gauges[(keys == np.ravel([gauge])).all(axis=1)]
    if gauges.empty:
        which = "No gauge has a" if gauge is None else f"Gauge {gauge!r} has no"
        raise UsageError(f"{which} comparison to draw. See the ids and the statuses.")
    first, band = gauges.iloc[0], result._bands(_POINTS, gauges.index.to_numpy()[:1])
    percent, flows = 100 * _POINTS, band[["before", "after"]].to_numpy()
    left, right = panels = grid_or_new(axes, 2, 3.6)[:2]
    for side, colour in (("before", OBSERVED), ("after", COLOURS[1])):
        label = f"{side.capitalize()}: {first[f'period_{side}']}"
        left.plot(percent, band[side], color=colour, label=label)
    if (flows > 0).any():
        log_with_zero(left, flows[~np.isnan(flows)])
    label_curves(left, first["unit"], record_title(first["gauge"], first.get("group")))
    left.legend(loc="lower left", fontsize="small")

    lower, upper, ratio = (
        band[n].clip(1 / _FURTHEST, _FURTHEST) for n in ("lower", "upper", "ratio")
    )
    right.fill_between(percent, lower, upper, color=COLOURS[1], alpha=0.25, lw=0)
    right.plot(percent, ratio, color=COLOURS[1])
    right.axhline(1, color=OBSERVED, lw=0.8)
    label = f"After over before, with {100 * first['level']:g}% interval"
    right.set(yscale="log", xlabel=EXCEEDANCE_LABEL, ylabel=label, xlim=left.get_xlim())
    low, high = right.get_ylim()
    steps = _FINE if high < 4 * low else (1, 2, 5)
    right.yaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
    right.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    return panels


def change_map(
    result: Change | pd.DataFrame,
    attributes: Source,
    parameter: str = "Q50",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Map where a flow has fallen or risen significantly.

    For the size of the change, give those rows and the column `ratio` to `gauge_map`, about
    a `center` of 1.

    Args:
        result: What `change` gave, or its table.
        attributes: A table or file with each gauge's id, and its `lat` and `lon` in degrees.
        parameter: The row to show, such as `"Q95"`, `"mean"` or `"curve"`.
        ax: The axes to draw in. By default a new figure is made.

    Returns:
        The axes. A gauge that could not be tested is hollow.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(2, years=20)
        >>> places = pd.DataFrame({"lat": [51.4, 56.5], "lon": [-0.3, -3.4]}, flows.columns)
        >>> ax = jaxfdc.plot.change_map(jaxfdc.change(flows, flows * [0.5, 1]), places)
    """
    table = result if isinstance(result, pd.DataFrame) else result.to_frame()
    check_choice("parameter", parameter, table["parameter"].unique())
    rows = table[table["parameter"] == parameter]
    kinds = ["rose", "fell", "no significant change", "changed"]  # in the order of their colours
    signs = (rows["significant"] & (sign * rows["difference"] > 0) for sign in (1, -1))
    verdict = pd.Series(np.select([*signs, ~rows["significant"]], kinds[:3], kinds[3]), rows.index)
    verdict = verdict.where(rows["p_value"].notna()).astype(pd.CategoricalDtype(kinds, True))
    return gauge_map(rows.assign(verdict=verdict), "verdict", attributes, label=parameter, ax=ax)
