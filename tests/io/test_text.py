"""Tables as people save them give the clean result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, ReadError, UsageError
from jaxfdc.io.containers.fixed_width import Aligned

pytestmark = pytest.mark.filterwarnings("error::jaxfdc.JaxfdcWarning")


def table(river, head="date,flow\n", row="{d:%F},{q}", foot=""):
    def fields(d, q):
        grouped = f"{q:,.2f}"
        return {
            "d": d,
            "q": q,
            "comma": str(q).replace(".", ","),
            "grouped": grouped,
            "german": grouped.translate(str.maketrans(",.", ".,")),
            "french": grouped.translate(str.maketrans(",.", "\u202f,")),
            "serial": (d - pd.Timestamp("1899-12-30")).days,
        }

    return head + "".join(row.format(**fields(*day)) + "\n" for day in river.items()) + foot


SAVED = [
    ("Datum;Abfluss\n", "{d:%d.%m.%Y};{comma}", ""),
    ("Datum;Abfluss\n", "{d:%d.%m.%y};{german}", ""),
    ("sep=;\nDate;Débit\n", "{d:%d/%m/%Y};{french}", ""),
    ("DATE , FLOW\n", '{d.month}/{d.day}/{d.year} , "{grouped}"', ""),
    ('"date","flow"\n', '"{d:%F}","{comma}"', ""),
    ("date flow\n", "{d:%F} {comma}", ""),
    ("Date  Flow (m3/s)\n----  ----\n", "{d:%F}  {q:9.2f}", ""),
    ("date\tflow\n", "{d:%d %b %Y}\t{q}", ""),
    ("date,flow\n", '"{d:%A, %B} {d.day}, {d.year}",{q}', ""),
    ("date|flow\n", "{d:%d-%b-%y}|{q}", ""),
    ("date,flow\n", "{d:%Y%m%d},{q}", ""),
    ("date,flow\n", "{serial},{q}", ""),
    ("date,flow\n", "{d:%m/%d/%Y} 9:00:00 AM,{q:e}", ""),
    ("date,flow\n", "{d:%F}T00:00:00+01:00,{q}", ""),
    ("year,doy,flow\n", "{d:%Y,%j},{q}", ""),
    ("day,month,year,flow\n", "{d:%d,%b,%Y},{q}", ""),
    ("Our river,,\nExported 2020-01-01,,\n,,\ndate,flow,\n", "{d:%F},{q},\n,,\n", "Total,99,\nEnd"),
    ('date,"flow\n(m3/s)",remark\n', '{d:%F},{q},"two\nlines, here"', ""),
    ("date,flow\n,m3/s\n", "{d:%F},{q}", ""),
    ("year,month,day,flow\n-,-,-,-\n", '"{d.year:,}",{d.month}.0,{d.day},{q}', ""),
    ("grade,date,flow\n", "A,{d:%F},{q}", ""),
    ("# date,flow\n", "{d:%F},{q}", "# end\n"),
    (",date,flow\n", "{d.day_of_year},{d:%F},{q}", ""),
    ("id,date,flow\n", "{d.day_of_year},{d:%F},{q}", ""),
    ('"date" "flow"\n', '"{d.day_of_year}" "{d:%F}" {q}', ""),
    ("date,P,T,level (m),Q,flag\n", "{d:%F},1,2,3,{q},4", ""),
    ("date,variable,value\n", "{d:%F},level,1\n{d:%F},flow,{q}", ""),
    ("", "{d:%F},{q}", ""),
    ("", "{d:%Y %m %d} {comma}", ""),
    ("", "{d:%Y%m%d} {q}", ""),
]


@pytest.mark.parametrize("parts", SAVED)
def test_a_saved_table_equals_the_clean_one(read_text, river, parts):
    records = read_text(table(river, *parts))
    assert list(records) == ["river"]
    assert records["river"].to_dict() == river.to_dict()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_line_endings_and_order(read_text, river, encoding, ending):
    text = table(river.sample(frac=1, random_state=0), "date,Débit (m³/s)\n")
    series = read_text(text.replace("\n", ending).rstrip().encode(encoding))["river"]
    assert list(series.items()) == list(river.items())
    assert series.attrs["unit"] == "m3/s"


@pytest.mark.parametrize(
    "parts", [("", "{q}"), ("flow\n", "{q}"), ("flow\n", "{comma}"), ("t,Q\n", "{d.day},{q}")]
)
def test_a_bare_column(read_text, river, parts):
    assert read_text(table(river, *parts))["river"].tolist() == river.tolist()


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "0123"],
        ["snow_000", "dry_001"],
        ["Flow Creek", "Bear Creek"],
        ["A", "E"],
        ["Wind River", "Long River"],
        ["upper", "middle"],
    ],
)
def test_wide_and_long_tables_agree(read_text, river, ids):
    wide = pd.DataFrame({ids[0]: river, ids[1]: river[5:] + 1})
    long = wide.melt(ignore_index=False)
    named = long.set_axis(["station", "discharge"], axis=1).sample(frac=1, random_state=0)
    for frame in (wide, wide.rename_axis(None), long, named):
        found = read_text(frame.to_csv()).to_frame()
        pd.testing.assert_frame_equal(found[ids], wide, check_freq=False)
    assert list(read_text(wide.to_csv(index=False))) == ids


@pytest.mark.parametrize(("down", "across"), [("day", "%b"), ("month", "FLOW%d")])
def test_a_yearbook_table_is_unfolded(read_text, down, across):
    dates = pd.date_range("2001-01-01", "2001-12-31")
    flows = pd.DataFrame({"year": 2001, down: getattr(dates, down), "q": range(365)})
    flows["across"] = dates.strftime(across)
    folded = flows.pivot_table("q", ["year", down], "across", sort=False)
    assert read_text(folded.to_csv())["river"].to_dict() == dict(
        zip(dates, range(365), strict=True)
    )


def test_codes_are_masked_before_conversion(read_text):
    series = read_text("120\n-999999\n-999\n-1500\n80\n", unit="cfs", to_unit="m3/s")["river"]
    np.testing.assert_allclose(series, np.array([120, np.nan, np.nan, -1500, 80]) * 0.028316846592)


def test_missing_values_are_counted(read_text):
    row = jaxfdc.inspect(read_text("0\n2\nNaN\n4\nNaN\n0\n")).iloc[0]
    assert (row.n_valid, row.n_missing, row.n_zero) == (4, 2, 2)


def test_a_recurring_negative_number_is_named_with_its_option(read_text):
    text = "flow\n" + "3\n-7.5\n" * 20
    with pytest.warns(JaxfdcWarning, match=r"-7\.5.*--missing"):
        assert jaxfdc.inspect(read_text(text))["n_negative"].item() == 20
    assert jaxfdc.inspect(read_text(text, missing=-7.5))["n_missing"].item() == 20


def test_a_repeated_date(read_text):
    text = "date,flow\n2001-01-01,1\n2001-01-02,2\n2001-01-01,{}\n"
    assert read_text(text.format(1))["river"].tolist() == [1, 2]
    with pytest.raises(ReadError, match="different values for 2001-01-01"):
        read_text(text.format(3))


def test_day_and_month_are_settled_or_refused(read_text):
    text = "date,flow\n03/04/2001,1\n05/06/2001,2\n07/09/2001,3\n"
    with pytest.raises(ReadError, match=r"'03/04/2001' is ambiguous.*--date-order"):
        read_text(text)
    assert read_text(text, date_order="mdy")["river"].index[0] == pd.Timestamp("2001-03-04")
    months = pd.Series(1.0, pd.date_range("2001-01-01", periods=24, freq="MS"))
    for row in ("{d:%d/%m/%Y},{q}", "{d:%m/%d/%Y},{q}", "{d:%Y-%m},{q}", "{d:%b %Y},{q}"):
        assert read_text(table(months, row=row))["river"].to_dict() == months.to_dict()


def test_an_ambiguous_number_is_refused_until_the_mark_is_given(read_text):
    text = "date;flow\n2001-01-01;950\n2001-01-02;1.250\n"
    with pytest.raises(ReadError, match=r"'1\.250' is ambiguous.*--decimal"):
        read_text(text)
    assert read_text(text, decimal=",")["river"].tolist() == [950, 1250]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (("date,flow\n", "{d:%F},{grouped}"), "3 cells"),
        (("date,flow\n", "{d:%F},{comma}"), "3 cells"),
        (("date,flow\n", "{d:%F},<{q}"), "not plain numbers"),
        (("date,flow\n2001-02-30,1\n", "{d:%F},{q}"), "2001-02-30"),
        (("date,flow\n2001-0x-01,1\n", "{d:%F},{q}"), "2001-0x-01"),
        (("date,flow\n2000-01-01,1\n,2\n", "{d:%F},{q}"), "no date"),
        (("", "{d:%F},{q},{q}1"), "--column"),
        (("", "{comma}"), "--decimal"),
        (("site,date,a,b\n", "x,{d:%F},{q},{q}1"), "--column"),
        (("date,flow\n", "{d:%F},{q}", "2001-03"), "truncated"),
        (("date,flow,flag\n", "{d:%F},{q},A", "2001-03-02,1"), "truncated"),
        (("date flow\n", "{d:%F} {q:9.3f}", "2001-03-02    12"), "truncated"),
    ],
)
def test_what_would_be_misread_is_refused(read_text, river, parts, cause):
    with pytest.raises(ReadError, match=f"river.csv: .*{cause}"):
        read_text(table(river, *parts))


def test_what_may_be_cut_short_is_noted(read_text, river):
    text = table(river, "# Data lines: 99\ndate,flow\n", foot="2001-03-02,12")
    note = jaxfdc.inspect(read_text(text))["note"].item()
    assert "may be cut short" in note
    assert "61 of the 99 rows" in note


def test_columns_that_are_left_out_are_named(read_text, river):
    text = table(river, "date,q_sim,q_obs\n", "{d:%F},1,{q}")
    with pytest.warns(JaxfdcWarning, match="'q_sim' not read"):
        assert read_text(text)["river"].tolist() == river.tolist()
    assert set(read_text(text, column="Q_SIM")["river"]) == {1}
    assert set(read_text(text, column=2)["river"]) == {1}
    with pytest.raises(ReadError, match="Choose from 'q_sim', 'q_obs'"):
        read_text(text, column="flow")


def test_sub_daily_rows_with_the_time_in_its_own_column(read_text):
    hours = pd.Series(np.arange(48.0), pd.date_range("2001-01-13", periods=48, freq="h"))
    for parts in (
        ("date,time,flow\n", "{d:%F,%H:%M},{q}"),
        ("YYYY;MM;DD;hh;mm;qobs\n", "{d:%Y;%m;%d;%H;%M};{q}"),
        ("date flow\n", "{d:%d/%m/%Y %H:%M} {q}"),
    ):
        assert read_text(table(hours, *parts))["river"].to_dict() == hours.to_dict()


def test_depths_take_an_area_and_units_are_never_guessed(read_text, tmp_path):
    text = "date,0123\n2001-01-01,2\n"
    (tmp_path / "areas.csv").write_text("Gauges\nname;gauge_id;Area (km²)\nA;123;86,4\n")
    options = {"unit": "m3/s", "to_unit": "mm/day"}
    assert read_text(text, **options, attributes=tmp_path / "areas.csv")["0123"].item() == 2
    stated = read_text("# Catchment area (km2): 43.2\n" + text, **options)
    assert stated["0123"].item() == 4
    with pytest.raises(ReadError, match="--attributes"):
        read_text(text, **options)
    with pytest.raises(ReadError, match="--unit"):
        read_text(text, to_unit="L/s")
    with pytest.raises(UsageError, match="ft3/s"):
        read_text(text, to_unit="furlongs")


@given(st.lists(st.text(" -.0123456789x", min_size=4, max_size=4), min_size=1, max_size=3))
@example([" 1.5", "-2.5", "10.0"])
@example([" 1.5", "- .5"])
@example(["1 15", "  -7"])
def test_the_fixed_width_path_equals_python_or_declines(cells):
    field = np.frombuffer("".join(cells).encode(), np.uint8).reshape(-1, 4)
    values = Aligned([field]).numbers(0)
    if values is not None or cells == [" 1.5", "-2.5", "10.0"]:
        assert values.tolist() == [float(cell) for cell in cells]
