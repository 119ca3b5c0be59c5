"""Short records and gaugings: `extend` against a plain NumPy loop of the same method.

``python -m bench.extension`` prints the tables of accuracy in docs/methods/short-records.md. Each
long gauge gives six random windows, which are extended from the other gauges.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxfdc
from bench.command import measured
from bench.common import Row, data_folder, time_in_turns
from jaxfdc.extension.study import Extender, make_settings
from jaxfdc.regional.geometry import distances_km, unit_vectors

OFFSET = 0.005  # mm/day
NAMES = ["Q5", "Q50", "Q95", "mean"]
PERIODS = {"camels_us": ("1981-10", "2014-09"), "mopex": ("1958-10", "1998-09")}
SITES = 5000


def network(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The gauges that have 95% of the period, and their attributes."""
    folder = data_folder() / "data" / name
    flows = pd.read_parquet(folder / "flows.parquet").loc[slice(*PERIODS[name])]
    flows = flows.loc[:, flows.notna().mean() >= 0.95]
    flows.attrs["unit"] = "mm/day"
    attributes = pd.read_csv(folder / "attributes.csv", dtype={"gauge": str}, index_col="gauge")
    return flows, attributes.drop(columns="huc2", errors="ignore").select_dtypes("number")


def windows(flows: pd.DataFrame, known: str, seed: int) -> pd.DataFrame:
    """Keep some water years of each gauge, or ten days of two years with 5% of noise."""
    rng = np.random.default_rng(seed)
    years = 2 if known == "gaugings" else int(known)
    year = (flows.index.year + (flows.index.month > 9)).to_numpy()[:, None]
    first = rng.integers(year.min(), year.max() - years + 2, flows.shape[1])
    kept = flows.where((year >= first) & (year < first + years))
    if known != "gaugings":
        return kept
    chance = pd.DataFrame(rng.random(kept.shape), kept.index, kept.columns).where(kept.notna())
    gauged = kept.where(chance.rank() <= 10) * np.exp(0.05 * rng.normal(size=kept.shape))
    gauged.attrs = flows.attrs
    return gauged


def judged(table: pd.DataFrame, flows: pd.DataFrame) -> pd.DataFrame:
    truth = flows.quantile([0.95, 0.5, 0.05]).set_axis(NAMES[:3]).T.assign(mean=flows.mean())
    table = table.join(truth.stack().rename("truth"), ["gauge", "parameter"]).dropna(
        subset="estimate"
    )
    logs = np.log10(table[["estimate", "observed", "lower", "upper", "truth"]] + OFFSET)
    error, own = (abs(logs[name] - logs["truth"]) for name in ("estimate", "observed"))
    is_covered = table["truth"].between(table["lower"] * (1 - 1e-6), table["upper"] * (1 + 1e-6))
    return table.assign(error=error, own=own, covered=is_covered, worse=error > own + 0.05)


def summary(table: pd.DataFrame) -> str:
    """The hardest quarter of the sites are those that their donors follow least."""
    hardest = table[table["correlation"] <= table["correlation"].quantile(0.25)]
    each, hard = (some.groupby("parameter", sort=False) for some in (table, hardest))
    parts = {
        "error": each["error"].median().map("{:.3f}".format),
        "own": each["own"].median().map("{:.3f}".format),
        "covered": each["covered"].mean().map("{:.0%}".format),
        "hardest": hard["covered"].mean().map("{:.0%}".format),
        "worse": each["worse"].mean().map("{:.0%}".format),
    }
    return " | ".join(f"{name} {', '.join(values)}" for name, values in parts.items())


def accuracy(name: str) -> None:
    flows, attributes = network(name)
    print(f"{name}: {flows.shape[1]} gauges")
    forms = {"flows only": None, "positions": attributes[["lat", "lon"]], "attributes": attributes}
    cases = [(form, "index") for form in forms] + [("positions", m) for m in ("move1", "qppq")]
    for form, method in cases:
        extender = Extender(
            make_settings([5, 50, 95], 0.9, method, None, False), flows, forms[form], None
        )
        for known in ("gaugings", "1", "2", "5") if form == "attributes" else ("gaugings", "2"):
            tables = [
                extender(jaxfdc.select(windows(flows, known, seed))).to_frame()
                for seed in range(1, 7)
            ]
            table = judged(pd.concat(tables, ignore_index=True), flows)
            poor = (table["status"] == "poor_donors").mean()
            print(f"{known} | {form} | {method} | {summary(table)} | poor {poor:.0%}", flush=True)


def small_networks(name: str) -> None:
    """Every third gauge from its nearest one or five, which cannot calibrate an interval."""
    flows, attributes = network(name)
    points = unit_vectors(*attributes.loc[flows.columns, ["lat", "lon"]].to_numpy().T)
    nearest = distances_km(points, points).argsort()[:, 1:]
    for known in ("gaugings", "2"):
        sites = windows(flows, known, 1)
        for count in (1, 5):
            tables = [
                jaxfdc.extend(
                    sites.iloc[:, [k]],
                    flows.iloc[:, nearest[k, :count]],
                    level=0.9,
                    keep_series=False,
                ).to_frame()
                for k in range(0, len(nearest), 3)
            ]
            table = judged(pd.concat(tables, ignore_index=True), flows)
            print(f"{known} | {count} donors | {summary(table)}", flush=True)


@np.errstate(invalid="ignore")  # a donor may be dry on all of a site's days
def plain_loop(sites: pd.DataFrame, flows: pd.DataFrame, places: pd.DataFrame) -> np.ndarray:
    """Site x Q50 by the same index and mapping, with the five single donors of the interval."""
    logs = np.log10(flows + flows.mean() / 200)
    logs = logs.fillna(logs.groupby(logs.index.month).transform("median")).to_numpy().T.copy()
    points = unit_vectors(*places.loc[flows.columns].to_numpy().T)
    found = []
    for site, flow in sites.items():
        days = np.flatnonzero(flow.notna())
        own = np.log10(flow.to_numpy()[days] + flow.mean() / 200)
        here = unit_vectors(*places.loc[site])[None]
        near = distances_km(here, points)[0].argsort()[1:31]
        best = near[np.argsort(-np.corrcoef(own, logs[near][:, days])[0, 1:])[:10]]
        x = logs[best][:, days]
        scores = (logs[best] - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
        gram = scores[:, days] @ scores[:, days].T / len(days) + 0.03 * np.eye(10)
        slopes = np.linalg.solve(gram, scores[:, days] @ (own - own.mean()) / len(days))
        each = []
        for index in (slopes @ scores, *logs[best[:5]]):
            series = np.interp(index, np.sort(index[days]), np.sort(own))
            series[days] = own
            extended = 10**series - flow.mean() / 200
            each.append([*np.quantile(extended, [0.95, 0.5, 0.05]), extended.mean()])
        found.append(each[0][1])
    return np.array(found)


def run() -> list[Row]:
    flows, attributes = network("camels_us")
    places, sites = attributes[["lat", "lon"]], windows(flows, "2", 1)
    sites = sites.loc[:, sites.std() > 0]
    ours, peer = time_in_turns(
        lambda: jaxfdc.extend(sites, flows, places, keep_series=False).to_frame(),
        lambda _: plain_loop(sites, flows, places),
        range(3),
    )
    medians = ours.value.query("parameter == 'Q50'")["estimate"].to_numpy()
    apart = np.median(abs(np.log10((medians + OFFSET) / (peer.value[0] + OFFSET))))
    count = sites.shape[1]
    quality = f"with calibration, which the loop lacks; Q50 is a median {apart:.0e} apart in log10"
    row = Row(
        "extend",
        "site",
        ours.seconds / count,
        "a NumPy loop",
        peer.seconds / count,
        quality=quality,
    )
    return [row, *_many_sites(flows, places)]


def _many_sites(flows: pd.DataFrame, places: pd.DataFrame) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sites").mkdir()
        flows.to_parquet(folder / "gauges.parquet")
        copies = range(-(-SITES // flows.shape[1]))
        for copy in copies:
            windows(flows, "2", copy).add_suffix(f"_{copy}").to_parquet(
                folder / f"sites/{copy}.parquet"
            )
        moved = (places.set_axis(places.index + f"_{copy}") for copy in copies)
        pd.concat([places, *moved]).to_csv(folder / "places.csv")
        words = "extend sites --donors gauges.parquet --attributes places.csv -q -o curves.parquet"
        rows = []
        for more in ("", " --save-series series.parquet"):
            usage = measured([sys.executable, "-m", "jaxfdc", *(words + more).split()], cwd=folder)
            case = f"{len(copies) * flows.shape[1]:,} sites{more}"
            rows.append(Row(case, "process", usage.seconds, quality=f"{usage.peak_mb:.0f} MB"))
        return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
    for data in sys.argv[1:] or PERIODS:
        accuracy(data)
        small_networks(data)
