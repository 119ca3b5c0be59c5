"""A column is a gauge only on evidence, and what a file declares is honoured."""

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, ReadError, UsageError, holding_warnings

pytestmark = pytest.mark.filterwarnings("error::jaxfdc.JaxfdcWarning")

RIVERS = ["Thames", "Severn", "Wye"]


@pytest.fixture(scope="module")
def rivers(river):
    values = np.random.default_rng(1).lognormal(3, 1, (len(river), 3)).round(2)
    return pd.DataFrame(values, river.index, RIVERS)


def rows(river, head, row):
    return head + "".join(row.format(d=d, q=q) + "\n" for d, q in river.items())


def facts(records):
    (row,) = jaxfdc.inspect(records).itertuples()
    return row


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Mean", lambda t: t.mean(axis=1).round(2)),
        ("Total", lambda t: t.sum(axis=1)),
        ("Average", lambda t: (t * [0.5, 0.3, 0.2]).sum(axis=1)),
        ("England", lambda t: t.sum(axis=1).round(1)),
        ("Lfd", lambda t: np.arange(len(t))),
        ("Stamp", lambda t: t.index.year + t.index.dayofyear / 365),
        ("Jt", lambda t: t.index.day),
        ("Kennung", lambda t: 20_000_000_000_000),
        ("Zero point", lambda t: 12.5),
        ("Kz", lambda t: np.resize([1, 1, 4, 1, 9], len(t))),
        ("Avon (cm)", lambda t: t["Wye"] ** 2),
        ("Avon [kg/s]", lambda t: t["Wye"] ** 2),
    ],
)
def test_what_is_no_river_is_left_out_and_named(read_text, rivers, name, values):
    text = rivers.assign(**{name: values}).to_csv()
    with holding_warnings():
        found = jaxfdc.inspect(read_text(text))
        assert list(read_text(text, column=["Wye", name]))[1].startswith(name.split()[0])
    assert found["gauge"].tolist() == RIVERS
    assert found["note"].str.contains(repr(name), regex=False).all()


@pytest.mark.parametrize(
    "columns",
    [
        lambda q: {"Thames": q, "Severn": 2 * q, "Wye": 3 * q},
        lambda q: {"Thames": q, "Wadi": 0},
        lambda q: {"den": q},
        lambda q: {"healthy": q, "empty": np.nan, "flat": 1.0, "two": q[:2]},
        lambda q: {"0123": q, "0456": 7, "G1": range(len(q)), "G2": 3},
        lambda q: {
            "Thames (Kingston)": q.round(),
            "Basin": q + 0.5,
            "Ruhr (2)": q[::-1].to_numpy(),
        },
    ],
)
def test_odd_rivers_are_still_gauges(read_text, river, columns):
    frame = pd.DataFrame(columns(river), river.index)
    assert list(read_text(frame.to_csv())) == list(frame)


def test_a_long_table_whose_sites_share_no_date(read_text, river):
    head = "value_time,usgs_site_code,measurement_unit,value\n"
    text = rows(river[:30], head, "{d:%F},0123,ft3/s,{q}") + rows(
        river[30:], "", "{d:%F},0456,ft3/s,{q}"
    )
    found = jaxfdc.inspect(read_text(text))
    assert found[["gauge", "unit", "n_valid"]].to_numpy().tolist() == [
        ["0123", "ft3/s", 30],
        ["0456", "ft3/s", 30],
    ]
    with pytest.warns(JaxfdcWarning, match="'kz' may hold the ids.*--gauge-column"):
        read_text(text := text.replace("usgs_site_code", "kz"))
    assert list(read_text(text, gauge_column="kz")) == ["0123", "0456"]


def test_ids_under_any_name_show_where_dates_repeat(read_text, river):
    def table(a, b):
        return rows(river, "date,flow,x\n", f"{{d:%F}},{{q}},{a}\n{{d:%F}},1.5,{b}")

    assert list(read_text(table("Left", "Right"))) == ["Left", "Right"]
    assert read_text(table("discharge", "level"))["river"].tolist() == river.tolist()
    with pytest.raises(ReadError, match="--gauge-column 3"):
        read_text(table(1, 2))
    assert read_text(table(1, 2), gauge_column=3)["1"].tolist() == river.tolist()


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("År,Månad,Dag,Q\n", "{d:%Y,%m,%d},{q}"),
        ("AAAA,MM,JJ,Q\n", "{d:%Y,%m,%d},{q}"),
        ("", "{d:%d %m %Y} {q}"),
        ("", "{d:%Y %j} {q}"),
        ("", "{d:%Y %m %d} 00 00 {q}"),
        ("date,flow\n", "{d:%H:%M:%S %d/%m/%Y},{q}"),
        ("date,flow\n", "{d:%Y%m%d}/1200,{q}"),
        ("time,flow\n", "{s},{q}"),
        ("updated,start,flow\n", "2020-01-01,{d:%F},{q}"),
        ("Datum;Tagesabfluss;Prüfstatus\n", "{d:%d.%m.%Y};{q};1"),
        ("Zero:\n 07.06.1950 516.0 m\n 01.01.1977 514.4 m\nSeries: mean\n", "{d:%d.%m.%Y} {q}"),
        ("Zero:\n07.06.1950;516.0\nValues:\n", "{d:%d.%m.%Y};{q}"),
        ("date,Qobs_m3s,Qobs_mm,Pobs_mm\n", "{d:%F},{q},1.5,2.5"),
    ],
)
def test_times_and_bodies_are_found(read_text, river, head, row):
    text = head + "".join(
        row.format(d=d, q=q, s=int(d.timestamp())) + "\n" for d, q in river.items()
    )
    assert {gauge: dict(flows) for gauge, flows in read_text(text).items()} == {
        "river": dict(river)
    }


def test_any_layout_can_be_stated(read_text, river):
    text = rows(river, "1,2,3,4,5\n6,7,8,9,10\na,b,c,d,e\n", "{q},{d:%m},77,{d:%d},{d:%Y}")
    layout = {"skip_rows": 2, "gauge_column": "c", "column": 1}
    for time_columns in ("year=e,month=b,day=4", ["day=d", "month=2", "year=5"]):
        assert dict(read_text(text, time_columns=time_columns, **layout)["77"]) == dict(river)
    assert read_text(text, time_columns="none", **layout)["77"].tolist() == river.tolist()
    with pytest.raises(ReadError, match="year=1,month=2,day=3"):
        read_text(text, time_columns="e,b,d", **layout)
    with pytest.raises(ReadError, match="--gauge-column 'z' does not name"):
        read_text(text, skip_rows=2, gauge_column="z")
    with pytest.raises(UsageError, match="skip_rows"):
        read_text(text, skip_rows=-1)


@pytest.mark.parametrize(
    ("head", "row", "warning"),
    [
        ("wy,month,flow\n", "2001,{d:%m},{q}", "'wy', 'month' may hold them: see --time-columns"),
        ("when,flow\n", "{d:%Y}d{d:%j},{q}", "--time-columns"),
        ("date,flow\n", "{d:%F},{q}\n{d:1999-%m-%d},88888", "--missing=88888"),
        ("date,flow\n", "{d:%F},{q}\n{d:1999-%m-%d},424242", "--missing=424242"),
    ],
)
def test_a_doubtful_result_warns_and_names_the_option(read_text, river, head, row, warning):
    with pytest.warns(JaxfdcWarning, match=warning):
        read_text(rows(river, head, row))


def test_rows_that_went_unused_are_a_warning(read_text, river):
    text = rows(river[:50], "date,flow\n", "{d:%F},{q}") + rows(river[50:], "", "{d:%j of %Y},{q}")
    with pytest.warns(JaxfdcWarning, match="10 lines such as '051 of 2001"):
        read_text(text)


def test_months_that_disagree_are_refused_whatever_the_column(read_text):
    days = pd.date_range("2000-11-01", periods=200)
    text = "".join(
        f"{d.year + (d.month > 10)},{(d.month + 1) % 12 + 1},{d.day % 28 + 1},{d.day}.5,{d.month}\n"
        for d in days
    )
    for options in ({}, {"column": 4}):
        with pytest.raises(ReadError, match="hydrological"):
            read_text(text, **options)


@pytest.mark.parametrize("dry", ["Dry", "ZFL"])
def test_dry_is_zero_and_ice_is_missing(read_text, river, dry):
    cells = river.astype(object)
    cells[:10], cells[20:25] = dry, "Ice"
    row = facts(read_text(cells.rename("flow").to_csv()))
    assert (row.n_zero, row.n_missing, row.n_valid) == (10, 5, 55)


def test_a_flag_in_the_cell_keeps_the_value_and_other_text_is_placed(read_text, river):
    cells = river.astype(object).rename("flow")
    cells[5:8] = "0.21 e"
    records = read_text(cells.to_csv())
    assert records["river"].iloc[5:8].tolist() == [0.21] * 3
    assert facts(records).note == "3 values are flagged as estimated"
    cells.iloc[40] = "oops"
    with pytest.warns(JaxfdcWarning, match=r"'oops' \(row 42, column 'flow'\)"):
        assert facts(read_text(cells.to_csv())).n_missing == 1
    cells[50:] = "12 m"
    with pytest.raises(ReadError, match=r"'12 m' \(row 52, column 'flow'\)"):
        read_text(cells.to_csv())


def test_flags_are_honoured_and_belong_to_their_own_column(read_text):
    text = (
        "date,flow,quality,level,level_quality\n2001-01-01,5,good,1,invalid\n"
        "2001-01-02,0,missing,1,good\n2001-01-03,,dry,1,good\n2001-01-04,7,Estimated,1,good\n"
    )
    np.testing.assert_array_equal(read_text(text)["river"], [5, np.nan, 0, 7])


def test_grdc_corrections_and_warnings_are_honoured(read_text):
    text = (
        "# GRDC-No.: 123\nYYYY-MM-DD;hh:mm; Original; Calculated; Flag\n"
        "2001-01-01;--:--; 9000; 5; 1\n2001-01-02;--:--; 8; -999; 99\n"
        "2001-01-03;--:--; 6; -999; -999\n2001-01-04;--:--; -999; 4; 900\n"
    )
    np.testing.assert_array_equal(read_text(text)["123"], [5, np.nan, 6, 4])


@pytest.mark.parametrize(
    "head",
    [
        "# Station number: 4711\n# Unit: 1,000 cfs\n# Missing values are indicated by 777\n",
        "Messstellen-Nr.:;4711\nEinheit:;1000 ft3/s\nFehlwert:;777\nDatum;Wert\n",
        "Station name;Station number;Unit\nA;4711;1e3 ft3/s\n777 = missing\n\ndate;value\n",
        "#ts_id;99\n#station_id;123\n#station_no;4711\n#ts_unitsymbol;1000 cfs\n#nodata;777\n",
        'Datum;Mittelwert;"Stationsnummer: 4711";"Abfluss in 1000 cfs";"Fehlwerte: 777"\n',
    ],
)
def test_the_declared_id_unit_and_missing_code(read_text, head):
    row = facts(read_text(head + "2001-01-01;2\n2001-01-02;777\n2001-01-03;4\n"))
    assert (row.gauge, row.unit, row.n_missing, row.mean) == ("4711", "ft3/s", 1, 3000)


@pytest.mark.parametrize(
    "head",
    [
        "# Parameter: Wasserstand\ndate,value\n",
        "# Unit: cm\ndate,value\n",
        '"Tageswerte Wasserstand [cm]"\nDatum,Mittelwert\n',
        "date,value\n,m\n",
    ],
)
def test_a_declared_level_is_no_flow(read_text, river, head):
    with pytest.raises(ReadError, match="--column"):
        read_text(rows(river, head, "{d:%F},{q}"))


def test_a_count_of_gaps_is_no_code(read_text):
    assert facts(read_text("# Missing values: 3\n2001-01-01,3\n2001-01-02,5\n")).n_valid == 2


def test_rows_of_a_header_give_the_gauge_and_the_quantity(read_text, river):
    head = "Time,410001,,410001,,410002,\nDate,Discharge (ML/d),,Level (m),,Discharge (ML/d),\n"
    head += ",Mean,Qual,Mean,Qual,Mean,Qual,Sites:\n"
    found = read_text(rows(river, head, "{d:%F},{q},1,2.5,1,3.5,1"))
    assert {gauge: (q.iloc[0], q.attrs["unit"]) for gauge, q in found.items()} == {
        "410001": (river.iloc[0], "ML/day"),
        "410002": (3.5, "ML/day"),
    }


def test_a_whole_file_with_no_final_newline(read_text, river):
    text = rows(river, "date,flow\n", "{d:%F},{q:.3f}") + "2001-03-02,12.5\n2001-03-03,12"
    assert read_text(text)["river"].tolist() == [*river, 12.5, 12]


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M %Z", "%d.%m.%Y %H:%M"])
def test_both_autumn_hours_count(read_text, spelling):
    times = pd.date_range("2021-10-30", periods=72, freq="h", tz="Europe/Berlin")
    flows = pd.Series(np.random.default_rng(0).lognormal(size=72).round(3), times)
    found = read_text(rows(flows, "time,flow\n", f"{{d:{spelling}}},{{q}}"))["river"]
    assert found.tolist() == flows.tolist()
    assert (np.diff(found.index) == pd.Timedelta("1h")).all()


def test_files_in_two_zones_are_joined_by_their_instants(tmp_path):
    times = pd.date_range("2021-01-01", periods=48, freq="h", tz="UTC", name="time")
    flows = pd.DataFrame({"0123": np.random.default_rng(0).lognormal(size=48).round(3)}, times)
    flows[:30].to_csv(tmp_path / "a.csv")
    flows[20:].tz_convert("America/Denver").to_csv(tmp_path / "b.csv")
    assert jaxfdc.read(tmp_path)["0123"].tolist() == flows["0123"].tolist()


@pytest.mark.parametrize(
    ("head", "row", "gauges"),
    [
        ("DT,VAL,Q\n", "{d:%F},{q},0", ["river"]),
        ("station,vuosiluku,month,day,value\n", "A1,{d:%Y,%m,%d},{q}", ["A1"]),
        ("time,Q_1,Q_2,P_1,lake_level\n", "{d:%F},{q},{q},2.5,{q}", ["Q_1", "Q_2"]),
        ("Time\tSt1\tSt2\nUnit\t1\t18\t0\t1\t18\t0\n", "{d:%F}\t{q}\t{q}", ["St1", "St2"]),
        (
            "Stationsnamn;Stationsnummer;Typ\nA;2357;B\n\nFrom;To;Height\n"
            "1880-01-01;2023-10-01;1.5\n\nDatum;Vattenföring;Kvalitet\n",
            "{d:%F};{q};G",
            ["2357"],
        ),
    ],
)
def test_the_layouts_of_other_agencies_and_models(read_text, river, head, row, gauges):
    with holding_warnings():
        records = read_text(rows(river, head, row))
    assert {gauge: dict(q) for gauge, q in records.items()} == {g: dict(river) for g in gauges}


def test_a_heading_settles_the_order_of_a_few_dates(read_text):
    text = "{};flow\n01.01.2024;1\n02.01.2024;2\n03.01.2024;5\n"
    assert read_text(text.format("Datum"))["river"].index[1].day == 2
    assert read_text(text.format("MM.DD.YYYY"))["river"].index[1].month == 2


def test_one_id_in_two_spellings_is_a_warning(read_text):
    with pytest.warns(JaxfdcWarning, match="'0123' and '123' are read as two"):
        read_text("site,date,flow\n0123,2001-01-01,1\n123,2001-01-02,2\n")


def test_a_last_row_whose_first_cells_are_blank_is_still_a_row(read_text):
    text = (
        ",".join(f"G{n}" for n in range(14)) + "\n" + ("1.5," * 13 + "2\n") * 5 + "," * 13 + "7\n"
    )
    assert read_text(text)["G13"].tolist() == [2] * 5 + [7]


def test_a_stuck_gauge_stays_beside_an_empty_one_in_parquet_too(tmp_path, rivers):
    frame = rivers.assign(empty=np.nan, stuck=1.0)
    frame.to_parquet(tmp_path / "a.parquet")
    assert list(jaxfdc.read(tmp_path / "a.parquet")) == list(frame)


def test_a_river_with_a_bookkeeper_s_name_is_not_lost_in_silence(read_text, rivers):
    with pytest.warns(JaxfdcWarning, match="'Record' not read"):
        read_text(rivers.rename(columns={"Wye": "Record"}).to_csv())


def test_columns_that_may_be_hours_or_gauges(read_text, river):
    text = pd.DataFrame({f"H{hour}": river + hour for hour in range(1, 25)}).to_csv()
    with pytest.warns(JaxfdcWarning, match="--time-columns"):
        assert len(read_text(text)["river"]) == 24 * 60
    assert len(read_text(text, time_columns="date")) == 24
