"""Simulated and observed flows of real rivers, on which to try a correction.

There are three kinds: the SAC-SMA runs of CAMELS, small conceptual models driven by real weather,
and the flows of a neighbouring gauge taken as a simulation.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bench.common import data_folder

Floats = NDArray[np.float64]
Pair = tuple[pd.Series, pd.Series]  # simulated and observed, in mm/day

_TRIALS = 400
_KEPT = (0, 8, 40)  # places by NSE among the trials: a good, a fair and a poor calibration


def pairs() -> dict[str, dict[str, Pair]]:
    """Each kind's series, by a name that starts with the gauge."""
    sacsma = _sacsma()
    return {
        "SAC-SMA": {gauge: (t["MOD_RUN"], t["flow"]) for gauge, t in sacsma.items()},
        "conceptual": dict(_conceptual(sacsma | _mopex_weather())),
        "neighbour": dict(_neighbours()),
    }


def _sacsma() -> dict[str, pd.DataFrame]:
    names = {"PRCP": "rain", "PET": "demand", "TAIR": "temperature", "OBS_RUN": "flow"}
    tables = {}
    for path in sorted((data_folder() / "data/sacsma").glob("*.txt")):
        table = pd.read_csv(path, sep=r"\s+").rename(columns=names)
        table.index = pd.to_datetime({"year": table.YR, "month": table.MNTH, "day": table.DY})
        tables[path.name[:8]] = table.assign(flow=table.flow.where(table.flow >= 0))
    # This gauge reads zero nearly throughout 2011-2014, on a river that never ran dry before.
    tables["07373000"] = tables["07373000"][:"2010-09"]
    return tables


def _mopex_weather() -> dict[str, pd.DataFrame]:
    names = ["year", "month", "day", "rain", "demand", "flow", "high", "low"]
    tables = {}
    for path in sorted((data_folder() / "data/mopex/dly").glob("*.dly")):
        table = pd.read_fwf(path, widths=[4, 2, 2, *[10] * 5], names=names, na_values=[-99])
        table.index = pd.to_datetime(table[names[:3]])
        tables[path.stem] = table.assign(temperature=(table.high + table.low) / 2)["1965":"1999"]
    return tables


def _conceptual(basins: dict[str, pd.DataFrame]) -> Iterator[tuple[str, Pair]]:
    for gauge, table in basins.items():
        weather = table[["rain", "demand", "temperature"]].fillna(0).to_numpy()
        runs, observed = _buckets(weather)[365:], table["flow"].iloc[365:]
        errors = np.nanmean((runs - observed.to_numpy()[:, None]) ** 2, axis=0)
        for structure, trials in enumerate(np.split(np.arange(3 * _TRIALS), 3)):
            for place in _KEPT:
                run = runs[:, trials[np.argsort(errors[trials])[place]]].astype(float)
                yield f"{gauge} {structure} {place}", (pd.Series(run, observed.index), observed)


def _buckets(weather: Floats) -> NDArray[np.float32]:
    """Day x trial flows of snow, soil and two stores, with random parameters.

    A third of the trials shed a power of the soil's wetness, a third spill only when the soil is
    full, and a third spill likewise and have no slow store, so that they nearly dry up.
    """
    draws = np.random.default_rng(0).random((8, 3 * _TRIALS))
    structure = np.repeat(np.arange(3), _TRIALS)
    capacity, power, melt = 30 * 20 ** draws[0], 1 + 5 * draws[1], 1 + 5 * draws[2]
    quick_rate, slow_rate = 0.05 * 18 ** draws[3], 0.003 * 25 ** draws[4]
    to_slow, thirst, lag = 0.8 * draws[5] * (structure < 2), 0.6 + draws[6], 0.2 + 0.8 * draws[7]
    snow, soil, quick, slow, channel = np.zeros((5, 3 * _TRIALS))
    flows = np.empty((len(weather), 3 * _TRIALS), np.float32)
    for day, (rain, demand, temperature) in enumerate(weather):
        thaw = np.minimum(snow, melt * max(temperature, 0))
        snow += rain * (temperature < 0) - thaw
        water = rain * (temperature >= 0) + thaw
        shed = water * (soil / capacity) ** power * (structure == 0)
        shed += np.maximum(soil + water - shed - capacity, 0)
        soil += water - shed
        soil -= np.minimum(thirst * demand * soil / capacity, soil)
        quick += (1 - to_slow) * shed
        slow += to_slow * shed
        channel += quick_rate * quick + slow_rate * slow
        flows[day] = lag * channel
        quick, slow, channel = quick * (1 - quick_rate), slow * (1 - slow_rate), channel * (1 - lag)
    return flows


def _neighbours() -> Iterator[tuple[str, Pair]]:
    """Every fourth CAMELS gauge, simulated by the third nearest."""
    folder = data_folder() / "data/camels_us"
    flows = pd.read_parquet(folder / "flows.parquet").astype(float)
    sites = pd.read_csv(folder / "attributes.csv", dtype={"gauge": str}, index_col="gauge")
    for gauge in flows.columns[::4]:
        north, east = (sites[["lat", "lon"]] - sites.loc[gauge, ["lat", "lon"]]).to_numpy(float).T
        distance = np.hypot(north, east * np.cos(np.radians(sites["lat"])))
        yield gauge, (flows[distance.sort_values().index[3]], flows[gauge])
