"""Tables in memory: other libraries', long ones, and look-alikes of what dataretrieval gives."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxfdc
from jaxfdc import JaxfdcWarning

DAYS = pd.date_range("2001-01-01", periods=60, name="date", unit="us")
RNG = np.random.default_rng(0)
WIDE = pd.DataFrame(RNG.lognormal(size=(60, 3)).round(2), DAYS, ["Thames", "Severn", "Wye"])
LONG = WIDE.reset_index().melt("date", var_name="gauge", value_name="flow")
SITES = ["01013500", "09386900"]
METADATA = SimpleNamespace(url="", header={})


def assert_is_wide(flows):
    found = jaxfdc.select(flows).to_frame()
    pd.testing.assert_frame_equal(found[WIDE.columns], WIDE, check_freq=False)
    assert found.shape == WIDE.shape


@pytest.mark.parametrize("table", [WIDE.reset_index(), LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda t: pl.from_pandas(t).lazy(),
        lambda t: pl.from_pandas(t).with_columns(pl.col("date").dt.date()),
        lambda t: pl.from_pandas(t).with_columns(pl.col("date").dt.strftime("%Y-%m-%d")),
        lambda t: pl.from_pandas(t).with_columns(pl.col(pl.String).cast(pl.Categorical)),
        lambda t: pl.from_pandas(t).with_columns(pl.col("date").dt.replace_time_zone("Asia/Tokyo")),
        pa.table,
        pa.RecordBatch.from_pandas,
        lambda t: pa.table(t).to_reader(),
        lambda t: pytest.importorskip("dask.dataframe").from_pandas(t, npartitions=2),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.to_records(index=False),
        lambda t: t.sample(frac=1, random_state=0),
        lambda t: t.set_index("date"),
    ],
)
def test_the_tables_of_any_library(table, convert):
    assert_is_wide(convert(table))


def test_a_column_of_another_library_keeps_its_name_and_its_gaps():
    assert jaxfdc.select(pl.Series("Wye", [1, None, 3]))["Wye"].count() == 2
    assert jaxfdc.select(pa.array([1, None, 3]))["0"].count() == 2


@pytest.mark.parametrize(
    "table",
    [
        LONG.set_index(["gauge", "date"]),
        LONG.set_index("gauge"),
        LONG.assign(flag="A"),
        LONG.rename(columns={"gauge": "site_no", "flow": "Q", "date": "time"}),
        WIDE.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day).reset_index(drop=True),
        WIDE.set_axis(
            pd.MultiIndex.from_arrays(
                [DAYS.year, DAYS.month, DAYS.day], names=["year", "month", "day"]
            )
        ),
    ],
)
def test_ids_flags_and_parts_of_dates(table):
    assert_is_wide(table)


@pytest.mark.parametrize(
    "extra",
    [
        {"Mean": WIDE.mean(axis=1).round(2)},
        {"Total": WIDE.sum(axis=1)},
        {"year": DAYS.year, "month": DAYS.month},
        {"Unnamed: 0": range(60)},
        {"quality_code": 10},
        {"time": np.arange(60) / 24},
    ],
)
def test_columns_that_are_no_gauge_are_named_and_left_out(extra):
    with pytest.warns(JaxfdcWarning, match=f"{next(iter(extra))}.*not read as flow"):
        assert_is_wide(WIDE.assign(**extra))


@pytest.mark.parametrize(
    "names",
    [["obs", "sim", "Q"], ["Wind", "Snow", "Mean"], ["River", "Basin", "MO"], ["a", "e", "id"]],
)
def test_any_name_may_be_a_gauges(names):
    assert list(jaxfdc.select(WIDE.set_axis(names, axis=1))) == names


def test_weather_beside_a_flow_is_left_out():
    with pytest.warns(JaxfdcWarning, match="'precip', 'tmax' not read as flow"):
        assert list(jaxfdc.select(WIDE.set_axis(["precip", "Q", "tmax"], axis=1))) == ["Q"]


def test_a_stage_beside_a_discharge_is_left_out():
    with pytest.warns(JaxfdcWarning, match="'00065_Mean' not read as flow"):
        assert list(jaxfdc.select(nwis(SITES[:1])[["00060_Mean", "00065_Mean"]])) == ["00060_Mean"]


def test_the_hour_in_a_column_of_its_own():
    table = pd.DataFrame(
        {"hour": [0, 6, 12, 18] * 15, "Q": WIDE["Wye"].to_numpy()}, DAYS[:15].repeat(4)
    )
    assert jaxfdc.inspect(table)[["n_valid", "step_days"]].iloc[0].tolist() == [60, 0.25]


@pytest.mark.parametrize("name", ["gauge", "hybas"])
def test_numbers_as_ids(name):
    table = LONG.assign(gauge=LONG["gauge"].factorize()[0] + 39001).rename(columns={"gauge": name})
    assert list(jaxfdc.select(table)) == ["39001", "39002", "39003"]


def nwis(sites, column="00060_Mean", times=DAYS, multi_index=True):
    """As nwis.get_dv and get_iv shape it. Five days have ice, and ten no flow."""
    flags = ["A"] * 42 + ["A, e"] * 3 + ["P, Ice"] * 5 + ["P, ZFL"] * 10
    columns = {column: [20.0] * 45 + [-999999.0] * 15, f"{column}_cd": flags}
    columns |= {"00065_Mean": 2.5, "00065_Mean_cd": "A", "datetime": times.tz_localize("UTC")}
    frame = pd.concat([pd.DataFrame(columns).assign(site_no=site) for site in sites])
    keys = ["site_no", "datetime"] if multi_index and len(sites) > 1 else "datetime"
    return frame.set_index(keys).sort_index()


def waterdata(sites, times=DAYS, statistic="00003"):
    """As waterdata.get_daily and get_continuous shape it."""
    flow = {
        "parameter_code": "00060",
        "statistic_id": statistic,
        "value": [20.0] * 45 + [np.nan] * 15,
        "unit_of_measure": "ft^3/s",
        "qualifier": [None] * 42 + [["ESTIMATED"]] * 3 + [["ICE"]] * 5 + [["ZEROFLOW"]] * 10,
    }
    level = flow | {"parameter_code": "00065", "value": 2.5, "unit_of_measure": "ft"}
    parts = [
        pd.DataFrame({"geometry": [[-68.5, 47.2]] * 60, "time": times} | rows).assign(
            time_series_id=f"{site}ab{rows['parameter_code']}",
            monitoring_location_id=f"USGS-{site}",
            approval_status="Approved",
            last_modified=pd.Timestamp("2025-03-01 10:11:12", tz="UTC"),
        )
        for site in sites
        for rows in (flow, level)
    ]
    frame = pd.concat(parts).sort_values(["time", "monitoring_location_id"], ignore_index=True)
    return frame.assign(daily_id=[f"id-{row}" for row in frame.index])


QUARTERS = pd.date_range("2001-01-01", periods=60, freq="15min")


@pytest.mark.parametrize("sites", [SITES[:1], SITES])
@pytest.mark.parametrize(
    "download",
    [
        nwis,
        lambda sites: (nwis(sites), METADATA),
        lambda sites: nwis(sites, multi_index=False),
        lambda sites: nwis(sites, "00060", QUARTERS),
        lambda sites: nwis(sites, "00060_from avm_Mean"),
        lambda sites: (waterdata(sites), METADATA),
        lambda sites: waterdata(sites, QUARTERS.tz_localize("UTC"), "00011"),
        lambda sites: {site: (nwis([site]), METADATA) for site in sites},
    ],
)
def test_downloads_from_the_usgs(download, sites):
    table = jaxfdc.inspect(download(sites))
    assert table["gauge"].tolist() == sites
    for row in table.itertuples():
        assert (row.unit, row.n_valid, row.n_zero, row.n_missing) == ("ft3/s", 55, 10, 5)
        assert row.start == DAYS[0]
        assert "estimated" in row.note


def test_sites_whose_series_have_different_names():
    frames = nwis(SITES[:1]), nwis(SITES[1:], "00060_2_Mean")
    joined = pd.concat(frames).set_index("site_no", append=True).swaplevel()
    assert jaxfdc.inspect(joined)[["gauge", "n_valid"]].to_numpy().tolist() == [
        [s, 55] for s in SITES
    ]


def test_one_column_of_a_download_keeps_its_unit():
    assert jaxfdc.inspect(nwis(SITES[:1])["00060_Mean"])["unit"][0] == "ft3/s"
    assert jaxfdc.inspect(nwis(SITES)["00060_Mean"])["gauge"].tolist() == SITES


@pytest.mark.parametrize(
    "frame",
    [
        nwis(SITES).drop(columns=["00060_Mean", "00060_Mean_cd"]),
        waterdata(SITES).query("parameter_code == '00065'"),
        pd.DataFrame(columns=["site_no", "datetime"]),
    ],
)
def test_a_download_without_discharge_is_refused(frame):
    with pytest.raises(jaxfdc.JaxfdcError, match="The table"):
        jaxfdc.inspect((frame, METADATA))


def test_a_download_goes_straight_into_a_fit():
    frame = nwis(SITES).assign(**{"00060_Mean": RNG.lognormal(size=120), "00060_Mean_cd": "A"})
    table = jaxfdc.fit((frame, METADATA), "kosugi2").to_frame()
    assert table[["gauge", "status", "unit"]].to_numpy().tolist() == [
        [s, "ok", "ft3/s"] for s in SITES
    ]
