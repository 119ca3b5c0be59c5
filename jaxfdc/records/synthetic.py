"""Synthetic rivers, for the demo, the docs and the tests."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxfdc.errors import check_count

REGIMES = ("perennial", "snow", "intermittent")
_YEAR = 365.25


def synthetic_flows(gauges: int = 300, years: int = 30, *, seed: int = 0) -> pd.DataFrame:
    """Daily flows in mm/day of synthetic gauges, as a date x gauge table.

    Gauges are in turn perennial, snow-fed and intermittent, as their ids say. Seasonal storms, with
    wet and dry years, drain through a quick and a slow store. Like real records, these are rounded
    to three digits and have gaps.

    Args:
        gauges: How many gauges to make.
        years: How many water years, from October 1990 on.
        seed: With a gauge's place, this sets its random numbers.

    Returns:
        The flows, with `attrs["unit"]` set.

    Example:
        >>> import jaxfdc
        >>> jaxfdc.synthetic_flows(3, years=5).columns.tolist()
        ['perennial_000', 'snow_001', 'intermittent_002']
    """
    check_count("gauges", gauges)
    check_count("years", years)
    check_count("gauges times years", gauges * years)
    dates = pd.date_range("1990-10-01", f"{1990 + years}-09-30", name="date")
    day = dates.day_of_year.to_numpy()
    columns = {}
    for index in range(gauges):
        regime = REGIMES[index % len(REGIMES)]
        rng = np.random.default_rng([seed, index])
        columns[f"{regime}_{index:03d}"] = _as_gauged(_river(regime, day, rng), rng)
    flows = pd.DataFrame(columns, index=dates)
    flows.attrs["unit"] = "mm/day"
    return flows


def _river(regime: str, day: NDArray[np.int32], rng: np.random.Generator) -> NDArray[np.float64]:
    from scipy.signal import lfilter  # slow to import

    def drain(inflow: NDArray[np.float64], days: float) -> NDArray[np.float64]:
        kept = np.exp(-1 / days)
        return lfilter([1 - kept], [1, -kept], inflow, zi=[kept * inflow.mean()])[0]

    dry = regime == "intermittent"
    season = np.cos(2 * np.pi * (day - rng.uniform(0, 90)) / _YEAR)
    year = (np.arange(day.size) / _YEAR).astype(int)
    wetness = rng.lognormal(0, 0.5 if dry else 0.25, year[-1] + 1)[year]
    storm_chance = rng.uniform(*((0.03, 0.1) if dry else (0.15, 0.35))) * (1 + 0.7 * season)
    depth = rng.uniform(2, 7) * rng.lognormal(-0.5, 1, day.size)
    inflow = wetness * depth * (rng.random(day.size) < storm_chance)
    if regime == "snow":
        melt = np.exp(-0.5 * ((day - rng.uniform(120, 170)) / rng.uniform(15, 30)) ** 2)
        inflow = 0.3 * inflow + rng.uniform(4, 12) * wetness * melt * rng.gamma(4, 0.25, day.size)
    slow_share = rng.uniform(0.2, 0.6)
    flow = (1 - slow_share) * drain(inflow, rng.uniform(1.5, 6))
    flow += slow_share * drain(inflow, rng.uniform(*((10, 30) if dry else (30, 120))))
    if dry:  # the bed soaks up small flows
        flow = np.maximum(flow - np.quantile(flow, rng.uniform(0.05, 0.5)), 0)
    return flow


def _as_gauged(flow: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    decimals = np.minimum(2 - np.floor(np.log10(np.maximum(flow, 1e-9))), 4)
    flow = np.round(flow * 10**decimals) / 10**decimals
    for start in rng.integers(flow.size, size=rng.integers(4)):
        flow[start : start + rng.integers(1, flow.size // 50 + 2)] = np.nan
    return flow
