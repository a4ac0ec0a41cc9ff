"""What NetCDF's attributes say about stored numbers: which are missing, and how they are packed.

HDF5 files borrow these attributes, so they hold in any file that has them.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dps_rrm.files.variable import Numeric, as_numbers

_NUMBERS = {
    "_FillValue": None, "missing_value": None, "valid_range": 2, "valid_min": 1, "valid_max": 1,
    "scale_factor": 1, "add_offset": 1,
}  # fmt: skip
"""The attributes that hold numbers, and how many where that is fixed."""

ATTRIBUTES = (*_NUMBERS, "_Unsigned", "units")
_SIGNS = {"true": "u", "1": "u", "false": "i", "0": "i"}
"""The kind of integer that each value of ``_Unsigned`` asks for."""
_FLOAT_FILL = 9.969209968386869e36
"""What NetCDF leaves in entries that were never written."""


def with_conventions(array: Numeric, attributes: Mapping[str, Any], fill: Any) -> Numeric:
    """The array as its author meant it: unpacked, with NaN for what is marked as missing.

    Args:
        array: The numbers as they are stored; what its ``load`` returns is overwritten.
        attributes: Its attributes.
        fill: What entries that were never written hold, if known; ``_FillValue`` overrides it.
    """
    given = {key: attributes[key] for key in _NUMBERS if key in attributes}
    given.setdefault("_FillValue", [] if fill is None else fill)
    rules = {key: as_numbers(np.ravel(value)) for key, value in given.items()}
    if fault := _fault(array, rules, attribute_text(attributes.get("units", ""))):
        return replace(array, fault=array.fault or fault)
    sign = _SIGNS.get(attribute_text(attributes.get("_Unsigned", "")).casefold(), "")
    if array.dtype.kind not in "iu" or sign == array.dtype.kind:
        sign = ""
    packing = (rules[key] for key in ("scale_factor", "add_offset") if key in rules)
    exact = array.dtype if array.dtype.kind in "fc" else np.dtype(float)
    dtype = np.result_type(exact, *packing)

    def load() -> np.ndarray:
        stored = array.load()
        raw = _like(stored, stored.dtype, sign)
        values = raw.astype(dtype, copy=False)
        for part in (np.real, np.imag) if array.is_complex else (np.real,):
            own = {key: part(x) if x.dtype.kind == "c" else x for key, x in rules.items()}
            _decode(part(raw), part(values), own, sign)
        return values

    return replace(array, dtype=dtype, load=load, gaps="a fill value or one marked as invalid")


def attribute_text(value: Any) -> str:
    """Text in any of its stored types: a string, bytes, an array of them, or character codes."""
    array = np.ravel(value)
    if array.dtype.kind in "iu" and array.size > 1:
        array = array.astype(np.uint8).view("S1")
    words = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in array.tolist())
    return "".join(words).partition("\0")[0].strip()


def _fault(array: Numeric, rules: dict[str, np.ndarray], units: str) -> str:
    if re.match(r"\W*(db|decibel)", units.casefold()):
        return f"is in {units[:20]!r}. Give amplitudes, not dB"
    for key, value in rules.items():
        count = _NUMBERS[key]
        kinds = "iufc" if count is None and array.is_complex else "iuf"
        if value.dtype.kind not in kinds or count not in (None, value.size):
            return f"has an attribute {key} that cannot be applied to its numbers"
    if array.is_complex and np.any(rules.get("add_offset", 0)):
        return "is complex and has an add_offset, which may be meant for one part or both"
    return ""


def _like(value: np.ndarray, stored: np.dtype, sign: str) -> np.ndarray:
    """A mark or a limit in the terms of the stored numbers, whose ``sign`` may be overridden."""
    if sign and value.dtype.kind in "iu":
        fits = (value >= -(2 ** (8 * stored.itemsize - 1))) & (value < 2 ** (8 * stored.itemsize))
        return value.astype(f"{sign}{stored.itemsize}") if fits.all() else value
    # A mark in double precision must match its rounded self.
    with np.errstate(over="ignore"):
        return value.astype(stored, copy=False) if stored.kind == "f" else value


def _decode(raw: np.ndarray, values: np.ndarray, rules: dict[str, np.ndarray], sign: str) -> None:
    """Unpack ``values``, which may share its memory with ``raw``, and set the missing to NaN."""
    scale, offset = rules.get("scale_factor", [1])[0], rules.get("add_offset", [0])[0]
    missing = np.zeros(raw.shape, bool)
    for marks in (rules["_FillValue"], rules.get("missing_value", []), [_FLOAT_FILL]):
        for mark in np.asarray(marks):
            # A mark that reads as zero is a blocked link already.
            if mark or offset:
                missing |= _is_marked(raw, mark, sign, scale, offset)
    low, high = rules["valid_range"][:, None] if "valid_range" in rules else (None, None)
    limits = (np.less, rules.get("valid_min", low)), (np.greater, rules.get("valid_max", high))
    for beyond, limit in limits:
        if limit is not None:
            # Limits apply to the packed numbers, unless their type is that of the unpacked ones.
            unpacked = limit.dtype.kind == "f" and raw.dtype.kind != "f"
            compared = values * scale + offset if unpacked else raw
            missing |= beyond(compared, _like(limit, raw.dtype, sign)[0])
    values[missing] = np.nan
    values *= scale
    values += offset


def _is_marked(raw: np.ndarray, mark: Any, sign: str, scale: float, offset: float) -> np.ndarray:
    """Where the numbers equal a mark, which may be of another type than they are."""
    if mark.dtype.kind != "f":
        return np.asarray(raw == _like(np.asarray(mark), raw.dtype, sign))
    if raw.dtype.kind == "f":
        # Either may have been rounded, so they meet in the lesser precision.
        coarser = min(raw.dtype, mark.dtype, key=lambda dtype: dtype.itemsize)
        return np.asarray(_like(raw, coarser, "") == _like(np.asarray(mark), coarser, ""))
    # A floating-point mark on integers may be meant as packed or as unpacked.
    is_whole = abs(mark) < 2**53 and float(mark).is_integer()
    packed = is_whole and _is_marked(raw, np.int64(mark), sign, scale, offset)
    return np.asarray(
        packed | (bool(mark) & np.isclose(raw * float(scale) + offset, mark, 1e-7, 0))
    )
