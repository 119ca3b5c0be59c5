"""`change` against two bootstraps. ``python -m bench.change`` prints its false alarms and power.

Real water years are put into a random order, so that nothing has changed between two halves.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxfdc
from bench.common import Row, data_folder, time_in_turns

YEAR = 365
PARAMETERS = ["Q5", "Q50", "Q95", "mean", "curve"]


def whole_years(name: str, least: int) -> dict[str, np.ndarray]:
    """Year x day for each gauge that has so many water years with no gap."""
    flows = pd.read_parquet(data_folder() / "data" / name / "flows.parquet")
    year = flows.index.year + (flows.index.month > 9)
    years = [own.to_numpy()[:YEAR] for _, own in flows.groupby(year) if len(own) >= YEAR]
    gauges = dict(zip(flows, np.stack(years).transpose(2, 0, 1), strict=True))
    whole = {gauge: own[~np.isnan(own).any(axis=1)] for gauge, own in gauges.items()}
    return {gauge: own for gauge, own in whole.items() if len(own) >= least}


def reordered(years: np.ndarray, persistence: float, rng: np.random.Generator) -> np.ndarray:
    """Order the years as a first-order autoregression would, by their mean logarithm."""
    wetness = np.log(years + years.mean() / 200).mean(axis=1)
    wanted = lfilter([1], [1, -persistence], rng.normal(size=len(years) + 50))[50:]
    return years[wetness.argsort()][wanted.argsort().argsort()]


def compared(gauges: dict[str, np.ndarray], persistence: float, factor: float) -> pd.DataFrame:
    """Compare two halves in each of three orders, with the later half times a factor."""
    rng, tables = np.random.default_rng(0), []
    for _ in range(3):
        flows = {}
        for gauge, years in gauges.items():
            own = reordered(years, persistence, rng)
            first = 2000 - len(own) // 2
            own[len(own) // 2 :] *= factor
            starts = [np.datetime64(f"{first + k - 1}-10-01") for k in range(len(own))]
            flows[gauge] = pd.Series(own.ravel(), np.add.outer(starts, np.arange(YEAR)).ravel())
        tables.append(jaxfdc.change(flows, split="1999-10", keep_draws=False).to_frame())
    return pd.concat(tables, ignore_index=True)


def shares(table: pd.DataFrame, flags: pd.Series) -> str:
    return ", ".join(f"{flags[table['parameter'] == name].mean():.1%}" for name in PARAMETERS)


def accuracy(name: str) -> None:
    gauges = whole_years(name, 30)
    print(f"{name}, {len(gauges)} gauges: {', '.join(PARAMETERS)}")
    for persistence in (0, 0.3, 0.6):
        table = compared(gauges, persistence, 1)
        holds = ((table["lower"] <= 1) & (table["upper"] >= 1)).where(table["ratio"].notna())
        print(f"persistence {persistence} | plain {shares(table, table['p_plain'] < 0.05)}", end="")
        print(
            f" | p_value {shares(table, table['p_value'] < 0.05)} | hold 1 {shares(table, holds)}"
        )
    perennial = {gauge: own[:30] for gauge, own in gauges.items() if (own > 0).all()}
    table = compared(perennial, 0, 0.7)
    print(f"A fall of 30% between halves of 15 years: {shares(table, table['significant'])}")
    perennial = {gauge: own for gauge, own in gauges.items() if len(own) >= 50 and (own > 0).all()}
    if perennial:
        table = compared(perennial, 0, 0.7)
        print(f"The same between halves of 25 to 28: {shares(table, table['significant'])}")


def run() -> list[Row]:
    flows = pd.read_parquet(data_folder() / "data/mopex/flows.parquet").iloc[:, :128]
    sides = flows.loc[:"1975"], flows.loc["1976":]
    ours, peer = time_in_turns(
        lambda: jaxfdc.change(*sides),
        lambda _: [jaxfdc.bootstrap(own, "empirical", percentiles=[5, 50, 95]) for own in sides],
        range(3),
    )
    return [
        Row("change", "gauge", ours.seconds / 128, "two bootstraps", peer.seconds / 128, most=1.5)
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
    for data in ("mopex", "camels_us"):
        accuracy(data)
