import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxfdc
from jaxfdc import JaxfdcError, JaxfdcWarning, RegionalModel

OPTIONS = {
    "gp": {},
    "regression": {"region": "zone"},
    "parameters": {"model": "kosugi2"},
    "index": {},
}
PREDICTED = ["flow", "lower", "upper"]

pytestmark = pytest.mark.filterwarnings("ignore:Attributes that hold text")


def train(flows, attributes, method):
    return jaxfdc.regionalize(
        flows, attributes, method=method, cross_validate=True, folds=3, **OPTIONS[method]
    )


@pytest.fixture(scope="module", params=OPTIONS)
def model(request, country):
    return train(*country, request.param)


def test_learns_the_curves_of_unseen_gauges(model):
    middle = model.validation.query("0.1 <= exceedance <= 0.7")
    assert np.median(np.abs(np.log10(middle["flow"] / middle["observed"]))) < 0.09


def test_curves_never_rise_or_go_negative(model, country):
    curves = model.predict(country.attributes, np.r_[1e-7, np.linspace(0.01, 0.99, 50), 1 - 1e-7])
    flow = curves["flow"].to_numpy().reshape(60, -1)
    assert (np.diff(flow) <= 0).all()
    assert (flow >= 0).all()
    assert not ((curves["lower"] > curves["flow"]) | (curves["upper"] < curves["flow"])).any()
    if model.method != "index":
        assert flow[country.attributes["precip_mm"].argmin(), -2] == 0
        assert flow[country.attributes["precip_mm"].argmax(), -2] > 0


def test_a_held_out_gauge_cannot_move_its_own_prediction(model, country):
    changed = country.flows.copy()
    gauge = changed.mean().idxmin()  # so that the change moves the median of the means too
    changed[gauge] = 5000 * changed[gauge] ** 2 + 40
    before, after = model.validation, train(changed, country.attributes, model.method).validation
    own = before["gauge"] == gauge
    np.testing.assert_array_equal(after.loc[own, PREDICTED], before.loc[own, PREDICTED])
    assert not np.allclose(after.loc[~own, "flow"], before.loc[~own, "flow"])


def test_unit_and_order_do_not_matter(model, country):
    shuffled = 35.3 * country.flows.iloc[:, ::-1]
    other = jaxfdc.regionalize(
        shuffled, country.attributes.iloc[::-1, ::-1], method=model.method, **OPTIONS[model.method]
    )
    np.testing.assert_allclose(
        other.predict(country.attributes)[PREDICTED] / 35.3,
        model.predict(country.attributes)[PREDICTED],
        rtol=1e-4,
        atol=1e-7,
    )


def test_saved_model_predicts_the_same(model, country, tmp_path):
    model.save(tmp_path / "model.json")
    loaded = RegionalModel.load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(
        loaded.predict(country.attributes), model.predict(country.attributes)
    )
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())


def test_odd_sites_are_flagged_and_change_no_other(model, country):
    sites = country.attributes.iloc[[0] * 4].set_axis(["plain", "vast", "gap", "blank"])
    sites.loc["vast", "area_km2"], sites.loc["blank", "area_km2"] = 1e6, -999
    sites.loc["gap", "precip_mm"] = np.nan
    curves = model.predict(sites, 0.5).set_index("gauge")
    gap = "no_attributes" if model.method == "index" else "imputed"
    assert curves["status"].tolist() == ["ok", "outside_range", gap, "no_attributes"]
    assert "area_km2" in curves.loc["vast", "note"]
    assert "precip_mm" in curves.loc["gap", "note"]
    assert np.isnan(curves.loc["blank", "flow"])
    assert curves.loc["plain", "flow"] == pytest.approx(
        model.predict(sites[:1], 0.5)["flow"].item()
    )
    with pytest.raises(JaxfdcError, match="precip_mm"):
        model.predict(sites.drop(columns="precip_mm"))


def test_what_each_method_reports(model, country):
    summary, curves = model.summary(), model.validation
    if model.method == "gp":
        scored = curves[curves["observed"] > 0]
        assert 0.8 < scored["observed"].between(scored["lower"], scored["upper"]).mean() < 0.98
        relevance = summary.set_index("attribute")["relevance_middle"]
        assert relevance["precip_mm"] > relevance["noise"]
    elif model.method == "regression":
        assert set(summary["region"]) == {"", "north", "south"}
        assert set(summary.query("region == 'north' and exceedance == 0.5")["predictors"]) == {
            "area_km2 precip_mm"
        }
        islet = curves["gauge"].map(country.attributes["zone"]) == "islet"
        np.testing.assert_array_equal(curves["note"].str.contains("model of all gauges"), islet)
    elif model.method == "parameters":
        fits = jaxfdc.fit(country.flows, "kosugi2").to_frame().set_index("gauge")
        expected = fits["b"].corr(country.attributes["slope"], method="spearman")
        assert summary.set_index("attribute").loc["slope", "b"] == pytest.approx(expected)
    else:
        means = country.flows.resample("MS").mean()[:-1].mean()  # the last month is a stub
        product = country.attributes["area_km2"] * country.attributes["precip_mm"]
        law = optimize.curve_fit(lambda x, c, b: c * x**b, product, means, [1e-5, 1], xtol=1e-12)[0]
        assert len(summary) == 5
        found = summary.set_index("form").loc["AP", ["constant", "power_area_km2"]]
        np.testing.assert_allclose(found.astype(float), law, rtol=1e-3)


def test_volumes_and_depths_give_the_same_curves(country):
    size = country.attributes["area_km2"] / 86.4
    depths = country.flows / size
    depths.attrs = {"unit": "mm/day"}
    of_depths, of_volumes = (
        train(f, country.attributes, "gp").validation for f in (depths, country.flows)
    )
    np.testing.assert_allclose(
        of_volumes["flow"] / of_volumes["gauge"].map(size), of_depths["flow"], rtol=1e-6, atol=1e-9
    )


def test_observed_is_weibull_and_empty_beyond_the_record(country):
    ramp = country.flows.assign(**{"00001": np.r_[np.arange(1.0, 1000), np.full(101, np.nan)]})
    curves = train(ramp, country.attributes, "regression").validation.query("gauge == '00001'")
    observed = curves.set_index("exceedance")["observed"]
    assert observed[[0.001, 0.2, 0.999]].tolist() == pytest.approx([999, 800, 1])
    assert observed[[0.0005, 0.9995]].isna().all()


def test_a_table_from_a_spreadsheet(country, tmp_path):
    table = country.attributes.rename(index=int, columns={"lat": "Latitude"}).drop(7).astype(object)
    table.loc[3, "noise"], table.loc[4, "slope"] = "unknown", None
    table.assign(q_mean=1.0, empty=None).to_csv(tmp_path / "basins.csv")
    with pytest.warns(JaxfdcWarning) as caught:
        model = train(country.flows.assign(**{"00009": np.nan}), tmp_path / "basins.csv", "gp")
    told = "\n".join(str(warning.message) for warning in caught)
    assert all(word in told for word in ("00007", "00009", "zone", "q_mean"))
    assert set(model.summary()["attribute"]) == set(country.attributes) - {"zone"}
    median = model.validation.query("exceedance == 0.5").set_index("gauge")
    assert list(median.index) == list(country.flows)
    assert median.loc["00007", "status"] == "no_attributes"
    assert median.loc["00009", ["flow", "observed"]].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "forest"}, "Choose from"),
        ({"offset": 0}, "positive"),
        ({"level": 90}, "between 0 and 1"),
        ({"exceedance": [5, 95]}, "give 0.95"),
        ({"predictors": ["precip"]}, "Did you mean 'precip_mm'"),
        ({"predictors": ["zone"]}, "must hold numbers"),
        ({"region": "zone"}, "distance in place"),
        ({"model": "vg2"}, "option of the parameters method"),
        ({"method": "index", "form": "AP", "exclude": ["precip_mm"]}, "needs positive"),
    ],
)
def test_refuses_wrong_options(country, options, message):
    with pytest.raises(JaxfdcError, match=message):
        jaxfdc.regionalize(*country, **options)


def test_refuses_too_few_gauges(country):
    with pytest.raises(JaxfdcError, match="5 or more gauges"):
        jaxfdc.regionalize(country.flows.iloc[:, :4], country.attributes)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:50], "damaged"),
        (lambda text: text.replace('"theta"', '"other"'), "damaged"),
        (lambda text: "[1]", "not a regional model"),
        (lambda text: json.dumps(json.loads(text) | {"version": 2}), "Upgrade"),
    ],
)
def test_refuses_bad_model_files(tmp_path, damage, message):
    path = tmp_path / "model.json"
    RegionalModel.preset("ceyhan").save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(JaxfdcError, match=message):
        RegionalModel.load(path)


@pytest.mark.parametrize("method", OPTIONS)
def test_files_of_version_1_still_predict_what_they_did(method):
    folder = Path(__file__).parent / "version_1"  # trained on six synthetic gauges
    site = pd.DataFrame({"lat": [42.0], "lon": -99.0, "area_km2": 150.0, "precip_mm": 800.0})
    curve = RegionalModel.load(folder / f"{method}.json").predict(site, [0.05, 0.5, 0.9])
    expected = pd.read_csv(folder / "predictions.csv").query("method == @method")
    np.testing.assert_allclose(curve[PREDICTED], expected[PREDICTED], rtol=1e-9)


def test_command_trains_saves_and_predicts(cli, country, tmp_path):
    flows, gauges, saved = (tmp_path / name for name in ("q.parquet", "gauges.csv", "model.json"))
    country.flows.to_parquet(flows)
    country.attributes.to_csv(gauges)
    trained = cli(
        *("regionalize", flows, "--attributes", gauges, "--cross-validate", "--folds", 2),
        *("--method", "regression", "--save", saved, "--plot", tmp_path / "check.png"),
    )
    assert trained.code == 0
    assert trained.out.replace('"', "").startswith("gauge,exceedance,flow,lower,upper,observed,")
    predicted = cli(
        *("regionalize", "--load", saved, "--sites", gauges, "--exceedance", "0.05,0.95"),
        *("-o", tmp_path / "curves.csv", "--plot", tmp_path / "curves.png"),
    )
    assert predicted.code == 0
    expected = jaxfdc.regionalize(*country, method="regression").predict(gauges, [0.05, 0.95])
    np.testing.assert_allclose(jaxfdc.read_table(tmp_path / "curves.csv")["flow"], expected["flow"])
    assert len(list(tmp_path.glob("*.png"))) == 2
    assert cli("regionalize", flows, "--load", saved).code == 2
    assert cli("regionalize", flows).code == 2
    assert cli("regionalize", "--load", gauges, "--sites", gauges).code == 1


def test_a_model_shows_and_plots_itself(model, country):
    text = repr(model)
    assert f"RegionalModel: {model.method}" in text and "60 gauges in m3/s" in text
    assert "Cross-validated" in model._repr_html_()
    assert model.plot().get_xlabel().startswith("Observed")
    bare = replace(model, validation=None)
    for axes, word in ((bare.plot(), "km2"), (model.plot(country.attributes), "0000")):
        assert all(word in label.get_text() for label in axes.get_legend().get_texts()[:3])
        assert all(line.get_ydata().max() > 0 for line in axes.lines[:3])
    plt.close("all")


@pytest.mark.parametrize("name", ["spline5", "spline7"])
def test_splines_follow_the_tails_and_stay_monotone(country, name, tmp_path):
    train = partial(jaxfdc.regionalize, *country, method="parameters", model=name)
    model = train(cross_validate=True, folds=3)
    high = model.validation.query("0.005 <= exceedance <= 0.05")
    assert np.median(np.abs(np.log10(high["flow"] / high["observed"]))) < 0.06
    model.save(tmp_path / "model.json")
    rng = np.random.default_rng(0)
    wild = country.attributes.assign(precip_mm=rng.lognormal(6, 3, 60), slope=rng.normal(0, 9, 60))
    points = np.r_[1e-7, np.linspace(0.001, 0.999, 99), 1 - 1e-7]
    curves = RegionalModel.load(tmp_path / "model.json").predict(wild, points)
    flow = curves["flow"].to_numpy().reshape(60, -1)
    assert np.isfinite(flow).all() and (np.diff(flow)[flow[:, :-1] > 0] < 0).all()
    pd.testing.assert_frame_equal(curves, train(space="log_flow").predict(wild, points))


def test_the_offset_has_two_names(country):
    flows, attributes = country.flows.iloc[:, :12], country.attributes
    for study in (
        lambda **given: jaxfdc.krige(flows, attributes, attributes[-2:], **given),
        lambda **given: jaxfdc.regionalize(flows, attributes, **given).predict(attributes[-2:]),
    ):
        pd.testing.assert_frame_equal(study(basin_offset=0.3), study(offset=0.3))
        assert not study(basin_offset=0.3).equals(study())
        with pytest.raises(JaxfdcError, match="only one"):
            study(basin_offset=0.3, offset=0.3)
