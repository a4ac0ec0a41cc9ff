"""What the terminals' search and the network's covariances need of a codebook."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.quantisation import Gains


class Choice(NamedTuple):
    """The precoders that some links chose at one rank.

    Attributes:
        wideband: The indices that hold for the whole band, ``[link, index]``.
        pmi: ``[link, subband]``.
        sinr: Of one MCS on all layers after an MMSE receiver, ``[link, subband]``.
    """

    wideband: IntArray
    pmi: IntArray
    sinr: FloatArray


class Codebook(ABC):
    """The precoders of one antenna array. Indices have the shapes that ``Choice`` gives them."""

    max_qam: int
    highest_rank: ClassVar[int] = 4

    @property
    @abstractmethod
    def ports(self) -> int:
        """The antennas of the array, both polarisations counted."""

    @abstractmethod
    def sizes(self, rank: int) -> tuple[int, ...]:
        """How many values each wideband index can take, and last a subband's ``pmi``."""

    @abstractmethod
    def first_layers(
        self, rank: int, wideband: IntArray, pmi: IntArray, count: int
    ) -> ComplexArray:
        """The unit beams of ``count`` layers, ``[link, subband, layer, port]``.

        Beyond the rank they go on orthogonally, for a retransmission that had a higher one.
        """

    @abstractmethod
    def search(self, links: ComplexArray, most: int) -> list[Choice]:
        """The terminals' choice at each rank from 1 to ``most``.

        Args:
            links: Whitened channels at the point's whole power,
                ``[link, subband, sample, ut_ant, port]``.
            most: The highest rank.
        """

    @abstractmethod
    def directions(self, rank: int, wideband: IntArray) -> ComplexArray:
        """Each link's expected long-term covariance, of trace ``ports``, ``[link, port, port]``."""

    @abstractmethod
    def gains(self, receivers: int, rank: int, sent: int) -> tuple[Gains, Gains]:
        """The mean gains if the first ``sent`` layers are sent: at once, and after full ageing."""

    def most_layers(self, receivers: int, max_rank: int) -> int:
        """The highest rank that a terminal with so many antennas may report."""
        return int(min(self.highest_rank, self.ports, receivers, max_rank))

    def pmi_bits(self, rank: int, wideband: IntArray, subbands: int) -> IntArray:
        """The size of each link's precoder indices, ``[link]``."""
        *whole_band, each = map(bits_for, self.sizes(rank))
        return np.full(len(wideband), sum(whole_band) + subbands * each)

    def rank_bits(self, most: int) -> int:
        """The size of what tells the network how long the precoder indices are."""
        return bits_for(most)

    def check(self, rank: int, wideband: IntArray) -> None:  # noqa: B027
        """Refuse wideband indices that are within ``sizes``, but together name no precoder."""


def bits_for(choices: int) -> int:
    """The bits that tell so many choices apart."""
    return (choices - 1).bit_length()
