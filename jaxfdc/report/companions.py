"""The tables of `bootstrap`, `extend` and `change`, as the page shows them beside the fits."""

import json
import os
from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd

from jaxfdc.errors import UsageError
from jaxfdc.io.results.tables import read_table
from jaxfdc.records.origin import origin_in
from jaxfdc.study.result import Tabular

Companion: TypeAlias = Tabular | pd.DataFrame | str | os.PathLike[str]

_INTERVAL = ["estimate", "lower", "upper", "observed"]
# By a column that only its table has: the title, the columns of numbers, and what they mean.
_KINDS = {
    "p_plain": (
        "Change",
        ["before", "after", "ratio", "lower", "upper", "p_value", "significant"],
        "Lower and upper bound the ratio of after to before.",
    ),
    "donors": (
        "Extended to the long term",
        _INTERVAL,
        "Observed is the value of the site's own flows.",
    ),
    "replicates": ("Bootstrap", _INTERVAL, "Observed is the value of the record itself."),
}
_PERIODS = ["period_before", "period_after"]
_MOST_ROWS = 100_000  # of one table
_MOST_SITES = 1000  # that have no fit


def companion_tables(given: Iterable[Companion]) -> list[pd.DataFrame]:
    """Load the tables, and refuse any of another kind."""
    tables = []
    for own in given:
        if isinstance(own, str | os.PathLike):
            name, table = str(own), read_table(own)
        else:
            name = f"This {type(own).__name__}"
            table = own if isinstance(own, pd.DataFrame) else own.to_frame()
        if "parameter" not in table or not _KINDS.keys() & set(table):
            raise UsageError(
                f"{name} is no table of bootstrap, extend or change. Give one of those."
            )
        tables.append(table)
    return tables


def packed(table: pd.DataFrame, listed: pd.Index, fitted: pd.Series) -> dict[str, object]:
    """Give its rows for the listed gauges, and for sites that have no fit."""
    title, numbers, meaning = next(kind for name, kind in _KINDS.items() if name in table)
    others = table["gauge"][~table["gauge"].isin(fitted)].unique()[:_MOST_SITES]
    rows = table[table["gauge"].isin([*listed, *others])].head(_MOST_ROWS)
    title += "".join(f" of the {model} curve" for model in table.get("model", pd.Series()).unique())
    title += "".join(f", with {100 * level:g}% intervals" for level in table["level"].unique())
    origin = origin_in(table.attrs)
    made_from = origin.sentence() if origin else "Its file does not state what it was made from."
    texts = rows.reindex(
        columns=["gauge", "group", "parameter", "status", "unit", "note", *_PERIODS]
    )
    values = rows[numbers].astype(float).clip(-1e308, 1e308).map(lambda x: float(f"{x:.3g}"))
    return {
        "title": title,
        "legend": f"{meaning} {made_from}",
        "numbers": numbers,
        **texts.astype(object).fillna("").astype(str).to_dict("list"),
        **{
            name: json.loads(own.to_json(orient="values", double_precision=15))
            for name, own in values.items()
        },
    }
