"""LTE's codebooks, in which each subband has a precoder of its own."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.base import Choice, Codebook
from dps_rrm.feedback.codebook import bases
from dps_rrm.feedback.quantisation import SNR, Gains, gaussian, mean_gains
from dps_rrm.feedback.search import first_least, gram_of, sinr_of, total_error
from dps_rrm.numerics.linalg import flatten, unflatten

DRAWS = 4000


@dataclass(frozen=True)
class Lte(Codebook):
    """For 2 or 4 antennas. Nothing is assumed about the array, so all directions are alike."""

    antennas: int
    max_qam = 64

    @property
    def ports(self) -> int:
        return self.antennas

    def sizes(self, rank: int) -> tuple[int, ...]:
        return (len(bases(self.ports, rank)),)

    def first_layers(
        self, rank: int, wideband: IntArray, pmi: IntArray, count: int
    ) -> ComplexArray:
        return bases(self.ports, rank).mT[:, :count][pmi]

    def search(self, links: ComplexArray, most: int) -> list[Choice]:
        gram = gram_of(links.reshape(-1, *links.shape[2:]))
        found = (_best_precoder(gram, self.ports, rank) for rank in range(1, most + 1))
        none, shape = np.zeros((len(links), 0), np.int64), links.shape[:2]
        return [Choice(none, pmi.reshape(shape), sinr.reshape(shape)) for pmi, sinr in found]

    def directions(self, rank: int, wideband: IntArray) -> ComplexArray:
        identity = np.eye(self.ports, dtype=np.complex128)
        return np.broadcast_to(identity, (len(wideband), *identity.shape))

    def gains(self, receivers: int, rank: int, sent: int) -> tuple[Gains, Gains]:
        return _rayleigh_gains(self.ports, receivers, rank, sent), Gains(1.0, 1.0, 1.0, 1.0)


def _best_precoder(gram: FloatArray, ports: int, rank: int) -> tuple[IntArray, FloatArray]:
    """The index with the least mean square error over samples and layers, and that error's SINR.

    Args:
        gram: Of the whitened channel at the point's whole power, ``[subband, sample, flat]``.
        ports: 2 or 4.
        rank: The layers, which share the power evenly.
    """
    layers = _weights(ports, rank) @ gram.swapaxes(0, 1).reshape(-1, ports**2).T
    error = total_error(layers.reshape(rank**2, -1, *gram.shape[1::-1]), rank).mean(axis=1) / rank
    return first_least(error, axis=0), sinr_of(error.min(axis=0))


@cache
def _weights(ports: int, rank: int) -> FloatArray:
    """From ``G`` to every precoder's ``Wᴴ G W``, both flat: ``[entry × pmi, flat]``."""
    precoder = bases(ports, rank)[:, None, :, :rank] / rank**0.5
    images = flatten(precoder.conj().mT @ unflatten(np.eye(ports**2)) @ precoder)
    return images.transpose(2, 0, 1).reshape(-1, ports**2)


@cache
def _rayleigh_gains(ports: int, receivers: int, rank: int, sent: int) -> Gains:
    """Over uncorrelated Rayleigh channels, with each other beam in turn sent to another user."""
    h = gaussian(np.random.default_rng(0), DRAWS, 1, 1, receivers, ports)
    pmi, _ = _best_precoder(SNR * gram_of(h[:, 0]), ports, rank)
    basis = bases(ports, rank).mT[pmi, None]
    others = [basis[:, :, [k]] for k in range(sent, ports)]
    return mean_gains(h, basis[:, :, :rank], sent, others, SNR / sent, expected=1.0)
