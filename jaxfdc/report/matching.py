"""Making sure that fits are those of the flows that they are shown with."""

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.errors import UsageError
from jaxfdc.fitting.misfit import (
    ERROR_COLUMNS,
    PERCENTILES,
    READINGS,
    misfit_remarks,
    relative_errors,
)
from jaxfdc.fitting.result import Fits, models_of
from jaxfdc.fitting.whole_curve import exceedances, quantiles
from jaxfdc.records.notes import as_text
from jaxfdc.records.origin import ORIGIN, SELECTION, Origin
from jaxfdc.report.profiles import LEVELS, OBSERVED, RECORDED
from jaxfdc.study.verdicts import joined_texts

_REMEDY = "Give the same flows, with the same selection, that were fitted."
_ROUNDING = 1e-4  # of a flow, as in single precision or a table of fits that was printed
_CHECKED = ("Q5", "Q50", "Q95")
_MIDDLE = (LEVELS >= 0.05) & (LEVELS <= 0.95)
# The factor by which the error at those levels may exceed the RMSE of all days, of which it is a
# small sample. On MOPEX and CAMELS-US it stays under 1.5.
_SAMPLING = 2.0


def alpha_of(fits: Fits) -> float:
    """Give the plotting position of some fits."""
    return PLOTTING_POSITIONS[next(iter(fits.to_frame().get("plotting_position", ())), "hazen")]


def refuse_other_selections(fits: Fits, profiles: pd.DataFrame) -> None:
    """Refuse fits whose origin differs from that of the flows, even where no value does."""
    table = fits.to_frame()
    if ORIGIN in table and (contrast := _contrast(table.merge(_origins(profiles), on="gauge"))):
        raise UsageError(f"The fits are not those of these flows: {contrast}. {_REMEDY}")


def profiles_of_fits(fits: Fits, profiles: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Give the profiles of the fitted records, once it is clear that those were fitted."""
    table = fits.to_frame()
    if not len(table):
        raise UsageError("There are no fits to report on.")
    if any(key not in table or key not in profiles for key in keys):
        raise UsageError(f"Only one of the flows and the fits is split into groups. {_REMEDY}")
    if table.duplicated([*keys, "model"]).any():
        raise UsageError("The fits have a gauge twice for one model. Report on one run at a time.")
    # A large study has no room for each record's curve beside each of its fits.
    needed = profiles.drop(columns=OBSERVED) if "error_mean" in table else profiles
    both = table.filter([*keys, "n", "unit", ORIGIN]).merge(needed, how="left", on=keys)
    has_units = (both["unit"] != "") & (both["record_unit"] != "")
    differs = (both["n"] != both["positive"]) | (has_units & (both["unit"] != both["record_unit"]))
    differs |= (_has_other_errors if "error_mean" in table else _has_higher_rmse)(fits, both)
    if differs.any():
        first = both[differs].head(1)
        contrast = _contrast(first.dropna(subset="record_origin"))
        raise UsageError(
            f"The flows of gauge {first['gauge'].item()!r} are not those of its fit"
            f"{contrast and ': '}{contrast}. {_REMEDY}"
        )
    return table[keys].drop_duplicates().merge(profiles, how="left", on=keys)


def with_errors(fits: Fits, profiles: pd.DataFrame) -> pd.DataFrame:
    """Add the errors and their remarks to fits that lack them. `profiles` has a row for each."""
    fitted = fits.to_frame(percentiles=PERCENTILES, mean=True)[[*READINGS[:-1], "mean_flow"]]
    flows, table = (fitted.to_numpy(), profiles[RECORDED].to_numpy()), fits.to_frame()
    remarks = as_text(misfit_remarks(*flows, np.zeros(len(table))))
    errors = dict(zip(ERROR_COLUMNS, relative_errors(*flows).T, strict=True))
    return table.assign(**errors, note=joined_texts(remarks, table["note"].to_numpy(object)))


def _origins(profiles: pd.DataFrame) -> pd.DataFrame:
    return profiles[["gauge", "record_origin", "record_unit"]].drop_duplicates()


def _contrast(both: pd.DataFrame) -> str:
    """Name the first difference between the origins of some fits and those of their records."""
    pairs = both.reindex(columns=[ORIGIN, "unit", "record_origin", "record_unit"]).fillna("")
    for pair in pairs.drop_duplicates().to_dict("records"):
        recorded = Origin.parse(f"{pair['record_origin']}; unit={pair['record_unit']}")
        fitted = Origin.parse(f"{pair[ORIGIN]}; unit={pair['unit']}")
        if contrast := fitted.contrast(
            recorded, [*SELECTION, "unit"] if pair[ORIGIN] else ["unit"]
        ):
            return f"for the fits, {contrast} for the flows"
    return ""


def _has_other_errors(fits: Fits, profiles: pd.DataFrame) -> np.ndarray:
    """A fitted flow over its saved error is the flow of the record that was fitted."""
    table = fits.to_frame(percentiles=_CHECKED)
    errors = table[[f"error_{name}" for name in _CHECKED]].to_numpy()
    observed = profiles[[f"observed_{name}" for name in _CHECKED]].to_numpy()
    fitted = table[list(_CHECKED)].to_numpy()
    with np.errstate(invalid="ignore"):
        apart = abs((1 + errors) * observed - fitted)
        return (np.isfinite(apart) & (apart > _ROUNDING * np.maximum(fitted, observed))).any(axis=1)


def _has_higher_rmse(fits: Fits, profiles: pd.DataFrame) -> np.ndarray:
    """The oldest fits have no errors but their RMSE, which other flows hardly reach."""
    table = fits.to_frame()
    observed = profiles[OBSERVED].to_numpy()[:, _MIDDLE]
    levels = LEVELS[_MIDDLE]
    errors = np.full(observed.shape, np.nan)
    for (name, space), rows in table.groupby(["model", "space"]).indices.items():
        model = models_of(fits)[name]
        curves = model, table[list(model.parameters)].to_numpy(float)[rows], np.zeros(len(rows))
        with np.errstate(all="ignore"):
            if space == "exceedance":
                errors[rows] = exceedances(*curves, observed[rows]) - levels
            elif space == "flow":
                errors[rows] = quantiles(*curves, levels) - observed[rows]
            else:
                errors[rows] = np.log(quantiles(*curves, levels) / observed[rows])
    # With fewer days, the levels fall between them.
    is_long = table["n"].to_numpy() > 10 * len(levels)
    return is_long & (np.sqrt((errors**2).mean(axis=1)) > _SAMPLING * table["rmse"].to_numpy())
