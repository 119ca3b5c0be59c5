"""The broken power law at ungauged sites, from area, precipitation and elevation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.rows import map_rows
from jaxfdc.errors import UsageError, check_choice, listed, warn
from jaxfdc.io.attributes import read_attributes
from jaxfdc.io.basins import areas_in
from jaxfdc.io.options import Source
from jaxfdc.records.units import canonical_unit, conversion_factor
from jaxfdc.status import Status, Verdict
from jaxfdc.tails.densities import BOUNDS, broken_power
from jaxfdc.tails.goodness import constant_and_q2
from jaxfdc.tails.sample import DAYS_A_YEAR, Q2_DAYS
from jaxfdc.tails.search import gauges_per_block

ATTRIBUTES = ("area_km2", "precip_mm", "elevation_m")
# Each quantity, or for a power law its log, is a straight line in the log of these multiplied.
PREDICTORS = {
    "alpha": (),
    "beta": ("elevation_m",),
    "k": ("area_km2",),
    "days_above_mean": ("precip_mm",),
    "mean_flow": ("area_km2", "precip_mm"),
}
POWER_LAWS = ("k", "days_above_mean", "mean_flow")
FLOWS = ("k", "mean_flow")
UNIT = "m3/s"  # of the coefficients
US_ALPHA = {
    "all": 1.31,
    "southeast": 1.26,
    "southwest": 1.00,
    "west": 1.14,
    "midwest": 1.61,
    "northeast": 1.43,
}


@dataclass(frozen=True, eq=False)
class Relations:
    """Relations that give a site's broken power law. Made by ``us_relations`` or ``fit_relations``.

    Attributes:
        coefficients: the ``intercept`` and ``slope`` of alpha, and of beta against the log of
            elevation; and of the logs of k, the days above the mean and the mean flow against the
            logs of area, precipitation and their product. Flows are in m3/s.
        ranges: the least and greatest of each attribute that the relations hold for.
        unit: the unit that ``predict`` gives by default.
        leave_one_out: for refitted relations, each gauge predicted without its own fit.
        scores: for refitted relations, the ``r2`` and ``rmse`` of those predictions.

    Example:
        >>> import pandas as pd
        >>> from jaxfdc.tails import us_relations
        >>> site = pd.DataFrame({"area_km2": [250], "precip_mm": [900], "elevation_m": [2100]})
        >>> us_relations().predict(site)["status"].tolist()
        ['ok']
    """

    coefficients: pd.DataFrame
    ranges: Mapping[str, tuple[float, float]]
    unit: str
    leave_one_out: pd.DataFrame | None = field(default=None, repr=False)
    scores: pd.DataFrame | None = field(default=None, repr=False)

    def predict(self, sites: Source, *, unit: str | None = None) -> pd.DataFrame:
        """Each site's parameters, constant, mean flow, days above the mean and Q2.

        Args:
            sites: a table or a file with an id, `area_km2`, `precip_mm` (a year) and `elevation_m`
                (the basin's mean).
            unit: of the predicted flows. By default, that of these relations.

        Returns:
            A row for each site, good to an order of magnitude. Sites outside `ranges` get a status
            and a warning.
        """
        table = site_attributes(read_attributes(sites))
        lines = {
            name: row["intercept"] + row["slope"] * log_predictor(table, name)
            for name, row in self.coefficients.iterrows()
        }
        found = describe(table, lines, self.ranges, canonical_unit(unit or self.unit))
        for _, flagged in found[found["status"] != Status.OK].groupby("status", sort=False):
            warn(f"{listed(flagged['gauge'], 3)}: {flagged['note'].iloc[0]}")
        return found


def us_relations(region: str = "all") -> Relations:
    r"""The published relations for unregulated basins above 600 m in the conterminous US.

    They are eq. 9-13 and Table 2 of Segura et al. (2013), Journal of Hydrology 505, 35-46. With
    area $A$ in km2, precipitation $P$ in mm a year and elevation $E$ in m, $\beta = 2.68 \ln E -
    13.54$ and $k = 15.3 A^{0.67}$. The days above the mean are $20.7 P^{0.23}$, and the mean flow
    is $0.0054 (A P)^{0.81}$. Those flows are in ft3/s, but predictions are in m3/s by default.

    Args:
        region: whose mean alpha to use: all, southeast, southwest, west, midwest or northeast.

    Returns:
        Relations whose `predict` gives the broken power law of any sites.

    Example:
        >>> from jaxfdc.tails import us_relations
        >>> float(us_relations("west").coefficients.loc["alpha", "intercept"])
        1.14
    """
    check_choice("region", region, US_ALPHA)
    cubic_foot = conversion_factor("ft3/s", UNIT)
    lines = {
        "alpha": (US_ALPHA[region], 0.0),
        "beta": (-13.54, 2.68),
        "k": (np.log(15.3 * cubic_foot), 0.67),
        "days_above_mean": (np.log(20.7), 0.23),
        "mean_flow": (np.log(0.0054 * cubic_foot), 0.81),
    }
    ranges = {"area_km2": (2.0, 120_000.0), "elevation_m": (600.0, 3000.0)}
    # The paper gives none. This one is wide, and catches precipitation in metres or in mm a day.
    ranges["precip_mm"] = (50.0, 6000.0)
    return Relations(coefficient_table(lines), ranges, UNIT)


def coefficient_table(lines: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    quantities = pd.Index(lines, name="quantity")
    return pd.DataFrame(list(lines.values()), quantities, ["intercept", "slope"])


def site_attributes(table: pd.DataFrame) -> pd.DataFrame:
    """The three attributes as numbers, NaN unless they are positive."""
    if "area_km2" not in table and (areas := areas_in(table)).notna().any():
        table = table.assign(area_km2=areas)
    if absent := [name for name in ATTRIBUTES if name not in table]:
        raise UsageError(
            f"The attributes lack {listed(absent)}. The relations take an id column, area_km2, "
            "precip_mm (a year) and elevation_m (the basin's mean)."
        )
    numbers = table[list(ATTRIBUTES)].apply(pd.to_numeric, errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers) & (numbers > 0))


def log_predictor(sites: pd.DataFrame, quantity: str) -> np.ndarray:
    return np.log(sites[list(PREDICTORS[quantity])].to_numpy()).sum(axis=1)


def factors_to(unit: str, sites: pd.DataFrame) -> np.ndarray:
    """What turns each site's m3/s into the unit."""
    areas = sites["area_km2"].tolist()
    return np.array([conversion_factor(UNIT, unit, a) if a > 0 else np.nan for a in areas])


def describe(
    sites: pd.DataFrame,
    lines: Mapping[str, np.ndarray],
    ranges: Mapping[str, tuple[float, float]],
    unit: str,
) -> pd.DataFrame:
    """The table of predictions, from the value of each quantity's line at each site."""
    values = {name: np.exp(line) if name in POWER_LAWS else line for name, line in lines.items()}
    factors = factors_to(unit, sites)
    values |= {name: values[name] * factors for name in FLOWS}
    days = values["days_above_mean"]
    usable = values["beta"] > np.maximum(values["alpha"], BOUNDS["beta"][0])
    usable &= (days > Q2_DAYS) & (days < DAYS_A_YEAR)
    params = np.column_stack([values[name] for name in broken_power.parameters])
    rows = (np.where(usable[:, None], params, np.nan), days, values["mean_flow"])
    kernel = compiled(constant_and_q2, broken_power)
    constant, q2 = map_rows(kernel, rows, gauges_per_block(len(days)))
    each = zip(sites.to_dict("records"), usable, strict=True)
    verdicts = [_judge(site, ranges, has_density) for site, has_density in each]
    return pd.DataFrame(
        {
            "gauge": sites.index,
            "status": [verdict.status.value for verdict in verdicts],
            **dict(zip(broken_power.parameters, params.T, strict=True)),
            "constant": constant,
            "q2": q2,
            "mean_flow": values["mean_flow"],
            "days_above_mean": days,
            "unit": unit,
            "note": [verdict.note() for verdict in verdicts],
        }
    )


def _judge(
    site: Mapping[str, float], ranges: Mapping[str, tuple[float, float]], has_density: bool
) -> Verdict:
    if any(np.isnan(value) for value in site.values()):
        remedy = f"Give positive numbers for {', '.join(ATTRIBUTES)}."
        return Verdict(Status.NO_ATTRIBUTES, remedy=remedy)
    outside = "".join(
        f"{name} is {site[name]:g}, outside {least:g} to {greatest:g}. "
        for name, (least, greatest) in ranges.items()
        if not least <= site[name] <= greatest
    )
    if not has_density:
        return Verdict(Status.NO_DENSITY, outside + Status.NO_DENSITY.meaning)
    if outside:
        meaning = outside + Status.OUTSIDE_RANGE.meaning
        return Verdict(Status.OUTSIDE_RANGE, meaning, "Refit the relations to gauges like it.")
    return Verdict(Status.OK)
