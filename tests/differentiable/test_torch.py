import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxfdc
from jaxfdc import losses, metrics, models

RNG = np.random.default_rng(0)
SIMULATED, OBSERVED = RNG.lognormal(size=(2, 3, 50, 1))


@pytest.fixture
def wrap(torch):
    import jaxfdc.torch

    return jaxfdc.torch.wrap


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-5), ("float64", 1e-12)])
def test_a_loss_has_the_value_and_the_gradient_of_a_native_one(torch, wrap, dtype, tolerance):
    simulated = torch.tensor(SIMULATED.astype(dtype), requires_grad=True)
    observed = torch.tensor(OBSERVED.astype(dtype))
    offset = 0.01 * observed.mean(dim=1, keepdim=True)
    ratio = (simulated.sort(dim=1).values + offset) / (observed.sort(dim=1).values + offset)
    native = ratio.log().square().mean(dim=1)
    ours = wrap(losses.log_quantile_loss)(simulated, observed, axis=1)
    gradients = [torch.autograd.grad(loss.sum(), simulated)[0] for loss in (ours, native)]
    torch.testing.assert_close(ours, native, rtol=tolerance, atol=0)
    torch.testing.assert_close(*gradients, rtol=tolerance, atol=tolerance * 1e-2)
    assert not jax.config.jax_enable_x64


def test_gradients_reach_tensors_anywhere_among_the_arguments(torch, wrap):
    def error(outputs, *, flows):
        curve = losses.fitted_fdc("kosugi3", models.kosugi3.constrain(outputs["free"]))
        return losses.quantile_loss(flows, curve), metrics.kge(flows, OBSERVED[0, :, 0])

    bridged = wrap(error)
    free = torch.tensor(RNG.normal(size=(3, 2)), requires_grad=True)
    flows = torch.tensor(SIMULATED[:2, :, 0], requires_grad=True)
    assert torch.autograd.gradcheck(lambda a, b: bridged({"free": a.T}, flows=b), (free, flows))


def test_results_keep_their_structure_and_flags_have_no_gradient(torch, wrap):
    flow = torch.tensor(SIMULATED[0, :, 0], dtype=torch.float32, requires_grad=True)
    params, details = wrap(jaxfdc.fit_params)(flow, "kosugi2", details=True)
    assert details.ok.dtype == torch.bool and details.ok and not details.ok.requires_grad
    params[0].backward()
    assert float(flow.grad @ flow.detach()) == pytest.approx(params[0].item(), rel=1e-4)
    with torch.no_grad():
        assert not wrap(metrics.nse)(flow, flow).requires_grad


def test_a_change_in_place_is_noticed(torch, wrap):
    flow = torch.tensor(SIMULATED[0, :, 0], requires_grad=True)
    hidden = 2 * flow
    score = wrap(metrics.nse)(hidden, flow.detach())
    hidden += 1
    with pytest.raises(RuntimeError, match="inplace"):
        score.backward()


def test_a_tracked_tensor_that_is_not_bridged_is_told_of_the_bridge(torch):
    flow = torch.ones(3, requires_grad=True)
    for call in (losses.quantile_loss, metrics.kge, models.kosugi3.quantile):
        with pytest.raises(jaxfdc.JaxfdcError, match=r"jaxfdc\.torch\.wrap"):
            call(flow, flow)


def test_pytorch_stays_optional():
    script = "import sys; from jaxfdc import *; assert 'torch' not in {*sys.modules, *dir()}"
    subprocess.run([sys.executable, "-c", script], check=True)
