"""Curves from three statistics, against SciPy's root finders.

`python -m bench.scenarios` prints how near each shape stays to the rivers of MOPEX.
"""

import math
import warnings
from functools import lru_cache, partial

import jax
import numpy as np
import pandas as pd
from scipy import optimize, special

import jaxfdc
from bench.common import Row, gauged_flows, time_compiled, time_in_turns, time_once
from jaxfdc.scenarios.finite import positions

Z_LOW = float(special.ndtri(0.01))
INVERSIONS = 1_000_000
PEER_INVERSIONS = 60_000
TURNS = 30
RANGES = {"center": (0.7, 1.1), "spread": (0.8, 1.5), "low": (0.5, 1.1)}
PEER_SCENARIOS = 10  # at each of every eighth gauge


def run() -> list[Row]:
    return [_inversions(), _finite_records(), _record_shape()]


def _inversions() -> Row:
    rng = np.random.default_rng(0)
    mean = rng.uniform(0.5, 5, INVERSIONS)
    std, low = mean * rng.uniform(0.5, 4, INVERSIONS), mean * rng.uniform(0, 0.3, INVERSIONS)
    sample = np.column_stack([mean, std, low])[:PEER_INVERSIONS]
    with jax.enable_x64(True):
        ours, peer = time_in_turns(
            lambda: jax.block_until_ready(jaxfdc.kosugi_from_moments(mean, std, low)),
            lambda rows: [_scipy_root(*row) for row in rows],
            sample.reshape(TURNS, -1, 3).tolist(),
        )
    theirs, seconds = np.concatenate(peer.value), peer.seconds * TURNS
    params, ok = map(np.asarray, ours.value)
    gap = abs(params[:PEER_INVERSIONS, 1] / theirs[:, 1] - 1).max()
    return Row(
        "Kosugi parameters from a million sets of statistics",
        "inversion",
        ours.seconds / INVERSIONS,
        "scipy.optimize.root on the one equation in b",
        seconds / PEER_INVERSIONS,
        target=500,
        quality=f"{ok.mean():.0%} solved; b agrees to {gap:.0e}",
        compile_seconds=ours.compile_seconds,
    )


def _scipy_root(mean: float, std: float, low: float) -> tuple[float, float, float]:
    def miss(log_b: np.ndarray) -> float:
        b = math.exp(log_b[0])
        ratio = math.sqrt(math.expm1(b * b)) / -math.expm1(b * Z_LOW - b * b / 2)
        return math.log(ratio * (mean - low) / std)

    b = math.exp(optimize.root(miss, [0.0]).x[0])
    scale = (mean - low) / (math.exp(b * b / 2) - math.exp(b * Z_LOW))
    c = low - scale * math.exp(b * Z_LOW)
    return c + scale, b, c


def _finite_records() -> Row:
    flows = gauged_flows()

    def make() -> pd.DataFrame:
        positions.cache_clear()  # tabulating the sums is part of the work
        return jaxfdc.make_scenarios(flows, **RANGES, samples=1000).to_frame()

    ours = time_compiled(make, repeats=3)
    table = ours.value
    sample = table[table.gauge.isin(flows.columns[::8]) & (table.scenario < PEER_SCENARIOS)]
    sample = sample.dropna(subset="b")
    seconds, gap = 0.0, 0.0
    for n, rows in sample.groupby("n_valid"):
        z = special.ndtri((np.arange(n) + 0.5) / n)
        ratios = (rows.spread / (rows.center - rows.low)).tolist()
        theirs, taken = time_once(partial(_scipy_brentq, z, ratios))
        seconds, gap = seconds + taken, max(gap, abs(rows.b / theirs - 1).max())
    return Row(
        f"Finite-record scenarios, {flows.shape[1]} MOPEX gauges x 1,000",
        "scenario",
        ours.seconds / len(table),
        "scipy.optimize.brentq on a NumPy objective",
        seconds / len(sample),
        target=200,
        quality=f"b agrees to {gap:.0e}",
        compile_seconds=ours.compile_seconds,
    )


def _scipy_brentq(z: np.ndarray, ratios: list[float]) -> list[float]:
    below, share = divmod(0.01 * len(z) - 0.5, 1)

    def miss(b: float, ratio: float) -> float:
        flows = np.exp(b * z)
        low = (1 - share) * flows[int(below)] + share * flows[int(below) + 1]
        return flows.std() / (flows.mean() - low) - ratio

    return [optimize.brentq(miss, 1e-4, 10, args=(ratio,), xtol=1e-10) for ratio in ratios]


def _record_shape() -> Row:
    flows = gauged_flows().iloc[:, ::8]
    make = partial(jaxfdc.make_scenarios, flows, **RANGES, samples=1000, shape="record")
    table = make().to_frame().query("scenario < @PEER_SCENARIOS and status == 'ok'")
    groups = [rows for _, rows in table.groupby("gauge", sort=False)]
    ours, peer = time_in_turns(
        make,
        lambda part: [_scipy_powers(flows[rows.gauge.iloc[0]], rows) for rows in part],
        [groups[: len(groups) // 2], groups[len(groups) // 2 :]],
    )
    gap = abs(np.concatenate([p for part in peer.value for p in part]) - table.power).max()
    return Row(
        f"Scenarios in the record's shape, {flows.shape[1]} MOPEX gauges x 1,000",
        "scenario",
        ours.seconds / len(ours.value),
        "scipy.optimize.brentq on the distinct flows",
        2 * peer.seconds / len(table),
        quality=f"the power agrees to {gap:.0e}",
    )


def _scipy_powers(record: pd.Series, rows: pd.DataFrame) -> list[float]:
    flows, counts = np.unique(record.dropna(), return_counts=True)
    weights, pivot = counts / counts.sum(), rows["pivot"].iloc[0]
    below, logs = np.minimum(flows, pivot), np.log(np.maximum(flows / pivot, 1))

    def miss(power: float, gain: float, mean: float, std: float) -> float:
        rise = np.expm1(power * logs)
        bent = gain * below + rise * ((mean - gain * (below @ weights)) / (rise @ weights))
        return np.sqrt((bent - mean) ** 2 @ weights) - std

    targets = rows[["low_gain", "center", "spread"]].to_numpy()
    return [optimize.brentq(miss, -2.1, 6, args=tuple(row), xtol=1e-10) for row in targets]


def likeness() -> pd.DataFrame:
    """With multipliers of 1 and with a drier future, from the series themselves."""
    flows, rows = gauged_flows(), []
    factors = {"center": [1, 0.7], "spread": [1, 1.5], "low": [1, 0.5]}
    for shape in ("kosugi", "record"):
        for case in ("mean", "median"):
            result = jaxfdc.make_scenarios(flows, **factors, shape=shape, case=case)
            series_of = lru_cache(1)(result.series)
            for row in result.to_frame().dropna(subset="peak_ratio").itertuples():
                record, series = flows[row.gauge].to_numpy(), series_of(row.gauge).to_numpy()
                record, series = record[~np.isnan(record)], series[~np.isnan(record), row.scenario]
                mean, std, middle = series.mean(), series.std(), np.median(series)
                found = (mean, std) if case == "mean" else (middle, std / mean)
                other = np.median if case == "mean" else np.mean
                rows.append(
                    {
                        "shape": shape,
                        "case": case,
                        "scenario": row.scenario,
                        "miss": abs(np.divide(found, (row.center, row.spread)) - 1).max(),
                        "peak": series.max() / record.max(),
                        "other": other(series) / other(record) if record.min() > 0 else np.nan,
                        "dry": (series == 0).mean(),
                        "recorded_dry": (record == 0).mean(),
                    }
                )
    return (
        pd.DataFrame(rows)
        .groupby(["scenario", "shape", "case"])
        .agg(
            solved=("miss", "size"),
            worst_miss=("miss", "max"),
            median_peak=("peak", "median"),
            largest_peak=("peak", "max"),
            other_center_5=("other", lambda ratio: ratio.quantile(0.05)),
            other_center_95=("other", lambda ratio: ratio.quantile(0.95)),
            most_dry=("dry", "max"),
            most_dry_record=("recorded_dry", "max"),
        )
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
    print(likeness().to_string(float_format="{:.3g}".format))
