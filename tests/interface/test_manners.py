"""How the library treats its caller."""

import numpy as np
import pandas as pd
import pytest

import jaxfdc

FLOWS = jaxfdc.synthetic_flows(3, years=5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jaxfdc.fit(FLOWS, "gumbel"),
        lambda: jaxfdc.curve(FLOWS, percentiles=0.95),
        lambda: jaxfdc.fit(FLOWS, "spline7").to_frame(percentiles=0.95),
    ],
)
def test_a_warning_points_at_the_line_of_the_caller(call):
    with pytest.warns(jaxfdc.JaxfdcWarning) as caught:
        call()
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}


@pytest.mark.parametrize("flows", [FLOWS, FLOWS.iloc[:, 0], FLOWS.iloc[:, :0], {"a": [1.0]}, 3])
def test_records_are_not_made_from_flows_by_hand(flows):
    with pytest.raises(jaxfdc.JaxfdcError, match=rf"{type(flows).__name__}\. Use jaxfdc.select"):
        jaxfdc.Records(flows)
    assert len(jaxfdc.select(FLOWS)) == 3


def test_no_fits_have_no_sensitivities():
    some = jaxfdc.fit(FLOWS, "spline7").sensitivities(0.5)
    none = jaxfdc.fit(FLOWS.iloc[:, :0], "spline7").sensitivities(0.5)
    pd.testing.assert_frame_equal(none, some.iloc[:0], check_dtype=False)


def test_a_low_flow_can_be_given_by_its_name(cli, tmp_path):
    params = [2.0, 1.0, 0.1]
    assert jaxfdc.kosugi_moments(params, low_percentile="Q95") == jaxfdc.kosugi_moments(
        params, low_percentile=5
    )
    named, counted = (
        jaxfdc.kosugi_from_moments(3.0, 4.0, 0.2, "mean", p)[0] for p in ("q99.9", 0.1)
    )
    np.testing.assert_array_equal(named, counted)
    named, counted = (
        jaxfdc.make_scenarios(FLOWS, center=0.8, low_percentile=p).to_frame() for p in ("Q95", 5)
    )
    pd.testing.assert_frame_equal(named, counted)
    for wrong in ("Q5", "95", "low"):
        with pytest.raises(jaxfdc.JaxfdcError, match="Q95"):
            jaxfdc.make_scenarios(FLOWS, low_percentile=wrong)
    FLOWS.to_csv(path := tmp_path / "flows.csv")
    named, counted = (cli("scenarios", path, "--low-percentile", p) for p in ("Q95", "5"))
    assert named.code == 0 and named.out == counted.out
