"""Asynchronous HARQ with chase combining."""

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scenario.schema import Scenario

Blocks = NDArray[np.void]
BLOCK = np.dtype(
    [
        ("sent", np.int64),  # Transmissions so far; 0 marks no block.
        ("mcs", np.int64),
        ("prbs", np.int64),
        ("bits", np.int64),
        ("sinr", np.float64),  # Effective SINR that the receiver has gathered.
        ("due", np.int64),  # First TTI in which it may be repeated.
    ]
)
NEVER = np.iinfo(np.int64).max
NR_PROCESSES = 16


def excess_processes(scenario: Scenario) -> str | None:
    """A warning, if the round trip takes more HARQ processes than NR has."""
    carrier, link = scenario.carrier, scenario.link
    processes = carrier.ttis(link.round_trip_ms)
    if processes <= NR_PROCESSES or link.max_transmissions == 1:
        return None
    return (
        f"link.round_trip_ms = {link.round_trip_ms:g} is {processes} TTIs at "
        f"{carrier.subcarrier_spacing_khz} kHz, so each user gets {processes} HARQ processes, and "
        f"NR has {NR_PROCESSES}. A real terminal would stall, so peak rates read high. Set "
        f"link.round_trip_ms to {NR_PROCESSES * carrier.tti_ms:g} or less."
    )


class Harq:
    """Failed blocks until they are decoded or given up. Arrays are ``[scheme, num_ut]``.

    The built-in schemes give no new data to a user whose repeat is due, so they need one process
    for each TTI of the round trip. A policy with its own precoders may send new data past a repeat.
    A block is withdrawn two round trips after it failed, so twice as many processes always suffice.
    """

    def __init__(self, shape: tuple[int, int], round_trip: int, max_transmissions: int) -> None:
        self._round_trip = round_trip
        self._max_transmissions = max_transmissions
        self._processes = np.zeros((*shape, 2 * round_trip), BLOCK)

    @property
    def bits(self) -> IntArray:
        """Payload that waits for a repeat."""
        return self._processes["bits"].sum(axis=-1)

    def due(self, tti: int) -> Blocks:
        """Each user's oldest block that may be repeated now."""
        oldest = np.take_along_axis(self._processes, self._oldest(), axis=-1)[..., 0]
        oldest[oldest["due"] > tti] = 0
        return oldest

    def deadline(self, tti: int) -> IntArray:
        """TTIs for which the repeat that is due can wait before it is withdrawn; else ``NEVER``."""
        due = self.due(tti)
        return np.where(due["sent"] > 0, due["due"] + self._round_trip - tti, NEVER)

    def send(
        self, due: Blocks, repeated: BoolArray, mcs: IntArray, prbs: IntArray, payload: IntArray
    ) -> Blocks:
        """This TTI's blocks: ``due`` where ``repeated``, else a new one where ``prbs`` > 0."""
        blocks = np.zeros_like(due)
        blocks["mcs"], blocks["prbs"], blocks["bits"] = mcs, prbs, payload
        blocks[repeated] = due[repeated]
        blocks["sent"] += prbs > 0
        self._processes[self._one_hot(self._oldest()) & repeated[..., None]] = 0
        return blocks

    def receive(
        self, tti: int, blocks: Blocks, ack: BoolArray, sinr: FloatArray
    ) -> tuple[IntArray, IntArray, IntArray]:
        """Keep the failed blocks with their combined ``sinr``.

        Returns:
            Bits delivered, bits that failed for the last time, and bits withdrawn because their
            repeat found no room for a round trip (at its MCS it would block the user for long).
        """
        failed = (blocks["sent"] > 0) & ~ack
        exhausted = failed & (blocks["sent"] >= self._max_transmissions)
        again = failed & ~exhausted

        stale = self._processes["due"] + self._round_trip <= tti
        withdrawn = (self._processes["bits"] * stale).sum(axis=-1)
        self._processes[stale] = 0

        kept = blocks[again]
        kept["sinr"], kept["due"] = sinr[again], tti + self._round_trip
        free = self._processes["sent"].argmin(axis=-1, keepdims=True)
        self._processes[self._one_hot(free) & again[..., None]] = kept
        return blocks["bits"] * ack, blocks["bits"] * exhausted, withdrawn

    def _oldest(self) -> IntArray:
        due = np.where(self._processes["sent"] > 0, self._processes["due"], NEVER)
        return due.argmin(axis=-1, keepdims=True)

    def _one_hot(self, process: IntArray) -> BoolArray:
        return np.arange(self._processes.shape[-1]) == process
