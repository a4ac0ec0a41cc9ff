"""A channel kept in pieces, as one array: cell arrays, struct arrays and numbered variables."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from dps_rrm.files.variable import Container, Numeric, Other, Variable

MAX_PIECES = 100_000
"""In one variable, at all depths."""

Pieces = Mapping[tuple[int, ...], Variable]
"""By their place, in the order that reads fastest."""


class _TooManyPieces(Exception):
    pass


def unpack(variable: Variable) -> list[Variable]:
    """A container as one variable for each field of its elements; anything else as it is."""
    try:
        return _unpack(variable, count())
    except _TooManyPieces:
        return [too_many_pieces(variable.name)]


def too_many_pieces(name: str) -> Other:
    return Other(name, f"more pieces than the limit of {MAX_PIECES:,}")


def with_pieces(variables: Iterable[Variable]) -> Iterator[Variable]:
    """Each variable, followed by its pieces at all depths."""
    for variable in variables:
        yield variable
        yield from with_pieces(variable.pieces)


def join(name: str, grid: tuple[int, ...], pieces: Pieces, kind: str = "") -> Variable:
    """One array with the axes ``grid`` and then the pieces' own, or the reason that there is none.

    Args:
        name: Of the result.
        grid: The lengths of the axes that count pieces.
        pieces: Those that are absent or empty read as NaN.
        kind: The MATLAB container, if any. Its ``grid`` has two axes even for a list.
    """
    parts = tuple(pieces.values())
    filled = {place: piece for place, piece in pieces.items() if not piece.is_empty}
    arrays = {place: piece for place, piece in filled.items() if isinstance(piece, Numeric)}
    if not filled:
        return Other(name, "empty")
    first = next(iter(filled.values()))
    for piece in filled.values():
        if not (isinstance(piece, Numeric) and piece.shape == getattr(first, "shape", None)):
            return Other(name, f"{kind or 'a series'} of {_unlike(first, piece, parts)}", parts)
    model = next(iter(arrays.values()))
    shape = grid + model.shape
    complete = len(arrays) == math.prod(grid)
    dtype = np.result_type(np.float32, *{array.dtype for array in arrays.values()})
    if any(array.dtype.kind in "iu" for array in arrays.values()):
        dtype = np.result_type(dtype, float)
    inner = model.padding if model.pieces else _padding(model.shape, model.matlab)
    faults = (f"has a piece {a.name!r} that {a.fault}" for a in arrays.values() if a.fault)
    return Numeric(
        name,
        shape,
        dtype,
        partial(_load, shape, dtype, arrays),
        matlab=model.matlab,
        fault=next(faults, ""),
        gaps=max(array.gaps for array in arrays.values()) if complete else "an empty piece",
        dimensions=("",) * len(grid) + model.dimensions if model.dimensions else (),
        padding=_padding(grid, bool(kind)) + tuple(len(grid) + axis for axis in inner),
        pieces=parts,
    )


def _unpack(variable: Variable, counter: Iterator[int]) -> list[Variable]:
    if next(counter) > MAX_PIECES:
        raise _TooManyPieces
    if not isinstance(variable, Container):
        return [variable]
    grid = variable.shape
    if math.prod(grid) > MAX_PIECES:
        raise _TooManyPieces
    fields: dict[str, dict[tuple[int, ...], Variable]] = {}
    for number, contents in enumerate(variable.elements()):
        place = tuple(map(int, np.unravel_index(number, grid, order="F")))
        index = ",".join(str(i + 1) for i in ((number,) if _padding(grid, True) else place))
        element = variable.name + (f"{{{index}}}" if variable.is_cell else f"({index})")
        for content in contents:
            for piece in _unpack(replace(content, name=element + content.name), counter):
                fields.setdefault(piece.name.removeprefix(element), {})[place] = piece
    kind = "a cell array" if variable.is_cell else "a struct array"
    return [
        join(variable.name + field, grid, pieces, kind) for field, pieces in fields.items()
    ] or [Other(variable.name, "empty")]


def _padding(shape: tuple[int, ...], matlab: bool) -> tuple[int, ...]:
    """The axes that a vector or a scalar has only because MATLAB gives everything two."""
    return tuple(axis for axis in (0, 1) if matlab and len(shape) == 2 and shape[axis] == 1)


def _unlike(first: Variable, other: Variable, pieces: Iterable[Variable]) -> str:
    arrays = (item for item in with_pieces(pieces) if isinstance(item, Numeric))
    example = next(arrays, None)
    if example is None:
        return f"pieces such as {first.name!r}, {first.description}"
    shown = (other,) if other is first else (first, other)
    listed = " and ".join(f"{piece.name!r} is {piece.description}" for piece in shown)
    return f"pieces that differ in size or kind: {listed}. Pick one, as --variable {example.name!r}"


def _load(
    shape: tuple[int, ...], dtype: np.dtype, arrays: Mapping[tuple[int, ...], Numeric]
) -> np.ndarray:
    joined = np.full(shape, np.nan, dtype)
    for place, array in arrays.items():
        joined[place] = array.load()
    return joined
