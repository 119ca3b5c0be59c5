"""Scores of a simulation against observations, as pure JAX functions.

Each takes `(simulated, observed)` with time along the last axis or along `axis`, and other axes
broadcast. A step counts only where both have a value. An undefined score is NaN, with a gradient of
zero; `jaxfdc.evaluate` gives the reason. In the formulas, $s$ is simulated and $o$ is observed.

A simulation that is infinite on an observed day, or beyond 3e13 in float32, has diverged. Its
efficiencies and its correlation are minus infinity, and all its other scores plus infinity. Where a
negative flow counts as zero, it keeps the gradient of a dry day.

Labels are honoured. A DataArray is scored along its dimension of time, masked values do not count,
stated units are converted to the observed one, and values with uneven time steps weigh their
duration. Dates that differ are refused: `jaxfdc.evaluate` matches them.
"""

from jaxfdc.metrics.overall import (
    kge,
    kge_2012,
    kge_alpha,
    kge_beta,
    kge_r,
    log_nse,
    mae,
    mse,
    nse,
    relative_error,
    rmse,
    rsd,
    volume_error,
)
from jaxfdc.metrics.segments import bias_fhv, bias_flv, fhv, flv, fms, log_bias, log_rmse, sfdc

__all__ = [
    "bias_fhv",
    "bias_flv",
    "fhv",
    "flv",
    "fms",
    "kge",
    "kge_2012",
    "kge_alpha",
    "kge_beta",
    "kge_r",
    "log_bias",
    "log_nse",
    "log_rmse",
    "mae",
    "mse",
    "nse",
    "relative_error",
    "rmse",
    "rsd",
    "sfdc",
    "volume_error",
]
