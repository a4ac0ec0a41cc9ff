"""A channel kept in pieces, as one array: cell arrays, struct arrays and numbered variables."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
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


def ranked(places: list[tuple[int, ...]]) -> tuple[tuple[int, ...], list[tuple[int, ...]]]:
    """The grid of the numbers that occur along each axis, and each place's index in that grid."""
    axes = (sorted(set(numbers)) for numbers in zip(*places, strict=False))
    ranks = [{number: rank for rank, number in enumerate(numbers)} for numbers in axes]
    return tuple(map(len, ranks)), [tuple(map(dict.__getitem__, ranks, x)) for x in places]


def join(name: str, grid: tuple[int, ...], pieces: Pieces, kind: str = "") -> Variable:
    """One array with the axes ``grid`` and then the pieces' own, or the reason that there is none.

    Args:
        name: Of the result.
        grid: The lengths of the axes that count pieces.
        pieces: Those that are absent or empty read as NaN.
        kind: The MATLAB container, if any. Its ``grid`` has two axes even for a list.
    """
    parts = tuple(pieces.values())
    filled = [x for x in parts if (x.size if isinstance(x, Numeric) else x.description != "empty")]
    if not filled:
        return Other(name, "empty")
    arrays = {place: x for place, x in pieces.items() if isinstance(x, Numeric) and x.size}
    model = next(iter(arrays.values()), None)
    odd = [x for x in filled if not (model and isinstance(x, Numeric) and x.shape == model.shape)]
    if odd or not model:
        shown = " and ".join(f"{x.name!r} is {x.description}" for x in (model, odd[0]) if x)
        return Other(name, f"{kind or 'a series'} in which {shown}; name one piece", parts)
    types = {x.dtype if x.dtype.kind in "fc" else np.dtype(float) for x in arrays.values()}
    shape, dtype = grid + model.shape, np.result_type(np.float32, *types)
    inner = model.padding if model.pieces else _padding(model.shape, model.matlab)
    faults = (f"has a piece {x.name!r} that {x.fault}" for x in arrays.values() if x.fault)

    def load() -> np.ndarray:
        joined = np.full(shape, np.nan, dtype)
        for place, array in arrays.items():
            joined[place] = array.load()
        return joined

    return Numeric(
        name,
        shape,
        dtype,
        load,
        matlab=model.matlab,
        fault=next(faults, ""),
        dimensions=("",) * len(grid) + model.dimensions if model.dimensions else (),
        padding=_padding(grid, bool(kind)) + tuple(len(grid) + axis for axis in inner),
        pieces=parts,
    )


def _unpack(variable: Variable, counter: Iterator[int]) -> list[Variable]:
    grid = variable.shape if isinstance(variable, Container) else ()
    if max(next(counter), math.prod(grid)) > MAX_PIECES:
        raise _TooManyPieces
    if not isinstance(variable, Container):
        return [variable]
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
