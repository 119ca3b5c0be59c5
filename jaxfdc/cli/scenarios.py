"""`jaxfdc scenarios`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show_statuses, show_table
from jaxfdc.cli.flags import FigureFile, TableFile, formerly
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge
from jaxfdc.errors import ReadError, UsageError

if TYPE_CHECKING:
    import pandas as pd

_ROW_BYTES = 600  # of the table, with its working copies


def scenarios(
    paths: list[Path],
    /,
    *,
    center: str = "1",
    spread: str = "1",
    low: str = "1",
    dry: str = "1",
    scale: str | None = None,
    shape: Literal["kosugi", "record"] | None = None,
    samples: int | None = None,
    seed: int = 0,
    multipliers: Path | None = None,
    case: Literal["mean", "median"] = "mean",
    low_exceedance: float | None = None,
    low_percentile: float | str | None = None,
    save_series: Annotated[TableFile, formerly("--series")] = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
) -> int:
    """Make flow scenarios with a changed average, variability and low flow.

    Each multiplier is a number, a list such as 0.7,0.8,0.9, or with --samples a range such as
    0.7:1.1. The table has a curve for each gauge and scenario.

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
    dry
        Multiplier of the share of dry days, with --shape record.
    scale
        Multiplier of all flows alike, on top of the others. It makes record the default shape.
    shape
        kosugi, the default, is the published method. Even with multipliers of 1, its largest flood
        is not the record's, and most dry days get a flow. record changes the river's own curve.
    samples
        Draw this many scenarios from the ranges, as a Latin hypercube.
    seed
        Seed of the hypercube.
    multipliers
        A table with a row for each scenario, and any of the columns center, spread, low, dry and
        scale.
    case
        Which average and variability to scale.
    low_exceedance
        The low flow: 0.99 for Q99, which is the default, 0.95 for Q95, or any other from 0.8414.
    low_percentile
        The same point by its name, such as Q95, or in percent from the lowest flow: 5 for Q95.
    save_series
        Also write the series, with the records' dates, to this .parquet, .nc or .csv file.
    plot
        Save a figure of the first gauge's scenarios.
    """
    from jaxfdc.scenarios.multipliers import design
    from jaxfdc.scenarios.result import Scenarios, write_series
    from jaxfdc.scenarios.study import (
        make_settings,
        scenario_table,
        scenarios_of,
        usual_shape,
        warn_of_floods,
    )
    from jaxfdc.study.dispatching import Weight

    flags = {"center": center, "spread": spread, "low": low, "dry": dry, "scale": scale or "1"}
    given = {name: _parse(name, text, samples) for name, text in flags.items()}
    listed = {} if multipliers is None else _read_multipliers(multipliers, flags, samples)
    factors = design(**given | listed, samples=samples, seed=seed, case=case)
    form = usual_shape(shape, listed.get("scale", scale))
    settings = make_settings(factors, case, _percentile(low_exceedance, low_percentile), form)
    keep = any((save_series, plot))
    task = partial(scenarios_of if keep else scenario_table, settings)
    weight = Weight(_ROW_BYTES * factors.shape[1], 32 * keep)
    with running.job(attributes=inputs.attributes) as job:
        run = job.stream(task, paths, inputs, weight, whole=keep)
        warn_of_floods(run.tables())
        job.give(run.tables(), _summarise)
        job.save(save_series, partial(write_series, partial(run.results, Scenarios)))
        job.plot(plot, Scenarios.plot, run.results(Scenarios))
    return job.exit_code


def _percentile(exceedance: float | None, percentile: float | str | None) -> float | str:
    if exceedance is None:
        return 1 if percentile is None else percentile
    if percentile is not None:
        raise UsageError("--low-exceedance and --low-percentile give one point. Leave one out.")
    if not 0.8414 <= exceedance < 1:
        raise UsageError(
            f"--low-exceedance must be from 0.8414 to under 1, such as 0.95, not {exceedance}."
        )
    return round(100 * (1 - exceedance), 10)


def _parse(name: str, text: str, samples: int | None) -> list[float]:
    if ":" in text and samples is None:
        raise UsageError(f"--{name} {text} is a range. Add --samples, the number to draw from it.")
    try:
        return [float(part) for part in text.split("," if samples is None else ":")]
    except ValueError:
        form = "a list such as 0.7,0.8" if samples is None else "a range such as 0.7:1.1"
        raise UsageError(f"--{name} must be a multiplier or {form}, not {text!r}.") from None


def _read_multipliers(
    path: Path, flags: dict[str, str], samples: int | None
) -> dict[str, list[float]]:
    import pandas as pd

    from jaxfdc.io.results.tables import read_table

    if samples is not None:
        raise UsageError("Give --multipliers or --samples, not both.")
    remedy = "Give a comma-separated table with numbers in the columns center, spread, low or dry."
    try:
        table = read_table(path).rename(columns=lambda name: name.strip().lower())
    except ReadError:
        if not path.is_file():
            raise
        raise UsageError(f"{path} cannot be read as a table. {remedy}") from None
    numbers = table.filter(list(flags)).apply(pd.to_numeric, errors="coerce")
    if numbers.empty or numbers.isna().any(axis=None):
        raise UsageError(f"{path} has no multipliers, or a cell that is not a number. {remedy}")
    columns = {str(name): column.tolist() for name, column in numbers.items()}
    if twice := [name for name in columns if flags[name] != "1"]:
        raise UsageError(f"Both {path} and --{twice[0]} give that multiplier. Leave one out.")
    return columns


def _summarise(table: "pd.DataFrame") -> None:
    varied = [name for name in table.filter(like="_factor") if (table[name] != 1).any()]
    factors = {name: f"x {name.removesuffix('_factor')}" for name in varied}
    shown = *factors.values(), "a", "b", "c", "power", "peak_ratio"
    show_table(table.rename(columns=factors), "gauge", "group", "scenario", "status", *shown)
    show_statuses(table, "scenario")
