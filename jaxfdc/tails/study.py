"""``fit_tails``: from records to a table of high-flow densities."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxfdc.batching.batches import Batch, Call, map_batches
from jaxfdc.batching.kernels import compiled
from jaxfdc.batching.placing import Cost, placed_records
from jaxfdc.curves.interpolation import read_within
from jaxfdc.curves.positions import Floats
from jaxfdc.curves.ranked import Census
from jaxfdc.errors import check_choice, check_count, warn
from jaxfdc.fitting.starts import draw_starts
from jaxfdc.io.flows import Flows
from jaxfdc.records.collection import Records, column_of, label_columns, or_empty, origin_of
from jaxfdc.records.notes import as_text, noted
from jaxfdc.records.origin import stamped
from jaxfdc.status import Status
from jaxfdc.study.caveats import warn_of_caveats
from jaxfdc.study.coverage import coverage_notes
from jaxfdc.study.verdicts import Verdicts, joined_texts
from jaxfdc.tails.densities import BOUNDS, DENSITIES, Density
from jaxfdc.tails.goodness import RULES, assess, judge, obstacles, select
from jaxfdc.tails.sample import DAYS_A_YEAR, Q2_DAYS, TILE, HighFlows, Points, high_flows
from jaxfdc.tails.search import GAUGES, Optimum, maximize
from jaxfdc.tails.timing import timing_of

COST = Cost(per_gauge=2e-3, per_value=40e-9, compiling=30)
_COLUMNS = [
    *("model", "status", "n", "loglik", "gain", "reduced_chi2", "selected", *BOUNDS),
    *("constant", "q2", "q2_observed", "mean_flow", "days_above_mean", "annual_autocorrelation"),
    *("unit", "note"),
]
_TYPES = dict.fromkeys(_COLUMNS, "float") | {"n": "int64", "selected": "bool"}
_TYPES |= dict.fromkeys(["model", "status", "unit", "note"], "str")
_BYTES_A_SLOT, _BYTES_A_DAY = 80, 8  # on a device, while a sample is made
_COARSE = "q2 is not the flow exceeded on half a day a year"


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
    settings = make_settings(starts, seed, rule)
    with placed_records(flows, COST) as records:
        return tail_table(settings, records)


def make_settings(starts: int, seed: int, rule: str) -> TailSettings:
    check_count("starts", starts)
    check_count("seed", seed, minimum=0)
    check_choice("rule", rule, RULES)
    return TailSettings(int(starts), int(seed), rule)


def tail_table(settings: TailSettings, records: Records) -> pd.DataFrame:
    """One row for each record and density, in that order."""
    found = map_batches(partial(_batch_columns, settings), records, GAUGES)
    table = pd.DataFrame({name: found[name].ravel() for name in _COLUMNS}).astype(_TYPES)
    if table["note"].str.contains(_COARSE, regex=False).any():
        warn(
            f"Some records have a step of more than a day, which hides their floods, so {_COARSE}. "
            "See the note column, and give daily flows."
        )
    labels = label_columns(found["gauge"].ravel(), found["group"].ravel())
    table = pd.DataFrame(labels, dtype="str").join(table)
    warn_of_caveats(table)
    return stamped(table, origin_of(records))


def samples_of(batch: Batch) -> Iterator[tuple[Call, HighFlows, Points]]:
    """The high flows of all gauges: their figures on the host, and their points on the device."""
    for call in batch.calls(
        np.arange(len(batch)),
        lambda slots: _BYTES_A_SLOT * slots + _BYTES_A_DAY * batch.days,
        host=GAUGES,
    ):
        high, points = compiled(high_flows)(batch.merged(call), batch.census.n_valid[call.padded])
        yield call, call.fetch(high), points


def _batch_columns(settings: TailSettings, batch: Batch) -> dict[str, np.ndarray]:
    """The columns of the table, as gauge x density."""
    shape = len(batch), len(DENSITIES)
    columns: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in _COLUMNS}
    columns["selected"] = np.zeros(shape, bool)
    judged = Verdicts(np.empty(shape, object), np.empty(shape, object))
    is_fitted = np.zeros(len(batch), bool)
    for call, high, points in samples_of(batch):
        for name in ("n", "mean_flow", "days_above_mean"):
            columns[name][call.rows] = getattr(high, name)[:, None]
        blocked = obstacles(Census._make(column[call.rows] for column in batch.census), high)
        judged.status[call.rows] = blocked.status[:, None]
        judged.advice[call.rows] = blocked.advice[:, None]
        if len(lanes := np.flatnonzero(blocked.status == Status.OK)):
            rows, high = call.rows[lanes], jax.tree.map(itemgetter(lanes), high)
            draws = draw_starts(settings.starts, 3, settings.seed).astype(float)
            optima = maximize(high, points, lanes * (1 + call.slots // TILE), draws)
            for name, values in _figures(settings.rule, high, optima).items():
                columns[name][rows] = values
            for index, density in enumerate(DENSITIES):
                own = judge(density, optima[density])
                judged.status[rows, index], judged.advice[rows, index] = own
            is_fitted[rows] = True

    timing = timing_of(batch, columns["mean_flow"][:, 0])
    is_coarse = is_fitted & ~np.isnan(timing.coarse_step)
    steps = timing.coarse_step[is_coarse].tolist()
    coarse = [f"values are {step:.3g} days apart, so {_COARSE}" for step in steps]
    remarks = noted(batch.notes + coverage_notes(batch.records), is_coarse, coarse)
    correlation = np.where(columns["n"][:, 0] > 0, timing.annual_autocorrelation, np.nan)
    of_gauge = {
        "gauge": column_of(batch.records, "gauge"),
        "group": column_of(batch.records, "group"),
        "unit": or_empty(column_of(batch.records, "unit")),
        "q2_observed": _observed_q2(batch),
        "annual_autocorrelation": correlation,
    }
    columns |= {name: np.broadcast_to(own[:, None], shape) for name, own in of_gauge.items()}
    columns["model"] = np.broadcast_to(np.array([d.name for d in DENSITIES], object), shape)
    notes = joined_texts(as_text(remarks)[:, None], judged.advice)
    return columns | {"status": judged.status, "note": notes}


def _figures(rule: str, high: HighFlows, optima: dict[Density, Optimum]) -> dict[str, np.ndarray]:
    """The columns that come from the fits, as gauge x density."""
    loglik = np.column_stack([-np.asarray(high.n) * optima[d].loss for d in DENSITIES])
    params = [_in_unit(d, optima[d].params, np.asarray(high.mean_flow)) for d in DENSITIES]
    columns = {name: np.full(loglik.shape, np.nan) for name in BOUNDS}
    for index, density in enumerate(DENSITIES):
        for name, values in zip(density.parameters, params[index].T, strict=True):
            columns[name][:, index] = values
    columns |= {"loglik": loglik, "gain": loglik - loglik[:, :1], "selected": select(loglik, rule)}
    return columns | assess(high, params)


def _observed_q2(batch: Batch) -> Floats:
    """The flow exceeded on half a day a year, by Hazen's positions. It takes a year of values."""
    n, n_valid = batch.census.n, batch.census.n_valid
    share = Q2_DAYS / DAYS_A_YEAR * n_valid / np.maximum(n, 1)  # of the positive flows
    dry = (n_valid - n)[:, None]
    found = read_within(lambda days: batch.flows_on(dry + days), n, share[:, None], 0.5)
    return np.where(n > 0, found[:, 0], np.nan)


def _in_unit(density: Density, params: np.ndarray, mean: np.ndarray) -> np.ndarray:
    first, name = params[:, 0], density.parameters[0]
    converted = {"k": first * mean, "mu": first + np.log(mean)}.get(name, first)
    return np.column_stack([converted, params[:, 1:]])
