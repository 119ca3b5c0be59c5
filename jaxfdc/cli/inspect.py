"""``jaxfdc inspect``."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Running

if TYPE_CHECKING:
    import pandas as pd


def inspect(
    paths: list[Path], /, *, inputs: Inputs = Inputs(), running: Running = Running()
) -> int:
    """Show what is understood of each gauge: column, unit, period, counts and mean.

    Example: `jaxfdc inspect camels/ --to-unit m3/s`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    """
    from jaxfdc.records.summary import summarise

    return running.per_gauge(summarise, paths, inputs, _summarise)


def _summarise(table: "pd.DataFrame") -> None:
    """What all gauges share is said once, which leaves room for what tells them apart."""
    columns = ["gauge", "group", "start", "end", "n_valid", "gaps", "mean", "unit", "n_zero"]
    table = table.assign(gaps=table["n_missing"] + table["n_absent"])
    facts = {"unit": table["unit"].fillna("not stated"), "step_days": table["step_days"].round(4)}
    if (table["column"] != table["gauge"]).any():
        facts["column"] = table["column"]
    shared = {name: values.iloc[0] for name, values in facts.items() if values.nunique() == 1}
    show_table(table, *(name for name in dict.fromkeys([*columns, *facts]) if name not in shared))
    if shared:
        show("For all: " + ", ".join(f"{name} {value}" for name, value in shared.items()) + ".")
    show_statuses(table)
