"""Bringing intervals and draws to another unit of flow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import Floats
from jaxfdc.models.definition import rescale
from jaxfdc.models.model import Model, definition_of
from jaxfdc.records.notes import as_objects
from jaxfdc.study.result import Contents

_PLACES = ("estimate", "mean", "lower", "upper", "observed", "capacity", "reserved")


def rescaled(contents: Contents, model: Model | None, factor: float) -> Contents:
    """Give the result for flows that are ``factor`` times as large."""
    slope, shift = _line_of_each_row(model, len(contents.settings["rows"]), factor)
    table = contents.table.copy()
    row = np.arange(len(table)) % len(contents.settings["rows"])
    for name in table.filter(_PLACES):
        table[name] = slope[row] * table[name] + shift[row]
    table["sd"] *= slope[row]
    if "draws" not in contents.extras:
        return replace(contents, table=table)

    def of_parameters(values: Floats) -> Floats:
        width = values.shape[-1]
        return slope[:width] * values + shift[:width]

    changes: dict[str, Callable[[Floats], Floats]] = {
        "flows": lambda flows: factor * flows,
        "fit": of_parameters,
        "draws": of_parameters,
        "rmse": lambda rmse: factor * rmse if contents.settings["space"] == "flow" else rmse,
    }
    kept: pd.DataFrame = contents.extras["draws"]
    cells = {
        name: as_objects(list(map(changes[name], kept[name]))) for name in kept.filter(changes)
    }
    return replace(contents, table=table, extras={"draws": kept.assign(**cells)})


def _line_of_each_row(model: Model | None, rows: int, factor: float) -> tuple[Floats, Floats]:
    """The slope and the shift of each parameter, then of `p_zero`, and then of each flow."""
    parameters = 0 if model is None else len(model.parameters)
    ends = np.tile([0.0, factor], (rows + 1, 1))  # what becomes of 0 and of 1
    ends[parameters] = 0, 1
    if model is not None:
        ends[:parameters] = rescale(definition_of(model), [np.arange(2.0)] * parameters, factor, np)
    return ends[:, 1] - ends[:, 0], ends[:, 0]
