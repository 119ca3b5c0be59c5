"""``jaxfdc sample``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show, show_table, show_view
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import (
    FigureFile,
    NetcdfFile,
    Percentiles,
    PlottingPosition,
    Space,
    TableFile,
    as_exceedances,
    formerly,
)
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.running import Running
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxfdc.uncertainty.posterior_result import Posterior


def sample(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    sampler: Literal["dream", "hmc"] = "dream",
    space: Space | None = None,
    chains: int = 8,
    draws: int = 500,
    warmup: int = 100,
    level: float = 0.95,
    starts: int = 20,
    seed: int = 0,
    plotting_position: PlottingPosition = "hazen",
    save_bands: Annotated[TableFile, formerly("--bands")] = None,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    save_draws: NetcdfFile = None,
    plot: FigureFile = None,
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
        What the errors are measured in. By default, the model's own space.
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
    save_bands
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
    from jaxfdc.study.runner import Weight, whole
    from jaxfdc.uncertainty.draws_file import write_draws
    from jaxfdc.uncertainty.posterior import sample_records, sample_settings
    from jaxfdc.uncertainty.posterior_result import Posterior
    from jaxfdc.uncertainty.result import BAND_EXCEEDANCES

    points = as_exceedances(exceedance, percentiles)
    if points is not None and save_bands is None:
        raise UsageError("--exceedance says where to give the bands. Add --bands FILE.")
    fit = make_settings(resolve_one(model), space, starts, seed, plotting_position)
    keep = any((save_bands, save_draws, plot))
    task = partial(
        sample_records, sample_settings(fit, sampler, chains, warmup, draws, level, keep)
    )
    files = {
        save_bands: lambda run, path: write_table(
            (some.bands(points or BAND_EXCEEDANCES) for some in run.results(Posterior)), path
        ),
        save_draws: lambda run, path: write_draws(run.results(Posterior), path),
        plot: lambda run, path: save_first(_draw, run.results(Posterior), path),
    }
    weight = Weight(8 * chains * draws * (len(fit.models[0].parameters) + 2), 32) if keep else None
    return running.per_gauge(
        whole(task) if keep else task, paths, inputs, _summarise, files, weight
    )


def _draw(result: "Posterior") -> "Figure":
    from jaxfdc.plot.uncertainty import overview

    return overview(result)


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.uncertainty.posterior_result import mean_correlation, posterior_view

    show_view(posterior_view(table), table)
    if (table["status"] == "ok").any():
        show("\nMean absolute correlation over the ok gauges:")
        show_table(mean_correlation(table).round(2).reset_index())
