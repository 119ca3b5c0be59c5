"""Scores of a whole series."""

from jax import Array
from jax.typing import ArrayLike

from jaxfdc.metrics.arguments import Axis, Series, score
from jaxfdc.metrics.pairs import Pair


def nse(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Nash-Sutcliffe efficiency.

    $$
    1 - \frac{\sum (s - o)^2}{\sum (o - \bar o)^2}
    $$

    From Nash and Sutcliffe (1970), Journal of Hydrology 10, 282-290.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A score for each series, where 1 is perfect. It is NaN if the observed flow is constant.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.nse([1.0, 2.0, 4.0], [1.0, 2.0, 3.0])), 4)
        0.5
    """
    return score(Pair.nse, simulated, observed, match=match, axis=axis, gaps=gaps)


def log_nse(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    offset: ArrayLike = 0.0,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Nash-Sutcliffe efficiency of the logarithms of the flows, which stresses low flows.

    $$
    \mathrm{NSE}\big(\log(s + \mathrm{offset}),\ \log(o + \mathrm{offset})\big)
    $$

    Negative flows count as zero. The score does not depend on the unit, if `offset` is in it too.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A score for each series, where 1 is perfect. Without an offset it is NaN if a flow is zero.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.log_nse([1.0, 10.0, 1000.0], [1.0, 10.0, 100.0])), 4)
        0.5
    """
    return score(
        Pair.log_nse, simulated, observed, match=match, offset=offset, axis=axis, gaps=gaps
    )


def kge(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Kling-Gupta efficiency.

    $$
    1 - \sqrt{(r - 1)^2 + (\alpha - 1)^2 + (\beta - 1)^2}
    $$

    The three parts are `kge_r`, `kge_alpha` and `kge_beta`. From Gupta, Kling, Yilmaz and Martinez
    (2009), Journal of Hydrology 377, 80-91.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A score for each series, where 1 is perfect. It is NaN if either series is constant.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.kge([2.0, 3.0, 4.0], [1.0, 2.0, 3.0])), 4)
        0.5
    """
    return score(Pair.kge, simulated, observed, match=match, axis=axis, gaps=gaps)


def kge_2012(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Kling-Gupta efficiency in its 2012 form, in which a bias does not also count as variability.

    $$
    1 - \sqrt{(r - 1)^2 + (\alpha / \beta - 1)^2 + (\beta - 1)^2}
    $$

    $\alpha / \beta$ is the ratio of the coefficients of variation. From Kling, Fuchs and Paulin
    (2012), Journal of Hydrology 424-425, 264-277.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A score for each series, where 1 is perfect. It is NaN if either series is constant or has a
        mean of zero.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.kge_2012([1.5, 3.0, 4.5], [1.0, 2.0, 3.0])), 4)
        0.5
    """
    return score(Pair.kge_2012, simulated, observed, match=match, axis=axis, gaps=gaps)


def kge_r(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The timing part of `kge`: Pearson's correlation.

    $$
    r = \frac{\operatorname{cov}(s, o)}{\sigma_s \sigma_o}
    $$

    From Gupta, Kling, Yilmaz and Martinez (2009), Journal of Hydrology 377, 80-91.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A correlation for each series. It is NaN if either series is constant.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.kge_r([1.0, 3.0, 2.0], [1.0, 2.0, 3.0])), 4)
        0.5
    """
    return score(Pair.kge_r, simulated, observed, match=match, axis=axis, gaps=gaps)


def kge_alpha(
    simulated: Series, observed: Series, *, axis: Axis = None, gaps: str = "both"
) -> Array:
    r"""The variability part of `kge`: the ratio of the standard deviations.

    $$
    \alpha = \sigma_s / \sigma_o
    $$

    From Gupta, Kling, Yilmaz and Martinez (2009), Journal of Hydrology 377, 80-91.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A ratio for each series, where 1 is perfect. It is NaN if the observed flow is constant.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.kge_alpha([0.0, 2.0, 4.0], [1.0, 2.0, 3.0])), 4)
        2.0
    """
    return score(Pair.kge_alpha, simulated, observed, axis=axis, gaps=gaps)


def kge_beta(
    simulated: Series, observed: Series, *, axis: Axis = None, gaps: str = "both"
) -> Array:
    r"""The bias part of `kge`: the ratio of the means.

    $$
    \beta = \bar s / \bar o
    $$

    From Gupta, Kling, Yilmaz and Martinez (2009), Journal of Hydrology 377, 80-91.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A ratio for each series, where 1 is perfect. It is NaN if the observed mean is zero.

    Example:
        >>> from jaxfdc import metrics
        >>> float(metrics.kge_beta([2.0, 3.0, 4.0], [1.0, 2.0, 3.0]))
        1.5
    """
    return score(Pair.kge_beta, simulated, observed, axis=axis, gaps=gaps)


def mse(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Mean squared error.

    $$
    \frac{1}{n} \sum (s - o)^2
    $$

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        An error for each series, in the square of the observed unit.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.mse([1.0, 4.0], [1.0, 2.0])), 4)
        2.0
    """
    return score(Pair.mse, simulated, observed, match=match, axis=axis, gaps=gaps)


def rmse(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Root mean squared error.

    $$
    \sqrt{\frac{1}{n} \sum (s - o)^2}
    $$

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        An error for each series, in the observed unit.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.rmse([2.0, 1.0], [1.0, 2.0])), 4)
        1.0
    """
    return score(Pair.rmse, simulated, observed, match=match, axis=axis, gaps=gaps)


def mae(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Mean absolute error.

    $$
    \frac{1}{n} \sum |s - o|
    $$

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        An error for each series, in the observed unit.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.mae([1.0, 4.0], [1.0, 2.0])), 4)
        1.0
    """
    return score(Pair.mae, simulated, observed, match=match, axis=axis, gaps=gaps)


def rsd(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The RMSE over the standard deviation of the observations, elsewhere called RSR.

    $$
    \mathrm{RMSE} / \sigma_o
    $$

    From Burgan and Aksoy (2020), Water 12, 338, Table 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A ratio for each series, where 0 is perfect. It is NaN if the observed flow is constant.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.rsd([2.0, 4.0], [1.0, 3.0])), 4)
        1.0
    """
    return score(Pair.rsd, simulated, observed, match=match, axis=axis, gaps=gaps)


def relative_error(
    simulated: Series,
    observed: Series,
    *,
    match: str = "day",
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Mean relative error, over the $m$ steps whose observed flow is positive.

    $$
    \frac{100}{m} \sum \frac{s - o}{o}
    $$

    From Burgan and Aksoy (2020), Water 12, 338, Table 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        match: `"day"` pairs the flows of each step. `"rank"` pairs the two sorted series.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.relative_error([3.0, 4.0, 1.0], [2.0, 4.0, 0.0])), 4)
        25.0
    """
    return score(Pair.relative_error, simulated, observed, match=match, axis=axis, gaps=gaps)


def volume_error(
    simulated: Series, observed: Series, *, axis: Axis = None, gaps: str = "both"
) -> Array:
    r"""The error of the total volume.

    $$
    \frac{\sum s - \sum o}{\sum o}
    $$

    From Burgan and Aksoy (2020), Water 12, 338, Table 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A fraction for each series. It is NaN if the observed volume is zero.

    Example:
        >>> from jaxfdc import metrics
        >>> float(metrics.volume_error([2.0, 3.0], [1.0, 3.0]))
        0.25
    """
    return score(Pair.volume_error, simulated, observed, axis=axis, gaps=gaps)
