"""Short records and gaugings, on a synthetic network whose long-term curves are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxfdc
from jaxfdc.errors import UsageError

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

DAYS = pd.date_range("1990-10-01", "2006-09-30")
NAMES = ["Q5", "Q50", "Q95", "mean"]


def make_network(count=60):
    """Rivers along a line, which share their weather with their neighbours."""
    rng = np.random.default_rng(0)
    lat = np.linspace(40, 44, count)
    sharing = np.linalg.cholesky(np.exp(-abs(lat[:, None] - lat) / 3))

    def weather(memory):
        shocks = rng.normal(size=(len(DAYS), count)) @ sharing.T
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)

    rain = rng.uniform(0.5, 2, count)
    flows = rain * np.exp(rng.uniform(0.7, 1, count) * (weather(0.8) + 0.6 * weather(0.998)))
    ids = [f"{k:03}" for k in range(count)]
    about = {"lat": lat, "lon": -90.0, "area_km2": rng.uniform(50, 500, count), "rain": rain}
    return pd.DataFrame(flows, DAYS, ids), pd.DataFrame(about, pd.Index(ids, name="gauge"))


FLOWS, ATTRIBUTES = make_network()
PLACES = ATTRIBUTES[["lat", "lon"]]
SHORT = FLOWS.loc["1995-10":"1997-09"]
GAUGINGS = SHORT.iloc[::73].rename_axis("date").melt(ignore_index=False, var_name="site")
GAUGINGS = GAUGINGS.rename(columns={"value": "flow"}).reset_index()
TRUTH = FLOWS.quantile([0.95, 0.5, 0.05]).set_axis(NAMES[:3]).T.assign(mean=FLOWS.mean())


def errors(table, column="estimate"):
    return abs(np.log10(table[column].to_numpy() / TRUTH.to_numpy().ravel()))


@pytest.mark.parametrize(
    ("sites", "attributes", "method"),
    [
        (SHORT, None, "index"),
        (SHORT, ATTRIBUTES, "index and regional"),
        (GAUGINGS, PLACES, "gaugings"),
        (GAUGINGS, ATTRIBUTES, "gaugings and regional"),
    ],
)
def test_donors_halve_the_error_and_intervals_hold_the_truth(sites, attributes, method):
    table = jaxfdc.extend(sites, FLOWS, attributes, keep_series=False).to_frame()
    assert set(table["method"]) == {method}
    assert np.median(errors(table)) < 0.5 * np.nanmedian(errors(table, "observed"))
    truth = TRUTH.to_numpy().ravel()
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).mean() > 0.85
    assert np.median(table["upper"] / table["lower"]) < 1.8
    assert not any(row.gauge in row.donors.split(", ") for row in table.itertuples())


def test_move1_is_the_line_of_hirsch():
    site, donor = np.log(SHORT["010"]), np.log(FLOWS["011"])
    shared = donor[site.index]
    expected = np.exp(site.mean() + site.std() / shared.std() * (donor - shared.mean()))
    expected.update(SHORT["010"])
    result = jaxfdc.extend(SHORT["010"], FLOWS, method="move1", donor="011")
    np.testing.assert_allclose(result.series()["010"], expected, rtol=1e-4)
    assert set(result.to_frame()["donors"]) == {"011"}


def test_qppq_recovers_any_rising_function_of_the_donor():
    whole = (FLOWS["011"] + np.sqrt(FLOWS["011"])).rename("site")
    result = jaxfdc.extend(whole[SHORT.index], FLOWS["011"], method="qppq", percentiles=50)
    table = result.to_frame()
    assert table["estimate"][0] == pytest.approx(whole.median(), rel=1e-3)
    assert "default width" in table["note"][0]


def test_a_site_does_not_depend_on_the_others_or_on_any_unit():
    among = jaxfdc.extend(SHORT.iloc[:, :5], FLOWS, PLACES).to_frame().iloc[-4:]
    alone = jaxfdc.extend(1000 * SHORT.iloc[:, 4], FLOWS.iloc[:, ::-1] / 7, PLACES).to_frame()
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(alone[columns], 1000 * among[columns], rtol=2e-3)


def test_sites_and_donors_meet_at_the_coarser_step():
    monthly = FLOWS.resample("MS").mean()
    hourly = SHORT["010"].resample("h").ffill()
    for site, donors in ((monthly["010"].iloc[60:96], FLOWS), (hourly, monthly)):
        table = jaxfdc.extend(site, donors, PLACES, percentiles=50).to_frame()
        assert table["estimate"][0] == pytest.approx(monthly["010"].median(), rel=0.1)
        assert "monthly means" in table["note"][0]


def test_awkward_sites_each_say_so():
    own = SHORT["010"]
    sites = {
        "later": own.shift(8000, freq="D"),
        "unrelated": own.sample(frac=1, random_state=0).set_axis(own.index),
        "held": own.clip(lower=own.median()),
        "dry at times": own.where(own > own.quantile(0.3), 0),
        "dry": 0 * own,
        "empty": np.nan * own,
        "low": own[own < FLOWS["010"].quantile(0.2)].iloc[:40:4],
        "one visit": own[:1],
    }
    table = jaxfdc.extend(sites, FLOWS).to_frame().drop_duplicates("gauge").set_index("gauge")
    failed = {"later": "no_overlap", "dry": "all_zero", "empty": "no_data"}
    for site, status in (failed | {"one visit": "too_short"}).items():
        assert table["status"][site] == status and np.isnan(table["estimate"][site])
    assert table["status"]["unrelated"] == "poor_donors"
    for site, words in {"held": "regulated", "dry at times": "runs dry", "low": "low flow"}.items():
        assert words in table["note"][site]


def test_a_saved_regional_model_stands_in_and_a_wrong_area_is_noticed(tmp_path):
    jaxfdc.regionalize(FLOWS, ATTRIBUTES).save(tmp_path / "model.nc")
    sites = SHORT.iloc[:, :2] * [1, 1000]
    given = jaxfdc.extend(sites, FLOWS, ATTRIBUTES, regional=tmp_path / "model.nc")
    assert given == jaxfdc.extend(sites, FLOWS, ATTRIBUTES)
    table = given.to_frame()
    assert table["method"].unique().tolist() == ["index and regional", "index"]
    assert "check the unit" in table["note"].iloc[-1]
    with pytest.raises(UsageError, match="attributes"):
        jaxfdc.extend(sites, FLOWS, regional=tmp_path / "model.nc")


def test_the_curve_is_a_target_and_the_series_is_marked():
    result = jaxfdc.extend(SHORT["010"], FLOWS, PLACES)
    series = result.series()
    assert "record extension" in series.attrs["flow_origin"]
    np.testing.assert_array_equal(series.loc[SHORT.index, "010"], SHORT["010"])
    corrected = jaxfdc.correct(FLOWS["010"] ** 2, result).flows
    assert corrected["010"].median() == pytest.approx(result.to_frame()["estimate"][1], rel=0.01)


def test_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLOWS.rename_axis("date").to_parquet("gauges.parquet")
    GAUGINGS.to_csv("visits.csv", index=False)
    PLACES.to_csv("places.csv")
    given = "--donors gauges.parquet --attributes places.csv --level 0.9"
    more = "--save-series series.parquet --save-bands bands.csv --plot curve.png -o curves.csv"
    assert cli(*f"extend visits.csv {given} {more}".split()).code == 0
    expected = jaxfdc.extend(GAUGINGS, FLOWS, PLACES, level=0.9)
    table = jaxfdc.read_table("curves.csv")
    np.testing.assert_allclose(table["upper"], expected.to_frame()["upper"], rtol=1e-5)
    assert jaxfdc.read("series.parquet").origin["estimated_by"] == "record extension"

    assert cli(*f"extend {given} --cross-validate -o scores.csv".split()).code == 0
    scores = pd.read_csv("scores.csv")
    assert len(scores) == 16 and scores["coverage"].between(0.8, 0.97).all()
    assert (scores["error"] < scores["own_error"]).all()
    assert "input" in cli(*f"extend visits.csv {given} -o gauges.parquet".split()).err


def test_short_records_are_pointed_here():
    short = jaxfdc.bootstrap(SHORT["010"], "empirical").to_frame()
    spot = jaxfdc.curve(SHORT["010"][::73], kind="summary")
    assert "jaxfdc extend" in short["note"][0] and "jaxfdc extend" in spot["note"][0]
