"""``jaxfdc inspect``."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge

if TYPE_CHECKING:
    import pandas as pd


def inspect(
    paths: list[Path], /, *, inputs: Inputs = Inputs(), running: RunningByGauge = RunningByGauge()
) -> int:
    """Show what is understood of each gauge: column, unit, period, counts and mean.

    Example: `jaxfdc inspect camels/ --to-unit m3/s`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    """
    from jaxfdc.records.collection import summarise

    with running.job(attributes=inputs.attributes) as job:
        job.give(job.stream(summarise, paths, inputs).tables(), _summarise)
    return job.exit_code


def _summarise(table: "pd.DataFrame") -> None:
    """What all gauges share is said once, which leaves room for what tells them apart."""
    table = table.assign(
        gaps=table["n_missing"] + table["n_absent"],
        unit=table["unit"].fillna("not stated"),
        column=table["column"].where(table["column"] != table["gauge"]).fillna(""),
        step=table["step_days"].map(_step),
    )
    shared = [name for name in ("unit", "column", "step") if table[name].nunique() == 1]
    columns = "gauge", "group", "start", "end", "n_valid", "mean", "unit", "column", "step"
    show_table(table.drop(columns=shared), *columns, "gaps", "n_zero")
    if facts := [f"{name}: {table[name].iloc[0]}" for name in shared if table[name].iloc[0]]:
        show(f"For all gauges, {'; '.join(facts)}.")
    show_statuses(table)


def _step(days: float) -> str:
    for unit, count in (("d", days), ("h", 24 * days), ("min", 1440 * days)):
        if count >= 0.99:
            return f"{count:.3g} {unit}"
    return f"{86400 * days:.3g} s" if days > 0 else ""
