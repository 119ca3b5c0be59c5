"""``jaxfdc regionalize``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from jaxfdc.cli.console import show, show_statuses, show_table
from jaxfdc.cli.flags import (
    ANY_ENDING,
    FigureFile,
    Percentiles,
    Space,
    TableFile,
    VolumeFlags,
    Writes,
    as_exceedances,
    formerly,
)
from jaxfdc.cli.inputs import Inputs
from jaxfdc.cli.run_flags import RunningAtPlaces
from jaxfdc.errors import UsageError, check_count, listed, warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxfdc.io.options import Source


def regionalize(
    paths: list[Path] | None = None,
    /,
    *,
    method: Literal["gp", "regression", "parameters", "index"] = "gp",
    cross_validate: bool = False,
    sites: Path | None = None,
    save: Annotated[Path | None, Writes(ANY_ENDING)] = None,
    load: Path | None = None,
    preset: Literal["ceyhan"] | None = None,
    exceedance: str | None = None,
    percentiles: Percentiles = None,
    level: float = 0.9,
    volumes: VolumeFlags = VolumeFlags(),
    basin_offset: Annotated[float | None, formerly("--offset")] = None,
    folds: int = 10,
    predictors: str | None = None,
    exclude: str = "",
    region: str | None = None,
    model: str | None = None,
    space: Space | None = None,
    form: Literal["A", "A_P", "AP", "A_S", "AP_S"] | None = None,
    stations: Path | None = None,
    outlines: Path | None = None,
    seed: int = 0,
    save_summary: Annotated[TableFile, formerly("--summary")] = None,
    plot: FigureFile = None,
    inputs: Inputs = Inputs(),
    running: RunningAtPlaces = RunningAtPlaces(),
) -> int:
    """Predict flow duration curves where there is no gauge.

    The table holds the curves of --sites or of --cross-validate, or else what the model learnt.
    With --to-unit m3/s, the sites' areas convert the curves of a model in mm/day.

    Example: `jaxfdc regionalize camels/ --attributes gauges.csv --sites intakes.csv -o curves.csv`

    Parameters
    ----------
    paths
        Flow files, folders or patterns to train on, with --attributes.
    method
        A Gaussian process, censored best subsets, a fitted model's parameters, or a monthly index.
    cross_validate
        Predict each gauge without its own flows, beside its observed curve.
    sites
        A table with the attributes of the sites to predict.
    save
        Write the trained model to this JSON file.
    load
        Use this saved model, and train none.
    preset
        Use this published model, and train none.
    exceedance
        Probabilities joined by commas, such as 0.05,0.5,0.95. By default, 27.
    level
        The level of the prediction intervals of gp.
    basin_offset
        A small flow added before taking logarithms, as at a basin of median area. By default,
        1/200 of the median gauge's mean.
    folds
        The number of folds of the cross-validation.
    predictors
        The attributes to use besides area, joined by commas. By default, all that hold numbers.
    exclude
        Attributes not to use, joined by commas.
    region
        The attribute that names the regions. regression looks for region or huc2; "" pools all.
    model
        The model whose parameters are regressed. By default, kosugi3.
    space
        What its errors are measured in. By default, exceedance.
    form
        The regression of mean flow of index, on area A, precipitation P and slope S.
    stations
        A table of rain gauges with lat, lon and precip_mm, for Thiessen precipitation.
    outlines
        A GeoJSON file of the basins whose precip_mm comes from --stations.
    seed
        Seed of the folds and of the training.
    save_summary
        Also write what the model learnt to this table.
    plot
        Save a figure: predicted against observed flows, or the curves of the first sites.
    """
    from jaxfdc.regional import study
    from jaxfdc.regional.answers import points_for, with_volumes
    from jaxfdc.regional.log_flows import checked_offset
    from jaxfdc.regional.prediction import check_points

    if sum(map(bool, (paths, load, preset))) != 1:
        raise UsageError("Give one of: flow files to train on, --load MODEL or --preset NAME.")
    if paths and inputs.attributes is None:
        raise UsageError("Training needs --attributes, a table with a row for each gauge.")
    if cross_validate and (sites or not paths):
        raise UsageError("--cross-validate needs flow files, and gives their curves, not --sites.")
    if not paths and inputs.attributes and not sites:
        raise UsageError("Give the attributes of the sites to predict with --sites.")
    if not (sites or cross_validate) and (volumes or (inputs.to_unit and not paths)):
        raise UsageError("That flag applies to curves. Add --sites, or --cross-validate.")
    if plot and not (sites or cross_validate):
        raise UsageError("--plot shows curves. Add --sites or --cross-validate.")
    check_count("folds", folds, minimum=2)
    points = check_points(as_exceedances(exceedance, percentiles), level)
    with running.job(attributes=sites or inputs.attributes) as job:
        gauges, targets = _tables([inputs.attributes if paths else None, sites], stations, outlines)
        asked = volumes.checked(targets if sites else gauges)
        if paths:
            training = study.Training(
                method,
                study.make_options(method, model, space, form, seed),
                folds if cross_validate else 0,
                points_for(asked, points),
                level,
                checked_offset(basin_offset),
            )
            with job.stream(training.task, paths, inputs).dropped_if_refused() as run:
                regional = study.learn(training, run.table(), gauges, predictors, exclude, region)
        elif load:
            regional = study.RegionalModel.load(load)
        else:
            regional = study.RegionalModel.preset(str(preset), form=form or "AP")
        curves = regional.validation
        if sites:
            whole = points_for(asked, points)
            curves = regional.predict(targets, whole, level=level, to_unit=inputs.to_unit)
        if curves is None:
            job.give(regional.summary())
        else:
            job.give(with_volumes(curves, points, asked), _summarise)
        job.save(save, regional.save)
        job.save_table(save_summary, regional.summary)
        job.plot(plot, _draw, [curves])
    return job.exit_code


def _draw(curves: "pd.DataFrame") -> "Axes":
    from jaxfdc.plot.regional import predicted_against_observed, regional_curves

    return (predicted_against_observed if "observed" in curves else regional_curves)(curves)


def _tables(
    paths: "list[Source | None]", stations: Path | None, outlines: Path | None
) -> "list[pd.DataFrame | None]":
    """The tables of attributes, with Thiessen precipitation for the basins that have an outline."""
    from jaxfdc.io.attributes import match_attributes
    from jaxfdc.regional.model import RegionalModel
    from jaxfdc.regional.sites import site_table

    if (stations is None) != (outlines is None):
        raise UsageError("Thiessen precipitation needs both --stations and --outlines.")
    tables = [None if path is None else site_table(path) for path in paths]
    if outlines is not None:
        areal = RegionalModel.areal_precipitation(stations, outlines).to_frame()
        for table in (table for table in tables if table is not None):
            found, unmatched = match_attributes(areal, table.index)
            if unmatched:
                warn(f"No outline, so no Thiessen precipitation: {listed(unmatched, 50)}.")
            table["precip_mm"] = found.combine_first(table)["precip_mm"]
    return tables


def _summarise(curves: "pd.DataFrame") -> None:
    points = curves["exceedance"].dropna().unique()
    few = [p for p in points if len(points) <= 5 or p in (0.05, 0.5, 0.95)] or points
    point = "parameter" if "parameter" in curves else "exceedance"
    columns = "gauge", point, "flow", "lower", "upper", "observed", "unit", "status"
    show_table(curves[curves["exceedance"].isin(few) | curves["exceedance"].isna()], *columns)
    if len(few) < len(points):
        show(f"Use -o FILE to get all {len(points)} points of each curve.")
    show_statuses(curves)
    if "observed" in curves:
        ratio = (curves["flow"] / curves["observed"])[curves["observed"] > 0]
        show(f"Within a factor of 2: {ratio.between(0.5, 2).mean():.0%} of the flowing quantiles")
        scored = curves.dropna(subset=["lower", "observed"])
        if len(scored):
            inside = scored["observed"].between(scored["lower"], scored["upper"])
            show(f"Inside their intervals: {inside.mean():.0%} of all quantiles")
