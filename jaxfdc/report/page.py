"""``write_report``."""

import base64
import hashlib
import html
import os
from collections.abc import Sequence
from importlib.resources import files
from string import Template

import pandas as pd

import jaxfdc
from jaxfdc.errors import UsageError
from jaxfdc.fitting.result import Fits
from jaxfdc.io.flows import Flows, as_records
from jaxfdc.io.options import Source
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.io.results.tables import check_path
from jaxfdc.report.companions import Companion, companion_tables
from jaxfdc.report.content import Extras, pack
from jaxfdc.report.matching import alpha_of
from jaxfdc.report.profiles import profiles

TITLE = "Flow duration curves"
_SCRIPTS = ("elements", "charts", "map", "overview", "download", "panel", "study")


def write_report(
    flows: Flows,
    fits: Fits,
    path: str | os.PathLike[str],
    *,
    attributes: Source | None = None,
    title: str = TITLE,
    results: Sequence[Companion] = (),
) -> None:
    """Write one HTML page about a study, which works offline.

    The page ranks the models, and counts the records' gaps and the fits' statuses. Its table of
    gauges gives Q5, Q50 and Q95 with their errors, and can be sorted and searched. A click on a
    gauge draws its curves.

    Args:
        flows: the records that were fitted, in any form that `fit` takes.
        fits: their fits.
        path: the `.html` file to write.
        attributes: a table or file of the gauges. With `lat` and `lon`, the page has a map.
        title: the page's heading.
        results: what `bootstrap`, `extend` or `change` gave, or their tables or files, to show
            beside the fits.

    Example:
        >>> import jaxfdc
        >>> flows = jaxfdc.synthetic_flows(3, years=5)
        >>> jaxfdc.write_report(flows, jaxfdc.fit(flows, ["kosugi2", "spline7"]), "report.html")
    """
    if not isinstance(fits, Fits):
        raise UsageError("Give the result of jaxfdc.fit or of Fits.load, not a table or a path.")
    check_path(path, (".html", ".htm"))
    records = as_records(flows)
    given = results if isinstance(results, list | tuple) else [results]
    extras = Extras(attributes, companion_tables(given), records.failures)
    write_page(fits, profiles(records, alpha_of(fits)), extras, title, path)


def write_page(
    fits: Fits,
    records: pd.DataFrame,
    extras: Extras,
    title: str,
    path: str | os.PathLike[str],
) -> None:
    """Users' text, but for the escaped title, reaches the page in base 64 and is set as text."""
    study, curves = pack(fits, records, extras)
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    page = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        version=jaxfdc.__version__,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        study=study,
        curves=curves,
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def _asset(name: str) -> str:
    return (files("jaxfdc.report") / "assets" / name).read_text(encoding="utf-8")
