"""Train a small network that gives a basin's Kosugi parameters from its attributes, with optax.

    python examples/kosugi_network.py

The loss compares the network's curve with the observed flows, so no parameters are fitted first.
It uses CAMELS-US if JAXFDC_DATA has it, and otherwise synthetic basins.
"""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array

from jaxfdc import losses

EXCEEDANCE = (np.arange(50) + 0.5) / 50
OFFSET = 0.005  # mm/day
HIDDEN, STEPS = 32, 1500
Layers = list[tuple[Array, Array]]


def camels(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Basin x attribute, and basin x day."""
    flows = pd.read_parquet(folder / "flows.parquet")
    attributes = pd.read_csv(folder / "attributes.csv", dtype={0: str, "huc2": str}, index_col=0)
    return attributes.loc[flows.columns].select_dtypes("number").to_numpy(), flows.to_numpy().T


def synthetic_basins(basins: int = 400, days: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """Wet basins flow more, and those with deep soil more evenly. Two attributes tell nothing."""
    rng = np.random.default_rng(0)
    attributes = rng.normal(size=(basins, 4))
    wetness, soil = (attributes[:, :2] + 0.15 * rng.normal(size=(basins, 2))).T[..., None]
    spread = np.exp(-0.4 * np.tanh(soil + 0.5 * wetness))
    return attributes, np.exp(0.8 * wetness) * (0.05 + rng.lognormal(0, spread, (basins, days)))


def standardise(attributes: np.ndarray, training: np.ndarray) -> Array:
    """By the training basins alone. A gap becomes their mean."""
    known = attributes[training]
    scores = (attributes - np.nanmean(known, axis=0)) / np.nanstd(known, axis=0)
    return jnp.arcsinh(np.nan_to_num(scores, posinf=0, neginf=0))


def kosugi_params(layers: Layers, attributes: Array) -> Array:
    """Basin x (a, b, c), with 0 < c < a, which is more than `models.kosugi3.constrain` asks."""
    (inner, inner_bias), (outer, outer_bias) = layers
    log_a, log_b, odds = (jnp.tanh(attributes @ inner + inner_bias) @ outer + outer_bias).T
    a = jnp.exp(log_a)
    return jnp.column_stack([a, jnp.exp(log_b), a * jax.nn.sigmoid(odds - 2)])


def curve_errors(layers: Layers, attributes: Array, quantiles: Array) -> Array:
    """Mean squared log errors. A basin's quantiles are a short record with the same curve."""
    curve = losses.fitted_fdc("kosugi3", kosugi_params(layers, attributes))
    return losses.log_quantile_loss(quantiles, curve, offset=OFFSET)


@jax.jit
def train(attributes: Array, quantiles: Array) -> Layers:
    inner = 0.1 * jax.random.normal(jax.random.key(0), (attributes.shape[1], HIDDEN))
    start = [(inner, jnp.zeros(HIDDEN)), (jnp.zeros((HIDDEN, 3)), jnp.zeros(3))]
    optimiser = optax.adamw(optax.cosine_decay_schedule(0.01, STEPS), weight_decay=0.5)

    def step(_: int, state: tuple[Layers, optax.OptState]) -> tuple[Layers, optax.OptState]:
        layers, memory = state
        gradient = jax.grad(lambda x: jnp.sqrt(curve_errors(x, attributes, quantiles)).mean())(
            layers
        )
        updates, memory = optimiser.update(gradient, memory, layers)
        return optax.apply_updates(layers, updates), memory

    return jax.lax.fori_loop(0, STEPS, step, (start, optimiser.init(start)))[0]


def held_out_errors(attributes: np.ndarray, flows: np.ndarray) -> tuple[float, float]:
    """The median log10 RMSE on every fifth basin: of the others' mean curve, and of the network."""
    training = np.arange(len(flows)) % 5 > 0
    inputs = standardise(attributes, training)
    quantiles = losses.empirical_fdc(flows, EXCEEDANCE)
    layers = train(inputs[training], quantiles[training])
    mean_curve = jnp.exp(jnp.log(quantiles[training] + OFFSET).mean(axis=0)) - OFFSET
    errors = (
        losses.log_quantile_loss(quantiles[~training], mean_curve, offset=OFFSET),
        curve_errors(layers, inputs[~training], quantiles[~training]),
    )
    plain, learnt = np.median(np.sqrt(errors), axis=1) / np.log(10)
    return plain, learnt


if __name__ == "__main__":
    data = Path(os.environ.get("JAXFDC_DATA", Path(__file__).resolve().parents[2] / "shared"))
    real = (data / "data/camels_us").is_dir()
    found = held_out_errors(*(camels(data / "data/camels_us") if real else synthetic_basins()))
    print(
        f"Median log10 RMSE of the curve on held-out {'CAMELS-US' if real else 'synthetic'} basins"
    )
    print(f"  mean curve of the others: {found[0]:.3f}\n  network: {found[1]:.3f}")
