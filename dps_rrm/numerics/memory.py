"""Bundles whose fields state their own shapes, so that one function allocates them all."""

from functools import lru_cache, partial
from typing import Any, TypeVar, cast

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, IntArray
from dps_rrm.numerics.lanes import ComplexLanes, RealLanes, aligned_zeros

Memory = TypeVar("Memory")

_TYPES: dict[Any, type] = {BoolArray: np.bool_, IntArray: np.int64, ComplexArray: np.complex128}


def axes(names: str) -> Any:
    """A field's shape, as names or numbers. ``RealLanes`` and ``ComplexLanes`` add a last axis."""
    return names.split()


def allocate(kind: type[Memory], **lengths: int) -> Memory:
    """A bundle of zeros, given the lengths of its axes. A field without axes is a bundle too."""
    return kind(*[make() for make in _recipe(cast(Any, kind), *lengths.items())])


@lru_cache
def _recipe(kind: Any, *known: tuple[str, int]) -> list[partial[Any]]:
    lengths, recipe = dict(known), list[partial[Any]]()
    for name, hint in kind.__annotations__.items():
        names = [*kind._field_defaults.get(name, ()), *getattr(hint, "__metadata__", ())]
        shape = tuple(int(lengths.get(axis, axis)) for axis in names)
        if not shape:
            recipe.append(partial(allocate, hint, **lengths))
        elif hint in (RealLanes, ComplexLanes) or names[-1].endswith("_lanes"):
            recipe.append(partial(aligned_zeros, shape))
        else:
            recipe.append(partial(np.zeros, shape, _TYPES.get(hint, float)))
    return recipe
