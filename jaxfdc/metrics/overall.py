"""Scores of a whole series."""

from jax import Array
from jax.typing import ArrayLike

from jaxfdc.metrics.arguments import score
from jaxfdc.metrics.pairs import Pair


def nse(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """Nash-Sutcliffe efficiency, ``1 - sum((s - o)^2) / sum((o - mean(o))^2)``. 1 is perfect.

    Example:
        >>> float(nse([1.0, 2.0, 4.0], [1.0, 2.0, 3.0]))
        0.5

    Reference: Nash and Sutcliffe (1970), Journal of Hydrology 10, 282-290.
    """
    return score(Pair.nse, simulated, observed, match=match)


def kge(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """Kling-Gupta efficiency, ``1 - sqrt((r - 1)^2 + (alpha - 1)^2 + (beta - 1)^2)``.

    ``r`` is the correlation, ``alpha`` the ratio of the standard deviations, and ``beta`` that of
    the means. It is NaN if either series is constant.

    Example:
        >>> round(float(kge([2.0, 3.0, 4.0], [1.0, 2.0, 3.0])), 4)
        0.5

    Reference: Gupta, Kling, Yilmaz and Martinez (2009), Journal of Hydrology 377, 80-91.
    """
    return score(Pair.kge, simulated, observed, match=match)


def mse(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """Mean squared error, ``mean((s - o)^2)``.

    Example:
        >>> float(mse([1.0, 4.0], [1.0, 2.0]))
        2.0
    """
    return score(Pair.mse, simulated, observed, match=match)


def rmse(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """Root mean squared error, ``sqrt(mean((s - o)^2))``, in the unit of flow.

    Example:
        >>> float(rmse([2.0, 1.0], [1.0, 2.0])), float(rmse([2.0, 1.0], [1.0, 2.0], match="rank"))
        (1.0, 0.0)
    """
    return score(Pair.rmse, simulated, observed, match=match)


def mae(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """Mean absolute error, ``mean(|s - o|)``, in the unit of flow.

    Example:
        >>> float(mae([1.0, 4.0], [1.0, 2.0]))
        1.0
    """
    return score(Pair.mae, simulated, observed, match=match)


def rsd(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """The RMSE over the standard deviation of the observations, elsewhere called RSR.

    Example:
        >>> float(rsd([2.0, 4.0], [1.0, 3.0]))
        1.0

    Reference: Burgan and Aksoy (2020), Water 12, 338, Table 1.
    """
    return score(Pair.rsd, simulated, observed, match=match)


def relative_error(simulated: ArrayLike, observed: ArrayLike, *, match: str = "day") -> Array:
    """Mean relative error in percent, ``100 mean((s - o) / o)``, over the steps with ``o > 0``.

    Example:
        >>> float(relative_error([3.0, 4.0, 1.0], [2.0, 4.0, 0.0]))
        25.0

    Reference: Burgan and Aksoy (2020), Water 12, 338, Table 1.
    """
    return score(Pair.relative_error, simulated, observed, match=match)


def volume_error(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """Volume error as a fraction, ``(sum(s) - sum(o)) / sum(o)``.

    Example:
        >>> float(volume_error([2.0, 3.0], [1.0, 3.0]))
        0.25

    Reference: Burgan and Aksoy (2020), Water 12, 338, Table 1.
    """
    return score(Pair.volume_error, simulated, observed)
