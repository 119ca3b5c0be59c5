"""Empirical flow duration curves, and the numbers that are read off them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxfdc.curves.percentiles import Percentiles, parse_percentiles, split_list
from jaxfdc.curves.positions import PLOTTING_POSITIONS, Floats
from jaxfdc.errors import UsageError, check_choice
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import Source
from jaxfdc.io.streamed import selected
from jaxfdc.records import periods
from jaxfdc.records.selection import Selection
from jaxfdc.study.curve_tables import Curves, curve_table
from jaxfdc.study.volumes import Size, Volumes

_PERCENTILES = {"points": None, "summary": (5, 50, 95), "annual": range(1, 100)}


def curve(
    flows: Flows,
    *,
    kind: str = "points",
    percentiles: Percentiles | None = None,
    exceedance: float | Iterable[float] | None = None,
    at_flow: float | str | Iterable[float | str] | None = None,
    window: int | None = None,
    plotting_position: str = "hazen",
    water_year_start: int | None = None,
    max_missing: float = 0.1,
    band: float | None = None,
    level: float = 0.95,
    mean: bool = False,
    capacity: Size | None = None,
    reserved: Size | None = None,
    minimum: float = 0.0,
    attributes: Source | None = None,
) -> pd.DataFrame:
    r"""The empirical flow duration curve of each gauge, as a table.

    The $i$-th largest of the $n$ valid flows is equalled or exceeded with probability

    $$
    e_i = \frac{i - \alpha}{n + 1 - 2 \alpha},
    $$

    and the curve is linear in between. Negative flows count as zero. A percentile beyond the first
    or last point is NaN, and the note says so.

    Args:
        flows: Flows in any form that `fit` takes.
        kind: `"points"` gives `exceedance` and `flow`. `"summary"` gives a row a gauge, with
            `p_zero`, `Q5`, `Q50`, `Q95` and `log_slope`, which is $\log(Q_{33} / Q_{66}) / 0.33$
            (Sawicz et al. 2011). `"annual"` gives the median of the water years' curves (Vogel and
            Fennessey 1994), with `lower` and `upper`.
        percentiles: Exceedances in percent, such as `[5, 50, "Q95"]`. By default every point, or
            5, 50 and 95, or 1 to 99, as `kind` has it.
        exceedance: The same as probabilities, such as `[0.05, 0.95]`, in place of `percentiles`.
        at_flow: Flows whose exceedance is wanted, in the unit of the records. Each gives a row of
            `"points"`, or a column such as `exceedance_2.5` of the `"summary"`.
        window: Give the curve of the means of this many days in a row, as `select` takes them.
        plotting_position: `"hazen"`, `"weibull"`, `"gringorten"` or `"cunnane"`, for which
            $\alpha$ is 0.5, 0, 0.44 or 0.4.
        water_year_start: For `"annual"`: the first month of a water year. By default it is that
            of `select`, or else October.
        max_missing: For `"annual"`: the largest share of a year's days that may be missing.
        band: For `"annual"`: the share of years between `lower` and `upper`, 0.95 by default.
        level: The same as `band`.
        mean: Add `mean_flow`. It is a column of the `"summary"`, which then stands in for
            `"points"`. For `"annual"` it is a row, named in the column `parameter`.
        capacity: Add `intake_flow` likewise, the mean flow that an intake can take. See
            `Fits.to_frame`. A percentile is that of the whole record, also for `"annual"`.
        reserved: The flow that the intake must leave in the river.
        minimum: The share of its capacity below which the intake stops.
        attributes: A table or file whose columns `capacity` and `reserved` can name.

    Returns:
        A table with `gauge`, `status`, the columns of that `kind`, `unit` and `note`.

    Example:
        >>> import jaxfdc
        >>> flows = range(1, 100)
        >>> jaxfdc.curve(flows, percentiles=20, plotting_position="weibull")["flow"].item()
        80.0
        >>> jaxfdc.curve(flows, at_flow=80, plotting_position="weibull")["exceedance"].item()
        0.2
    """
    check_choice("kind of curve", kind, _PERCENTILES)
    check_choice("plotting position", plotting_position, PLOTTING_POSITIONS)
    periods.check_water_years(water_year_start, max_missing)
    name, band = ("level", level) if band is None else ("band", band)
    if not 0 < band <= 1:
        raise UsageError(f"{name} is a share above 0 and up to 1, such as 0.9, not {band!r}.")
    if kind == "annual" and at_flow is not None:
        raise UsageError("The exceedance of a flow is read off the kinds points and summary.")
    volumes = Volumes.of(mean, capacity, reserved, minimum, attributes)
    if volumes.names and kind == "points":
        kind = "summary"
    curves = Curves(
        _percent("summary" if volumes.names else kind, percentiles, exceedance),
        given_flows(at_flow),
        PLOTTING_POSITIONS[plotting_position],
        max_missing,
        band,
        volumes,
    )
    selection = Selection(window=window, water_year_start=water_year_start)
    return curve_table(selected(as_records(flows), selection), getattr(curves, kind))


def _percent(
    kind: str, percentiles: Percentiles | None, exceedance: float | Iterable[float] | None
) -> Floats:
    if exceedance is None:
        found = parse_percentiles(_PERCENTILES[kind] if percentiles is None else percentiles)
        return np.empty(0) if found is None else found
    if percentiles is not None:
        raise UsageError("Give either percentiles or exceedance, not both.")
    shares = _numbers(exceedance)
    if not shares.size or not ((shares > 0) & (shares < 1)).all():
        raise UsageError(f"An exceedance lies between 0 and 1, as 0.95 does. Got {exceedance!r}.")
    return np.unique((100 * shares).round(12))


def given_flows(given: float | str | Iterable[float | str] | None) -> Floats:
    flows = np.empty(0) if given is None else _numbers(given)
    if given is not None and not (flows.size and (np.isfinite(flows) & (flows >= 0)).all()):
        raise UsageError(
            "at_flow (--at-flow) takes plain numbers in the unit of the records, as in 2.5,10. "
            f"Got {given!r}."
        )
    return np.unique(flows)[::-1]


def _numbers(given: object) -> Floats:
    """Empty if any item is no plain number."""
    try:
        return np.array([] if hasattr(given, "magnitude") else split_list(given), float)
    except ValueError:
        return np.empty(0)
