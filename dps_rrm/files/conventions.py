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
_FLOAT_FILL = np.float64(9.969209968386869e36)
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
    if (limits := rules.get("valid_range")) is not None:
        rules = {"valid_min": limits[:1], "valid_max": limits[1:]} | rules
    meant = array.dtype
    sign = _SIGNS.get(attribute_text(attributes.get("_Unsigned", "")).casefold())
    if sign and meant.kind in "iu":
        meant = np.dtype(f"{sign}{meant.itemsize}")
    packing = (rules[key] for key in ("scale_factor", "add_offset") if key in rules)
    dtype = np.result_type(meant if meant.kind in "fc" else float, *packing)

    def load() -> np.ndarray:
        stored = array.load()
        values = stored.astype(meant, copy=False).astype(dtype, copy=False)
        for part in (np.real, np.imag) if array.is_complex else (np.real,):
            own = {key: part(x) if x.dtype.kind == "c" else x for key, x in rules.items()}
            _unpack(part(stored), part(values), own, meant)
        return values

    return replace(array, dtype=dtype, load=load)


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


@np.errstate(over="ignore")
def _unpack(
    stored: np.ndarray, values: np.ndarray, rules: dict[str, np.ndarray], meant: np.dtype
) -> None:
    """Unpack ``values``, which are ``stored`` read as ``meant``, and set the missing to NaN."""
    scale, offset = rules.get("scale_factor", [1])[0], rules.get("add_offset", [0])[0]
    missing, is_float = np.zeros(stored.shape, bool), stored.dtype.kind == "f"
    marks = *rules["_FillValue"], *rules.get("missing_value", []), _FLOAT_FILL
    # A mark that reads as zero is a blocked link already.
    for mark in (mark for mark in marks if mark or offset):
        if is_float:  # Either may have been rounded, so they meet in the lesser precision.
            types = (x.dtype for x in (stored, mark) if x.dtype.kind == "f")
            coarser = min(types, key=lambda dtype: dtype.itemsize)
            missing |= stored.astype(coarser, copy=False) == mark.astype(coarser)
        else:
            missing |= (stored == mark) | (values == mark)
            if mark and mark.dtype.kind == "f":  # It may be meant as an unpacked number.
                missing |= np.isclose(values * scale + offset, mark, 1e-7, 0)
    for key, beyond in (("valid_min", np.less), ("valid_max", np.greater)):
        for limit in rules.get(key, []):
            if is_float:
                missing |= beyond(stored, limit.astype(stored.dtype))
            elif limit.dtype.kind == "f":
                missing |= beyond(values * scale + offset, limit)
            else:
                is_alike = limit.itemsize == stored.itemsize and meant != stored.dtype
                missing |= beyond(values, limit.astype(meant) if is_alike else limit)
    values[missing] = np.nan
    values *= scale
    values += offset
