"""A cache of the few values that were used last."""

from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Unlike ``lru_cache``, it frees a value before it makes the next, and keeps no owner alive."""

    def __init__(self, size: int) -> None:
        self.values: dict[int, Value] = {}
        self._size = size

    def get(self, key: int, make: Callable[[int], Value]) -> Value:
        """The value of ``key``, which is ``make(key)`` if it is not kept."""
        if key not in self.values and len(self.values) == self._size:
            del self.values[next(iter(self.values))]
        self.values[key] = self.values.pop(key) if key in self.values else make(key)
        return self.values[key]
