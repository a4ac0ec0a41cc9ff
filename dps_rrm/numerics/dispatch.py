"""Calls that skip Numba's look at their arguments' types, which can outlast a small kernel."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray


def typed_once(kernel: Any) -> Callable[..., Any]:
    """Compile an entry for its first call's types. Every later call must have those same types."""
    compiled = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = kernel.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return call


def as_input(array: NDArray, dtype: DTypeLike) -> NDArray:
    """Contiguous and read-only: one array type, so one compilation, whatever the caller passes."""
    view = np.ascontiguousarray(array, dtype)
    flags = view.flags
    if flags.writeable or not flags.aligned:
        view = view.view() if flags.aligned else view.copy()
        view.setflags(write=False)
    return view
