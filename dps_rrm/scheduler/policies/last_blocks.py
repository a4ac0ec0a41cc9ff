"""The blocks of one TTI, kept so that the next TTI's search can go on from them."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import UNSET, Memory
from dps_rrm.scheduler.problem import ANYWHERE


@dataclass(eq=False)
class Blocks(Memory):
    """An allocation's fields, but with each point's index in the network, not in its cluster."""

    name = "blocks"
    bs: IntArray = UNSET
    rank: IntArray = UNSET
    level: IntArray = UNSET
    beam: ComplexArray = UNSET
    power: FloatArray = UNSET
    uplink: FloatArray = UNSET

    def remember(self, tti: Tti, found: Allocation) -> None:
        bs = np.take_along_axis(tti.clusters.points, found.point, axis=1)
        self.bs, self.rank, self.level = np.where(found.point >= 0, bs, -1), found.rank, found.level
        self.beam, self.power, self.uplink = found.beam, found.power, found.uplink

    def recall(self, tti: Tti) -> Allocation:
        """The last blocks that are still allowed and wanted, without their SINRs."""
        problem, start = tti.problem, tti.empty()
        if not np.ndim(self.bs):
            return start
        served, user = self.bs >= 0, np.arange(len(self.bs))[:, None]
        point = tti.clusters.place[self.bs]
        allowed = (tti.clusters.points[user, point] == self.bs) & (problem.named == ANYWHERE)
        allowed &= problem.max_rank[user, point] >= self.rank[:, None]
        start.point[...], start.rank[...] = np.where(served, point, -1), self.rank
        start.level[...], start.beam[...] = self.level, self.beam
        start.power[...], start.uplink[...] = self.power, self.uplink
        fitting = (problem.repeat == 0) | (problem.repeat == start.sizes(problem))
        return only(start, (allowed | ~served).all(axis=1) & (problem.backlog > 0) & fitting)


def only(start: Allocation, users: BoolArray) -> Allocation:
    """Take the other users' blocks out, in place."""
    start.point[~users] = -1
    start.rank[~users] = start.level[~users] = start.power[~users] = 0
    return start
