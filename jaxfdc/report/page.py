"""``write_report``."""

import base64
import hashlib
import html
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd

import jaxfdc
from jaxfdc.errors import UsageError
from jaxfdc.fitting.result import Fits
from jaxfdc.io.results.atomic import atomic_path
from jaxfdc.records.coercion import as_records
from jaxfdc.report.content import pack
from jaxfdc.report.profiles import profiles

TITLE = "Flow duration curves"
_SCRIPTS = ("elements.js", "charts.js", "study.js")


def write_report(
    flows: Any,
    fits: Fits,
    path: str | os.PathLike[str],
    *,
    attributes: Any = None,
    title: str = TITLE,
) -> None:
    """Write one HTML page about ``fits`` and the ``flows`` behind them, which works offline.

    It has the model comparison, the counts of data quality and status, a gauge table with the worst
    fits first, and each gauge's curves. ``attributes`` with ``lat`` and ``lon`` add a map.

    Example::

        jaxfdc.write_report(flows, jaxfdc.fit(flows, "all"), "report.html")
    """
    check_page_path(Path(path))
    records = as_records(flows)
    write_page(fits, profiles(records), Path(path), attributes, title, records.failures)


def check_page_path(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"A report is a web page, so end its name with .html, unlike {path}.")
    if not path.expanduser().parent.is_dir():
        raise UsageError(f"Cannot write {path}: there is no folder {path.parent}. Create it.")


def write_page(
    fits: Fits,
    records: pd.DataFrame,
    path: Path,
    attributes: Any,
    title: str,
    failures: Sequence[str],
) -> None:
    """Users' text, but for the escaped title, reaches the page in base 64 and is set as text."""
    study, curves = pack(fits, records, attributes, failures)
    script = "\n".join(map(_asset, _SCRIPTS))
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
