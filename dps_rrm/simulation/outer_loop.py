"""Outer-loop link adaptation, with feedback that takes a round trip."""

from collections import deque

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.radio.link import Transmission
from dps_rrm.scenario.sections.service import Link
from dps_rrm.scheduler import RateTable
from dps_rrm.simulation.harq import Blocks

MAX_OFFSET_DB = 10.0
LEAST_STEP_DB, MOST_STEP_DB = 0.05, 0.5
STEP_PER_MISS = 0.4
MISS_WINDOW = 16
"""Blocks over which the miss is averaged."""


class OuterLoop:
    """A failed block raises its user's offset by a step, and a decoded one lowers it by so much
    less that the two balance at the BLER target. Only first transmissions count.

    Where the SINR is predictable, a whole round trip of blocks fails before the first NACK is back,
    and a large step makes the offset swing by several dB. So the step follows the miss: how far the
    user's earlier blocks landed from the thresholds of their MCSs.

    Args:
        raising: Rates are raised as far as power allows. Then a block decoded at the top MCS leaves
            the offset alone, since a lower one would buy no rate and lose blocks.

    Attributes:
        offset_db: Positive is more careful, ``[scheme, num_ut]``.
    """

    def __init__(
        self, shape: tuple[int, int], link: Link, table: RateTable, round_trip: int, raising: bool
    ) -> None:
        self.offset_db = np.zeros(shape)
        self._link, self._table, self._raising = link, table, raising
        self._miss_db = np.full(shape, MOST_STEP_DB / STEP_PER_MISS)
        self._blocks = np.zeros(shape, np.int64)
        self._under_way: deque[FloatArray] = deque([np.zeros(shape)] * (round_trip - 1))

    def add(self, blocks: Blocks, outcome: Transmission) -> None:
        """End a TTI: its feedback sets out, and the oldest arrives."""
        first, target = blocks["sent"] == 1, self._link.bler_target
        step = self._link.step_db or np.clip(
            STEP_PER_MISS * self._miss_db, LEAST_STEP_DB, MOST_STEP_DB
        )
        counts = first & ~(self._raising & outcome.ack & (blocks["mcs"] == self._table.mcs[-1]))
        self._under_way.append(counts * step * (~outcome.ack - target) / (1 - target))
        moved = self.offset_db + self._under_way.popleft()
        self.offset_db = moved.clip(-MAX_OFFSET_DB, MAX_OFFSET_DB)

        threshold_db = np.interp(blocks["mcs"], self._table.mcs, self._table.sinr_db)
        miss_db = abs(10 * np.log10(np.maximum(outcome.sinr, 1e-3)) - threshold_db)
        self._blocks += first
        self._miss_db += first * (miss_db - self._miss_db) / self._blocks.clip(1, MISS_WINDOW)
