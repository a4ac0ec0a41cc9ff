"""A scheduler's history as a flat set of named arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import as_numpy
from dps_rrm.errors import InputError
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.policies.sleep.bursts import Bursts
from dps_rrm.scheduler.state import State

FORMAT_VERSION = 1
"""The names are those of the attributes below, so renaming one needs a new version."""


def save_state(state: State | None) -> dict[str, NDArray[Any]]:
    arrays = {"format_version": np.array(FORMAT_VERSION)}
    if state is not None:
        arrays["shape"] = np.array(state.shape)
        for prefix, part in _parts(state).items():
            arrays |= _export(part, prefix)
    return arrays


def load_state(saved: Mapping[str, Any], options: Options) -> State | None:
    arrays = {name: as_numpy(value) for name, value in saved.items()}
    if (version := arrays.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"the saved state has format_version {version}; expected {FORMAT_VERSION}, "
            "as Scheduler.state_dict gives"
        )
    if "shape" not in arrays:
        return None
    state = State(tuple(arrays["shape"].tolist()))
    if "sleep.antennas" in arrays:
        state.sleep = Bursts(options, state.shape, arrays["sleep.antennas"])
    for prefix, part in _parts(state).items():
        _import(part, arrays, prefix)
    subbands = -(-state.shape[-1] // options.subband_size)
    layout = subbands, min(options.max_streams, state.shape[4])
    if any(sent.shape[2] != subbands for sent in state.sent) or (
        "uplink" in state.memory and state.memory["uplink"].shape[1:] != layout
    ):
        raise InputError("the saved state is for another subband_size or max_streams")
    return state


def _parts(state: State) -> dict[str, object]:
    parts = {"": state, "backhaul.": state.backhaul}
    if sleep := state.sleep:
        parts |= {"sleep.": sleep, "states.": sleep.states, "arrivals.": sleep.arrivals}
    return parts


def _export(owner: object, prefix: str) -> dict[str, NDArray[Any]]:
    """Copies of an object's numbers, arrays, and lists and dictionaries of arrays, by name."""
    arrays: dict[str, NDArray[Any]] = {}
    for name, value in vars(owner).items():
        if isinstance(value, dict):
            arrays |= {f"{prefix}{name}.{key}": np.array(item) for key, item in value.items()}
        elif isinstance(value, int | np.ndarray) or (
            isinstance(value, list) and value and isinstance(value[0], np.ndarray)
        ):
            arrays[prefix + name] = np.array(value)
    return arrays


def _import(owner: object, arrays: Mapping[str, NDArray[Any]], prefix: str) -> None:
    """Put back what ``_export`` gave."""
    for name, value in vars(owner).items():
        key = prefix + name
        if isinstance(value, dict):
            start = key + "."
            value |= {
                k.removeprefix(start): a.copy() for k, a in arrays.items() if k.startswith(start)
            }
        elif key in arrays and isinstance(value, int | list | np.ndarray):
            convert = np.array if isinstance(value, np.ndarray) else type(value)
            setattr(owner, name, convert(arrays[key].copy()))
