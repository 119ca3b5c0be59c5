import json
import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from pandas.testing import assert_frame_equal

import jaxfdc
from jaxfdc import models
from jaxfdc.study import checkpoints
from jaxfdc.study.digests import identity_of
from jaxfdc.study.source import Source

FLOWS = jaxfdc.synthetic_flows(6, 6)
TINY = 0.2  # MB: one of these gauges a chunk


@pytest.fixture(autouse=True)
def flows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLOWS.to_parquet("flows.parquet")


def means(records):
    return pd.DataFrame({"gauge": list(records), "mean": [s.mean() for s in records.values()]})


@pytest.mark.parametrize(
    ("arguments", "files"),
    [
        (
            "sample --model kosugi2 --draws 16 --warmup 10",
            {"--bands": "csv", "--save-draws": "nc", "--plot": "png"},
        ),
        ("bootstrap --model kosugi2 --replicates 40", {"--plot": "png"}),
        ("scenarios --center 0.8,0.9", {"--series": "parquet", "--plot": "png"}),
        ("scenarios --center 0.8,0.9", {"--series": "nc"}),
        ("curve --kind summary", {"--plot": "png"}),
    ],
)
def test_second_files_are_the_same_from_many_chunks(cli, arguments, files):
    command, *flags = arguments.split()
    for name, memory in (("whole", 1000), ("parts", TINY)):
        named = [word for flag, end in files.items() for word in (flag, f"{name}{flag}.{end}")]
        assert cli(command, "flows.parquet", *flags, *named, "--memory", memory).code == 0
    for flag, ending in files.items():
        whole, parts = (Path(f"{name}{flag}.{ending}") for name in ("whole", "parts"))
        if ending == "png":
            assert whole.read_bytes() == parts.read_bytes()
        elif ending == "nc":
            with xarray.open_datatree(whole) as one, xarray.open_datatree(parts) as other:
                xarray.testing.assert_equal(one, other)
        else:
            assert_frame_equal(jaxfdc.read_table(parts), jaxfdc.read_table(whole))
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    "arguments",
    ["inspect", "evaluate flows.parquet", "correct --target flows.parquet --summary t.csv"],
)
def test_a_gauge_is_chosen_from_any_chunk_and_an_unknown_one_is_refused(cli, arguments):
    (1.1 * FLOWS).to_parquet("own.parquet")
    command, *rest = arguments.split()
    call = partial(cli, command, "own.parquet", *rest, "--memory", TINY)
    output = "o.csv" if command == "correct" else "t.csv"
    assert "no gauge 'absent'" in call("-o", output, "--gauge", "absent").err
    assert call("-o", output, "--gauge", FLOWS.columns[3]).code == 0
    assert jaxfdc.read_table("t.csv")["gauge"].tolist() == [FLOWS.columns[3]]


def test_a_run_with_second_files_continues(cli, monkeypatch):
    arguments = [
        "sample",
        "flows.parquet",
        "--model",
        "kosugi2",
        "--draws",
        "16",
        "--warmup",
        "10",
        "--bands",
    ]
    assert cli(*arguments, "whole.csv").code == 0
    write = checkpoints.write_table

    def until_the_disk_is_full(table, path):
        if path.name.startswith("3-"):
            raise jaxfdc.errors.WriteError("The disk is full.")
        write(table, path)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "write_table", until_the_disk_is_full)
        assert cli(*arguments, "parts.csv", "--memory", TINY).code == 1
    assert "after 3 chunks" in cli(*arguments, "parts.csv").err
    assert_frame_equal(jaxfdc.read_table("parts.csv"), jaxfdc.read_table("whole.csv"))


def test_a_run_writes_all_its_files_or_none(cli, monkeypatch):
    fsync, calls = os.fsync, []

    def fails_second(file):
        calls.append(fsync(file))
        if len(calls) > 1:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fails_second)
    Path("curve.png").write_text("earlier")
    outcome = cli(
        "curve", "flows.parquet", "--percentiles", 5, "--plot", "curve.png", "-o", "a.csv"
    )
    assert outcome.code == 1 and "a.csv: No space left" in outcome.err
    assert Path("curve.png").read_text() == "earlier"
    assert sorted(map(str, Path().iterdir())) == ["curve.png", "flows.parquet"]


def test_a_figure_with_nothing_to_draw_does_not_cost_the_table(cli):
    (0 * FLOWS).to_parquet("dry.parquet")
    outcome = cli("scenarios", "dry.parquet", "--plot", "a.png", "-o", "a.csv")
    assert outcome.code == 1 and "a.png was not written" in outcome.err
    assert set(jaxfdc.read_table("a.csv")["status"]) == {"all_zero"}


def test_gauges_in_a_file_for_each_year_are_joined_a_few_at_a_time():
    Path("years").mkdir()
    for year, flows in FLOWS.groupby(FLOWS.index.year):
        flows.to_parquet(f"years/{year}.parquet")
    held = []

    def task(records):
        held.append(sum(map(len, records.values())))
        return means(records)

    with jaxfdc.execution(memory_mb=0.5):
        table = jaxfdc.map_files(task, "years")
    assert table["gauge"].tolist() == list(FLOWS)
    np.testing.assert_allclose(table["mean"], FLOWS.mean())
    assert max(held) < FLOWS.size * 0.6


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_a_column_may_change_its_type_between_chunks(ending):
    def task(records):
        row = (1, None, np.nan, 2) if FLOWS.columns[0] in records else (1.5, 1.5, "text", 2)
        return pd.DataFrame([(gauge, *row) for gauge in records], columns=["gauge", *"abcd"])

    with jaxfdc.execution(memory_mb=TINY):
        jaxfdc.map_files(task, "flows.parquet", f"table.{ending}")
    table = jaxfdc.read_table(f"table.{ending}")
    assert table.iloc[-1, 1:].tolist() == [1.5, 1.5, "text", 2]
    assert table.iloc[0, 1:].isna().tolist() == [False, True, True, False]
    assert table["d"].dtype == np.int64


def test_a_refused_task_leaves_no_chunks(cli):
    arguments = "--target", "flows.parquet", "--memory", TINY, "-o", "a.csv"
    assert "both the simulation and the target" in cli("correct", "flows.parquet", *arguments).err
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_observed_flows_are_not_read_whole_to_tell_them_from_curves(cli, monkeypatch, ending):
    getattr(1.1 * FLOWS, f"to_{ending}")(f"observed.{ending}")
    monkeypatch.setattr("jaxfdc.cli.correction_tasks.read_table", None)
    assert cli("correct", "flows.parquet", "--target", f"observed.{ending}").code == 0


def test_a_correction_with_no_observed_flows_has_no_figure(cli):
    FLOWS.iloc[:, :2].to_parquet("observed.parquet")
    arguments = "--target", "observed.parquet", "--gauge", FLOWS.columns[-1], "--plot", "a.png"
    outcome = cli("correct", "flows.parquet", *arguments)
    assert outcome.code == 1 and "a.png was not written. No gauge has observed" in outcome.err


@pytest.fixture
def basins():
    table = {"gauge": FLOWS.columns, "lat": range(6), "lon": 8, "area_km2": range(100, 700, 100)}
    pd.DataFrame(table).to_csv("a.csv", index=False)
    return "--attributes", "a.csv", "--cross-validate"


@pytest.mark.parametrize(
    "arguments",
    ["krige", *(f"regionalize --method {m}" for m in ("index", "regression", "parameters"))],
)
def test_gauges_are_related_without_being_read_together(cli, basins, monkeypatch, arguments):
    for number, gauge in enumerate(FLOWS):  # each with dates of its own, and the last in two files
        FLOWS[[gauge]][100 * number : 1500].to_parquet(f"{number}.parquet")
    FLOWS.iloc[1500:, -1:].to_parquet("6.parquet")
    command = partial(cli, *arguments.split(), "?.parquet", *basins)
    whole, read, counts = command(), Source.read, []

    def counted(*given):
        found = read(*given)
        counts.append(len(found.records))
        return found

    monkeypatch.setattr(Source, "read", counted)
    assert whole.code == 0 and command("--memory", TINY) == whole
    assert 0 < max(counts) < len(FLOWS.columns)


def test_a_refusal_after_reading_leaves_no_chunks(cli, basins):
    command = partial(cli, "regionalize", "flows.parquet", *basins, "--memory", TINY, "-o", "r.csv")
    assert command("--method", "regression", "--predictors", "absent").code == 2
    assert command("--method", "index").code == 0


def test_a_method_that_cannot_keep_to_a_budget_says_so(cli, basins):
    command = partial(cli, "regionalize", "flows.parquet", *basins[:2])
    assert "may exceed --memory" in command("--memory", 0.001).err
    assert "may exceed" not in command("--memory", TINY).err


def test_piped_series_keep_to_the_budget(cli, basins, monkeypatch):
    sizes = []
    monkeypatch.setattr("jaxfdc.cli.job.write_csv", lambda rows, _: sizes.extend(map(len, rows)))
    cli("krige", "flows.parquet", *basins, "--memory", TINY)
    assert max(sizes) < sum(sizes) == len(FLOWS)


def test_the_rows_that_an_earlier_release_finished_are_kept(cli):
    chunks = Path(".means.csv.chunks")
    chunks.mkdir()
    (chunks / "run.json").write_text('{"format_version": 1, "digest": "0f", "piece_bytes": 99}')
    for start in (10, 2):
        name, gauges = f"{start}-{start + 1}", [f"0{start}"]
        pd.DataFrame({"gauge": gauges, "mean": 0.5}).to_parquet(chunks / f"{name}.parquet")
        note = {"gauges": gauges, "failures": [], "warnings": []}
        (chunks / f"{name}.json").write_text(json.dumps(note))
    with pytest.warns(jaxfdc.JaxfdcWarning, match="earlier release"):
        jaxfdc.map_files(means, "flows.parquet", "means.csv")
    assert jaxfdc.read_table("means.csv.unfinished.parquet")["gauge"].tolist() == ["02", "010"]
    assert jaxfdc.read_table("means.csv")["gauge"].tolist() == list(FLOWS)
    assert not chunks.exists()


@pytest.mark.parametrize("change", [{}, {"format_version": 2, "release": None}, {"release": "0f"}])
def test_chunks_are_continued_by_their_release_and_kept_as_tables_by_another(
    cli, monkeypatch, change
):
    arguments = "curve", "flows.parquet", "--percentiles", 95, "--plot", "a.png", "-o", "a.csv"
    with monkeypatch.context() as patch:
        patch.setattr("jaxfdc.cli.job.write_table", lambda *_: Path("absent").read_text())
        assert cli(*arguments, "--memory", TINY).code == 1
    note = Path(".a.csv.chunks/run.json")
    note.write_text(json.dumps(json.loads(note.read_text()) | change))
    outcome = cli(*arguments)
    assert outcome.code == 0 and ("Continuing" in outcome.err) == (not change)
    assert jaxfdc.read_table("a.csv")["gauge"].tolist() == list(FLOWS)
    if change:
        for name in ("a.csv.unfinished.parquet", "a.csv.unfinished.records.parquet"):
            assert jaxfdc.read_table(name)["gauge"].tolist() == list(FLOWS)


def test_models_of_ones_own_are_told_apart_by_their_formulas():
    def lomax(power):
        kinds = {"a": "scale", "b": "positive"}
        return models.define("lomax", kinds, exceedance=lambda y, a, b: (1 + y / a) ** (-power * b))

    def digest(model):
        return identity_of(partial(jaxfdc.fit, model=model)).digest

    first = lomax(1.0)
    assert None is not digest(first) == digest(lomax(1.0)) != digest(lomax(2.0))
    mixed = [
        digest(models.mixture(part, models.kosugi2, name="m"))
        for part in (first, first, models.vg2)
    ]
    assert None is not mixed[0] == mixed[1] != mixed[2]
    jaxfdc.map_files(partial(jaxfdc.fit, model=first), "flows.parquet", "fits.csv")
    assert len(jaxfdc.Fits.load("fits.csv", models=[first])) == 6


def test_lambdas_are_told_apart_by_code_and_values():
    def scaled(factor):
        return lambda records: factor * means(records)

    digests = [identity_of(f).digest for f in (scaled(1), scaled(1), scaled(2), lambda r: means(r))]
    assert digests[0] == digests[1] and len(set(digests)) == 3


def test_a_function_with_no_lasting_form_runs_but_cannot_resume():
    lock = threading.Lock()
    with jaxfdc.execution(memory_mb=TINY), pytest.warns(jaxfdc.JaxfdcWarning, match="resumed"):
        jaxfdc.map_files(lambda records: lock and means(records), "flows.parquet", "means.csv")
    assert sorted(map(str, Path().iterdir())) == ["flows.parquet", "means.csv"]


def test_a_pipe_gets_utf_8_whatever_the_console_has():
    FLOWS.iloc[:, :1].set_axis(["Łódź"], axis=1).to_parquet("polish.parquet")
    command = [sys.executable, "-m", "jaxfdc", "inspect", "polish.parquet"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "\nŁódź," in subprocess.check_output(command, env=environment).decode("utf-8")
