"""A result knows what it was made from, and whatever takes it next honours that."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import jaxfdc
from jaxfdc import JaxfdcWarning
from jaxfdc.records.origin import Origin

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

FLOWS = jaxfdc.synthetic_flows(3, 12)
PLACES = pd.DataFrame({"gauge": FLOWS.columns, "lat": [40, 41, 42], "lon": 8.0})
CHOSEN = {"start": "1992", "end": "1999-06", "months": "nov-jun", "window": 7, "zero_below": 1e-6}
STATED = {"start": "1992-01-01", "end": "1999-06-30", "months": (1, 2, 3, 4, 5, 6, 11, 12)}
STATED |= {"window": (7,), "zero_below": 1e-6, "unit": "mm/day", "step_days": 1}
RESULTS = {
    "fit": lambda flows: jaxfdc.fit(flows, "kosugi2"),
    "bootstrap": lambda flows: jaxfdc.bootstrap(flows, "kosugi2", replicates=40),
    "sample": lambda flows: jaxfdc.sample(flows, "kosugi2", draws=16, warmup=10),
    "scenarios": lambda flows: jaxfdc.make_scenarios(flows, scale=0.9),
    "correct": lambda flows: jaxfdc.correct(flows, flows),
    "mapping": lambda flows: jaxfdc.train_mapping(flows, flows),
}


@pytest.fixture(autouse=True)
def flows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLOWS.to_parquet("flows.parquet")


def in_unit(flows, unit, factor=1):
    scaled = factor * flows
    scaled.attrs = {"unit": unit}
    return scaled


def origin_of(table):
    return Origin.parse(table.attrs["flow_origin"]).as_dict()


@pytest.mark.parametrize("study", RESULTS.values(), ids=RESULTS)
def test_a_result_shows_its_origin_and_keeps_it_in_its_files(study):
    result = study(jaxfdc.select(FLOWS, **CHOSEN))
    assert result.origin.items() >= STATED.items()
    assert origin_of(result.to_frame()) == origin_of(result.to_xarray()) == result.origin
    for view in (" ".join(repr(result).split()), result._repr_html_()):
        assert "from 1992-01-01, until 1999-06-30, Nov-Jun, 7-day means" in view
    result.save("a.nc")
    result.save("a.parquet")
    assert type(result).load("a.nc").origin == result.origin
    assert origin_of(jaxfdc.read_table("a.parquet")) == result.origin


def test_plain_tables_have_their_origin_in_attrs():
    records = jaxfdc.select(FLOWS, **CHOSEN)
    fits = jaxfdc.fit(records, "kosugi2")
    tables = jaxfdc.curve(records), jaxfdc.inspect(records), jaxfdc.evaluate(records, records)
    for table in (*tables, fits.quantile(0.5), fits.compare(), fits.to_frame(percentiles=5)):
        assert origin_of(table).items() >= STATED.items()


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_a_command_in_many_chunks_writes_the_origin_that_python_gives(cli, ending):
    flags = [
        word for name, value in CHOSEN.items() for word in (f"--{name.replace('_', '-')}", value)
    ]
    cli("fit", "flows.parquet", "--model", "kosugi2", *flags, "--memory", 0.2, "-o", f"a.{ending}")
    assert jaxfdc.Fits.load(f"a.{ending}").origin.items() >= STATED.items()


def test_an_origin_passes_through_tables_series_and_arrays():
    records = jaxfdc.select(FLOWS, **CHOSEN)
    table = records.to_frame()
    table.to_parquet("chosen.parquet")
    array = xarray.DataArray(table.rename_axis(columns="gauge"), name="flow", attrs=table.attrs)
    array.to_netcdf("chosen.nc")
    forms = table, dict(records), array, *map(jaxfdc.read, Path().glob("chosen*"))
    for form in forms:
        assert jaxfdc.select(form).origin == records.origin


def test_selections_add_up_and_equal_ones_have_one_origin():
    twice = jaxfdc.select(
        jaxfdc.select(FLOWS, start="1992", months="may-aug"),
        start="1991",
        end="1995",
        seasons="JJA,SON",
    )
    once = jaxfdc.select(FLOWS, start=pd.Timestamp(1992, 1, 1), end="1995-12-31", months=[8, 7, 6])
    assert twice.origin | {"seasons": ()} == once.origin


def test_a_streamed_array_tells_its_origin_unread(monkeypatch):
    monkeypatch.setattr("jaxfdc.io.streamed._SMALL_BYTES", 0)
    records = jaxfdc.select(xarray.DataArray(FLOWS, attrs=FLOWS.attrs), **CHOSEN)
    assert records.origin == jaxfdc.select(FLOWS, **CHOSEN).origin
    assert "_blocks" not in vars(records)


@given(
    st.builds(
        Origin,
        estimated_by=st.sampled_from([None, "kriging", "a model; its run 2"]),
        months=st.lists(st.integers(1, 12), unique=True).map(sorted).map(tuple),
        water_year_start=st.integers(1, 12),
        window=st.lists(st.integers(1, 99)).map(tuple),
        zero_below=st.sampled_from([None, 1e-15, 0.001]),
        unit=st.sampled_from([None, "m3/s"]),
    )
)
def test_the_stored_form_of_an_origin_comes_back(origin):
    assert Origin.parse(str(origin)) == origin
    assert Origin.parse(f"{origin}; of_a_later_release=1") == origin


@pytest.mark.parametrize(
    "study",
    [
        lambda flows, **years: jaxfdc.curve(flows, kind="annual", percentiles=95, **years),
        lambda flows, **years: jaxfdc.bootstrap(
            flows, "empirical", replicates=40, **years
        ).to_frame(),
        lambda flows, **years: jaxfdc.inspect(jaxfdc.select(flows, by="water-year", **years)),
        lambda flows, **years: jaxfdc.select(flows, aggregate="annual", **years).to_frame(),
    ],
)
def test_the_next_study_keeps_the_water_years_unless_it_is_given_others(study):
    april = jaxfdc.select(FLOWS, water_year_start=4)
    assert_frame_equal(study(april), study(FLOWS, water_year_start=4))
    assert_frame_equal(study(april, water_year_start=10), study(FLOWS))
    assert not study(april).equals(study(FLOWS))


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--months 5", "(--months) is Jul against May"),
        ("--months 7 --end 1999", "(--end) is none against 1999-12-31"),
        ("--months 7 --window 3", "(--window) is none against 3"),
        ("--months 7 --zero-below 1e-30", "(--zero-below)"),
        ("--months 7 --unit m3/s", "unit is mm/day against m3/s"),
    ],
)
def test_a_report_refuses_the_fits_of_another_selection_by_name(cli, flags, named):
    cli("fit", "flows.parquet", "--model", "kosugi2", "--months", "jul", "-o", "a.csv")
    outcome = cli("report", "flows.parquet", "--fits", "a.csv", *flags.split())
    assert outcome.code == 2 and named in outcome.err and not Path("report.html").exists()
    assert cli("report", "flows.parquet", "--fits", "a.csv", "--months", 7).code == 0


@pytest.mark.parametrize("lacking", ["flow_origin", "flow_origin|error_"])
@pytest.mark.parametrize("space", ["exceedance", "log_flow"])
def test_fits_with_no_origin_are_checked_against_the_flows(cli, lacking, space):
    july = jaxfdc.select(FLOWS, gauge="snow_001", months=7)
    table = jaxfdc.fit(july, "kosugi2", space=space, plotting_position="weibull").to_frame()
    table.drop(columns=table.filter(regex=lacking)).to_csv("a.csv", index=False)
    assert jaxfdc.Fits.load("a.csv").origin is None
    assert cli("report", "flows.parquet", "--fits", "a.csv", "--months", 7).code == 0
    outcome = cli("report", "flows.parquet", "--fits", "a.csv", "--months", 5)
    assert outcome.code == 2 and "not those of its fit" in outcome.err


def test_a_report_in_python_takes_flows_that_were_cut_by_hand():
    fits = jaxfdc.fit(jaxfdc.select(FLOWS, start="1995"), "kosugi2")
    jaxfdc.write_report(FLOWS.loc["1995":], fits, "a.html")
    with pytest.raises(jaxfdc.JaxfdcError, match="start"):
        jaxfdc.write_report(FLOWS, fits, "a.html")


@pytest.mark.parametrize("name", RESULTS)
def test_concat_converts_a_known_unit(name):
    study = RESULTS[name]
    first = study(in_unit(FLOWS.iloc[:, :1], "m3/s"))
    rest = in_unit(FLOWS.iloc[:, 1:2], "m3/s")
    with pytest.warns(JaxfdcWarning, match="L/s were converted to m3/s"):
        joined = type(first).concat([first, study(in_unit(rest, "L/s", 1000))])
    expected = type(first).concat([first, study(rest)])
    assert joined.origin == expected.origin
    views = {
        "bootstrap": lambda result: result.bands(0.5),
        "sample": lambda result: result.bands(0.5),
        "scenarios": lambda result: result.series("snow_001"),
        "correct": lambda result: result.flows,
        "mapping": lambda result: result.apply(in_unit(rest, "m3/s", 2)).flows,
    }
    for view in (type(first).to_frame, views.get(name, type(first).to_frame)):
        tables = (view(own).drop(columns="note", errors="ignore") for own in (joined, expected))
        assert_frame_equal(*tables, rtol=1e-4)


def test_concat_warns_of_what_it_cannot_make_alike():
    one, other = FLOWS.iloc[:, :1], FLOWS.iloc[:, 1:]
    for flows, said, mixed in [
        (in_unit(other, "m3/s"), "cannot be converted", "unit"),
        (jaxfdc.select(other, window=7), "window", "window"),
        (other.resample("MS").mean(), "time step", "step_days"),
    ]:
        parts = [jaxfdc.fit(own, "kosugi2") for own in (one, flows)]
        with pytest.warns(JaxfdcWarning, match=said):
            assert mixed in jaxfdc.Fits.concat(parts).origin["mixed"]


def test_a_correction_warns_of_another_window_or_step_and_not_of_another_period(recwarn):
    weekly, later = jaxfdc.select(FLOWS, window=7), jaxfdc.select(FLOWS, start="1996")
    jaxfdc.train_mapping(FLOWS, FLOWS).save("a.nc")
    mapping = jaxfdc.QuantileMapping.load("a.nc")
    jaxfdc.fit(FLOWS.resample("MS").mean(), "kosugi2").save("monthly.csv")
    for call in (
        lambda: mapping.apply(weekly),
        lambda: jaxfdc.correct(FLOWS, weekly),
        lambda: jaxfdc.correct(FLOWS, jaxfdc.curve(weekly)),
        lambda: jaxfdc.correct(FLOWS, jaxfdc.read_table("monthly.csv")),
        lambda: jaxfdc.evaluate(FLOWS, weekly),
    ):
        with pytest.warns(JaxfdcWarning, match="not alike"):
            call()
    recwarn.clear()
    mapping.apply(later)
    assert not [warning for warning in recwarn if "not alike" in str(warning.message)]


def test_a_plot_labels_each_side_and_converts_a_unit():
    flows = in_unit(FLOWS.iloc[:, :1], "m3/s")
    july = jaxfdc.fit(jaxfdc.select(in_unit(flows, "L/s", 1000), months=7), "kosugi2")
    observed, fitted = jaxfdc.plot.curves(jaxfdc.select(flows, months=5), july).lines
    assert observed.get_label() == "Observed, May" and "kosugi2, Jul (" in fitted.get_label()
    assert np.median(fitted.get_ydata()) == pytest.approx(
        july.quantile(0.5)["flow"][0] / 1000, 1e-3
    )


def test_an_interval_of_estimated_flows_says_what_it_leaves_out():
    estimates = {
        "kriging": jaxfdc.krige(FLOWS, PLACES, cross_validate=True),
        "bias correction": jaxfdc.correct(0.5 * FLOWS, FLOWS).flows,
        "a scenario": jaxfdc.make_scenarios(FLOWS, scale=0.9).series("snow_001"),
    }
    for method, flows in estimates.items():
        mixed = {"estimated": flows.iloc[:, 0], "measured": FLOWS.iloc[:, 0]}
        with pytest.warns(JaxfdcWarning, match="1 of 2 gauges.*estimated flows"):
            table = jaxfdc.bootstrap(mixed, "empirical", replicates=40).to_frame()
        says = table["note"].str.contains(f"by {method}, and the interval leaves out the error")
        assert says.equals(table["gauge"] == "estimated")


@pytest.mark.parametrize("command", ["krige --cross-validate", "correct --target observed.parquet"])
def test_saved_estimates_keep_unit_and_origin_unless_they_are_csv(cli, command):
    PLACES.to_csv("places.csv", index=False)
    (1.2 * FLOWS).to_parquet("observed.parquet")
    name, *flags = command.split()
    for ending in ("csv", "parquet", "nc"):
        flags_out = *flags, "--attributes", "places.csv", "--months", "JJA", "-o", f"a.{ending}"
        outcome = cli(name, "flows.parquet", *flags_out)
        assert ("CSV loses the unit and the origin" in outcome.err) == (ending == "csv")
        records = jaxfdc.read(f"a.{ending}")
        assert list(records) == list(FLOWS)
        is_kept = records.origin["estimated_by"], records.origin["unit"], records.origin["months"]
        assert all(is_kept) == any(is_kept) == (ending != "csv")
    assert Path("a.csv").read_text().startswith(f"date,{','.join(FLOWS)}\n")


def test_a_regional_model_keeps_its_origin_and_marks_its_curves():
    flows = jaxfdc.select(jaxfdc.synthetic_flows(8, 5), window=7)
    sites = pd.DataFrame({"gauge": list(flows), "area_km2": range(100, 900, 100)})
    jaxfdc.regionalize(flows, sites, method="index").save("a.json")
    model = jaxfdc.RegionalModel.load("a.json")
    assert model.origin["window"] == (7,) and "monthly means" in repr(model)
    assert "regional model" in origin_of(model.predict(sites))["estimated_by"]


@pytest.mark.parametrize(
    "form",
    [
        lambda a, t: pd.DataFrame(a, t, copy=False),
        lambda a, t: {"g": pd.Series(a[:, 0], t, copy=False)},
        lambda a, t: xarray.DataArray(a, {"time": t}, ["time", "gauge"]),
    ],
)
@pytest.mark.parametrize("options", [{}, {"start": "1992"}])
def test_an_edit_after_select_changes_no_fit(form, options):
    values = FLOWS.to_numpy(copy=True)
    records = jaxfdc.select(form(values, FLOWS.index.rename("time")), **options)
    before = jaxfdc.fit(records, "kosugi2")
    values[::5] = -999
    assert jaxfdc.fit(records, "kosugi2") == before


@pytest.mark.parametrize(("dtype", "trace"), [("float32", 1e-40), ("float64", 1e-310)])
def test_subnormal_flows_count_alike_under_both_plans(dtype, trace):
    flows = FLOWS.astype(dtype)
    flows.iloc[:200] = np.array(trace, dtype)
    tables = []
    for plan in ("host", "device"):
        with jaxfdc.execution(plan=plan):
            tables.append(jaxfdc.fit(flows, "kosugi2").to_frame()[["n", "p_zero"]])
    assert_frame_equal(*tables)
    assert tables[0]["p_zero"][0] == 0
