"""``jaxfdc demo``."""

import time
from pathlib import Path

from jaxfdc.cli.console import show_table
from jaxfdc.cli.running import Computing

DEMO_MODELS = "gumbel,vg2,kosugi2,gev,kosugi3,kosugi5"


def demo(
    *,
    folder: Path = Path("demo-output"),
    gauges: int = 300,
    model: str = DEMO_MODELS,
    seed: int = 0,
    computing: Computing = Computing(),
) -> int:
    """Fit synthetic gauges, print the model comparison and save a figure.

    Example: `jaxfdc demo --model all`

    Parameters
    ----------
    folder
        Where the synthetic flows, their fits and the figure go.
    gauges
        How many synthetic gauges of 30 years to generate.
    model
        A model, several joined by commas, or all.
    seed
        Seed of the synthetic flows and of the starting points.
    """
    import jaxfdc
    from jaxfdc.io.results.tables import write_table
    from jaxfdc.plot.style import save_figure

    flows = jaxfdc.synthetic_flows(gauges, seed=seed)
    folder.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    with computing.scope():
        fits = jaxfdc.fit(flows, model, seed=seed)
    seconds = time.perf_counter() - start
    print(
        f"{len(fits)} fits to {gauges} synthetic gauges took {seconds:.1f} s, compiling included.\n"
    )
    show_table(fits.compare())

    write_table(flows, folder / "flows.parquet")
    fits.save(folder / "fits.csv")
    axes = jaxfdc.plot.small_multiples(flows, fits, list(flows.columns[:6]))
    axes[0].figure.suptitle("Synthetic gauges")
    save_figure(axes[0].figure, folder / "curves.png")
    print(f"\nSaved curves.png, fits.csv and flows.parquet in {folder}.")
    print(f"Next, try: jaxfdc report {folder / 'flows.parquet'}")
    return 0
