"""The studies that have a device plan, with their defaults, from flows to a table."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import jaxfdc

Study = Callable[[pd.DataFrame], pd.DataFrame]

STUDIES: dict[str, Study] = {
    "fit": lambda flows: jaxfdc.fit(flows).to_frame(),
    "bootstrap": lambda flows: jaxfdc.bootstrap(flows).to_frame(),
    "empirical bootstrap": lambda flows: jaxfdc.bootstrap(flows, "empirical").to_frame(),
    "DREAM": lambda flows: jaxfdc.sample(flows).to_frame(),
    "HMC": lambda flows: jaxfdc.sample(flows, sampler="hmc").to_frame(),
    "tails": jaxfdc.fit_tails,
}


def resampled_years(flow: pd.Series, **options: object) -> np.ndarray:
    """Replicate x water year: how often the bootstrap of any curve takes each year of a gauge."""
    return jaxfdc.bootstrap(flow, "empirical", **options)._cells[0]["repeats"]
