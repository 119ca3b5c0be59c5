"""Every study under the plan for an accelerator, run on the CPU, against the host plan."""

import threading

import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxfdc
from bench.accelerator import AGREEMENTS, disagreement
from bench.replay import Recording
from jaxfdc.batching import batches, sending
from jaxfdc.batching.kernels import Kernel

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdc.JaxfdcWarning")

FLOWS = jaxfdc.synthetic_flows(16, 8)
STUDIES = {
    "fit": lambda flows, **_: jaxfdc.fit(flows, "kosugi2").to_frame(),
    "bootstrap": lambda flows, **options: jaxfdc.bootstrap(
        flows, "kosugi2", replicates=100, **options
    ).to_frame(),
    "empirical bootstrap": lambda flows, **options: jaxfdc.bootstrap(
        flows, "empirical", replicates=100, **options
    ).to_frame(),
    "DREAM": lambda flows, **options: jaxfdc.sample(flows, "kosugi2", **options).to_frame(),
    "tails": lambda flows, **_: jaxfdc.fit_tails(flows),
}


def awkward():
    """Gauges of every kind that the frame must tell apart, in no tidy order."""
    flow = [FLOWS.iloc[:, k] for k in range(16)]
    day = np.arange(len(FLOWS))
    return {
        "coded": flow[0].mask(day % 50 == 0, -999).mask(day == 7, np.inf),
        "empty": flow[1] * np.nan,
        "single precision": flow[2].astype("float32").mask(day < 9, np.float32(-99.9)),
        "tidal": flow[3] - flow[3].quantile(0.1),
        "undated": flow[4].to_numpy(),
        "late": flow[5]["1992":],
        "dry": flow[6] * 0,
        "monthly": flow[7].where(FLOWS.index.day == 1),
        "summers": flow[8][FLOWS.index.month.isin([6, 7, 8])],
        "traces": flow[9].mask(day % 10 == 0, 1e-12),
        "short": flow[10][:5],
        "plain": flow[11],
    }


def under(plan, study, flows, **options):
    with jaxfdc.execution(plan=plan):
        return STUDIES[study](flows, **options)


@pytest.mark.parametrize("study", STUDIES)
def test_the_plans_agree_on_awkward_gauges(study):
    device, host = (under(plan, study, awkward()) for plan in ("device", "host"))
    assert disagreement(device, host, AGREEMENTS[study]) <= AGREEMENTS[study].most
    exact = host.select_dtypes(exclude="float").columns.drop("note")
    assert_frame_equal(device[exact], host[exact])
    assert device["note"].str[:25].equals(host["note"].str[:25])
    if study != "DREAM":
        assert_frame_equal(
            device.drop(columns="note"), host.drop(columns="note"), rtol=2e-3, atol=1e-4
        )


def test_the_check_of_agreement_can_fail():
    table = under("host", "fit", FLOWS)
    for spoilt in ({"rmse": 1.001 * table["rmse"]}, {"rmse": np.nan}, {"status": "constant"}):
        assert disagreement(table.assign(**spoilt), table, AGREEMENTS["fit"]) > 9e-4


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_large_block_is_sent_as_it_lies_and_screened_there(monkeypatch, order):
    flows = np.array(pd.DataFrame(awkward() | {"undated": FLOWS.iloc[:, 4]}), order=order)
    expected, sent, call = under("host", "fit", flows), [], Kernel.__call__

    def watched(kernel, *arguments):
        sent.extend(x for x in jax.tree.leaves(arguments) if np.size(x) >= flows.size)
        return call(kernel, *arguments)

    monkeypatch.setattr(Kernel, "__call__", watched)
    monkeypatch.setattr(sending, "_LEAST_IN_PLACE", 0)
    assert_frame_equal(under("device", "fit", flows), expected, rtol=2e-3, atol=1e-4)
    (values,) = [array for array in sent if isinstance(array, np.ndarray)]
    assert values.flags.c_contiguous and np.shares_memory(values, flows)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("study", STUDIES)
def test_only_the_flows_go_and_only_the_results_come_back(study, dtype):
    flows = FLOWS.astype(dtype)
    recording = Recording.of(lambda: under("device", study, flows, keep_draws=False))
    own = flows.to_numpy().nbytes
    assert own < recording.sent < 1.25 * own + 5000 * flows.shape[1]
    assert recording.fetched < (8000 if study == "tails" else 2000) * flows.shape[1]
    assert recording.gauges > 0.5 * recording.rows


@pytest.mark.parametrize("model", ["kosugi2", "empirical"])
def test_kept_draws_are_those_of_the_table(model):
    with jaxfdc.execution(plan="device"):
        result = jaxfdc.bootstrap(awkward(), model, replicates=100)
    table = result.to_frame().query("parameter == 'Q90'").reset_index(drop=True)
    columns = ["lower", "upper", "observed", "note"]
    assert_frame_equal(result.bands(0.9)[columns], table[columns], rtol=1e-9)


def test_the_next_block_is_sent_while_the_device_works_on_this_one():
    both_on_the_device = threading.Barrier(2, timeout=60)

    def task(batch):
        both_on_the_device.wait()
        return batch.census.n

    with jaxfdc.execution(plan="device"), jax.default_device(jax.devices()[0]):
        assert (batches.map_batches(task, jaxfdc.select(np.ones((20, 4096)))) == 20).all()


@pytest.mark.parametrize("plan", ["host", "device"])
def test_a_batch_with_no_flow_at_all_gets_statuses(plan):
    flows = jaxfdc.synthetic_flows(2, years=6) * [0, np.nan]
    with jaxfdc.execution(device="cpu", plan=plan):
        results = [
            jaxfdc.fit(flows).to_frame(),
            jaxfdc.bootstrap(flows, "empirical", replicates=40).to_frame(),
            jaxfdc.bootstrap(flows, "kosugi2", replicates=40).to_frame(),
            jaxfdc.sample(flows, "kosugi2").to_frame(),
            jaxfdc.fit_tails(flows),
        ]
    for table in results:
        assert table.groupby("gauge", sort=False)["status"].first().iloc[1] == "no_data"
        assert table["gauge"].nunique() == 2
