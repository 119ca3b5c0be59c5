"""``jaxfdc sample``."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jaxfdc.cli.console import show_table
from jaxfdc.cli.fit import PlottingPosition, Space
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import FigurePath, Running, emit, report_failures, run_per_gauge
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd


def sample(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    sampler: Literal["dream", "hmc"] = "dream",
    space: Space = "exceedance",
    chains: int = 8,
    draws: int = 500,
    warmup: int = 100,
    level: float = 0.95,
    starts: int = 20,
    seed: int = 0,
    plotting_position: PlottingPosition = "hazen",
    bands: Path | None = None,
    exceedance: str | None = None,
    save_draws: Path | None = None,
    plot: FigurePath = None,
    inputs: Inputs = Inputs(),
    running: Running = Running(),
) -> int:
    """Sample each gauge's posterior, to see how well a curve determines its parameters.

    The posterior is far too narrow for a confidence interval. For that, use `jaxfdc bootstrap`.

    Example: `jaxfdc sample camels/ --model vg2 -o posterior.csv --save-draws draws.nc`

    Parameters
    ----------
    paths
        Flow files, folders or patterns.
    model
        One model.
    sampler
        DREAM, or Hamiltonian Monte Carlo.
    space
        What the errors are measured in.
    chains
        Chains for each gauge.
    draws
        States kept from each chain.
    warmup
        States discarded from the start of each chain.
    level
        The probability between lower and upper.
    starts
        Starting points for each gauge's fit.
    seed
        Seed of the starting points and the chains.
    plotting_position
        How a flow's rank becomes its exceedance.
    bands
        Also write the bands about each curve to this .csv, .parquet or .nc file.
    exceedance
        Where to give the bands, such as 0.05,0.5,0.95.
    save_draws
        Also write the draws to this .nc file, which ArviZ opens.
    plot
        Save a figure of the first gauge's bands, parameter pairs and traces.
    """
    from jaxfdc.fitting.study import make_settings
    from jaxfdc.io.results.tables import write_table
    from jaxfdc.models.registry import resolve_one
    from jaxfdc.uncertainty.gauges import BAND_EXCEEDANCES, exceedances
    from jaxfdc.uncertainty.posterior import sample_records, sample_settings
    from jaxfdc.uncertainty.posterior_result import check_draws_path

    fit = make_settings(resolve_one(model), space, starts, seed, plotting_position)
    keep = any((bands, save_draws, plot))
    task = partial(
        sample_records, sample_settings(fit, sampler, chains, warmup, draws, level, keep)
    )
    if exceedance is not None and bands is None:
        raise UsageError("--exceedance says where to give the bands. Add --bands FILE.")
    if not keep:
        return run_per_gauge(task, paths, inputs, running, _summarise)  # type: ignore[arg-type]

    points = exceedances(BAND_EXCEEDANCES if exceedance is None else exceedance.split(","))
    if save_draws is not None:
        check_draws_path(save_draws)

    def write_others(posterior: Any) -> None:
        if bands is not None:
            write_table(posterior.bands(points), bands)
        if save_draws is not None:
            posterior.save_draws(save_draws)

    others = [bands, save_draws]
    return run_in_memory(task, paths, inputs, running, _summarise, plot, others, write_others)


def run_in_memory(
    task: Callable[[Any], Any],
    paths: Sequence[Path],
    inputs: Inputs,
    running: Running,
    summarise: "Callable[[pd.DataFrame], None]",
    plot: Path | None,
    others: Sequence[Path | None] = (),
    write_others: Callable[[Any], None] | None = None,
) -> int:
    """Run on all gauges at once, for the outputs that need their draws."""
    from jaxfdc.io.results.tables import check_table_path
    from jaxfdc.records.collection import members

    files = [path for path in (running.output, *others) if path is not None]
    for path in files:
        check_table_path(path)
    targets = {path.expanduser().resolve() for path in files}
    if len(targets) < len(files):
        raise UsageError("Two outputs name the same file. Give each its own.")
    if plot is not None and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise UsageError(f"{plot}: the ending sets a figure's format. Use .png, .pdf or .svg.")
    if plot is not None and not plot.expanduser().parent.is_dir():
        raise UsageError(f"Cannot write {plot}: there is no folder {plot.parent}. Create it.")
    with running.scope():
        records = inputs.load(paths)
        sources = [*paths, inputs.attributes, *{record.source for record in members(records)}]
        if clash := targets & {Path(source).resolve() for source in sources if source}:
            raise UsageError(f"{clash.pop()} is one of the inputs. Write to another file.")
        result = task(records)
    code = report_failures(records.failures)
    emit(result.to_frame(), running.output, summarise)
    if write_others is not None:
        write_others(result)
    if plot is not None:
        from jaxfdc.plot.style import save_figure
        from jaxfdc.plot.uncertainty import overview

        save_figure(overview(result), plot)
    return code


def show_statuses(table: "pd.DataFrame") -> None:
    """How many gauges have each status, and what to do about it."""
    from jaxfdc.uncertainty.status import advice_in

    gauges = table.drop_duplicates([key for key in ("gauge", "group") if key in table])
    counts = gauges.groupby(["status", gauges["note"].map(advice_in)], sort=False).size()
    print()
    for status, advice, count in counts.reset_index().itertuples(index=False):
        print(f"{count} {status}{': ' if advice else ''}{advice}")


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.uncertainty.posterior_result import mean_correlation

    show_table(table.filter(regex="^(gauge|group|status|parameter|mean|sd|lower|upper|rhat|ess)$"))
    if (table["status"] == "ok").any():
        print("\nMean absolute correlation over the ok gauges:")
        show_table(mean_correlation(table).round(2).reset_index())
    show_statuses(table)
    print("These intervals are not confidence intervals. For those, use `jaxfdc bootstrap`.")
