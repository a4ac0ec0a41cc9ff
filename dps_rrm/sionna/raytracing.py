"""Sionna RT's frequency response as the plugin's ``h_freq``."""

from typing import Any

import numpy as np

from dps_rrm.arrays import as_numpy
from dps_rrm.errors import InputError

_EXPECTED = (
    "the result of paths.cfr(frequencies, ...): complex numbers, or a real and an imaginary part, "
    "[num_rx, num_rx_ant, num_tx, num_tx_ant, num_time_steps, num_frequencies]; or Paths and "
    "frequencies"
)


def from_paths(cfr: Any, frequencies: Any = None, **options: Any) -> Any:
    """Turn Sionna RT's ``Paths``, or the result of their ``cfr``, into ``h_freq``.

    The scene's transmitters are the points and its receivers the users, in the order in which
    they were added. ``Paths`` keep their path loss and the delays between points, which joint
    transmission must live with. If you call ``cfr`` yourself, pass ``normalize_delays=False``.

    Args:
        cfr: ``Paths``, or their response in any ``out_type``, ``[num_rx, num_rx_ant, num_tx,
            num_tx_ant, num_time_steps, num_frequencies]``.
        frequencies: For ``Paths``: the subcarriers' offsets from the carrier, Hz.
        options: For ``Paths``: other arguments of ``cfr``, such as ``num_time_steps``.

    Returns:
        ``[1, num_ut, num_ut_ant, num_bs, num_bs_ant, num_time_steps, num_frequencies]``. A
        TensorFlow or PyTorch tensor stays one, on its device; anything else becomes NumPy.
    """
    if hasattr(cfr, "cfr") and frequencies is not None:
        options = {"normalize_delays": False, "out_type": "numpy"} | options
        cfr = cfr.cfr(as_numpy(frequencies).astype(np.float32), **options)
    elif frequencies is not None or options:
        raise InputError("from_paths takes further arguments only with Paths and frequencies.")
    if isinstance(cfr, tuple | list):
        cfr = _join(cfr)
    elif not hasattr(cfr, "shape"):
        raise InputError(f"from_paths got a {type(cfr).__name__}; expected {_EXPECTED}.")
    elif type(cfr).__module__.partition(".")[0] not in ("tensorflow", "torch"):
        cfr = np.asarray(cfr)
    if len(cfr.shape) != 6 or "complex" not in str(cfr.dtype):
        raise InputError(f"from_paths got {cfr.dtype} {list(cfr.shape)}; expected {_EXPECTED}.")
    return cfr[None]


def _join(pair: tuple[Any, ...] | list[Any]) -> np.ndarray:
    shapes = [tuple(getattr(part, "shape", ())) for part in pair]
    if len(pair) == 2 and shapes[0] == shapes[1]:
        real, imag = map(as_numpy, pair)
        if real.dtype.kind == imag.dtype.kind == "f":
            return real + 1j * imag
    raise InputError(
        f"from_paths got a sequence that is not two real arrays of one shape, perhaps from "
        f"paths.cir(); expected {_EXPECTED}."
    )
