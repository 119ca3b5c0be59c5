"""``jaxfdc scenarios``."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from jaxfdc.cli.console import show_statuses, show_table
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import FigureFile, TableFile, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Running
from jaxfdc.errors import ReadError, UsageError

if TYPE_CHECKING:
    import pandas as pd

    from jaxfdc.records.collection import Records
    from jaxfdc.study.result import Contents

_ROW_BYTES = 600  # of the table, with its working copies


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
    save_series: Annotated[TableFile, formerly("--series")] = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Make flow scenarios with a changed average, variability and low flow.

    Each multiplier is a number, a list such as 0.7,0.8,0.9, or with --samples a range such as
    0.7:1.1. The table has a Kosugi curve for each gauge and scenario.

    Example: `jaxfdc scenarios camels/ --center 0.7 --spread 1.5 --low 0.5 --save-series dry.nc`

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
    save_series
        Also write the series, with the records' dates, to this .parquet, .nc or .csv file.
    plot
        Save a figure of the first gauge's scenarios.
    """
    from jaxfdc.scenarios.multipliers import design
    from jaxfdc.scenarios.study import make_settings, scenario_table
    from jaxfdc.study.runner import Weight

    flags = {"center": center, "spread": spread, "low": low}
    given = {name: _parse(name, text, samples) for name, text in flags.items()}
    if multipliers is not None:
        given |= _read_multipliers(multipliers, flags, samples)
    factors = design(**given, samples=samples, seed=seed)
    settings = make_settings(factors, case, low_percentile)
    keep = any((save_series, plot))
    task = partial(_with_records if keep else scenario_table, settings)
    files = {
        save_series: lambda run, path: _restored(run.contents()).save_series(path),
        plot: lambda run, path: save_first(_draw, run.contents(), path),
    }
    weight = Weight(_ROW_BYTES * factors.shape[1], 32 * keep)
    return running.per_gauge(task, paths, inputs, _summarise, files, weight)


def _with_records(settings: Any, records: "Records") -> "Contents":
    from jaxfdc.scenarios.study import scenario_table
    from jaxfdc.study.result import Contents
    from jaxfdc.study.stored_records import records_table

    return Contents(scenario_table(settings, records), {"records": records_table(records)})


def _restored(batches: "Iterable[Contents]") -> Any:
    import pandas as pd

    from jaxfdc.scenarios.result import Scenarios
    from jaxfdc.study.stored_records import records_from

    tables, records = zip(*((b.table, b.extras["records"]) for b in batches), strict=True)
    return Scenarios(pd.concat(tables, ignore_index=True), records_from(pd.concat(records)))


def _draw(batch: "Contents") -> Any:
    from jaxfdc.plot.scenarios import overview

    return overview(_restored([batch]))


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
    brief = table.rename(
        columns=lambda name: f"x {name[:-7]}" if name.endswith("_factor") else name
    )
    factors = "x center", "x spread", "x low"
    show_table(brief, "gauge", "group", "scenario", "status", *factors, "a", "b", "c")
    show_statuses(table, "scenario")
