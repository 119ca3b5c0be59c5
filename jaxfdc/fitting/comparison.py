"""Telling which model fits best, over all gauges."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jaxfdc.fitting.misfit import ERROR_COLUMNS
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import BUILT_IN


def compare(table: pd.DataFrame, models: Mapping[str, Model] = BUILT_IN) -> pd.DataFrame:
    """Make the table of `Fits.compare`."""
    twins = {definition_of(models[name]): name for name in table["model"].unique()}
    same_as = {name: twins[own.twin] for own, name in twins.items() if own.twin in twins}
    errors = table.reindex(columns=list(ERROR_COLUMNS)).astype(float).abs()
    rows = table.filter(["gauge", "group", "model", "space", "rmse"]).assign(
        parameters=table["model"].map({name: len(models[name].parameters) for name in models}),
        **errors.add_prefix("median_"),
    )
    rows["share"] = _shares_of_wins(rows[~rows["model"].isin(same_as)].dropna(subset="rmse"))
    each = rows.groupby(["model", "space"], sort=False)
    found = each[list(errors.add_prefix("median_"))].median()
    score = found.clip(upper=1000).mean(axis=1)  # so that infinite errors leave an order
    if score.isna().all() and table["space"].nunique() == 1:  # a table that has no errors
        score = each["rmse"].mean()
    # Twins differ by rounding alone, and share a rank.
    found.insert(0, "rank", score.astype(np.float32).rank(method="min").astype("Int64"))
    found = found.assign(
        parameters=each["parameters"].first().astype(int),
        gauges=each["rmse"].count(),
        mean_rmse=each["rmse"].mean(),
        sd_rmse=each["rmse"].std(),
        percent_best=100 * each["share"].sum(),
    ).reset_index()
    found.insert(found.columns.get_loc("parameters"), "space", found.pop("space"))
    found["same_as"] = pd.Series([same_as.get(name, "") for name in found["model"]], dtype="str")
    return found.sort_values("parameters", kind="stable", ignore_index=True)


def compare_chunks(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Compare the fits in the chunks of a run, holding only the columns that this needs."""
    needed = ["gauge", "group", "model", "space", "rmse", *ERROR_COLUMNS]
    return compare(pd.concat([table.filter(needed) for table in tables], ignore_index=True))


def _shares_of_wins(fitted: pd.DataFrame) -> pd.Series:
    """What each fit adds to its model's share of the gauges in its class. Ties split a gauge."""
    classes = ["parameters", "space"]
    contest = [*classes, *fitted.filter(["gauge", "group"])]
    wins = fitted.assign(won=fitted["rmse"] == fitted.groupby(contest)["rmse"].transform("min"))
    wins["won"] = wins["won"] / wins.groupby(contest)["won"].transform("sum")
    return wins["won"] / wins.groupby(classes)["won"].transform("sum")
