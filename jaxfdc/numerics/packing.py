"""Packing the named fields of a state into one array, and unpacking them.

XLA compiles a kernel for each array that a loop carries or a scatter adds to, and a GPU launches
each. A state that meets either is a named tuple whose fields have the types below. They say what a
field holds for one lane, in a problem with ``size`` unknowns. The lanes are the trailing axes.
"""

import math
from typing import Annotated, NamedTuple, TypeAlias, TypeVar

from jax import Array

from jaxfdc.numerics.arrays import namespace

Number: TypeAlias = Annotated[Array, "number"]
Flag: TypeAlias = Annotated[Array, "flag"]
Vector: TypeAlias = Annotated[Array, "vector"]
Triangle: TypeAlias = Annotated[Array, "triangle"]  # of a symmetric matrix: see `linear`
Matrix: TypeAlias = Annotated[Array, "matrix"]

State = TypeVar("State", bound=NamedTuple)


def pack(state: NamedTuple) -> Array:
    """Stack all fields as row x lane. The first must be a `Number`."""
    first = state[0]
    rows = [field.reshape(-1, *first.shape).astype(first.dtype) for field in state]
    return namespace(first).concatenate(rows)


def unpack(kind: type[State], table: Array, size: int) -> State:
    """Give the rows of a packed state their names again."""
    fields = []
    start = 0
    for holds in kind.__annotations__.values():
        shape = _shape(holds, size)
        stop = start + math.prod(shape)
        field = table[start:stop].reshape((*shape, *table.shape[1:]))
        fields.append(field == 1 if holds == Flag else field)
        start = stop
    return kind._make(fields)


def packed_rows(kind: type[NamedTuple], size: int) -> int:
    """Count the rows that such a state takes."""
    return sum(math.prod(_shape(holds, size)) for holds in kind.__annotations__.values())


def _shape(holds: object, size: int) -> tuple[int, ...]:
    shapes: dict[object, tuple[int, ...]] = {
        Number: (),
        Flag: (),
        Vector: (size,),
        Triangle: (size * (size + 1) // 2,),
        Matrix: (size, size),
    }
    return shapes[holds]
