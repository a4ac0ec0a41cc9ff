"""The distribution of delay over bits, for which each bit is followed through queue and HARQ."""

from collections import Counter, deque
from collections.abc import Iterable

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.simulation.harq import Blocks
from dps_rrm.simulation.traffic import Flow

# Bits that arrived together: their TTI and their number.
_Run = tuple[int, int]


class Delays:
    """The ages of bits when they are delivered, when they are dropped, or when the drop ends.

    These are the bits whose mean age is ``delay_ms``. A scheme gains nothing by losing late ones.

    Args:
        shape: ``(schemes, num_ut)``.
        first_tti: Bits that leave before it do not count.
    """

    def __init__(self, shape: tuple[int, int], first_tti: int) -> None:
        self._num_ut, self._first_tti, self._end = shape[1], first_tti, 0
        # For each scheme and user, the bits that wait for a first transmission and for a repeat.
        # HARQ repeats and withdraws its oldest block first, so both are queues.
        self._queues: list[tuple[deque[_Run], deque[_Run]]] = [
            (deque(), deque()) for _ in range(shape[0] * shape[1])
        ]
        self._left: list[Counter[int]] = [Counter() for _ in range(shape[0])]

    def add(
        self, tti: int, blocks: Blocks, flow: Flow, failed: IntArray, withdrawn: IntArray
    ) -> None:
        """Follow one TTI. ``failed`` and ``withdrawn`` are the bits that ``Harq.receive`` names."""
        self._end = tti + 1
        lost = np.minimum(failed, flow.dropped)
        columns = [flow.offered, flow.dropped - lost, blocks["bits"], withdrawn]
        columns += [blocks["sent"] > 1, flow.delivered, lost, failed]
        rows = np.stack(columns).reshape(len(columns), -1).T
        busy = np.flatnonzero(rows.any(axis=1))
        for index, row in zip(busy.tolist(), rows[busy].tolist(), strict=True):
            offered, expired, sent, taken_back, is_repeat, delivered, is_lost, has_failed = row
            waiting, in_harq = self._queues[index]
            left = self._left[index // self._num_ut]
            if offered:
                waiting.append((tti, offered))
            if expired:
                _count(left, _take(waiting, expired), tti)
            block = _take(in_harq if is_repeat else waiting, sent)
            if delivered or is_lost:
                _count(left, block, tti + 1 if delivered else tti)
            elif has_failed:
                waiting.extendleft(reversed(block))
            else:
                in_harq.extend(block)
            if taken_back:
                waiting.extendleft(reversed(_take(in_harq, taken_back)))
        if tti < self._first_tti:
            self._left = [Counter() for _ in self._left]

    def bits_by_age(self, scheme: int) -> Counter[int]:
        """The number of bits for each age in TTIs."""
        ages = self._left[scheme].copy()
        for waiting, in_harq in self._queues[scheme * self._num_ut : (scheme + 1) * self._num_ut]:
            _count(ages, waiting + in_harq, self._end)
        return ages

    def quantile(self, share: float) -> FloatArray:
        """The age in TTIs that this share of bits does not exceed, ``[scheme]``; NaN if none left.

        It is a whole number: a bit that is delivered in the TTI of its arrival has age 1.
        """
        ages = np.full(len(self._left), np.nan)
        for scheme in np.flatnonzero([bool(left) for left in self._left]).tolist():
            age, bits = zip(*self.bits_by_age(scheme).items(), strict=True)
            ages[scheme] = np.quantile(age, share, weights=bits, method="inverted_cdf")
        return ages


def _take(queue: deque[_Run], bits: int) -> list[_Run]:
    taken = []
    while bits:
        arrival, run = queue.popleft()
        if run > bits:
            queue.appendleft((arrival, run - bits))
            run = bits
        taken.append((arrival, run))
        bits -= run
    return taken


def _count(ages: Counter[int], runs: Iterable[_Run], now: int) -> None:
    for arrival, bits in runs:
        ages[now - arrival] += bits
