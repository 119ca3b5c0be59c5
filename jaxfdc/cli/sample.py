"""``jaxfdc sample``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show, show_table, show_view
from jaxfdc.cli.flags import (
    FigureFile,
    Fitting,
    NetcdfFile,
    Percentiles,
    TableFile,
    as_exceedances,
    formerly,
)
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningByGauge
from jaxfdc.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd


def sample(
    paths: list[Path],
    /,
    *,
    model: str = "kosugi3",
    sampler: Literal["dream", "hmc"] = "dream",
    chains: int = 8,
    draws: int = 500,
    warmup: int = 100,
    level: float = 0.95,
    fitting: Fitting = Fitting(),
    save_bands: Annotated[TableFile, formerly("--bands")] = None,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    save_draws: NetcdfFile = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningByGauge = RunningByGauge(),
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
    chains
        Chains for each gauge.
    draws
        States kept from each chain.
    warmup
        States discarded from the start of each chain.
    level
        The probability between lower and upper.
    save_bands
        Also write the bands about each curve to this .csv, .parquet or .nc file.
    exceedance
        Where to give the bands, such as 0.05,0.5,0.95.
    save_draws
        Also write the draws to this .nc file, which ArviZ opens.
    plot
        Save a figure of the first gauge's bands, parameter pairs and traces.
    """
    from jaxfdc.fitting.settings import make_settings
    from jaxfdc.models.registry import resolve_one
    from jaxfdc.study.dispatching import Weight
    from jaxfdc.uncertainty.draws_file import write_draws
    from jaxfdc.uncertainty.posterior import sample_records, sample_settings
    from jaxfdc.uncertainty.posterior_result import Posterior
    from jaxfdc.uncertainty.result import BAND_EXCEEDANCES

    points = as_exceedances(exceedance, percentiles)
    if points is not None and save_bands is None:
        raise UsageError("--exceedance says where to give the bands. Add --save-bands FILE.")
    fit = make_settings(resolve_one(model), **vars(fitting))
    keep = any((save_bands, save_draws, plot))
    settings = sample_settings(fit, sampler, chains, warmup, draws, level, keep)
    weight = Weight(8 * chains * draws * (len(fit.models[0].parameters) + 2), 32) if keep else None
    with running.job(settings.cost, attributes=inputs.attributes) as job:
        run = job.stream(partial(sample_records, settings), paths, inputs, weight, whole=keep)
        job.give(run.tables(), _summarise)
        bands = (some.bands(points or BAND_EXCEEDANCES) for some in run.results(Posterior))
        job.save_table(save_bands, lambda: bands)
        job.save(save_draws, partial(write_draws, run.results(Posterior)))
        if plot:
            from jaxfdc.plot.uncertainty import overview

            job.plot(plot, overview, run.results(Posterior))
    return job.exit_code


def _summarise(table: "pd.DataFrame") -> None:
    from jaxfdc.uncertainty.posterior_result import mean_correlation, posterior_view

    show_view(posterior_view(table), table)
    if (table["status"] == "ok").any():
        show("\nMean absolute correlation over the ok gauges:")
        show_table(mean_correlation(table).round(2).reset_index())
