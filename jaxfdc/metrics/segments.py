"""Scores of the parts of a duration curve.

A segment of share ``p`` holds ``round(p n)`` values. If that is none, its score is NaN.
"""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxfdc.errors import check_choice
from jaxfdc.metrics.arguments import check_share, score
from jaxfdc.metrics.pairs import MATCHES, PARTS, Pair

FHV_SHARE, BIAS_FHV_SHARE, LOW_SHARE, TAIL_SHARE = 0.02, 0.2, 0.3, 0.05


def fhv(simulated: ArrayLike, observed: ArrayLike, *, share: float = FHV_SHARE) -> Array:
    """Percent bias of the volume of the highest 2% of flows, ``100 sum(s - o) / sum(o)``.

    Example:
        >>> float(fhv([1.0, 6.0], [4.0, 1.0], share=0.5))
        50.0

    Reference: Yilmaz, Gupta and Wagener (2008), Water Resources Research 44, W09417.
    """
    check_share("share", share)
    return score(Pair.segment_volume_bias, simulated, observed, "upper", float(share))


def fms(simulated: ArrayLike, observed: ArrayLike, *, offset: ArrayLike = 0.0) -> Array:
    """Percent bias of the middle slope, ``log(Q20) - log(Q70)``.

    ``offset`` is added to the flows. Without one the score is NaN where a Q70 is zero.

    Example:
        >>> round(float(fms([1.0, 1.0, 100.0, 100.0], [1.0, 1.0, 10.0, 10.0])))
        100

    Reference: Yilmaz, Gupta and Wagener (2008), Water Resources Research 44, W09417.
    """
    return score(Pair.slope_bias, simulated, observed, offset=offset)


def flv(
    simulated: ArrayLike, observed: ArrayLike, *, share: float = LOW_SHARE, offset: ArrayLike = 0.0
) -> Array:
    """Percent bias of the lowest 30% of flows in logs, ``-100 (V(s) - V(o)) / V(o)``.

    ``V(q)`` is ``sum(log(q) - log(min(q)))`` over the segment, so it rests on the one lowest value.
    ``offset`` is added to the flows. Without one the score is NaN where a flow is zero.

    Example:
        >>> round(float(flv([1.0, 10.0], [1.0, 100.0], share=1.0)))
        50

    Reference: Yilmaz, Gupta and Wagener (2008), Water Resources Research 44, W09417.
    """
    check_share("share", share)
    return score(Pair.low_log_bias, simulated, observed, float(share), offset=offset)


def bias_fhv(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """Percent bias of the volume of the highest 20% of flows, ``100 sum(s - o) / sum(o)``.

    Example:
        >>> float(bias_fhv([1.0, 1.0, 1.0, 1.0, 6.0], [1.0, 2.0, 3.0, 4.0, 5.0]))
        20.0

    Reference: Burgan and Aksoy (2020), Water 12, 338, Table 1.
    """
    return score(Pair.segment_volume_bias, simulated, observed, "upper", BIAS_FHV_SHARE)


def bias_flv(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """Percent bias of the plain volume of the lowest 30% of flows, ``100 sum(s - o) / sum(o)``.

    Example:
        >>> float(bias_flv([1.0, 5.0, 9.0], [2.0, 3.0, 4.0]))
        -50.0

    Reference: Burgan and Aksoy (2020), Water 12, 338, Table 1.
    """
    return score(Pair.segment_volume_bias, simulated, observed, "lower", LOW_SHARE)


def sfdc(simulated: ArrayLike, observed: ArrayLike, *, offset: ArrayLike = 0.0) -> Array:
    """Percent bias of the slope from 20% to 70%. It is ``fms`` under the other paper's name.

    Reference: Burgan and Aksoy (2020), Water 12, 338, Table 1.
    """
    return fms(simulated, observed, offset=offset)


def log_bias(
    simulated: ArrayLike,
    observed: ArrayLike,
    *,
    part: str = "overall",
    match: str = "day",
    share: float = TAIL_SHARE,
    offset: ArrayLike = 0.0,
) -> Array:
    """The mean of ``log10(s + offset) - log10(o + offset)``. NaN if that meets a zero.

    Args:
        simulated: flows, with time along the last axis.
        observed: the same.
        part: ``"overall"``, or the ``"lower"`` or ``"upper"`` tail.
        match: ``"day"`` takes the days of the observed tail, and ``"rank"`` each series' own tail.
        share: the share of the values in a tail.
        offset: a small flow, for rivers that run dry.

    Example:
        >>> round(float(log_bias([10.0, 1.0], [1.0, 10.0], part="upper", share=0.5)), 4)
        -1.0

    Reference: Farmer, Over and Kiang (2018), Hydrology and Earth System Sciences 22, eq. 1.
    """
    return _log_scores(simulated, observed, part, match, share, offset)[0]


def log_rmse(
    simulated: ArrayLike,
    observed: ArrayLike,
    *,
    part: str = "overall",
    match: str = "day",
    share: float = TAIL_SHARE,
    offset: ArrayLike = 0.0,
) -> Array:
    """The root mean square of ``log10(s + offset) - log10(o + offset)``. See ``log_bias``.

    Example:
        >>> float(log_rmse([10.0, 1.0], [1.0, 10.0], match="rank"))
        0.0

    Reference: Farmer, Over and Kiang (2018), Hydrology and Earth System Sciences 22, eq. 3.
    """
    return _log_scores(simulated, observed, part, match, share, offset)[1]


def _log_scores(
    simulated: Any, observed: Any, part: str, match: str, share: float, offset: Any
) -> tuple[Array, Array]:
    check_choice("part", part, PARTS)
    check_choice("match", match, MATCHES)
    check_share("share", share)
    return score(Pair.log_scores, simulated, observed, match, part, float(share), offset=offset)
