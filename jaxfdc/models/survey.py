"""Trying a user's formulas on many parameter sets: to check them, and to learn where to start."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxfdc.errors import UsageError
from jaxfdc.models.definition import Definition, LogQuantiles, Values, rescale
from jaxfdc.models.inversion import Formula, held_outside, quantile_from
from jaxfdc.models.kinds import LOCATION, SHAPE, Kind

Floats = NDArray[np.float64]

_TRIALS = 2048
_SHELVES, _SHELF_SIZE = 16, 96
_SKETCH = (0.03, 0.16, 0.5, 0.84, 0.97)  # exceedances at which curves are compared
_LEVELS = np.array([1e-4, *_SKETCH, 1 - 1e-4, 1 - 1e-6, 1 - 2e-6])
_FLOWS = np.geomspace(1e-3, 1e3, 40)
_OTHER_UNITS = (7.3, 0.19)


class Survey(NamedTuple):
    """Sound parameter sets with a median of 1, on shelves, and the log flows of their sketches."""

    params: Floats  # parameter x shelf x place
    sketches: Floats  # level x shelf x place
    positive: bool
    smooth: bool


def survey(
    declared: Definition,
    guess: Sequence[float | None],
    exceedance: Formula | None,
    quantile: Formula | None,
) -> Survey:
    """Call this with float64 enabled. Formulas that cannot be right raise a ``UsageError``.

    Of ``declared``, only the kinds count.
    """
    params = _trial_parameters(declared.kinds, guess)
    for formula, is_quantile in ((exceedance, False), (quantile, True)):
        if formula is not None:
            _check_units(formula, is_quantile, declared, params)
    if quantile is None:
        assert exceedance is not None
        quantile = quantile_from(
            exceedance, declared.kinds, positive=LOCATION not in declared.kinds
        )
    flows = _tabulate(quantile, _LEVELS[:, None], params)
    sound = np.isfinite(flows).all(axis=0) & (flows[1:6] < flows[:5]).all(axis=0)
    sound &= (flows[3] > 1e-6) & (flows[3] < 1e6)
    if exceedance is not None:
        back = _tabulate(held_outside(exceedance, declared.kinds), flows[1:6], params)
        agree = (abs(back - _LEVELS[1:6, None]) < 1e-6).all(axis=0)
        sound &= agree if agree[sound].sum() >= sound.sum() / 2 else False
    if sound.sum() < _SHELVES:
        raise UsageError(
            "The formulas give no curve that falls from an exceedance of 1 to one of 0 as flow "
            "rises. Exceedance is 1 minus the distribution function, and a quantile function is "
            "its inverse. If only a narrow range of parameters is valid, give a guess."
        )
    flows, params = flows[:, sound], params[:, sound]
    shelved = np.resize(np.arange(flows.shape[1]), (_SHELVES, _SHELF_SIZE))
    unit_median = np.array(rescale(declared, list(params), 1 / flows[3], np))
    sketches = np.log(np.maximum(flows[1:6] / flows[3], 1e-3))
    return Survey(
        unit_median[:, shelved],
        sketches[:, shelved],
        positive=bool(LOCATION not in declared.kinds and (flows >= 0).all()),
        smooth=bool(_ends_at_an_angle(flows).mean() < 0.03),
    )


def _ends_at_an_angle(flows: Floats) -> NDArray[np.bool_]:
    """Whether each curve reaches 1 at a positive flow without levelling off."""
    _, _, high, median, low, _, near_end, end, beside_end = flows
    steep = (beside_end - end) / 1e-6 < 2 * (near_end - end) / 1e-4
    # Any very skewed curve seems to, this far from its end.
    return steep & (end > 0.99 * near_end) & (end > 0) & (high - median < 15 * (median - low))


def nearest_start(
    found: Survey, declared: Definition, curve: LogQuantiles, draws: Values
) -> Values:
    """From the shelf that the first draw picks, the set whose curve is most like the record's."""
    dtype = draws[0].dtype
    shelf = jnp.minimum(draws[0] * _SHELVES, _SHELVES - 1).astype(jnp.int32)
    logs = [curve(jnp.full_like(draws[0], e)) for e in _SKETCH]
    distance = sum(
        abs(jnp.asarray(sketch, dtype)[shelf] - (log - logs[2])[..., None]) * (e * (1 - e)) ** 0.5
        for sketch, log, e in zip(found.sketches, logs, _SKETCH, strict=True)
    )
    params = jnp.asarray(found.params, dtype)[:, shelf, jnp.argmin(distance, axis=-1)]
    return rescale(declared, list(params), jnp.exp(logs[2]), jnp)


def _trial_parameters(kinds: Sequence[Kind], guess: Sequence[float | None]) -> Floats:
    """Parameter x trial, about the guess: some close to it, and some very far."""
    rng = np.random.default_rng(0)
    spread = rng.choice([0.1, 0.5, 1, 1, 2], _TRIALS)
    moves = spread * rng.normal(size=(len(kinds), _TRIALS))
    moves *= np.array([0.5 if kind == SHAPE else 1 for kind in kinds])[:, None]

    def around_guess(moves: Array) -> list[Array]:
        centres = [
            0 if x is None else k.free(jnp.asarray(x)) for k, x in zip(kinds, guess, strict=True)
        ]
        return [kind.natural(c + move) for kind, c, move in zip(kinds, centres, moves, strict=True)]

    params = np.array(jax.jit(around_guess)(moves))
    if not np.isfinite(params).all() or not np.ptp(params, axis=1).all():
        raise UsageError("A guess lies outside the range of its parameter's kind. Correct it.")
    return params


def _check_units(formula: Formula, is_quantile: bool, declared: Definition, params: Floats) -> None:
    """Fits are made to scaled flows, so a wrong kind would give parameters of another curve."""
    points = np.array(_SKETCH if is_quantile else _FLOWS)[:, None]
    compiled = jax.jit(formula)
    expected = np.asarray(compiled(points, *params))
    telling = np.isfinite(expected) if is_quantile else (expected > 0.01) & (expected < 0.99)
    size = np.where(telling, abs(expected), 0).max(axis=0) if is_quantile else 1
    for factor in _OTHER_UNITS:
        moved = rescale(declared, list(params), factor, np)
        found = np.asarray(compiled(points * (1 if is_quantile else factor), *moved))
        with np.errstate(invalid="ignore"):
            error = abs(found / (factor if is_quantile else 1) - expected)
        # A few trials are so extreme that rounding spoils them.
        if (telling & ~(error <= 1e-7 * size)).sum() > 0.01 * telling.sum():
            raise UsageError(
                "The kinds do not match the formula: with flows in another unit, and the "
                "parameters changed as their kinds say, it gives another curve. A parameter in the "
                "unit of flow is a 'location' or a 'scale', and its inverse a 'rate'. The formula "
                "may hold no flow as a constant, and a power must be of a ratio, as (flow / a)**b."
            )


def _tabulate(formula: Formula, points: Floats, params: Floats) -> Floats:
    return np.asarray(jax.jit(formula)(points, *params))
