"""Every model's optimum against a search by SciPy, on synthetic records and formulas of its own."""

import numpy as np
import pytest
from scipy.optimize import leastsq, minimize

import jaxfdc
from bench import formulas
from jaxfdc.models.registry import BUILT_IN

FLOWS = jaxfdc.synthetic_flows(3, 2)
STARTS = 8
# The share of the RMSE by which the manual says that a fit may lie above a reference.
TOLERANCE = {"quimpo": 1.1e-4, "franchini_suppo": 3e-5}
USUAL_TOLERANCE = 5e-8
# Each parameter's range: positive, negative, above 1, a fraction, or any real number.
RANGES = {
    "++": "power quimpo viola kosugi2 gamma weibull",
    "r+": "gumbel logistic lognormal2",
    "-r": "logarithmic",
    "+1": "vg2",
    "+++": "vg3",
    "r+r": "gev pareto lognormal3 kosugi3",
    "+r+": "franchini_suppo",
    "r+rr": "kappa",
    "+1+1f": "vg5",
    "++++f": "kosugi5",
}
SIGNS = {name: signs for signs, names in RANGES.items() for name in names.split()}
ONTO_RANGE = {
    "+": np.exp,
    "-": lambda x: -np.exp(x),
    "1": lambda x: 1 + np.exp(x),
    "f": lambda x: 1 / (1 + np.exp(-x)),
    "r": lambda x: x,
}


def scipy_rmse(name, flows):
    """The best of many random points start MINPACK, and the simplex goes on past any corner."""
    y, e = formulas.empirical(flows)
    y = y / np.median(y)

    def errors(x):
        params = [ONTO_RANGE[sign](value) for sign, value in zip(SIGNS[name], x, strict=True)]
        found = formulas.errors(name, "exceedance", y, e, params)
        return np.where(abs(found) <= 1, found, 1)

    def rmse(x):
        return np.sqrt(np.mean(errors(x) ** 2))

    size = len(SIGNS[name])
    points = sorted(np.random.default_rng(0).normal(0, 1.2, (100, size)), key=rmse)
    ends = [leastsq(errors, x, full_output=True)[0] for x in points[: STARTS * (size - 1)]]
    options = {"xatol": 1e-7, "fatol": 1e-13}
    return minimize(rmse, min(ends, key=rmse), method="Nelder-Mead", options=options).fun


def test_no_model_goes_unchecked():
    """The splines are fitted in another space, and have tests of their own."""
    assert set(BUILT_IN) - set(SIGNS) <= {"spline5", "spline7"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SIGNS)
def test_the_optimum_is_reached(name):
    for row in jaxfdc.fit(FLOWS, name).to_frame().to_dict("records"):
        flows, params = FLOWS[row["gauge"]], [row[p] for p in BUILT_IN[name].parameters]
        assert row["rmse"] == pytest.approx(formulas.rmse(name, "exceedance", flows, params), 1e-9)
        reference = scipy_rmse(name, flows)
        assert row["rmse"] <= reference * (1 + TOLERANCE.get(name, USUAL_TOLERANCE))
        assert reference <= row["rmse"] * 1.01, "SciPy's search is too weak to be a check"
