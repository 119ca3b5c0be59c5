"""The figure of a regional model."""

from matplotlib.axes import Axes

from jaxfdc.io.attributes import Source
from jaxfdc.plot.regional import predicted_against_observed, regional_curves
from jaxfdc.regional.model import RegionalModel, typical_sites


def regional_model(
    model: RegionalModel, sites: Source | None = None, *, ax: Axes | None = None
) -> Axes:
    """The curves of the first `sites`, or else the cross-validation, or else typical curves."""
    if sites is None and model.validation is not None:
        return predicted_against_observed(model.validation, ax=ax)
    return regional_curves(model.predict(typical_sites(model) if sites is None else sites), ax=ax)
