"""A trained regional model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxfdc.curves.percentiles import Percentiles, parse_percentiles
from jaxfdc.errors import UsageError, check_choice, listed, warn
from jaxfdc.io.options import Source
from jaxfdc.records.origin import ORIGIN, Origin, origin_in, stamped, stored_step
from jaxfdc.records.periods import MEAN_MONTH
from jaxfdc.regional import index
from jaxfdc.regional.answers import in_unit, points_for, with_volumes
from jaxfdc.regional.blas import single_threaded_blas
from jaxfdc.regional.methods import METHODS, POOLED
from jaxfdc.regional.prediction import check_points, curve_table
from jaxfdc.regional.sample import AREA, State
from jaxfdc.regional.sites import numbers, region_labels, require, site_table
from jaxfdc.regional.storage import not_a_model, read_model, write_model
from jaxfdc.regional.thiessen import as_outlines, thiessen_weights
from jaxfdc.study.volumes import Size, Volumes
from jaxfdc.views import Shown, View, counted


@dataclass(frozen=True, eq=False, repr=False)
class RegionalModel(Shown):
    """Flow duration curves from basin attributes. Made by ``regionalize``, ``load`` or ``preset``.

    `plot(sites)` draws the curves of some sites. With no sites it draws the cross-validation, or
    else the curves of a small, a middling and a large basin that are average in all but area.

    Attributes:
        method: ``"gp"``, ``"regression"``, ``"parameters"`` or ``"index"``.
        unit: of the flows that it was trained on, and so of those it predicts.
        region: the attribute that names each site's region, if there is a model for each.
        validation: the cross-validated curves of the gauges, if asked for. It is not saved.

    Example:
        >>> import pandas as pd
        >>> from jaxfdc import RegionalModel
        >>> RegionalModel.preset("ceyhan").save("ceyhan.json")
        >>> regional = RegionalModel.load("ceyhan.json")
        >>> regional.summary().query("selected")["form"].tolist()
        ['AP']
        >>> site = pd.DataFrame({"gauge": ["weir"], "area_km2": [250], "precip_mm": [700]})
        >>> regional.predict(site, 0.5)["flow"].round(2).tolist()
        [2.36]
        >>> RegionalModel.preset("ceyhan", form="A").plot().figure.savefig("ceyhan.png")
    """

    method: str
    unit: str | None
    region: str | None
    _parts: dict[str, State]
    validation: pd.DataFrame | None = None
    _origin: Origin | None = None

    _figure = "jaxfdc.plot.regional:regional_model"

    @property
    def origin(self) -> dict[str, Any] | None:
        """What its gauges' flows were made from, or None if an earlier release saved it."""
        return None if self._origin is None else self._origin.as_dict()

    @single_threaded_blas()
    def predict(
        self,
        sites: Source,
        exceedance: ArrayLike | None = None,
        *,
        level: float = 0.9,
        percentiles: Percentiles | None = None,
        to_unit: str | None = None,
        mean: bool = False,
        capacity: Size | None = None,
        reserved: Size | None = None,
        minimum: float = 0.0,
    ) -> pd.DataFrame:
        """Predict the flow duration curve of each site.

        Args:
            sites: a table or file with an id for each site, and the attributes used in training.
            exceedance: probabilities between 0 and 1. By default, 27 from 0.0002 to 0.9998.
            level: of the prediction interval, which only ``gp`` has.
            percentiles: the points in percent, such as 95 for Q95, in place of `exceedance`.
            to_unit: the unit to give flows in, such as `"m3/s"`. It is also that of `capacity`.
            mean: add a row for `mean_flow`. The column `parameter` then names each row.
            capacity: add a row for `intake_flow` likewise, the mean flow that an intake can take.
                It is given as for `Fits.to_frame`, and can name a column of `sites`.
            reserved: the flow that the intake must leave in the river.
            minimum: the share of its capacity below which the intake stops.

        Returns:
            A table of `gauge`, `exceedance`, `flow`, `lower`, `upper`, `status`, `note` and `unit`.
        """
        if (percent := parse_percentiles(percentiles)) is not None:
            if exceedance is not None:
                raise UsageError("Give percentiles or exceedance, not both.")
            exceedance = np.round(percent / 100, 12)
        asked, table = check_points(exceedance, level), site_table(sites)
        volumes = Volumes.of(mean, capacity, reserved, minimum, table)
        points = points_for(volumes, asked)
        table = index.with_slope(table) if self.method == "index" else table
        regions = None if self.region is None else region_labels(table, self.region)
        wanted = set() if regions is None else {r if r in self._parts else POOLED for r in regions}
        names = sorted({name for part in wanted or [POOLED] for name in self._parts[part]["uses"]})
        require(table, names, "sites")
        predict = partial(METHODS[self.method].predict, exceedance=points, level=level)
        curves = curve_table(self._parts, numbers(table, names), regions, points, predict)
        curves = as_predicted(self, curves.assign(unit=self.unit or ""))
        if to_unit is not None:
            curves = in_unit(curves, self.unit, to_unit, numbers(table, [AREA])[AREA])
        return with_volumes(curves, asked, volumes)

    def summary(self) -> pd.DataFrame:
        """What was learnt, for each region and for all gauges together (an empty ``region``).

        Returns:
            A table. For `gp` it has each attribute's relevance; for `regression`, each quantile's
            predictors; for `parameters`, their rank correlations with the attributes; and for
            `index`, the curve and the regressions of mean flow.
        """
        tables = []
        for name, state in self._parts.items():
            table = METHODS[self.method].summary(state)
            table.insert(0, "gauges", state["gauges"])
            if self.region is not None:
                table.insert(0, "region", name)
            tables.append(table)
        return stamped(pd.concat(tables, ignore_index=True), self._origin)

    def save(self, path: str | Path) -> None:
        """Write the model as versioned JSON.

        Args:
            path: the file, which is written whole or not at all.
        """
        contents = {"method": self.method, "unit": self.unit, "region": self.region}
        write_model(
            contents | {"parts": self._parts, ORIGIN: self._origin and str(self._origin)}, path
        )

    @classmethod
    @single_threaded_blas()
    def load(cls, path: str | Path) -> Self:
        """Open what ``save`` or ``jaxfdc regionalize --save`` wrote.

        Args:
            path: the file.

        Returns:
            The model, without its `validation`.
        """
        contents = read_model(path)
        try:
            model = cls(*(contents[key] for key in ("method", "unit", "region", "parts")))
            model = replace(model, _origin=origin_in(contents))
            # One trial prediction from each part shows that nothing in it is lost.
            for state in (model._parts[POOLED], *model._parts.values()):
                site = pd.DataFrame(state["ranges"][1:], columns=state["uses"])
                METHODS[model.method].predict(state, site, np.array([0.5]), 0.9)
        except (AttributeError, IndexError, KeyError, StopIteration, TypeError, ValueError):
            raise not_a_model(path) from None
        return model

    @classmethod
    def preset(cls, name: str, *, form: str = "AP") -> Self:
        """A published model. ``"ceyhan"`` is Burgan and Aksoy's, of monthly flows in m3/s.

        Args:
            name: `"ceyhan"`.
            form: its regression of mean flow. The paper's choice takes `area_km2` and `precip_mm`,
                and the forms that end in `S` take `slope`.

        Returns:
            A model of the `index` method.
        """
        check_choice("preset", name, ["ceyhan"])
        check_choice("form", form, index.FORMS)
        origin = Origin(aggregate="monthly", step_days=stored_step(MEAN_MONTH), unit="m3/s")
        return cls("index", "m3/s", None, {POOLED: index.ceyhan(form)}, _origin=origin)

    @staticmethod
    def areal_precipitation(
        stations: Source, outlines: str | Path | Mapping[str, object]
    ) -> pd.Series:
        """Each basin's ``precip_mm``, as ``sum(P_i A_i) / A`` over the stations' Thiessen polygons.

        Args:
            stations: a table or file with an id, ``lat``, ``lon`` and ``precip_mm`` for each.
            outlines: a GeoJSON file with a ``gauge`` property for each basin; or a mapping from
                gauge to (lon, lat) corners or to a GeoJSON or Shapely polygon.

        Returns:
            The precipitation of each basin, by its id.

        Example:
            >>> import pandas as pd
            >>> from jaxfdc import RegionalModel
            >>> stations = pd.DataFrame({"lat": 0.0, "lon": [-1.0, 1.0], "precip_mm": [600, 800]})
            >>> square = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]
            >>> RegionalModel.areal_precipitation(stations, {"weir": square}).round().tolist()
            [700.0]
        """
        names, table = ["lat", "lon", index.PRECIPITATION], site_table(stations)
        require(table, names, "stations")
        known = numbers(table, names).dropna()
        if known.empty:
            raise UsageError("No station has a position and a precipitation. Check the table.")
        if len(known) < len(table):
            warn(f"{len(table) - len(known)} stations with gaps were left out.")
        lat, lon, depth = known.to_numpy().T
        basins = as_outlines(outlines)
        means = {site: thiessen_weights(rings, lat, lon) @ depth for site, rings in basins.items()}
        return pd.Series(means, name=index.PRECIPITATION, dtype=float).rename_axis("gauge")

    def _made_from(self) -> str:
        return "" if self._origin is None else self._origin.sentence()

    def _view(self) -> View:
        pooled, table = self._parts[POOLED], self.summary()
        of = f" of {pooled['model'].name}" if "model" in pooled else ""
        title = f"RegionalModel: {self.method}{of}, from {counted(int(pooled['gauges']), 'gauge')}"
        title += f" in {self.unit}" if self.unit else ""
        remarks = [f"It needs {listed(pooled['uses'])}."]
        remarks += [pooled["remark"]] if "remark" in pooled else []
        if self.region is not None:
            remarks += [f"A model of their own: {counted(len(self._parts) - 1, 'region')}."]
        if self.method == "gp":
            table = table.sort_values("relevance_middle", ascending=False)
        if self.validation is not None:
            flowing = self.validation.query("observed > 0")
            close = (flowing["flow"] / flowing["observed"]).between(0.5, 2).mean()
            remarks += [
                f"Cross-validated, {close:.0%} of the flowing quantiles are within a factor of 2."
            ]
        return View(title, table.drop(columns="gauges"), remarks=remarks)


def as_predicted(model: RegionalModel, curves: pd.DataFrame) -> pd.DataFrame:
    """Mark a table of curves as the model's estimates."""
    origin = model._origin or Origin(unit=model.unit)
    return stamped(curves, origin.estimated(f"a regional model ({model.method})"))


def typical_sites(model: RegionalModel) -> pd.DataFrame:
    """Three basins across the range of area. A gap stands for the training mean, if it can."""
    pooled = model._parts[POOLED]
    ranges = pd.DataFrame(pooled["ranges"], columns=pooled["uses"])
    areas = np.geomspace(ranges[AREA].min(), ranges[AREA].max(), 3)
    others = ranges.mean() * (1 if model.method == "index" else np.nan)
    names = [f"{area:,.4g} km2" if area < 1000 else f"{area:,.0f} km2" for area in areas]
    sites = pd.DataFrame({"gauge": names, **others, AREA: areas})
    return sites.drop_duplicates("gauge")
