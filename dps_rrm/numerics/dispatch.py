"""Calls that skip Numba's look at their arguments' types, which can outlast a small kernel."""

from collections.abc import Callable
from typing import Any

import numba


def typed_once(kernel: Any) -> Callable[..., Any]:
    """Compile an entry for its first call's types. Every later call must have those same types."""
    compiled = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = kernel.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return call
