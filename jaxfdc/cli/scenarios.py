"""``jaxfdc scenarios``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jaxfdc.cli.console import show_table
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import FigurePath, Running, emit, report_failures, run_per_gauge
from jaxfdc.errors import ReadError, UsageError

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = r"^(gauge|group|scenario|status|.*_factor|a|b|c)$"


def scenarios(
    paths: list[Path],
    /,
    *,
    center: str = "1",
    spread: str = "1",
    low: str = "1",
    samples: int | None = None,
    seed: int = 0,
    multipliers: Path | None = None,
    case: Literal["mean", "median"] = "mean",
    low_percentile: float = 1,
    series: Path | None = None,
    plot: FigurePath = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Make flow scenarios with a changed average, variability and low flow.

    Each multiplier is a number, a list such as 0.7,0.8,0.9, or with --samples a range such as
    0.7:1.1. The table has a Kosugi curve for each gauge and scenario.

    Example: `jaxfdc scenarios camels/ --center 0.7 --spread 1.5 --low 0.5 --series dry.nc`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    center
        Multiplier of the mean, or with --case median of the median.
    spread
        Multiplier of the standard deviation, or with --case median of the CV.
    low
        Multiplier of the flow at the low percentile.
    samples
        Draw this many scenarios from the ranges, as a Latin hypercube.
    seed
        Seed of the hypercube.
    multipliers
        A table with a row for each scenario, and any of the columns center, spread and low.
    case
        Which average and variability to scale.
    low_percentile
        1 for Q99, 5 for Q95, or any other up to 15.86.
    series
        Also write the series, with the records' dates, to this .parquet, .nc or .csv file.
    plot
        Save a figure of the first gauge's scenarios.
    """
    from jaxfdc.io.results.tables import check_table_path
    from jaxfdc.scenarios.multipliers import design
    from jaxfdc.scenarios.result import Scenarios
    from jaxfdc.scenarios.study import make_settings, scenario_table

    flags = {"center": center, "spread": spread, "low": low}
    given = {name: _parse(name, text, samples) for name, text in flags.items()}
    if multipliers is not None:
        given |= _read_multipliers(multipliers, flags, samples)
    settings = make_settings(design(**given, samples=samples, seed=seed), case, low_percentile)
    if series is None and plot is None:
        return run_per_gauge(partial(scenario_table, settings), paths, inputs, running, _summarise)

    files = [path for path in (running.output, series) if path is not None]
    if len({path.resolve() for path in files}) < len(files):
        raise UsageError("-o and --series name the same file. Give each its own.")
    for path in files:
        check_table_path(path)
    with running.scope():
        records = inputs.load(paths)
        result = Scenarios(scenario_table(settings, records), records)
    code = report_failures(records.failures)
    if series is not None:
        result.save_series(series)
    emit(result.to_frame(), running.output, _summarise)
    if plot is not None:
        from jaxfdc.plot.scenarios import overview
        from jaxfdc.plot.style import save_figure

        save_figure(overview(result), plot)
    return code


def _parse(name: str, text: str, samples: int | None) -> list[float]:
    if ":" in text and samples is None:
        raise UsageError(f"--{name} {text} is a range. Add --samples, the number to draw from it.")
    try:
        return [float(part) for part in text.split("," if samples is None else ":")]
    except ValueError:
        form = "a list such as 0.7,0.8" if samples is None else "a range such as 0.7:1.1"
        raise UsageError(f"--{name} must be a multiplier or {form}, not {text!r}.") from None


def _read_multipliers(path: Path, flags: dict[str, str], samples: int | None) -> dict[str, Any]:
    import pandas as pd

    from jaxfdc.io.results.tables import read_table

    if samples is not None:
        raise UsageError("Give --multipliers or --samples, not both.")
    remedy = "Give a comma-separated table with numbers in the columns center, spread or low."
    try:
        table = read_table(path).rename(columns=lambda name: name.strip().lower())
    except ReadError:
        if not path.is_file():
            raise
        raise UsageError(f"{path} cannot be read as a table. {remedy}") from None
    numbers = table.filter(list(flags)).apply(pd.to_numeric, errors="coerce")
    if numbers.empty or numbers.isna().any(axis=None):
        raise UsageError(f"{path} has no multipliers, or a cell that is not a number. {remedy}")
    columns = {str(name): column.to_numpy() for name, column in numbers.items()}
    if twice := [name for name in columns if flags[name] != "1"]:
        raise UsageError(f"Both {path} and --{twice[0]} give that multiplier. Leave one out.")
    return columns


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.scenarios.status import ADVICE

    show_table(table.filter(regex=_SHOWN))
    print()
    for status, count in table["status"].value_counts().items():
        print(f"{count} {status}: {ADVICE[str(status)]}")
    infeasible = table[table["status"] == "infeasible"]
    if len(infeasible):
        print()
        show_table(infeasible.filter(["gauge", "group", "scenario", "note"]))
