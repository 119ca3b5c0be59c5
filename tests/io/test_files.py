"""Folders, archives, binary formats, streaming in pieces, and damage."""

import contextlib
import gzip
import pickle
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxfdc
from jaxfdc.errors import JaxfdcError, JaxfdcWarning, ReadError
from jaxfdc.io.assembling import read_pieces
from jaxfdc.io.attributes import match_attributes, read_attributes
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.dispatch import read_piece
from jaxfdc.io.options import ReadOptions
from jaxfdc.io.pieces import Piece, cut_into_pieces
from jaxfdc.records.order import in_order

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


@pytest.fixture
def wide(river):
    return pd.DataFrame({f"0{i}": river + i for i in range(7)})


def as_dataset(wide):
    flow = ("station", "time"), wide.to_numpy().T, {"units": "m3 s-1"}
    coords = {"station": list(wide), "time": wide.index.to_numpy()}
    return xr.Dataset({"streamflow": flow, "precip": flow}, coords)


def ragged(wide):
    return xr.Dataset(
        {
            "station_id": ("station", list(wide), {"cf_role": "timeseries_id"}),
            "row_size": ("station", [len(wide)] * wide.shape[1], {"sample_dimension": "obs"}),
            "time": ("obs", np.tile(wide.index, wide.shape[1])),
            "q": ("obs", wide.to_numpy().T.ravel()),
        }
    )


def sheets(wide, path):
    with pd.ExcelWriter(path, engine="openpyxl") as workbook:
        pd.DataFrame({"About": ["Synthetic flows"]}).to_excel(workbook, sheet_name="x", index=False)
        for gauge in wide:
            wide[gauge].rename("flow").to_excel(workbook, sheet_name=gauge, startrow=2)


def archive(wide, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("__MACOSX/._a.csv", b"\0\5")
        file.writestr("../a.csv", wide.iloc[:, :3].to_csv())
        file.writestr("b.parquet", wide.iloc[:, 3:].to_parquet())


def long(wide):
    return wide.melt(var_name="gauge", value_name="flow", ignore_index=False).reset_index()


WRITERS = {
    "parquet": lambda wide, path: wide.to_parquet(path),
    "netcdf": lambda wide, path: as_dataset(wide).to_netcdf(path, engine="netcdf4"),
    "zarr": lambda wide, path: as_dataset(wide).transpose().to_zarr(path),
    "long parquet": lambda wide, path: long(wide).to_parquet(path),
    "period parquet": lambda wide, path: wide.to_period("D").to_parquet(path),
    "zoned parquet": lambda wide, path: wide.tz_localize("Asia/Tokyo").to_parquet(path),
    "ragged netcdf": lambda wide, path: ragged(wide).to_netcdf(path, engine="netcdf4"),
    "long netcdf": lambda wide, path: long(wide).to_xarray().to_netcdf(path, engine="netcdf4"),
    "classic netcdf": lambda wide, path: as_dataset(wide).to_netcdf(path, engine="scipy"),
    "transposed": lambda wide, path: wide.T.to_csv(path, date_format="%d/%m/%Y"),
    "variables": lambda wide, path: wide.to_xarray().to_netcdf(path, engine="netcdf4"),
    "excel": lambda wide, path: wide.to_excel(path, engine="openpyxl"),
    "sheets": sheets,
    "gzip": lambda wide, path: path.write_bytes(gzip.compress(wide.to_csv().encode())),
    "zip": archive,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_known_by_its_content_whole_or_in_pieces(tmp_path, wide, kind):
    WRITERS[kind](wide, tmp_path / "flows.xlsx")
    path = (tmp_path / "flows.xlsx").rename(tmp_path / "flows.bin")
    pd.testing.assert_frame_equal(jaxfdc.read(path).to_frame(), wide, check_freq=False)
    two_gauges = 3000 if kind in ("netcdf", "zarr") else 1000  # a store counts their labels too
    pieces = pickle.loads(
        pickle.dumps(cut_into_pieces(path, Reading(), max_bytes=two_gauges).pieces)
    )
    frames = [read_pieces([piece], Reading()).records.to_frame() for piece in pieces]
    pd.testing.assert_frame_equal(pd.concat(frames, axis=1), wide, check_freq=False)
    if kind in ("parquet", "netcdf", "zarr"):
        assert sorted(frame.shape[1] for frame in frames) == [1, 2, 2, 2]


def test_a_folder_passes_over_what_is_not_flows(tmp_path, river):
    river.rename("flow").to_csv(tmp_path / "a.csv")
    others = {
        "README.txt": "Flows of 2001\n",
        "about.txt": "Synthetic flows, of 12 rivers.\nSee page 3\n",
        "areas.csv": "gauge,area,q_mean,first\na,1,2,2001-01-01\nb,3,4,2001-01-01\n",
        "names.csv": "gauge_id;name\na;Left\nb;Right\n",
        "rain.csv": "date,prcp,tmax\n2001-01-01,1,2\n",
        "curve.csv": "gauge,exceedance,flow\na,0.25,2\na,0.75,1\n",
        "forcing.txt": "46.8\n353\nYear Mnth Day\tprcp(mm/day)\n" + "1980 01 01\t2.0\n" * 9,
        "map.png": "\0",
    }
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(JaxfdcWarning, match="Passed over") as caught:
        records = jaxfdc.read(tmp_path)
    assert (list(records), records.failures) == (["a"], ())
    assert all(name in str(caught[0].message) for name in others)
    assert list(jaxfdc.read([tmp_path / "a.c*", tmp_path / "a.csv"])) == ["a"]


def test_bad_files_are_named_and_the_good_ones_used(tmp_path, wide, cli):
    wide.to_csv(tmp_path / "good.csv")
    classic = bytes(as_dataset(wide).to_netcdf(engine="scipy"))
    bad = {
        "empty.txt": b"",
        "header.txt": b"date,flow\n",
        "comments.txt": b"# Data for the following 1 site\n# are contai",
        "facts.csv": b"database,id,nrfa\nstation,id,39\nstation,name,A Bro",
        "binary.csv": random.Random(0).randbytes(999),
        "page.csv": b"<html>404</html>",
        "cut.csv": wide.add_prefix("x").to_csv().encode()[:-30],
        "cut.parquet": wide.to_parquet()[:-30],
        "cut.csv.gz": gzip.compress(wide.to_csv().encode())[:-30],
        "cut.nc": classic[:-8],
    }
    for name, data in bad.items():
        (tmp_path / name).write_bytes(data)
    code, out, err = cli("inspect", tmp_path, tmp_path / "absent.csv")
    assert code == 1
    assert [line.split(",")[0] for line in out.splitlines()[1:]] == list(wide)
    assert [
        name for name in (*bad, "absent.csv") if f"jaxfdc: {tmp_path / name}: " not in err
    ] == []


def test_the_good_files_are_fitted_despite_a_bad_one(tmp_path, wide, cli):
    wide.to_csv(tmp_path / "good.csv")
    (tmp_path / "empty.csv").touch()
    code, out, err = cli("fit", tmp_path, "--model", "kosugi2")
    assert (code, out.count(",ok,")) == (1, 7)
    assert "empty.csv: the file is empty" in err


def test_a_gauge_in_several_files_is_joined_if_they_agree(tmp_path, wide):
    wide[20:].to_csv(tmp_path / "a.csv")
    wide[:30].to_csv(tmp_path / "b.csv")
    pd.testing.assert_frame_equal(jaxfdc.read(tmp_path).to_frame(), wide, check_freq=False)
    (wide[["00"]] + 1).to_csv(tmp_path / "c.csv")
    with pytest.warns(JaxfdcWarning, match=r"a\.csv and .*c\.csv: gauge '00' has different"):
        assert list(jaxfdc.read(tmp_path)) == list(wide)[1:]


def test_limits(tmp_path, read_text):
    with pytest.raises(ReadError, match="limit of 4 MiB"):
        read_text(b"1," * 2_200_000)
    with pytest.raises(ReadError, match="200 times"):
        read_text(gzip.compress(b"0\n" * 500_000) * 80)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
        file.writestr("a.csv", "0\n")
        file.infolist()[0].file_size = 3 << 30
    with pytest.raises(ReadError, match="limit of 2 GiB"):
        jaxfdc.read(tmp_path / "a.zip")


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_awkward_ids_come_back_unchanged(tmp_path, river, cli, ending):
    ids = ["=1+1", "../x", "007", "NA", "-5"]
    long(pd.DataFrame(dict.fromkeys(ids, river))).to_csv(tmp_path / "in.csv", index=False)
    assert cli("inspect", tmp_path / "in.csv", "-o", tmp_path / f"out.{ending}").code == 0
    assert jaxfdc.read_table(tmp_path / f"out.{ending}")["gauge"].tolist() == ids
    assert {path.name for path in tmp_path.iterdir()} == {"in.csv", f"out.{ending}"}


def test_attributes_match_ids_that_lost_their_zeros(tmp_path):
    text = "Title\nname;Gauge ID;huc;area\nÅ;123;01;1,5\nB;45;02;\nC;045;11;3\n"
    (tmp_path / "a.csv").write_bytes(text.encode("utf-16"))
    table, unmatched = match_attributes(
        read_attributes(tmp_path / "a.csv"), ["0123", "0045", "045"]
    )
    assert unmatched == ["0045"]
    assert table.loc[["0123", "045"]].to_numpy().tolist() == [["Å", "01", 1.5], ["C", "11", 3]]
    with pytest.raises(ReadError, match="different rows for the gauge '1'"):
        read_attributes(pd.DataFrame({"gauge": [1, 1], "area": [2, 3]}))


def damaged(data, rng):
    for _ in range(rng.randint(1, 4)):
        at, span = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 5, 40, 4000])
        junk = rng.choice([b"", b"", b'"', b"\n", b"\r", b",", b";", b" ", b"#", b"-", b"9" * 12])
        junk = rng.randbytes(rng.randint(1, 3)) if rng.random() < 0.2 else junk
        data = data[:at] + junk + data[at + span :]
    return data


@pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")
def test_damaged_text_raises_only_the_readers_own_errors(tmp_path, wide, river):
    days = list(river[:14].items())
    texts = [
        wide[:14].to_csv(),
        long(wide[:3]).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", quoting=1),
        "".join(f"01234567 {d:%Y %m %d} {q:8.2f} A\n" for d, q in days),
        "".join(f"{d.year}{d.month:2}{d.day:2}" + f"{q:10.4f}" * 5 + "\n" for d, q in days),
        "# a\nYYYY;MM;DD;hh;qobs\n" + "".join(f"{d:%Y;%m;%d;%H};{q}\n" for d, q in days),
        "flow\n1\n2.5\nIce\n4\n",
    ]
    rng, path, readable = random.Random(0), tmp_path / "a.csv", 0
    for _ in range(900):
        path.write_bytes(damaged(rng.choice(texts).encode(), rng))
        with contextlib.suppress(JaxfdcError):  # below the net that catches libraries' errors
            readable += bool([*map(in_order, read_piece(Piece(path, 0), ReadOptions()))])
    assert 100 < readable < 800


@pytest.mark.parametrize("kind", ["parquet", "excel", "gzip", "zip"])
def test_a_damaged_binary_file_is_read_or_named(tmp_path, wide, kind):
    path, rng = tmp_path / "a.xlsx", random.Random(0)
    WRITERS[kind](wide, path)
    whole = path.read_bytes()
    for _ in range(25):
        path.write_bytes(damaged(whole, rng))
        cut = cut_into_pieces(path, Reading(), 1000)
        records = read_pieces(cut.pieces, Reading()).records
        failures = cut.failures + records.failures
        assert records or failures
        assert all(failure.startswith(str(path)) for failure in failures)
