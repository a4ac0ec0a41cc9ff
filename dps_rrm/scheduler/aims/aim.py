"""The course of a TTI, and the steps that several aims share."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.fixed_points import cross_gains
from dps_rrm.scheduler.loading import effective_sinr, load
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.plan import Allocation, Designer, merge
from dps_rrm.scheduler.ranking import best_of
from dps_rrm.scheduler.selection import is_small, select_users
from dps_rrm.scheduler.tti import Tti

ROOM = 1.2
"""Targets start this far below the selection's estimate, and compete for the power that is left.
In a small cluster they start from the lowest level, and compete for all of it."""


class Aim(ABC):
    """By default an aim saves power. It may remember earlier TTIs."""

    def decide(self, tti: Tti) -> Allocation:
        """Choose the blocks, let the terminals' combiners follow their beams, and solve."""
        allocation = self.choose(tti)
        tti.channel.follow(allocation)
        return self.solve(tti, allocation)

    @abstractmethod
    def choose(self, tti: Tti) -> Allocation:
        """Each user's point, subbands, rank and MCS, with beams from single points."""

    @abstractmethod
    def solve(self, tti: Tti, allocation: Allocation) -> Allocation:
        """The final beams."""

    def point_prices(self, options: Options, cap: FloatArray, bias: FloatArray) -> FloatArray:
        """The price of each point's whole cap, ``[num_bs]``."""
        return np.ones(cap.shape) if options.margin else cap / cap.max()

    def user_prices(self, tti: Tti, allocation: Allocation) -> tuple[FloatArray, FloatArray]:
        """The ``price`` and ``worth`` of ``Backhaul.tell``.

        No user asks more than its point's whole cap, so that prices stay finite in overload.
        """
        plan = allocation.plan
        limit = np.take_along_axis(tti.prices.point[:, None], plan.point, axis=-1)
        price = np.minimum(plan.uplink * (plan.target > 0), limit / tti.layout.width[:, None])
        return price, np.zeros(len(price))


def share_fairly(
    tti: Tti, clusters: BoolArray, power_weight: float, first_at: BoolArray | None = None
) -> Allocation:
    """Select users as ``select_users`` does, and load the selection's own beams."""
    member, plan = select_users(tti, clusters, power_weight, first_at)
    start = tti.demand.level_below(effective_sinr(tti.layout, member, plan.target) / ROOM)
    return load(tti, member, plan, cross_gains(tti, member, plan), start * ~is_small(tti)[:, None])


def redesign(tti: Tti, designer: Designer, allocation: Allocation, rounds: int = 0) -> Allocation:
    """Design new beams for the blocks, and load them again. Never worse than before."""
    member, known = allocation.member, designer.adopt(allocation.plan)
    plan = designer.design(known.target, known, rounds)
    plan = merge(plan.found, plan, known)
    loaded = load(tti, member, plan, designer.gains(plan), allocation.level)
    return best_of(tti, loaded, replace(allocation, plan=known))
