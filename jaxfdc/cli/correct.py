"""``jaxfdc correct``."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from jaxfdc.cli.console import show_table
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.krige import with_dates
from jaxfdc.cli.running import FigurePath, Running, emit, report_failures
from jaxfdc.errors import JaxfdcError, UsageError, warn


def correct(
    paths: list[Path],
    /,
    *,
    target: list[Path] | None = None,
    target_column: str | None = None,
    tails: Literal["both", "upper"] = "both",
    train: tuple[str, str] | None = None,
    offset: float = 0.0,
    model: str | None = None,
    scenario: str | None = None,
    summary: Path | None = None,
    plot: FigurePath = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Rescale simulated flows to a target curve, as a date x gauge table.

    With --by month, each calendar month is corrected on its own.

    Example: `jaxfdc correct runs/ --column MOD_RUN --target-column OBS_RUN --train 1981 1997`

    Parameters
    ----------
    paths
        Files, folders or patterns with the simulated flows.
    target
        Observed flows, or a table that fit, curve, regionalize or scenarios wrote. Can be repeated.
    target_column
        The column of the observed flows: in --target, or else in the simulation's own files.
    tails
        upper leaves the flows up to the median as they are.
    train
        The first and last date of the period that sets the mapping, which is applied to all days.
    offset
        A small flow added to the target before taking logarithms.
    model
        Which model to take from a table of fits.
    scenario
        Which scenario to take from a table of scenarios.
    summary
        Also write each gauge's status and count of extrapolated days to this table.
    plot
        Save a figure of the tail bias before and after, outside --train. Needs observed flows.
    """
    from jaxfdc.cli.correcting import Source, at_once, in_chunks, needs_chunks
    from jaxfdc.correction.study import make_settings
    from jaxfdc.io.results.tables import check_table_path, write_table

    if not target and target_column is None:
        raise UsageError("Give --target FILE, or --target-column if the files hold observed flows.")
    settings = make_settings(inputs.by, tails, train, offset)
    for path in filter(None, (running.output, summary)):
        check_table_path(path)
    whole = replace(inputs, by=None)
    curves = _curve_table(target or [], {"model": model, "scenario": scenario})
    if curves is not None and plot:
        raise UsageError("--plot compares with observed flows, and the target is a curve.")
    if curves is not None and inputs.to_unit and {*curves.get("unit", [])} - {inputs.to_unit}:
        raise UsageError(f"The result takes the target's unit. Make that {inputs.to_unit} first.")
    observed = Source(target or paths, replace(whole, column=target_column))
    sources = Source(paths, whole), observed if curves is None else curves
    with running.scope():
        chunked = plot is None and needs_chunks(*sources)
        run = in_chunks(settings, *sources, running) if chunked else at_once(settings, *sources)
    code = report_failures(dict.fromkeys(run.failures))
    if days := run.summary["n_extrapolated"].sum():
        warn(
            f"{days} of {run.summary['n'].sum()} values lie beyond the target curve or the "
            "training flows, and were extrapolated. --summary counts them for each gauge."
        )
    if summary:
        write_table(run.summary, summary)
    if running.output is None and sys.stdout.isatty():
        _show(run.summary)
    else:
        emit(map(with_dates, run.blocks), running.output)
    run.discard()
    if plot:
        _plot(*run.compared, train, plot)
    return code


def _curve_table(paths: list[Path], picks: dict[str, str | None]) -> Any:
    """The curves in these files, with only the rows picked; or None where they hold flows."""
    import pandas as pd

    from jaxfdc.correction.targets import is_curve_table
    from jaxfdc.io.results.tables import read_table

    tables = []
    for path in paths:
        try:
            table = read_table(path)
        except JaxfdcError:  # not one of our tables, so it is for the reader of flows
            continue
        if is_curve_table(table):
            tables.append(table)
    if 0 < len(tables) < len(paths):
        raise UsageError("--target mixes curves with other files. Give one kind.")
    curves = pd.concat(tables) if tables else None
    for name, value in picks.items():
        if value is not None:
            if curves is None or name not in curves:
                raise UsageError(f"--{name} needs a target with a {name} column. Leave it out.")
            curves = curves[curves[name].astype("str") == value]
            if curves.empty:
                raise UsageError(f"The target has no {name} {value!r}. See its {name} column.")
    return curves


def _show(summary: Any) -> None:
    show_table(summary)
    print("Use -o FILE to get the corrected flows.")


def _plot(
    observed: Any, simulated: Any, after: Any, train: tuple[str, str] | None, path: Path
) -> None:
    from jaxfdc.plot.regional import tail_bias
    from jaxfdc.plot.style import save_figure

    before = simulated.to_frame()
    if train is not None:
        trained = after.loc[train[0] : train[1]].index
        if len(trained) < len(after):
            before, after = before.drop(trained), after.drop(trained)
    save_figure(tail_bias(observed, {"Simulated": before, "Corrected": after}).figure, path)
