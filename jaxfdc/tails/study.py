"""``fit_tails``: from records to a table of high-flow densities."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.batching.chunks import map_chunks
from jaxfdc.curves.ties import merge_records
from jaxfdc.errors import check_choice, check_count
from jaxfdc.fitting.starts import draw_starts
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.records.collection import Records, labels, members
from jaxfdc.status import Status
from jaxfdc.tails.densities import BOUNDS, DENSITIES, Density
from jaxfdc.tails.goodness import RULES, assess, limits, obstacle, select, tail_note
from jaxfdc.tails.sample import HighFlows, annual_autocorrelation, high_flows, observed_q2
from jaxfdc.tails.search import GAUGES, maximize

_FIGURES = ("loglik", "gain", "reduced_chi2", "selected", *BOUNDS, "constant", "q2")


class TailSettings(NamedTuple):
    starts: int
    seed: int
    rule: str


def fit_tails(flows: Flows, *, starts: int = 6, seed: int = 0, rule: str = "paper") -> pd.DataFrame:
    """Fit four densities to every gauge's flows above its mean, by maximum likelihood.

    They are ``power``, ``broken_power``, ``inverted_broken_power`` and ``lognormal``, which
    ``jaxfdc.tails`` has as functions. ``loglik`` is the sum of ``log f(x)`` over those flows, x
    being flow over the mean, so it has no unit. k, mu and Q2 are in the record's unit. The
    method is that of Segura et al. (2013), Journal of Hydrology 505, 35-46.

    Args:
        flows: records, in any form that ``fit`` takes.
        starts: starting points for each broken law, besides one at each end of the high flows.
        seed: seed of the starting points.
        rule: with ``"paper"``, a density with one or two more parameters is selected if it gains
            10.8 or 13.82 in log-likelihood. ``"chi2"`` halves both, as a test at 99.9% would.

    Returns:
        One row for each gauge and density. A gauge that cannot be fitted gets a status.

    Example:
        >>> import jaxfdc
        >>> tails = jaxfdc.fit_tails(jaxfdc.synthetic_flows(2))
        >>> tails.groupby("gauge")["selected"].sum().tolist()
        [1, 1]
    """
    return tail_table(make_settings(starts, seed, rule), as_records(flows))


def make_settings(starts: int, seed: int, rule: str) -> TailSettings:
    check_count("starts", starts)
    check_count("seed", seed, minimum=0)
    check_choice("rule", rule, RULES)
    return TailSettings(int(starts), int(seed), rule)


def tail_table(settings: TailSettings, records: Records) -> pd.DataFrame:
    """One row for each record and density, in that order."""
    chunks = list(map_chunks(partial(_chunk_columns, settings), records, GAUGES))
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    table = labels(records).iloc[np.repeat(np.arange(len(records)), len(DENSITIES))]
    table = pd.concat([table.reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    return table.astype(dict.fromkeys(["model", "status", "unit", "note"], "str"))


def _chunk_columns(settings: TailSettings, chunk: Records) -> dict[str, np.ndarray]:
    records = members(chunk)
    distinct = merge_records(records)
    samples = [high_flows(values) for values in distinct]
    obstacles = list(map(obstacle, distinct, samples))
    shape = (len(records), len(DENSITIES))

    def each(values: Sequence[object], dtype: type = float) -> np.ndarray:
        return np.repeat(np.array(values, dtype), len(DENSITIES)).reshape(shape)

    columns = {
        "model": np.tile(np.array([density.name for density in DENSITIES], object), (shape[0], 1)),
        "status": each([status and status.value for status in obstacles], object),
        "n": each([high.n for high in samples], np.int64),
        **{name: np.full(shape, False if name == "selected" else np.nan) for name in _FIGURES},
        "q2_observed": each(list(map(observed_q2, distinct))),
        "mean_flow": each([high.mean_flow for high in samples]),
        "days_above_mean": each([high.days_above_mean for high in samples]),
        "annual_autocorrelation": each(list(map(annual_autocorrelation, records, samples))),
        "unit": each([record.unit or "" for record in records], object),
        "note": each([tail_note(status or Status.OK) for status in obstacles], object),
    }
    if rows := [row for row, status in enumerate(obstacles) if status is None]:
        for name, values in _fit(settings, [samples[row] for row in rows]).items():
            columns[name][rows] = values
    for record, notes in zip(records, columns["note"], strict=True):
        notes[:] = ["; ".join(filter(None, (*record.notes, note))) for note in notes]
    return {name: values.ravel() for name, values in columns.items()}


def _fit(settings: TailSettings, samples: list[HighFlows]) -> dict[str, np.ndarray]:
    """Gauge x density columns."""
    optima = maximize(samples, draw_starts(settings.starts, 3, settings.seed).astype(float))
    n, mean = np.array([(high.n, high.mean_flow) for high in samples]).T
    loglik = np.column_stack([-n * optima[density].loss for density in DENSITIES])
    params = [_in_unit(density, optima[density].params, mean) for density in DENSITIES]
    columns = {name: np.full(loglik.shape, np.nan) for name in BOUNDS}
    status, note = np.empty((2, *loglik.shape), object)
    for index, density in enumerate(DENSITIES):
        for name, values in zip(density.parameters, params[index].T, strict=True):
            columns[name][:, index] = values
        fits = zip(optima[density].params.tolist(), optima[density].converged, strict=True)
        for row, (found, converged) in enumerate(fits):
            status[row, index], note[row, index] = _verdict(limits(density, found), converged)
    judged = {"status": status, "note": note, "selected": select(loglik, settings.rule)}
    gains = {"loglik": loglik, "gain": loglik - loglik[:, :1]}
    return columns | judged | gains | assess(samples, params)


def _in_unit(density: Density, params: np.ndarray, mean: np.ndarray) -> np.ndarray:
    first, name = params[:, 0], density.parameters[0]
    converted = {"k": first * mean, "mu": first + np.log(mean)}.get(name, first)
    return np.column_stack([converted, params[:, 1:]])


def _verdict(limit: str, converged: bool) -> tuple[str, str]:
    status = (Status.AT_LIMIT if limit else Status.OK) if converged else Status.NOT_CONVERGED
    return status.value, tail_note(status, limit=limit)
