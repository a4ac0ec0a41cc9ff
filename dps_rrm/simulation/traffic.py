"""Arrivals, which all schemes share, and each scheme's queues."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.service import Traffic

BITS_PER_MB = 8_000_000


def file_bits(traffic: Traffic) -> int:
    return round(traffic.file_mb * BITS_PER_MB)


def file_rates(traffic: Traffic, cells: int, busy: BoolArray) -> FloatArray:
    """Files a second for each user; ``busy`` marks those in a site's first sector."""
    weight = np.where(busy, traffic.busy_sector_factor, 1.0)
    return np.asarray(traffic.files_per_s * cells * weight / weight.sum())


class FileArrivals:
    """FTP model 1: Poisson arrivals, each at a fresh user.

    The drop's users stand in for the new terminals. Those of one rate take turns in a random order,
    so that nobody gets a second file before all of them have had one.
    """

    def __init__(self, files_per_tti: FloatArray, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._rate = files_per_tti
        alike = (np.flatnonzero(files_per_tti == rate) for rate in np.unique(files_per_tti))
        self._turns = [self._rng.permutation(users) for users in alike]

    def next_files(self) -> IntArray:
        """The next TTI's arrivals, ``[num_ut]``."""
        files = np.zeros(len(self._rate), np.int64)
        for turns in self._turns:
            count = self._rng.poisson(self._rate[turns].sum())
            np.add.at(files, turns[np.arange(count) % len(turns)], 1)
            turns[:] = np.roll(turns, -count)
        return files


@dataclass
class Flow:
    """Bits that entered and left in one TTI, each ``[scheme, num_ut]``."""

    offered: IntArray
    delivered: IntArray
    dropped: IntArray


class Queues:
    """Bits that wait for a first transmission, first in first out, ``[scheme, num_ut]``."""

    def __init__(
        self,
        traffic: Traffic,
        carrier: Carrier,
        shape: tuple[int, int],
        files_per_s: FloatArray,
        seed: int,
        round_trip: int = 1,
    ) -> None:
        self.waiting = np.zeros(shape, np.int64)
        # Bits of files that have failed for the last time, while the NACK is on its way.
        self._unreported: deque[IntArray] = deque([np.zeros_like(self.waiting)] * (round_trip - 1))
        self._model = traffic.model
        self._bits_per_tti = round(traffic.rate_mbps * 1e3) * carrier.tti_ms
        self._deadline_ttis = carrier.ttis(traffic.deadline_ms)
        self._ttis_begun = 0
        # Bits offered before each of the latest TTIs, in a ring.
        self._offered_before = np.zeros((self._deadline_ttis, shape[1]), np.int64)
        self._offered_ever = np.zeros(shape[1], np.int64)
        self._files = FileArrivals(files_per_s * carrier.tti_s, seed)
        self._file_bits = file_bits(traffic)
        self._offered = np.zeros_like(self.waiting)
        self._dropped = np.zeros_like(self.waiting)

    @property
    def bits(self) -> IntArray:
        """Those that wait, and those that will wait again once the network hears of their loss."""
        return sum(self._unreported, self.waiting.copy())

    def arrive(self) -> None:
        """Start a TTI: add its arrivals and drop what is past the deadline."""
        self._ttis_begun += 1
        self._offered = np.zeros_like(self.waiting)
        self._dropped = np.zeros_like(self.waiting)
        if self._model == "ftp":
            self._add(self._file_bits * self._files.next_files())
        elif self._model == "constant_rate":
            self._add(self._constant_bits(1))
            # At a constant rate a bit's place in the queue is its age.
            self._dropped += np.maximum(self.waiting - self._constant_bits(self._deadline_ttis), 0)
            self.waiting -= self._dropped
        self._offered_before[self._ttis_begun % self._deadline_ttis] = self._offered_ever
        self._offered_ever += self._offered[0]

    def backlog(self) -> FloatArray:
        """Bits to schedule; ``inf`` for a full buffer."""
        if self._model == "full_buffer":
            return np.full(self.waiting.shape, np.inf)
        return self.waiting.astype(float)

    def deadline(self) -> IntArray:
        """TTIs for which each queue's oldest bit may still wait, or a new one if it is empty."""
        if self._model == "full_buffer":
            return np.zeros_like(self.waiting)
        gone = self._offered_ever - self.waiting
        # Places in the ring that no TTI has filled yet lie before every bit.
        return ((self._offered_before[:, None] <= gone).sum(axis=0) - 1).clip(0)

    def take(self, room: IntArray) -> IntArray:
        """Fill blocks that have ``room`` bits, and return their payload."""
        if self._model == "full_buffer":
            self._add(np.maximum(room - self.waiting, 0))
        payload = np.minimum(room, self.waiting)
        self.waiting -= payload
        return payload

    def settle(self, delivered: IntArray, failed: IntArray, withdrawn: IntArray) -> Flow:
        """End a TTI.

        Args:
            delivered: Bits decoded.
            failed: Bits whose last transmission failed. A file must arrive whole, so FTP sends
                them again, a round trip later; other traffic loses them.
            withdrawn: Bits of blocks whose repeat found no room. They wait again.
        """
        self.waiting += withdrawn
        if self._model == "ftp":
            self._unreported.append(failed)
            self.waiting += self._unreported.popleft()
        else:
            self._dropped += failed
        return Flow(self._offered, delivered, self._dropped)

    def _constant_bits(self, ttis: int) -> int:
        """The arrivals of the latest ``ttis``. A short TTI's fraction of a bit carries over."""
        now = self._ttis_begun
        return int(now * self._bits_per_tti) - int(max(now - ttis, 0) * self._bits_per_tti)

    def _add(self, bits: IntArray | int) -> None:
        self._offered += bits
        self.waiting += bits
