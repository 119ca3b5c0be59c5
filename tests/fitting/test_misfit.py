import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxfdc

NAMES = ["Q1", "Q5", "Q50", "Q95", "Q99", "mean"]
ERRORS = [f"error_{name}" for name in NAMES]
LEVELS = np.array([0.01, 0.05, 0.5, 0.95, 0.99])
Z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)


def fit(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = jaxfdc.fit(*arguments, **options).to_frame()
    return table, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("dry_share", [0, 0.03, 0.4])
@pytest.mark.parametrize("position", ["hazen", "weibull"])
def test_errors_are_those_of_the_whole_curve(dry_share, position):
    rng = np.random.default_rng(0)
    flows = np.where(rng.random(3000) < dry_share, 0, rng.gamma(2, 1, 3000).round(2) + 0.01)
    flows[:7] = np.nan
    row = fit(flows, "kosugi2", plotting_position=position)[0].iloc[0]
    wet, model = 1 - row["p_zero"], stats.lognorm(row["b"], scale=row["a"])
    fitted = [*model.isf(np.minimum(LEVELS / wet, 1)), wet * model.mean()]
    observed = [*np.nanquantile(flows, 1 - LEVELS, method=position), np.nanmean(flows)]
    expected = [f / o - 1 if o else 0 for f, o in zip(fitted, observed, strict=True)]
    assert_allclose(row[ERRORS].tolist(), expected, atol=1e-6)


def test_far_readings_are_named_and_counted_in_one_warning():
    floods = np.exp(Z * np.where(Z > 1, 0.3 * Z**2, 0.3))
    table, said = fit({"good": np.exp(Z), "floods": floods, "also": 2 * floods}, "kosugi2")
    assert (table["status"] == "ok").all() and table["note"][0] == ""
    assert "Q5 is" in table["note"][1] and "mean is" in table["note"][1]
    assert "Q50" not in table["note"][1] and "Q1 " not in table["note"][1]
    assert len(said) == 1 and said[0].startswith("2 of 3 fits") and "spline7" in said[0]
    assert fit(np.exp(Z), "kosugi2")[1] == []


def test_a_difference_within_the_rounding_is_no_misfit():
    rounded = np.maximum(np.exp(1.5 * Z - 2.3).round(2), 0.01) * 1.0
    rounded[rounded == 0.01] = 0.02
    finer = np.append(rounded, [0.5001, 0.5002])
    coarse = np.ceil(rounded / 0.02) * 0.02
    table = fit({"coarse": coarse, "finer": finer}, "kosugi2")[0]
    assert (table["error_Q95"] < -1 / 3).all()
    assert ["Q95" in note for note in table["note"]] == [False, True]


def test_an_infinite_mean_and_a_short_record_say_so():
    row = fit(np.exp(2.5 * Z), "vg2")[0].iloc[0]
    assert row["error_mean"] == np.inf and "mean is infinite" in row["note"]
    row = fit(np.exp(Z[100::200]), "kosugi2")[0].iloc[0]
    assert row[ERRORS].isna().tolist() == [True, False, False, False, True, False]


def test_a_perennial_river_with_a_fitted_q95_of_zero(mopex):
    table, said = fit(mopex["05592500"])
    assert table["error_Q95"].item() == -1
    assert "Q95 is 0 against 0.0182" in table["note"].item() and len(said) == 1
