import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import jaxfdc
from jaxfdc.errors import UsageError
from jaxfdc.scenarios.multipliers import design

RANGES = {"center": (0.7, 1.1), "spread": (0.8, 1.5), "low": (0.5, 1.1), "dry": (0.6, 1.3)}
both_cases = pytest.mark.parametrize("case", ["mean", "median"])
DRY = "intermittent_002"


@pytest.fixture(scope="module")
def flows():
    table = jaxfdc.synthetic_flows(3, 10, seed=3)
    return table.assign(
        rounded=table[DRY]
        .round(1)
        .where(table[DRY] > table[DRY].quantile(0.7), 0.1 * (table[DRY] > 0)),
        dust=table[DRY].where(table[DRY] != 0, 1e-15),
    )


def statistics(values, case):
    values = pd.DataFrame(values).dropna().to_numpy()
    low = np.percentile(values, 1, axis=0, method="hazen")
    if case == "mean":
        return np.column_stack([values.mean(0), values.std(0), low])
    return np.column_stack([np.median(values, 0), values.std(0) / values.mean(0), low])


@both_cases
def test_multipliers_of_one_give_the_record_back(flows, case):
    records = flows.assign(two_values=np.where(flows[DRY] > 0, 3.0, 0.0))
    result = jaxfdc.make_scenarios(records, shape="record", case=case)
    assert set(result.to_frame().status) == {"ok"}
    for gauge in records:
        np.testing.assert_array_equal(result.series(gauge)[0], records[gauge])


@both_cases
def test_series_meet_their_targets_in_the_order_of_the_record(flows, case):
    result = jaxfdc.make_scenarios(
        flows.iloc[:, :3], shape="record", case=case, samples=12, **RANGES
    )
    assert set(result.to_frame().status) == {"ok"}
    for gauge, rows in result.to_frame().groupby("gauge"):
        record, series = flows[gauge].dropna(), result.series(gauge).dropna()
        wanted = statistics(record, case) * rows.filter(like="_factor").to_numpy()[:, :3]
        np.testing.assert_allclose(statistics(series, case), wanted, rtol=1e-9)
        dry_days = np.round((record == 0).sum() * rows.dry_factor)
        np.testing.assert_array_equal((series == 0).sum(), dry_days)
        np.testing.assert_allclose(series.max() / record.max(), rows.peak_ratio)
        levels = series.groupby(record)
        assert (levels.max().to_numpy()[:-1] <= levels.min().to_numpy()[1:]).all()


def test_the_same_days_stay_dry_and_equal_flows_stay_equal(flows):
    series = jaxfdc.make_scenarios(flows.rounded, shape="record", center=0.7).series("rounded")[0]
    assert (series == 0).equals(flows.rounded == 0)
    assert (series.groupby(flows.rounded).nunique() == 1).all()


def test_the_power_matches_scipy(flows):
    record = flows.iloc[:, 0].dropna().to_numpy()
    row = jaxfdc.make_scenarios(record, shape="record", center=0.7, spread=1.5, low=0.5).to_frame()
    pivot = record[abs(record - row["pivot"].item()).argmin()]
    below, target = 0.5 * np.minimum(record, pivot), 0.7 * record.mean()

    def miss(power):
        rise = np.maximum(record, pivot) ** power - pivot**power
        return (below + rise * (target - below.mean()) / rise.mean()).std() - 1.5 * record.std()

    assert (record < pivot).mean() == pytest.approx(0.01, abs=1 / len(record))
    assert row.power.item() == pytest.approx(optimize.brentq(miss, 0.1, 5, xtol=1e-13), rel=1e-9)


@pytest.mark.parametrize(
    ("gauge", "options", "words"),
    [
        ("perennial_000", {"spread": 1e3}, "can be at most"),
        ("perennial_000", {"low": 1e3}, "must be under the mean"),
        ("perennial_000", {"low": 0}, "its target is 0"),
        ("perennial_000", {"center": 1e308, "spread": 1e308}, "out of range"),
        (DRY, {"spread": 0.01}, "can be at least"),
        (DRY, {"dry": 50}, "needs 10 with flow"),
        (DRY, {"dry": 0}, "its target is 0"),
    ],
)
def test_a_target_that_cannot_be_met_gets_a_status(flows, gauge, options, words):
    row = jaxfdc.make_scenarios(flows[gauge], shape="record", **options).to_frame().iloc[0]
    assert row.status == "infeasible" and words in row.note and np.isnan(row.power)


@pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")
@settings(max_examples=40, deadline=None)
@given(
    record=st.lists(
        st.sampled_from([0.0, 1.0, 1e-14]) | st.floats(1e-3, 1e4), min_size=15, max_size=60
    ),
    factors=st.lists(st.sampled_from([1.0, 0.5, 1.3, 4.0]), min_size=4, max_size=4),
    case=st.sampled_from(["mean", "median"]),
)
def test_whatever_is_ok_meets_its_targets(record, factors, case):
    options = dict(zip(RANGES, factors, strict=True))
    result = jaxfdc.make_scenarios({"g": record}, shape="record", case=case, **options)
    row, series = result.to_frame().iloc[0], result.series("g")[0]
    assert series.isna().all() == (row.status != "ok")
    if row.status == "ok":
        wanted = statistics(record, case) * factors[:3]
        np.testing.assert_allclose(statistics(series, case), wanted, rtol=1e-6)
        assert (series == 0).sum() == np.round(record.count(0) * factors[3])


def test_a_gauge_does_not_depend_on_its_batch(flows):
    options = {"shape": "record", "samples": 5, **RANGES}
    table = jaxfdc.make_scenarios(flows.assign(none=np.nan).iloc[:, ::-1], **options).to_frame()
    alone = jaxfdc.make_scenarios(flows[DRY], **options).to_frame()
    pd.testing.assert_frame_equal(
        table[table.gauge == DRY].reset_index(drop=True), alone, check_exact=True
    )
    assert table.status[0] == "no_data"


def test_the_default_shape_says_how_it_differs_from_the_river(flows):
    result = jaxfdc.make_scenarios(flows[DRY], center=[1, 0.8])
    with pytest.warns(jaxfdc.JaxfdcWarning, match="--shape record"):
        series = result.series(DRY)[0].dropna()
    text = result.to_frame().note[1]
    assert f"{series.max() / flows[DRY].max():.2f} times" in text
    assert (
        f"{(series == 0).mean():.1%} of days against {(flows[DRY].dropna() == 0).mean():.1%}"
        in text
    )
    with pytest.raises(UsageError, match="--shape record"):
        jaxfdc.make_scenarios(flows, dry=2)


def test_a_seed_draws_what_the_first_release_drew():
    drawn = design((0.5, 1.5), (1, 2), (0, 1), 2, seed=7, dry=(0, 2))
    released = [
        [0.8878428451, 1.112603595],
        [1.1500831425, 1.9367767227],
        [0.0026326523, 0.9106142092],
    ]
    np.testing.assert_allclose(drawn[:3], released, rtol=1e-8)


@pytest.mark.parametrize("shape", ["kosugi", "record"])
def test_a_saved_result_loads_whole(flows, shape, tmp_path):
    result = jaxfdc.make_scenarios(
        flows.iloc[:, :2].assign(none=np.nan), shape=shape, spread=[1, 1.2]
    )
    result.save(tmp_path / "futures.nc")
    loaded = jaxfdc.Scenarios.load(tmp_path / "futures.nc")
    assert loaded == result and loaded.to_xarray().sizes == {"gauge": 3, "scenario": 2}
    pd.testing.assert_frame_equal(loaded.series("snow_001"), result.series("snow_001"))
    assert len(loaded.plot("snow_001").axes) == 3
    plt.close("all")


def test_series_keep_a_model_calendar(flows, tmp_path):
    xarray = pytest.importorskip("xarray")
    days = xarray.date_range("2001-01-01", periods=720, calendar="360_day", use_cftime=True)
    record = pd.Series(flows.iloc[:, 0].dropna().to_numpy()[:720], days, name="g")
    result = jaxfdc.make_scenarios(record, shape="record")
    assert result.series("g").index.equals(days)
    for name in ("series.nc", "series.csv"):
        result.save_series(tmp_path / name)
    with xarray.open_dataset(tmp_path / "series.nc") as cube:
        assert cube.indexes["time"].equals(days)
    assert "2001-02-30" in (tmp_path / "series.csv").read_text()
    plt.close(result.plot())


def test_the_command(cli, flows, tmp_path):
    flows.iloc[:, :3].to_csv(tmp_path / "flows.csv")
    flags = (
        "--shape",
        "record",
        "--center",
        0.8,
        "--dry",
        "1,1.2",
        "--series",
        tmp_path / "s.parquet",
    )
    outcome = cli("scenarios", tmp_path / "flows.csv", *flags)
    table = pd.read_csv(io.StringIO(outcome.out))
    written = (
        jaxfdc.read_table(tmp_path / "s.parquet")
        .dropna()
        .groupby(["gauge", "scenario"], sort=False)
    )
    assert outcome.code == 0 and table.dry_factor.tolist() == [1, 1.2] * 3
    np.testing.assert_allclose(written.flow.mean(), np.repeat(0.8 * flows.iloc[:, :3].mean(), 2))
    np.testing.assert_allclose(
        written.flow.agg(lambda flow: (flow == 0).mean()), table.achieved_p_zero
    )
