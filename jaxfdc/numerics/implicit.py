"""Differentiating a least-squares solution with respect to its data.

At a minimum the gradient is zero, and stays so as the data move. So the solution moves by
``-H^-1 d(gradient)``, where H is the true Hessian; ``J'J`` is wrong wherever residuals are left.
Nothing of the solver is differentiated or stored.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfdc.numerics.expansions import Expansion, jacobian, newton_expansion
from jaxfdc.numerics.linear import symmetric
from jaxfdc.numerics.packing import unpack

# Takes the data, what is fixed, and a scalar for each unknown. Residual i depends on datum i alone.
Residuals = Callable[..., Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_minimum(residuals: Residuals, data: Array, fixed: Array, x: Array, inverse: Array) -> Array:
    """Give the least-squares solution ``x`` as a function of ``data``, with every derivative.

    ``inverse`` is that of half the Hessian at ``x``, which the solver has at hand.
    """
    return x


@at_minimum.defjvp
def _at_minimum_jvp(
    residuals: Residuals, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    data, fixed, _, inverse = primals
    x = at_minimum(residuals, *primals)

    def gradient_terms(values: Array) -> Array:
        misfit, slopes = jacobian(partial(residuals, values, fixed), x[:, None])
        return misfit * slopes

    mixed = jax.jvp(gradient_terms, (data,), (jnp.ones_like(data),))[1]
    # Only higher derivatives, which need its change, ever compute this Hessian.
    packed = newton_expansion(partial(residuals, data, fixed), x[:, None])
    hessian = symmetric(unpack(Expansion, packed, len(x)).curvature, len(x))
    move = lax.custom_linear_solve(
        lambda v: (hessian * v).sum(axis=1),
        jnp.dot(mixed, tangents[0], precision=lax.Precision.HIGHEST),
        lambda _, v: (inverse * v).sum(axis=1),
        symmetric=True,
    )
    return x, -move
