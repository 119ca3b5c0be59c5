"""Which model fits best, over all gauges."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jaxfdc.fitting.misfit import ERROR_COLUMNS, READINGS
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import BUILT_IN


def compare(table: pd.DataFrame, models: Mapping[str, Model] = BUILT_IN) -> pd.DataFrame:
    """See `Fits.compare`."""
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
    """`compare` for the chunks of a run, of which only the columns that it needs are held."""
    needed = ["gauge", "group", "model", "space", "rmse", *ERROR_COLUMNS]
    return compare(pd.concat([table.filter(needed) for table in tables], ignore_index=True))


def _shares_of_wins(fitted: pd.DataFrame) -> pd.Series:
    """What each fit adds to its model's share of the gauges in its class. Ties split a gauge."""
    classes = ["parameters", "space"]
    contest = [*classes, *fitted.filter(["gauge", "group"])]
    wins = fitted.assign(won=fitted["rmse"] == fitted.groupby(contest)["rmse"].transform("min"))
    wins["won"] = wins["won"] / wins.groupby(contest)["won"].transform("sum")
    return wins["won"] / wins.groupby(classes)["won"].transform("sum")


def for_reading(comparison: pd.DataFrame) -> pd.DataFrame:
    """The comparison as text for people: best first, and no share of wins without a rival."""
    table = comparison.sort_values("rank", kind="stable")
    own = table["same_as"] == ""
    rivals = own.groupby([table["parameters"], table["space"]]).transform("sum")
    errors = {name: table[f"median_error_{name}"].map(percentage) for name in READINGS}
    return table[["rank", "model"]].assign(
        **errors,
        RMSE=table["mean_rmse"].map(lambda rmse: "" if np.isnan(rmse) else f"{rmse:.3g}"),
        space=table["space"],
        best=(table["percent_best"] / 100).where(own & (rivals > 1)).map(percentage),
        same_as=table["same_as"],
    )


def legend(shown: pd.DataFrame) -> str:
    """What the columns of `for_reading` mean."""
    if not any(shown["RMSE"]):
        return "No gauge has a fit, so the models cannot be compared."
    errors = (
        "Q1 to mean: the median size of the error against the record. Their average sets the rank."
    )
    old = "These fits were saved without their errors, so only their RMSE can rank them."
    best = " Best: the share of gauges with the lowest RMSE, among models of one size and space."
    return (errors if any(shown["Q50"]) else old) + (best if any(shown["best"]) else "")


def percentage(share: float, sign: str = "") -> str:
    """A relative error in a few characters. From ten times on it is a factor."""
    if not np.isfinite(share):
        return "" if np.isnan(share) else "inf"
    if share >= 9:
        return f"{share + 1:.{3 if share < 998 else 1}g}x"
    return f"{share:{sign}.{1 if abs(share) < 0.0995 else 0}%}"
