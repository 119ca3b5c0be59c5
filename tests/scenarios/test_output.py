import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import jaxfdc
from jaxfdc.errors import JaxfdcWarning, UsageError
from jaxfdc.plot.scenarios import scenario_curves, scenario_hydrograph, scenario_targets
from jaxfdc.scenarios import series


@pytest.fixture(scope="module")
def flows():
    return jaxfdc.synthetic_flows(2, 3).set_axis(["007", "$b$"], axis=1)


@pytest.fixture(scope="module")
def result(flows):
    unequal = {"007": flows["007"][:800], "$b$": flows["$b$"][200:]}
    return jaxfdc.make_scenarios(unequal, spread=[1, 0.01, 1.2, 1.4])


@pytest.fixture
def source(flows, tmp_path):
    flows.to_csv(tmp_path / "flows.csv")
    return tmp_path / "flows.csv"


def test_parquet_is_written_in_pieces_of_bounded_size(result, tmp_path, monkeypatch):
    monkeypatch.setattr(series, "VALUES_AT_ONCE", 1000)
    with pytest.warns(JaxfdcWarning, match="2 of 8 series are left out"):
        result.save_series(tmp_path / "series.parquet")
    assert pq.ParquetFile(tmp_path / "series.parquet").num_row_groups == 6
    rows = jaxfdc.read_table(tmp_path / "series.parquet").query("gauge == '007'")
    wide = rows.pivot(index="date", columns="scenario", values="flow")
    np.testing.assert_array_equal(wide, result.series("007", [0, 2, 3]))


def test_netcdf_holds_a_cube_over_all_dates(result, flows, tmp_path):
    xarray = pytest.importorskip("xarray")
    with pytest.warns(JaxfdcWarning, match="left out"):
        result.save_series(tmp_path / "series.nc")
    with xarray.open_dataset(tmp_path / "series.nc") as cube:
        assert cube.status.sel(scenario=1).values.tolist() == ["infeasible"] * 2
        assert cube.flow.sel(scenario=1).isnull().all()
        assert (cube.time.values == flows.index.values).all()
        expected = result.series("$b$", 3)[3].reindex(flows.index)
        np.testing.assert_array_equal(cube.flow.sel(gauge="$b$", scenario=3), expected)


def test_unknown_gauges_and_scenarios_are_named(result):
    with pytest.raises(UsageError, match="no scenarios for gauge '7'"):
        result.series("7")
    with pytest.raises(UsageError, match="from 0 to 3"):
        result.series("007", [4])


def test_figures_draw_the_scenarios_that_have_a_curve(result):
    assert len(scenario_curves(result, "$b$").collections[0].get_segments()) == 3
    spread = scenario_targets(result).lines[1]
    np.testing.assert_allclose(spread.get_xydata(), [[1, 1], [1.2, 1.2], [1.4, 1.4]], rtol=1e-3)
    excerpt = scenario_hydrograph(result, scenarios=[2], start="1991-02", end="1991-03").lines[0]
    expected = result.series("007", 2).loc["1991-02":"1991-03", 2]
    np.testing.assert_array_equal(excerpt.get_ydata(), expected)
    with pytest.raises(UsageError, match="no flows from 2050"):
        scenario_hydrograph(result, start="2050")
    plt.close("all")


def test_the_command_matches_the_function(cli, source, flows):
    outcome = cli("scenarios", source, "--center", "0.7:1", "--samples", 5, "--seed", 2)
    table = pd.read_csv(io.StringIO(outcome.out), dtype={"gauge": str})
    expected = jaxfdc.make_scenarios(flows, center=(0.7, 1), samples=5, seed=2).to_frame()
    assert outcome.code == 0 and table.gauge.tolist() == expected.gauge.tolist()
    np.testing.assert_allclose(table[["a", "b", "c"]], expected[["a", "b", "c"]], rtol=1e-9)


def test_the_command_writes_series_and_a_figure_from_a_table_of_multipliers(cli, source, tmp_path):
    (tmp_path / "futures.csv").write_text("name,Center,spread\ndry,0.7,1.5\nwet,1.2,1.3\n")
    files = {
        "--multipliers": "futures.csv",
        "--series": "s.parquet",
        "--plot": "s.png",
        "-o": "t.csv",
    }
    flags = [part for flag, name in files.items() for part in (flag, tmp_path / name)]
    assert cli("scenarios", source, "--low", 0.5, *flags).code == 0
    table = jaxfdc.read_table(tmp_path / "t.csv")
    assert table.filter(like="_factor")[:2].values.tolist() == [[0.7, 1.5, 0.5], [1.2, 1.3, 0.5]]
    written = jaxfdc.read_table(tmp_path / "s.parquet").groupby(["gauge", "scenario"], sort=False)
    np.testing.assert_allclose(written.flow.mean(), table.achieved_center)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--center", "0.7:1"], "Add --samples"),
        (["--center", "0.7,1", "--samples", "3"], "a range such as"),
        (["--low", "30%"], "must be a multiplier"),
        (["--series", "out.txt"], "ending sets the format"),
    ],
)
def test_wrong_flags_exit_with_2(cli, source, flags, words):
    outcome = cli("scenarios", source, *flags)
    assert outcome.code == 2 and words in outcome.err


@pytest.mark.parametrize("text", ["center;low\n0,7;1\n", "center,low\n0.7,\n", "mean\n0.7\n", ""])
def test_a_bad_table_of_multipliers_is_named(cli, source, tmp_path, text):
    (tmp_path / "futures.csv").write_text(text)
    outcome = cli("scenarios", source, "--multipliers", tmp_path / "futures.csv")
    assert outcome.code == 2 and "futures.csv" in outcome.err and "comma-separated" in outcome.err
