"""Checks of the scheduler's arguments, with messages that name the cause."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray, as_numpy, without_tensors
from dps_rrm.errors import InputError

CHANNEL_AXES = "[batch, num_ut, num_ut_ant, num_bs, num_bs_ant, num_ofdm_symbols, num_subcarriers]"
MAX_DB = 300.0
_LINEAR = {"no": "in W, not dBm", "rsrp": "linear, not in dBm", "csi_error": "linear, not in dB"}


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}; expected one of {', '.join(options)}")
    return value


def count(name: str, value: Any) -> int:
    value = without_tensors(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}; expected a whole number of at least 1")
    return int(value)


def numbers(name: str, value: ArrayLike, low: float, high: float, **axes: int) -> FloatArray:
    """A copy in double precision, from ``low`` to ``high``, and broadcast to any named axes."""
    array = _within(name, _array(name, value, "iuf", "real numbers"), low, high)
    return spread(name, array, np.float64, **axes) if axes else array.astype(np.float64)


def number(name: str, value: ArrayLike, low: float, high: float) -> float:
    array = numbers(name, value, low, high)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}; expected one number")
    return float(array)


def decibels(name: str, value: ArrayLike) -> float | FloatArray:
    """A number, or an array that refuses changes in place, which would have no effect."""
    array = numbers(name, value, -MAX_DB, MAX_DB)
    array.flags.writeable = False
    return array if array.ndim else float(array)


def from_db(name: str, value: ArrayLike) -> FloatArray:
    return np.asarray(10 ** (numbers(name, value, -MAX_DB, MAX_DB) / 10))


def positive(name: str, value: ArrayLike) -> FloatArray:
    array = numbers(name, value, -np.inf, np.inf)
    wrong = (array <= 0) | np.isinf(array)
    if wrong.any():
        _refuse(name, array[wrong][0], "finite values above 0")
    return array


def integers(name: str, value: ArrayLike) -> IntArray:
    return _array(name, value, "iu", "whole numbers").astype(np.int64)


def indices(name: str, value: ArrayLike | None, low: int, high: int, **axes: int) -> IntArray:
    """Whole numbers from ``low`` to ``high``, broadcast to the named axes. ``None`` is ``low``."""
    array = _array(name, low if value is None else value, "iu", "whole numbers")
    return spread(name, _within(name, array, low, high), np.int64, **axes)


def mask(name: str, value: ArrayLike, **axes: int) -> BoolArray:
    array = _array(name, value, "biuf", "booleans")
    if array.dtype != bool and (wrong := (array != 0) & (array != 1)).any():
        _refuse(name, array[wrong][0], "booleans, or 0 and 1")
    return spread(name, array, bool, **axes) if axes else array.astype(bool, copy=False)


def spread(name: str, array: NDArray[Any], dtype: Any = None, **axes: int) -> NDArray[Any]:
    """A copy that is broadcast to the named axes."""
    shape = tuple(axes.values())
    try:
        if array.ndim > len(shape):
            raise ValueError
        result = np.empty(shape, dtype or array.dtype)
        result[...] = array
        return result
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}; expected a scalar or [{', '.join(axes)}] = {shape}"
        ) from None


def channel(h_freq: ArrayLike) -> ComplexArray:
    """A contiguous read-only view, so that each kernel is compiled once for each precision."""
    h = _array("h_freq", h_freq, "iufc", "complex numbers")
    if h.ndim != 7 or 0 in h.shape[2:]:
        raise InputError(f"h_freq has shape {h.shape}; expected {CHANNEL_AXES}")
    single = h.dtype in (np.complex64, np.float32)
    h = np.ascontiguousarray(h, np.complex64 if single else np.complex128).view()
    h.flags.writeable = False
    return np.asarray(h)


def refuse_non_finite(h: ComplexArray, derived: FloatArray) -> None:
    """Search ``h`` only if something computed from it shows that this is needed."""
    if np.isfinite(derived).all():
        return
    index = np.unravel_index(np.argmax(np.nan_to_num(np.abs(h), nan=np.inf)), h.shape)
    place = [int(i) for i in index]
    raise InputError(f"h_freq holds {h[index]} at {place}; expected finite channel gains")


def cluster_lists(clusters: Sequence[Sequence[int]]) -> list[IntArray]:
    """Each cluster's points. No point may be in two."""
    try:
        lists = [np.asarray(list(points)) for points in without_tensors(clusters)]
    except (TypeError, ValueError):
        lists = []
    if not lists or any(p.ndim != 1 or p.dtype.kind not in "iu" or p.min() < 0 for p in lists):
        raise InputError(
            f"clusters is {clusters!r}; expected lists of point indices, such as [[0, 1], [2, 3]]"
        )
    points, times = np.unique(np.concatenate(lists), return_counts=True)
    if times.max() > 1:
        raise InputError(f"clusters lists point {points[times.argmax()]} twice; expected once")
    return lists


def _within(name: str, array: NDArray[Any], low: float, high: float) -> NDArray[Any]:
    if array.size == 1:
        least = most = array.item()
    else:
        least, most = (array.min().item(), array.max().item()) if array.size else (low, high)
    if not low <= least <= most <= high:
        _refuse(name, most if least >= low else least, f"{low:g} to {high:g}")
    return array


def _refuse(name: str, value: float, expected: str) -> NoReturn:
    unit = f" ({name} is {_LINEAR[name]})" if value < 0 and name in _LINEAR else ""
    raise InputError(f"{name} holds {value:g}; expected {expected}{unit}")


def _array(name: str, value: ArrayLike, kinds: str, expected: str) -> NDArray[Any]:
    try:
        array = as_numpy(value)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; expected an array") from None
    if array.size and array.dtype.kind not in kinds:
        raise InputError(f"{name} has type {array.dtype}; expected {expected}")
    return array
