"""Take gradients under sharding, with rank promotion refused, and with NaN as an error."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType
from jax.sharding import PartitionSpec as Spec

import jaxfdc
from jaxfdc import losses, metrics, models

jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_numpy_rank_promotion", "raise")

RNG = np.random.default_rng(0)
SIMULATED, OBSERVED = RNG.lognormal(size=(2, 4, 60)).astype("f4")
OBSERVED[:, 5:9] = np.nan
LEVELS = np.linspace(0.1, 0.9, 5, dtype="f4")


def of_a_predicted_curve(s, o):
    params = models.kosugi3.constrain(s[:, :3])
    curve = losses.fitted_fdc("kosugi3", params)
    return losses.log_quantile_loss(o, curve) + models.kosugi3.exceedance(s[:, 5], params)


FUNCTIONS = {
    "quantile_loss": losses.quantile_loss,
    "log_quantile_loss": lambda s, o: losses.log_quantile_loss(s, o, exceedance=LEVELS),
    "segment_loss": lambda s, o: losses.segment_loss(s, OBSERVED[0], "low"),
    "parameter_loss, and so fit_params": lambda s, o: losses.parameter_loss(s, o, "kosugi2"),
    "empirical_fdc": lambda s, o: losses.empirical_fdc(s, LEVELS) - losses.empirical_fdc(o, LEVELS),
    "kge": metrics.kge,
    "fms": metrics.fms,
    "log_rmse": lambda s, o: metrics.log_rmse(s, o, part="lower", offset=0.01),
    "correct_flows": lambda s, o: jax.vmap(
        lambda own: jaxfdc.correct_flows(own, LEVELS, own[0] / LEVELS)[0]
    )(s),
    "a predicted curve": of_a_predicted_curve,
    "a curve with loops": lambda s, o: models.gamma.quantile(0.3, s[:, :2]),
}


def gradient_of(function):
    return jax.grad(lambda s, o: function(s, o).sum())


def under_shard_map(function):
    mesh = jax.make_mesh((2,), ("basin",), (AxisType.Auto,))
    each = jax.shard_map(function, mesh=mesh, in_specs=Spec("basin"), out_specs=Spec("basin"))
    return jax.jit(gradient_of(each))(SIMULATED, OBSERVED)


def under_explicit_sharding(function):
    with jax.set_mesh(jax.make_mesh((2,), ("basin",), (AxisType.Explicit,))):
        flows = jax.device_put((SIMULATED, OBSERVED), Spec("basin"))
        return jax.jit(gradient_of(function))(*flows)


def with_nan_as_an_error(function):
    flows = jnp.asarray(SIMULATED), jnp.asarray(OBSERVED)
    with jax.debug_nans(True):
        return gradient_of(function)(*flows)


def together(s, o):
    return sum(function(s, o).reshape(len(s), -1).sum(axis=1) for function in FUNCTIONS.values())


if __name__ == "__main__":
    expected = with_nan_as_an_error(together)
    assert np.isfinite(expected).all() and np.all(expected[~np.isnan(OBSERVED)] != 0)
    for setting in (under_shard_map, under_explicit_sharding):
        np.testing.assert_allclose(setting(together), expected, rtol=1e-2, atol=1e-3)
