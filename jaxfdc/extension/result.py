"""The result of `extend`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, warn
from jaxfdc.extension.sites import Found
from jaxfdc.records.collection import Records, column_of, notes_of, or_empty, origin_of
from jaxfdc.records.notes import as_objects
from jaxfdc.records.origin import origin_in, stamped
from jaxfdc.status import Status
from jaxfdc.study.result import Contents, Result
from jaxfdc.study.stored_records import converted_records, records_from, records_table
from jaxfdc.study.verdicts import Verdicts
from jaxfdc.study.volumes import Volumes, read_curves
from jaxfdc.views import View, counted

METHOD = "record extension"
_FLOWS = ("estimate", "lower", "upper", "observed")
_SHOWN = ["gauge", "parameter", *_FLOWS, "status", "unit", "correlation", "method", "n", "n_years"]


class Extension(Result):
    """Long-term curves at sites with few flows. Made by `extend` or `Extension.load`.

    It can be the target of `correct`. `plot()` draws a site's curve with its band, beside that of
    its own flows.

    Attributes:
        validation: with `cross_validate`, a row for each amount that is `known` at a site and each
            `parameter`. `error` and `own_error` are the median sizes of the errors in log10 flow,
            of the estimate and of the site's own flows. `coverage` is the share of intervals that
            hold the truth, and `worse` that of estimates which lose to the site's own value by over
            0.05. It is not saved.

    Example:
        >>> import jaxfdc
        >>> gauge = jaxfdc.synthetic_flows(1, years=20)
        >>> extended = jaxfdc.extend(0.1 * gauge.iloc[:730, 0].rename("intake"), gauge)
        >>> extended.to_frame()["parameter"].tolist()
        ['Q5', 'Q50', 'Q95', 'mean']
        >>> len(extended.bands()), list(extended.series())
        (27, ['intake'])
    """

    _dimensions = ("gauge", "parameter")
    _figure = "jaxfdc.plot.extension:extended_curve"

    def __init__(self, contents: Contents) -> None:
        self._stored = contents
        self._table = contents.table
        self.validation: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row for each site and each `parameter`, which is a flow such as Q95, or the mean.

        Returns:
            A table with the `estimate`, and its interval from `lower` to `upper`. `observed` is
            the value of the site's own `n` flows. `n_years` is the length of the long period,
            `donors` lists those that were used from the best down, and `correlation` is that of
            the site's logarithms with what they give together.
        """
        return self._table.copy()

    def bands(self) -> pd.DataFrame:
        """The whole curve of each site, with its interval at each point.

        Returns:
            A row for each site and `exceedance`, with `flow`, `lower`, `upper` and `observed`. The
            points are 27 from 0.0002 to 0.9998, and any others that were asked for.
        """
        curves, exceedance = self._stored.extras["curves"], self._stored.settings["exceedance"]
        about = self._table.drop_duplicates("gauge")[["gauge", "status", "level", "unit", "note"]]
        table = about.iloc[np.arange(len(about)).repeat(len(exceedance))].reset_index(drop=True)
        numbers = {"exceedance": np.tile(exceedance, len(about))}
        for name, shown in zip(_FLOWS, ("flow", *_FLOWS[1:]), strict=True):
            numbers[shown] = np.concatenate([np.empty(0), *curves[name]])
        parts = table[["gauge"]], pd.DataFrame(numbers), table.drop(columns="gauge")
        return stamped(pd.concat(parts, axis=1), origin_in(self._table.attrs))

    def series(self) -> pd.DataFrame:
        """The extended flows, which are the site's own wherever it has any.

        A record's series comes from the donors alone, so with a regional curve blended in, its
        flows differ a little from those of the table.

        Returns:
            A date x site table, whose `attrs` mark it as estimated.
        """
        if "series" not in self._stored.extras:
            raise UsageError("The series were not kept. Extend again with keep_series=True.")
        return records_from(self._stored.extras["series"]).to_frame()

    def __len__(self) -> int:
        return len(self._stored.extras["curves"])

    def _as_target(self) -> pd.DataFrame:
        return self.bands()

    def _contents(self) -> Contents:
        return self._stored

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        return cls(contents)

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents:
        table, curves = contents.table, contents.extras["curves"]
        cells = {name: as_objects([factor * own for own in curves[name]]) for name in _FLOWS}
        extras = {"curves": curves.assign(**cells)}
        if "series" in contents.extras:
            extras["series"] = converted_records(contents.extras["series"], factor, unit)
        scaled = table.assign(
            **{
                name: factor * table[name]
                for name in table.filter([*_FLOWS, "capacity", "reserved"])
            }
        )
        return replace(contents, table=scaled, extras=extras)

    def _view(self) -> View:
        return extension_view(self._table)


def assemble(
    sites: Records,
    found: Found,
    series: Records | None,
    exceedance: Floats,
    rows: Mapping[str, int],
    level: float,
    volumes: Volumes,
) -> Extension:
    """Make the result. ``rows`` has the place of each of a site's rows among its quantities."""
    gauges = pd.Series(column_of(sites, "gauge"), dtype="str")
    notes = Verdicts(found.status, found.advice).notes(_own_notes(sites) + found.remarks)
    about = {
        "status": found.status,
        "method": found.method,
        "donors": found.donors,
        "correlation": found.correlation,
        "n": found.n,
        "n_years": found.n_years,
        "level": np.full(len(sites), level),
        "unit": or_empty(column_of(sites, "unit")),
        "note": notes,
    }
    volumes = replace(volumes, mean=False)  # which is among the rows already
    names, ids = [*rows, *volumes.names], gauges.to_numpy(object)
    numbers = {name: getattr(found, name)[:, list(rows.values())] for name in _FLOWS}
    if volumes.names:
        intakes = volumes.design(ids, partial(read_curves, found.estimate[:, :-1], exceedance))
        for name in _FLOWS:
            taken = intakes.of_curves(getattr(found, name)[:, :-1], exceedance)
            numbers[name] = np.hstack([numbers[name], taken])
        numbers |= volumes.beside_rows(intakes, len(names))
    columns = {"gauge": ids.repeat(len(names))}
    columns["parameter"] = np.tile(np.array(names, object), len(sites))
    columns |= {name: own.ravel() for name, own in numbers.items()}
    columns |= {name: own.repeat(len(names)) for name, own in about.items()}
    texts = {name: "str" for name, own in columns.items() if own.dtype == object}
    table = stamped(pd.DataFrame(columns).astype(texts), origin_of(sites).estimated(METHOD))

    curves = {name: as_objects(list(getattr(found, name)[:, :-1])) for name in _FLOWS}
    extras = {"curves": pd.DataFrame({"gauge": gauges, **curves})}
    if series is not None:
        extras["series"] = records_table(series)
    return Extension(Contents(table, extras, {"exceedance": exceedance.tolist(), "level": level}))


def extension_view(table: pd.DataFrame) -> View:
    """Show a table of extended curves."""
    sites = table.drop_duplicates("gauge")
    title = f"Long-term curves of {counted(len(sites), 'site')}"
    title += "".join(f", with {100 * level:g}% intervals" for level in sites["level"].unique())
    return View(title, table[_SHOWN], sites["status"])


def warn_of_statuses(tables: Iterable[pd.DataFrame]) -> None:
    """Warn once of all sites that are not `ok`."""
    counts = Counter[str]()
    for table in tables:
        counts.update(table.drop_duplicates("gauge")["status"].value_counts().to_dict())
    if others := [f"{n:,} {status}" for status, n in counts.items() if status != Status.OK]:
        warn(f"Of {counted(counts.total(), 'site')}, there are {', '.join(others)}. See the notes.")


def _own_notes(sites: Records) -> np.ndarray:
    """The notes on the sites' flows, but for those on the intervals between gaugings."""
    notes = notes_of(sites)
    kept = {
        own: tuple(n for n in own if "intervals are" not in n and "are uneven" not in n)
        for own in set(notes)
    }
    return as_objects(list(map(kept.__getitem__, notes)))
