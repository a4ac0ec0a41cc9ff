"""What the backlogs and deadlines of past TTIs say about each user's traffic."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.policies.base import UNSET, Memory

WINDOW = 20
"""TTIs over which arrivals are averaged."""
ENDLESS = 1e12
"""Stands for a full buffer's bits, and for the TTIs of no deadline."""


@dataclass(eq=False)
class Arrivals(Memory):
    """Arrays are ``[batch, num_ut]``.

    Attributes:
        backlog: Bits that wait, finite.
        deadline: TTIs for which they may, finite.
        budget: TTIs for which a new bit may wait.
        rate: Bits that arrive in a TTI.
        left: Bits that the last TTI did not send.
        ttis: How many have been observed.
    """

    name = "arrivals"
    backlog: FloatArray = UNSET
    deadline: FloatArray = UNSET
    budget: FloatArray = UNSET
    rate: FloatArray = UNSET
    left: FloatArray = UNSET
    ttis: int = 0

    @property
    def demand(self) -> FloatArray:
        """Bits for each TTI that keep up with the arrivals, and clear the backlog in time."""
        return np.maximum(self.rate, self.backlog / (self.budget + 1))

    def observe(self, inputs: Inputs) -> None:
        # Beside a repeat, a caller may leave the backlog out and give the repeat's deadline.
        repeats = inputs.retransmit_size > 0
        self.backlog = np.maximum(inputs.backlog.clip(max=ENDLESS), self.left * repeats)
        self.deadline = np.floor(inputs.deadline.clip(0, ENDLESS))
        fresh = (self.left == 0) & ~repeats
        self.budget = np.where(fresh, self.deadline, np.maximum(self.budget, self.deadline))
        self.ttis += 1
        arrived = (self.backlog - self.left).clip(0)
        self.rate = self.rate + (arrived - self.rate) / min(self.ttis, WINDOW)

    def serve(self, decision: Decision) -> None:
        self.left = (self.backlog - decision.bits * ~decision.retransmission).clip(0)
