"""Calling the pure functions from PyTorch, with gradients. It needs `import jaxfdc.torch`."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from jaxfdc.errors import import_extra

torch = import_extra("torch", "torch", "jaxfdc.torch")

__all__ = ["wrap"]


def wrap(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a pure JAX function a PyTorch function, through which gradients flow.

    Tensors pass by DLPack, and keep their dtype and their device. They may stand anywhere among the
    arguments. The function is compiled for each shape, and for each value of the arguments that
    are no arrays, so wrap it once and give a number that changes as a tensor. It has first
    derivatives only.

    Args:
        function: a loss, a metric, a model's method, or your own function of several.

    Returns:
        A function with the same arguments, which gives tensors in place of arrays.

    Example:
        >>> import torch, jaxfdc.torch
        >>> loss = jaxfdc.torch.wrap(jaxfdc.losses.quantile_loss)
        >>> simulated = torch.tensor([4.0, 1.0], requires_grad=True)
        >>> loss(simulated, torch.tensor([1.0, 2.0])).backward()
        >>> simulated.grad.tolist()
        [2.0, 0.0]
    """
    forward = jax.jit(partial(_forward, function), static_argnums=0)

    @wraps(function, updated=())
    def wrapped(*args: Any, **options: Any) -> Any:
        leaves, tree = jax.tree.flatten((args, options))
        is_array = [isinstance(leaf, torch.Tensor | Array | np.ndarray) for leaf in leaves]
        arrays = [leaf for leaf, own in zip(leaves, is_array, strict=True) if own]
        is_tracked = torch.is_grad_enabled()
        call = _Call(
            tree,
            tuple(
                _Fixed.of(leaf) if not own else None
                for leaf, own in zip(leaves, is_array, strict=True)
            ),
            tuple(is_tracked and getattr(array, "requires_grad", False) for array in arrays),
        )
        results: list[PyTreeDef] = []
        tensors = _Bridge.apply(partial(forward, call), results, *arrays)
        return results[0].unflatten(tensors)

    return wrapped


class _Fixed(NamedTuple):
    """An argument that is no array, with its type, since 1 equals 1.0 and True."""

    value: Hashable
    kind: type

    @classmethod
    def of(cls, value: Hashable) -> "_Fixed":
        return cls(value, type(value))


class _Call(NamedTuple):
    """All about a call but its arrays."""

    tree: PyTreeDef
    fixed: tuple[_Fixed | None, ...]  # None for each array
    is_tracked: tuple[bool, ...]  # of each array


def _forward(function: Callable[..., Any], call: _Call, arrays: Sequence[Array]) -> tuple[Any, Any]:
    """Give the results, and the function that pulls their floats' gradients back."""

    def of_tracked(*tracked: Array) -> tuple[list[Array], Any]:
        moving = iter(tracked)
        pairs = zip(arrays, call.is_tracked, strict=True)
        given = (next(moving) if is_tracked else array for array, is_tracked in pairs)
        args, options = call.tree.unflatten(
            next(given) if f is None else f.value for f in call.fixed
        )
        results = function(*args, **options)
        return list(filter(_is_float, jax.tree.leaves(results))), results

    tracked = (array for array, own in zip(arrays, call.is_tracked, strict=True) if own)
    _, pull_back, results = jax.vjp(of_tracked, *tracked, has_aux=True)
    return results, pull_back


@jax.jit
def _backward(pull_back: Callable[..., Sequence[Array]], gradients: list[Array]) -> Sequence[Array]:
    return pull_back(gradients)


class _Bridge(torch.autograd.Function):  # type: ignore[name-defined]
    @staticmethod
    def forward(
        context: Any, forward: Callable[..., Any], trees: list[PyTreeDef], *arrays: Any
    ) -> Any:
        tensors = [array for array in arrays if isinstance(array, torch.Tensor)]
        context.x64 = jax.enable_x64.value or any(t.dtype == torch.float64 for t in tensors)
        with jax.enable_x64(context.x64):
            results, context.pull_back = forward(list(map(_to_jax, arrays)))
        # JAX may hold on to their memory, so PyTorch must notice if they are changed in place.
        context.save_for_backward(*tensors)
        leaves, tree = jax.tree.flatten(results)
        trees.append(tree)
        outputs = tuple(map(_to_torch, leaves))
        context.is_float = [output.is_floating_point() for output in outputs]
        context.mark_non_differentiable(*(out for out in outputs if not out.is_floating_point()))
        return outputs

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: Any) -> tuple[Any, ...]:
        _ = context.saved_tensors
        pairs = zip(gradients, context.is_float, strict=True)
        with jax.enable_x64(context.x64):
            floats = [_to_jax(gradient) for gradient, is_float in pairs if is_float]
            pulled = map(_to_torch, _backward(context.pull_back, floats))
        return tuple(next(pulled) if is_needed else None for is_needed in context.needs_input_grad)


def _is_float(array: Any) -> bool:
    return jax.numpy.issubdtype(jax.numpy.result_type(array), np.floating)


def _to_jax(array: Any) -> Any:
    if not isinstance(array, torch.Tensor):
        return array
    return jax.dlpack.from_dlpack(array.detach().contiguous())


def _to_torch(array: Array) -> Any:
    """A copy, since JAX takes its own arrays never to change."""
    return torch.from_dlpack(array).clone()
