"""Log scores over many gauges, with signed-rank tests: Tables 1 to 4 of Farmer et al. (2018)."""

from itertools import product

import numpy as np
import pandas as pd

from jaxfdc.errors import warn
from jaxfdc.metrics.pairs import MATCHES, PARTS
from jaxfdc.metrics.scorecard import MEASURES, log_column

_COLUMNS = ("series", "measure", "match", "part", "n", "median", "mean", "iqr", "sd", "p_value")


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """From the rows of gauges, a row for each series, measure, match and part, in each group."""
    scored = table[table["status"] == "ok"]
    if lacking := scored.filter(regex="log_(bias|rmse)_").isna().any(axis=1).sum():
        warn(
            f"{lacking} of {len(scored)} records lack some log scores, and are left out of those "
            "rows. Zero flows need a small --offset; the table of gauges gives each reason."
        )
    if len(scored) < len(table):
        warn(f"{len(table) - len(scored)} records have no scores. The table of gauges says why.")
    if "group" not in table:
        return _summary(table)
    parts = {group: _summary(rows) for group, rows in table.groupby("group", sort=False)}
    return pd.concat(parts, names=["group"]).reset_index(level=0).reset_index(drop=True)


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    compared = f"baseline_{log_column(MEASURES[0], PARTS[0], MATCHES[0])}" in table
    kinds = ("baseline", "simulated", "change") if compared else ("simulated",)
    rows = []
    for series, measure, match, part in product(kinds, MEASURES, MATCHES, PARTS):
        column = log_column(measure, part, match)
        if series == "change":
            values = abs(table[column]) - abs(table[f"baseline_{column}"])
        else:
            values = table[column if series == "simulated" else f"baseline_{column}"]
        values = values.dropna()
        # An RMSE cannot be negative, so it is no use asking whether it centres on zero.
        tested = series == "change" or measure == "log_bias"
        spread = values.quantile(0.75) - values.quantile(0.25), values.std()
        centre = values.median(), values.mean()
        p_value = _signed_rank(values.to_numpy()) if tested else np.nan
        rows.append((series, measure, match, part, len(values), *centre, *spread, p_value))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _signed_rank(values: np.ndarray) -> float:
    """Wilcoxon's two-sided test of a median of zero: exact if it can be, as in R."""
    from scipy.stats import wilcoxon  # slow to import

    # A score that is zero but for rounding has no sign.
    signed = values[abs(values) > 1e-12]
    if not signed.size:
        return 1.0 if values.size else np.nan
    exact = len(np.unique(abs(signed))) == len(values) < 50
    return wilcoxon(signed, correction=True, method="exact" if exact else "approx").pvalue
