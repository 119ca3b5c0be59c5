"""Noticing that a model's formula reads a value which has changed since it was last fitted."""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from jaxfdc.models.model import Model, definition_of
from jaxfdc.models.registry import is_built_in
from jaxfdc.study.digests import identity_of


class _Version(NamedTuple):
    reads: object
    copy: Model | None  # None as long as the model itself will do


_latest: WeakKeyDictionary[Model, _Version] = WeakKeyDictionary()


def as_it_stands(model: Model) -> Model:
    """Give the model, or else a copy that has no kernels yet, if its own may be out of date."""
    if is_built_in(model):
        return model
    identity = identity_of(model)
    reads = identity.digest, identity.surroundings, identity.named_files()
    latest = _latest.get(model)
    if latest is None:
        _latest[model] = _Version(reads, None)
    elif identity.digest is None or latest.reads != reads:
        copy = Model(model.name, model.parameters, replace(definition_of(model)))
        _latest[model] = _Version(reads, copy)
    return _latest[model].copy or model
