"""Ungauged sites on CAMELS-US: the cross-validated chain, and kriging against PyKrige.

``python -m bench.ungauged`` also prints the tables of accuracy in docs/methods/ungauged-sites.md.
"""

import multiprocessing
import resource
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

import jaxfdc
from bench.common import Row, data_folder, time_compiled, time_once
from jaxfdc.cli.app import run as run_command
from jaxfdc.regional.answers import with_volumes
from jaxfdc.regional.geometry import EARTH_RADIUS_KM, unit_vectors
from jaxfdc.study.volumes import Volumes

OFFSET = 0.005  # mm/day
PEER_DAYS = 100
SCORES = ["log_rmse_overall_day", "log_bias_upper_rank", "log_bias_lower_rank"]


def run() -> list[Row]:
    data_folder()
    # In a new process, so that the time includes compiling and the peak memory is the chain's own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        chain = pool.submit(_chain_row).result()
    return [chain, _kriging_row()]


def camels() -> tuple[pd.DataFrame, pd.DataFrame]:
    folder = data_folder() / "data/camels_us"
    flows = pd.read_parquet(folder / "flows.parquet")
    flows.attrs["unit"] = "mm/day"
    attributes = pd.read_csv(folder / "attributes.csv", dtype={"gauge": str}, index_col="gauge")
    return flows, attributes.select_dtypes("number")


def curve_scores(validation: pd.DataFrame) -> dict[str, float]:
    """Medians over the gauges of the log10 RMSE, and the share of quantiles in their intervals."""
    errors = np.log10((validation["flow"] + OFFSET) / (validation["observed"] + OFFSET))
    squares = pd.DataFrame(errors.to_numpy().reshape(-1, 27) ** 2)
    parts = {"all 27": squares, "top 8": squares.iloc[:, :8], "bottom 8": squares.iloc[:, -8:]}
    scores = {name: np.sqrt(part.mean(axis=1)).median() for name, part in parts.items()}
    scored = validation.dropna(subset=["lower", "observed"])
    return scores | {
        "coverage": scored["observed"].between(scored["lower"], scored["upper"]).mean()
    }


def regions_held_out(flows: pd.DataFrame, attributes: pd.DataFrame) -> pd.DataFrame:
    """Predict each of ten blocks of neighbouring gauges from the other nine."""
    points = unit_vectors(attributes["lat"], attributes["lon"])
    blocks = kmeans2(points, 10, minit="++", rng=0)[1]
    observed = jaxfdc.regionalize(flows, attributes, method="regression", cross_validate=True)
    parts = []
    for _, sites in attributes.groupby(blocks):
        others = flows.drop(columns=sites.index)
        parts.append(jaxfdc.regionalize(others, attributes, offset=OFFSET).predict(sites))
    keys = ["gauge", "exceedance"]
    table = pd.concat(parts).merge(observed.validation[[*keys, "observed"]], on=keys)
    q95 = table[table["exceedance"] == 0.95]
    is_held = q95["observed"].between(q95["lower"], q95["upper"])
    block = q95["gauge"].map(pd.Series(blocks, attributes.index))
    held = {"Q95 covered": is_held.mean(), "in the worst": is_held.groupby(block).mean().min()}
    return pd.DataFrame([curve_scores(table) | held])


def yield_coverage(flows: pd.DataFrame, attributes: pd.DataFrame) -> pd.DataFrame:
    """Hold the cross-validated intervals of some yields against those of the daily flows."""
    curves = jaxfdc.regionalize(flows, attributes, cross_validate=True).validation
    designs = {"Q30": ("Q30", 0, 0), "Q30, Q95, 30%": ("Q30", "Q95", 0.3), "Q70": ("Q70", 0, 0)}
    scores = {}
    for name, design in {"mean": (np.inf, 0, 0), **designs, "1 mm/day": (1, 0.1, 0)}.items():
        rows = with_volumes(curves, np.empty(0), Volumes.of(False, *design, None)).set_index(
            "gauge"
        )
        sizes = {column: rows[column] for column in ("capacity", "reserved")}
        truth = jaxfdc.curve(flows, **sizes, minimum=design[2]).set_index("gauge")["intake_flow"]
        rows, truth = rows[truth > 0], truth[truth > 0]
        covered = truth.between(rows["lower"], rows["upper"]).mean()
        scores[name] = {"error": abs(rows["flow"] / truth - 1).median(), "covered": covered}
    return pd.DataFrame(scores)


def series_scores(simulated: Any, observed: Any) -> dict[str, float]:
    scores = jaxfdc.evaluate(simulated, observed, offset=OFFSET)[SCORES]
    sizes = scores[SCORES[1:]].abs().add_prefix("absolute_")
    return scores.join(sizes).median().to_dict()


def chain(flows: pd.DataFrame, attributes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Scores of the cross-validated curves, and of the kriged series that they correct."""
    curves = {
        method: jaxfdc.regionalize(
            flows, attributes, method=method, cross_validate=True, offset=OFFSET
        ).validation
        for method in ("gp", "regression")
    }
    kriged = jaxfdc.krige(flows, attributes, cross_validate=True, offset=OFFSET)
    series = {"uncorrected": series_scores(kriged, flows)}
    for name, target in {"observed": flows, **curves}.items():
        series[name] = series_scores(jaxfdc.correct(kriged, target).flows, flows)
    by_method = {method: curve_scores(table) for method, table in curves.items()}
    return pd.DataFrame(by_method).T, pd.DataFrame(series).T


def sacsma_scores() -> pd.DataFrame:
    """Each basin corrected by the command, trained up to 1997 and scored on the years after."""
    files = sorted((data_folder() / "data/sacsma").glob("*.txt"))
    observed = jaxfdc.select(jaxfdc.read(files, column="OBS_RUN"), start="1997-10")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "corrected.parquet"
        options = ["--column=MOD_RUN", "--target-column=OBS_RUN", "--train", "1980-10", "1997-09"]
        if run_command(["correct", *map(str, files), *options, "-o", str(output)]):
            raise RuntimeError("jaxfdc correct failed")
        corrected, before = jaxfdc.read(output), jaxfdc.read(files, column="MOD_RUN")
    scores = jaxfdc.evaluate(corrected, observed, baseline=before, offset=OFFSET)
    columns = [prefix + score for score in SCORES for prefix in ("baseline_", "")]
    return scores.set_index("gauge")[columns]


def _chain_row() -> Row:
    flows, attributes = camels()
    (curves, series), seconds = time_once(lambda: chain(flows, attributes))
    gp, tails = curves.loc["gp"], series[SCORES[1:]].map("{:+.3f}".format).agg("/".join, axis=1)
    quality = (
        f"peak memory {_peak_bytes() / 1e9:.2f} GB; "
        f"log10 RMSE: gp {gp['all 27']:.3f}, its bottom 8 {gp['bottom 8']:.3f}, "
        f"regression {curves.loc['regression', 'all 27']:.3f}; "
        f"90% intervals cover {gp['coverage']:.1%}; upper/lower tail bias: "
        + ", ".join(f"{name} {text}" for name, text in tails.items())
    )
    case = "ungauged chain, cross-validated: two regional models, kriging, corrections, scores"
    return Row(case, f"{flows.shape[1]} gauges, from cold", seconds, quality=quality)


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _kriging_row() -> Row:
    """Every tenth gauge from the rest. Our time includes fitting the variogram; PyKrige gets it."""
    from pykrige.ok import OrdinaryKriging

    flows, attributes = camels()
    sites = attributes.iloc[::10]
    flows = flows.drop(columns=sites.index)
    ours = time_compiled(lambda: jaxfdc.krige(flows, attributes, sites, offset=OFFSET), repeats=3)
    nugget, sill, range_km = ours.value.attrs["variogram"]
    variogram = {"nugget": nugget, "psill": sill, "range": np.degrees(range_km / EARTH_RADIUS_KM)}
    lon, lat = attributes.loc[flows.columns, ["lon", "lat"]].to_numpy().T
    targets = sites[["lon", "lat"]].to_numpy().T
    days = np.linspace(0, len(flows) - 1, PEER_DAYS).astype(int)

    def one_day(logs: np.ndarray) -> np.ndarray:
        known = np.isfinite(logs)
        model = OrdinaryKriging(
            lon[known],
            lat[known],
            logs[known],
            "spherical",
            variogram,
            coordinates_type="geographic",
        )
        return model.execute("points", *targets, backend="C", n_closest_points=12)[0]

    logs = np.log10(flows.to_numpy()[days] + OFFSET)
    theirs, seconds = time_once(lambda: np.array([one_day(day) for day in logs]))
    gap = np.abs(np.log10(ours.value.to_numpy()[days] + OFFSET) - theirs.clip(np.log10(OFFSET)))
    return Row(
        f"kriging {len(sites)} sites from {flows.shape[1]} gauges",
        "day",
        ours.seconds / len(flows),
        peer="PyKrige, day by day",
        peer_seconds=seconds / PEER_DAYS,
        target=50,
        quality=f"largest difference in log10 flow {gap.max():.0e}",
        compile_seconds=ours.compile_seconds,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
    data = camels()
    for table in (*chain(*data), regions_held_out(*data), yield_coverage(*data), sacsma_scores()):
        print(table.round(3).to_string(), end="\n\n")
