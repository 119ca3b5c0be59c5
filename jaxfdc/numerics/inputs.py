"""Taking a caller's numbers into a pure function."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfdc.errors import UsageError


def as_array(values: Any) -> Array:
    """Give ``jnp.asarray`` of values that may have gaps."""
    refuse_tracked(values)
    with jax.debug_nans(False):
        return jnp.asarray(values)


def refuse_tracked(values: object) -> None:
    """Refuse a tensor whose gradient PyTorch is tracking, as it would be lost here."""
    if getattr(type(values), "requires_grad", None) is not None and values.requires_grad:  # type: ignore[attr-defined]
        raise UsageError(
            "This is a JAX function, and the tensor needs a gradient from PyTorch. Import "
            "jaxfdc.torch, and call jaxfdc.torch.wrap(function) in its place."
        )
