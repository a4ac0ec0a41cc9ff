"""A small grid and channel for the plugin's tests."""

from importlib import import_module

import numpy as np

from dps_rrm.sionna.backend import TENSORFLOW, phy

framework = import_module("tensorflow" if TENSORFLOW else "torch")

BATCH, USERS, POINTS, ANTENNAS, SYMBOLS, FFT = 2, 4, 3, 4, 2, 16
NO = 1e-15


def make_grid():
    return phy.ofdm.ResourceGrid(SYMBOLS, FFT, 15e3, num_guard_carriers=(2, 1), dc_null=True)


def channel(seed=0, ut_antennas=1, dtype=np.complex64):
    """Rayleigh links at -120 dB that vary a little over the grid."""
    rng = np.random.default_rng(seed)
    links = (BATCH, USERS, ut_antennas, POINTS, ANTENNAS)
    h = rng.normal(size=(*links, 1, 1, 2)) + 0.1 * rng.normal(size=(*links, SYMBOLS, FFT, 2))
    return (1e-6 * h @ [1, 1j]).astype(dtype)


def compiled(function):
    """The function as a graph of the installed framework."""
    if TENSORFLOW:
        return framework.function(function)
    return framework.compile(function, backend="eager")
