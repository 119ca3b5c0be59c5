"""What the pure metrics and losses share: checking their arguments, and batching over series."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfdc.errors import UsageError, check_choice
from jaxfdc.metrics.pairs import MATCHES, Pair
from jaxfdc.numerics.arrays import AnyArray
from jaxfdc.numerics.inputs import refuse_tracked

if TYPE_CHECKING:
    import pandas as pd
    import xarray

Series: TypeAlias = "ArrayLike | Sequence[float] | pd.Series | xarray.DataArray"
Formula: TypeAlias = Callable[..., AnyArray | tuple[AnyArray, AnyArray]]
Axis: TypeAlias = int | str | None

GAPS = ("both", "observed")
_SQUARABLE = 0.35  # as a power of the largest float, which leaves room for sums and gradients
_SKILLS = (Pair.nse, Pair.log_nse, Pair.kge, Pair.kge_2012, Pair.kge_r)  # of which more is better


class Days(NamedTuple):
    """A simulation and its observations in one shape, with zeros on the days that do not count."""

    simulated: Array
    observed: Array
    valid: Array
    has_diverged: Array  # for each series


def as_series(*series: Series, weigh: bool = True, axis: Axis = None) -> list[Array]:
    """Make arrays of one float type, unit and rank, with the same times along their last axes.

    If their dates have uneven steps, values are repeated so that each weighs its duration. A
    function that gives a value back for each step asks not to ``weigh``.
    """
    rows = None
    axes = [axis] * len(series)
    for one in series:
        refuse_tracked(one)
    if not all(isinstance(one, Array) or type(one) is np.ndarray for one in series):
        from jaxfdc.metrics import labels  # needs pandas, which plain arrays can do without

        labelled = labels.unlabelled(series, axis)
        series = tuple(one.values for one in labelled)
        axes = [-1 if one.has_time_last else axis for one in labelled]
    else:
        labelled = []
    with jax.debug_nans(False):  # a gap is no fault, and nothing is computed here
        arrays = _with_time_last([jnp.asarray(one) for one in series], axes)
        if labelled and weigh:
            timed = zip(labelled, arrays, strict=True)
            rows = labels.repeats([one._replace(values=array) for one, array in timed])
        # Half precision cannot even count the days of a record.
        dtype = jnp.promote_types(jnp.result_type(*arrays, float), jnp.float32)
        rank = max(array.ndim for array in arrays)
        arrays = [(array if rows is None else array[..., rows]).astype(dtype) for array in arrays]
        return [lax.broadcast_to_rank(array, rank) for array in arrays]


def _with_time_last(arrays: list[Array], axes: Sequence[Axis]) -> list[Array]:
    shapes = " and ".join(str(array.shape) for array in arrays)
    moved = []
    for array, axis in zip(arrays, axes, strict=True):
        if axis is None and array.shape[-1:] == (1,) and array.size > 1:
            raise UsageError(
                f"Flows of the shape {array.shape} have one step along their last axis, which is "
                "taken for time. Give axis= to say which axis is time."
            )
        if axis is not None and array.ndim > 1:
            if not isinstance(axis, Integral) or not -array.ndim <= int(axis) < array.ndim:
                raise UsageError(f"Flows of the shape {array.shape} have no axis {axis!r}.")
            array = jnp.moveaxis(array, int(axis), -1)
        moved.append(array)
    lengths = {array.shape[-1] if array.ndim else 0 for array in moved}
    if len(lengths) > 1 or 0 in lengths:
        raise UsageError(
            "Flows need time along their last axis, or along axis=, with one length that is not 0, "
            f"but their shapes are {shapes}."
        )
    # Batch x time x 1 against batch x time would pair every series with every other.
    if len({array.ndim for array in arrays} - {1}) > 1 and not {None, -1}.issuperset(axes):
        raise UsageError(f"With axis=, flows need equally many axes, unlike {shapes}.")
    return moved


@partial(jax.jit, static_argnums=(2, 3))
def counted_days(simulated: Array, observed: Array, gaps: str, is_squared: bool = True) -> Days:
    """Find the days that count, and the simulations that have diverged on any observed day.

    Where flows ``is_squared``, one whose square would overflow counts as infinite.
    """
    check_choice("gaps", gaps, GAPS)
    simulated, observed = jnp.broadcast_arrays(simulated, observed)
    largest = float(jnp.finfo(simulated.dtype).max) ** (_SQUARABLE if is_squared else 1)
    is_sound = abs(simulated) <= largest
    is_gap = jnp.isnan(simulated) & (gaps == "both")
    has_diverged = (jnp.isfinite(observed) & ~is_sound & ~is_gap).any(axis=-1)
    valid = jnp.isfinite(observed) & is_sound
    return Days(jnp.where(valid, simulated, 0), jnp.where(valid, observed, 0), valid, has_diverged)


def check_share(name: str, share: object) -> None:
    if not (isinstance(share, Real) and 0 < float(share) <= 1):
        raise UsageError(f"{name} is a share above 0 and up to 1, such as 0.05, not {share!r}.")


def check_offset(offset: object) -> None:
    """An array passes, as it may be traced."""
    if hasattr(offset, "magnitude"):
        raise UsageError(f"offset is a plain number in the observed unit, not {offset!r}.")
    is_array = hasattr(offset, "shape") and not isinstance(offset, Real)
    if not (is_array or (isinstance(offset, Real) and 0 <= float(offset) < math.inf)):
        raise UsageError(f"offset is a flow of 0 or more, such as 0.005, not {offset!r}.")


def score(
    formula: Formula,
    simulated: Series,
    observed: Series,
    *options: str | float,
    match: str = "day",
    offset: ArrayLike | None = None,
    axis: Axis,
    gaps: str,
) -> Array:
    """A method of ``Pair`` for each series. It gets the ``options``, and then any ``offset``.

    Where it gives several scores, they lie along a new first axis.
    """
    check_choice("match", match, MATCHES)
    days = counted_days(*as_series(simulated, observed, axis=axis), gaps)
    if offset is None:
        return _score(formula, match, options, days)
    check_offset(offset)
    return _score(formula, match, options, days, jnp.asarray(offset, days.simulated.dtype))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _score(
    formula: Formula, match: str, options: tuple[str | float, ...], days: Days, *offset: Array
) -> Array:
    def one(simulated: Array, observed: Array, valid: Array, *offset: Array) -> Array:
        found = formula(Pair(simulated, observed, jnp, valid).matched(match), *options, *offset)
        return jnp.atleast_1d(jnp.asarray(found))

    signature = ",".join(["(t)"] * 3 + ["()"] * len(offset)) + "->(k)"
    worst = -jnp.inf if formula in _SKILLS else jnp.inf
    with jax.numpy_rank_promotion("allow"):
        found = jnp.vectorize(one, signature=signature)(*days[:3], *offset)
        found = jnp.where(days.has_diverged[..., None], worst, found)
    return found[..., 0] if found.shape[-1] == 1 else jnp.moveaxis(found, -1, 0)
