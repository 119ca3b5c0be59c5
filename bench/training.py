"""What each loss does to held-out flows on real basins: `python -m bench.training`.

A bucket model is calibrated on ten years of each basin that has weather, and judged on the next
ten. It also times the bridge to PyTorch, if that is installed.
"""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array

from bench.common import data_folder, time_in_turns
from examples.bucket_model import WARM_UP, from_free, simulate
from jaxfdc import losses, metrics

DECADE = 3650
STEPS = 400
OFFSET_SHARE = 0.01  # of the mean flow, as in the losses
Loss = Callable[[Array, Array], Array]


def _log_nse_loss(simulated: Array, observed: Array) -> Array:
    return 1 - metrics.log_nse(simulated, observed, offset=OFFSET_SHARE * jnp.nanmean(observed))


ADDED: dict[str, Loss] = {
    "nothing": lambda s, o: jnp.zeros(()),
    "1 - log_nse": _log_nse_loss,
    "log_quantile_loss": losses.log_quantile_loss,
    "segment_loss, low": lambda s, o: losses.segment_loss(s, o, "low"),
    "quantile_loss over the variance": lambda s, o: losses.quantile_loss(s, o) / jnp.nanvar(o),
    "parameter_loss of kosugi2": lambda s, o: losses.parameter_loss(s, o, "kosugi2"),
}


def basins() -> dict[str, np.ndarray]:
    """Day x (water that reaches the soil, potential evaporation, flow), for 21 years."""
    folder = data_folder() / "data"
    found = {}
    for path in sorted(folder.glob("sacsma/*.txt")):
        table = pd.read_csv(path, sep=r"\s+")[["RAIM", "PET", "OBS_RUN"]]
        found[path.stem[:8]] = _fullest_years(table.to_numpy())
    return found | {path.stem: _read_mopex(path) for path in sorted(folder.glob("mopex/dly/*"))}


def _read_mopex(path: Path) -> np.ndarray:
    return _fullest_years(np.genfromtxt(path, delimiter=(8, 10, 10, 10))[:, 1:])


def _fullest_years(table: np.ndarray) -> np.ndarray:
    table = np.where(table < 0, np.nan, table)
    days = WARM_UP + 2 * DECADE
    gaps = np.lib.stride_tricks.sliding_window_view(np.isnan(table), days, axis=0).sum(axis=-1)
    start = np.argmin(gaps @ [days, days, 1])
    return table[start : start + days]


def _flows(free: Array, weather: Array) -> Array:
    """Two more parameters scale the weather, without which no bucket fits an arid basin."""
    return simulate(from_free(free[:4]), weather * jnp.exp(jnp.tanh(free[4:])))


def held_out(added: Loss, basin: Array) -> tuple[Array, Array]:
    """The size of the relative error of Q95, and the KGE, in the second decade."""
    weather, observed = basin[:, :2], basin[WARM_UP:, 2]
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS), b2=0.95)

    def error(free: Array) -> Array:
        flows = _flows(free, weather[: WARM_UP + DECADE]), observed[:DECADE]
        return 1 - metrics.kge(*flows) + added(*flows)

    def step(_: int, state: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        free, memory = state
        updates, memory = optimiser.update(jax.grad(error)(free), memory)
        return free + updates, memory

    start = jnp.zeros(6)
    free, _ = jax.lax.fori_loop(0, STEPS, step, (start, optimiser.init(start)))
    simulated = _flows(free, weather)[DECADE:]
    later = observed[DECADE:]
    both = jnp.stack([jnp.where(jnp.isnan(later), jnp.nan, simulated), later])
    ours, theirs = losses.empirical_fdc(both, 0.95)
    return jnp.where(theirs > 0, abs(ours / theirs - 1), jnp.nan), metrics.kge(simulated, later)


def compare_losses() -> None:
    data = basins()
    print(*data)
    print("| Added to 1 - KGE | Q95, median error | Q95, worst | KGE, median | KGE, worst |")
    for name, added in ADDED.items():
        run = jax.jit(jax.vmap(held_out, (None, 0)), static_argnums=0)
        q95, kge = map(np.asarray, run(added, np.stack(list(data.values()))))
        cells = f"{np.nanmedian(q95):.0%} | {np.nanmax(q95):.0%}"
        cells += f" | {np.median(kge):.2f} | {kge.min():.2f}"
        print(f"| {name} | {cells} |", q95.round(2), flush=True)


def time_the_bridge() -> None:
    import torch

    import jaxfdc.torch

    def native(simulated: torch.Tensor, observed: torch.Tensor) -> torch.Tensor:
        offset = OFFSET_SHARE * observed.mean(dim=-1, keepdim=True)
        ratio = (simulated.sort().values + offset) / (observed.sort().values + offset)
        return ratio.log().square().mean(dim=-1)

    bridged = jaxfdc.torch.wrap(losses.log_quantile_loss)
    for shape in ((32, 365), (256, 365), (100, 3650)):
        flows = torch.randn(2, *shape, generator=torch.Generator().manual_seed(0)).exp()

        def gradient(
            loss: Callable[..., torch.Tensor], flows: torch.Tensor = flows
        ) -> torch.Tensor:
            simulated = flows[0].clone().requires_grad_()
            return torch.autograd.grad(loss(simulated, flows[1]).sum(), simulated)[0]

        apart = (gradient(bridged) - gradient(native)).norm() / gradient(native).norm()
        ours, theirs = time_in_turns(
            lambda: gradient(bridged), lambda _: gradient(native), range(15)
        )
        print(
            f"{shape}: {1e3 * ours.seconds:.1f} ms, {ours.seconds / theirs.seconds:.2f} times the "
            f"native loss's time; the gradients are {apart:.0e} apart"
        )


if __name__ == "__main__":
    if find_spec("torch"):
        time_the_bridge()
    compare_losses()
