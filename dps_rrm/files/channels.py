"""A channel file as the plugin's ``h_freq``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dps_rrm.arrays import ComplexArray
from dps_rrm.errors import InputError
from dps_rrm.files.axes import H_FREQ_AXES, PARTS_AXIS, parse_axes
from dps_rrm.files.choice import Parts, choose_parts, full_shape
from dps_rrm.files.source import OpenFile, Source, open_file
from dps_rrm.files.variable import Numeric, complex_type, join_parts


@dataclass(frozen=True)
class ChannelInfo:
    """What the headers of a file say about its channel.

    Attributes:
        variable: The chosen array; empty for a .npy file.
        imag_variable: Its imaginary part, where that is an array of its own.
        axes: The file's axes, by their standard names.
        file_shape: Their lengths.
        assumed_axes: The last axes, if MATLAB dropped them and they are taken to have length 1.
        dtype: Of the array that ``read_channels`` returns.
    """

    variable: str
    imag_variable: str | None
    axes: tuple[str, ...]
    file_shape: tuple[int, ...]
    assumed_axes: tuple[str, ...]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that ``read_channels`` returns."""
        lengths = list(zip(self.axes, self.file_shape, strict=True))
        return tuple(
            math.prod(length for axis, length in lengths if axis == name) for name in H_FREQ_AXES
        )

    @property
    def nbytes(self) -> int:
        """Its size in memory."""
        return math.prod(self.shape) * self.dtype.itemsize

    def __str__(self) -> str:
        """What was understood, in words: no file says which of its axes are the users."""
        names = " and ".join(repr(name) for name in (self.variable, self.imag_variable) if name)
        lengths = zip(self.axes, self.file_shape, strict=True)
        shape = ", ".join(f"{axis} {length}" for axis, length in lengths)
        nouns = ("user", "antenna", "point", "antenna")
        sizes = zip(self.shape[1:5], nouns, strict=True)
        counts = (f"{size:,} {noun}{'s' * (size != 1)}" for size, noun in sizes)
        return "{} ({}): {} with {}, {} with {}".format(names or "the array", shape, *counts)


def inspect_channels(
    source: Source,
    axes: str | Sequence[str],
    *,
    variable: str | None = None,
    imag_variable: str | None = None,
) -> ChannelInfo:
    """Check a file and learn its channel's shape from the headers; see ``read_channels``."""
    names = parse_axes(axes)
    with open_file(source) as file:
        return _info(choose_parts(file, names, variable, imag_variable), names)


def read_channels(
    source: Source,
    axes: str | Sequence[str],
    *,
    variable: str | None = None,
    imag_variable: str | None = None,
    conjugate: bool = False,
    nan: Literal["refuse", "missing"] = "refuse",
) -> ComplexArray:
    """Read a channel from a .npy, .npz, HDF5, NetCDF or MATLAB file.

    Args:
        source: A path, or the file's bytes. The content tells the format, not the name.
        axes: The array's axes as its author saw them, such as ``"time,ut,bs,ant"``. ``ut`` and
            ``bs`` are required; the others are ``ant``, ``ut_ant``, ``time``, ``freq``, ``re_im``
            and ``batch``. A name that repeats joins those axes, the first one slowest. The axes
            of a cell or struct array come before those of its contents.
        variable: The array, or its real part. By default the only one that fits ``axes``.
            ``"H{2}"`` picks a piece; ``"H*"`` or ``"H1,H2"`` joins variables along a first axis.
        imag_variable: Its imaginary part, where that is an array of its own.
        conjugate: The file follows the paper, where a user receives hᴴw, not Sionna's ``h @ w``.
        nan: ``"missing"`` reads NaN, fill values and empty cells as zero, a blocked link.

    Returns:
        ``h_freq``, ``[batch, num_ut, num_ut_ant, num_bs, num_bs_ant, num_times, num_frequencies]``,
        with length 1 for the axes that the file lacks; complex64 for a file in single precision,
        else complex128.

    Raises:
        InputError: The file is missing, foreign, damaged or too large, or does not fit ``axes``.
    """
    if nan not in ("refuse", "missing"):
        raise InputError(f"nan must be 'refuse' or 'missing', not {nan!r}.")
    names = parse_axes(axes)
    with open_file(source) as file:
        parts = choose_parts(file, names, variable, imag_variable)
        info = _info(parts, names)
        h = _load(file, parts, info, allow_nan=nan == "missing")
    h_freq = _arrange(h, [name for name in names if name != PARTS_AXIS], info)
    if nan == "missing":
        h_freq[np.isnan(h_freq)] = 0
    return np.conjugate(h_freq, out=h_freq) if conjugate else h_freq


def _info(parts: Parts, axes: tuple[str, ...]) -> ChannelInfo:
    return ChannelInfo(
        variable=parts[0].name,
        imag_variable=parts[1].name if len(parts) == 2 else None,
        axes=axes,
        file_shape=full_shape(parts[0], len(axes)),
        assumed_axes=axes[len(parts[0].shape) :],
        dtype=complex_type(*(part.dtype for part in parts)),
    )


def _load(file: OpenFile, parts: Parts, info: ChannelInfo, allow_nan: bool) -> np.ndarray:
    arrays = [file.load(part).reshape(info.file_shape) for part in parts]
    for part, array in zip(parts, arrays, strict=True):
        refused = np.isinf(array) if allow_nan else ~np.isfinite(array)
        if refused.any():
            message = _describe_refused(array, refused, info.axes, part)
            raise InputError(f"{file.subject(part)} {message}")
    if PARTS_AXIS in info.axes:
        arrays = list(np.moveaxis(arrays[0], info.axes.index(PARTS_AXIS), 0))
    return join_parts(*arrays) if len(arrays) == 2 else arrays[0]


def _describe_refused(
    array: np.ndarray, refused: np.ndarray, axes: tuple[str, ...], part: Numeric
) -> str:
    index = [int(i) for i in np.unravel_index(refused.argmax(), array.shape)]
    named = ", ".join(f"{axis} {i}" for axis, i in zip(axes, index, strict=True))
    from_one = ",".join(str(i + 1) for i in index)
    in_matlab = f"; ({from_one}) in MATLAB" if part.matlab and not part.pieces else ""
    place = f"at {index} ({named}, counting from 0{in_matlab})"
    count = f"Entries refused: {np.count_nonzero(refused):,} of {array.size:,}."
    if np.isinf(array[tuple(index)]):
        return f"has an infinite entry {place}. {count} Give amplitudes, not dB."
    gaps = f" NaN may stand for {part.gaps}." if part.gaps else ""
    advice = 'If NaN marks missing links, give nan = "missing" (--nan missing).'
    return f"has NaN {place}.{gaps} {count} {advice}"


def _arrange(h: np.ndarray, axes: list[str], info: ChannelInfo) -> ComplexArray:
    # The sort is stable, so axes with one name are joined in the file's order.
    order = sorted(range(h.ndim), key=lambda axis: H_FREQ_AXES.index(axes[axis]))
    return np.require(h.transpose(order), info.dtype, ["C", "W"]).reshape(info.shape)
