"""`change`: how each gauge's curve differs between two periods, or two sets of flows."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from jaxfdc.changes.comparison import ROWS, Compared, Settings, compare
from jaxfdc.changes.result import Change, assemble
from jaxfdc.changes.splitting import checked_split, split_records
from jaxfdc.curves.percentiles import Percentiles
from jaxfdc.errors import UsageError, warn
from jaxfdc.fitting.result import percentile_names
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import Source
from jaxfdc.metrics.partners import partner_ids
from jaxfdc.records.collection import (
    Records,
    column_of,
    labels,
    members,
    notes_of,
    or_empty,
    origin_of,
)
from jaxfdc.records.origin import Origin, combined, stamped
from jaxfdc.regional.blas import single_threaded_blas
from jaxfdc.study.caveats import warn_of_caveats
from jaxfdc.study.coverage import coverage_notes
from jaxfdc.threads import core_count, in_threads
from jaxfdc.uncertainty.bootstrap import bootstrap_settings, curve_settings
from jaxfdc.uncertainty.draws import seeds_of
from jaxfdc.uncertainty.result import EMPIRICAL
from jaxfdc.uncertainty.verdicts import OK

PERCENTILES = (5, 50, 95)
_OF_A_PERIOD = ("start", "end", "years", "exclude_years")
_TO_BE_ALIKE = ("months", "window", "aggregate", "zero_below", "water_year_start")


def change(
    before: Flows,
    after: "Flows | None" = None,
    *,
    percentiles: Percentiles = PERCENTILES,
    level: float = 0.95,
    split: int | str | datetime.date | None = None,
    attributes: Source | None = None,
    replicates: int = 1000,
    seed: int = 0,
    keep_draws: bool = True,
) -> Change:
    """Compare each gauge's curve between two periods or two sets of flows, with intervals.

    The intervals come from resampling each side's water years, and the p-values from permuting
    them. Years that both sides cover, as natural and regulated flows do, are kept in pairs. Unlike
    any other result, `p_value` and `significant` depend on the other gauges.

    Args:
        before: the earlier or the natural flows, with dates, in any form that `fit` takes.
        after: the later or the altered flows, which are matched by id and brought to that unit.
        percentiles: the flows to compare, as exceedances in percent. 95 is named Q95.
        level: how often an interval should cover the true value. False discoveries are held to
            `1 - level`.
        split: in place of `after`: the date from which the flows of `before` count as later. A bare
            year is a calendar year. It can also name a column of the `attributes`.
        attributes: a table or file with a row for each gauge.
        replicates: resampled records for each side.
        seed: with the gauge's id, this sets its random numbers.
        keep_draws: with False there are no `bands` or figures, and memory hardly grows.

    Returns:
        The changes, with a status for each gauge.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(1, years=40)
        >>> flows.loc["2010":] *= 0.5
        >>> q50 = jaxfdc.change(flows, split=2010, percentiles=50).to_frame().iloc[0]
        >>> bool(q50["lower"] < 0.5 < q50["upper"]), bool(q50["significant"])
        (True, True)
    """
    settings = make_settings(percentiles, level, replicates, seed, keep_draws)
    if (after is None) == (split is None):
        raise UsageError("Give the later flows, or else the date to split these at.")
    if split is not None:
        return compare_records(
            settings, *split_records(as_records(before), checked_split(split, attributes))
        )
    earlier, later = as_records(before), as_records(after)
    ids = partner_ids(column_of(earlier, "gauge"), column_of(later, "gauge"), "later", "earlier")
    return compare_records(settings, earlier, later, ids)


def make_settings(
    percentiles: Percentiles, level: float, replicates: int, seed: int, keep_draws: bool
) -> Settings:
    """Check the arguments that `change` shares with the bootstrap."""
    curve = curve_settings(EMPIRICAL, None, 1, seed, "hazen")
    own = bootstrap_settings(curve, replicates, percentiles, level, keep_draws)
    return Settings(own.percent, own.level, own.replicates, curve.seed, own.keep_draws)


@single_threaded_blas()
def compare_records(
    settings: Settings, before: Records, after: Records, ids: Mapping[str, str] | None = None
) -> Change:
    """Compare any chunk of the gauges. ``ids`` has each one's later id, if that can be another."""
    earlier, later = members(before), members(after)
    places = {(record.gauge, record.group): place for place, record in enumerate(later)}
    partners = [
        places.get((r.gauge if ids is None else ids.get(r.gauge, ""), r.group)) for r in earlier
    ]
    seeds = seeds_of(before, settings.seed)

    def of_gauge(row: int) -> Compared:
        place = partners[row]
        return compare(settings, earlier[row], None if place is None else later[place], seeds[row])

    found = list(in_threads(of_gauge, range(len(earlier)), core_count(), core_count()))
    first, second = (notes_of(side) + coverage_notes(side) for side in (before, after))
    notes = [
        own.verdict.note(dict.fromkeys(remarks + (() if place is None else second[place])))
        for own, remarks, place in zip(found, first, partners, strict=True)
    ]
    texts = {"unit": or_empty(column_of(before, "unit")), "note": notes}
    about = stamped(labels(before).join(pd.DataFrame(texts, dtype="str")), _origin(before, after))
    warn_of_caveats(about)
    kept = list(Compared.blank(OK, settings).kept) if settings.keep_draws else []
    return assemble(
        about, found, [*percentile_names(settings.percent), *ROWS], settings.level, kept
    )


def _origin(before: Records, after: Records) -> Origin:
    """What both sides share. Their periods are in the table."""
    earlier, later = origin_of(before), origin_of(after if after else before)
    if contrast := earlier.contrast(later, _TO_BE_ALIKE):
        warn(f"The two sides are not alike: {contrast}. Select both alike.")
    both = combined([earlier, replace(later, unit=earlier.unit)])
    return replace(both, mixed=tuple(name for name in both.mixed if name not in _OF_A_PERIOD))
