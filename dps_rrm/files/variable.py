"""What a file's headers say about one of its variables, in any format."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_ENTRIES = 2**27
"""Entries in one array: 2 GiB of double-precision complex numbers."""

MATLAB_OTHERS = {
    "char": "text",
    "logical": "true/false values",
    "sparse": "a sparse matrix; save full(...) of it",
}
"""What messages call those of MATLAB's classes that cannot be a channel."""

_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_NOT_NUMBERS = {
    "b": "true/false values",
    "S": "text",
    "U": "text",
    "O": "text or Python objects, which are never unpickled",
}


@dataclass(frozen=True, eq=False)
class Numeric:
    """An array of numbers that has not been loaded yet.

    Attributes:
        name: With its groups (``run/h``) or structs (``run.h``); empty in a .npy file.
        shape: In the order that the file's author saw, so not reversed for MATLAB.
        dtype: Of the numbers that ``load`` returns.
        load: Reads the numbers, while the file is open.
        matlab: Trailing axes of length 1 were dropped, and its author counts from 1.
        fault: Why it cannot be loaded, to follow its name in a sentence; empty if it can.
        dimensions: The file's own names for the axes, if it has any.
        padding: Axes of length 1 that MATLAB adds to vectors, which need no name.
        pieces: The variables that it was joined from.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    matlab: bool = False
    fault: str = ""
    dimensions: tuple[str, ...] = ()
    padding: tuple[int, ...] = ()
    pieces: tuple["Variable", ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def description(self) -> str:
        named = f" {list(self.dimensions)}" if any(self.dimensions) else ""
        return f"{self.dtype.name} {list(self.shape)}{named}"


@dataclass(frozen=True)
class Other:
    """A variable that cannot be a channel, though one of its ``pieces`` may."""

    name: str
    description: str
    pieces: tuple["Variable", ...] = ()


@dataclass(frozen=True, kw_only=True)
class Container(Other):
    """A MATLAB cell array or struct array, whose elements take time to list.

    Attributes:
        elements: In column-major order, what each holds: under an empty name, or as ``.field``.
    """

    description: str = "a cell or struct array"
    shape: tuple[int, ...]
    is_cell: bool
    elements: Callable[[], Iterator[Iterable["Variable"]]]


Variable = Numeric | Other


def complex_type(*parts: np.dtype) -> np.dtype:
    """complex64 for single-precision parts, else complex128, which holds integers exactly."""
    single = all(part.char in "efF" for part in parts)
    return np.dtype(np.complex64 if single else np.complex128)


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """``real + 1j * imag``, without its temporaries or its NaN from ``0 * inf``."""
    joined = np.empty_like(real, complex_type(real.dtype, imag.dtype))
    joined.real, joined.imag = real, imag
    return joined


def stored_array(
    name: str, shape: tuple[int, ...], stored: np.dtype, read: Callable[[], Any], **facts: Any
) -> Variable:
    """A ``Numeric`` with these further ``facts``, if the type that ``read`` gives holds numbers."""
    dtype = as_numbers(np.empty(0, stored)).dtype
    if dtype.kind not in "iufc" or stored.shape:
        return Other(name, _NOT_NUMBERS.get(stored.kind, f"values of type {stored}"[:200]))
    return Numeric(name, shape, dtype, lambda: as_numbers(read()), **facts)


def as_numbers(stored: np.ndarray) -> np.ndarray:
    """Turn records of a real and an imaginary part into complex numbers."""
    fields = {name.casefold(): name for name in stored.dtype.names or ()}
    if all(stored.dtype[name].kind in "iuf" for name in fields.values()):
        for real, imag in _PART_FIELDS:
            if fields.keys() == {real, imag}:
                return join_parts(stored[fields[real]], stored[fields[imag]])
    return stored
