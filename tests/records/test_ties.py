import shutil
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from jaxfdc import fit
from jaxfdc.curves import native
from jaxfdc.curves.ties import merge_rows
from jaxfdc.records.collection import Records, stacked
from jaxfdc.records.record import Record

VALUES = st.sampled_from([np.nan, np.inf, -np.inf, -999.0, -2.0, -0.0, 0.0, 1.0, 2.5, 7.0, 1e30])


def check_against_numpy(series):
    """With the compiled helper, if it is there, and without it."""
    flows = stacked(Records(Record("", np.asarray(values)) for values in series))
    merged = merge_rows(flows)
    with mock.patch.object(native, "available", lambda: False):
        merged += merge_rows(flows)
    for values, distinct in zip(2 * list(series), merged, strict=True):
        valid = np.array([v for v in values if abs(v) < 1e20 and v != -999])
        flows, counts = np.unique(valid[valid > 0], return_counts=True)
        assert distinct.flows.tolist() == flows.tolist()
        assert distinct.resolution == min(np.diff([0, *flows]), default=np.inf)
        assert distinct.borders.tolist() == [0, *np.cumsum(counts)]
        assert (distinct.n_valid, distinct.n_negative) == (len(valid), (valid < 0).sum())


@given(st.lists(st.lists(VALUES, max_size=4) | st.lists(st.floats(0, 9), max_size=9), max_size=6))
def test_records_merged_together_match_numpy_on_each(series):
    check_against_numpy(series)


@pytest.mark.filterwarnings("ignore:The value -2 is repeated")
@pytest.mark.parametrize("digits", [0, 2, 3, 15], ids="{} digits".format)
@pytest.mark.parametrize("odd", [[], [np.nan, 0.0], [-np.nan, -0.0, 0.0], [-2.0, np.inf, -999.0]])
def test_long_records_match_numpy_whether_hashed_or_sorted(digits, odd):
    rng = np.random.default_rng(digits)

    def record(days, spread, unit=1.0):
        values = unit * rng.lognormal(0, spread, days).round(digits)
        for value in odd:
            values[rng.integers(days, size=days // 20)] = value
        return values

    check_against_numpy([record(9_000, 1) for _ in range(3)])
    check_against_numpy([record(2_048, 2), record(30_001, 0.5), np.full(5_000, np.nan)])
    check_against_numpy([record(7_000, 1e-3), record(7_000, 1, 1e-12), record(7_000, 1, 1e12)])


def test_any_layout_and_any_spread_of_values():
    rng = np.random.default_rng(0)
    table = rng.lognormal(size=(3_000, 4)).round(2)
    nested = 1 + np.ravel(np.outer(2.0 ** -np.arange(0, 50, 5), rng.random(100)))
    late_variety = np.append(np.ones(9_000), rng.random(9_000))
    check_against_numpy([table[:, 1], table[::-1, 2], table.astype(np.float32)[:, 0]])
    check_against_numpy([(9 * table[:, 3]).astype(int), table[:, 0].astype(">f8")])
    check_against_numpy([nested, late_variety, np.append(table, [5e-324, 1e19])])


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_helper_is_built_where_there_is_a_compiler():
    assert native.available(), "install jaxfdc again, to build the helper from its present source"


@pytest.mark.filterwarnings("ignore:.*miss their record")
@pytest.mark.parametrize("space", ["exceedance", "flow", "log_flow"])
def test_fits_are_the_same_to_the_last_bit_with_and_without_the_helper(space):
    rng = np.random.default_rng(0)
    flows = {
        "untied": rng.lognormal(size=5_000),
        "condensed": np.append(rng.lognormal(size=9_000), [0, np.nan, -1]),
        "tied": rng.lognormal(size=9_000).round(1),
        "one tile": rng.lognormal(size=32),
        "one value on most days": np.append(np.full(3_000, 0.3), rng.lognormal(size=99)),
        "dry": np.zeros(50),
    }
    options = {"space": space, "plotting_position": "gringorten"}
    helped = fit(flows, "kosugi2", **options).to_frame()
    with mock.patch.object(native, "available", lambda: False):
        alone = fit(flows, "kosugi2", **options).to_frame()
    assert helped["rmse"].notna().tolist() == [True, True, True, True, True, False]
    assert_frame_equal(helped, alone, check_exact=True)


def test_more_flows_than_one_group_holds_keep_their_rows():
    flows = np.random.default_rng(0).lognormal(size=(1_500, 800))
    for row, distinct in zip(flows, merge_rows(flows), strict=True):
        assert np.array_equal(distinct.flows, np.sort(row))
