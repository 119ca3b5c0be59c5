"""Parsing percentiles as users write them: exceedances in percent, so that 95 is Q95."""

from collections.abc import Iterable

import numpy as np

from jaxfdc.curves.positions import Floats
from jaxfdc.errors import UsageError, warn

Percentiles = float | str | Iterable[float | str]


def parse_percentiles(given: Percentiles | None) -> Floats | None:
    """Read ascending percentages from the likes of ``95``, ``"5,50,95"`` or ``["Q5", "Q95"]``."""
    if given is None:
        return None
    items = split_list(given)
    try:
        percent = np.unique([float(item.lstrip("Qq")) for item in items])
    except ValueError:
        percent = np.empty(0)
    if not percent.size or not ((percent > 0) & (percent < 100)).all():
        raise UsageError(f"Percentiles lie between 0 and 100, as in 5,50,95. Got {given!r}.")
    if percent[-1] < 1 and not any(item[0] in "Qq" for item in items):
        last = f"{percent[-1]:.12g}"
        warn(
            f"Percentiles are in percent: {last} is the flood that is exceeded {last}% of the "
            f"time, and Q95 is written 95. If that flood is meant, write Q{last}."
        )
    return percent


def split_list(given: object) -> list[str]:
    """Split one value, several, or text with commas into items of text."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",")]
    is_array = hasattr(given, "shape") or not isinstance(given, Iterable)
    items = np.ravel(np.asarray(given)).tolist() if is_array else list(given)  # type: ignore[call-overload]
    return [piece for item in items for piece in split_list(str(item))]
