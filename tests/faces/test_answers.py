"""Reading flows, means and intakes off fits, from the command."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxfdc

FLOWS = jaxfdc.synthetic_flows(3, 5).assign(empty=np.nan)
pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLOWS.to_parquet("flows.parquet")
    jaxfdc.fit(FLOWS, "kosugi2").save("fits.csv")


def table_of(outcome):
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


def test_fit_and_saved_fits_give_the_same_answers(cli):
    asked = "--percentiles", "5,80", "--mean", "--capacity", "2", "--reserved", "0.1"
    fitted = table_of(cli("fit", "flows.parquet", "--model", "kosugi2", *asked))
    row = fitted.iloc[2]
    river, wet = stats.lognorm(row["b"], scale=row["a"]), 1 - row["p_zero"]
    assert row["Q5"] == pytest.approx(river.isf(0.05 / wet))
    assert row["mean_flow"] == pytest.approx(wet * river.mean())
    assert row["intake_flow"] == pytest.approx(wet * integrate.quad(river.sf, 0.1, 2.1)[0])

    names = ["Q5", "Q80", "mean_flow", "intake_flow"]
    summary = table_of(cli("curve", "--fits", "fits.csv", *asked, "--at-flow", "1.5"))
    assert_allclose(summary[names], fitted[names])
    assert summary["exceedance_1.5"][2] == pytest.approx(wet * river.sf(1.5))
    points = table_of(cli("curve", "--fits", "fits.csv", "--percentiles", "5", "--at-flow", "1.5"))
    assert list(points) == ["gauge", "model", "status", "exceedance", "flow", "unit", "note"]
    assert_allclose(points["flow"][::2], fitted["Q5"])
    assert_allclose(points["exceedance"][1::2], summary["exceedance_1.5"])
    assert points["status"].tolist() == ["ok"] * 6 + ["no_data"] * 2


def test_saved_fits_give_a_whole_curve_and_its_figure(cli, tmp_path):
    gauge = FLOWS.columns[1]
    points = table_of(cli("curve", "--fits", "fits.csv", "--gauge", gauge, "--plot", "fits.png"))
    assert points["gauge"].tolist() == [gauge] * 99
    assert (tmp_path / "fits.png").stat().st_size > 10_000


def test_the_comparison_is_printed_beside_an_output(cli):
    arguments = "fit", "flows.parquet", "--model", "kosugi2,spline7", "-o", "both.csv"
    lines = cli(*arguments).out.splitlines()
    assert lines[0].split()[:8] == ["rank", "model", "Q1", "Q5", "Q50", "Q95", "Q99", "mean"]
    assert lines[1].split()[:2] == ["1", "spline7"] and "100%" not in lines[1]
    assert cli(*arguments, "--quiet").out == ""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("curve", "flow files"),
        ("curve flows.parquet --fits fits.csv", "or else --fits"),
        ("curve flows.parquet --mean --kind points", "--kind summary"),
        ("curve --fits fits.csv --months 6", "--months applies to flows"),
        ("curve --fits fits.csv --kind annual", "need flow files"),
        ("curve --fits fits.csv --at-flow nan", "--at-flow"),
        ("curve --fits fits.csv -o fits.csv", "input"),
        ("fit flows.parquet --capacity=-1", "--capacity"),
        ("fit flows.parquet --percentiles 100", "Percentiles"),
    ],
)
def test_wrong_usage_is_refused(cli, line, cause):
    code, out, err = cli(*line.split())
    assert (code, out) == (2, "")
    assert cause in err
