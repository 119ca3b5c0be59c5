"""Draw the README's picture from synthetic gauges."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import jaxfdc

warnings.simplefilter("ignore", jaxfdc.JaxfdcWarning)
river = jaxfdc.synthetic_flows(3, years=40)["snow_001"]
figure, axes = plt.subplots(2, 3, figsize=(13, 7.4), layout="constrained")
fitted, seasons, years, extended, *changed = axes.ravel()

jaxfdc.plot.curves(river, jaxfdc.fit(river, ["kosugi2", "spline7"]), scale="normal", ax=fitted)
jaxfdc.plot.several_curves(jaxfdc.select(river, by="season"), ax=seasons)
jaxfdc.plot.annual_curves(jaxfdc.curve(river, kind="annual", band=0.8), axes=[years])
by_year = river.groupby(river.index.year)
driest = by_year.mean()[by_year.count() >= 360].idxmin()
site = (0.3 * river.loc[str(driest)] ** 1.1 + 0.1 * river.shift(3).loc[str(driest)]).rename("site")
jaxfdc.extend(site, river).plot(ax=extended)
dammed = river.where(river.index.year < 2010, 0.9 * river**0.7)
jaxfdc.change(dammed, split=2010).plot(axes=changed)

titles = (
    "Models",
    "Seasons",
    "Wet and dry years",
    "One year, extended",
    "Two periods",
    "Their ratio",
)
for ax, title in zip(axes.ravel(), titles, strict=True):
    ax.set_title(title)
figure.suptitle("A synthetic snow-fed river")
figure.savefig(Path(__file__).parents[1] / "curves.png", dpi=90)
