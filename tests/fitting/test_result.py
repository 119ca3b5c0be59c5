from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

import jaxfdc
from bench import formulas

RIVER = jaxfdc.synthetic_flows(1, 3).iloc[:, 0].dropna().to_numpy()
RECORDS = {"=1+1": RIVER, "../x": [0] * 40 + [*range(1, 61)], "007": [np.nan], "NA": [0, 0]}
MODELS = [jaxfdc.models.kosugi2, jaxfdc.models.lognormal2, jaxfdc.models.kosugi3]


@pytest.fixture(scope="module")
def fits():
    return jaxfdc.fit(RECORDS, MODELS)


def of(table, gauge, model="kosugi3"):
    return table[(table["gauge"] == gauge) & (table["model"] == model)]


def test_flows_take_in_the_dry_days_and_are_never_negative(fits):
    params = of(fits.to_frame(), "../x")[["a", "b", "c"]].to_numpy()[0]
    flows = fits.quantile([0.3, 0.599, 0.95])
    middle, last = formulas.QUANTILE["kosugi3"](np.array([0.3, 0.599]) / 0.6, *params)
    assert last < 0
    assert_allclose(of(flows, "../x")["flow"], [middle, 0, 0], rtol=1e-8)
    assert_allclose(of(fits.exceedance([middle, 0]), "../x")["exceedance"], [0.3, 1], rtol=1e-8)
    assert of(flows, "007")["flow"].isna().all()
    assert (of(flows, "NA")["flow"] == 0).all()
    assert of(fits.exceedance([1, 0]), "007")["exceedance"].isna().all()
    with pytest.raises(jaxfdc.JaxfdcError, match=r"For Q95, give 0\.95"):
        fits.quantile(95)


def test_sensitivities_match_the_closed_form(fits):
    a, b = of(fits.to_frame(), "../x", "kosugi2")[["a", "b"]].to_numpy()[0]
    found = of(fits.sensitivities(0.12), "../x", "kosugi2")
    flow = found["flow"].iloc[0]
    z = np.log(flow / a) / b
    density = 0.6 * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    assert found["parameter"].tolist() == ["a", "b"]
    assert_allclose(found["d_exceedance"], [density / (a * b), density * z / b])
    assert_allclose(found["d_flow"], [flow / a, flow * z])


def test_comparison_counts_a_curve_once(fits):
    table = fits.compare().set_index("model")
    assert table["percent_best"].to_dict() == {"kosugi2": 100, "lognormal2": 0, "kosugi3": 100}
    assert table["same_as"]["lognormal2"] == "kosugi2"
    rmse = fits.to_frame().query("model == 'kosugi3'")["rmse"]
    assert_allclose(
        table.loc["kosugi3", ["mean_rmse", "sd_rmse"]].tolist(), [rmse.mean(), rmse.std()]
    )


def test_models_are_ranked_by_their_errors_and_rmse_is_compared_within_a_space(fits):
    rows = fits.to_frame().query("gauge in ['=1+1', '../x']").reset_index(drop=True)
    names = [f"error_{name}" for name in ("Q1", "Q5", "Q50", "Q95", "Q99", "mean")]
    rows[names] = np.outer([0.1, 0.1, -0.05, -0.3, -0.3, 0.15], np.ones(6))
    in_logs = rows.query("model == 'kosugi3'").assign(space="log_flow", rmse=9.0, error_Q95=np.inf)
    table = jaxfdc.Fits(pd.concat([rows, in_logs]), MODELS).compare()
    assert table["rank"].tolist() == [2, 2, 1, 4]
    assert_allclose(table["median_error_Q95"], [0.2, 0.2, 0.1, np.inf])
    assert table["percent_best"].tolist() == [100, 0, 100, 100]
    assert "100%" not in repr(jaxfdc.Fits(rows, MODELS))  # no model has a rival of its size


def test_the_table_gains_percentiles_the_mean_and_an_intake(fits):
    table = fits.to_frame(percentiles="5,Q95", mean=True, capacity={"../x": 20}, reserved=5)
    assert_frame_equal(table[list(fits.to_frame())], fits.to_frame())
    assert_allclose(table[["Q5", "Q95"]].to_numpy().ravel(), fits.quantile([0.05, 0.95])["flow"])
    row = of(table, "../x", "kosugi2").iloc[0]
    river = stats.lognorm(row["b"], scale=row["a"])
    assert row["mean_flow"] == pytest.approx(0.6 * river.mean())
    assert row["intake_flow"] == pytest.approx(0.6 * integrate.quad(river.sf, 5, 25)[0])
    assert table["intake_flow"].notna().sum() == 3
    assert_allclose(table["mean_flow"][6::3], [np.nan, 0])
    sizes = of(fits.intake_flow([20, np.inf], [5, 0]), "../x", "kosugi2")
    assert_allclose(sizes["intake_flow"], [row["intake_flow"], row["mean_flow"]])
    for wrong in (-1, "big", np.nan, {"unknown": 1}, [1, 2]):
        with pytest.raises(jaxfdc.JaxfdcError, match=r"capacity|one intake"):
            fits.to_frame(capacity=wrong)


def test_an_infinite_mean_is_reported_as_such(fits, tmp_path):
    table = of(fits.to_frame(), "=1+1", "kosugi2").assign(model="vg2", b=1.9, note="")
    heavy = jaxfdc.Fits(table, [jaxfdc.models.vg2])
    jaxfdc.Fits(heavy.to_frame(mean=True), [jaxfdc.models.vg2]).save(tmp_path / "fits.csv")
    for found in (heavy.mean_flow(), jaxfdc.Fits.load(tmp_path / "fits.csv").to_frame(mean=True)):
        assert found["mean_flow"].item() == np.inf
        assert found["note"].item().count("mean is infinite") == 1
    assert heavy.intake_flow(3)["note"].item() == ""


@pytest.mark.parametrize("ending", ["csv", "parquet", "nc"])
def test_saved_fits_come_back_whole(fits, tmp_path, ending):
    for saved in (fits, jaxfdc.fit({"empty": []})):
        saved.save(tmp_path / f"fits.{ending}")
        loaded = jaxfdc.Fits.load(tmp_path / f"fits.{ending}")
        assert_frame_equal(loaded.to_frame(), saved.to_frame(), check_exact=True)
        assert_frame_equal(loaded.quantile(0.5), saved.quantile(0.5))
        assert loaded == saved


def test_version_1_still_opens():
    fits = jaxfdc.Fits.load(Path(__file__).with_name("fits_version_1.csv"))
    assert fits.to_frame()["gauge"].unique().tolist() == list(RECORDS)
    row = of(fits.to_frame(), "=1+1").iloc[0]
    assert of(fits.quantile(0.5), "=1+1")["flow"].item() == pytest.approx(row["a"])
    by_rank = fits.compare().sort_values("rank")
    assert by_rank["median_error_Q95"].isna().all() and by_rank["mean_rmse"].is_monotonic_increasing
    assert "kosugi3" in repr(fits)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(format_version=2), "Upgrade jaxfdc"),
        (lambda table: table.drop(columns="c"), "no column 'c'"),
        (lambda table: table.assign(model="mine"), "'mine', which is not built in"),
        (lambda table: table.assign(a="text"), "text among its numbers"),
    ],
)
def test_other_tables_are_refused(fits, tmp_path, change, message):
    change(fits.to_frame()).to_parquet(tmp_path / "fits.parquet")
    with pytest.raises(jaxfdc.JaxfdcError, match=message):
        jaxfdc.Fits.load(tmp_path / "fits.parquet")
