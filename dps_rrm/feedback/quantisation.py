"""How much of a channel lies along its reported precoder, and how much beside it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dps_rrm.feedback.codebook import bases
from dps_rrm.feedback.search import best_precoder, gram_of

DRAWS = 4000
SNR = 10.0
"""Linear, for one pair of antennas at the point's whole power: that of a typical user."""


class Spread(NamedTuple):
    """Mean power gains of unit beams. All but the first are relative to the first.

    Attributes:
        signal: Of a layer's own beam as the CQI tells it, over the link's long-term gain.
        leak: Of a beam orthogonal to the precoder, as far as the MMSE receiver cannot reject it.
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
    signal = float(rank * sinr.mean() / SNR)
    along = float(np.mean(abs(own) ** 2)) / signal
    if rank == ports:
        return Spread(signal, 0.0, along, 0.0)
    # With each orthogonal beam in turn as one more layer, 1 / SINR rises by the leak.
    crowded = [np.concatenate([own, beside[..., [k]]], axis=-1) for k in range(ports - rank)]
    gram = SNR / rank * np.conj(crowded).mT @ np.array(crowded)
    error = np.linalg.inv(np.eye(rank + 1) + gram).diagonal(0, -2, -1).real[..., :rank].mean(-1)
    leak = float(np.mean(sinr * error / (1 - error) - 1) / sinr.mean())
    return Spread(signal, leak, along, float(np.mean(abs(beside) ** 2)) / signal)
