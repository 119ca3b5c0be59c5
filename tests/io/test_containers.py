"""Documents, old workbooks, tar archives, databases and yearbooks, as synthetic look-alikes."""

import io
import json
import sqlite3
import tarfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xlwt

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, ReadError
from jaxfdc.io.assembling import read_pieces
from jaxfdc.io.datasets.turning import Reading
from jaxfdc.io.pieces import cut_into_pieces

pytestmark = pytest.mark.filterwarnings("error::jaxfdc.JaxfdcWarning")

DAYS = ["2001-01-01", "2001-01-02", "2001-01-03"]
FLOWS = [5.5, None, 7.25]
PAIRS = list(zip(DAYS, FLOWS, strict=True))


def usgs_series(code, name, unit, statistic, values):
    return {
        "sourceInfo": {"siteName": "A RIVER", "siteCode": [{"value": "0123", "network": "NWIS"}]},
        "variable": {
            "variableCode": [{"value": code}],
            "variableName": name,
            "unit": {"unitCode": unit},
            "options": {"option": [{"value": statistic, "name": "Statistic"}]},
            "noDataValue": -888888.0,
        },
        "values": [
            {
                "value": [
                    {
                        "value": str(q or -888888),
                        "qualifiers": ["A"],
                        "dateTime": f"{d}T00:00:00.000",
                    }
                    for d, q in zip(DAYS, values, strict=True)
                ]
            }
        ],
    }


POINTS = "".join(
    f"<w:point><w:MeasurementTVP><w:time>{d}T00:00:00Z</w:time><w:value>{q or ''}</w:value>"
    "</w:MeasurementTVP></w:point>"
    for d, q in PAIRS
)
DOCUMENTS = {
    "USGS": {
        "value": {
            "timeSeries": [
                usgs_series("00010", "Temperature, water", "deg C", "Mean", [1, 2, 3]),
                usgs_series("00060", "Streamflow", "m3/s", "Maximum", [9, 9, 9]),
                usgs_series("00060", "Streamflow", "m3/s", "Mean", FLOWS),
                usgs_series("80155", "Suspended sediment discharge", "tons/day", "Mean", [1, 2, 3]),
            ]
        }
    },
    "features": {
        "features": [
            {"id": d, "properties": {"station": "0123", "time": d, "value": q, "unit": "m^3/s"}}
            for d, q in PAIRS
        ]
    },
    "rows": [
        {
            "station_no": "0123",
            "ts_unitsymbol": "cumec",
            "columns": "Timestamp,Value",
            "data": PAIRS,
        }
    ],
    "columns": {"site_id": "0123", "daily": {"time": DAYS, "discharge (m3/s)": FLOWS}},
    "stream": {"station": {"id": "0123"}, "units": "m3/s", "data": [x for p in PAIRS for x in p]},
    "WaterML": '<w:Collection xmlns:w="urn:w"><w:site><w:code>0123</w:code></w:site><w:series>'
    f'<w:uom code="m3/s"/>{POINTS}</w:series></w:Collection>',
    "page": "<html><table><tr><td>Station number</td><td>0123</td></tr><tr>"
    "<th>Date<th>Q (m&sup3;/s)"
    + "".join(f"<tr><td>{d}</td><td>{q or ''}</td></tr>" for d, q in PAIRS),
    "ZRXP": "#SANR0123|*|CUNITm3/s|*|RINVAL-777|*|\n#LAYOUT(timestamp,value,remark)|*|\n"
    + "".join(f'{d.replace("-", "")}120000 {q or -777} "a b"\n' for d, q in PAIRS),
    "Raven": ":ObservationData HYDROGRAPH 0123 m3/s\n2001-01-01 00:00:00 1.0 3\n5.5\n-1.2345\n"
    "7.25\n:EndObservationData\n",
    "DWS": "<p><pre>A1H123\nVariable 100.00 Surface Water Level\n\nDATE     D AVG F/R  QUAL\n"
    + "".join(f"{d.replace('-', '')} {q or '':9} {1 if q else 170:5}\n" for d, q in PAIRS),
}


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_a_document_gives_its_one_series_of_flow(read_text, kind):
    document = DOCUMENTS[kind]
    ((gauge, flows),) = read_text(
        document if isinstance(document, str) else json.dumps(document)
    ).items()
    assert (gauge[-3:], flows.attrs["unit"]) == ("123", "m3/s")
    assert flows.index.strftime("%F %H").tolist() == [f"{day} 00" for day in DAYS]
    np.testing.assert_array_equal(flows, np.array(FLOWS, float))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(DOCUMENTS["USGS"])[:-9], "truncated"),
        (DOCUMENTS["WaterML"][:-9], "truncated"),
        ('{"error": "no such site"}', "no list of dated values"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("[" * 5000 + "]" * 5000, "nested too deeply"),
        (DOCUMENTS["Raven"].replace("7.25\n", ""), "states 3 values and has 2"),
    ],
    ids=range(6),
)
def test_a_bad_document_is_refused(read_text, text, cause):
    with pytest.raises(ReadError, match=cause):
        read_text(text)


def test_an_old_workbook(tmp_path, river):
    sheet = (book := xlwt.Workbook()).add_sheet("Flows")
    sheet.write(0, 0, "date")
    sheet.write(0, 1, 123, xlwt.easyxf(num_format_str="0000"))
    for row, (day, flow) in enumerate(river.items(), 1):
        sheet.write(row, 0, day.to_pydatetime(), xlwt.easyxf(num_format_str="D/M/YY"))
        sheet.write(row, 1, flow) if row > 1 else sheet.row(row).set_cell_error(1, "#DIV/0!")
    book.save(tmp_path / "a.xls")
    assert dict(jaxfdc.read(tmp_path / "a.xls")["0123"].dropna()) == dict(river[1:])


@pytest.mark.parametrize("packing", ["", "gz", "bz2", "xz"])
def test_a_tar_archive_is_read_without_its_links_or_paths(tmp_path, river, packing):
    with tarfile.open(path := tmp_path / "flows", f"w:{packing}") as archive:
        for name in ("../b.csv", "./a.csv", "README.md"):
            (member := tarfile.TarInfo(name)).size = len(
                data := river.rename("q").to_csv().encode()
            )
            archive.addfile(member, io.BytesIO(data))
        (link := tarfile.TarInfo("c.csv")).type, link.linkname = tarfile.SYMTYPE, "a.csv"
        archive.addfile(link)
    with pytest.warns(JaxfdcWarning, match="README"):
        records = jaxfdc.read(path)
    assert [(gauge, dict(q)) for gauge, q in records.items()] == [(g, dict(river)) for g in "ba"]
    assert list(tmp_path.iterdir()) == [path]
    path.write_bytes(path.read_bytes()[: -10 if packing else 2048])
    with pytest.raises(ReadError, match="truncated"):
        jaxfdc.read(path)


@pytest.fixture(scope="module")
def year():
    days = pd.date_range("2000-01-01", "2000-12-31", unit="us")
    return pd.Series(np.random.default_rng(0).lognormal(1, 1, 366).round(2), days)


def hydat(year, station):
    months = []
    for month, flows in year.groupby(year.index.month):
        row = {"STATION_NUMBER": station, "YEAR": 2000, "MONTH": month, "FULL_MONTH": 1}
        row |= {"NO_DAYS": len(flows), "MONTHLY_MEAN": flows.mean(), "MIN": 0.5, "MAX": 99.5}
        for day, flow in enumerate([*flows, None, None][:31], 1):
            row |= {f"FLOW{day}": flow, f"FLOW_SYMBOL{day}": "E" if day == 2 else None}
        months.append(row)
    return pd.DataFrame(months)


def test_hydat_as_csv_and_as_its_database(tmp_path, year):
    table = pd.concat([hydat(year, "08AA001"), hydat(year + 1, "08AA002")])
    table.to_csv(tmp_path / "a.csv", index=False)
    with closing(sqlite3.connect(path := tmp_path / "Hydat #1.sqlite3")) as database:
        table.to_sql("DLY_FLOWS", database, index=False)
        areas = {"STATION_NUMBER": ["08AA001"], "DRAINAGE_AREA_GROSS": [86.4]}
        pd.DataFrame(areas).to_sql("STATIONS", database)
    for records in (jaxfdc.read(tmp_path / "a.csv"), jaxfdc.read(path)):
        assert {gauge: dict(q) for gauge, q in records.items()} == {
            "08AA001": dict(year),
            "08AA002": dict(year + 1),
        }
        found = jaxfdc.inspect(records).iloc[0]
        assert (found.unit, found.note) == ("m3/s", "12 values are flagged as estimated")
    assert found.area_km2 == 86.4
    pieces = cut_into_pieces(path, Reading(), 7000).pieces
    assert [list(read_pieces([piece], Reading()).records) for piece in pieces] == [
        ["08AA001"],
        ["08AA002"],
    ]


def by_month(year, names="%b"):
    cells = pd.DataFrame({"day": year.index.day, "month": year.index.strftime(names), "q": year})
    return cells.pivot_table("q", "day", "month", sort=False)


def ana(year):
    days = ";".join(f"Vazao{day:02}" for day in range(1, 32))
    text = f"EstacaoCodigo;NivelConsistencia;Data;Hora;Media;{days}\n"
    for month, flows in year.groupby(year.index.month):
        for level, values in ((1, flows + 1), (2, flows)):
            text += f"871;{level};01/{month:02}/2000;;3.5;{';'.join(map(str, values))}\n"
    return text


def imgw(year):
    return "".join(
        f'" 149180020","A","B (1)","{d.year + (d.month > 10)}","{(d.month + 1) % 12 + 1:02}",'
        f'"{d:%d}",78,{q},99.9,"{d.month}"\n'
        for d, q in year.items()
    )


def japanese(year):
    text = "観測所記号,301\n" + "".join(f",{day}日," for day in range(1, 32)) + "\n2000年\n"
    for month, flows in year.groupby(year.index.month):
        text += f"{month}月" + "".join(f",{flow}, " for flow in flows) + "\n"
    return text.encode("cp932")


@pytest.mark.parametrize(
    "write",
    [
        lambda year: "Printed in 2020\nYear 2000\n" + by_month(year).to_csv() + "Mean" + ",1" * 12,
        lambda year: "2000\n" + by_month(year).sort_index().to_string(na_rep="", index_names=False),
        lambda year: "Año 2000\n" + by_month(year).T.to_csv(sep=";", decimal=","),
        lambda year: "".join(
            f"12 2000 {month} {' '.join(map(str, [*q, -999, -999][:31]))}\n"
            for month, q in year.groupby(year.index.month)
        ),
        lambda year: (
            "month,day,2000,2001\n" + "".join(f"{d:%m,%d},{q},\n" for d, q in year.items())
        ),
        ana,
        imgw,
        japanese,
    ],
)
def test_a_yearbook_gives_each_day_its_date(read_text, year, write):
    (flows,) = read_text(write(year)).values()
    assert dict(flows.dropna()) == dict(year)


def test_a_year_that_is_not_settled_is_refused(read_text, year):
    with pytest.raises(ReadError, match="which year"):
        read_text("From 1990, printed 2020\n" + by_month(year).to_csv())
    months = "year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n{}" + ",1.5" * 12 + "\n"
    with pytest.raises(ReadError, match="1990/91"):
        read_text(months.format(2000))
    assert str(read_text(months.format("1999/00"))["river"].index[0].date()) == "1999-10-01"
