"""A scheduler's history as a flat set of named arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import as_numpy
from dps_rrm.errors import InputError
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.state import State

FORMAT_VERSION = 2
"""The names are the fields of ``State`` and of each ``Memory``. A new name is a new version."""

_RENAMED_SINCE_1 = {
    "backhaul.told": "prices",
    "sleep._on_duty": "sleep.active",
    "memory.price": "utility.price",
    "memory.conditions": "utility.conditions",
}


def save_state(state: State | None, policy: Policy) -> dict[str, NDArray[Any]]:
    arrays = {"format_version": np.array(FORMAT_VERSION)}
    for prefix, part in _parts(state, policy) if state else []:
        for name, value in vars(part).items():
            is_series = (
                isinstance(value, tuple) and value and isinstance(value[0], np.ndarray | int)
            )
            if is_series or isinstance(value, int | np.ndarray):
                arrays[prefix + name] = np.array(value)
    return arrays


def load_state(saved: Mapping[str, Any], options: Options, policy: Policy) -> State | None:
    """Return the state, and fill the memories of a new ``policy``."""
    arrays = {name: as_numpy(value).copy() for name, value in saved.items()}
    if (version := arrays.get("format_version")) not in (1, FORMAT_VERSION):
        raise InputError(
            f"the saved state has format_version {version}; expected 1 to {FORMAT_VERSION}, "
            "as Scheduler.state_dict gives"
        )
    if version == 1:
        arrays = {_name_since_1(k): x for k, x in arrays.items()}
    if "shape" not in arrays:
        return None
    state = State.first(tuple(arrays.pop("shape").tolist()), options.subband_size)
    _check_layout(arrays, state.last_serving.shape[1], min(options.max_streams, state.shape[4]))
    for prefix, part in _parts(state, policy):
        for name, default in vars(part).items():
            if (array := arrays.get(prefix + name)) is not None:
                value = tuple(array) if isinstance(default, tuple) else array
                vars(part)[name] = value if array.ndim else array.item()
    return state


def _name_since_1(name: str) -> str:
    return _RENAMED_SINCE_1.get(name, name.replace("._", ".").replace("memory.", "blocks."))


def _parts(state: State, policy: Policy) -> list[tuple[str, object]]:
    return [("", state), *((f"{memory.name}.", memory) for memory in policy.memories())]


def _check_layout(arrays: Mapping[str, NDArray[Any]], subbands: int, layers: int) -> None:
    expected = {"last_serving": (1, subbands), "sent": (3, subbands), "blocks.uplink": (2, layers)}
    expected["blocks.bs"] = 1, subbands
    if any(
        name in arrays and arrays[name].shape[axis] != n for name, (axis, n) in expected.items()
    ):
        raise InputError("the saved state is for another subband_size or max_streams")
