"""The relations for ungauged sites, fitted to a user's own gauges and tested on them."""

import numpy as np
import pandas as pd

from jaxfdc.errors import UsageError, listed, warn
from jaxfdc.io.attributes import match_attributes, read_attributes
from jaxfdc.io.options import Source
from jaxfdc.records.units import canonical_unit
from jaxfdc.tails.relations import (
    ATTRIBUTES,
    FLOWS,
    POWER_LAWS,
    PREDICTORS,
    Relations,
    coefficient_table,
    describe,
    factors_to,
    log_predictor,
    site_attributes,
)

MIN_GAUGES = 5
_SHAPE = ("alpha", "beta", "k")
_NEEDED = ("gauge", "model", "status", "loglik", "q2_observed", "unit", *PREDICTORS)


def fit_relations(tails: pd.DataFrame, attributes: Source, *, unit: str | None = None) -> Relations:
    """Refit the relations of ``us_relations`` to your gauges, by least squares.

    alpha, beta and k are learnt from the ``broken_power`` fits whose status is ``ok``, and the mean
    flow and the days above it from all fitted gauges. Leave rows out of ``tails`` to choose others.

    Args:
        tails: the table of ``fit_tails``.
        attributes: a table or a file with each gauge's area_km2, precip_mm and elevation_m.
        unit: the unit of the flows, where the table does not state it.

    Returns:
        Relations with `predict`, and with the `leave_one_out` predictions and their `scores`.

    Example:
        >>> import pandas as pd
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(12, years=15)
        >>> made_up = {"area_km2": range(50, 650, 50), "precip_mm": range(600, 1200, 50)}
        >>> gauges = pd.DataFrame(made_up, flows.columns).assign(elevation_m=1500)
        >>> relations = jaxfdc.tails.fit_relations(jaxfdc.fit_tails(flows), gauges)
        >>> relations.scores.index.tolist()
        ['alpha', 'beta', 'k', 'days_above_mean', 'mean_flow', 'q2']
    """
    fits, sites = _gauges(tails, attributes)
    unit = _unit_of(fits, unit)
    to_unit, settled = factors_to(unit, sites), (fits["status"] == "ok").to_numpy()
    if settled.sum() < MIN_GAUGES:
        raise UsageError(
            f"The relations need {MIN_GAUGES} gauges with attributes and a broken_power fit of "
            f"status ok, and there are {settled.sum()}. Add gauges, or use longer records."
        )
    observed = {
        name: np.where(settled | (name not in _SHAPE), fits[name], np.nan) for name in PREDICTORS
    }
    lines, left_out, pairs = {}, {}, {}
    for name, values in observed.items():
        y = values / to_unit if name in FLOWS else values
        y = np.log(y) if name in POWER_LAWS else y
        lines[name], left_out[name] = _line(log_predictor(sites, name), y)
        pairs[name] = (y, left_out[name])
    ranges = {name: (float(sites[name].min()), float(sites[name].max())) for name in ATTRIBUTES}
    predicted = describe(sites, left_out, ranges, unit)
    observed["q2"] = fits["q2_observed"].to_numpy(float)
    pairs["q2"] = (np.log(observed["q2"] / to_unit), np.log(predicted["q2"].to_numpy() / to_unit))
    scores = pd.DataFrame(
        [_score(*pair) for pair in pairs.values()], pd.Index(pairs, name="quantity")
    )
    validation = predicted.assign(**{f"{name}_observed": v for name, v in observed.items()})
    return Relations(coefficient_table(lines), ranges, unit, validation, scores)


def _gauges(tails: pd.DataFrame, attributes: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The broken power laws of the gauges that have all attributes, and those attributes."""
    if not isinstance(tails, pd.DataFrame) or not set(_NEEDED) <= set(tails):
        raise UsageError(
            "The relations are fitted to the table of fit_tails, with all its columns."
        )
    fits = tails[(tails["model"] == "broken_power") & tails["loglik"].notna()]
    if fits["gauge"].duplicated().any():
        raise UsageError("The relations take one fit for each gauge. Fit one group at a time.")
    table = site_attributes(read_attributes(attributes))
    sites = match_attributes(table, fits["gauge"].astype("str")).table
    complete = sites.notna().all(axis=1).to_numpy()
    if not complete.all():
        warn(f"Left out for want of {', '.join(ATTRIBUTES)}: {listed(sites.index[~complete])}.")
    return fits[complete], sites[complete]


def _unit_of(fits: pd.DataFrame, given: str | None) -> str:
    stated = {unit for unit in fits["unit"].dropna() if unit}
    units = sorted({canonical_unit(unit) for unit in (*stated, given) if unit})
    if len(units) > 1:
        raise UsageError(f"The flows are in {' and '.join(units)}. Convert them with --to-unit.")
    if not units:
        raise UsageError(
            "The relations compare volumes, so they need the unit of the flows. Give it with "
            "--unit, or in Python with unit=."
        )
    return units[0]


def _line(x: np.ndarray, y: np.ndarray) -> tuple[tuple[float, float], np.ndarray]:
    """Intercept and slope through the known y, and each y as the line through the others has it."""
    known = ~np.isnan(y)
    design = np.column_stack([np.ones_like(x), x - x[known].mean()])
    inverse = np.linalg.pinv(design[known], rcond=1e-10)  # an x that never varies gets no slope
    level, slope = inverse @ y[known]
    left_out = design @ [level, slope]
    spare = 1 - np.einsum("ij,ji->i", design[known], inverse)
    # The one gauge that gives x its spread has no line through the others, only their mean.
    alone = spare < 1e-9
    others = (y[known].sum() - y[known]) / (known.sum() - 1)
    error = (y[known] - left_out[known]) / np.where(alone, 1, spare)
    left_out[known] = np.where(alone, others, y[known] - error)
    return (level - slope * x[known].mean(), slope), left_out


def _score(observed: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    both = np.isfinite(observed - predicted)
    error, spread = (pd.Series(x[both]) for x in (predicted - observed, observed))
    square = (error**2).mean()
    r2 = 1 - square / spread.var(ddof=0) if spread.nunique() > 1 else np.nan
    return {"n": int(both.sum()), "r2": r2, "rmse": square**0.5}
