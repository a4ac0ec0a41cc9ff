"""Bundles whose fields state their own shapes, so that one function allocates them all."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, IntArray
from dps_rrm.numerics.lanes import LANES, aligned_zeros

Memory = TypeVar("Memory")

_TYPES: dict[Any, type] = {BoolArray: np.bool_, IntArray: np.int64, ComplexArray: np.complex128}


def axes(names: str) -> Any:
    """A field's shape, as names or numbers. ``RealLanes`` and ``ComplexLanes`` add a last axis."""
    return names.split()


def allocate(kind: type[Memory], **lengths: int) -> Memory:
    """A bundle of zeros, given the lengths of its axes. A field without axes is a bundle too."""
    return kind(*(make(*arguments) for make, *arguments in _recipe(kind, *lengths.items())))


@lru_cache
def _recipe(kind: Any, *known: tuple[str, int]) -> list[tuple[Any, ...]]:
    lengths, recipe = dict(known), list[tuple[Any, ...]]()
    for name, hint in kind.__annotations__.items():
        if name not in kind._field_defaults:
            recipe.append((lambda inner: allocate(inner, **lengths), hint))
            continue
        shape = [int(lengths.get(axis, axis)) for axis in kind._field_defaults[name]]
        shape += getattr(hint, "__metadata__", ())
        if hint in _TYPES or shape[-1] % LANES:
            recipe.append((np.zeros, shape, _TYPES.get(hint, float)))
        else:
            recipe.append((aligned_zeros, shape))
    return recipe
