"""Fitting records to a table of parameters: ``fit``. The work is done by `method.fit_batch`."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxfdc.batching.batches import Batch, DeviceBatch, map_batches
from jaxfdc.batching.devices import on_accelerator
from jaxfdc.batching.kernels import compile_ahead
from jaxfdc.batching.placing import placed_records
from jaxfdc.batching.settings import current_settings
from jaxfdc.fitting.host_plan import HOST_GAUGES
from jaxfdc.fitting.method import fit_batch
from jaxfdc.fitting.misfit import ERROR_COLUMNS, misfit_remarks, relative_errors, warn_of_misfits
from jaxfdc.fitting.result import FORMAT_VERSION, Fits
from jaxfdc.fitting.settings import FitSettings, make_settings
from jaxfdc.fitting.status import fit_notes
from jaxfdc.fitting.warm_up import device_calls, host_calls
from jaxfdc.io.flows import Flows
from jaxfdc.models.registry import ModelChoice
from jaxfdc.records.collection import (
    Records,
    column_of,
    label_columns,
    lengths_of,
    or_empty,
    origin_column,
    origin_of,
)
from jaxfdc.records.origin import ORIGIN, stamped
from jaxfdc.study.caveats import warn_of_caveats
from jaxfdc.study.coverage import coverage_notes


def fit(
    flows: Flows,
    model: ModelChoice = "kosugi3",
    *,
    space: str | None = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> Fits:
    r"""Fit flow duration curves to every gauge, by least squares over all its positive flows.

    With the $n$ positive flows $y_i$ at their plotting positions $e_i$, a fit minimises the sum of
    squares of $G(y_i) - e_i$, $Q(e_i) - y_i$ or $\log Q(e_i) - \log y_i$, as `space` has it. The
    models and the default space are those of Sadegh, Vrugt, Gupta and Xu (2016), Journal of
    Hydrology 535, 438-456. To read flows such as Q95 off a curve, fit `"spline7"`.

    Each fit is judged against its record. If its Q5, Q50, Q95 or mean is off by more than a factor
    of 1.5, its note says so, and the call gives one warning. A gauge that cannot be fitted gets a
    status and no parameters. No result depends on the other gauges or on the unit of flow.

    Args:
        flows: What `read` returns, a Series, a date x gauge table, a mapping of gauge to values, a
            1-D or time x gauge array, or an xarray DataArray. NaN is missing.
        model: A name, a model, a list of them, or `"all"`.
        space: `"exceedance"`, `"flow"` or `"log_flow"`. By default the splines are fitted in
            `"log_flow"`, and all other models in `"exceedance"`.
        starts: The number of starting points for each gauge and model.
        seed: The seed of the starting points.
        plotting_position: `"hazen"`, `"weibull"`, `"gringorten"` or `"cunnane"`.

    Returns:
        The fits, with a row for each gauge and model.

    Example:
        >>> import jaxfdc
        >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "spline7")
        >>> fits.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok']
    """
    settings = make_settings(model, space, starts, seed, plotting_position)
    with placed_records(flows, settings.cost) as records:
        table = fit_table(settings, records)
    warn_of_misfits(table)
    return Fits(table, settings.models)


def fit_table(settings: FitSettings, records: Records) -> pd.DataFrame:
    """Make a row for each record and model, in that order, with no warning of misfits."""
    on_host = current_settings().client is None and not on_accelerator()
    with compile_ahead(host_calls(settings) if on_host else []):
        found = map_batches(partial(_fit_columns, settings), records, gauges=HOST_GAUGES)
    columns = {name: column.ravel() for name, column in found.items()}
    labels = label_columns(columns.pop("gauge"), columns.pop("group"))
    constants = {"plotting_position": settings.plotting_position, "format_version": FORMAT_VERSION}
    origins = {ORIGIN: columns.pop(ORIGIN)}
    table = pd.DataFrame(labels | columns | constants | origins)
    warn_of_caveats(table)
    return stamped(table, origin_of(records))


def _fit_columns(settings: FitSettings, batch: Batch) -> OrderedDict[str, np.ndarray]:
    """The columns of the table, as gauge x model."""
    several_on_device = isinstance(batch, DeviceBatch) and len(settings.models) > 1
    with compile_ahead(device_calls(settings, batch) if several_on_device else []):  # type: ignore[arg-type]
        fits, census = fit_batch(settings, batch)
    records = batch.records

    def per_record(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, len(fits))

    def per_model(values: Sequence[str]) -> np.ndarray:
        return np.tile(np.array(values, object), len(records))

    def per_fit(values: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack(values, axis=1).reshape(-1, *values[0].shape[1:])

    status = per_fit([fit.status for fit in fits])
    with np.errstate(invalid="ignore"):
        p_zero = (census.n_valid - census.n) / census.n_valid
    columns = {
        "gauge": per_record(column_of(records, "gauge")),
        "group": per_record(column_of(records, "group")),
        "model": per_model([model.name for model in settings.models]),
        "space": per_model([settings.space_of(model) for model in settings.models]),
        "status": status,
        "n": per_record(census.n),
        "p_zero": per_record(p_zero),
        "rmse": per_fit([fit.rmse for fit in fits]),
    }
    absent = np.full(len(records), np.nan)
    for name in dict.fromkeys(name for model in settings.models for name in model.parameters):
        columns[name] = per_fit(
            [
                fit.params[:, model.parameters.index(name)] if name in model.parameters else absent
                for model, fit in zip(settings.models, fits, strict=True)
            ]
        )
    columns["n_missing"] = per_record(lengths_of(records) - census.n_valid)
    columns["n_negative"] = per_record(census.n_negative)
    columns["unit"] = per_record(or_empty(column_of(records, "unit")))

    fitted = per_fit([fit.fitted for fit in fits])
    observed = per_fit([fit.observed for fit in fits])
    misfits = misfit_remarks(fitted, observed, per_fit([fit.resolution for fit in fits]))
    columns["note"] = fit_notes(status, per_record(batch.notes + coverage_notes(records)) + misfits)
    columns.update(zip(ERROR_COLUMNS, relative_errors(fitted, observed).T, strict=True))
    columns[ORIGIN] = per_record(origin_column(records))
    return OrderedDict((name, column.reshape(-1, len(fits))) for name, column in columns.items())
