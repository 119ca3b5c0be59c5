"""Records in blocks are what they are on their own, and cost no Python each."""

import cProfile
import pstats
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import jaxfdc
from jaxfdc.records.collection import blocks_of
from tests.io.stores import as_zarr, model

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")


def ragged():
    rng = np.random.default_rng(0)

    def series(start, count, step="D"):
        values = rng.lognormal(size=count).round(2)
        values[rng.random(count) < 0.02] = np.nan
        return pd.Series(values, pd.date_range(start, periods=count, freq=step, unit="us"))

    gappy = series("2000-03-01", 1400)
    return {
        "long": series("2000-01-01", 1500),
        "hourly": series("2000-09-01", 3000, "h"),
        "late": series("2000-07-15", 1400).replace(0.5, -999),
        "gappy": gappy.drop(gappy.index[200:290]).drop(gappy.index[500::50]),
        "monthly": series("2000-01-01", 60, "MS"),
        "uneven": pd.concat([series("2000-01-01", 800), series("2002-03-11", 900, "6h")]),
        "empty": series("2000-01-01", 1300) * np.nan,
        "single": series("2000-01-01", 1400).astype("f4"),
    }


RAGGED = ragged()


def test_ragged_records_share_blocks_and_come_out_as_they_went_in():
    records = jaxfdc.select(RAGGED)
    assert sorted(map(len, blocks_of(records))) == [1, 1, 1, 5]
    assert list(records) == list(RAGGED)
    for gauge, given in RAGGED.items():
        expected = given.astype(float).replace(-999, np.nan).rename(gauge).rename_axis("date")
        assert_series_equal(records[gauge], expected, check_freq=False)


@pytest.mark.parametrize(
    "selection",
    [
        {},
        {"start": "2000-06", "end": "2003-02-10", "zero_below": 0.2},
        {"max_missing": 0.05},
        {"max_missing": 0.1, "months": "nov-feb", "aggregate": "annual"},
        {"window": 7, "by": "season"},
        {"aggregate": "monthly", "by": "water-year", "water_year_start": 4},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "study",
    [
        jaxfdc.inspect,
        jaxfdc.curve,
        lambda flows: jaxfdc.curve(flows, kind="summary", at_flow=[1, 99]),
        lambda flows: jaxfdc.curve(flows, kind="annual", percentiles=[0.1, 50]),
        lambda flows: jaxfdc.fit(flows, "kosugi2").to_frame(),
    ],
    ids=["inspect", "points", "summary", "annual", "fit"],
)
def test_a_gauge_in_a_block_gets_what_it_gets_alone(study, selection):
    together = study(jaxfdc.select(RAGGED, **selection))
    alone = [study(jaxfdc.select({gauge: own}, **selection)) for gauge, own in RAGGED.items()]
    assert_frame_equal(together, pd.concat(alone, ignore_index=True), rtol=1e-9)


def python_calls(work):
    """The calls in all threads, those of built-in functions too."""
    profiles = [cProfile.Profile()]

    def profile_thread(*_):
        profiles.append(profile := cProfile.Profile())
        profile.enable()

    if sys.version_info >= (3, 12):  # one profile sees all threads
        profiles[0].runcall(work)
    else:
        threading.setprofile(profile_thread)
        try:
            profiles[0].runcall(work)
        finally:
            threading.setprofile(None)
    return pstats.Stats(*profiles).total_calls


def test_a_further_reach_costs_curve_few_calls_of_python(cli, tmp_path):
    counts = []
    for reaches in (1000, 1000, 5000):
        flows = model(pd.date_range("2001", periods=200), reaches)
        path = as_zarr(flows, tmp_path / f"{len(counts)}.zarr", (200, reaches))
        command = "curve", path, "--kind", "summary", "-o", tmp_path / "t.csv"
        counts.append(python_calls(lambda command=command: cli(*command)))
    assert (counts[2] - counts[1]) / 4000 < 10
