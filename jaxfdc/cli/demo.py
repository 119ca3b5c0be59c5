"""``jaxfdc demo``."""

import time
from functools import partial
from pathlib import Path
from typing import Annotated

from jaxfdc.cli.console import show, show_table
from jaxfdc.cli.figures import save_first
from jaxfdc.cli.flags import Writes
from jaxfdc.cli.running import Computing, Delivery, Job

DEMO_MODELS = "gumbel,vg2,kosugi2,gev,kosugi3,kosugi5"


def demo(
    *,
    folder: Annotated[Path, Writes((), folder=True)] = Path("demo-output"),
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

    flows, lines = jaxfdc.synthetic_flows(gauges, seed=seed), []
    folder.mkdir(parents=True, exist_ok=True)

    def work(job: Job) -> Delivery:
        job.activity.stage, start = "Fitting", time.perf_counter()
        fits = jaxfdc.fit(flows, model, seed=seed)
        lines.append((len(fits), time.perf_counter() - start, fits.compare()))

        def draw(shown: list[str]) -> object:
            axes = jaxfdc.plot.small_multiples(flows, fits, shown)
            axes[0].figure.suptitle("Synthetic gauges")
            return axes

        files = {
            folder / "flows.parquet": partial(write_table, flows),
            folder / "fits.csv": fits.save,
            folder / "curves.png": partial(save_first, draw, [list(flows.columns[:6])]),
        }
        return Delivery(None, files=files)

    code = computing.run(work)
    ((count, seconds, comparison),) = lines
    show(f"\n{count} fits to {gauges} synthetic gauges took {seconds:.1f} s, compiling included.")
    show_table(comparison)
    show(f"\nNext, try: jaxfdc report {folder / 'flows.parquet'}")
    return code
