"""Look-alikes of each agency's layout with synthetic numbers, and the real samples."""

import pandas as pd
import pytest

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error::jaxfdc.JaxfdcWarning")

RDB = "# Data for site {0}\nagency_cd\tsite_no\tdatetime\t{1}\t{1}_cd\n5s\t15s\t20d\t14n\t10s\n"
API = "time_series_id,monitoring_location_id,parameter_code,statistic_id,time,value,unit_of_measure"
GRDC = "# GRDC-No.:  123\n# Catchment area (km²):  86.4\n# Unit:  m³/s\n# DATA\nYYYY-MM-DD;hh:mm; "
# file name, head, the lines of one day, gauge, unit
LAYOUTS = [
    ("a.txt", RDB.format("0123", "9_00060_00003"), "USGS\t0123\t{d:%F}\t{q}\tA", "0123", "ft3/s"),
    (
        "a.csv",
        API + ",last_modified\n",
        "t,USGS-0123,00010,00003,{d:%F},4,degC,2020-01-01\n"
        "m,USGS-0123,00060,00001,{d:%F},7,ft^3/s,2020-01-01\n"
        "q,USGS-0123,00060,00003,{d:%F},{q},ft^3/s,2020-01-01",
        "0123",
        "ft3/s",
    ),
    ("a.txt", GRDC + "Value\n", "{d:%F};--:--; {q:10.3f}", "123", "m3/s"),
    (
        "a.day",
        GRDC + "Original; Calculated; Flag\n",
        "{d:%F};--:--; {q}; -999; -999",
        "123",
        "m3/s",
    ),
    ("a.txt", "", "01234567 {d:%Y %m %d} {q:8.2f} A", "01234567", "ft3/s"),
    ("a.txt", "", "01234567 {d:%Y %m %d} {q} A:e", "01234567", "ft3/s"),
    (
        "CAMELS_GB_hydromet_timeseries_77_19701001-20150930.csv",
        "date,precipitation,discharge_spec,discharge_vol\n",
        "{d:%F},1,2,{q}",
        "77",
        "m3/s",
    ),
    (
        "CAMELS_CH_obs_based_2009.csv",
        "date;discharge_vol(m3/s);discharge_spec(mm/d);waterlevel(m)\n",
        "{d:%F};{q};2;NaN",
        "2009",
        "m3/s",
    ),
    (
        "CAMELS_DE_hydromet_timeseries_DEA10000.csv",
        "date,discharge_vol_obs,discharge_spec_obs,water_level_obs\n",
        "{d:%F},{q},2,3",
        "DEA10000",
        "m3/s",
    ),
    (
        "10500000_streamflow_m3s.txt",
        "year month day streamflow_m3s qual_control_by_ana qual_flag\n",
        "{d.year} {d.month} {d.day} {q} 1 nan",
        "10500000",
        "m3/s",
    ),
    ("2_CAMELScl_streamflow_mm.txt", '"gauge_id"\t"1001"\n', '"{d:%F}"\t"{q}"', "1001", "mm/day"),
    ("q_m3s_day.csv", "date,year,month,day,1001\n", "{d:%F,%Y,%m,%d},{q}", "1001", "m3/s"),
    ("c_1.csv", "date,total_precipitation_sum,streamflow,dis\n", "{d:%F},1,{q},3", "c_1", "mm/day"),
    (
        "a.csv",
        "database,id,nrfa\nstation,id,39\ndataType,units,m3/s\ndata,last,2001-03-01\n",
        "{d:%F},{q}",
        "39",
        "m3/s",
    ),
    (
        "a.csv",
        "Daily Discharge (m3/s) (PARAM = 1) and Level (m) (PARAM = 2)\n ID,PARAM,Date,Value,SYM\n",
        "08AA001,2,{d:%Y/%m/%d},1.5,\n08AA001,1,{d:%Y/%m/%d},{q},B",
        "08AA001",
        "m3/s",
    ),
    (
        "a.csv",
        '#,"Bureau of Meteorology"\n#,"A River at B (410001)"\nDate,Flow (ML),Bureau QCode\n',
        "{d:%F},{q},A",
        "410001",
        "ML/day",
    ),
    (
        "a.csv",
        "#Station Number,410001\n#Unit,cumec\n#Timestamp,Value,Quality Code\n",
        "{d:%F}T00:00:00.000+10:00,{q},10",
        "410001",
        "m3/s",
    ),
    ("ID_7.csv", "YYYY;MM;DD;qobs;ckhs;qceq\n", "{d:%Y;%m;%d};{q};1;0", "7", "m3/s"),
    (
        "K123456701_QmnJ.csv",
        '"Date (TU)","Valeur (en l/s)","Statut","Méthode"\n',
        '{d:%F}T00:00:00.000Z,"{q}","16",8',
        "K123456701",
        "L/s",
    ),
    (
        "a.csv",
        "code_site;code_station;date_prod;date_obs_elab;resultat_obs_elab;grandeur_hydro_elab\n",
        "K1;K101;2020-01-01;{d:%F};{q};QmnJ\nK1;K101;2020-01-01;{d:%F};3;QmM",
        "K101",
        "L/s",
    ),
    (
        "0123.txt",
        "",
        "{d.year}{d.month:2}{d.day:2}    1.0000    2.0000{q:10.4f}   -3.0000  -99.0000\r",
        "0123",
        "mm/day",
    ),
]


@pytest.mark.parametrize(("name", "head", "row", "gauge", "unit"), LAYOUTS)
def test_an_agency_layout_needs_no_flags(read_text, river, name, head, row, gauge, unit):
    records = read_text(head + "".join(row.format(d=d, q=q) + "\n" for d, q in river.items()), name)
    assert list(records) == [gauge]
    assert records[gauge].to_dict() == river.to_dict()
    assert records[gauge].attrs["unit"] == unit


def test_each_site_of_an_rdb_file_has_its_own_header(read_text):
    sites = {"01": "11_00060_00003", "02": "22_00065_00003", "03": "33_00060_00003"}
    rows = "USGS\t{0}\t2001-01-01\t{0}\tA\nUSGS\t{0}\t2001-01-02\tIce\tP\n"
    text = "".join(RDB.format(*site) + rows.format(site[0]) for site in sites.items())
    table = jaxfdc.inspect(read_text(text))
    assert table[["gauge", "mean", "n_missing"]].to_numpy().tolist() == [["01", 1, 1], ["03", 3, 1]]
    assert "'Ice'" in table["note"][0]


def test_a_site_with_two_series_gives_both(read_text):
    rdb = "agency_cd\tsite_no\tdatetime\t1_00060_00003\t2_00060_00003\nUSGS\t01\t2001-01-01\t5\t6\n"
    assert list(read_text(rdb)) == ["01:1_00060_00003", "01:2_00060_00003"]
    rows = "".join(f"\n{series},USGS-01,00060,00003,2001-01-01,5,ft^3/s" for series in "ab")
    assert list(read_text(API + rows)) == ["01:a", "01:b"]


def test_the_repeated_hour_of_summer_time_is_kept(read_text):
    times = ["00:30\tEDT", "01:30\tEDT", "01:30\tEST", "02:30\tEST"]
    rows = "".join(f"USGS\t01\t2020-11-01 {time}\t{i}\n" for i, time in enumerate(times))
    records = read_text("agency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\n" + rows)
    assert records["01"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        RDB.format("01", "9_00065_00003") + "USGS\t01\t2001-01-01\t5\tA\n",
        " ID,PARAM,Date,Value,SYM\n08AA001,2,2001/01/01,1.5,\n",
        "database,id,nrfa\ndataType,parameter,Rainfall\ndata,last,x\n2001-01-01,5\n2001-01-02,6\n",
        '"Date (TU)","Valeur (en mm)"\n2001-01-01,5\n',
        "date,precipitation,temperature\n2001-01-01,5,6\n",
    ],
)
def test_levels_and_rain_never_pass_for_flow(read_text, text):
    with pytest.raises(ReadError, match="flow"):
        read_text(text)


def test_the_real_samples(shared):
    expected = pd.read_csv(shared / "formats/expected.csv", dtype={"gauge": str})
    expected.loc[expected["file"].str.startswith("imgw"), "unit"] = "m3/s"  # by its documentation
    with pytest.warns(JaxfdcWarning, match="'q_sim', 'q_in' not read") as caught:
        found = jaxfdc.inspect([shared / "formats" / name for name in expected["file"]])
    assert [len(str(warning.message).splitlines()) for warning in caught] == [1]
    for file, most in zip(expected["file"], expected["most_gauges"], strict=True):
        assert found["source"].str.contains(file, regex=False).sum() <= most
    found, expected = found.set_index("gauge").loc[expected["gauge"]], expected.set_index("gauge")
    assert found["start"].notna().all()
    columns = ["unit", "n_valid", "mean"]
    pd.testing.assert_frame_equal(
        found[columns], expected[columns], rtol=0, atol=1e-6, check_dtype=False
    )
