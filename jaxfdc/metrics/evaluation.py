"""``evaluate``: from simulated and observed records to a table of scores."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxfdc.batching.devices import parallel
from jaxfdc.errors import check_choice, warn
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.metrics.arguments import check_offset, check_share
from jaxfdc.metrics.pairs import MATCHES
from jaxfdc.metrics.partners import MismatchError, common_steps, partner_ids, partners
from jaxfdc.metrics.scorecard import Settings, ratings, score_gauge
from jaxfdc.metrics.segments import TAIL_SHARE
from jaxfdc.metrics.summary import summarise
from jaxfdc.records.collection import Records, labels, members, origin_of
from jaxfdc.records.origin import combined, origin_in, stamped
from jaxfdc.records.record import Record
from jaxfdc.status import Status
from jaxfdc.study.caveats import Caveat, warn_of_caveats

REFERENCE_ROLES = ("observed", "baseline")
_ROLES = ("observed", "simulated", "baseline")
_MANY_DAYS = 0.1  # of the observed ones, as for a year that counts as complete
_DIVERGED = r"simulated: \d+ infinite values"


def evaluate(
    simulated: Flows,
    observed: Flows,
    *,
    baseline: "Flows | None" = None,
    match: str = "day",
    share: float = TAIL_SHARE,
    offset: float = 0.0,
    overall: bool = False,
    summary: bool = False,
) -> pd.DataFrame:
    """Score simulated against observed flows, matched by gauge and date.

    Only the dates on which all series have a value count. Flows are converted to the observed
    unit, and times that state their zone are matched as instants. A simulation that lacks over a
    tenth of the observed values on its own dates gets a note and a warning, and one with infinite
    values gets no ratings.

    Args:
        simulated: Flows in any form that `fit` takes.
        observed: The same.
        baseline: Another simulation to compare with, such as the one before a bias correction.
        match: Whether `nse` and the other scores of the whole series pair flows by `"day"` or by
            `"rank"`.
        share: The share of the values in each tail of the log scores.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        overall: Give the distribution of the log scores over the gauges, and of their change from
            the `baseline`, with Wilcoxon signed-rank tests. These are Tables 1 to 4 of Farmer, Over
            and Kiang (2018), Hydrology and Earth System Sciences 22.
        summary: The same as `overall`.

    Returns:
        A row for each simulated gauge, with every function of `jaxfdc.metrics`, the ratings of
        Burgan and Aksoy (2020), and a `note` that explains each score that is undefined. With
        `overall`, a row for each series, measure, match and part.

    Example:
        >>> import jaxfdc
        >>> observed = jaxfdc.synthetic_flows(2, years=5)
        >>> jaxfdc.evaluate(1.1 * observed, observed)["fhv"].round(6).tolist()
        [10.0, 10.0]
    """
    settings = make_settings(match, share, offset)
    records = as_records(simulated)
    gauges = [record.gauge if record.site else "" for record in members(records)]
    references = []
    for role, flows in zip(REFERENCE_ROLES, (observed, baseline), strict=True):
        if flows is not None or role == "observed":
            others = as_records(flows)
            ids = partner_ids(gauges, labels(others)["gauge"], role)
            references.append((others, ids))
    table = score_table(settings, records, references)
    return stamped(summarise(table), origin_in(table.attrs)) if overall or summary else table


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
    has_diverged = table["note"].str.contains(_DIVERGED)
    rated = {name: rating.mask(has_diverged, "") for name, rating in ratings(table).items()}
    table = table.drop(columns=ending.columns).assign(**rated)
    origin = origin_of(records)
    for role, (others, _) in zip(REFERENCE_ROLES, references, strict=False):
        if contrast := origin.contrast(origin_of(others), ["window"]):
            warn(f"The simulated and the {role} flows are not alike: {contrast}.")
    scored = pd.concat([labels(records), table, ending], axis=1)
    warn_of_caveats(scored)
    units = [unit or None for unit in scored["unit"].fillna("").unique()]
    return stamped(scored, combined(replace(origin, unit=unit) for unit in units))


def make_settings(match: str, share: float, offset: float) -> Settings:
    check_choice("match", match, MATCHES)
    check_share("share", share)
    check_offset(offset)
    return Settings(match, float(share), float(offset))


def _row(settings: Settings, series: Sequence[Record | None]) -> dict[str, object]:
    records = [record for record in series if record is not None]
    notes = [
        f"{role}: {note}"
        for role, record in zip(_ROLES, series, strict=False)
        for note in (record.notes if record else ())
    ]
    row: dict[str, object] = {"unit": next((record.unit for record in records if record.unit), "")}
    try:
        if len(records) < len(series):
            role = _ROLES[series.index(None)]
            raise MismatchError(
                Status.UNMATCHED, f"There is no {role} record of this id. Check the ids."
            )
        shared = common_steps(records)
    except MismatchError as error:
        return row | {"status": error.status.value, "n": 0, "note": "; ".join([*notes, str(error)])}
    scores = score_gauge(settings, *shared.flows)
    notes += [f"converted from {r.unit}" for r in records if r.unit not in (None, row["unit"])]
    observed = shared.n + shared.unsimulated
    if shared.unsimulated > _MANY_DAYS * observed:
        notes.append(f"{Caveat.UNSIMULATED.mark}: {shared.unsimulated} of {observed}")
    note = "; ".join([*notes, *shared.notes, *scores.notes()])
    return row | {"status": Status.OK.value, "n": shared.n, "note": note} | scores.values
