"""The names by which a user describes the axes of a stored array."""

import re
from collections.abc import Sequence

from dps_rrm.errors import InputError
from dps_rrm.text import did_you_mean

H_FREQ_AXES = ("batch", "ut", "ut_ant", "bs", "ant", "time", "freq")
"""The order of the plugin's ``h_freq``."""

PARTS_AXIS = "re_im"
"""An axis of length 2 that holds the real and the imaginary part."""

_NAMES = (*H_FREQ_AXES, PARTS_AXIS)
_SYNONYMS = {"frequency": "freq", "subcarrier": "freq", "bs_ant": "ant"}
# Not rx and tx, which change places in a file of the uplink.
_DIMENSIONS = {
    "ut": r"ut|ue|user",
    "ut_ant": r"(ut|ue|user)_?ant(enna)?",
    "bs": r"bs|point|ap|trp|base_?station",
    "ant": r"(bs_?)?ant(enna)?",
    "time": r"time|time_?step|snapshot",
    "freq": r"freq|frequency|frequencie|subcarrier",
    PARTS_AXIS: r"complex|_pfnc_complex|ri|re_?im|real_?imag",
}


def dimension_meaning(dimension: str) -> str | None:
    """The axis that a file's own name for a dimension, such as ``num_users``, plainly means."""
    for name, pattern in _DIMENSIONS.items():
        if re.fullmatch(rf"(n_?|num_?)?({pattern})s?", dimension.casefold()):
            return name
    return None


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """Turn ``"time,ut,bs,ant"``, or a list of such names in any letter case, into a tuple."""
    words = re.findall(r"[^\s,\[\]]+", axes) if isinstance(axes, str) else axes
    names = tuple(_canonical(str(word)) for word in words)
    if names.count(PARTS_AXIS) > 1:
        raise InputError(f"axes names {PARTS_AXIS!r} twice; only the other names may repeat.")
    if "ut" not in names:
        raise InputError("axes must name 'ut', the users, as in ut,bs,ant.")
    return names


def _canonical(word: str) -> str:
    folded = word.strip().casefold().replace("-", "_")
    name = _SYNONYMS.get(folded, folded)
    if name in _NAMES:
        return name
    hint = did_you_mean(name, _NAMES)
    raise InputError(f"axes has the unknown name {word!r}.{hint} Use {', '.join(_NAMES)}.")
