"""Reading numbers off fits, into the tables that the commands give."""

import numpy as np
import pandas as pd

from jaxfdc.curves.percentiles import parse_percentiles
from jaxfdc.fitting.result import Fits, models_of
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.study import fit_table
from jaxfdc.fitting.views import ANSWERS, KEYS
from jaxfdc.records.collection import Records
from jaxfdc.records.origin import origin_in, stamped
from jaxfdc.study.empirical import given_flows
from jaxfdc.study.volumes import Volumes


def answered(
    settings: FitSettings, percentiles: str | None, volumes: Volumes, records: Records
) -> pd.DataFrame:
    """Fit the records, and add the answers as `Fits.to_frame` does."""
    return Fits(fit_table(settings, records), settings.models)._answered(percentiles, volumes)


def points(fits: Fits, percentiles: str | None, at_flow: str | None) -> pd.DataFrame:
    """Make a row for each fit and point: those of `percentiles`, and then those of `at_flow`."""
    percent = parse_percentiles(range(1, 100) if percentiles is at_flow is None else percentiles)
    parts = [] if percent is None else [fits.quantile(percent / 100)]
    parts += [] if at_flow is None else [fits.exceedance(given_flows(at_flow))]
    about = fits.to_frame()
    keys = list(parts[0].filter(KEYS))
    rows = np.concatenate([np.arange(len(fits)).repeat(len(p) // max(len(fits), 1)) for p in parts])
    table = pd.concat(parts, ignore_index=True)[["exceedance", "flow"]].set_index(rows)
    table = about[[*keys, "status"]].join(table).join(about.filter(["unit", "note"]))
    return stamped(table.reset_index(drop=True), origin_in(about.attrs))


def summary(
    fits: Fits, percentiles: str | None, at_flow: str | None, volumes: Volumes
) -> pd.DataFrame:
    """Make a row for each fit, with the answers and how far the fit is from its record."""
    saved = fits.to_frame()  # which may hold the answers to other questions
    fits = Fits(saved.drop(columns=_answer_columns(fits, saved)), models_of(fits).values())
    table = fits._answered(percentiles or "5,50,95", volumes)
    for flow in given_flows(at_flow):
        table[f"exceedance_{flow:.12g}"] = fits.exceedance(flow)["exceedance"]
    first = [*KEYS, "status", "p_zero", *_answer_columns(fits, table)]
    later = [*table.filter(regex="^exceedance_"), *table.filter(regex="^error_"), "unit", "note"]
    return table.filter(first + later)


def _answer_columns(fits: Fits, table: pd.DataFrame) -> list[str]:
    """The columns of `table` that `to_frame` adds on request."""
    parameters = {name for model in models_of(fits).values() for name in model.parameters}
    return [name for name in table.filter(regex=ANSWERS) if name not in parameters]
