"""The result of `bootstrap`."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.batching.batches import padded_days
from jaxfdc.batching.devices import kernel_settings
from jaxfdc.batching.kernels import compiled
from jaxfdc.curves.interpolation import flow_within
from jaxfdc.curves.positions import Floats
from jaxfdc.fitting import whole_curve
from jaxfdc.fitting.result import percentile_names
from jaxfdc.fitting.whole_curve import quantiles
from jaxfdc.models.model import Model
from jaxfdc.records.collection import Key
from jaxfdc.records.notes import Objects, as_objects
from jaxfdc.study.caveats import Caveat
from jaxfdc.study.verdicts import joined_texts
from jaxfdc.study.volumes import DESIGN, Intakes
from jaxfdc.uncertainty.draws import interval
from jaxfdc.uncertainty.order_statistics import replicate_quantiles
from jaxfdc.uncertainty.result import (
    BAND_EXCEEDANCES,
    EMPIRICAL,
    Arrays,
    Uncertainty,
    gauge_of,
    gauge_statuses,
)
from jaxfdc.uncertainty.rounding import rounding_steps
from jaxfdc.uncertainty.verdicts import ONE_BASIN, SHORT_RECORD
from jaxfdc.uncertainty.years import year_slots
from jaxfdc.views import View, counted

_REMEDY = "For intervals of the river's own flows, use the model 'empirical'"
_OUTSIDE = "lies outside this interval, which is that of the fitted curve"
_ROUNDING = 1e-9
_WITHIN_A_STEP = 0.5  # of it, so that an interval from one flow to the next does not count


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
        own, points = gauge_of(self, gauge), np.array(self._settings["exceedance"])
        replicates = _quantities(self._model, own.arrays, points, self._alpha)[1:]
        if len(rows := own.rows.iloc[replicates.shape[1] :]):
            # A mean flow has no design, and an intake whose size is unknown no estimate.
            design = rows.reindex(columns=DESIGN).fillna({"capacity": np.inf}).fillna(0)
            means = mean_flows(self._model, own.arrays, Intakes._make(design.to_numpy().T))[1:]
            replicates = np.hstack([replicates, np.where(rows["estimate"].isna(), np.nan, means)])
        return pd.DataFrame(replicates, columns=self._settings["rows"]).rename_axis("replicate")

    def bands(self, exceedance: ArrayLike = BAND_EXCEEDANCES) -> pd.DataFrame:
        """The curve of each gauge, with its interval at each point.

        Args:
            exceedance: probabilities between 0 and 1, for the whole record with its dry days.

        Returns:
            A row for each gauge and `exceedance`, with the estimated `flow`, `lower` and `upper`,
            and the record's own flow as `observed`.
        """
        return self._band_table(exceedance)

    def _bands(self, arrays: Arrays, points: Floats) -> Arrays:
        flows = _quantities(self._model, arrays, points, self._alpha)[:, len(arrays["fit"]) :]
        observed = flow_within(arrays["flows"], points, self._alpha)
        lower, upper = (
            interval(flows[1:], *arrays["tail"]) if len(flows) > 1 else [np.nan * points] * 2
        )
        ends = arrays["flows"][[0, -1]] if arrays["flows"].size else np.full(2, np.nan)
        steps = rounding_steps(arrays["flows"], observed, np)
        found = (values[None] for values in (observed, lower, upper, ends, steps))
        remark = remarks(self._model, percentile_names(100 * points), *found)[0]
        return dict(
            zip(
                (*self._band_columns, "remark"),
                (flows[0], lower, upper, observed, remark),
                strict=True,
            )
        )

    def _view(self) -> View:
        return bootstrap_view(self._table)


def _quantities(model: Model | None, arrays: Arrays, points: Floats, alpha: float) -> Floats:
    """The parameters, `p_zero` and flows of the estimate, and then a row for each replicate."""
    fits = np.vstack([arrays["fit"], np.reshape(arrays.get("draws", ()), (-1, len(arrays["fit"])))])
    if model is not None:
        return np.hstack([fits, quantiles(model, fits[:, :-1], fits[:, -1], points)])
    flows = flow_within(arrays["flows"], points, alpha)[None]
    if len(fits) > 1:
        resampled = stored_quantiles(arrays, points, alpha)
        flows = np.vstack([flows, np.where(np.isnan(flows), np.nan, resampled)])
    return np.hstack([fits, flows])


def mean_flows(model: Model | None, arrays: Arrays, intakes: Intakes) -> Floats:
    """Give what some intakes take at one gauge: a row for the estimate, and each replicate's."""
    if model is not None:
        fits = np.vstack([arrays["fit"], arrays["draws"].reshape(-1, len(arrays["fit"]))])
        return whole_curve.intakes(model, fits[:, :-1], fits[:, -1], *intakes)
    if not arrays["repeats"].size:
        return intakes.of_records(arrays["flows"])[None]
    years = arrays["repeats"].shape[1]
    repeats = np.vstack([np.ones(years), arrays["repeats"]])
    sums = [np.bincount(arrays["year"], own, years) for own in intakes.taken(arrays["flows"])]
    return repeats @ np.transpose(sums) / (repeats @ np.bincount(arrays["year"]))[:, None]


def stored_quantiles(arrays: Arrays, points: Floats, alpha: float) -> Floats:
    """Give replicate x point, for the empirical curve."""
    days, years = len(arrays["flows"]), arrays["repeats"].shape[1]
    spare_days = (0, padded_days(days) - days)
    ordered = np.pad(arrays["flows"], spare_days, constant_values=np.inf)
    repeats = np.pad(arrays["repeats"], ((0, 0), (0, year_slots(years) - years)))
    with kernel_settings():
        kernel = compiled(replicate_quantiles)
        return np.asarray(
            kernel(ordered, np.pad(arrays["year"], spare_days), repeats, points, alpha)
        )


def remarks(
    model: Model | None,
    names: Sequence[str],
    observed: Floats,
    lower: Floats,
    upper: Floats,
    ends: Floats,
    steps: Floats,
) -> Objects:
    """Gauge x quantile: what is wrong with its interval.

    `ends` are each gauge's lowest and highest flow, and `steps` the rounding at each quantile.
    """
    name = np.broadcast_to(np.array(names, object), observed.shape)
    is_rounded = upper - lower < _WITHIN_A_STEP * steps
    sizes = as_objects([f"{step:.2g}" for step in steps[is_rounded].tolist()])
    rounded = np.full(observed.shape, "", object)
    rounded[is_rounded] = (
        f"{Caveat.ROUNDING.mark} of this interval, as flows come in steps of " + sizes
    )
    return joined_texts(_doubts(model, name, observed, lower, upper, ends), rounded)


def _doubts(
    model: Model | None, name: Objects, observed: Floats, lower: Floats, upper: Floats, ends: Floats
) -> Objects:
    """Gauge x quantile: where the interval misses the record's flow, or runs into its ends."""
    texts = np.full(observed.shape, "", object)
    if model is not None:
        is_out = (observed < lower * (1 - _ROUNDING)) | (observed > upper * (1 + _ROUNDING))
        flows = as_objects([f"{flow:.4g}" for flow in observed[is_out].tolist()])
        texts[is_out] = (
            "the record's own " + name[is_out] + " of " + flows + f" {_OUTSIDE}. {_REMEDY}"
        )
        return texts
    lowest, highest = ends[:, :1], ends[:, 1:]
    for end, stops in (("highest", upper >= highest), ("lowest", (lower > 0) & (lower <= lowest))):
        warning = f" stops at the record's {end} flow, and may be too narrow"
        texts[stops] = "the interval of " + name[stops] + warning
    is_beyond = np.isnan(observed) & ~np.isnan(lowest)
    texts[is_beyond] = "too few values to reach " + name[is_beyond]
    return texts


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
