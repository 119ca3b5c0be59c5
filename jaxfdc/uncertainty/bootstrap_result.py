"""The result of `bootstrap`."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.curves.interpolation import flow_within
from jaxfdc.curves.positions import Floats
from jaxfdc.fitting.result import percentile_names
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.models.model import Model
from jaxfdc.records.collection import Key
from jaxfdc.uncertainty.draws import interval
from jaxfdc.uncertainty.order_statistics import replicate_quantiles
from jaxfdc.uncertainty.result import (
    BAND_EXCEEDANCES,
    EMPIRICAL,
    Arrays,
    Columns,
    Uncertainty,
    gauge_of,
    gauge_statuses,
)
from jaxfdc.uncertainty.verdicts import ONE_BASIN, SHORT_RECORD
from jaxfdc.views import View, counted

_REMEDY = "For intervals of the river's own flows, use the model 'empirical'"
_OUTSIDE = "lies outside this interval, which is that of the fitted curve"
_ROUNDING = 1e-9


class Bootstrap(Uncertainty):
    """Each gauge's confidence intervals. Made by `bootstrap` or `Bootstrap.load`.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(2, years=20)
        >>> intervals = jaxfdc.bootstrap(flows, "empirical", percentiles=[50, 95])
        >>> intervals.to_frame()["parameter"].tolist()
        ['p_zero', 'Q50', 'Q95', 'p_zero', 'Q50', 'Q95']
        >>> intervals.draws().shape, len(intervals.bands([0.1, 0.9]))
        ((1000, 3), 4)
        >>> intervals.save("intervals.nc")
        >>> jaxfdc.Bootstrap.load("intervals.nc") == intervals
        True
    """

    _arrays = {  # noqa: RUF012
        "flows": float,  # the valid ones, ascending, with negative ones as 0
        "fit": float,  # the parameters, and then p_zero
        "draws": float,  # the same, for each replicate
        "tail": float,  # the share of them that an interval leaves out on each side
        "year": np.int32,  # with no model: the year of each flow
        "repeats": np.int32,  # with no model: how often each replicate has each year
    }
    _band_columns = ("flow", "lower", "upper", "observed")

    def to_frame(self) -> pd.DataFrame:
        """One row for each gauge and each `parameter`: those of the model, `p_zero` and each Q.

        Returns:
            A table with the `estimate`, its standard deviation `sd`, and the interval from `lower`
            to `upper`. `observed` is the record's own value. `n_years` counts the water years with
            any value, and `replicates` the resampled records that gave a curve.
        """
        return self._table.copy()

    def draws(self, gauge: Key | None = None) -> pd.DataFrame:
        """One gauge's replicates.

        Args:
            gauge: its id. By default, the first gauge that has replicates.

        Returns:
            A row for each replicate and a column for each quantity, NaN where a refit failed.
        """
        arrays = gauge_of(self, gauge).arrays
        flows = self._curves(arrays, np.array(self._settings["exceedance"]))[1:]
        table = pd.DataFrame(np.hstack([arrays["draws"], flows]), columns=self._settings["rows"])
        return table.rename_axis("replicate")

    def bands(self, exceedance: ArrayLike = BAND_EXCEEDANCES) -> pd.DataFrame:
        """The curve of each gauge, with its interval at each point.

        Args:
            exceedance: probabilities between 0 and 1, for the whole record with its dry days.

        Returns:
            A row for each gauge and `exceedance`, with the estimated `flow`, `lower` and `upper`,
            and the record's own flow as `observed`.
        """
        return self._band_table(exceedance)

    def _curves(self, arrays: Arrays, points: Floats) -> Floats:
        return curves(self._model, arrays, points, self._alpha)

    def _bands(self, arrays: Arrays, points: Floats) -> Columns:
        flows = self._curves(arrays, points)
        ends = (
            interval(flows[1:], *arrays["tail"])
            if len(flows) > 1
            else np.nan * np.tile(flows, (2, 1))
        )
        observed = flow_within(arrays["flows"], points, self._alpha)
        remark = remarks(self._model, arrays["flows"], 100 * points, observed, *ends)
        return dict(
            zip((*self._band_columns, "remark"), (flows[0], *ends, observed, remark), strict=True)
        )

    def _view(self) -> View:
        return bootstrap_view(self._table)


def curves(model: Model | None, arrays: Arrays, points: Floats, alpha: float) -> Floats:
    """The flows of the estimate and then of any replicates, as curve x point."""
    fits = np.vstack([arrays["fit"], np.reshape(arrays.get("draws", ()), (-1, len(arrays["fit"])))])
    if model is not None:
        return quantiles(model, fits[:, :-1], fits[:, -1], points)
    flows = arrays["flows"]
    own = flow_within(flows, points, alpha)
    if len(fits) == 1:
        return own[None]
    resampled = replicate_quantiles(flows, arrays["year"], 1.0 * arrays["repeats"], points, alpha)
    return np.vstack([own, np.where(np.isnan(own), np.nan, resampled)])


def remarks(
    model: Model | None,
    flows: Floats,
    percent: Floats,
    observed: Floats,
    lower: Floats,
    upper: Floats,
) -> list[str]:
    """What is wrong with each quantile's interval, judged by the record's ascending `flows`."""

    def remark(name: str, own: float, low: float, high: float) -> str:
        if model is not None:
            if own < low * (1 - _ROUNDING) or own > high * (1 + _ROUNDING):
                return f"the record's own {name} of {own:.4g} {_OUTSIDE}. {_REMEDY}"
        elif np.isnan(own):
            return f"too few values to reach {name}" if flows.size else ""
        elif 0 < low <= flows[0] or high >= flows[-1]:
            end = "lowest" if 0 < low <= flows[0] else "highest"
            return f"the interval of {name} stops at the record's {end} flow, and may be too narrow"
        return ""

    return list(map(remark, percentile_names(percent), observed, lower, upper))


def misses_warning(tables: Iterable[pd.DataFrame]) -> str:
    """One message on all the intervals that leave out the record's value, or nothing."""
    gauges, affected, names = 0, 0, Counter[str]()
    for table in tables:
        missed = table[table["note"].str.contains(_OUTSIDE, regex=False)]
        gauges, affected = gauges + table["gauge"].nunique(), affected + missed["gauge"].nunique()
        names.update(missed["parameter"])
    if not affected:
        return ""
    commonest = ", ".join(name for name, _ in names.most_common(5))
    return (
        f"At {affected:,} of {counted(gauges, 'gauge')}, the interval of the fitted curve leaves "
        f"out the record's own value ({commonest}), and the note says so. {_REMEDY}."
    )


def bootstrap_view(table: pd.DataFrame) -> View:
    title = f"Bootstrap of {counted(table['gauge'].nunique(), 'gauge')}"
    if len(table):
        model, level = table[["model", "level"]].iloc[0]
        title += f": {100 * level:g}% intervals of the {model} curve"
        table = table.assign(observed=np.nan) if model == EMPIRICAL else table
    shown = ["gauge", "group", "parameter", "estimate", "lower", "upper", "observed", "status"]
    cautions = [str(verdict.meaning) for verdict in (SHORT_RECORD, ONE_BASIN)]
    sentences = [text for text in cautions if table["note"].str.endswith(text).any()]
    sentences += filter(None, [misses_warning([table])])
    return View(title, table.filter([*shown, "unit", "n_years"]), gauge_statuses(table), sentences)
