"""Asynchronous hybrid automatic repeat request (HARQ) with chase combining."""

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.link.queues import among

Blocks = NDArray[np.void]
BLOCK = np.dtype(
    [
        ("number", np.int64),  # Modulo rows × users, it gives the flat index of its user.
        ("sent", np.int64),  # Transmissions so far; 0 marks no block.
        ("mcs", np.int64),
        ("size", np.int64),
        ("sinr", np.float64),  # Effective SINR that the receiver has gathered.
        ("due", np.int64),  # The TTI in which the network learns that it failed.
    ]
)


class Harq:
    """Failed blocks until they are decoded or given up.

    Arrays are ``[slot, row, num_ut]``. There is a second slot if a user can receive two blocks in
    a TTI. Both draw on one pool of processes.

    The built-in schemes give no new data to a user whose repeat is due, so they need one process
    for each TTI of the round trip.

    Attributes:
        failed: The blocks that wait for their repeat, the oldest failure first.
    """

    def __init__(
        self, shape: tuple[int, int, int], round_trip: int, max_transmissions: int
    ) -> None:
        self._round_trip, self._max_transmissions = round_trip, max_transmissions
        self._shape, self._users = shape, shape[1] * shape[2]
        self.failed = np.zeros(0, BLOCK)

    def due(self, tti: int) -> Blocks:
        """Each user's oldest blocks that may be repeated now."""
        ready = self.failed.compress(self.failed["due"] <= tti)[::-1]
        due = np.zeros(self._shape, BLOCK)
        for slot in due:
            slot.put(user := ready["number"] % self._users, ready)
            ready = ready.compress(ready["number"] != slot["number"].take(user))
        return due

    def last_tti(self, due: Blocks) -> FloatArray:
        """Until when these repeats may wait. At its MCS a block could hold up its user for long."""
        return np.where(due["sent"] > 0, due["due"] + self._round_trip, np.inf)

    def send(
        self, tti: int, due: Blocks, repeated: BoolArray, mcs: IntArray, size: IntArray
    ) -> Blocks:
        """This TTI's blocks: ``due`` where ``repeated``, else a new one where ``size`` > 0."""
        blocks = np.zeros(self._shape, BLOCK)
        blocks["number"] = tti * 2 * self._users + np.arange(size.size).reshape(self._shape)
        blocks["mcs"], blocks["size"] = mcs, size
        np.putmask(blocks, repeated, due)
        blocks["sent"] += size > 0
        self.failed = self.failed.compress(~among(self.failed["number"], due["number"][repeated]))
        return blocks

    def receive(
        self, tti: int, blocks: Blocks, ack: BoolArray, sinr: FloatArray, resend: BoolArray
    ) -> tuple[IntArray, IntArray]:
        """Keep the failed blocks with their combined ``sinr``.

        Args:
            resend: The bits of a block that fails for the last time are sent again in new blocks.

        Returns:
            The numbers of the blocks that are lost, and of those whose bits return to the queue.
            Bits return once the network knows of the last failure, or when a repeat has found no
            room for a round trip.
        """
        failed = (blocks["sent"] > 0) & ~ack
        lost = failed & (blocks["sent"] >= self._max_transmissions) & ~resend
        new = blocks.compress((kept := failed & ~lost).ravel())
        new["sinr"], new["due"] = sinr[kept], tti + self._round_trip
        waiting = np.concatenate([self.failed, new], dtype=BLOCK)
        exhausted = waiting["sent"] >= self._max_transmissions
        returned = waiting["due"] + np.where(exhausted, -1, self._round_trip) <= tti
        self.failed = waiting.compress(~returned)
        return blocks["number"][lost], waiting["number"][returned]
