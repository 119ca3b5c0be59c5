import csv
import errno

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from jaxfdc.errors import JaxfdcError, ReadError, UsageError
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.tables import check_path, write_table

ENDINGS = [".csv", ".parquet", ".nc"]
TEXT = ["=1+1", "'=x", "-5", "007", "NA", "../x", "", 'a,"b"\nc', " @x", "'", "é;=1", "nan"]


def awkward():
    n = len(TEXT)
    return pd.DataFrame(
        {
            "gauge": TEXT,
            "note": [None, *TEXT[1:]],
            "region": ["01"] * n,
            "day": ["2001-01-01"] * n,
            "=a/b": np.random.default_rng(0).lognormal(0, 50, n),
            "whole": np.arange(n) - 3.0,
            "odd": [np.nan, np.inf, -np.inf, 5e-324] * (n // 4),
            "none": np.nan,
            "n": np.arange(n) - 1,
            "selected": np.arange(n) % 2 == 0,
            "start": np.array(["1814-11-01", "NaT", "2001-01-01T06:30"] * 4, "M8[us]"),
        }
    )


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_stream_of_frames_comes_back_exactly(tmp_path, ending):
    frame = awkward()
    write_table(iter([frame[:0], frame[:5], frame[5:]]), tmp_path / f"t{ending}")
    loaded = jaxfdc.read_table(tmp_path / f"t{ending}")
    pd.testing.assert_frame_equal(loaded, frame, check_exact=True)


@pytest.mark.parametrize("ending", ENDINGS)
def test_times_in_a_zone_stay_the_same_instants(tmp_path, ending):
    times = pd.date_range("2001-10-28", periods=5, freq="h", tz="Europe/Paris", unit="us")
    write_table(pd.DataFrame({"date": times}), tmp_path / f"t{ending}")
    loaded = jaxfdc.read_table(tmp_path / f"t{ending}")["date"]
    assert loaded.tolist() == times.tolist()
    assert str(loaded.dt.tz) == ("UTC" if ending == ".csv" else "Europe/Paris")


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_empty_table_keeps_its_columns(tmp_path, ending):
    write_table(awkward()[:0], tmp_path / f"t{ending}")
    assert list(jaxfdc.read_table(tmp_path / f"t{ending}")) == list(awkward())


def test_no_csv_cell_is_a_formula(tmp_path):
    write_table(awkward()[["gauge", "note", "=a/b"]], tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as stream:
        cells = [cell for row in csv.reader(stream) for cell in row]
    assert "007" in cells
    assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, ending):
    def frames():
        yield awkward()
        raise OSError(errno.ENOSPC, "full")

    target = tmp_path / f"t{ending}"
    target.write_text("earlier")
    with pytest.raises(JaxfdcError, match=r"t\.\w+: No space left.*Free some space"):
        write_table(frames(), target)
    assert target.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [target]


def test_paths_that_cannot_be_written_are_refused(tmp_path):
    with pytest.raises(UsageError, match=r"\.parquet"):
        check_path(tmp_path / "t.xlsx")
    with pytest.raises(UsageError, match="no folder"):
        check_path(tmp_path / "absent/t.csv")
    with pytest.raises(JaxfdcError, match="Create its folder"), atomic_path(tmp_path / "no/t.png"):
        pass


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_damaged_table_is_named(tmp_path, ending):
    (tmp_path / f"t{ending}").write_bytes(b"a,b\n\xff\n")
    with pytest.raises(ReadError, match=f"t{ending}"):
        jaxfdc.read_table(tmp_path / f"t{ending}")
