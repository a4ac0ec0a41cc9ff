"""Which of a file's variables hold the channel."""

import re
from dataclasses import replace

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.files.axes import PARTS_AXIS, dimension_meaning
from dps_rrm.files.names import entry, find, listing
from dps_rrm.files.pieces import with_pieces
from dps_rrm.files.source import OpenFile
from dps_rrm.files.variable import MAX_ENTRIES, Numeric, Variable, complex_type, join_parts

Parts = tuple[Numeric, ...]
"""One array, or a real and an imaginary part."""

_PART_WORDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


def choose_parts(
    file: OpenFile, axes: tuple[str, ...], variable: str | None, imag_variable: str | None
) -> Parts:
    """The named variables, or the only ones that fit ``axes``, checked from their headers."""
    if variable is None and imag_variable is not None:
        raise InputError("imag_variable needs variable too, which names the real part.")
    if not _is_plain(file, len(axes), {variable, imag_variable} - {None}):
        file = file.unpacked
    if PARTS_AXIS not in axes:
        file = replace(file, variables=[_as_complex(item) for item in file.variables])
    if variable is None:
        parts = _only_fit(file, axes)
    elif imag_variable is None:
        parts = _whole(file, find(file, variable))
    else:
        parts = (find(file, variable), find(file, imag_variable))
        _check_pair(file, *parts)
    for part in parts:
        _check_array(file, part, axes)
        _check_dimensions(file, part, axes)
    if PARTS_AXIS in axes:
        _check_parts_axis(file, parts, axes)
    return parts


def full_shape(array: Numeric, rank: int) -> tuple[int, ...]:
    """The shape with ``rank`` axes, if MATLAB's habits with axes of length 1 plainly allow it."""
    shape, padding = array.shape, array.padding
    surplus = len(shape) - rank
    if 0 < surplus <= len(padding):
        readings = {
            tuple(length for axis, length in enumerate(shape) if axis not in unnamed)
            for unnamed in (padding[:surplus], padding[-surplus:])
        }
        return readings.pop() if len(readings) == 1 else shape
    return shape + (1,) * -surplus if array.matlab else shape


def _is_plain(file: OpenFile, rank: int, names: set[str | None]) -> bool:
    """The channel is outside any cell or struct array, which then need not be listed."""
    arrays = [item for item in file.variables if isinstance(item, Numeric)]
    if names:
        return names <= {array.name for array in arrays}
    candidates = _paired([array for array in arrays if array.size and not _is_setting(array)])
    return any(_is_complex(parts) and len(parts[0].shape) == rank for parts in candidates)


def _as_complex(item: Variable) -> Variable:
    """Join the parts along a dimension that the file itself calls ``complex`` or ``ri``."""
    if not isinstance(item, Numeric) or item.is_complex:
        return item
    meanings = [dimension_meaning(dimension) for dimension in item.dimensions]
    if PARTS_AXIS not in meanings or item.shape[axis := meanings.index(PARTS_AXIS)] != 2:
        return item
    return replace(
        item,
        shape=item.shape[:axis] + item.shape[axis + 1 :],
        dimensions=item.dimensions[:axis] + item.dimensions[axis + 1 :],
        dtype=complex_type(item.dtype),
        load=lambda: join_parts(*np.moveaxis(item.load(), axis, 0)),
    )


def _only_fit(file: OpenFile, axes: tuple[str, ...]) -> Parts:
    arrays = [item for item in file.variables if isinstance(item, Numeric) and item.size]
    if len(arrays) == len(file.variables) == 1:
        return (arrays[0],)
    # To MATLAB even a scalar has two axes, and any number more of length 1.
    arrays = [array for array in arrays if not _is_setting(array)] or arrays
    fits = _paired([array for array in arrays if _fits(array, len(axes), arrays)])
    # Struct arrays hold positions and the like, which fit by chance.
    fits = [parts for parts in fits if _is_complex(parts) or not parts[0].pieces] or fits
    # A table of distances or path losses can have the right number of axes by chance.
    if len(fits) == 1 and (_is_complex(fits[0]) or not any(map(_is_complex, _paired(arrays)))):
        return fits[0]
    if not fits:
        problem = f"has no array of numbers with the {len(axes)} axes {','.join(axes)}"
    elif len(fits) == 1:
        problem = f"has only real numbers with the axes {','.join(axes)}, beside complex ones"
    else:
        problem = f"has several arrays that fit the axes {','.join(axes)}"
    advice = " Check axes, or name the channel with variable (--variable)." if arrays else ""
    raise InputError(f"{file.label} {problem}.{advice}{listing(file)}")


def _is_setting(array: Numeric) -> bool:
    """A scalar or a real vector, such as a noise power or a list of frequencies."""
    is_vector = len(array.shape) <= 2 and array.size in array.shape
    return array.size == 1 or (is_vector and not array.is_complex)


def _fits(array: Numeric, rank: int, arrays: list[Numeric]) -> bool:
    if len(array.shape) >= rank:
        return len(full_shape(array, rank)) == rank
    # Dropped axes are assumed only where no array of the same kind has more.
    rivals = (other for other in arrays if other.is_complex >= array.is_complex)
    return len(full_shape(array, rank)) == rank and all(
        len(other.shape) <= len(array.shape) for other in rivals
    )


def _is_complex(parts: Parts) -> bool:
    return len(parts) == 2 or parts[0].is_complex


def _paired(arrays: list[Numeric]) -> list[Parts]:
    """Put together real arrays of one shape with names like ``h_re`` and ``h_im``."""
    reals = {array.name.casefold(): array for array in arrays if not array.is_complex}
    pairs = {
        array.name: (array, reals[name])
        for array in reals.values()
        for name in _imaginary_names(array.name.casefold())
        if name in reals and reals[name].shape == array.shape
    }
    imaginary = {imag.name for _, imag in pairs.values()}
    return [pairs.get(array.name, (array,)) for array in arrays if array.name not in imaginary]


def _imaginary_names(name: str) -> list[str]:
    """``h_re{2}`` gives ``h_im{2}``, and ``run/real_h`` gives ``run/imag_h``."""
    patterns = (
        (rf"{real}(?=[\d_{{}},]*$)", imag) if at_end else (rf"(?<![^/.]){real}(?=[^/.]*$)", imag)
        for real, imag in _PART_WORDS
        for at_end in (True, False)
    )
    return [re.sub(pattern, imag, name) for pattern, imag in patterns if re.search(pattern, name)]


def _whole(file: OpenFile, array: Numeric) -> Parts:
    """Refuse half of a pair, which would solve without complaint and be wrong."""
    chosen = {item.name for item in with_pieces([array])}
    for parts in _paired([x for x in with_pieces(file.variables) if isinstance(x, Numeric)]):
        if len(parts) == 2 and chosen & {part.name for part in parts}:
            raise InputError(
                f"{file.subject(array)} is one part of a complex array. Give variable "
                f"{parts[0].name!r} and imag_variable (--imag-variable) {parts[1].name!r}."
            )
    return (array,)


def _check_pair(file: OpenFile, real: Numeric, imag: Numeric) -> None:
    if real.name == imag.name:
        raise InputError(f"variable and imag_variable both name {real.name!r}.")
    if real.is_complex or imag.is_complex or real.shape != imag.shape:
        raise InputError(
            f"The real and imaginary parts in {file.label} must be real arrays of one shape, "
            f"but are {entry(real)} and {entry(imag)}."
        )


def _check_array(file: OpenFile, array: Numeric, axes: tuple[str, ...]) -> None:
    subject, shape = file.subject(array), list(array.shape)
    if array.size > MAX_ENTRIES:
        raise InputError(
            f"{subject} is too large: its shape {shape} has {array.size:,} entries, and the limit "
            f"is {MAX_ENTRIES:,}. Split it along a batch, time or frequency axis."
        )
    if len(full_shape(array, len(axes))) != len(axes):
        raise InputError(
            f"{subject} has the shape {shape}, but axes names {len(axes)}: {','.join(axes)}. "
            "Name each axis in the file's order, and extra ones batch, time or freq."
            + (" The axes that count its pieces come first." if array.pieces else "")
        )
    if not array.size:
        raise InputError(f"{subject} is empty: its shape is {shape}.")
    if array.fault:
        raise InputError(f"{subject} {array.fault}.")


def _check_dimensions(file: OpenFile, array: Numeric, axes: tuple[str, ...]) -> None:
    """Refuse names that are the file's own in another order; any other use may be meant."""
    meanings = map(dimension_meaning, array.dimensions)
    differing = [pair for pair in zip(meanings, axes, strict=False) if pair[0] != pair[1]]
    if {meant for meant, _ in differing} & {given for _, given in differing}:
        raise InputError(
            f"{file.subject(array)} has the dimensions {list(array.dimensions)}, but axes is "
            f"{','.join(axes)}. Name the axes in the file's order."
        )


def _check_parts_axis(file: OpenFile, parts: Parts, axes: tuple[str, ...]) -> None:
    if _is_complex(parts) or full_shape(parts[0], len(axes))[axes.index(PARTS_AXIS)] != 2:
        raise InputError(
            f"The axis {PARTS_AXIS} needs one real array in which it has length 2, "
            f"but {file.subject(parts[0])} is {parts[0].description}."
        )
