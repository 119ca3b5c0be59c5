import errno
import os
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxfdc
from jaxfdc.batching.chunks import map_chunks

FLOWS = jaxfdc.synthetic_flows(12, 2)
TINY = 0.1  # MB: about two of these gauges a chunk
seen = []


def means(records, factor=1):
    seen.extend(records)
    return pd.DataFrame(
        {"gauge": list(records), "mean": [factor * s.mean() for s in records.values()]}
    )


@pytest.fixture
def folder(tmp_path):
    seen.clear()
    (tmp_path / "flows").mkdir()
    for gauge in FLOWS:
        FLOWS[[gauge]].to_parquet(tmp_path / "flows" / f"{gauge}.parquet")
    return tmp_path / "flows"


@pytest.fixture
def interrupted(folder):
    output = folder.parent / "means.csv"

    def halfway(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    with jaxfdc.execution(memory_mb=TINY, progress=halfway), pytest.raises(KeyboardInterrupt):
        jaxfdc.map_files(means, folder, output)
    seen.clear()  # as in a new process
    assert not output.exists()
    return output


def test_chunks_give_the_table_of_one_batch(tmp_path):
    FLOWS.to_parquet(tmp_path / "wide.parquet")
    shares = []
    with jaxfdc.execution(memory_mb=TINY, progress=shares.append):
        table = jaxfdc.map_files(jaxfdc.fit, tmp_path / "wide.parquet", unit="mm/day")
    assert_frame_equal(table, jaxfdc.fit(FLOWS).to_frame(), rtol=1e-9)
    assert len(set(shares)) >= 6
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_run_continues_under_another_budget_and_repeats_no_gauge(folder, interrupted):
    with pytest.warns(jaxfdc.JaxfdcWarning, match="Continuing"):
        jaxfdc.map_files(means, folder, interrupted)
    assert sorted(seen) == sorted(FLOWS)[6:]
    table = jaxfdc.read_table(interrupted).set_index("gauge")
    np.testing.assert_allclose(table["mean"][FLOWS.columns], FLOWS.mean())
    assert sorted(path.name for path in folder.parent.iterdir()) == ["flows", "means.csv"]


@pytest.mark.parametrize("change", ["settings", "options", "contents", "files"])
def test_chunks_of_another_run_are_refused(folder, interrupted, change):
    task, options = partial(means, factor=2) if change == "settings" else means, {}
    if change == "options":
        options["missing"] = 0
    elif change == "contents":
        (2 * FLOWS[[min(FLOWS)]]).to_parquet(folder / f"{min(FLOWS)}.parquet")
    elif change == "files":
        (folder / f"{min(FLOWS)}.parquet").unlink()
    with pytest.raises(jaxfdc.JaxfdcError, match="other inputs or settings"):
        jaxfdc.map_files(task, folder, interrupted, **options)
    jaxfdc.map_files(task, folder, interrupted, restart=True, **options)
    assert_frame_equal(jaxfdc.read_table(interrupted), jaxfdc.map_files(task, folder, **options))


def test_a_damaged_chunk_is_computed_again(folder, interrupted):
    min(folder.parent.glob(".means.csv.chunks/*.parquet")).write_bytes(b"PAR1")
    with pytest.warns(jaxfdc.JaxfdcWarning, match="Continuing"):
        jaxfdc.map_files(means, folder, interrupted)
    assert_frame_equal(jaxfdc.read_table(interrupted), jaxfdc.map_files(means, folder))


def test_a_gauge_in_files_of_different_chunks_is_joined(folder):
    gauge = min(FLOWS)
    FLOWS[[gauge]][:300].to_parquet(folder / f"{gauge}.parquet")
    FLOWS[[gauge]][300:].to_parquet(folder / "z_later.parquet")
    with jaxfdc.execution(memory_mb=TINY):
        table = jaxfdc.map_files(means, folder)
    assert_frame_equal(table, jaxfdc.map_files(means, folder))
    assert table.set_index("gauge")["mean"][gauge] == pytest.approx(FLOWS[gauge].mean())


@pytest.mark.parametrize("memory", [TINY, 1000])
def test_a_full_disk_leaves_the_earlier_output(cli, folder, monkeypatch, memory):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    output = folder.parent / "fits.csv"
    output.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    outcome = cli("fit", folder, "-o", output, "--memory", memory)
    assert outcome.code == 1
    assert "No space left" in outcome.err
    assert output.read_text() == "earlier"


def test_a_device_out_of_memory_halves_the_chunk():
    def task(limit, records):
        if len(records) > limit:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: no room")
        return list(records)

    assert [g for chunk in map_chunks(partial(task, 1), FLOWS) for g in chunk] == list(FLOWS)
    with pytest.raises(jaxfdc.JaxfdcError, match="perennial_000 alone is too much"):
        list(map_chunks(partial(task, 0), FLOWS))


def test_evaluate_streams_both_sides(cli, folder):
    simulated, output = folder.parent / "simulated.parquet", folder.parent / "scores.parquet"
    (1.1 * FLOWS.iloc[:, ::-1]).to_parquet(simulated)
    assert cli("evaluate", simulated, folder, "--memory", TINY, "-o", output).code == 0
    expected = jaxfdc.evaluate(jaxfdc.read(simulated), jaxfdc.read(folder))
    assert_frame_equal(jaxfdc.read_table(output), expected)
    np.testing.assert_allclose(expected["volume_error"], 0.1)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("kind", ["observed", "fitted"])
def test_correct_gives_in_chunks_what_it_gives_at_once(cli, folder, monkeypatch, kind, ending):
    monkeypatch.chdir(folder.parent)
    (folder.parent / "runs").mkdir()
    for lag, gauge in enumerate(FLOWS):
        (FLOWS[[gauge]].iloc[7 * lag :] ** 0.7).to_parquet(f"runs/{gauge}.parquet")
    for gauge in sorted(FLOWS)[:3]:  # leaves a whole chunk with no target
        (folder / f"{gauge}.parquet").unlink()
    jaxfdc.fit(jaxfdc.read(folder)).save("fits.csv")
    arguments = "correct", "runs", "--target", folder if kind == "observed" else "fits.csv"
    whole = cli(*arguments, "-o", f"whole.{ending}", "--summary", "whole_counts.csv", "-q")
    parts = cli(
        *arguments, "-o", f"parts.{ending}", "--summary", "counts.csv", "--memory", TINY, "-q"
    )
    assert (whole.code, parts.code, parts.err) == (0, 0, whole.err)
    expected, found = (jaxfdc.read_table(f"{name}.{ending}") for name in ("whole", "parts"))
    assert_frame_equal(found, expected, check_exact=True)
    assert found.attrs == expected.attrs
    assert_frame_equal(jaxfdc.read_table("counts.csv"), jaxfdc.read_table("whole_counts.csv"))
    assert not list(folder.parent.glob(".*"))


def test_a_pipe_that_must_be_read_twice_is_refused_unread(cli, folder):
    os.mkfifo(folder.parent / "pipe")
    outcome = cli("correct", folder.parent / "pipe", folder, "--target", folder, "--memory", TINY)
    assert outcome.code == 2
    assert "is a pipe" in outcome.err
