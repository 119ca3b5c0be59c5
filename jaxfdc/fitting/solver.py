"""An old name that is still imported."""

import numpy as np

from jaxfdc.numerics.linear import unpack


def full_matrices(triangles: np.ndarray) -> np.ndarray:
    return np.moveaxis(unpack(np.asarray(triangles)), -1, 0)
