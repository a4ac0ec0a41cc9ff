"""The state of the search on one instance. Users and points are numbered as in the workspace."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle

ASLEEP, FREE, AWAKE = 0, 1, 2
"""What a node says of a point."""


@bundle
class Trial(NamedTuple):
    """The points' data, and what solving one set of them tells about its subsets."""

    awake_power: FloatArray  # [point]
    base: FloatArray  # [point] w
    cap: FloatArray  # [point] P
    state: IntArray  # [point]
    start: FloatArray  # [user] λ to start from; afterwards, the optimum without caps
    power: FloatArray  # [point] of the last solve
    link_cost: FloatArray  # [user, point] at most the λ of this link in any subset
    point_cost: FloatArray  # [point] the awake power, less the price of the cap
    offer: FloatArray  # [user] dual variable of the location problem
    rising: BoolArray  # [user] the offer may grow yet
    slack: FloatArray  # [point] the part of its cost that the offers leave unpaid
    regret: FloatArray  # [point] what its users would lose without it
    tried: BoolArray  # [point]


@bundle
class Tree(NamedTuple):
    """The nodes that wait, in no order."""

    waiting: IntArray  # [1]
    floor: FloatArray  # [1] the least bound of the nodes that were given up
    bound: FloatArray  # [node]
    state: IntArray  # [node, point]
    start: FloatArray  # [node, user]
    is_stuck: BoolArray  # [node] no point is free, and only the caps keep the gap open


def new_trial(users: int, points: int) -> Trial:
    """Allocate for instances up to this size."""
    return Trial(
        awake_power=np.zeros(points),
        base=np.zeros(points),
        cap=np.zeros(points),
        state=np.zeros(points, np.int64),
        start=np.zeros(users),
        power=np.zeros(points),
        link_cost=np.zeros((users, points)),
        point_cost=np.zeros(points),
        offer=np.zeros(users),
        rising=np.zeros(users, np.bool_),
        slack=np.zeros(points),
        regret=np.zeros(points),
        tried=np.zeros(points, np.bool_),
    )


def new_tree(users: int, points: int, max_nodes: int) -> Tree:
    """Allocate for as many waiting nodes as can ever be solved."""
    nodes = min(max_nodes, 2**points)
    return Tree(
        waiting=np.zeros(1, np.int64),
        floor=np.zeros(1),
        bound=np.empty(nodes),
        state=np.empty((nodes, points), np.int64),
        start=np.empty((nodes, users)),
        is_stuck=np.empty(nodes, np.bool_),
    )
