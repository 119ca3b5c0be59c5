"""How tables and results show themselves in a terminal and in a notebook."""

import html
import pkgutil
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxfdc.status import Status
from jaxfdc.text import counted, printable, terminal_width, wrapped

SHOWN_ROWS = 10
_WIDEST_TEXT = 24
_GAP = "  "


class View(NamedTuple):
    """What an object shows of itself."""

    title: str
    table: pd.DataFrame  # the columns that matter, most important first: the last may not fit
    statuses: Iterable[str] = ()  # of every row; they are counted, and explained unless ok
    remarks: Sequence[str] = ()  # sentences that the reader should not miss


class Shown:
    """Gives a class its `repr`, notebook view and `plot`, from `_view` and `_figure`."""

    # As "module:function". Figures lie in a higher layer and are slow to import, hence a name.
    _figure: ClassVar[str]

    def _view(self) -> View:
        raise NotImplementedError

    def _made_from(self) -> str:
        """Say what it was made from, or nothing if that is not known."""
        return ""

    def _view_with_origin(self) -> View:
        view = self._view()
        return view._replace(remarks=[*filter(None, [self._made_from()]), *view.remarks])

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the usual figure of this object with Matplotlib.

        Args:
            *args: passed on to the function of `jaxfdc.plot` that draws it.
            **options: the same, such as `gauge`.

        Returns:
            What that function returns: the figure or its axes.

        Example:
            >>> import jaxfdc
            >>> fits = jaxfdc.fit(jaxfdc.synthetic_flows(3, years=5), "kosugi2")
            >>> axes = fits.plot()
        """
        return pkgutil.resolve_name(self._figure)(self, *args, **options)

    def __repr__(self) -> str:
        view = self._view_with_origin()
        parts = [wrapped(view.title), text_table(view.table.head(SHOWN_ROWS))]
        return "\n".join(filter(None, [*parts, *map(wrapped, _closing_lines(view))]))

    def _repr_html_(self) -> str:
        view = self._view_with_origin()
        shown = view.table.head(SHOWN_ROWS).map(cell).to_html(index=False, border=0, escape=True)
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in _closing_lines(view))
        return f"<div><p><strong>{html.escape(view.title)}</strong></p>{shown}{lines}</div>"


def _closing_lines(view: View) -> list[str]:
    hidden = len(view.table) - SHOWN_ROWS
    more = [f"... and {counted(hidden, 'more row')}."] if hidden > 0 else []
    return [*more, *status_lines(Counter(view.statuses)), *view.remarks]


def status_lines(counts: Mapping[str, int]) -> list[str]:
    """A line for each status with its count, and its advice unless it is `ok`."""
    return [
        f"{counts[status]:,} {status}" + ("" if status is Status.OK else f": {status.advice}")
        for status in Status
        if counts.get(status)
    ]


def cell(value: object) -> str:
    """A value as a reader wants it: four digits, dates without midnight, and gaps left empty."""
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e3 <= abs(float(value)) < 1e7 else f"{value:.4g}"
    return printable(str(value).removesuffix(" 00:00:00"))


def text_table(table: pd.DataFrame, width: int | None = None) -> str:
    """A table whose rows never wrap. Columns that do not fit are named below it."""
    if table.empty:
        return ""
    room, columns = (width or terminal_width()) + len(_GAP), []
    left_out: list[str] = []
    for name, values in table.items():
        cells = [printable(str(name)), *map(cell, values)]
        numeric = pd.api.types.is_numeric_dtype(values)
        if not numeric and max(map(_width, cells)) > max(room // 2, _WIDEST_TEXT):
            cells = [_shortened(text, max(room // 2, _WIDEST_TEXT)) for text in cells]
        size = max(map(_width, cells))
        if not any(cells[1:]):
            continue
        if left_out or size + len(_GAP) > room:
            left_out.append(str(name))
            continue
        room -= size + len(_GAP)
        pads = [" " * (size - _width(text)) for text in cells]
        columns.append([p + c if numeric else c + p for p, c in zip(pads, cells, strict=True)])
    rows = [_GAP.join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join(rows + ([wrapped(f"Not shown: {', '.join(left_out)}.")] if left_out else []))


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _shortened(text: str, most: int) -> str:
    """The middle goes, as ids and paths tend to differ at their ends."""
    keep = (most - 3) // 2
    return text if len(text) <= most else f"{text[:keep]}...{text[-keep:]}"
