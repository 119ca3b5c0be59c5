"""Large stores: every layout gives the same records, and each stored chunk is read once."""

import shutil
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from zarr.storage import LocalStore

import jaxfdc
from jaxfdc.io import streamed
from jaxfdc.io.datasets.opening import FileVariable
from jaxfdc.study import checkpoints
from tests.io.stores import LAYOUTS, REACHES, SMALL, as_files, as_zarr, hourly, model

pytestmark = pytest.mark.filterwarnings("ignore:.*fits miss their record")
DAILY = model()
SUMMARY = "curve", "--kind", "summary"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def reads(monkeypatch):
    """How often each chunk of a Zarr store, and each time of a NetCDF file, is read."""
    counts, get, isel = Counter(), LocalStore.get, FileVariable.isel

    async def counted_get(store, key, *arguments, **options):
        if key.startswith("streamflow/") and key[-1].isdigit():
            counts[key] += 1
        return await get(store, key, *arguments, **options)

    def counted_isel(variable, cuts):
        times = cuts.get("time", slice(0, 1))
        counts.update((variable.path, time) for time in range(times.start, times.stop))
        return isel(variable, cuts)

    monkeypatch.setattr(LocalStore, "get", counted_get)
    monkeypatch.setattr(FileVariable, "isel", counted_isel)
    return counts


def table_of(cli, *arguments):
    outcome = cli(*arguments, "-o", "table.parquet")
    assert outcome.code == 0, outcome.err
    table = jaxfdc.read_table("table.parquet")
    return table.assign(
        note=table["note"].str.replace(r"joined from \d+ files(; )?", "", regex=True)
    )


def hazen(frame):
    """Q5, Q50 and Q95 by NumPy."""
    filled = frame.dropna(axis=1, how="all").to_numpy(float)
    return np.nanquantile(filled, [0.95, 0.5, 0.05], axis=0, method="hazen").T


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_tables_and_is_read_once(cli, folder, reads, layout):
    path = LAYOUTS[layout](DAILY, folder)
    reads.clear()
    summary = table_of(cli, *SUMMARY, path, *SMALL)
    assert set(reads.values()) == {1}
    assert_allclose(summary[["Q5", "Q50", "Q95"]].dropna(), hazen(DAILY.streamflow.to_pandas()))
    assert summary["gauge"].tolist() == [str(1000 + k) for k in range(REACHES)]
    fits = table_of(cli, "fit", path, "--model", "kosugi2", *SMALL)
    assert_frame_equal(fits, jaxfdc.fit(DAILY, "kosugi2").to_frame(), rtol=1e-9)


@pytest.mark.parametrize("layout", ["by reach", "in both", "by month"])
@pytest.mark.parametrize(
    "selection",
    [
        {"aggregate": "daily"},
        {"aggregate": "weekly", "start": "2001-01-10 06:00", "zero_below": 0.5},
        {"window": 3, "months": "2", "by": "month"},
        {"end": "2001-02-03", "gauge": "1003,1040"},
    ],
    ids=str,
)
def test_hours_are_selected_and_averaged_as_they_arrive(cli, folder, reads, layout, selection):
    path = LAYOUTS[layout](hours := hourly(), folder)
    flags = [w for name, v in selection.items() for w in (f"--{name.replace('_', '-')}", v)]
    reads.clear()
    found = table_of(cli, *SUMMARY, path, *flags, "--memory", 0.1)
    assert set(reads.values()) == {1}
    frame = hours.streamflow.to_pandas()
    frame.attrs["unit"] = "m3/s"
    expected = jaxfdc.curve(jaxfdc.select(frame, **selection), kind="summary")
    assert_frame_equal(found, expected, rtol=1e-12)
    if selection == {"aggregate": "daily"}:
        days = frame.astype(float).resample("D").mean()
        assert_allclose(found[["Q5", "Q50", "Q95"]].dropna(), hazen(days))


def test_chunks_outside_the_selection_are_not_read(cli, folder, reads):
    path = LAYOUTS["in both"](DAILY, folder)
    reads.clear()
    table_of(cli, *SUMMARY, path, "--end", "2001-06", "--gauge", 1030, *SMALL)
    assert set(reads) == {"streamflow/0.1", "streamflow/1.1"}


@pytest.mark.parametrize("kind", ["time of length 1", "scalar time", "no time dimension"])
def test_a_file_for_each_step(cli, folder, reads, kind):
    hours = hourly().isel(time=slice(60), feature_id=slice(8))
    (steps := folder / "steps").mkdir()
    for step in range(60):
        one = hours.isel(time=step if kind == "scalar time" else [step])
        if kind == "no time dimension":  # as the US National Water Model writes them
            one["streamflow"] = one.streamflow.isel(time=0, drop=True)
            one["velocity"] = 0 * one.streamflow
        one.to_netcdf(steps / f"{step}.nc")
    found = table_of(cli, "inspect", steps, "--aggregate", "daily")
    days = hours.streamflow.to_pandas().astype(float).resample("D").mean()
    assert_allclose(found["mean"], days.mean())
    assert found["n_valid"].max() == 3 and len(reads) == 60 and set(reads.values()) == {1}


def test_packed_integers_are_unpacked_and_their_valid_range_is_honoured(cli, folder):
    packed = DAILY.copy(deep=True)
    packed.streamflow[[5, 700], 7] = 300
    packed.streamflow.attrs["valid_range"] = np.array([0, 20_000], "i2")
    encoding = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -9999}
    found = table_of(cli, "inspect", as_zarr(packed, "a.zarr", (96, REACHES), **encoding), *SMALL)
    flows = packed.streamflow.round(2)
    assert_allclose(found["mean"], flows.where(flows <= 200).to_pandas().mean(), rtol=1e-5)
    assert found["note"][7].startswith("2 values outside the valid range")


def test_what_screening_finds_adds_up_over_chunks(cli, folder):
    odd = DAILY.copy(deep=True)
    odd.streamflow[::100, 0], odd.streamflow[::150, 1], odd.streamflow[::300, 2] = -999, -7, 8888
    odd.streamflow[::200, 6] = 55.5
    arguments = "--missing", 55.5, "--to-unit", "L/s"
    whole = table_of(cli, "inspect", as_zarr(odd, "a.zarr", (2000, REACHES)), *arguments)
    parts = table_of(cli, "inspect", as_zarr(odd, "b.zarr", (30, REACHES)), *arguments, *SMALL)
    assert_frame_equal(parts.drop(columns="source"), whole.drop(columns="source"))
    assert parts["note"][0] == "11 missing-value codes counted as missing"
    assert "-7 may be a missing-value code" in parts["note"][1]
    assert parts["note"][2].startswith("8888 comes 4 times")
    assert parts["note"][6] == "6 entries such as '55.5' counted as missing"
    assert parts["mean"][9] == pytest.approx(1000 * float(odd.streamflow[:, 9].mean()), rel=1e-6)


def test_a_gauge_with_no_area_is_named_and_the_others_are_converted(cli, folder):
    path = LAYOUTS["in time"](DAILY, folder)
    pd.DataFrame({"gauge": DAILY.feature_id[1:], "area_km2": 86.4}).to_csv("a.csv", index=False)
    outcome = cli("inspect", path, "--to-unit", "mm/day", "--attributes", "a.csv", "-o", "t.csv")
    assert outcome.code == 1 and "gauge '1000': converting m3/s to mm/day takes" in outcome.err
    expected = DAILY.streamflow.to_pandas().mean().iloc[1:]
    assert_allclose(jaxfdc.read_table("t.csv")["mean"], expected, rtol=1e-5)


@pytest.mark.parametrize("memory", [SMALL, ()])
@pytest.mark.parametrize("fault", ["overlap", "other order", "fewer gauges"])
def test_files_that_do_not_line_up_are_joined_gauge_by_gauge(cli, folder, fault, memory):
    first, second = DAILY.isel(time=slice(500)), DAILY.isel(time=slice(500, None))
    if fault == "overlap":
        second = DAILY.isel(time=slice(490, None))
    elif fault == "other order":
        second = second.isel(feature_id=slice(None, None, -1))
    else:
        first = first.drop_isel(feature_id=REACHES - 1)
    first.to_netcdf("1.nc"), second.to_netcdf("2.nc")
    found = table_of(cli, *SUMMARY, "1.nc", "2.nc", *memory).set_index("gauge").sort_index()
    expected = hazen(DAILY.streamflow.to_pandas())
    assert_allclose(found[["Q5", "Q50", "Q95"]].dropna()[:-1], expected[:-1])
    assert found["n_valid"].iloc[-1] == (595 if fault == "fewer gauges" else 1095)


def test_a_damaged_chunk_is_named_and_its_gauges_say_what_they_lack(cli, folder):
    path = LAYOUTS["in both"](DAILY, folder)
    (path / "streamflow/3.1").write_bytes(b"damaged")
    outcome = cli(*SUMMARY, path, "--memory", 0.1, "-o", "t.csv")
    assert outcome.code == 1 and "a.zarr: the file is truncated or damaged" in outcome.err
    table = jaxfdc.read_table("t.csv")
    lacking = table["note"].str.contains("values could not be read")
    assert lacking.tolist() == [25 <= row < 50 for row in range(REACHES)]
    assert (table["n_valid"][lacking] < 1095).all()


def test_the_scratch_file_is_announced_and_refused_unread_without_room(
    cli, folder, reads, monkeypatch
):
    path = LAYOUTS["in time"](DAILY, folder)
    assert "a scratch file of 0.263 MB" in cli(*SUMMARY, path, *SMALL).err
    assert "scratch" not in cli(*SUMMARY, path).err
    usage = shutil.disk_usage(folder)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    reads.clear()
    outcome = cli(*SUMMARY, path, *SMALL, "-o", "t.csv")
    assert outcome.code == 1 and "0.1 MB are free. Set TMPDIR" in outcome.err
    assert not reads and sorted(map(str, Path().iterdir())) == ["a.zarr"]


@pytest.mark.parametrize("layout", ["by reach", "in time", "by month"])
def test_progress_rises_to_the_end_and_a_run_continues(cli, folder, monkeypatch, layout):
    path, shares = LAYOUTS[layout](DAILY, folder), []
    with jaxfdc.execution(memory_mb=SMALL[1], progress=shares.append):
        jaxfdc.map_files(partial(jaxfdc.curve, kind="summary"), path)
    assert shares == sorted(shares) and shares[-1] == 1 and np.diff([0, *shares]).max() < 0.25
    expected, write, written = table_of(cli, *SUMMARY, path), checkpoints.write_table, []

    def until_the_disk_is_full(table, path):
        written.append(path)
        if len(written) == 3:
            raise jaxfdc.errors.WriteError("The disk is full.")
        write(table, path)

    monkeypatch.setattr(checkpoints, "write_table", until_the_disk_is_full)
    assert cli(*SUMMARY, path, *SMALL, "-o", "table.parquet").code == 1
    assert_frame_equal(table_of(cli, *SUMMARY, path), expected)
    assert len(written) > 3 and not set(written[:2]) & set(written[2:])


def test_a_changed_file_among_many_is_noticed_on_resuming(cli, folder, monkeypatch):
    path = as_files(DAILY, folder / "years", "time.year")
    with monkeypatch.context() as patch:
        patch.setattr("jaxfdc.cli.job.write_table", lambda *_: open(folder / "absent/file"))  # noqa: PTH123, SIM115
        assert cli(*SUMMARY, path, *SMALL, "-o", "t.csv").code == 1
    (2 * DAILY.sel(time="2003")).to_netcdf(path / "2003.nc")
    assert "other inputs or settings" in cli(*SUMMARY, path, *SMALL, "-o", "t.csv").err


def test_two_stores_are_compared_gauge_by_gauge(cli, folder):
    observed = as_zarr(DAILY, "observed.zarr", (96, REACHES))
    simulated = as_files((1.1 * DAILY).assign_attrs(), folder / "years", "time.year")
    scores = table_of(cli, "evaluate", simulated, observed, "--unit", "m3/s", *SMALL)
    assert_allclose(scores["volume_error"].dropna(), [0.1] * (REACHES - 1), rtol=1e-5)


@pytest.mark.parametrize("dask_chunks", [None, {}], ids=["lazy", "dask"])
@pytest.mark.parametrize("layout", ["by reach", "in time"])
@pytest.mark.parametrize(
    "study",
    [
        lambda flows: jaxfdc.fit(flows, "kosugi2").to_frame(),
        lambda flows: jaxfdc.curve(jaxfdc.select(flows, end="2002", by="season"), percentiles=95),
        lambda flows: jaxfdc.bootstrap(flows, "empirical", replicates=40).to_frame(),
        jaxfdc.inspect,
    ],
    ids=["fit", "select and curve", "bootstrap", "inspect"],
)
def test_a_lazy_array_is_streamed(folder, reads, monkeypatch, study, layout, dask_chunks):
    expected = study(DAILY.streamflow)
    lazy = xr.open_zarr(LAYOUTS[layout](DAILY, folder), chunks=dask_chunks).streamflow
    monkeypatch.setattr(streamed, "_SMALL_BYTES", 0)
    monkeypatch.setattr(streamed.StreamedRecords, "_blocks", None)  # which would read it whole
    reads.clear()
    with jaxfdc.execution(memory_mb=SMALL[1]):
        assert_frame_equal(study(lazy), expected, rtol=1e-9)
    assert set(reads.values()) == {1}


def test_streamed_records_are_a_mapping_like_any_other(folder, monkeypatch):
    monkeypatch.setattr(streamed, "_SMALL_BYTES", 0)
    lazy = xr.open_zarr(LAYOUTS["in both"](DAILY, folder))
    records = jaxfdc.select(jaxfdc.select(lazy, start="2002"), months="jan")
    expected = DAILY.streamflow.to_pandas().loc["2002":]
    assert len(records) == REACHES and isinstance(records, jaxfdc.Records)
    assert_allclose(records["1007"], expected[1007][expected.index.month == 1])
    with pytest.raises(jaxfdc.JaxfdcError, match="no gauge '7'"):
        jaxfdc.select(lazy, gauge=7)
