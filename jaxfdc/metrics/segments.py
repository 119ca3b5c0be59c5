"""Scores of the parts of a duration curve.

A segment of share ``p`` holds ``round(p n)`` values. If that is none, its score is NaN.
"""

from jax import Array
from jax.typing import ArrayLike

from jaxfdc.errors import check_choice
from jaxfdc.metrics.arguments import Axis, Series, check_share, score
from jaxfdc.metrics.pairs import MATCHES, PARTS, Pair

FHV_SHARE, BIAS_FHV_SHARE, LOW_SHARE, TAIL_SHARE = 0.02, 0.2, 0.3, 0.05


def fhv(
    simulated: Series,
    observed: Series,
    *,
    share: float = FHV_SHARE,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Percent bias of the volume of the highest 2% of flows.

    $$
    100 \, \frac{\sum s - \sum o}{\sum o}
    $$

    The sums run over the segment of each sorted series. From Yilmaz, Gupta and Wagener (2008),
    Water Resources Research 44, W09417.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        share: The share of the values in the segment.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series.

    Example:
        >>> from jaxfdc import metrics
        >>> float(metrics.fhv([1.0, 6.0], [4.0, 1.0], share=0.5))
        50.0
    """
    check_share("share", share)
    return score(
        Pair.segment_volume_bias, simulated, observed, "upper", float(share), axis=axis, gaps=gaps
    )


def fms(
    simulated: Series,
    observed: Series,
    *,
    offset: ArrayLike = 0.0,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Percent bias of the slope of the middle of the curve.

    $$
    100 \left( \frac{\log(Q^s_{20} / Q^s_{70})}{\log(Q^o_{20} / Q^o_{70})} - 1 \right)
    $$

    From Yilmaz, Gupta and Wagener (2008), Water Resources Research 44, W09417.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series. Without an offset it is NaN where a Q70 is zero.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.fms([1.0, 1.0, 100.0, 100.0], [1.0, 1.0, 10.0, 10.0])))
        100
    """
    return score(Pair.slope_bias, simulated, observed, offset=offset, axis=axis, gaps=gaps)


def flv(
    simulated: Series,
    observed: Series,
    *,
    share: float = LOW_SHARE,
    offset: ArrayLike = 0.0,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Percent bias of the lowest 30% of flows, in logarithms.

    $$
    -100 \, \frac{V(s) - V(o)}{V(o)}, \qquad V(q) = \sum \log \frac{q}{\min q}
    $$

    The sum runs over the segment, so the score rests on the one lowest value. From Yilmaz, Gupta
    and Wagener (2008), Water Resources Research 44, W09417.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        share: The share of the values in the segment.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series. Without an offset it is NaN where a flow is zero.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.flv([1.0, 10.0], [1.0, 100.0], share=1.0)))
        50
    """
    check_share("share", share)
    return score(
        Pair.low_log_bias, simulated, observed, float(share), offset=offset, axis=axis, gaps=gaps
    )


def bias_fhv(
    simulated: Series, observed: Series, *, axis: Axis = None, gaps: str = "both"
) -> Array:
    r"""Percent bias of the volume of the highest 20% of flows.

    $$
    100 \, \frac{\sum s - \sum o}{\sum o}
    $$

    The sums run over the segment of each sorted series. From Burgan and Aksoy (2020), Water 12,
    338, Table 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series.

    Example:
        >>> from jaxfdc import metrics
        >>> float(metrics.bias_fhv([1.0, 1.0, 1.0, 1.0, 6.0], [1.0, 2.0, 3.0, 4.0, 5.0]))
        20.0
    """
    return score(
        Pair.segment_volume_bias, simulated, observed, "upper", BIAS_FHV_SHARE, axis=axis, gaps=gaps
    )


def bias_flv(
    simulated: Series, observed: Series, *, axis: Axis = None, gaps: str = "both"
) -> Array:
    r"""Percent bias of the plain volume of the lowest 30% of flows.

    $$
    100 \, \frac{\sum s - \sum o}{\sum o}
    $$

    The sums run over the segment of each sorted series. From Burgan and Aksoy (2020), Water 12,
    338, Table 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series.

    Example:
        >>> from jaxfdc import metrics
        >>> float(metrics.bias_flv([1.0, 5.0, 9.0], [2.0, 3.0, 4.0]))
        -50.0
    """
    return score(
        Pair.segment_volume_bias, simulated, observed, "lower", LOW_SHARE, axis=axis, gaps=gaps
    )


def sfdc(
    simulated: Series,
    observed: Series,
    *,
    offset: ArrayLike = 0.0,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""Percent bias of the slope from 20% to 70%. It is `fms` under another paper's name.

    $$
    100 \left( \frac{\log(Q^s_{20} / Q^s_{70})}{\log(Q^o_{20} / Q^o_{70})} - 1 \right)
    $$

    From Burgan and Aksoy (2020), Water 12, 338, Table 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A percentage for each series. Without an offset it is NaN where a Q70 is zero.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.sfdc([1.0, 1.0, 100.0, 100.0], [1.0, 1.0, 10.0, 10.0])))
        100
    """
    return fms(simulated, observed, offset=offset, axis=axis, gaps=gaps)


def log_bias(
    simulated: Series,
    observed: Series,
    *,
    part: str = "overall",
    match: str = "day",
    share: float = TAIL_SHARE,
    offset: ArrayLike = 0.0,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The mean difference of the decimal logarithms, overall or in one tail.

    $$
    \frac{1}{n} \sum \log_{10} \frac{s + \mathrm{offset}}{o + \mathrm{offset}}
    $$

    From Farmer, Over and Kiang (2018), Hydrology and Earth System Sciences 22, equation 1.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        part: `"overall"`, or the `"lower"` or `"upper"` tail.
        match: `"day"` takes the days of the observed tail, and `"rank"` each series' own tail.
        share: The share of the values in a tail.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        A bias for each series. Without an offset it is NaN if the part holds a zero.

    Example:
        >>> from jaxfdc import metrics
        >>> round(float(metrics.log_bias([10.0, 1.0], [1.0, 10.0], part="upper", share=0.5)), 4)
        -1.0
    """
    return _log_scores(simulated, observed, part, match, share, offset, axis, gaps)[0]


def log_rmse(
    simulated: Series,
    observed: Series,
    *,
    part: str = "overall",
    match: str = "day",
    share: float = TAIL_SHARE,
    offset: ArrayLike = 0.0,
    axis: Axis = None,
    gaps: str = "both",
) -> Array:
    r"""The root mean square difference of the decimal logarithms, overall or in one tail.

    $$
    \sqrt{\frac{1}{n} \sum \log_{10}^2 \frac{s + \mathrm{offset}}{o + \mathrm{offset}}}
    $$

    From Farmer, Over and Kiang (2018), Hydrology and Earth System Sciences 22, equation 3.

    Args:
        simulated: Flows, with time along the last axis or along a named dimension.
        observed: The same. A step counts only where both have a value.
        part: `"overall"`, or the `"lower"` or `"upper"` tail.
        match: `"day"` takes the days of the observed tail, and `"rank"` each series' own tail.
        share: The share of the values in a tail.
        offset: A small flow that is added before taking logarithms, for rivers that run dry.
        axis: The axis of time, by number or by the name of a dimension, if it is not the last.
        gaps: `"both"` takes NaN in either series for a gap. With `"observed"`, a simulated NaN
            counts as infinite.

    Returns:
        An error for each series. Without an offset it is NaN if the part holds a zero.

    Example:
        >>> from jaxfdc import metrics
        >>> float(metrics.log_rmse([10.0, 1.0], [1.0, 10.0], match="rank"))
        0.0
    """
    return _log_scores(simulated, observed, part, match, share, offset, axis, gaps)[1]


def _log_scores(
    simulated: Series,
    observed: Series,
    part: str,
    match: str,
    share: float,
    offset: ArrayLike,
    axis: Axis,
    gaps: str,
) -> Array:
    check_choice("part", part, PARTS)
    check_choice("match", match, MATCHES)
    check_share("share", share)
    return score(
        Pair.log_scores,
        simulated,
        observed,
        match,
        part,
        float(share),
        offset=offset,
        axis=axis,
        gaps=gaps,
    )
