import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import jaxfdc
from jaxfdc.records.units import conversion_factor, declared_unit, find_unit

UNITS = pint.UnitRegistry()
DAYS = pd.date_range("2001-01-01", periods=4)
FLOWS = np.array([1.0, 2.0, -999.0, 6.0])


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Valeur (en m³/s)", "m3/s"),
        ("m**3 s**-1", "m3/s"),
        ("Discharge, cubic feet per second (Mean)", "ft3/s"),
        ("q_cfs", "ft3/s"),
        ("mm d-1", "mm/day"),
        ("streamflow_MLd", "ML/day"),
        ("l/s", "L/s"),
        ("L/s/km2", None),
        ("m3 s-1 km-2", None),
        ("1000 cfs", "1000 ft3/s"),
        ("Flow (1,000 cfs)", "1000 ft3/s"),
        ("Q [10³ m³/s]", "1000 m3/s"),
        ("Q [10^-3 m3/s]", "0.001 m3/s"),
        ("runoff in 0.1 mm/day", "0.1 mm/day"),
        ("Unit: 1e3 m3 s-1", "1000 m3/s"),
        ("Discharge, thousands of cfs", "1000 ft3/s"),
        ("Q (x1000 m3/s)", "1000 m3/s"),
        ("Q (m3/s x 1000)", None),
        ("Q x 1000 (m3/s)", None),
        ("Q (1.000 m3/s)", None),
        ("Q (103 m3/s)", None),
        ("Q (35.3 cfs)", None),
        ("flow_1000_cfs", None),
        ("Lowest flow: 0.1 m3/s", None),
        ("log(m3/s)", None),
        ("Q_10_m3s", "m3/s"),
        ("00060 cfs", "ft3/s"),
        ("portata mc/s", "m3/s"),
        ("m3/seg", "m3/s"),
        ("\u043c³/\u0441", "m3/s"),
        ("kcfs", None),
        ("mm/month", None),
        ("mm h-1", None),
        ("cm/s", None),
        ("levels", None),
    ],
)
def test_units_are_recognised_and_lookalikes_are_not(text, unit):
    assert find_unit(text, daily=True) == unit


def test_conversion_factors():
    found = [conversion_factor("m3/s", to, 43.2) for to in ("ft3/s", "L/s", "ML/day", "mm/day")]
    np.testing.assert_allclose(found, [35.3146667215, 1000, 86.4, 2])
    assert conversion_factor("mm/day", "ML/day", 7) == pytest.approx(7)


@pytest.mark.parametrize(
    "unit", ["m3/day", "m3 h-1", "L/min", "acre-ft/day", "hm3/d", "1e6 m3/day", "GL/day", "kcfs"]
)
def test_other_volumes_convert_as_in_pint(unit):
    spelled = {"m3 h-1": "m3/h", "kcfs": "1000 ft3/s"}.get(unit, unit)
    size = UNITS(spelled.replace("3/", "**3/").replace("acre-ft", "acre*ft")).m_as("m**3/s")
    assert conversion_factor(unit, "m3/s") == pytest.approx(size, rel=1e-5)


def test_other_depths_convert():
    found = [conversion_factor(unit, "mm/day") for unit in ("mm h-1", "kg m-2 s-1", "in/day")]
    np.testing.assert_allclose(found, [24, 86400, 25.4])


@pytest.mark.parametrize("source", ["attrs", "DataArray", "NetCDF"])
@pytest.mark.parametrize(
    ("stated", "unit", "factor"),
    [("1e3 m3 s-1", "m3/s", 1e3), ("0.1 mm/day", "mm/day", 0.1), ("1,000 cfs", "ft3/s", 1e3)],
)
def test_a_factor_is_applied_after_the_missing_codes(stated, unit, factor, source, tmp_path):
    flows = xr.DataArray(FLOWS, {"time": DAYS}, name="q", attrs={"units": stated})
    if source == "attrs":
        flows = flows.to_series()
        flows.attrs["units"] = stated
    elif source == "NetCDF":
        flows.to_netcdf(tmp_path / "q.nc")
        flows = jaxfdc.read(tmp_path / "q.nc")
    row = jaxfdc.inspect(flows).iloc[0]
    assert (row["unit"], row["n_valid"], row["mean"]) == (unit, 3, pytest.approx(3 * factor))


@pytest.mark.parametrize(
    "text",
    ["m3/s above baseflow", "ln m3/s", "m3/s/m", "m3 s-1 m-2", "m3/s x 10", "1.000 m3/s", "Mm3/d"],
)
def test_a_unit_is_never_half_understood(text):
    assert declared_unit({"units": text}) == text
    with pytest.raises(jaxfdc.JaxfdcError, match="cannot convert"):
        conversion_factor(text, "m3/s")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda q: q,
        lambda q: list(q),
        lambda q: {"0": q},
        lambda q: xr.DataArray(q, {"time": DAYS}),
        lambda q: UNITS.Quantity(np.ma.masked_less(q.magnitude, 0), q.units),
    ],
)
def test_a_quantity_keeps_its_unit(wrap):
    row = jaxfdc.inspect(wrap(FLOWS * UNITS("ft**3/s"))).iloc[0]
    assert (row["unit"], row["n_valid"], row["mean"]) == ("ft3/s", 3, 3)


def test_evaluate_converts_quantities():
    observed = np.array([1.0, 2.0, 6.0]) * UNITS("m**3/s")
    assert jaxfdc.evaluate(observed.to("m**3/hour"), observed)["nse"][0] == pytest.approx(1)


def test_each_column_may_have_its_own_unit():
    frame = pd.DataFrame({"Thames (m3/s)": FLOWS, "Ohio (1000 cfs)": FLOWS, "ML_3": FLOWS}, DAYS)
    table = jaxfdc.inspect(frame)
    assert table["unit"].fillna("").tolist() == ["m3/s", "ft3/s", ""]
    assert table["mean"].tolist() == [3, 3000, 3]
