"""The blocks of one TTI, kept so that the next TTI's search can go on from them."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.problem import ANYWHERE


class _Blocks(NamedTuple):
    """An allocation's fields, but with each point's index in the network, not in its cluster."""

    bs: IntArray
    rank: IntArray
    level: IntArray
    beam: ComplexArray
    power: FloatArray
    uplink: FloatArray


def remember(tti: Tti, found: Allocation) -> None:
    point = found.point
    bs = np.where(point >= 0, tti.clusters.points[np.arange(len(point))[:, None], point], -1)
    blocks = _Blocks(bs, found.rank, found.level, found.beam, found.power, found.uplink)
    tti.state.memory |= blocks._asdict()


def recall(tti: Tti) -> Allocation:
    """The last blocks that are still allowed and wanted, without their SINRs."""
    problem, memory, start = tti.problem, tti.state.memory, tti.empty()
    if not memory.keys() >= set(_Blocks._fields):
        return start
    last = _Blocks._make(memory[name] for name in _Blocks._fields)
    served, user = last.bs >= 0, np.arange(len(last.bs))[:, None]
    point = tti.clusters.place[last.bs]
    allowed = (tti.clusters.points[user, point] == last.bs) & (problem.named == ANYWHERE)
    allowed &= problem.max_rank[user, point] >= last.rank[:, None]
    start.point[...], start.rank[...] = np.where(served, point, -1), last.rank
    start.level[...], start.beam[...] = last.level, last.beam
    start.power[...], start.uplink[...] = last.power, last.uplink
    fitting = (problem.repeat == 0) | (problem.repeat == start.sizes(problem))
    return only(start, (allowed | ~served).all(axis=1) & (problem.backlog > 0) & fitting)


def only(start: Allocation, users: BoolArray) -> Allocation:
    """Take the other users' blocks out, in place."""
    start.point[~users] = -1
    start.rank[~users] = start.level[~users] = start.power[~users] = 0
    return start
