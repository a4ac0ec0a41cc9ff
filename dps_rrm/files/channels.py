"""A channel file as the plugin's ``h_freq``."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray
from dps_rrm.errors import InputError
from dps_rrm.files.axes import PARTS_AXIS, arrange, arranged_shape, parse_axes
from dps_rrm.files.choice import Parts, choose_parts, full_shape
from dps_rrm.files.deepmimo_file import Dataset, is_beside_dataset
from dps_rrm.files.source import OpenFile, Source, open_file
from dps_rrm.files.variable import MAX_ENTRIES, complex_type, join_parts

_DEEPMIMO_AXES = 'For a DeepMIMO dataset, give axes = "deepmimo" (--axes deepmimo).'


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
        antennas_per_point: Of each point, if the file has them all on one axis.
        fft_size: By which DeepMIMO divided the gains, and they are multiplied again; else 1.
        gain_db: What the caller adds to every link.
    """

    variable: str
    imag_variable: str | None
    axes: tuple[str, ...]
    file_shape: tuple[int, ...]
    assumed_axes: tuple[str, ...]
    dtype: np.dtype
    antennas_per_point: tuple[int, ...] = ()
    fft_size: int = 1
    gain_db: float = 0.0

    @property
    def scale(self) -> float:
        """The factor from the file's amplitudes to those that ``read_channels`` returns."""
        return math.sqrt(self.fft_size * 10 ** (self.gain_db / 10))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that ``read_channels`` returns."""
        shape, antennas = arranged_shape(self.file_shape, self.axes), self.antennas_per_point
        return (*shape[:3], len(antennas), max(antennas), *shape[5:]) if antennas else shape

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
        text = "{} ({}): {} with {}, {} with {}".format(names or "the array", shape, *counts)
        if self.fft_size > 1:
            text += f", DeepMIMO's division by {self.fft_size:,} subcarriers undone"
        return text + f", {self.gain_db:+g} dB added" * bool(self.gain_db)


def inspect_channels(
    source: Source,
    axes: str | Sequence[str],
    *,
    variable: str | None = None,
    imag_variable: str | None = None,
    antennas_per_point: int | Sequence[int] | None = None,
    fft_size: int | None = None,
    gain_db: float = 0.0,
) -> ChannelInfo:
    """Check a file and learn its channel's shape from the headers; see ``read_channels``."""
    description = axes, variable, imag_variable, antennas_per_point, fft_size, gain_db
    with open_channels(source, *description) as (info, _):
        return info


def read_channels(
    source: Source,
    axes: str | Sequence[str],
    *,
    variable: str | None = None,
    imag_variable: str | None = None,
    antennas_per_point: int | Sequence[int] | None = None,
    fft_size: int | None = None,
    gain_db: float = 0.0,
    conjugate: bool = False,
    nan: Literal["refuse", "missing"] = "refuse",
) -> ComplexArray:
    """Read a channel from a .npy, .npz, HDF5, NetCDF or MATLAB file.

    Args:
        source: A path, or the file's bytes. The content tells the format, not the name.
        axes: The array's axes as its author saw them, such as ``"time,ut,bs,ant"``. ``ut`` is
            required; the others are ``bs``, ``ant``, ``ut_ant``, ``time``, ``freq``, ``re_im``
            and ``batch``. A name that repeats joins those axes, the first one slowest. The axes
            of a cell or struct array come before those of its contents. ``"deepmimo"`` reads a
            DeepMIMO dataset in whichever layout its generator saved it.
        variable: The array, or its real part. By default the only one that fits ``axes``.
            ``"H{2}"`` picks a piece; ``"H*"`` or ``"H1,H2"`` joins variables along a first axis.
        imag_variable: Its imaginary part, where that is an array of its own.
        antennas_per_point: For a file without a ``bs`` axis, whose ``ant`` axis holds all points'
            antennas, point after point: one number, or one for each point.
        fft_size: DeepMIMO's number of subcarriers, by which it divides each power gain. The
            division is undone. By default it is taken from the dataset's saved parameters.
        gain_db: Added to every link, for a file that lacks a path loss or an antenna gain.
        conjugate: The file follows the paper, where a user receives hᴴw, not Sionna's ``h @ w``.
        nan: ``"missing"`` reads NaN, fill values and empty cells as zero, a blocked link.

    Returns:
        ``h_freq``, ``[batch, num_ut, num_ut_ant, num_bs, num_bs_ant, num_times, num_frequencies]``,
        with length 1 for the axes that the file lacks; complex64 for a file in single precision,
        else complex128.

    Raises:
        InputError: The file is missing, foreign, damaged or too large, or does not fit ``axes``.
    """
    checks.choice("nan", nan, ("refuse", "missing"))
    description = axes, variable, imag_variable, antennas_per_point, fft_size, gain_db
    with open_channels(source, *description) as (_, read):
        return read(conjugate, nan == "missing")


@contextmanager
def open_channels(
    source: Source,
    axes: str | Sequence[str],
    variable: str | None,
    imag_variable: str | None,
    antennas_per_point: int | Sequence[int] | None,
    fft_size: int | None,
    gain_db: float,
) -> Iterator[tuple[ChannelInfo, Callable[[bool, bool], ComplexArray]]]:
    """What a file holds, and a function of ``conjugate`` and ``allow_nan`` that reads it."""
    with open_file(source) as file:
        parts, names = _choose(file, axes, variable, imag_variable)
        fft_size = None if fft_size is None else checks.count("fft_size", fft_size)
        if dataset := Dataset.among(file, [parts[0]]):
            has_points = len({place.outer[-1] for place in dataset.arrays}) > 1
            if has_points and "bs" in names[names.index("ut") :]:
                raise InputError(f"{file.subject(parts[0])} counts points first. {_DEEPMIMO_AXES}")
            fft_size = replace(dataset, file=file.unpacked).fft_size(fft_size)
        info = ChannelInfo(
            variable=parts[0].name,
            imag_variable=parts[1].name if len(parts) == 2 else None,
            axes=names,
            file_shape=full_shape(parts[0], len(names)),
            assumed_axes=names[len(parts[0].shape) :],
            dtype=complex_type(*(part.dtype for part in parts)),
            fft_size=fft_size or 1,
            gain_db=checks.number("gain_db", gain_db, -checks.MAX_DB, checks.MAX_DB),
        )
        if antennas_per_point is not None:
            info = _with_points(info, antennas_per_point)
        yield info, partial(_read, file, parts, info)


def _choose(
    file: OpenFile, axes: str | Sequence[str], variable: str | None, imag_variable: str | None
) -> tuple[Parts, tuple[str, ...]]:
    """The arrays that hold the channel, and their axes."""
    failure = InputError(
        f"{file.label} does not hold exactly one DeepMIMO dataset, such as "
        "DS{point}.user{user}.channel. Name it with variable, or name the axes of a plain array."
    )
    names = None
    if not (isinstance(axes, str) and axes.strip().casefold() == "deepmimo"):
        names = parse_axes(axes)
        try:
            parts = choose_parts(file, names, variable, imag_variable)
            if variable or not is_beside_dataset(file, parts[0]):
                return parts, names
            failure = InputError(f"{file.label} has no channel with the axes {','.join(names)}.")
        except InputError as error:
            failure = error
    dataset = Dataset.among(file.unpacked, file.unpacked.variables, variable or "")
    if dataset is None or imag_variable:
        raise failure
    if names and len(names) != len(dataset.axes):
        raise InputError(f"{failure}\n{_DEEPMIMO_AXES}")
    names = names or dataset.axes
    return choose_parts(replace(file, variables=[dataset.joined()]), names, None, None), names


def _with_points(info: ChannelInfo, antennas: int | Sequence[int]) -> ChannelInfo:
    """Share out the one axis of antennas among the points."""
    if "bs" in info.axes:
        raise InputError("antennas_per_point is for a file without a bs axis. Give one of them.")
    counts, total = checks.integers("antennas_per_point", antennas).ravel().tolist(), info.shape[4]
    each = counts * (total // counts[0]) if len(counts) == 1 and counts[0] > 0 else counts
    if sum(each) != total or min(each) < 1:
        raise InputError(
            f"antennas_per_point is {counts}, but the file has {total} antennas in all. Give a "
            "number that divides them, or one for each point that add up to them."
        )
    info = replace(info, antennas_per_point=tuple(each))
    if math.prod(info.shape) > MAX_ENTRIES:
        raise InputError(f"Padded to {max(each)} antennas a point, the channel is too large.")
    return info


def _read(
    file: OpenFile, parts: Parts, info: ChannelInfo, conjugate: bool, allow_nan: bool
) -> ComplexArray:
    arrays = [file.load(part).reshape(info.file_shape) for part in parts]
    for part, array in zip(parts, arrays, strict=True):
        refused = np.isinf(array) if allow_nan else ~np.isfinite(array)
        if refused.any():
            raise InputError(f"{file.subject(part)} {_describe_refused(array, refused, info.axes)}")
    if PARTS_AXIS in info.axes:
        arrays = list(np.moveaxis(arrays[0], info.axes.index(PARTS_AXIS), 0))
    axes = [name for name in info.axes if name != PARTS_AXIS]
    h_freq = arrange(join_parts(*arrays) if len(arrays) == 2 else arrays[0], axes, info.dtype)
    if info.antennas_per_point:
        stacked, h_freq = h_freq[:, :, :, 0], np.zeros(info.shape, info.dtype)
        h_freq[:, :, :, np.arange(info.shape[4]) < np.c_[list(info.antennas_per_point)]] = stacked
    if allow_nan:
        h_freq[np.isnan(h_freq)] = 0
    if info.scale != 1:
        h_freq *= info.scale
    return np.conjugate(h_freq, out=h_freq) if conjugate else h_freq


def _describe_refused(array: np.ndarray, refused: np.ndarray, axes: tuple[str, ...]) -> str:
    index = [int(i) for i in np.unravel_index(refused.argmax(), array.shape)]
    named = ", ".join(f"{axis} {i}" for axis, i in zip(axes, index, strict=True))
    place = f"at {index} ({named}, counting from 0)"
    count = f"Entries refused: {np.count_nonzero(refused):,} of {array.size:,}."
    if np.isinf(array[tuple(index)]):
        return f"has an infinite entry {place}. {count} Give amplitudes, not dB."
    return (
        f"has NaN {place}, which may stand for a fill value, an invalid value or an empty piece. "
        f'{count} If these are missing links, give nan = "missing" (--nan missing).'
    )
