"""How a terminal with several antennas listens to each of its layers, sample by sample."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, inlined


@bare
def set_whitener(
    factor: ComplexArray, low: int, high: int, column: ComplexArray, whitener: FloatArray
) -> None:
    """For samples ``low:high``, the combiners that leave ``L⁻¹ H``; ``L`` is the ``factor``."""
    receivers = len(factor)
    for n in range(receivers):
        for m in range(receivers):
            value = 1.0 + 0j if m == n else 0j
            for j in range(m):
                value -= factor[m, j] * column[j]
            column[m] = linalg.scaled(value, factor[m, m].real)
            for k in range(low, high):
                whitener[m, n, 0, k], whitener[m, n, 1, k] = column[m].real, -column[m].imag


@inlined
def propagate(
    link: FloatArray, k: int, beam: ComplexArray, scale: float, out: ComplexArray
) -> None:
    """``scale × H w`` at one sample."""
    for r in range(len(link)):
        total = 0j
        for m in range(len(beam)):
            total += complex(link[r, m, 0, k], link[r, m, 1, k]) * beam[m]
        out[r] = linalg.scaled(total, scale)


@bare
def set_mmse(
    factor: ComplexArray, noise: float, signal: ComplexArray, combiner: FloatArray, k: int
) -> None:
    """Write sample ``k``'s unit combiner ``C⁻¹ g``, overwriting the ``signal`` g."""
    for r in range(len(signal)):
        signal[r] = linalg.scaled(signal[r], np.sqrt(noise))
    linalg.solve(factor, signal, len(signal))
    linalg.normalise(signal)
    for r in range(len(signal)):
        combiner[r, 0, k], combiner[r, 1, k] = signal[r].real, signal[r].imag
