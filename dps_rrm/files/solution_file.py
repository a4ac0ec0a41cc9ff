"""Writing the answer of ``dps-rrm solve`` as .npz or .mat."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dps_rrm.atomic import replacing
from dps_rrm.errors import InputError
from dps_rrm.files.source import open_file

FORMAT_VERSION = 3

_CONVENTIONS = (
    "Indices count from 0, in MATLAB too; serving is -1 without a solution. "
    "status indexes status_names. Powers are in W and the precoder in sqrt(W). "
    "With h the input file's vector from a point to a user, and w a precoder at that point, "
    "the user receives {received}."
)
_FURTHER_CONVENTIONS = {
    "combiner": (
        " That holds at each of its antennas, and it decodes sum(conj(combiner) * received)."
    ),
    "joint_precoder": " joint_precoder has each user's w at every point; what they send adds up.",
    "schemes": " The first axis of each answer follows schemes.",
    "upper_bound": " objective and its bounds are the common SINR, linear.",
    "channel_scale": " The file's h is first multiplied by channel_scale.",
}


def check_destination(path: Path, channel_file: Path) -> None:
    """Refuse, before any work, a place that cannot be written or where data would be lost."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--out must end in .npz or .mat, not {path.name!r}.")
    folder = next(parent for parent in path.resolve().parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"--out cannot be written: {folder} is not a writable folder.")
    if not path.exists():
        return
    if path.samefile(channel_file):
        raise InputError(f"--out {path} is the channel file itself. Choose another name.")
    if not _is_replaceable(path):
        raise InputError(f"--out {path} exists and is not a solution. Choose another name.")


def write_solution(path: Path, values: Mapping[str, Any], *, conjugate: bool) -> None:
    """Write ``values`` with the format's version and conventions, completely or not at all."""
    received = "sum(conj(h) * w)" if conjugate else "sum(h * w), with no conjugate"
    further = "".join(text for name, text in _FURTHER_CONVENTIONS.items() if name in values)
    content = {
        "format_version": FORMAT_VERSION,
        "index_base": 0,
        "conjugate": conjugate,
        "conventions": _CONVENTIONS.format(received=received) + further,
        **values,
    }
    with replacing(path.resolve()) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat  # Slow to import.

            savemat(file, content)
        else:
            np.savez(file, **content)


def _is_replaceable(path: Path) -> bool:
    """An earlier solution, or an empty file such as a script's temporary one."""
    if path.is_file() and path.stat().st_size == 0:
        return True
    try:
        with open_file(path) as file:
            names = {variable.name for variable in file.variables}
    except InputError:
        return False
    return {"format_version", "conventions", "precoder"} <= names
