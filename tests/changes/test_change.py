"""`change`, against SciPy's tests and against cases whose answers are known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import jaxfdc
from jaxfdc.errors import UsageError

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

DAYS = pd.date_range("1959-10-01", "1999-09-30")
YEAR = (DAYS.year + (DAYS.month > 9) - 1960).to_numpy()
SPLIT = "1979-10"


def rivers(count, persistence=0.0, seed=0):
    rng = np.random.default_rng(seed)
    wetness = lfilter([1], [1, -persistence], rng.normal(0, 0.3, (60, count)), axis=0)[20:]
    logs = wetness[YEAR] + rng.normal(size=(len(DAYS), count))
    return pd.DataFrame(np.exp(logs), DAYS, [f"g{k}" for k in range(count)])


FLOWS = rivers(3)
FLOWS.loc[SPLIT:] *= [0.5, 0.85, 1]


def rows(result, gauge="g1"):
    return result.to_frame().query(f"gauge == '{gauge}'").set_index("parameter")


def test_estimates_intervals_and_tests_are_scipys():
    table = rows(jaxfdc.change(FLOWS, split=SPLIT, replicates=4000))
    before, after = FLOWS["g1"][YEAR < 20], FLOWS["g1"][YEAR >= 20]
    for side, flows in (("before", before), ("after", after)):
        expected = [*np.quantile(flows, [0.95, 0.5, 0.05], method="hazen"), flows.mean(), 0]
        np.testing.assert_allclose(table[side][:5], expected)
    areas = table["difference"][["ecodeficit", "ecosurplus"]]
    assert areas.sum() == pytest.approx(stats.wasserstein_distance(before, after))
    assert areas.diff().iloc[1] == pytest.approx(after.mean() - before.mean())
    assert table["ratio"]["ecodeficit"] == pytest.approx(areas.iloc[0] / before.mean())

    shares = (FLOWS["g1"] < FLOWS["g1"].median()).groupby(YEAR).mean().to_numpy()
    peer = stats.permutation_test(
        (shares[:20], shares[20:]), lambda a, b, axis: a.mean(axis) - b.mean(axis), rng=0
    )
    assert table["p_plain"]["Q50"] == pytest.approx(peer.pvalue, abs=0.03)
    means = FLOWS["g1"].groupby(YEAR).mean().to_numpy()
    ends = stats.bootstrap(
        (means[:20], means[20:]),
        lambda a, b, axis: b.mean(axis) / a.mean(axis),
        confidence_level=0.968,  # as expanded for 20 years
        method="percentile",
        rng=0,
    ).confidence_interval
    np.testing.assert_allclose(table.loc["mean", ["lower", "upper"]].astype(float), ends, rtol=0.02)


def test_runs_of_dry_years_raise_plain_alarms_only():
    result = jaxfdc.change(rivers(150, 0.5), split=SPLIT, percentiles=50, replicates=40)
    table = result.to_frame().query("parameter == 'Q50'")
    assert (table["p_plain"] < 0.05).mean() > 0.18 and (table["p_value"] < 0.05).mean() < 0.1
    expected = stats.false_discovery_control(table["p_value"]) <= 0.05
    np.testing.assert_array_equal(table["significant"], expected)


def test_a_lone_change_can_survive_among_very_many_gauges():
    flows = FLOWS["g2"] * np.where(YEAR < 20, 1, 0.2)
    assert rows(jaxfdc.change(flows, split=SPLIT), "g2")["p_plain"]["Q50"] < 1e-6


def test_one_dry_year_is_no_evidence():
    flows = FLOWS["g2"].mask((YEAR == 30) & (DAYS.month == 8), 0)
    row = rows(jaxfdc.change(flows, split=SPLIT), "g2").loc["p_zero"]
    assert row["p_value"] == 1 and np.isnan(row["ratio"]) and row["difference"] > 0


def test_the_same_years_are_paired_also_in_another_unit_and_in_part():
    natural, regulated = FLOWS["1960":"1990"].copy(), 950 * FLOWS["1960":"1990"]
    natural.attrs["unit"], regulated.attrs["unit"] = "m3/s", "L/s"
    table = rows(jaxfdc.change(natural, regulated))
    np.testing.assert_allclose(table[["ratio", "lower", "upper"]][:4], 0.95)
    assert table["significant"][:4].all() and table["paired_years"].iloc[0] == 32
    partly = rows(jaxfdc.change(natural, regulated["1963":]))
    assert 0.8 < partly["lower"]["Q50"] < partly["upper"]["Q50"] < 1.1
    assert (rows(jaxfdc.change(natural, natural))["p_value"].dropna() == 1).all()


def test_each_gauge_can_have_its_own_date_and_a_bad_one_gets_a_status():
    flows = FLOWS.assign(g3=FLOWS["g2"])
    dams = pd.DataFrame({"dam": ["1980", "1997", "none", "1975-06"]}, flows.columns)
    table = jaxfdc.change(flows, split="dam", attributes=dams).to_frame().drop_duplicates("gauge")
    assert table["status"].tolist() == ["ok", "too_few_years", "no_data", "ok"]
    assert table["period_after"].str[:10].tolist() == ["1980-01-01", "1997-01-01", "", "1975-06-01"]
    assert table["ratio"].notna().tolist() == [True, True, False, True]
    with pytest.raises(UsageError, match="'dam'"):
        jaxfdc.change(flows, split="damm", attributes=dams)
    odd = {"g0": FLOWS["g0"].resample("MS").mean(), "g1": FLOWS["g1"].to_numpy()}
    statuses = jaxfdc.change(FLOWS, odd).to_frame().drop_duplicates("gauge")["status"]
    assert statuses.tolist() == ["not_comparable", "no_dates", "unmatched"]


def test_the_command_judges_all_its_chunks_together(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flows = rivers(40, 0.3) * np.where(YEAR[:, None] < 20, 1, np.linspace(0.5, 1, 40))
    for folder, part in (("all", flows), ("early", flows[:"1979"]), ("late", flows["1980":])):
        (tmp_path / folder).mkdir()
        for k in range(4):
            part.iloc[:, 10 * k : 10 * k + 10].rename_axis("date").to_parquet(
                f"{folder}/{k}.parquet"
            )
    places = pd.DataFrame({"lat": range(40), "lon": 20, "dam": 1980}, flows.columns)
    places.rename_axis("gauge").to_csv("places.csv")
    expected = jaxfdc.change(flows, split=1980, replicates=40).to_frame()
    assert 0 < expected.query("parameter == 'Q50'")["significant"].mean() < 1
    for words in (
        "all --before 1950 1979 --after 1980 2003 --memory 20",
        "all --split dam --attributes places.csv --plot curves.png --plot-map map.png",
        "early late",
    ):
        assert cli(*f"change {words} --replicates 40 -o change.csv".split()).code == 0
        table = pd.read_csv("change.csv")
        for name in ("ratio", "upper", "p_value", "significant"):
            np.testing.assert_allclose(table[name], expected[name], rtol=1e-5)
    assert "two sides" in cli("change", "all", "--before", 1950, 1979).err


def test_the_figure_has_both_curves_and_the_bands_agree_with_the_table():
    result = jaxfdc.change(FLOWS, split=SPLIT)
    left, _ = result.plot("g1")
    assert len(left.lines) == 2 and left.get_title() == "g1"
    plt.close("all")
    assert result.bands(0.5)["upper"][1] == rows(result)["upper"]["Q50"]
