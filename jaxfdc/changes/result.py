"""The result of `change`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from jaxfdc.changes.comparison import KEPT, NUMBERS, SIDES, Compared, contrast, curves
from jaxfdc.changes.permutations import CORRELATIONS
from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError
from jaxfdc.records.notes import as_objects
from jaxfdc.records.origin import origin_in, stamped
from jaxfdc.study.result import Contents, Result
from jaxfdc.uncertainty.result import BAND_EXCEEDANCES, exceedances, gauge_statuses
from jaxfdc.views import View, counted

_KEYS = ["gauge", "group"]
_FLOWS = [*SIDES, "difference", "difference_lower", "difference_upper"]
_SHOWN = ["parameter", *NUMBERS[:5], "p_value", "significant", "status", "unit"]


class Change(Result):
    """How each gauge's curve differs between two sides. Made by `change` or `Change.load`.

    `p_value` and `significant` depend on the other gauges, so `concat` works them out anew.
    `plot()` draws a gauge's two curves, and their ratio with its band.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(2, years=20)
        >>> halved = jaxfdc.change(flows, flows / 2, percentiles=50)
        >>> halved.to_frame()["parameter"].unique().tolist()
        ['Q50', 'mean', 'p_zero', 'curve', 'ecodeficit', 'ecosurplus']
        >>> halved.bands(0.5)["upper"].tolist()
        [0.5, 0.5]
    """

    _dimensions = (*_KEYS, "parameter")
    _figure = "jaxfdc.plot.changes:changed_curves"

    def __init__(self, contents: Contents) -> None:
        self._stored = replace(contents, table=_judged(contents))
        self._table = self._stored.table

    def to_frame(self) -> pd.DataFrame:
        """One row for each gauge and `parameter`.

        Returns:
            A table with the values `before` and `after`, their `ratio` with its interval from
            `lower` to `upper`, and their `difference` with its own. `p_value` allows for runs of
            wet and dry years, and `p_plain` does not. `significant` holds the false discoveries of
            each parameter to `1 - level`. The row `curve` has the test of the whole curve. Those of
            `ecodeficit` and `ecosurplus` have their area as `difference`, and its share of the
            earlier mean flow as `ratio`. `paired_years` counts the years that both sides cover.
        """
        return self._table.copy()

    def bands(self, exceedance: ArrayLike = BAND_EXCEEDANCES) -> pd.DataFrame:
        """Both curves of each gauge, with their ratio and their difference at each point.

        Args:
            exceedance: probabilities between 0 and 1.

        Returns:
            A row for each gauge and `exceedance`, with the numbers of `to_frame` but for the tests.
        """
        return self._bands(exceedances(exceedance), np.arange(len(self)))

    def __len__(self) -> int:
        return len(self._stored.extras["tests"])

    def _without_draws(self) -> "Change":
        return Change(replace(self._stored, extras={"tests": self._stored.extras["tests"]}))

    def _gauges(self) -> pd.DataFrame:
        return self._table.iloc[:: len(self._stored.settings["rows"])]

    def _bands(self, points: Floats, gauges: np.ndarray) -> pd.DataFrame:
        if "draws" not in self._stored.extras:
            raise UsageError("The draws were not kept. Compute them again with keep_draws=True.")
        numbers = np.full((len(NUMBERS), len(gauges), len(points)), np.nan)
        for place, kept in enumerate(self._stored.extras["draws"].iloc[gauges].to_dict("records")):
            if kept["tail"].size:
                arrays = ({name: kept[f"{name}_{side}"] for name in KEPT} for side in SIDES)
                before, after = (curves(own, points) for own in arrays)
                numbers[:, place] = contrast(before, after, kept["tail"].item())
        about = self._gauges().iloc[gauges.repeat(len(points))].reset_index(drop=True)
        columns = dict(zip(NUMBERS, numbers.reshape(len(NUMBERS), -1), strict=True))
        table = about.filter(_KEYS).assign(exceedance=np.tile(points, len(gauges)), **columns)
        table = table.join(about[["status", "level", "unit", "note"]])
        return stamped(table, origin_in(self._table.attrs))

    def _contents(self) -> Contents:
        return self._stored

    @classmethod
    def _restore(cls, contents: Contents) -> Self:
        return cls(contents)

    @classmethod
    def _rescaled(cls, contents: Contents, factor: float, unit: str) -> Contents:
        table, extras = contents.table.copy(), dict(contents.extras)
        table.loc[table["parameter"] != "p_zero", _FLOWS] *= factor
        if (kept := extras.get("draws")) is not None:
            names = [f"flows_{side}" for side in SIDES]
            cells = {name: as_objects([factor * own for own in kept[name]]) for name in names}
            extras["draws"] = kept.assign(**cells)
        return replace(contents, table=table, extras=extras)

    def _view(self) -> View:
        return change_view(self._table)


def assemble(
    about: pd.DataFrame, found: Sequence[Compared], rows: list[str], level: float, kept: list[str]
) -> Change:
    """Make the result from each gauge's labels, unit and note, and the arrays to be ``kept``."""
    labels = about.filter(_KEYS)
    years = np.reshape([own.years for own in found], (-1, 2)).astype(int)
    facts = {f"years_{side}": years[:, k] for k, side in enumerate(SIDES)}
    facts["paired_years"] = np.array([own.pairs for own in found], int)
    for k, side in enumerate(SIDES):
        facts[f"period_{side}"] = pd.array([own.periods[k] for own in found], "str")
    status = pd.array([own.verdict.status.value for own in found], "str")
    each = labels.assign(status=status, **facts, level=level).join(about[["unit", "note"]])
    each = each.iloc[np.arange(len(each)).repeat(len(rows))].reset_index(drop=True)

    numbers = np.reshape([own.numbers.T for own in found], (-1, len(NUMBERS)))
    middle = pd.DataFrame(numbers, columns=NUMBERS)
    middle = middle.assign(p_value=np.nan, p_plain=np.nan, significant=False)
    middle.insert(0, "parameter", pd.array(rows * len(found), "str"))
    table = pd.concat([each[list(labels)], middle, each.drop(columns=list(labels))], axis=1)
    table.attrs = about.attrs

    names = "p_values", "correlation"
    tests = {name: as_objects([getattr(own, name) for own in found]) for name in names}
    extras = {"tests": labels.assign(**tests)}
    if kept:
        cells = {name: as_objects([own.kept[name] for own in found]) for name in kept}
        extras["draws"] = labels.assign(**cells)
    return Change(Contents(table, extras, {"rows": rows, "level": level}))


def change_view(table: pd.DataFrame) -> View:
    """Show a table of changes, with the count of the significant ones."""
    title = f"Change at {counted(table['gauge'].nunique(), 'gauge')}"
    title += "".join(f", with {100 * level:g}% intervals" for level in table["level"].unique())
    tested = table.dropna(subset="p_value").groupby("parameter", sort=False)["significant"]
    counts = ", ".join(f"{name} at {count:,}" for name, count in tested.sum().items())
    remarks = [f"Significant: {counts}. One that is not may still be large: see its interval."]
    shown = table.filter([*_KEYS, *_SHOWN])
    return View(title, shown, gauge_statuses(table), remarks if counts else [])


def _judged(contents: Contents) -> pd.DataFrame:
    """The table with the columns that depend on all its gauges."""
    table, tests = contents.table, contents.extras["tests"]
    if not len(table):
        return table
    p_values, own = (np.concatenate(tests[name].tolist()) for name in ("p_values", "correlation"))
    families = [table[name].to_numpy() for name in table.filter(["parameter", "group"])]
    # A few dozen years tell a gauge's own correlation poorly, so it goes halfway to the mean.
    usual = pd.Series(own).groupby(families).transform("mean").to_numpy()
    place = np.interp(np.nan_to_num((own + usual) / 2), CORRELATIONS, range(len(CORRELATIONS)))
    below = np.minimum(place.astype(np.intp), len(CORRELATIONS) - 2)
    low, high = np.take_along_axis(p_values, np.column_stack([below, below + 1]), axis=1).T
    p_value = pd.Series(low * (high / low) ** (place - below)).clip(upper=1)

    tested = p_value.dropna()
    rates = tested.groupby([own[tested.index] for own in families]).transform(
        false_discovery_control
    )
    significant = rates.reindex(p_value.index).to_numpy() <= 1 - contents.settings["level"]
    return table.assign(p_value=p_value.to_numpy(), p_plain=p_values[:, 0], significant=significant)
