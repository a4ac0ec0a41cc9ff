"""What every policy offers the scheduler's loop."""

from abc import ABC, abstractmethod

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.observation.tti import Tti


class Policy(ABC):
    """Decides who is served where. What it must remember goes into ``tti.state``."""

    def narrow(self, tti: Tti) -> Tti:
        """The part of the TTI to decide: which users, links and bits. Nothing is measured yet."""
        return tti

    @abstractmethod
    def choose(self, tti: Tti) -> Allocation:
        """Each user's point, subbands, rank and MCS, with beams that can be sent."""

    def interference_prices(self, tti: Tti, allocation: Allocation) -> FloatArray:
        """What a unit of interference costs each stream's cluster, ``[user, subband, layer]``.

        For a policy that saves power, that is the uplink power λ. No user asks more than its
        point's whole cap, so that prices stay finite in overload.
        """
        cap = tti.objective.price[tti.problem.home[:, None], allocation.point] / tti.problem.width
        return np.minimum(allocation.uplink * (allocation.power > 0), cap[..., None])

    def learn(self, tti: Tti, decision: Decision) -> None:  # noqa: B027
        """Take note of what was decided."""
