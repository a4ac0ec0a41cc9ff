"""Gaussian errors on a whole channel, many times faster than drawing each of them."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.jit.decorators import entry

# Few enough to stay in the processor's cache, and so many that two rows rarely start together.
_DRAWS = 2**15


def add_noise(h_freq: ComplexArray, variance: FloatArray, rng: np.random.Generator) -> ComplexArray:
    """A copy of ``h_freq`` with an error of ``variance``, ``[num_ut, num_bs]``, on each link.

    Each pair of antennas reads its band's errors from a random place in one fresh draw. Zeros
    stay zero: the antennas that pad a small array, and blocked links, are known to be absent.
    """
    rows = np.ascontiguousarray(h_freq, np.complex64).reshape(-1, h_freq.shape[-1])
    draws = rng.standard_normal(2 * (_DRAWS + rows.shape[1]), np.float32)
    deviation = np.sqrt(variance / 2).astype(np.float32)[:, None, :, None, None]
    out = np.empty_like(rows)
    _add_noise(
        rows.view(np.float32),
        np.broadcast_to(deviation, h_freq.shape[:-1]).flatten(),
        draws,
        2 * rng.integers(_DRAWS, size=len(rows)),
        out.view(np.float32),
    )
    return out.reshape(h_freq.shape)


@entry
def _add_noise(
    rows: FloatArray, deviation: FloatArray, draws: FloatArray, start: IntArray, out: FloatArray
) -> None:
    for row in range(len(rows)):
        true, noise, noisy = rows[row], draws[start[row] :], out[row]
        for prb in range(len(true) // 2):
            real, imag = true[2 * prb], true[2 * prb + 1]
            scale = deviation[row] * np.float32((real != 0) | (imag != 0))
            noisy[2 * prb] = real + scale * noise[2 * prb]
            noisy[2 * prb + 1] = imag + scale * noise[2 * prb + 1]
