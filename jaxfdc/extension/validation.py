"""Showing how well the method does on the user's own long gauges."""

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError
from jaxfdc.extension.calibration import FEWEST_GAUGES, Trials, Widths
from jaxfdc.extension.curves import quantities_of_series, to_logs
from jaxfdc.extension.estimator import Estimator, Kind
from jaxfdc.records.periods import PERIOD_DAYS

_YEARS = (1, 2, 5)
_GAUGINGS = 10
_WORSE = 0.05  # in log flow, which is 12%


def cross_validation(
    estimator: Estimator, step: str, has_position: bool, has_prior: bool, level: float
) -> dict[str, pd.DataFrame]:
    """Give a table with a row for each quantity, by what is known at the site."""
    a_year = PERIOD_DAYS["annual"] / PERIOD_DAYS[step]
    is_index = estimator.method == "index"
    sizes = {f"{_GAUGINGS} gaugings": _GAUGINGS} if step == "daily" else {}
    sizes |= {f"{years} year{'s' * (years > 1)}": int(years * a_year) for years in _YEARS}
    longest = estimator.pool.network.reports.sum(axis=1).max()
    tables = {}
    for name, size in sizes.items():
        kind = Kind(is_index and "gaugings" in name, size, has_position, has_prior and is_index)
        trials = estimator.trials(kind, least=2) if 3 <= size <= longest / 2 else None
        if trials is not None:
            tables[name] = _scores(trials, kind, estimator.exceedance, level)
    if not tables:
        raise UsageError(
            "Cross-validation needs two or more donors that cover the same long period."
        )
    return tables


def _scores(trials: Trials, kind: Kind, exceedance: Floats, level: float) -> pd.DataFrame:
    """Each half of the gauges is judged by the intervals that the other half calibrates."""
    cases = trials.cases
    gauges, number = np.unique(cases.own, return_inverse=True)
    default = Widths.default(level, trials.truth.shape[1], is_gauged=kind.is_gauged)
    reach = default.of(trials.found)
    for half in (number % 2 == 0, number % 2 == 1) if len(gauges) >= FEWEST_GAUGES else ():
        reach[half] = default.calibrated(trials, level, ~half).of(trials.found)[half]
    errors = pd.DataFrame(abs(trials.found.logs - trials.truth))
    raw = abs(to_logs(quantities_of_series(cases.flows, exceedance), cases.offset) - trials.truth)
    is_known = errors.notna()
    return pd.DataFrame(
        {
            "gauges": len(gauges),
            "error": errors.median(),
            "own_error": pd.DataFrame(raw).median(),
            "coverage": (errors <= reach).sum() / is_known.sum(),
            "worse": (errors > raw + _WORSE).sum() / is_known.sum(),
        }
    )
