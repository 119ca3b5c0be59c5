"""The numbers that are read off fits, in the tables that the commands give."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.curves.percentiles import parse_percentiles, split_list
from jaxfdc.errors import UsageError
from jaxfdc.fitting.result import Fits, answer_columns, as_numbers, models_of, percentile_names
from jaxfdc.fitting.settings import FitSettings
from jaxfdc.fitting.study import fit_table
from jaxfdc.records.collection import Records

_KEYS = ["gauge", "group", "model"]


class Questions(NamedTuple):
    """What to read off each fit. These are the arguments of `Fits.to_frame`."""

    percentiles: str | None = None
    mean: bool = False
    capacity: float | None = None
    reserved: float | None = None

    @property
    def has_volumes(self) -> bool:
        return self.mean or self.capacity is not None or self.reserved is not None

    def checked(self) -> "Questions":
        """The same questions, once any wrong one was refused and any warning given."""
        if (
            not all(size is None or size >= 0 for size in (self.capacity, self.reserved))
            or self.reserved == np.inf
        ):
            raise UsageError("--capacity and --reserved are flows, so they are numbers from 0 up.")
        percent = parse_percentiles(self.percentiles)
        return (
            self
            if percent is None
            else self._replace(percentiles=",".join(percentile_names(percent)))
        )


def answered(settings: FitSettings, questions: Questions, records: Records) -> pd.DataFrame:
    """The table of fits, with the answers."""
    return Fits(fit_table(settings, records), settings.models).to_frame(**questions._asdict())


def points(fits: Fits, percentiles: str | None, at_flow: str | None) -> pd.DataFrame:
    """A row for each fit and point: those of `percentiles`, and then those of `at_flow`."""
    percent = parse_percentiles(range(1, 100) if percentiles is at_flow is None else percentiles)
    parts = [] if percent is None else [fits.quantile(percent / 100)]
    parts += [] if at_flow is None else [fits.exceedance(_flows(at_flow))]
    about, keys = fits.to_frame(), list(parts[0].filter(_KEYS))
    rows = np.concatenate([np.arange(len(fits)).repeat(len(p) // max(len(fits), 1)) for p in parts])
    table = pd.concat(parts, ignore_index=True)[["exceedance", "flow"]].set_index(rows)
    table = about[[*keys, "status"]].join(table).join(about.filter(["unit", "note"]))
    return table.reset_index(drop=True)


def summary(fits: Fits, questions: Questions, at_flow: str | None) -> pd.DataFrame:
    """A row for each fit, with the answers and how far the fit is from its record."""
    if questions.percentiles is None:
        questions = questions._replace(percentiles="5,50,95")
    saved = fits.to_frame()  # which may hold the answers to other questions
    fits = Fits(saved.drop(columns=answer_columns(fits, saved)), models_of(fits).values())
    table = fits.to_frame(**questions._asdict())
    for flow in () if at_flow is None else _flows(at_flow):
        table[f"exceedance_{flow:.12g}"] = fits.exceedance(flow)["exceedance"]
    first = [*_KEYS, "status", "p_zero", *answer_columns(fits, table)]
    later = [*table.filter(regex="^exceedance_"), *table.filter(regex="^error_"), "unit", "note"]
    return table.filter(first + later)


def _flows(text: str) -> np.ndarray:
    flows = as_numbers(split_list(text), "--at-flow")
    if not (np.isfinite(flows) & (flows >= 0)).all():
        raise UsageError(f"--at-flow takes flows such as 2.5,10, not {text!r}.")
    return np.unique(flows)[::-1]
