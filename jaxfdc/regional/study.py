"""``regionalize``: from gauges and their attributes to a model for ungauged sites."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.batching.settings import current_settings
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, check_choice, check_count, warn
from jaxfdc.fitting.objective import SPACES
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import Source
from jaxfdc.models.model import Model
from jaxfdc.models.registry import resolve_one
from jaxfdc.records.collection import Records
from jaxfdc.records.origin import Origin, origin_in, stored_step
from jaxfdc.records.periods import MEAN_MONTH
from jaxfdc.regional import gp, index, sites
from jaxfdc.regional.blas import single_threaded_blas
from jaxfdc.regional.gauges import Gauges, gather, summarise
from jaxfdc.regional.log_flows import checked_offset
from jaxfdc.regional.methods import METHODS, Rows, draw_folds, relative_size, train_without
from jaxfdc.regional.model import RegionalModel, as_predicted
from jaxfdc.regional.prediction import check_points, curve_table
from jaxfdc.regional.sample import AREA, Options, State


class Training(NamedTuple):
    """The checked arguments of `regionalize`, but for the names of attributes."""

    method: str
    options: Options
    folds: int  # 0 for no cross-validation
    points: Floats
    level: float
    offset: float | None

    @property
    def task(self) -> Callable[[Records], pd.DataFrame]:
        """Gives the summaries of any chunk of the gauges."""
        points = self.points if self.folds else np.empty(0)
        return partial(summarise, self.method, self.options, points)


def regionalize(
    flows: Flows,
    attributes: Source,
    *,
    method: str = "gp",
    cross_validate: bool = False,
    folds: int = 10,
    exceedance: ArrayLike | None = None,
    level: float = 0.9,
    basin_offset: float | None = None,
    predictors: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    region: str | None = None,
    model: str | Model | None = None,
    space: str | None = None,
    form: str | None = None,
    seed: int = 0,
    offset: float | None = None,
) -> RegionalModel:
    """Learn how the flow duration curve depends on basin attributes.

    `regression` follows Farmer, Over and Kiang (2018), and `index` Burgan and Aksoy (2020).

    Args:
        flows: the gauges' records, in any form that ``fit`` takes, all in one unit.
        attributes: a table or file with a row for each gauge and ``area_km2`` among its columns.
        method: ``"gp"``, a Gaussian process on attributes and distance; ``"regression"``, censored
            best subsets; ``"parameters"``, a fitted model's parameters; or ``"index"``, one monthly
            curve times a regressed mean flow.
        cross_validate: also predict each gauge without its own flows, into ``validation``.
        folds: of the cross-validation. As many as there are gauges is leave-one-out.
        exceedance: the points of the cross-validated curves. By default, 27.
        level: of their prediction intervals.
        basin_offset: a small flow at a basin of median area. `gp` and `regression` work on
            `log10(flow + basin_offset)`. By default, a two-hundredth of the median gauge's mean.
        predictors: the attributes to use besides area. By default, all that hold numbers.
        exclude: attributes not to use.
        region: the attribute that names each gauge's region, to train a model for each.
            ``regression`` looks for ``region`` or ``huc2``; give ``""`` to pool all gauges.
        model: for ``parameters``, by default ``"kosugi3"``. `"spline7"` follows the tails better.
        space: that in which it is fitted, by default the model's own.
        form: for ``index``, the regression of mean flow: ``"A"``, ``"A_P"``, ``"AP"``, ``"A_S"``
            or ``"AP_S"``. By default, the one with the least corrected AIC.
        seed: of the folds and of the training.
        offset: an older name for `basin_offset`.

    Returns:
        A model whose `predict` gives curves where there is no gauge, and whose `validation` tells
        how well it does where there is one.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(8, years=5)
        >>> gauges = pd.DataFrame({"area_km2": range(100, 900, 100)}, flows.columns)
        >>> regional = jaxfdc.regionalize(flows, gauges, method="index", cross_validate=True)
        >>> regional.validation["gauge"].nunique()
        8
    """
    options = make_options(method, model, space, form, seed)
    check_count("folds", folds, minimum=2)
    offset, points = checked_offset(basin_offset, offset), check_points(exceedance, level)
    training = Training(method, options, folds if cross_validate else 0, points, level, offset)
    return learn(
        training, training.task(as_records(flows)), attributes, predictors, exclude, region
    )


@single_threaded_blas()
def learn(
    training: Training,
    summaries: pd.DataFrame,
    attributes: Source,
    predictors: Sequence[str] | None,
    exclude: Sequence[str],
    region: str | None,
) -> RegionalModel:
    method, options, folds, points, level, offset = training
    table = sites.gauge_table(summaries, attributes)
    sites.require(table, [AREA], "attributes")
    region = _region(table, region, method)
    predictors, exclude = (_names(given) for given in (predictors, exclude))
    if method == "index":
        table = index.with_slope(table)
        predictors = predictors or [name for name in index.ATTRIBUTES if name in table]
    numeric = sites.numbers(table, sites.predictor_names(table, region, predictors, exclude))
    if method == "gp" and not {"lat", "lon"} <= set(numeric):
        warn("Without lat and lon among the predictors, gp cannot learn from nearby gauges.")
    matched = numeric.drop(table.attrs["unmatched"])
    gauges = gather(summaries, matched, sites.region_labels(table, region), method, options)
    needed = gp.BYTES_PER_PAIR * len(gauges.sites) ** 2 / 1e6
    if method == "gp" and needed > (current_settings().memory_mb or np.inf):
        warn(
            f"gp relates every gauge to every other, which takes {needed:,.0f} MB or more, so it "
            "may exceed --memory. To need less, give it fewer gauges or choose another method."
        )

    held_out = draw_folds(len(gauges.sites), folds, options.seed)
    whole, *by_fold = train_without(gauges, [np.empty(0, int), *held_out], method, options, offset)
    origin = origin_in(summaries.attrs) or Origin()
    if method == "index":
        origin = replace(origin, aggregate="monthly", step_days=stored_step(MEAN_MONTH))
    regional = RegionalModel(method, gauges.unit, region, whole, _origin=origin)
    if not folds:
        return regional
    pairs = zip(by_fold, held_out, strict=True)
    tables = [_validate(regional, gauges, parts, rows, points, level) for parts, rows in pairs]
    if len(untrained := table.drop(gauges.sites.index)):
        tables.append(regional.predict(untrained, points, level=level))
    found = pd.concat(tables, ignore_index=True)
    order = np.argsort(table.index.get_indexer(found["gauge"]), kind="stable")
    validation = found.iloc[order].reset_index(drop=True)
    return replace(regional, validation=as_predicted(regional, validation))


def _validate(
    regional: RegionalModel,
    gauges: Gauges,
    parts: dict[str, State],
    rows: Rows,
    exceedance: Floats,
    level: float,
) -> pd.DataFrame:
    def predict(state: State, some: pd.DataFrame) -> list[Floats]:
        if regional.method == "gp":
            curves = gauges.curves[rows] / relative_size(state, some)
            return gp.predict_held_out(state, some, curves, exceedance, level)
        return METHODS[regional.method].predict(state, some, exceedance, level)

    regions = None if regional.region is None else pd.Series(gauges.regions[rows])
    table = curve_table(parts, gauges.sites.iloc[rows], regions, exceedance, predict)
    table.insert(table.columns.get_loc("status"), "observed", gauges.observed[rows].ravel())
    return table.assign(unit=regional.unit or "")


def make_options(
    method: str, model: str | Model | None, space: str | None, form: str | None, seed: int
) -> Options:
    check_choice("method", method, METHODS)
    check_count("seed", seed, minimum=0)
    for name, value in {"model": model, "space": space, "form": form}.items():
        owner = "index" if name == "form" else "parameters"
        if value is not None and method != owner:
            raise UsageError(f"{name} is an option of the {owner} method, and not of {method}.")
    check_choice("space", space or "exceedance", SPACES)
    check_choice("form", form or "A", index.FORMS)
    return Options(int(seed), resolve_one(model or "kosugi3"), space or None, form)


def _region(table: pd.DataFrame, region: str | None, method: str) -> str | None:
    if region is None and method == "regression":
        return next((name for name in table if name.lower() in sites.REGION_COLUMNS), None)
    if region:
        check_choice("attribute", region, table.columns)
        if method == "gp":
            raise UsageError("gp uses distance in place of regions. Leave the region out.")
    return region or None


def _names(given: Sequence[str] | None) -> list[str]:
    names = given.split(",") if isinstance(given, str) else [] if given is None else given
    return [name.strip() for name in names if name.strip()]
