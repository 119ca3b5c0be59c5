"""Drawing a Latin hypercube.

SciPy has one, but importing it takes longer than fitting a country, and no seed of its gives the
samples that earlier runs had.
"""

import numpy as np
from numpy.typing import NDArray


def latin_hypercube(rng: np.random.Generator, dimensions: int, samples: int) -> NDArray[np.float64]:
    """Draw dimension x sample from (0, 1), with one sample in each stratum of each dimension."""
    strata = rng.permuted(np.tile(np.arange(samples), (dimensions, 1)), axis=1)
    return (strata + rng.random(strata.shape)) / max(samples, 1)
