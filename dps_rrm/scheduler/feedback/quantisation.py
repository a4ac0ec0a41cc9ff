"""How much of a channel lies along its reported precoder, and how much beside it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dps_rrm.scheduler.feedback.codebook import bases
from dps_rrm.scheduler.feedback.search import best_precoder, gram_of

DRAWS = 4000
SNR = 10.0


class Spread(NamedTuple):
    """Mean power gains of unit beams. All but the first are relative to the first.

    Attributes:
        signal: Of a layer's own beam as the CQI tells it, over the link's long-term gain.
        leak: Of a beam orthogonal to the precoder, through that layer's combiner.
        along: Of one of the precoder's beams, while the terminal listens to another point.
        across: Of a beam orthogonal to the precoder, likewise.
    """

    signal: float
    leak: float
    along: float
    across: float


@cache
def spread(ports: int, receivers: int, rank: int) -> Spread:
    """The means over uncorrelated Rayleigh channels, which assume nothing about the array."""
    parts = np.random.default_rng(0).normal(size=(2, DRAWS, receivers, ports))
    h = (parts[0] + 1j * parts[1]) / 2**0.5
    pmi, sinr = best_precoder(SNR * gram_of(h)[:, None], ports, rank)
    own, beside = np.split(h @ bases(ports, rank)[pmi], [rank], axis=-1)
    combiner = np.linalg.solve(own @ own.conj().mT + rank / SNR * np.eye(receivers), own)
    combiner /= np.linalg.vector_norm(combiner, axis=-2, keepdims=True)
    signal = float(rank * sinr.mean() / SNR)
    powers = (abs(x) ** 2 for x in (combiner.conj().mT @ beside, own, beside))
    return Spread(signal, *(float(x.sum() / max(x.size, 1) / signal) for x in powers))
