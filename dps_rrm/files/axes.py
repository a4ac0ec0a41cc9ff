"""The names by which a user describes the axes of a stored array."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dps_rrm.errors import InputError

H_FREQ_AXES = ("batch", "ut", "ut_ant", "bs", "ant", "time", "freq")
"""The order of the plugin's ``h_freq``."""

PARTS_AXIS = "re_im"
"""An axis of length 2 that holds the real and the imaginary part."""

_NAMES = (*H_FREQ_AXES, PARTS_AXIS)
# Not rx and tx, which change places in a file of the uplink.
_SPELLINGS = {
    "ut": r"ut|ue|user",
    "ut_ant": r"(ut|ue|user)_?ant(enna)?",
    "bs": r"bs|point|ap|trp|base_?station",
    "ant": r"(bs_?)?ant(enna)?",
    "time": r"time|time_?step|snapshot",
    "freq": r"freq|frequency|frequencie|subcarrier",
    PARTS_AXIS: r"complex|_pfnc_complex|ri|re_?im|real_?imag",
}


def axis_name(word: str) -> str:
    """The standard name that a word such as ``num_users`` plainly means, or else the word."""
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(rf"(n_?|num_?)?({pattern})s?", word.casefold()):
            return name
    return word


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """Turn ``"time,ut,bs,ant"``, or a list of such names in any letter case, into a tuple."""
    words = re.findall(r"[^\s,\[\]]+", axes if isinstance(axes, str) else ",".join(map(str, axes)))
    names = tuple(axis_name(word.casefold().replace("-", "_")) for word in words)
    if unknown := [name for name in names if name not in _NAMES]:
        raise InputError(f"axes has the unknown name {unknown[0]!r}. Use {', '.join(_NAMES)}.")
    if names.count(PARTS_AXIS) > 1:
        raise InputError(f"axes names {PARTS_AXIS!r} twice; only the other names may repeat.")
    if "ut" not in names:
        raise InputError("axes must name 'ut', the users, as in ut,bs,ant.")
    return names


def arranged_shape(shape: tuple[int, ...], axes: Sequence[str]) -> tuple[int, ...]:
    """The shape of ``h_freq`` for an array with this shape and these axes."""
    lengths = list(zip(axes, shape, strict=True))
    return tuple(math.prod(size for axis, size in lengths if axis == name) for name in H_FREQ_AXES)


def arrange(h: np.ndarray, axes: Sequence[str], dtype: np.dtype) -> np.ndarray:
    """The array as ``h_freq``. Axes with one name are joined, the first one slowest."""
    order = sorted(range(h.ndim), key=lambda axis: H_FREQ_AXES.index(axes[axis]))
    return np.require(h.transpose(order), dtype, ["C", "W"]).reshape(arranged_shape(h.shape, axes))
