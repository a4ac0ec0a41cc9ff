"""Which of a file's variables hold the channel."""

import re
from dataclasses import replace

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.files.axes import PARTS_AXIS, axis_name
from dps_rrm.files.names import find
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
        if fault := _fault(part, axes):
            raise InputError(f"{file.subject(part)} {fault}.")
    if PARTS_AXIS in axes:
        length = full_shape(parts[0], len(axes))[axes.index(PARTS_AXIS)]
        if _is_complex(parts) or length != 2:
            raise InputError(
                f"The axis {PARTS_AXIS} needs one real array in which it has length 2, "
                f"but {file.subject(parts[0])} is {parts[0].description}."
            )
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
    meanings = list(map(axis_name, item.dimensions))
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
    found = ("no array of numbers", "only a real array, beside complex ones,", "several arrays")
    raise InputError(
        f"{file.label} has {found[min(len(fits), 2)]} with the axes {','.join(axes)}. Check axes, "
        f"or give variable (--variable): a name, or 'H*' to join H1, H2 and so on. {file.listing}"
    )


def _is_setting(array: Numeric) -> bool:
    """A scalar or a real vector, such as a noise power or a list of frequencies."""
    is_vector = len(array.shape) <= 2 and array.size in array.shape
    return array.size == 1 or (is_vector and not array.is_complex)


def _fits(array: Numeric, rank: int, arrays: list[Numeric]) -> bool:
    # Dropped axes are assumed only where no array of the same kind has more.
    rivals = (other for other in arrays if other.is_complex >= array.is_complex)
    is_fullest = len(array.shape) >= rank or all(len(x.shape) <= len(array.shape) for x in rivals)
    return is_fullest and len(full_shape(array, rank)) == rank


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
            f"but are {real.description} and {imag.description}."
        )


def _fault(array: Numeric, axes: tuple[str, ...]) -> str:
    """Why an array cannot be read with these axes, to follow its name; empty if it can."""
    shape, given = list(array.shape), ",".join(axes)
    if array.size > MAX_ENTRIES:
        return (
            f"is too large: its shape {shape} has {array.size:,} entries, and the limit is "
            f"{MAX_ENTRIES:,}. Split it along a batch, time or frequency axis"
        )
    if len(full_shape(array, len(axes))) != len(axes):
        return (
            f"has the shape {shape}, but axes names {len(axes)}: {given}. Name each axis in the "
            "file's order, those that count pieces first, and extra ones batch, time or freq"
        )
    # The file's own names in another order are a slip. Any other use of an axis may be meant.
    pairs = zip(map(axis_name, array.dimensions), axes, strict=False)
    differing = [(own, name) for own, name in pairs if own not in (name, "batch")]
    if {own for own, _ in differing} & {name for _, name in differing}:
        return f"has the dimensions {list(array.dimensions)}, but axes is {given}. Keep their order"
    return array.fault if array.size else f"is empty: its shape is {shape}"
