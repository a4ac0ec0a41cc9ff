"""How a terminal with several antennas listens to each of its layers, sample by sample."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.jit.decorators import bare, inlined
from dps_rrm.scheduler.kernel import linalg

MODE_STEPS = 12


@bare
def find_modes(
    link: FloatArray,
    low: int,
    high: int,
    factor: ComplexArray,
    gram: ComplexArray,
    vector: ComplexArray,
    modes: ComplexArray,
) -> None:
    """The leading eigenvectors of ``Σ Hᴴ C⁻¹ H`` over samples ``low:high``; ``C`` is factored."""
    receivers, antennas = link.shape[:2]
    for m in range(antennas):
        for n in range(antennas):
            gram[m, n] = 0.0
    for k in range(low, high):
        for n in range(antennas):
            for r in range(receivers):
                vector[r] = complex(link[r, n, 0, k], link[r, n, 1, k])
            linalg.solve(factor, vector, receivers)
            for m in range(antennas):
                for r in range(receivers):
                    gram[m, n] += complex(link[r, m, 0, k], -link[r, m, 1, k]) * vector[r]
    for layer in range(len(modes)):
        _split_off_mode(gram, modes[layer], gram[antennas])


@inlined
def _split_off_mode(gram: ComplexArray, mode: ComplexArray, product: ComplexArray) -> None:
    """The power method, from the strongest column, and then deflation."""
    antennas, best = len(mode), 0
    for m in range(antennas):
        best = m if gram[m, m].real > gram[best, best].real else best
    for m in range(antennas):
        product[m] = gram[m, best]
    for _ in range(MODE_STEPS):
        linalg.normalise(product)
        for m in range(antennas):
            mode[m] = product[m]
        for m in range(antennas):
            product[m] = 0.0
            for n in range(antennas):
                product[m] += gram[m, n] * mode[n]
    for m in range(antennas):
        for n in range(antennas):
            gram[m, n] -= product[m] * mode[n].conjugate()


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
    disturbance: FloatArray,
    noise: float,
    signal: ComplexArray,
    factor: ComplexArray,
    combiner: FloatArray,
    k: int,
) -> None:
    """Write sample ``k``'s unit combiner ``C⁻¹ g``, overwriting the ``signal`` g."""
    linalg.cholesky(disturbance, factor, noise)
    for r in range(len(signal)):
        signal[r] = linalg.scaled(signal[r], np.sqrt(noise))
    linalg.solve(factor, signal, len(signal))
    linalg.normalise(signal)
    for r in range(len(signal)):
        combiner[r, 0, k], combiner[r, 1, k] = signal[r].real, signal[r].imag
