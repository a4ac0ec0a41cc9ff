"""Gaussian random fields over the ground, for shadowing and the line of sight."""

import numpy as np

from dps_rrm.arrays import FloatArray

_WAVES = 128
# The shortest wave has a fifth of the correlation distance. The finer ones would hold 3% of the
# variance, and make the field rough at every scale.
_MOST_CYCLES = 5.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class RandomFields:
    """Independent standard normal fields, whose correlation over a distance ``d`` is ``exp(-d)``.

    Each is a sum of plane waves with Gaussian amplitudes. A share ``1 - 1 / sqrt(1 + k²)`` of that
    correlation's spectrum lies below the wavenumber ``k``, and the waves divide it equally.
    """

    def __init__(self, count: int, rng: np.random.Generator) -> None:
        kept = 1 - 1 / np.hypot(1, 2 * np.pi * _MOST_CYCLES)
        share = kept * (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
        angle = _GOLDEN_ANGLE * np.arange(_WAVES) + rng.uniform(0, 2 * np.pi)
        cycles = np.sqrt((1 - share) ** -2 - 1) / (2 * np.pi)
        self._cycles = cycles * np.stack([np.cos(angle), np.sin(angle)])
        self._amplitude = rng.standard_normal((count, 2 * _WAVES), np.float32) / _WAVES**0.5

    def at(self, places: FloatArray) -> FloatArray:
        """The values ``[n, count]`` at positions ``[n, 2]``, given in correlation distances."""
        turns = places[:, :1] * self._cycles[0] + places[:, 1:] * self._cycles[1]
        phase = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.einsum("nw,cw->nc", np.hstack([np.cos(phase), np.sin(phase)]), self._amplitude)
