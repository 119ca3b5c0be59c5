import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, UsageError
from jaxfdc.metrics.scorecard import ratings


@pytest.fixture
def observed():
    dates = pd.date_range("2001-01-01", periods=400, name="date")
    flows = np.random.default_rng(0).lognormal(size=(400, 3))
    return pd.DataFrame(flows, dates, ["001", "002", "003"])


def test_series_are_matched_by_gauge_and_date(observed):
    simulated = observed.iloc[50:, ::-1].rename(columns={"001": "1", "002": "other"})
    simulated.index += pd.Timedelta(hours=12)
    with pytest.warns(JaxfdcWarning, match="'002'"):
        table = jaxfdc.evaluate(simulated, observed.iloc[:300]).set_index("gauge")
    assert table["status"].to_dict() == {"003": "ok", "other": "unmatched", "1": "ok"}
    assert table["n"].tolist() == [250, 0, 250]
    assert table["rmse"].dropna().tolist() == [0, 0]


def test_one_series_on_each_side_needs_no_common_id(observed):
    assert jaxfdc.evaluate(observed["001"].rename("run"), observed["001"])["nse"].item() == 1
    with pytest.warns(JaxfdcWarning, match="compared with"):
        jaxfdc.evaluate(observed["001"], observed["002"])
    with pytest.raises(UsageError, match="same ids"):
        jaxfdc.evaluate(observed.add_prefix("x"), observed)


def test_units_are_converted_or_refused(observed):
    simulated = 1000 * observed
    simulated.attrs["unit"], observed.attrs["unit"] = "L/s", "m3/s"
    table = jaxfdc.evaluate(simulated, observed)
    assert table["rmse"].max() < 1e-12 and set(table["unit"]) == {"m3/s"}
    simulated.attrs["unit"] = "mm/day"
    table = jaxfdc.evaluate(simulated, observed)
    assert set(table["status"]) == {"not_comparable"} and "area" in table["note"][0]


def test_series_that_cannot_be_compared_get_a_status(observed):
    flow = observed["001"]
    monthly = flow.resample("MS").mean()
    cases = {
        "healthy": (flow, flow, "ok"),
        "month ends": (flow.resample("ME").mean(), monthly, "ok"),
        "other step": (monthly, flow, "not_comparable"),
        "other period": (flow[:100], flow[100:], "no_data"),
        "empty": (flow * np.nan, flow, "no_data"),
        "no dates": (flow.to_numpy()[1:], flow, "not_comparable"),
    }
    simulated, observed, statuses = ({k: v[i] for k, v in cases.items()} for i in range(3))
    table = jaxfdc.evaluate(simulated, observed)
    assert table["status"].tolist() == list(statuses.values())
    assert (table["note"][2:] != "").all() and table["nse"][2:].isna().all()


def test_ratings_keep_the_papers_boundaries():
    percent = [0, -99, 100, -150, np.nan]
    table = pd.DataFrame(
        {"nse": [0.76, 0.75, 0.65, 0.5, np.nan], "rsd": [0.5, 0.6, 0.7, 0.71, np.nan]}
        | dict.fromkeys(("relative_error", "bias_fhv", "sfdc", "bias_flv"), percent)
    )
    rated = {name: column.tolist() for name, column in ratings(table).items()}
    expected = ["very good", "good", "adequate", "inadequate", ""]
    assert rated["nse_rating"] == rated["rsd_rating"] == expected
    assert rated["sfdc_rating"] == ["adequate", "adequate", "inadequate", "inadequate", ""]


def test_summary_has_the_signed_rank_tests():
    rng = np.random.default_rng(0)
    observed = rng.lognormal(size=(100, 60))
    before, after = rng.normal(0.05, 0.2, 60), rng.normal(0, 0.1, 60)
    table = jaxfdc.evaluate(
        observed * 10**after, observed, baseline=observed * 10**before, summary=True
    ).set_index(["series", "measure", "match", "part"])
    change = abs(after) - abs(before)
    for series, values in {"baseline": before, "simulated": after, "change": change}.items():
        row = table.loc[series, "log_bias", "rank", "upper"]
        positive = stats.rankdata(abs(values))[values > 0].sum()
        z = (abs(positive - 60 * 61 / 4) - 0.5) / np.sqrt(60 * 61 * 121 / 24)
        centre = np.median(values), values.mean()
        expected = [60, *centre, stats.iqr(values), values.std(ddof=1), 2 * stats.norm.sf(z)]
        np.testing.assert_allclose(row, expected)
    assert np.isnan(table.loc["simulated", "log_rmse", "day", "overall"]["p_value"])


def test_summary_of_a_few_gauges_is_exact_and_tells_what_it_left_out(observed):
    observed.iloc[0, 0] = 0
    with pytest.warns(JaxfdcWarning, match="1 of 3"):
        table = jaxfdc.evaluate(observed * [2, 3, 4], observed, summary=True)
    assert table["n"][:3].tolist() == [2, 2, 3]
    assert table["p_value"][:3].tolist() == [0.5, 0.5, 0.25]


def test_command(cli, tmp_path, observed):
    paths = {name: tmp_path / f"{name}.csv" for name in ("sim", "obs", "raw")}
    for factor, path in zip((1.1, 1, 2), paths.values(), strict=True):
        (factor * observed).to_csv(path)
    code, out, _ = cli("evaluate", paths["sim"], paths["obs"], "--by", "season")
    table = pd.read_csv(io.StringIO(out), dtype={"gauge": str})
    assert code == 0 and len(table) == 12 and table["gauge"][0] == "001"
    np.testing.assert_allclose(table["bias_fhv"], 10)
    code, out, _ = cli(
        "evaluate", paths["sim"], paths["obs"], "--baseline", paths["raw"], "--summary"
    )
    change = pd.read_csv(io.StringIO(out)).query("series == 'change'")
    np.testing.assert_allclose(change["median"], np.log10(1.1 / 2))
    assert cli("evaluate", paths["sim"], paths["sim"]).code == 2
    assert cli("evaluate", paths["sim"], paths["obs"], "--share", "5").code == 2


def test_command_on_two_columns_of_the_same_files(cli, shared):
    folder = shared / "data/sacsma"
    columns = "--simulated-column", "MOD_RUN", "--observed-column", "OBS_RUN"
    code, out, _ = cli("evaluate", folder, folder, *columns)
    table = pd.read_csv(io.StringIO(out))
    raw = pd.read_csv(min(folder.iterdir()), sep=r"\s+").query("OBS_RUN >= 0")
    error = ((raw["MOD_RUN"] - raw["OBS_RUN"]) ** 2).mean()
    assert code == 0 and len(table) == 5
    assert table["nse"][0] == pytest.approx(1 - error / raw["OBS_RUN"].var(ddof=0))
