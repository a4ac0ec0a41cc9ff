"""What the backlogs and deadlines of past TTIs say about each user's traffic."""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.inputs import Inputs

WINDOW = 20
"""TTIs over which arrivals are averaged."""
ENDLESS = 1e12
"""Stands for a full buffer's bits, and for the TTIs of no deadline."""


class Arrivals:
    """Arrays are ``[batch, num_ut]``.

    Attributes:
        backlog: Bits that wait, finite.
        deadline: TTIs for which they may, finite.
        budget: TTIs for which a new bit may wait.
        rate: Bits that arrive in a TTI.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.backlog: FloatArray = np.zeros(shape)
        self.deadline: FloatArray = np.zeros(shape)
        self.budget: FloatArray = np.zeros(shape)
        self.rate: FloatArray = np.zeros(shape)
        self._left: FloatArray = np.zeros(shape)
        self._ttis = 0

    @property
    def demand(self) -> FloatArray:
        """Bits for each TTI that keep up with the arrivals, and clear the backlog in time."""
        return np.maximum(self.rate, self.backlog / (self.budget + 1))

    def observe(self, inputs: Inputs) -> None:
        # Beside a repeat, a caller may leave the backlog out and give the repeat's deadline.
        repeats = inputs.retransmit_size > 0
        self.backlog = np.maximum(inputs.backlog.clip(max=ENDLESS), self._left * repeats)
        self.deadline = np.floor(inputs.deadline.clip(0, ENDLESS))
        fresh = (self._left == 0) & ~repeats
        self.budget = np.where(fresh, self.deadline, np.maximum(self.budget, self.deadline))
        self._ttis += 1
        arrived = (self.backlog - self._left).clip(0)
        self.rate = self.rate + (arrived - self.rate) / min(self._ttis, WINDOW)

    def serve(self, decision: Decision) -> None:
        self._left = (self.backlog - decision.bits * ~decision.retransmission).clip(0)
