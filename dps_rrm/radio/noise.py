"""Gaussian errors on a whole channel, many times faster than drawing each of them."""

from functools import lru_cache

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import entry

# Few enough to stay in the processor's cache, and so many that two rows rarely start together.
_DRAWS = 2**15


def add_noise(
    h_freq: ComplexArray,
    variance: FloatArray,
    rng: np.random.Generator,
    links: BoolArray,
    out: ComplexArray,
) -> None:
    """Write some ``links`` of ``h_freq`` to ``out``, with errors of ``variance``.

    Both are ``[num_ut, num_bs]``. Each pair of antennas reads its band's errors from a random place
    in a table of Gaussian numbers, which depends on the state of ``rng`` and not on ``links``.
    Zeros stay zero: the antennas that pad a small array, and blocked links, are
    known to be absent.
    """
    _, num_ut, receivers, num_bs, antennas, _, prbs = h_freq.shape
    shape = num_ut, receivers, num_bs, antennas, prbs
    user, point = np.nonzero(links)
    _add_noise(
        np.ascontiguousarray(h_freq, np.complex64).reshape(shape).view(np.float32),
        np.stack([user, point]),
        np.sqrt(variance[user, point] / 2).astype(np.float32),
        _gaussian_table(prbs),
        rng.integers(_DRAWS, size=(num_ut, receivers, antennas)),
        rng.integers(_DRAWS, size=(num_bs,)),
        out.reshape(shape).view(np.float32),
    )


@lru_cache(maxsize=2)
def _gaussian_table(prbs: int) -> FloatArray:
    draws = np.random.default_rng(0).standard_normal(2 * (_DRAWS + prbs), np.float32)
    return (draws - draws.mean()) / draws.std()


@entry
def _add_noise(
    h: FloatArray,
    links: IntArray,
    deviation: FloatArray,
    draws: FloatArray,
    start: IntArray,
    shift: IntArray,
    out: FloatArray,
) -> None:
    for link in range(len(deviation)):
        user, point = links[0, link], links[1, link]
        for r in range(h.shape[1]):
            for m in range(h.shape[3]):
                true, noisy = h[user, r, point, m], out[user, r, point, m]
                noise = draws[2 * ((start[user, r, m] + shift[point]) % _DRAWS) :]
                for prb in range(len(true) // 2):
                    real, imag = true[2 * prb], true[2 * prb + 1]
                    scale = deviation[link] * np.float32((real != 0) | (imag != 0))
                    noisy[2 * prb] = real + scale * noise[2 * prb]
                    noisy[2 * prb + 1] = imag + scale * noise[2 * prb + 1]
