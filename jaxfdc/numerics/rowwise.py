"""Calling a function of many independent rows, to which `jax.vmap` only adds more rows.

`jax.vmap` of a solver makes every lane take as many steps as the slowest one, and `jax.vmap` of a
long calculation takes each step through all of memory. This works on a group of rows at a time, in
its derivatives too. Unlike `custom_vmap`, it traces its function only for the final number of rows.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

OfRows = Callable[..., Sequence[Array]]
Item = TypeVar("Item")


class _Job(NamedTuple):
    function: OfRows
    results: tuple[ShapeDtypeStruct, ...]
    group: int
    x64: bool

    def through(self, transform: OfRows) -> Self:
        return self._replace(function=partial(transform, self.function))


def rowwise(
    function: OfRows, rows: Sequence[Array], results: Sequence[ShapeDtypeStruct], group: int
) -> Sequence[Array]:
    """Call ``function(*rows)``, with such ``results`` for each row, a ``group`` at a time."""
    return _primitive.bind(*rows, job=_Job(function, tuple(results), group, jax.enable_x64.value))


def _apply(*rows: Array, job: _Job) -> Sequence[Array]:
    count = rows[0].shape[0]
    # The caller's context may have ended by now.
    with jax.enable_x64(job.x64), jax.numpy_rank_promotion("allow"):
        if bool(jax.export.is_symbolic_dim(count)):  # as an exported program may leave it
            more = [jnp.pad(a, [(0, job.group)] + [(0, 0)] * (a.ndim - 1)) for a in rows]
            return [a[:count] for a in _in_groups(job, more, job.group, count)]
        if 0 < count <= job.group:
            return job.function(*rows)
        turns = max(-(-count // job.group), 1)
        return _in_groups(job, rows, -(-count // turns), count)


def _in_groups(job: _Job, rows: Sequence[Array], size: int, count: int) -> list[Array]:
    """A last group overlaps the one before, if it must: that spares a padded copy of all rows."""

    def turn(number: Array, found: list[Array]) -> list[Array]:
        start = number * size  # which slicing holds within the rows
        own = job.function(*(lax.dynamic_slice_in_dim(array, start, size) for array in rows))
        pairs = zip(found, own, strict=True)
        return [lax.dynamic_update_slice_in_dim(*pair, start, 0) for pair in pairs]

    blank = _zeros(rows[0], job.results)
    return lax.fori_loop(0, -(-count // size), turn, blank) if size else blank


def _zeros(rows: Array, results: Sequence[ShapeDtypeStruct]) -> list[Array]:
    return [jnp.zeros_like(rows, each.dtype, (rows.shape[0], *each.shape)) for each in results]


def _results(first: ShapedArray, *_: ShapedArray, job: _Job) -> list[ShapedArray]:
    # Under shard_map they must vary from device to device as the rows do.
    return [
        first.update(shape=(first.shape[0], *each.shape), dtype=each.dtype, weak_type=False)
        for each in job.results
    ]


def _lower(context: mlir.LoweringRuleContext, *rows: Any, job: _Job) -> Any:
    """Under shard_map, the function sees one device's rows as plain arrays."""

    def plain(types: Sequence[Any]) -> list[ShapedArray]:
        return [ShapedArray(each.shape, each.dtype) for each in types]

    own = context.replace(avals_in=plain(context.avals_in), avals_out=plain(context.avals_out))
    return mlir.lower_fun(_apply, multiple_results=True)(own, *rows, job=job)


def _more_rows(
    rows: Sequence[Array], axes: Sequence[int | None], job: _Job
) -> tuple[list[Array], list[int]]:
    size = next(row.shape[axis] for row, axis in zip(rows, axes, strict=True) if axis is not None)
    leading = list(map(partial(batching.bdim_at_front, size=size), rows, axes))
    found = _primitive.bind(*(lax.collapse(array, 0, 2) for array in leading), job=job)
    return [a.reshape(*leading[0].shape[:2], *a.shape[1:]) for a in found], [0] * len(found)


def _jvp(
    rows: Sequence[Array], tangents: Sequence[Array], job: _Job
) -> tuple[Sequence[Array], Sequence[Array]]:
    moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    count = len(rows)

    def pushed(function: OfRows, *own: Array) -> Sequence[Array]:
        fixed, at = _parted(own[:count], moving)
        return jax.jvp(lambda *x: function(*_merged(fixed, x, moving)), at, [*own[count:]])[1]

    moves = _primitive.bind(*rows, *_parted(tangents, moving)[1], job=job.through(pushed))
    return _primitive.bind(*rows, job=job), moves


def _transpose(cotangents: Sequence[Array], *rows: Array, job: _Job) -> list[Array | None]:
    linear = list(map(ad.is_undefined_primal, rows))
    known, unknown = _parted(rows, linear)
    results = tuple(ShapeDtypeStruct(row.aval.shape[1:], row.aval.dtype) for row in unknown)
    count = len(known)

    def pulled(function: OfRows, *own: Array) -> Sequence[Array]:
        zeros = _zeros(own[0], results)
        _, pull = jax.vjp(lambda *x: [*function(*_merged(own[:count], x, linear))], *zeros)
        return pull([*own[count:]])

    derivative = job.through(pulled)._replace(results=results)
    found = _primitive.bind(*known, *map(ad.instantiate_zeros, cotangents), job=derivative)
    return _merged([None] * count, found, linear)


def _parted(items: Sequence[Item], chosen: Sequence[bool]) -> tuple[list[Item], list[Item]]:
    """The others, and the chosen ones."""
    pairs = list(zip(items, chosen, strict=True))
    return [item for item, yes in pairs if not yes], [item for item, yes in pairs if yes]


def _merged(others: Sequence[Item], own: Sequence[Item], chosen: Sequence[bool]) -> list[Item]:
    sources = iter(others), iter(own)
    return [next(sources[yes]) for yes in chosen]


_primitive = Primitive("jaxfdc_rowwise")
_primitive.multiple_results = True
_primitive.def_impl(_apply)
_primitive.def_abstract_eval(_results)
mlir.register_lowering(_primitive, _lower)
batching.primitive_batchers[_primitive] = _more_rows
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
