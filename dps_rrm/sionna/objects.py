"""The objects that Sionna's users hold, as the arrays that the scheduler takes."""

from typing import Any

import numpy as np

from dps_rrm.arrays import without_tensors
from dps_rrm.checks import CHANNEL_AXES
from dps_rrm.errors import InputError
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import phy
from dps_rrm.sionna.raytracing import from_paths

_FOR_EACH_USER = (
    "backlog",
    "offset_db",
    "retransmit_mcs",
    "retransmit_size",
    "second_retransmit_mcs",
    "second_retransmit_size",
    "rate_weight",
    "deadline",
    "serving_cell",
    "age",
    "traffic_class",
    "failed",
    "priority",
)
_DEEPMIMO = "DeepMIMO scales its channels, so pass them through dps_rrm.files.from_deepmimo"


def as_array(value: Any) -> Any:
    """Tensors of any kind, also within lists, as arrays or numbers. Anything else is passed on."""
    if backend.is_tensor(value):
        return without_tensors(value)
    if type(value) in (list, tuple):  # Not a named tuple, which may be a policy or a codebook.
        return [as_array(item) for item in value]
    if isinstance(value, phy.mimo.StreamManagement):
        return value.rx_tx_association
    if _package(value) in ("drjit", "mitsuba"):
        array = np.asarray(value)
        return array.item() if array.shape == (1,) else array  # Dr.Jit has no scalars.
    return value


def as_channel(h_freq: Any, grid: Any) -> Any:
    """A tensor or an array with the seven axes of ``h_freq``."""
    if _package(h_freq) == "sionna" and hasattr(h_freq, "cfr"):
        frequencies = (np.arange(grid.fft_size) - grid.fft_size // 2) * grid.subcarrier_spacing
        h_freq = from_paths(h_freq, frequencies)
    elif isinstance(h_freq, list | tuple):
        h_freq = _from_sequence(h_freq)
    elif _package(h_freq) == "deepmimo" and not isinstance(h_freq, np.ndarray):
        raise InputError(f"h_freq is a {type(h_freq).__name__}. {_DEEPMIMO}.")
    shape = tuple(h_freq.shape) if backend.is_tensor(h_freq) else np.shape(h_freq)
    if len(shape) != 7:
        hints = {4: f" {_DEEPMIMO}.", 6: " For Sionna RT's cfr, from_paths adds the batch axis."}
        raise InputError(
            f"h_freq has shape {shape}; expected Sionna's {CHANNEL_AXES}."
            + hints.get(len(shape), "")
        )
    return h_freq


def ungrouped(inputs: dict[str, Any], h_shape: tuple[int, ...]) -> dict[str, Any]:
    """Flatten ``[batch, num_bs, num_ut_per_sector]``, as Sionna SYS groups its users."""
    batch, num_ut, _, num_bs, *_ = h_shape
    grouped = (batch, num_bs, num_ut / num_bs) if num_bs else None
    return {
        name: value.reshape(batch, num_ut)
        if name in _FOR_EACH_USER and getattr(value, "shape", ()) == grouped
        else value
        for name, value in inputs.items()
    }


def _from_sequence(parts: list[Any] | tuple[Any, ...]) -> Any:
    shapes = [tuple(getattr(part, "shape", ())) for part in parts]
    ranks = [len(shape) for shape in shapes]
    if ranks == [6, 6] and "complex" not in str(getattr(parts[0], "dtype", "")):
        return from_paths(backend.joined(*parts) if backend.is_tensor(parts[0]) else parts)
    if len(parts) == 2 and shapes[0] != shapes[1] and ranks[0] in (0, 6, 7) and ranks[1] >= 3:
        raise InputError(
            "h_freq is a pair like the (a, tau) of an impulse response; expected the frequency "
            "response, from cir_to_ofdm_channel(frequencies, a, tau) or from_paths(paths, ...)."
        )
    if set(ranks) in ({4}, {5}):
        raise InputError(f"h_freq is a list of arrays with {ranks[0]} axes. {_DEEPMIMO}.")
    return backend.stacked(parts)


def _package(value: Any) -> str:
    return type(value).__module__.partition(".")[0]
