"""Wiener interpolation of a band-limited process, one window of TTIs at a time."""

from bisect import bisect
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dps_rrm.arrays import FloatArray

SAMPLES_PER_WINDOW = 6
# One window for the true channel, and one for the delayed channel that the network knows.
WINDOWS_KEPT = 2
_LONGEST_WINDOW = 1024
_WORST_ERROR = 10 ** (-55 / 20)
# Bounds the weights where a slow channel makes the samples nearly equal.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Window:
    """Where to sample a window, and how to blend the samples into its TTIs.

    Attributes:
        instants: ``[samples]``, in TTIs from the window's start.
        weights: ``[ttis, samples]``.
    """

    instants: FloatArray
    weights: FloatArray


@lru_cache(maxsize=16)
def longest_window(doppler: float) -> Window:
    """The longest window in which no tone up to ``doppler`` cycles per TTI errs by over -55 dB.

    A channel is a sum of such tones, so the bound holds for every link and every TTI.
    """
    lengths = range(SAMPLES_PER_WINDOW + 1, _LONGEST_WINDOW + 1)
    good = bisect(lengths, _WORST_ERROR, key=lambda length: _worst_error(length, doppler))
    if good:
        return _wiener_window(lengths[good - 1], doppler)
    exact = np.eye(SAMPLES_PER_WINDOW, dtype=np.float32)
    return Window(np.arange(len(exact), dtype=float), exact)


def _wiener_window(length: int, doppler: float) -> Window:
    """Chebyshev's instants, with the weights that are best for a flat spectrum."""
    nodes = np.polynomial.chebyshev.chebpts1(SAMPLES_PER_WINDOW)
    instants = (length - 1) * (1 + nodes) / 2
    among = np.sinc(2 * doppler * (instants[:, None] - instants))
    towards = np.sinc(2 * doppler * (instants[:, None] - np.arange(length)))
    weights = np.linalg.solve(among + _RIDGE * np.eye(len(instants)), towards)
    return Window(instants, np.ascontiguousarray(weights.T, np.float32))


def _worst_error(length: int, doppler: float) -> float:
    window = _wiener_window(length, doppler)
    tones = 2j * np.pi * np.linspace(0, doppler, 33)
    exact = np.exp(np.arange(length)[:, None] * tones)
    return float(np.abs(window.weights @ np.exp(window.instants[:, None] * tones) - exact).max())
