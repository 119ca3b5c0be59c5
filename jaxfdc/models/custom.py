"""Models made from plain formulas."""

import inspect
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from jaxfdc.errors import UsageError, check_choice
from jaxfdc.models.assembly import assemble
from jaxfdc.models.inversion import Formula, exceedance_from, held_outside, quantile_from
from jaxfdc.models.kinds import KINDS
from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import BUILT_IN
from jaxfdc.models.survey import nearest_start, survey

# Parameters become columns of the table of fits, beside these.
_TAKEN = (
    *("gauge", "group", "model", "space", "status", "n", "p_zero", "rmse", "n_missing"),
    *("n_negative", "unit", "note", "plotting_position", "format_version", "flow_origin"),
    *("error_Q1", "error_Q5", "error_Q50", "error_Q95", "error_Q99", "error_mean"),
)


def define(
    name: str,
    parameters: Mapping[str, str],
    *,
    exceedance: Formula | None = None,
    quantile: Formula | None = None,
    guess: Mapping[str, float] | None = None,
) -> Model:
    """Make a model of your own, which works wherever a built-in one does.

    One formula is enough: the other is found as its root, with implicit derivatives. The formulas
    are tried on many parameter sets, which gives a fit its starts. A wrong kind is refused.

    Args:
        name: what tables and figures call the model.
        parameters: each name, in order, with its kind. In the unit of flow are ``"location"`` (any
            sign), ``"scale"`` and ``"negative_scale"``. ``"rate"`` is the inverse of a scale, and
            ``"log_scale"`` its natural logarithm. Without a unit are ``"shape"`` (any sign),
            ``"positive"``, ``"above_one"`` and ``"fraction"``.
        exceedance: ``G(flow, *parameters)``, elementwise in ``jax.numpy``. Outside the support it
            may give NaN, or leave the range from 0 to 1.
        quantile: ``Q(exceedance, *parameters)``, which falls as the exceedance rises.
        guess: typical values for flows near 1. Needed only where few values give a valid curve.

    Returns:
        The model, to give to `fit` or to any other function that takes one.

    Example:
        >>> from jaxfdc import models
        >>> lomax = models.define(
        ...     "lomax",
        ...     {"a": "scale", "b": "positive"},
        ...     exceedance=lambda flow, a, b: (1 + flow / a) ** -b,
        ... )
        >>> round(float(lomax.quantile(0.25, [3.0, 2.0])), 4)
        3.0
    """
    _check_names(name, parameters, guess or {})
    if exceedance is None and quantile is None:
        raise UsageError("A model needs an exceedance or a quantile function. Give one, or both.")
    exceedance, quantile = (
        None if formula is None else _checked(formula, tuple(parameters))
        for formula in (exceedance, quantile)
    )
    declared = definition_of(assemble(name, parameters, _unknown, _unknown, _unknown))
    centre = [float(guess[p]) if guess and p in guess else None for p in parameters]
    with jax.enable_x64(True):
        found = survey(declared, centre, exceedance, quantile)
    if exceedance is None:
        assert quantile is not None
        whole = exceedance_from(quantile, found.positive)
    else:
        whole = held_outside(exceedance, declared.kinds)
        quantile = quantile or quantile_from(exceedance, declared.kinds, found.positive)
    start = partial(nearest_start, found, declared)
    return assemble(name, parameters, whole, quantile, start, found.positive, found.smooth)


def _unknown(*_: object) -> NoReturn:
    """Stands for the parts of a definition that the survey has yet to supply."""
    raise NotImplementedError


def _check_names(name: object, parameters: object, guess: Mapping[str, float]) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
        raise UsageError(f"A model's name is text such as 'burr', not {name!r}.")
    if name.strip().lower() in (*BUILT_IN, "all"):
        raise UsageError(f"The name {name!r} is taken by a built-in model. Choose another.")
    if not isinstance(parameters, Mapping) or not parameters:
        raise UsageError("parameters maps each name to its kind, as {'a': 'scale', 'b': 'shape'}.")
    for parameter, kind in parameters.items():
        if not isinstance(parameter, str) or not parameter.isidentifier() or parameter in _TAKEN:
            raise UsageError(
                f"{parameter!r} cannot name a parameter. Use a word that is not among the columns "
                f"of a fit: {', '.join(_TAKEN)}."
            )
        check_choice("kind of parameter", kind, KINDS)
    if not any(KINDS[kind].unit_power or KINDS[kind].is_log_flow for kind in parameters.values()):
        raise UsageError(
            "No parameter changes with the unit of flow, so the model could fit in one unit only. "
            "At least one is a 'location', 'scale', 'negative_scale', 'rate' or 'log_scale'."
        )
    for parameter in guess:
        check_choice("parameter in the guess", parameter, parameters)


def _checked(formula: Formula, names: Sequence[str]) -> Formula:
    """``formula``, bound by name where its arguments are the parameters, and keeping its dtype."""
    try:
        arguments = list(inspect.signature(formula).parameters)[1:]
    except (TypeError, ValueError):
        arguments = []
    order = [names.index(a) for a in arguments] if sorted(arguments) == sorted(names) else None

    def call(points: Array, *params: Array) -> Array:
        ordered = params if order is None else [params[i] for i in order]
        return jnp.asarray(formula(points, *ordered)).astype(points.dtype)

    def with_slopes(*arrays: Array) -> Array:
        return jax.jvp(call, arrays, arrays)[1]

    try:
        shape = jax.eval_shape(with_slopes, jnp.ones((5, 7)), *jnp.ones((len(names), 5, 1))).shape
    except Exception as error:  # whatever the user's code raises
        raise UsageError(
            f"A formula is called as f(points, {', '.join(names)}) with arrays, so it must use "
            f"jax.numpy, and jnp.where in place of if. It failed with: {str(error)[:200]}"
        ) from error
    if shape != (5, 7):
        raise UsageError("A formula must give one value for each point. Make it elementwise.")
    return call
