"""A record that cannot bear its answer gets a note, and its run one warning."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxfdc
from jaxfdc.study.coverage import coverage_notes

FLOWS = jaxfdc.synthetic_flows(4, 20).ffill().set_axis(["whole", "summer", "spot", "stub"], axis=1)
VISITS = np.sort(np.random.default_rng(0).choice(len(FLOWS), 12, replace=False))
LACKING = FLOWS.assign(
    summer=FLOWS["summer"].where(FLOWS.index.month.isin(range(4, 10))),
    spot=FLOWS["spot"].iloc[VISITS],
    stub=FLOWS["stub"].iloc[:76],
)
NOTES = {
    "summer": "6 of 12 months (Oct-Mar) have few values or none",
    "spot": "its 12 values are too few to be a record",
    "stub": "only 76 of 365 days have values",
}
STUDIES = {
    "curve": lambda flows: jaxfdc.curve(flows, kind="summary"),
    "fit": lambda flows: jaxfdc.fit(flows, "kosugi2").to_frame(),
    "bootstrap": lambda flows: jaxfdc.bootstrap(flows, "empirical", replicates=40).to_frame(),
    "scenarios": lambda flows: jaxfdc.make_scenarios(flows, scale=0.9).to_frame(),
}


def warned(call):
    """What the call gives, and its warnings of this kind."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call()
    return found, [str(one.message) for one in caught if "cannot bear" in str(one.message)]


@pytest.mark.parametrize(
    "form",
    [
        lambda: LACKING,
        lambda: LACKING.fillna(-999),
        lambda: {g: q.dropna() for g, q in LACKING.items()},
    ],
    ids=["gaps", "codes", "absent"],
)
@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_each_lack_gets_its_note_and_the_run_one_warning(study, form):
    table, (warning,) = warned(lambda: study(form()))
    assert warning.startswith("At 3 of 4 gauges")
    for gauge, note in NOTES.items():
        assert table["note"].str.contains(note, regex=False).equals(table["gauge"] == gauge)


def test_the_device_plan_gives_the_same_notes():
    with jaxfdc.execution(plan="device"):
        on_device, _ = warned(lambda: STUDIES["fit"](LACKING.fillna(-999)))
    assert on_device["note"].equals(warned(lambda: STUDIES["fit"](LACKING.fillna(-999)))[0]["note"])


@pytest.mark.parametrize(
    "chosen",
    [
        {},
        {"months": 2},
        {"seasons": "DJF"},
        {"by": "month"},
        {"by": "season"},
        {"by": "water-year", "window": 30},
        {"by": "water-year", "months": "JJA"},
        {"aggregate": "monthly", "by": "month"},
        {"aggregate": "annual"},
        {"aggregate": "weekly", "end": "1991-09"},
    ],
    ids=str,
)
def test_what_was_chosen_is_no_lack(chosen):
    assert not coverage_notes(jaxfdc.select(FLOWS, **chosen)).any()


def test_monthly_and_hourly_records_are_judged_in_their_own_steps():
    hours = pd.date_range("2000-01-01", "2001-12-31", freq="h")
    hourly = pd.Series(1.0 + hours.hour, hours)
    monthly = FLOWS["whole"].where(FLOWS.index.day == 1)
    records = {"hourly": hourly, "monthly": monthly, "a month": hourly[:720]}
    notes = coverage_notes(jaxfdc.select(records))
    assert notes.tolist() == [
        (),
        (),
        ("only 30 of 365 days have values, which is a stub of a year",),
    ]


def test_a_stub_of_a_water_year_says_so_in_its_row():
    years = jaxfdc.select(FLOWS[["whole"]].loc[:"1999-12-15"], by="water-year")
    table, _ = warned(lambda: STUDIES["curve"](years))
    assert table.loc[table["note"].str.contains("76 of 365 days"), "group"].tolist() == ["2000"]
    assert table["note"].str.contains("stub").sum() == 1


def test_a_run_in_chunks_warns_once_and_not_of_the_parts_of_a_record(cli, tmp_path):
    halves = LACKING.loc[:"1993"].assign(spot=FLOWS["spot"]).resample("6MS")
    for start, half in halves:
        half.to_parquet(Path(tmp_path, f"{start:%Y%m}.parquet"))
    outcome = cli("curve", tmp_path, "--kind", "summary", "--memory", 0.05)
    (warning,) = [line for line in outcome.err.splitlines() if "cannot bear" in line]
    assert "At 2 of 4 gauges" in warning


@pytest.mark.parametrize("model", ["empirical", "spline7"])
def test_an_interval_that_rounding_made_narrow_says_so(model):
    flows = FLOWS["whole"]
    coarse = (0.012 * flows / flows.quantile(0.05)).round(2).clip(lower=0.01)
    records = {"coarse": coarse, "fine": flows, "dry": coarse.where(coarse > 0.02, 0)}
    result, (warning,) = warned(
        lambda: jaxfdc.bootstrap(records, model, percentiles=[50, 99], replicates=100)
    )
    for table in (result.to_frame(), result.bands([0.5, 0.99])):
        noted = table[table["note"].str.contains("rounding sets the width")]
        assert noted["gauge"].tolist() == ["coarse"] and "steps of 0.01" in noted["note"].item()
    assert "At 1 of 3 gauges" in warning


def test_real_gauges_seldom_get_a_note(mopex):
    assert np.count_nonzero(coverage_notes(jaxfdc.select(mopex))) < 0.02 * mopex.shape[1]
