"""A table read in shares equals the same table read whole."""

import gzip
import pickle
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from jaxfdc.errors import holding_warnings
from jaxfdc.io import dispatch, pieces
from jaxfdc.io.assembling import read_pieces
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.formats import parquet
from jaxfdc.records.collection import Records, members


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(pieces, "_LEAST_SPOOLED_BYTES", 8000)
    monkeypatch.setattr(dispatch, "_BLOCK_BYTES", (3000, 3000))
    monkeypatch.setattr(parquet, "_BLOCK_CELLS", 1500)


@pytest.fixture(scope="module")
def wide():
    dates = pd.date_range("2001-01-01", periods=365, name="date")
    values = np.random.default_rng(0).lognormal(1, 1, (365, 12)).round(3)
    frame = pd.DataFrame(values, dates, [f"0{700 - gauge}" for gauge in range(12)])
    frame.iloc[:300, 3] = np.nan  # the first blocks show nothing of this gauge
    return frame


def long(wide):
    return wide.melt(var_name="site", value_name="flow", ignore_index=False).reset_index()


def by_date(wide):
    return long(wide).sort_values("date", kind="stable")


def with_levels(wide):
    flows = long(wide).rename(columns={"flow": "value"}).assign(parameter="discharge")
    levels = flows.assign(parameter="stage", site="1" + flows["site"], value=1.0)
    return pd.concat([levels, flows]).to_csv(index=False)


def sections(wide):
    head = "# Site {0}\nagency_cd\tsite_no\tdatetime\t{0}_00060_00003\tcd\n5s\t15s\t20d\t14n\t10s\n"
    return "".join(
        head.format(site) + "".join(f"USGS\t{site}\t{d:%F}\t{q}\tA\n" for d, q in flows.items())
        for site, flows in wide.items()
    )


def yearbook(wide):
    rows = long(wide).assign(
        year=2001, month=lambda t: t.date.dt.month, day=lambda t: t.date.dt.day
    )
    return rows.pivot(index=["site", "year", "month"], columns="day", values="flow").to_csv()


def in_zip(text, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("flows.csv", text)


def in_tar(text, path):
    (member := path.with_name("member.csv")).write_text(text)
    with tarfile.open(path, "w:xz") as archive:
        archive.add(member, "flows.csv")


WRITERS = {
    "by gauge": lambda w, path: long(w).to_csv(path, index=False),
    "by date": lambda w, path: by_date(w).to_csv(path, index=False),
    "shuffled": lambda w, path: long(w).sample(frac=1, random_state=0).to_csv(path),
    "european": lambda w, path: path.write_text(
        "Flows\n\n" + by_date(w).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y") + "End",
        "utf-16",
    ),
    "broken cells": lambda w, path: long(w).assign(remark="a\nb").to_csv(path, index=False),
    "levels first": lambda w, path: path.write_text(with_levels(w)),
    "sections": lambda w, path: path.write_text(sections(w)),
    "yearbook": lambda w, path: path.write_text(yearbook(w)),
    "wide": lambda w, path: w.assign(Total=w.sum(axis=1)).to_csv(path),
    "transposed": lambda w, path: w.T.to_csv(path),
    "parquet": lambda w, path: by_date(w).to_parquet(path),
    "gzip": lambda w, path: path.write_bytes(gzip.compress(long(w).to_csv().encode())),
    "zip": lambda w, path: in_zip(by_date(w).to_csv(), path),
    "tar": lambda w, path: in_tar(by_date(w).to_csv(), path),
}


def in_shares(path):
    cut = pickle.loads(pickle.dumps(pieces.cut_into_pieces(path, Reading(), 8000).pieces))
    assert len(cut) > 2
    return [read_pieces([piece], Reading()).records for piece in cut]


@pytest.mark.parametrize("kind", WRITERS)
def test_shares_hold_whole_gauges_in_the_order_of_the_file(tmp_path, wide, kind):
    WRITERS[kind](wide, path := tmp_path / "flows.dat")
    with holding_warnings() as warnings:
        shares = in_shares(path)
    assert not warnings
    assert [share.failures for share in shares] == [()] * len(shares)
    assert max(map(len, shares)) <= 5
    joined = Records(record for share in shares for record in members(share))
    pd.testing.assert_frame_equal(jaxfdc.inspect(joined), jaxfdc.inspect(path))
    np.testing.assert_array_equal(joined.to_frame()[wide.columns], wide)


def test_a_fault_far_down_is_named_by_its_row_in_the_file(tmp_path, wide):
    lines = by_date(wide).to_csv(index=False).splitlines()
    lines[3000] = lines[3000].rpartition(",")[0] + ",oops"
    (path := tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    with holding_warnings() as warnings:
        in_shares(path)
    assert ["'oops' (row 3001, column 'flow')" in warning for warning in warnings] == [True]
    lines[4000] += ",5"
    path.write_text("\n".join(lines) + "\n")
    records = read_pieces(pieces.cut_into_pieces(path, Reading(), 8000).pieces, Reading()).records
    assert not records
    assert ["row 4001 " in failure for failure in records.failures] == [True]


def test_a_document_is_read_whole_by_its_first_share(tmp_path, wide):
    long(wide).to_json(path := tmp_path / "a.json", orient="records", date_format="iso")
    assert [len(share) for share in in_shares(path) if share] == [12]


def test_only_the_gauges_asked_for_are_kept(tmp_path, wide):
    wide.to_csv(path := tmp_path / "a.csv")
    cut = pieces.cut_into_pieces(path, Reading(), 8000).pieces
    assert list(read_pieces(cut, Reading(), only={"0700", "0690"}).records) == ["0700", "0690"]
