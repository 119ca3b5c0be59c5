"""Every kind of curve answers the same questions about its mean flow and an intake."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxfdc
from jaxfdc import models
from jaxfdc.errors import UsageError

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

DAYS = pd.date_range("1989-10-01", "2009-09-30")
YEAR = (DAYS.year + (DAYS.month > 9)).to_numpy()
RNG = np.random.default_rng(0)
RAIN = np.linspace(1, 2, 24)
LOGS = RNG.normal(size=(len(DAYS), 1)) + RNG.normal(0, 0.2, 20)[YEAR - 1990, None]
FLOWS = pd.DataFrame(RAIN * np.exp(0.7 * LOGS + RNG.normal(0, 0.1, (len(DAYS), 24))), DAYS)
FLOWS.columns = [f"g{k}" for k in range(24)]
FLOWS.attrs["unit"] = "mm/day"
ABOUT = {"area_km2": 86.4 * RNG.uniform(1, 9, 24), "rain": RAIN, "keep": RAIN / 4}
ATTRIBUTES = pd.DataFrame(ABOUT | {"lat": 40 + RAIN, "lon": 9.0}, FLOWS.columns).rename_axis(
    "gauge"
)
ASKED = {"mean": True, "capacity": "Q30", "reserved": "keep", "minimum": 0.3}
RIVER = FLOWS["g9"]
CAPACITY = np.quantile(RIVER, 0.7, method="hazen")
TAKEN = (RIVER - RAIN[9] / 4).clip(0, CAPACITY).where(lambda q: q >= 0.3 * CAPACITY, 0)


def test_a_record_and_its_fit():
    own = jaxfdc.curve(RIVER, **ASKED, attributes=ATTRIBUTES).iloc[0]
    expected = [RIVER.mean(), CAPACITY, TAKEN.mean()]
    names = ["mean_flow", "capacity", "intake_flow"]
    np.testing.assert_allclose(own[names].astype(float), expected)
    fitted = jaxfdc.fit(RIVER, "kosugi2").to_frame(**ASKED, attributes=ATTRIBUTES).iloc[0]
    np.testing.assert_allclose(fitted[names].astype(float), expected, rtol=0.02)


def test_a_turbines_minimum_against_an_integral(x64):
    river = stats.lognorm(1, scale=2)
    running = integrate.quad(lambda q: (q - 0.5) * river.pdf(q), 1.4, 3.5)[0] + 3 * river.sf(3.5)
    taken = lambda c: models.intake_flow("kosugi2", [2.0, 1.0], c, 0.5, p_zero=0.2, minimum=0.3)  # noqa: E731
    assert taken(3.0) == pytest.approx(0.8 * running)
    assert jax.grad(taken)(3.0) == pytest.approx(
        float(taken(3.001) - taken(2.999)) / 0.002, rel=1e-5
    )


def test_the_median_a_dry_and_a_wet_year():
    table = jaxfdc.curve(RIVER, kind="annual", band=0.8, **ASKED, attributes=ATTRIBUTES)
    row = table.set_index("parameter").loc["intake_flow", ["flow", "lower", "upper"]]
    np.testing.assert_allclose(
        row.astype(float), TAKEN.groupby(YEAR).mean().quantile([0.5, 0.1, 0.9])
    )


@pytest.mark.parametrize("model", ["empirical", "kosugi2"])
def test_a_bootstrap_keeps_the_intake_as_designed(model, tmp_path):
    flows = FLOWS[["g9", "g3"]].assign(empty=np.nan)
    result = jaxfdc.bootstrap(flows, model, percentiles=30, **ASKED, attributes=ATTRIBUTES)
    row = result.to_frame().query("parameter == 'intake_flow'").iloc[0]
    assert row["estimate"] == pytest.approx(TAKEN.mean(), rel=0.02)
    assert row["sd"] == pytest.approx(TAKEN.groupby(YEAR).mean().sem(), rel=0.12)
    result.save(tmp_path / "intervals.nc")
    draws = jaxfdc.Bootstrap.load(tmp_path / "intervals.nc").draws()
    assert draws["intake_flow"].std() == pytest.approx(row["sd"])


def test_a_regional_and_an_extended_curve():
    others = FLOWS.drop(columns="g9")
    regional, site = jaxfdc.regionalize(others, ATTRIBUTES), ATTRIBUTES.loc[["g9"]]
    predicted = regional.predict(site, percentiles=95, **ASKED)
    assert predicted["parameter"].tolist() == ["Q95", "mean_flow", "intake_flow"]
    extended = jaxfdc.extend(RIVER[:730], others, ATTRIBUTES, **ASKED).to_frame()
    for row in (predicted.rename(columns={"flow": "estimate"}).iloc[-1], extended.iloc[-1]):
        assert row["estimate"] == pytest.approx(TAKEN.mean(), rel=0.05)
        assert row["lower"] < row["estimate"] < row["upper"]
    converted = regional.predict(site, percentiles=95, mean=True, to_unit="m3/s")
    factor = site["area_km2"].item() / 86.4
    np.testing.assert_allclose(converted["upper"], factor * predicted["upper"][:2])


def test_the_flags_are_alike_in_every_command(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLOWS.rename_axis("date").to_parquet("all.parquet")
    RIVER[:730].rename_axis("date").to_frame().to_parquet("short.parquet")
    ATTRIBUTES.to_csv("about.csv")
    flags = "--percentiles 95 --mean --capacity Q30 --reserved keep --minimum 0.3"
    cli("fit", "all.parquet", "--model", "kosugi2", "-o", "fits.csv")
    for words in (
        "curve all.parquet",
        "curve --fits fits.csv",
        "fit all.parquet --model kosugi2",
        "bootstrap all.parquet --model empirical --gauge g9",
        "regionalize all.parquet --sites about.csv --method regression",
        "extend short.parquet --donors all.parquet",
    ):
        outcome = cli(*f"{words} {flags} --attributes about.csv -o out.csv".split())
        assert outcome.code == 0, outcome.err
        row = pd.read_csv("out.csv").query("gauge == 'g9'").iloc[-1]
        taken = row.filter(["intake_flow", "estimate", "flow"]).item()
        assert taken == pytest.approx(TAKEN.mean(), rel=0.05), words


@pytest.mark.parametrize(
    "asked",
    [{"capacity": "big"}, {"capacity": -1}, {"minimum": 0.3}, {"capacity": 1, "minimum": 30}],
)
def test_an_intake_that_makes_no_sense_is_refused(asked):
    with pytest.raises(UsageError):
        jaxfdc.curve(RIVER, **asked)


def test_water_years_are_chosen_and_left_out(cli, tmp_path):
    chosen = jaxfdc.select(RIVER, years="1991,1995-1999", exclude_years=[1997])
    expected = RIVER[np.isin(YEAR, [1991, 1995, 1996, 1998, 1999])]
    np.testing.assert_array_equal(chosen["g9"].dropna(), expected)
    assert "years=1991,1995-1996,1998-1999" in jaxfdc.curve(chosen).attrs["flow_origin"]
    assert jaxfdc.select(chosen, years=range(1990, 1996)).origin["years"] == (1991, 1995)
    from_april = jaxfdc.select(RIVER, years=1991, water_year_start=4)["g9"]
    assert str(from_april.index[0].date()) == "1990-04-01"
    RIVER.rename_axis("date").to_frame().to_parquet(path := tmp_path / "river.parquet")
    out = cli("curve", path, "--kind", "annual", "--exclude-years", "1990-2006").out
    assert ",3,mm/day" in out
    assert "1976,1988-1992" in cli("curve", path, "--years", "1995-91").err
