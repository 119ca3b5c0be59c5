"""Choosing the colours of a map's numbers, so that no outlier takes them all."""

from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.colors import Colormap, FuncNorm, LogNorm, Normalize

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, check_choice

SCALES = ("auto", "linear", "log")
_OUTER = 0.02  # of the values on each side, which share the last colour
_SKEWED = 0.2  # of the range: with the median below that, a linear scale would look all alike


class Colours(NamedTuple):
    norm: Normalize
    colormap: Colormap
    extend: str  # the ends of the bar beyond which there are values
    is_log: bool

    def within(self, values: Floats) -> Floats:
        """Hold values to the scale, on which a zero or an infinity would have no colour."""
        return np.clip(values, self.norm.vmin, self.norm.vmax)


def colours_for(
    values: Floats, scale: str, limits: tuple[float, float] | None, center: float | None
) -> Colours:
    """Choose a scale by the arguments of `gauge_map`."""
    check_choice("scale", scale, SCALES)
    known = values[np.isfinite(values)]
    is_log = scale == "log" or (scale == "auto" and _wants_logs(known, limits, center))
    stated = [*(limits or ()), *([] if center is None else [center])]
    if is_log and min(stated, default=1) <= 0:
        raise UsageError("On a log scale, the limits and the center lie above 0.")
    if limits is not None and not (len(limits) == 2 and limits[0] < limits[1]):
        raise UsageError(f"limits are the lowest and the highest value, unlike {limits!r}.")
    bend, unbend = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    bent = bend(known[known > 0] if is_log else known)
    low, high = _range(bent) if limits is None else bend(limits)
    if center is None:
        norm = (LogNorm if is_log else Normalize)(float(unbend(low)), float(unbend(high)))
    else:
        middle = float(bend(center))
        if limits is None:
            low, high = middle + max(abs(low - middle), abs(high - middle)) * np.array([-1, 1])
        if not low < middle < high:
            raise UsageError(f"The center, {center}, must lie between the limits.")
        knots, shares = [low, middle, high], [0, 0.5, 1]
        functions = (
            lambda x: np.interp(bend(x), knots, shares),
            lambda share: unbend(np.interp(share, shares, knots)),
        )
        norm = FuncNorm(functions, float(unbend(low)), float(unbend(high)))
    is_beyond = (values < unbend(low)).any(), (values > unbend(high)).any()
    extend = [["neither", "max"], ["min", "both"]][int(is_beyond[0])][int(is_beyond[1])]
    return Colours(norm, mpl.colormaps["viridis_r" if center is None else "RdBu"], extend, is_log)


def _wants_logs(known: Floats, limits: tuple[float, float] | None, center: float | None) -> bool:
    if not (known > 0).any() or known.min() < 0 or (limits is not None and limits[0] <= 0):
        return False
    if center is not None:
        return center == 1  # as for a ratio
    low, high = _range(known)
    return bool(np.median(known) - low < _SKEWED * (high - low))


def _range(values: Floats) -> tuple[float, float]:
    if not len(values):
        return 0.0, 1.0
    ordered = np.sort(values)
    outer = max(round(_OUTER * len(values)), len(values) >= 10)
    for low, high in (ordered[[outer, -1 - outer]], ordered[[0, -1]]):
        if low < high:
            return low, high
    return low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(low) or 1)
