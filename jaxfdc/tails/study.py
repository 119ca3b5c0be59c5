"""``fit_tails``: from records to a table of high-flow densities."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.batching.chunks import map_chunks
from jaxfdc.curves.ties import merge_rows
from jaxfdc.errors import check_choice, check_count, warn
from jaxfdc.fitting.starts import draw_starts
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.records.collection import Records, column_of, label_columns, members, stacked
from jaxfdc.status import Verdict
from jaxfdc.study.time_steps import UNLIKE, value_step
from jaxfdc.tails.densities import BOUNDS, DENSITIES, Density
from jaxfdc.tails.goodness import RULES, assess, judge, obstacle, select
from jaxfdc.tails.sample import HighFlows, annual_autocorrelation, high_flows, observed_q2
from jaxfdc.tails.search import GAUGES, maximize

_COLUMNS = [
    *("model", "status", "n", "loglik", "gain", "reduced_chi2", "selected", *BOUNDS),
    *("constant", "q2", "q2_observed", "mean_flow", "days_above_mean", "annual_autocorrelation"),
    *("unit", "note"),
]
_TYPES = dict.fromkeys(_COLUMNS, "float") | {"n": "int64", "selected": "bool"}
_TYPES |= dict.fromkeys(["model", "status", "unit", "note"], "str")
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
    return tail_table(make_settings(starts, seed, rule), as_records(flows))


def make_settings(starts: int, seed: int, rule: str) -> TailSettings:
    check_count("starts", starts)
    check_count("seed", seed, minimum=0)
    check_choice("rule", rule, RULES)
    return TailSettings(int(starts), int(seed), rule)


def tail_table(settings: TailSettings, records: Records) -> pd.DataFrame:
    """One row for each record and density, in that order."""
    chunks = map_chunks(partial(_chunk_table, settings), records, GAUGES)
    table = pd.concat(chunks, ignore_index=True).astype(_TYPES)
    if table["note"].str.contains(_COARSE, regex=False).any():
        warn(
            f"Some records have a step of more than a day, which hides their floods, so {_COARSE}. "
            "See the note column, and give daily flows."
        )
    labels = label_columns(table.pop("gauge").to_numpy(), table.pop("group").to_numpy())
    return pd.DataFrame(labels, dtype="str").join(table)


def _chunk_table(settings: TailSettings, chunk: Records) -> pd.DataFrame:
    records = members(chunk)
    distinct = merge_rows(stacked(chunk))
    samples = list(map(high_flows, distinct))
    obstacles = list(map(obstacle, distinct, samples))
    fits = _fits(settings, [s for s, why in zip(samples, obstacles, strict=True) if not why])
    rows = []
    for record, values, high, why in zip(records, distinct, samples, obstacles, strict=True):
        about = {
            "n": high.n,
            "q2_observed": observed_q2(values),
            "mean_flow": high.mean_flow,
            "days_above_mean": high.days_above_mean,
            "annual_autocorrelation": annual_autocorrelation(record, high),
            "unit": record.unit or "",
        }
        remarks = record.notes
        if not why and (step := value_step(record)) > UNLIKE:
            remarks += (f"values are {step:.3g} days apart, so {_COARSE}",)
        for density in DENSITIES:
            verdict, figures = (why, {"selected": False}) if why else next(fits)
            judged = {"status": verdict.status.value, "note": verdict.note(remarks)}
            rows.append({"model": density.name, **about, **figures, **judged})
    labels = {name: column_of(chunk, name).repeat(len(DENSITIES)) for name in ("gauge", "group")}
    return pd.DataFrame(rows, columns=_COLUMNS).join(pd.DataFrame(labels, dtype=object))


def _fits(
    settings: TailSettings, samples: list[HighFlows]
) -> Iterator[tuple[Verdict, dict[str, float]]]:
    """For each sample and density in turn."""
    optima = maximize(samples, draw_starts(settings.starts, 3, settings.seed).astype(float))
    n, mean = np.array([(high.n, high.mean_flow) for high in samples]).T
    loglik = np.column_stack([-n * optima[density].loss for density in DENSITIES])
    params = [_in_unit(density, optima[density].params, mean) for density in DENSITIES]
    columns = {"loglik": loglik, "gain": loglik - loglik[:, :1]}
    columns |= {"selected": select(loglik, settings.rule), **assess(samples, params)}
    for row, (index, density) in product(range(len(samples)), enumerate(DENSITIES)):
        figures = {name: column[row, index] for name, column in columns.items()}
        figures |= zip(density.parameters, params[index][row], strict=True)
        found = optima[density]
        yield judge(density, found.params[row].tolist(), found.converged[row]), figures


def _in_unit(density: Density, params: np.ndarray, mean: np.ndarray) -> np.ndarray:
    first, name = params[:, 0], density.parameters[0]
    converted = {"k": first * mean, "mu": first + np.log(mean)}.get(name, first)
    return np.column_stack([converted, params[:, 1:]])
