"""``fit``: from records to a table of parameters."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.batching.chunks import map_chunks
from jaxfdc.batching.settings import current_settings
from jaxfdc.curves.positions import PLOTTING_POSITIONS
from jaxfdc.curves.ties import Distinct, merge_records
from jaxfdc.errors import check_choice, check_count
from jaxfdc.fitting.objective import SPACES
from jaxfdc.fitting.reporting import report
from jaxfdc.fitting.result import FORMAT_VERSION, Fits
from jaxfdc.fitting.rounding import rmse_as_reported, touches_a_flow
from jaxfdc.fitting.search import draw_starts
from jaxfdc.fitting.solver import compile_ahead, solve
from jaxfdc.fitting.status import ADVICE, obstacle
from jaxfdc.fitting.targets import make_targets
from jaxfdc.models.model import Definition, Model, definition_of
from jaxfdc.models.registry import ModelChoice, resolve
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import Records, labels, members


class FitSettings(NamedTuple):
    models: tuple[Model, ...]
    space: str | None  # None for each model's own
    starts: int
    seed: int
    plotting_position: str

    def space_of(self, model: Model) -> str:
        return self.space or definition_of(model).space


class ModelFits(NamedTuple):
    """One model's fits to some records, a row for each, with NaN where there is no fit."""

    status: np.ndarray
    rmse: np.ndarray
    params: np.ndarray  # in the record's unit
    free: np.ndarray  # free coordinates, for flows over the record's median


def fit(
    flows: Any,
    model: ModelChoice = "kosugi3",
    *,
    space: str | None = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> Fits:
    """Fit flow duration curves to every gauge, by least squares over all its positive flows.

    Args:
        flows: what ``read`` returns, a Series, a date x gauge DataFrame, a mapping of gauge to
            values, a 1-D or time x gauge array, or an xarray DataArray. NaN is missing.
        model: a name, a model, a list of them, or ``"all"``.
        space: errors are ``G(y) - e`` in ``"exceedance"`` space, ``Q(e) - y`` in ``"flow"`` space,
            and ``log Q(e) - log y`` in ``"log_flow"`` space.
        starts: starting points for each gauge and model.
        seed: seed of the starting points.
        plotting_position: ``"hazen"``, ``"weibull"``, ``"gringorten"`` or ``"cunnane"``.

    A gauge that cannot be fitted gets a status and no parameters. No gauge's result depends on the
    other gauges or on the unit of flow.

    Example:
        >>> import jaxfdc
        >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3), "kosugi3")
        >>> fits.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok']

    Reference: Sadegh, Vrugt, Gupta and Xu (2016), Journal of Hydrology 535, 438-456.
    """
    settings = make_settings(model, space, starts, seed, plotting_position)
    return Fits(fit_table(settings, as_records(flows)), settings.models)


def make_settings(
    model: ModelChoice,
    space: str | None = None,
    starts: int = 20,
    seed: int = 0,
    plotting_position: str = "hazen",
) -> FitSettings:
    if space is not None:
        check_choice("space", space, SPACES)
    check_choice("plotting position", plotting_position, PLOTTING_POSITIONS)
    check_count("starts", starts)
    check_count("seed", seed, minimum=0)
    return FitSettings(resolve(model), space, int(starts), int(seed), plotting_position)


def fit_distinct(settings: FitSettings, records: Sequence[Distinct]) -> list[ModelFits]:
    """The fits of each model. Call this from a task of the batching layer."""
    alpha = PLOTTING_POSITIONS[settings.plotting_position]
    usable = [row for row, record in enumerate(records) if not obstacle(record, 1)]
    solved: dict[Definition, Any] = {}
    results = []
    for model in settings.models:
        definition, space = definition_of(model), settings.space_of(model)
        made = make_targets([records[row] for row in usable], space, alpha)
        targets = dict(zip(usable, made, strict=True))
        size = len(definition.kinds)
        status = np.array([obstacle(record, size) for record in records], object)
        free, params = np.full((2, len(records), size), np.nan)
        rmse = np.full(len(records), np.nan)
        if rows := [row for row in targets if status[row] is None]:
            chosen, base = [targets[row] for row in rows], definition.twin or definition
            if base not in solved:
                draws = draw_starts(settings.starts, size, settings.seed)
                solved[base] = solve(base, space, chosen, draws)
            free[rows] = solved[base].free.T
            status[rows], rmse[rows], params[rows] = report(definition, space, chosen, solved[base])
        if space == "exceedance":
            for row in np.flatnonzero(status == "at_limit").tolist():
                if touches_a_flow(definition, records[row], params[row]):
                    rmse[row] = rmse_as_reported(
                        definition, records[row], targets[row], params[row]
                    )
        results.append(ModelFits(status, rmse, params, free))
    return results


def fit_table(settings: FitSettings, records: Records) -> pd.DataFrame:
    """One row for each record and model, in that order."""
    if records and current_settings().client is None:
        for model in settings.models:
            compile_ahead([definition_of(model)], settings.space_of(model), settings.starts)
    chunks = list(map_chunks(partial(_fit_chunk, settings), records, gauges=128))
    repeats = len(settings.models)
    columns: dict[str, Any] = {
        name: np.repeat(column.to_numpy(object), repeats)
        for name, column in labels(records).items()
    }
    columns["model"] = np.tile(np.array([m.name for m in settings.models], object), len(records))
    columns["space"] = np.tile(
        np.array(list(map(settings.space_of, settings.models)), object), len(records)
    )
    columns |= {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    return pd.DataFrame(columns).assign(
        plotting_position=settings.plotting_position, format_version=FORMAT_VERSION
    )


def _fit_chunk(settings: FitSettings, chunk: Records) -> dict[str, np.ndarray]:
    records = members(chunk)
    distinct = merge_records(records)
    fits = fit_distinct(settings, distinct)

    def per_record(values: Sequence[Any], dtype: type) -> np.ndarray:
        return np.repeat(np.array(values, dtype), len(fits))

    def per_fit(values: Sequence[np.ndarray]) -> np.ndarray:
        return np.column_stack(values).ravel()

    status = per_fit([fit.status for fit in fits])
    columns = {
        "status": status,
        "n": per_record([d.n for d in distinct], np.int64),
        "p_zero": per_record([d.p_zero for d in distinct], float),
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
    pairs = list(zip(records, distinct, strict=True))
    columns["n_missing"] = per_record([len(r.values) - d.n_valid for r, d in pairs], np.int64)
    columns["n_negative"] = per_record([d.n_negative for d in distinct], np.int64)
    columns["unit"] = per_record([record.unit or "" for record in records], object)
    notes = [record.notes for record in records for _ in fits]
    columns["note"] = np.array(list(map(_note, notes, status)), object)
    return columns


def _note(remarks: tuple[str, ...], status: str) -> str:
    return "; ".join(remarks if status == "ok" else (*remarks, ADVICE[status]))
