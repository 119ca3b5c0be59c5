"""The futures to make: multipliers as given, or a Latin hypercube over their ranges."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxfdc.errors import UsageError, check_count
from jaxfdc.numerics.hypercube import latin_hypercube

STATISTICS = ("center", "spread", "low")
MULTIPLIERS = (*STATISTICS, "dry")
_GIVEN = (*MULTIPLIERS, "scale")


def design(
    center: ArrayLike,
    spread: ArrayLike,
    low: ArrayLike,
    samples: int | None,
    seed: int,
    dry: ArrayLike = 1.0,
    scale: ArrayLike | None = None,
    case: str = "mean",
) -> NDArray[np.float64]:
    """The `MULTIPLIERS`, with a column for each scenario."""
    check_count("seed", seed, minimum=0)
    named = zip(_GIVEN, (center, spread, low, dry, 1.0 if scale is None else scale), strict=True)
    given = [_checked(name, values) for name, values in named]
    table = _listed(given) if samples is None else _sampled(given, samples, seed)
    # The spread of the median case is a CV, which has no unit.
    has_unit = np.array([True, case == "mean", True, False])
    return table[:-1] * np.where(has_unit[:, None], table[-1], 1)


def _listed(given: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    if len({len(values) for values in given} - {1}) > 1:
        lengths = ", ".join(f"{n} has {len(v)}" for n, v in zip(_GIVEN, given, strict=True))
        raise UsageError(
            f"Of multipliers, {lengths}. Give each either one, or one for every scenario."
        )
    check_count("scenarios", max(map(len, given)))
    return np.stack(np.broadcast_arrays(*given))


def _checked(name: str, multipliers: ArrayLike) -> NDArray[np.float64]:
    try:
        values = np.atleast_1d(np.asarray(multipliers, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not values.size:
        raise UsageError(f"{name} must be a multiplier or a list of them, such as 0.7.")
    may_be_zero = name in ("low", "dry")
    allowed = np.isfinite(values) & (values >= 0 if may_be_zero else values > 0)
    if not allowed.all():
        raise UsageError(
            f"A multiplier of {name} must be {'0 or more' if may_be_zero else 'above 0'}, not "
            f"{values[~allowed][0]:g}. For 30% less, give 0.7."
        )
    return values


def _sampled(ranges: list[NDArray[np.float64]], samples: int, seed: int) -> NDArray[np.float64]:
    check_count("samples", samples)
    for name, ends in zip(_GIVEN, ranges, strict=True):
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise UsageError(
                f"With samples, {name} must be one multiplier, or a range from least to greatest."
            )
    least, greatest = np.array([ends[[0, -1]] for ends in ranges]).T[..., None]
    if (least == greatest).all():
        raise UsageError("All samples would be the same. Give a range for center, spread or low.")
    # So that a study's seed keeps its samples, dry and scale draw after the three statistics.
    rng = np.random.default_rng(seed)
    shares = [latin_hypercube(rng, count, samples) for count in (len(STATISTICS), 1, 1)]
    return least + (greatest - least) * np.vstack(shares)
