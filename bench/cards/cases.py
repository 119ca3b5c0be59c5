"""The work whose kernels are compiled: every study, and the fit in every space."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxfdc
from bench.common import untied
from bench.studies import STUDIES
from jaxfdc.batching.devices import kernel_settings
from jaxfdc.batching.kernels import compiled

Case = Callable[[pd.DataFrame], object]


def _ungauged(flows: pd.DataFrame) -> None:
    flows = flows.iloc[: 5 * 365, :64]
    rng = np.random.default_rng(0)
    ranges = {"lat": (44, 47), "lon": (5, 9), "area_km2": (10, 900), "precip_mm": (500, 1500)}
    columns = {name: rng.uniform(*span, flows.shape[1]) for name, span in ranges.items()}
    basins = pd.DataFrame(columns, flows.columns)
    for method in ("gp", "regression", "parameters"):
        jaxfdc.regionalize(flows, basins, method=method).predict(basins)
    jaxfdc.krige(flows, basins, cross_validate=True)


def _scenarios(flows: pd.DataFrame) -> None:
    for shape in ("kosugi", "record"):
        jaxfdc.make_scenarios(flows.iloc[:, :64], center=[0.8, 1.2], shape=shape)


def _gradients(flows: jax.Array) -> tuple[jax.Array, jax.Array]:
    """What a training run asks for: the slopes of a fit, of a loss and of a correction."""

    def loss(simulated: jax.Array) -> jax.Array:
        exceedance = np.linspace(0.01, 0.99, 50, dtype=flows.dtype)
        corrected, _ = jaxfdc.correct_flows(simulated, exceedance, 1 - exceedance)
        return jaxfdc.losses.log_quantile_loss(corrected, flows[0])

    fitted = jax.grad(lambda flow: jaxfdc.fit_params(flow)[0])
    return jax.vmap(fitted)(flows), jax.vmap(jax.grad(loss))(flows)


def _training(flows: pd.DataFrame) -> None:
    with kernel_settings():
        compiled(_gradients)(flows.iloc[: 5 * 365, :64].to_numpy("float32").T)


CASES: dict[str, Case] = {
    "fit": STUDIES["fit"],
    "fit-untied": lambda flows: jaxfdc.fit(untied(flows).astype("float32")),
    "fit-flow": partial(jaxfdc.fit, space="flow"),
    "fit-spline7": partial(jaxfdc.fit, model="spline7"),
    "fit-kosugi5": partial(jaxfdc.fit, model="kosugi5"),
    "fit-pareto": partial(jaxfdc.fit, model="pareto"),
    "bootstrap": STUDIES["bootstrap"],
    "bootstrap-empirical": STUDIES["empirical bootstrap"],
    "bootstrap-flow": lambda flows: jaxfdc.bootstrap(flows.iloc[:, :64], space="flow"),
    "bootstrap-spline7": lambda flows: jaxfdc.bootstrap(flows.iloc[:, :64], "spline7"),
    "dream": STUDIES["DREAM"],
    "dream-flow": lambda flows: jaxfdc.sample(flows.iloc[:, :64], space="flow"),
    "dream-spline7": lambda flows: jaxfdc.sample(flows.iloc[:, :64], "spline7"),
    "dream-pareto": lambda flows: jaxfdc.sample(flows.iloc[:, :16], "pareto", draws=50),
    "hmc": STUDIES["HMC"],
    "tails": STUDIES["tails"],
    "scenarios": _scenarios,
    "ungauged": _ungauged,
    "training": _training,
}
