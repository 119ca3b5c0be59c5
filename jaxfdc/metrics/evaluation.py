"""``evaluate``: from simulated and observed records to a table of scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxfdc.batching.devices import parallel
from jaxfdc.errors import check_choice
from jaxfdc.metrics.arguments import check_offset, check_share
from jaxfdc.metrics.matching import MismatchError, common_steps, partner_ids, partners
from jaxfdc.metrics.pairs import MATCHES
from jaxfdc.metrics.scoring import Settings, ratings, score_gauge
from jaxfdc.metrics.segments import TAIL_SHARE
from jaxfdc.metrics.summary import summarise
from jaxfdc.records.coercion import as_records
from jaxfdc.records.collection import Records, labels, members
from jaxfdc.records.record import Record

REFERENCE_ROLES = ("observed", "baseline")
_ROLES = ("observed", "simulated", "baseline")


def evaluate(
    simulated: Any,
    observed: Any,
    *,
    baseline: Any = None,
    match: str = "day",
    share: float = TAIL_SHARE,
    offset: float = 0.0,
    summary: bool = False,
) -> pd.DataFrame:
    """Score simulated against observed flows, matched by gauge and date.

    There is a row for each simulated gauge, with every function of ``jaxfdc.metrics``, the ratings
    of Burgan and Aksoy (2020), and a ``note`` that explains each score that is undefined. Only the
    dates on which all series have a value count. Flows are converted to the observed unit.

    Args:
        simulated: flows in any form that ``fit`` takes.
        observed: the same.
        baseline: another simulation to compare with, such as the one before a bias correction.
        match: whether ``nse`` to ``relative_error`` pair flows by ``"day"`` or by ``"rank"``.
        share: the share of the values in each tail of the log scores.
        offset: a small flow that is added before taking logarithms, for rivers that run dry.
        summary: give the distribution of the log scores over the gauges, and of their change from
            the ``baseline``, with Wilcoxon signed-rank tests.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(2)
        >>> jaxfdc.evaluate(1.1 * observed, observed)["fhv"].round(6).tolist()
        [10.0, 10.0]

    Reference: Farmer, Over and Kiang (2018), Hydrology and Earth System Sciences 22, Tables 1-4.
    """
    settings = make_settings(match, share, offset)
    records = as_records(simulated)
    references = []
    for role, flows in zip(REFERENCE_ROLES, (observed, baseline), strict=True):
        if flows is not None or role == "observed":
            others = as_records(flows)
            ids = partner_ids(labels(records)["gauge"], labels(others)["gauge"], role)
            references.append((others, ids))
    table = score_table(settings, records, references)
    return summarise(table) if summary else table


def score_table(
    settings: Settings, records: Records, references: Sequence[tuple[Records, Mapping[str, str]]]
) -> pd.DataFrame:
    """``references`` are the observations and any baseline, each with its ``partner_ids``."""
    sides = [partners(records, others, ids) for others, ids in references]
    sides.insert(1, list(members(records)))
    rows = parallel(lambda series: _row(settings, series), list(zip(*sides, strict=True)))
    scores = list(score_gauge(settings, *np.ones((len(sides), 1))).values)
    table = pd.DataFrame(rows, columns=["status", "n", *scores, "unit", "note"]).astype(
        {"status": "str", "n": "int64", "unit": "str", "note": "str"} | dict.fromkeys(scores, float)
    )
    ending = table[["unit", "note"]]
    table = table.drop(columns=ending.columns).assign(**ratings(table))
    return pd.concat([labels(records), table, ending], axis=1)


def make_settings(match: str, share: float, offset: float) -> Settings:
    check_choice("match", match, MATCHES)
    check_share("share", share)
    check_offset(offset)
    return Settings(match, float(share), float(offset))


def _row(settings: Settings, series: Sequence[Record | None]) -> dict[str, Any]:
    records = [record for record in series if record is not None]
    notes = [
        f"{role}: {note}"
        for role, record in zip(_ROLES, series, strict=False)
        for note in (record.notes if record else ())
    ]
    row = {"unit": next((record.unit for record in records if record.unit), "")}
    try:
        if len(records) < len(series):
            role = _ROLES[series.index(None)]
            raise MismatchError(
                "unmatched", f"There is no {role} record of this id. Check the ids."
            )
        flows = common_steps(records)
    except MismatchError as error:
        return row | {"status": error.status, "n": 0, "note": "; ".join([*notes, str(error)])}
    scores = score_gauge(settings, *flows)
    notes += [f"converted from {r.unit}" for r in records if r.unit not in (None, row["unit"])]
    note = "; ".join(notes + scores.notes())
    return row | {"status": "ok", "n": len(flows[0]), "note": note} | scores.values
