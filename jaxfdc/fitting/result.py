"""Holding the result of `fit`, and answering questions about its curves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.curves.percentiles import Percentiles, parse_percentiles
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import JaxfdcError, UsageError
from jaxfdc.fitting import whole_curve
from jaxfdc.fitting.comparison import compare
from jaxfdc.fitting.misfit import ERROR_COLUMNS
from jaxfdc.fitting.views import ANSWERS, KEYS, fits_view
from jaxfdc.io.options import Source
from jaxfdc.models.definition import rescale
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import BUILT_IN
from jaxfdc.records.arrays import plain_flows
from jaxfdc.records.origin import ORIGIN, Origin, combined, origin_in, stamped
from jaxfdc.records.selection import Selection
from jaxfdc.study.result import Contents, Result
from jaxfdc.study.volumes import DESIGN, Size, Volumes
from jaxfdc.views import View

FORMAT_VERSION = 1
INFINITE_MEAN = "the fitted curve's upper tail is so heavy that its mean is infinite"
_NEEDED = ("gauge", "model", "space", "status", "n", "p_zero", "rmse", "format_version")
_TEXT = ("gauge", "group", "model", "space", "status", "unit", "note", "plotting_position", ORIGIN)


class Fits(Result):
    """Fitted curves, one for each gauge and model. Made by `fit` or `Fits.load`.

    Every answer speaks of the whole record, dry days included: its exceedance is
    `(1 - p_zero) G(y)`. Answers are NaN where there is no fit. A table saved as CSV or Parquet
    loads back whole, as one saved as NetCDF does.

    Args:
        table: a table of fits, as `to_frame` gives it.
        models: the models that it names.

    Example:
        >>> import jaxfdc
        >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
        >>> table = fits.to_frame(percentiles=[5, 95], mean=True)
        >>> bool((table["Q5"] > table["mean_flow"]).all())
        True
        >>> fits.quantile([0.05, 0.95]).columns.tolist()
        ['gauge', 'model', 'exceedance', 'flow']
        >>> fits.exceedance(0.0)["exceedance"].tolist()
        [1.0, 1.0, 1.0]
        >>> taken = fits.intake_flow(capacity=[1.0, 2.0], reserved=0.1)
        >>> len(taken), len(fits.mean_flow()), len(fits.sensitivities(0.5))
        (6, 3, 6)
        >>> fits.compare()["rank"].tolist()
        [1]
    """

    _dimensions = tuple(KEYS)
    _table_is_whole = True
    _figure = "jaxfdc.plot.duration:fitted_curves"

    def __init__(self, table: pd.DataFrame, models: Iterable[Model]) -> None:
        self._table = stamped(table.reset_index(drop=True), _origin_of_rows(table))
        self._models = {model.name: model for model in models}

    def to_frame(
        self,
        *,
        percentiles: Percentiles | None = None,
        mean: bool = False,
        capacity: Size | None = None,
        reserved: Size | None = None,
        minimum: float = 0.0,
        attributes: Source | None = None,
    ) -> pd.DataFrame:
        """One row for each gauge and model, with its status, errors and parameters.

        Args:
            percentiles: exceedances in percent, whose fitted flows to add. 95 adds `Q95`.
            mean: whether to add `mean_flow`, the mean flow under the curve.
            capacity: adds `intake_flow`, the mean flow that an intake of this capacity can take.
                It is a number, a percentile of each curve such as `"Q30"`, a column of the
                `attributes`, or a mapping from gauge to number.
            reserved: the flow that the intake must leave in the river, given in the same way.
                On its own, it stands for an intake of unlimited capacity.
            minimum: the share of its capacity below which the intake stops, as a turbine does.
            attributes: a table or file with a row for each gauge.

        Returns:
            The table, with any added columns after `status`.
        """
        return self._answered(
            percentiles, Volumes.of(mean, capacity, reserved, minimum, attributes)
        )

    def _answered(self, percentiles: Percentiles | None, volumes: Volumes) -> pd.DataFrame:
        added: dict[str, ArrayLike] = {}
        if (percent := parse_percentiles(percentiles)) is not None:
            flows = self._each(whole_curve.quantiles, percent / 100)
            added |= dict(zip(percentile_names(percent), flows.T, strict=True))
        if volumes.names:
            intakes = volumes.design(self._gauges(volumes), self._flows_at)
            added |= volumes.as_columns(intakes, self._each(whole_curve.intakes, *intakes))
        if clash := set(added) & {p for m in self._models.values() for p in m.parameters}:
            raise UsageError(f"A parameter is named {clash.pop()!r} too. Rename it in its model.")
        if not added:
            return _noting_infinite(self._table.copy())
        outdated = DESIGN if "intake_flow" in added else ()
        table = self._table.drop(columns=[*added, *outdated], errors="ignore")
        at = list(table).index("status") + 1
        parts = table.iloc[:, :at], pd.DataFrame(added, table.index), table.iloc[:, at:]
        return self._stamped(_noting_infinite(pd.concat(parts, axis=1)))

    def compare(self) -> pd.DataFrame:
        """How well each model fits over all gauges, to help choose one.

        Returns:
            A row for each model, from the smallest to the largest. `median_error_Q1` to
            `median_error_mean` are the median sizes of the relative errors against the record, and
            `rank` orders all models by the average of these six. Fits saved without their errors
            are ranked by RMSE. `mean_rmse` and `sd_rmse` are in the model's `space`.
            `percent_best` is the column of Sadegh et al. (2016): the share of gauges at which a
            model has the lowest RMSE among those of its size and space, so it is 100 for a model
            with no rival. A model with the same curves as another, which `same_as` names, leaves
            its wins to that one.
        """
        return self._stamped(compare(self._table, self._models))

    def quantile(self, exceedance: ArrayLike) -> pd.DataFrame:
        """The flow that each fit equals or exceeds for a share of the time.

        Args:
            exceedance: one or more probabilities from 0 to 1. For Q95, give 0.95.

        Returns:
            A row for each fit and `exceedance`, with its `flow`, which is never below 0.
        """
        points = as_probabilities(exceedance)
        return self._long(exceedance=points, flow=self._each(whole_curve.quantiles, points))

    def exceedance(self, flow: ArrayLike) -> pd.DataFrame:
        """The share of the time for which each fit equals or exceeds a flow.

        Args:
            flow: one or more flows, in the unit of the record.

        Returns:
            A row for each fit and `flow`, with its `exceedance` from 0 to 1.
        """
        points = as_numbers(flow, "flow")
        return self._long(flow=points, exceedance=self._each(whole_curve.exceedances, points))

    def mean_flow(self) -> pd.DataFrame:
        """The mean flow under each curve. `jaxfdc.models.mean_flow` is its pure form.

        Returns:
            A row for each fit, with its `mean_flow`, `unit` and `note`. If the curve's upper tail
            is too heavy to have a mean, the value is infinite and the note says so.
        """
        table = self.intake_flow(np.inf).drop(columns=["capacity", "reserved"])
        return table.rename(columns={"intake_flow": "mean_flow"})

    def intake_flow(
        self,
        capacity: ArrayLike | Size,
        reserved: ArrayLike | Size = 0.0,
        *,
        minimum: float = 0.0,
        attributes: Source | None = None,
    ) -> pd.DataFrame:
        """The mean flow that an intake can take, if it must leave a reserved flow in the river.

        It is the mean of `clip(Q - reserved, 0, capacity)`. `jaxfdc.models.intake_flow` is its pure
        form, with which a capacity can be optimised.

        Args:
            capacity: the largest flow that the intake can take, in the unit of the record. It is
                given as for `to_frame`, or as a list of numbers to try at every gauge.
            reserved: the flow that stays in the river, given in the same way. Two lists are paired.
            minimum: the share of its capacity below which the intake stops.
            attributes: a table or file with a row for each gauge.

        Returns:
            A row for each fit and intake, with `capacity`, `reserved`, `intake_flow`, `unit` and
            `note`. A gauge that a mapping lacks gets NaN.
        """
        volumes = Volumes.of(False, capacity, reserved, minimum, attributes)
        intakes = volumes.intakes(self._gauges(volumes), self._flows_at)
        taken = self._each(whole_curve.intakes, *intakes)
        about = {
            name: self._table[[name]].to_numpy() for name in self._table.filter(["unit", "note"])
        }
        table = self._long(**volumes.stated(intakes), intake_flow=taken, **about)
        return _noting_infinite(table)

    def sensitivities(self, exceedance: ArrayLike) -> pd.DataFrame:
        """The partial derivatives of each curve with respect to each of its parameters.

        Args:
            exceedance: one or more probabilities from 0 to 1.

        Returns:
            A row for each fit, exceedance and `parameter`. `d_flow` is the derivative of the `flow`
            at that exceedance, and `d_exceedance` that of the exceedance of that flow. Both are 0
            where the curve has no flow.
        """
        points = as_probabilities(exceedance)
        parts = []
        if not len(self):
            columns = dict.fromkeys(["exceedance", "flow"], points[:0])
            columns |= {"parameter": np.empty(0, object)}
            columns |= dict.fromkeys(["d_flow", "d_exceedance"], points[:0])
            return _spread(self._table, np.empty(0, np.intp), columns)
        for model, rows, params, p_zero in self._by_model():
            flow, d_flow, d_exceedance = whole_curve.sensitivities(model, params, p_zero, points)
            columns = {"exceedance": points[:, None], "flow": flow}
            columns |= {"parameter": np.array(model.parameters, object), "d_flow": d_flow}
            columns |= {"d_exceedance": d_exceedance}
            parts.append(_spread(self._table, rows[:, None, None], columns))
        return self._stamped(pd.concat(parts).sort_index(kind="stable", ignore_index=True))

    def __len__(self) -> int:
        return len(self._table)

    def _contents(self) -> Contents:
        return Contents(self._table, models=tuple(self._models.values()))

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        table = contents.table
        _check_columns(table, _NEEDED)
        if not table["format_version"].isin(range(1, FORMAT_VERSION + 1)).all():
            raise JaxfdcError(
                f"The fits are in a format that this release does not know (it reads up to version "
                f"{FORMAT_VERSION}). Upgrade jaxfdc."
            )
        models = [stored_model(name, contents.models) for name in table["model"].unique()]
        parameters = [name for model in models for name in model.parameters]
        _check_columns(table, parameters)
        # CSV keeps no types, which shows where a column is empty.
        text = {n: table[n].astype(object).fillna("").astype("str") for n in _TEXT if n in table}
        numbers = [*parameters, "p_zero", "rmse", *table.filter(ERROR_COLUMNS)]
        try:
            return cls(table.assign(**text).astype(dict.fromkeys(numbers, float)), models)
        except ValueError as error:
            raise JaxfdcError(f"It has text among its numbers ({error}). Fit again.") from None

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents:
        table = contents.table.copy()
        parameters = {name for model in contents.models for name in model.parameters}
        answers = [
            name for name in table.filter(regex=ANSWERS) if name not in {*parameters, "minimum"}
        ]
        table[answers] *= factor
        table.loc[table["space"] == "flow", "rmse"] *= factor
        for model in contents.models:
            own = table["model"] == model.name, list(model.parameters)
            params = list(table.loc[own].to_numpy(float).T)
            table.loc[own] = np.column_stack(rescale(definition_of(model), params, factor, np))
        return replace(contents, table=table)

    def _view(self) -> View:
        return fits_view(self._table, self._models)

    def _by_model(self) -> Iterable[tuple[Model, np.ndarray, Floats, Floats]]:
        """Each model, with the rows, parameters and `p_zero` of its fits."""
        for model in self._models.values():
            rows = np.flatnonzero(self._table["model"] == model.name)
            own = self._table.iloc[rows]
            params = own[list(model.parameters)].to_numpy(float)
            yield model, rows, params, own["p_zero"].to_numpy(float)

    def _each(self, compute: Callable[..., Floats], *points: Floats) -> Floats:
        """A function of `whole_curve` for all fits, as fit x point."""
        _, *arguments = np.broadcast_arrays(np.empty((len(self), 1)), *points)
        found = np.full(arguments[0].shape, np.nan)
        for model, rows, params, p_zero in self._by_model():
            found[rows] = compute(model, params, p_zero, *(array[rows] for array in arguments))
        return found

    def _long(self, **columns: np.ndarray) -> pd.DataFrame:
        table = _spread(self._table, np.arange(len(self))[:, None], columns)
        return self._stamped(table.reset_index(drop=True))

    def _stamped(self, answer: pd.DataFrame) -> pd.DataFrame:
        return stamped(answer, origin_in(self._table.attrs))

    def _gauges(self, volumes: Volumes) -> np.ndarray:
        """The id of each fit, of which a mapping of sizes must know some."""
        gauges = self._table["gauge"]
        for name, size in (("capacity", volumes.capacity), ("reserved", volumes.reserved)):
            if isinstance(size, pd.Series) and len(self) and not gauges.isin(size.index).any():
                raise UsageError(f"{name} names none of the gauges. Use ids such as {gauges[0]!r}.")
        return gauges.to_numpy(object)

    def _flows_at(self, exceedance: Floats) -> Floats:
        return self._each(whole_curve.quantiles, exceedance)


def _origin_of_rows(table: pd.DataFrame) -> Origin | None:
    """Combine the column of origins with that of units. Earlier releases left the first empty."""
    if ORIGIN not in table:
        return None
    texts = table[ORIGIN].fillna("").unique()
    if "" in texts:
        return None
    units = table["unit"].fillna("").unique() if "unit" in table else [""]
    return combined(replace(Origin.parse(t), unit=unit or None) for t in texts for unit in units)


def fits_of_gauge(fits: Fits, gauge: str, group: str | None = None) -> Fits:
    """Pick the fits of one gauge."""
    table = fits._table
    rows = table[(table["gauge"] == gauge) & (table.get("group") == group)]
    if not len(rows):
        raise UsageError(f"The fits have no gauge {gauge!r}. Fit it first, or choose another.")
    return Fits(rows, fits._models.values())


def fits_of_gauges(fits: Fits, selection: Selection) -> Fits:
    """Pick the fits of the gauges that a selection takes."""
    chosen = selection.takes(fits._table["gauge"].to_numpy(object))
    return Fits(fits._table.loc[chosen], fits._models.values())


def models_of(fits: Fits) -> dict[str, Model]:
    """Give the models of some fits by their names."""
    return fits._models


def stored_model(name: str, own: Iterable[Model]) -> Model:
    """Find the model that a file names: one of the caller's `own`, or a built-in one."""
    known = BUILT_IN | {model.name: model for model in own}
    if name not in known:
        raise JaxfdcError(
            f"It uses the model {name!r}, which is not built in. Define that model in Python, and "
            "pass it as load(path, models=[...])."
        )
    return known[name]


def percentile_names(percent: Iterable[float]) -> list[str]:
    """Name the columns of some percentiles, as in Q95."""
    return [f"Q{value:.10g}" for value in percent]


def as_probabilities(exceedance: ArrayLike) -> Floats:
    """Make an array of exceedances, and refuse any outside 0 to 1."""
    values = as_numbers(exceedance, "exceedance")
    if not ((values >= 0) & (values <= 1)).all():
        raise UsageError("An exceedance is a probability from 0 to 1. For Q95, give 0.95.")
    return values


def _spread(
    table: pd.DataFrame, rows: np.ndarray, columns: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """The labels of these rows, beside columns that broadcast against them."""
    rows, *values = map(np.ravel, np.broadcast_arrays(rows, *columns.values()))
    return table.filter(KEYS).iloc[rows].assign(**dict(zip(columns, values, strict=True)))


def _noting_infinite(table: pd.DataFrame) -> pd.DataFrame:
    means = [table[name] == np.inf for name in ("mean_flow", "intake_flow") if name in table]
    infinite = np.any(means, axis=0)
    if "note" in table and infinite.any():
        notes = table["note"][infinite & ~table["note"].str.contains(INFINITE_MEAN, regex=False)]
        table.loc[notes.index, "note"] = (f"{INFINITE_MEAN}; " + notes).str.removesuffix("; ")
    return table


def _check_columns(table: pd.DataFrame, needed: Iterable[str]) -> None:
    if absent := [name for name in needed if name not in table]:
        raise JaxfdcError(
            f"This is not a table of fits: it has no column {absent[0]!r}. Give a file that "
            "Fits.save or `jaxfdc fit -o` wrote."
        )


def as_numbers(values: object, name: str) -> Floats:
    """Make an array of the argument that has this name, or refuse it."""
    values = plain_flows(values, name)
    try:
        return np.asarray(values, float).ravel()
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a number or a list of numbers.") from None
