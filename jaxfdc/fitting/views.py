"""Showing fits and their comparison as people read them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxfdc.fitting.comparison import compare
from jaxfdc.fitting.misfit import READINGS
from jaxfdc.models.model import Model
from jaxfdc.models.registry import BUILT_IN
from jaxfdc.text import counted
from jaxfdc.views import View

KEYS = ["gauge", "group", "model"]
ANSWERS = r"^(Q[\d.e-]+|mean_flow|capacity|reserved|minimum|intake_flow)$"


def fits_view(table: pd.DataFrame, models: Mapping[str, Model] = BUILT_IN) -> View:
    """Show the comparison of several models, or the answers, errors and parameters of one."""
    names = list(table["model"].unique())
    gauges = counted(table["gauge"].nunique(), "gauge")
    what = names[0] if len(names) == 1 else counted(len(names), "model")
    title = f"Fits of {what} to {gauges}"
    if len(names) > 1:
        shown = for_reading(compare(table, models))
        return View(title, shown, table["status"], [legend(shown)])
    parameters = [name for model in names for name in models[model].parameters]
    shown = answers_shown(table.drop(columns=["model", *parameters]))
    # The parameters of a small model are what was asked for, if nothing else was.
    early = len(parameters) <= 3 and table.filter(regex=ANSWERS).empty
    at = list(shown).index("status") + 1 if early else shown.shape[1]
    parts = (
        shown.iloc[:, :at],
        table[parameters],
        shown.iloc[:, at:],
        table[["rmse", "p_zero", "n"]],
    )
    return View(title, pd.concat(parts, axis=1), table["status"])


def answers_shown(table: pd.DataFrame) -> pd.DataFrame:
    """Pick what was read off each fit, and then the errors that bear on it, as percentages."""
    answers = table.filter(regex=f"{ANSWERS}|^exceedance_")
    answers = answers.drop(columns=["capacity", "reserved", "minimum"], errors="ignore")
    wanted = [name.removesuffix("_flow") for name in answers] + ["Q5", "Q50", "Q95", "mean"]
    errors = table.filter(list(dict.fromkeys(f"error_{name}" for name in wanted)))
    parts = table.filter([*KEYS, "status"]), answers, errors.map(percentage, sign="+")
    return pd.concat(parts, axis=1)


def for_reading(comparison: pd.DataFrame) -> pd.DataFrame:
    """Write the comparison for people: best first, and no share of wins without a rival."""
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
    """Say what the columns of `for_reading` mean."""
    if not any(shown["RMSE"]):
        return "No gauge has a fit, so the models cannot be compared."
    errors = (
        "Q1 to mean: the median size of the error against the record. Their average sets the rank."
    )
    old = "These fits were saved without their errors, so only their RMSE can rank them."
    best = " Best: the share of gauges with the lowest RMSE, among models of one size and space."
    return (errors if any(shown["Q50"]) else old) + (best if any(shown["best"]) else "")


def percentage(share: float, sign: str = "") -> str:
    """Write a relative error in a few characters. From ten times on it is a factor."""
    if not np.isfinite(share):
        return "" if np.isnan(share) else "inf"
    if share >= 9:
        return f"{share + 1:.{3 if share < 998 else 1}g}x"
    return f"{share:{sign}.{1 if abs(share) < 0.0995 else 0}%}"
