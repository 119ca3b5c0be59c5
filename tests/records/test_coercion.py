import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxfdc.errors import JaxfdcError
from jaxfdc.io.flows import as_records
from jaxfdc.records.collection import blocks_of
from jaxfdc.records.periods import water_year

DATES = pd.date_range("2001-01-12", periods=3, name="date", unit="us")
FRAME = pd.DataFrame({"a": [1, np.nan, 3], "b": [4.0, 5, 6]}, DATES)
ARRAY = xr.DataArray(FRAME, dims=("time", "station"), attrs={"units": "m3 s-1"})


@pytest.mark.parametrize(
    "flows",
    [
        FRAME[::-1],
        pd.concat([FRAME, FRAME]),
        FRAME.reset_index(),
        FRAME.to_period("D"),
        FRAME.tz_localize("Australia/Sydney"),
        FRAME.set_axis(DATES.strftime("%d/%m/%Y")),
        FRAME.set_axis(DATES.date),
        FRAME.astype("Int64"),
        FRAME.astype("Float64").astype(object),
        FRAME.astype("double[pyarrow]"),
        FRAME.astype(np.float32).fillna(-999.9),
        dict(FRAME.items()),
        ARRAY,
        ARRAY.T,
        ARRAY.to_dataset(name="q"),
        FRAME.T,
        FRAME.stack(),
        FRAME.stack().swaplevel(),
        FRAME.reset_index().to_dict("list"),
        FRAME.reset_index().melt("date"),
        ARRAY.convert_calendar("noleap"),
    ],
)
def test_dated_forms_agree(flows):
    pd.testing.assert_frame_equal(as_records(flows).to_frame(), FRAME, check_freq=False)


@pytest.mark.parametrize(
    "flows",
    [
        [1, None, 3],
        {"0": (1, np.inf, 3)},
        np.ma.masked_equal([1, 2, 3], 2),
        jnp.array([[1], [np.nan], [3]]),
        pd.Series([1, pd.NA, 3]),
        xr.DataArray([1, np.nan, 3]),
    ],
)
def test_undated_forms_agree(flows):
    np.testing.assert_array_equal(as_records(flows)["0"], [1, np.nan, 3])


def test_ids_and_units_come_from_coordinates_and_attributes():
    assert as_records(ARRAY.sel(station="b"))["b"].attrs["unit"] == "m3/s"


def test_rows_with_neither_date_nor_value_leave_an_empty_record():
    assert as_records(pd.Series(np.nan, pd.DatetimeIndex([None, None])))["0"].empty


def test_a_float_table_is_not_copied():
    values = np.ones((3, 2000))
    whole = pd.DataFrame(values.T, copy=False)
    for frame in (whole, whole.astype(np.float32)):
        (block,) = blocks_of(as_records(frame))
        assert np.shares_memory(block.flows, frame[1].to_numpy())


def test_summer_time_loses_no_hour():
    hours = pd.date_range("2020-10-24", periods=72, freq="h", tz="Europe/Paris")
    assert as_records(pd.Series(range(72), hours))["0"].tolist() == list(range(72))


@pytest.mark.parametrize(
    ("flows", "cause"),
    [
        ("flows.csv", "jaxfdc.read"),
        (3.0, "0 dimensions"),
        (np.ones((2, 2, 2)), "3 dimensions"),
        ([[1, 2], [3]], "unequal"),
        (["high", "low"], "'0' are not all numbers"),
        (FRAME.assign(gauge=7), "any of 'a', 'b'"),
        (FRAME[["a", "a"]], "twice"),
        (pd.concat([FRAME, FRAME + 1]), "2001-01-12"),
        (xr.Dataset({"rain": ARRAY, "snow": ARRAY}), "Choose from: rain, snow"),
    ],
)
def test_other_forms_are_refused_with_the_cause(flows, cause):
    with pytest.raises(JaxfdcError, match=cause):
        as_records(flows)


def test_a_water_year_is_named_for_its_end():
    dates = np.array(["1960-09-30", "1960-10-01"], "M8[us]")
    assert water_year(dates).tolist() == [1960, 1961]
    assert water_year(dates, 1).tolist() == [1960, 1960]
