"""``jaxfdc demo``."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from jaxfdc.cli.console import show, show_table
from jaxfdc.cli.fit import show_comparison
from jaxfdc.cli.flags import ANY_ENDING, Writes
from jaxfdc.cli.run_flags import Computing

if TYPE_CHECKING:
    from jaxfdc.plot.style import Panels

DEMO_MODELS = "gumbel,vg2,kosugi2,gev,kosugi3,kosugi5,spline7"


def demo(
    *,
    folder: Annotated[Path, Writes((), folder=True)] = Path("demo-output"),
    gauges: int = 300,
    model: str = DEMO_MODELS,
    seed: int = 0,
    computing: Computing = Computing(),
) -> int:
    """Fit synthetic gauges, rank the models, read off some flows and save a figure.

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
    from jaxfdc.fitting.result import Fits
    from jaxfdc.fitting.settings import make_settings
    from jaxfdc.fitting.study import fit_table
    from jaxfdc.fitting.views import answers_shown
    from jaxfdc.io.flows import as_records
    from jaxfdc.study.guard import Output, guarding

    settings = make_settings(model, seed=seed)
    flows = jaxfdc.synthetic_flows(gauges, seed=seed)
    folder.mkdir(parents=True, exist_ok=True)

    def draw(fits: Fits) -> "Panels":
        axes = jaxfdc.plot.small_multiples(flows, fits, list(flows.columns[:6]), scale="normal")
        axes[0].figure.suptitle("Synthetic gauges")
        return axes

    names = "flows.parquet", "fits.csv", "curves.png"
    outputs = [Output("--folder", folder / name, ANY_ENDING) for name in names]
    flows_file, fits_file, figure_file = (output.path for output in outputs)
    with guarding(outputs, [], []), computing.job() as job:
        job.activity.stage, start = "Fitting", time.perf_counter()
        fits = Fits(fit_table(settings, as_records(flows)), settings.models)
        seconds, table = time.perf_counter() - start, fits.to_frame(percentiles=[5, 95])
        job.save_table(flows_file, lambda: flows)
        job.save_table(fits_file, lambda: table)
        job.plot(figure_file, draw, [fits])
    show(f"\n{len(table)} fits to {gauges} synthetic gauges took {seconds:.1f} s, with compiling.")
    show_comparison(comparison := fits.compare())
    best = comparison.sort_values("rank")["model"].iloc[0]
    show(f"\nThe first gauges, read off {best}:")
    show_table(answers_shown(table[table["model"] == best].drop(columns="model").head(3)))
    show("\nUse a spline to read flows, and a small model such as kosugi2 to compare parameters.")
    show(f"Next, try:\n  jaxfdc bootstrap {flows_file} --model empirical")
    show(f"  jaxfdc report {flows_file}")
    return job.exit_code
