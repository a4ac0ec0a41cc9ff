"""The search's state: a dual uplink, the SINRs in it, and the blocks that they carry.

Every set of uplink powers ``λ`` gives SINRs that the downlink can reach too, at the priced power
``Σ λ``. So the search needs no test of feasibility. It maximises ``Σ value - Σ λ``.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility.utility import Blocks, Rules, new_blocks, revalue
from dps_rrm.scheduler.problem import Problem, error_leak

TRIALS = 8
"""SINRs that are tried for a newcomer; a multiple of the vector's lanes."""
STALE = 0.03
"""The relative change in a point's Σ from which its inverse and its beams are made again."""


@bundle
class Uplink(NamedTuple):
    """One cluster. Rows are those of ``Groups``."""

    sigma: FloatArray  # [row, point, flat]: Σ
    inverse: FloatArray  # [row, point, flat]
    stale: FloatArray  # [row, point]: relative change in Σ since its inverse and beams were made
    relieved: BoolArray  # [subband, point]: a user that has just left was loud there
    touched: BoolArray  # [subband]: part of the move on trial
    saved_price: FloatArray  # [point]: as it was before that move
    # For one newcomer:
    beam: ComplexArray  # [layer, ant]
    gain: FloatArray  # [layer]: its SINR for a unit of λ
    power: FloatArray  # [layer]: the downlink power for a unit of SINR, without interference
    overlap: FloatArray  # [layer]: the interference of its other layers, likewise
    trial: FloatArray  # [SINR, harm or growth, TRIALS]


@bundle
class Queue(NamedTuple):
    """The users that may join each subband, by their place among the cluster's users."""

    score: FloatArray  # [subband, place]: the gain that is expected from joining
    sinr: FloatArray  # [subband, place]: the offer that gives it
    point: IntArray  # [subband, place]
    rank: IntArray  # [subband, place]; 0 while the score is only a bound
    scored_at: IntArray  # [subband, place]
    best: IntArray  # [subband]: the place with the top score
    subband_changed: IntArray  # [subband]
    user_changed: IntArray  # [place]


class Search(NamedTuple):
    """All that the compiled steps share. Each thread has its own."""

    problem: Problem
    rules: Rules
    groups: Groups
    blocks: Blocks
    uplink: Uplink
    queue: Queue


def new_search(problem: Problem, rules: Rules, allocation: Allocation) -> Search:
    groups, layers = group.new_groups(problem, allocation), allocation.power.shape[2]
    (subbands, points, flat), places = groups.power_price.shape, int(problem.counts.max())
    uplink: list[np.ndarray] = [
        *np.empty((2, 2 * subbands, points, flat)),
        np.zeros((2 * subbands, points)),
        np.zeros((subbands, points), np.bool_),
        np.zeros(subbands, np.bool_),
        np.empty(points),
        np.zeros((layers, len(groups.vector)), np.complex128),
        *np.zeros((3, layers)),
        np.zeros((3, TRIALS)),
    ]
    queue: list[np.ndarray] = [
        *np.zeros((2, subbands, places)),
        *np.zeros((3, subbands, places), np.int64),
        *np.zeros((2, subbands), np.int64),
        np.zeros(places, np.int64),
    ]
    return Search(problem, rules, groups, new_blocks(problem), Uplink(*uplink), Queue(*queue))


@inlined
def span(search: Search, c: int) -> slice:
    """A cluster's part of ``Problem.users``."""
    return slice(search.problem.first[c], search.problem.first[c + 1])


@bare
def change_power(search: Search, s: int, j: int, change: float) -> None:
    """Add to the power of slot ``j`` in every point's Σ."""
    uplink, links = search.uplink, search.problem.covariance[search.groups.stream[s, j], s]
    for q in range(len(uplink.saved_price)):
        linalg.add_scaled(uplink.sigma[s, q], change, links[q])
        # What a leaver took of Σ shows as x / (1 + x), since the inverse still holds it.
        seen = abs(change * linalg.dot(links[q], uplink.inverse[s, q]))
        uplink.stale[s, q] += seen
        uplink.relieved[s, q] |= change < 0 and seen > 0.3


@bare
def recompute(search: Search, s: int) -> None:
    """``refresh`` after all of a subband's powers or prices have changed."""
    for q in range(len(search.groups.least_price)):
        group.uplink_covariance(search.problem, search.groups, s, q, search.uplink.sigma[s, q])
        search.uplink.stale[s, q] = np.inf
    refresh(search, s)


@bare
def refresh(search: Search, s: int) -> None:
    """After a change in a subband: new beams where it matters, new SINRs and new values."""
    groups, uplink = search.groups, search.uplink
    for q in range(len(groups.least_price)):
        if uplink.stale[s, q] > STALE:
            least = groups.least_price[q]
            linalg.invert(uplink.sigma[s, q], uplink.inverse[s, q], least, groups.vector)
    for j in range(groups.members[s]):
        q, beam = groups.point[s, j], groups.beam[s, j]
        own = search.problem.covariance[groups.stream[s, j], s, q]
        if uplink.stale[s, q] > STALE:
            linalg.refine_by_inverse(own, uplink.inverse[s, q], beam, groups.vector, 1)
            linalg.set_outer(groups.outer[s, j], beam)
        signal = groups.uplink[s, j] * max(linalg.dot(own, groups.outer[s, j]), 1e-100)
        heard = linalg.dot(uplink.sigma[s, q], groups.outer[s, j]) - signal
        for k in range(groups.members[s]):
            if k != j and groups.user[s, k] == groups.user[s, j]:
                leak = error_leak(search.problem, groups.stream[s, k], s, q, groups.outer[s, j])
                heard -= groups.uplink[s, k] * leak
        groups.sinr[s, j] = signal / max(heard, groups.least_price[q])
    for q in range(len(groups.least_price)):
        if uplink.stale[s, q] > STALE:
            uplink.stale[s, q] = 0.0
    enter(search, s)


@bare
def enter(search: Search, s: int) -> None:
    """Enter a subband's members and SINRs in their blocks."""
    problem, groups, blocks = search.problem, search.groups, search.blocks
    groups.cost[s] = 0.0
    for j in range(groups.members[s]):
        user = groups.user[s, j]
        blocks.point[user, s] = groups.point[s, j]
        blocks.inverse[user, s], blocks.rank[user] = 0.0, 0
        groups.cost[s] += groups.uplink[s, j]
    for j in range(groups.members[s]):
        blocks.inverse[groups.user[s, j], s] += problem.size[s] / groups.sinr[s, j]
        blocks.rank[groups.user[s, j]] += 1
    for j in range(groups.members[s]):
        if group.layer_of(problem, groups, s, j) == 0:
            revalue(problem, search.rules, blocks, groups.user[s, j])


@bare
def remove(search: Search, s: int, user: int) -> None:
    """Take a user off a subband. ``refresh`` must follow."""
    groups = search.groups
    for j in range(groups.members[s]):
        if groups.user[s, j] == user:
            change_power(search, s, j, -groups.uplink[s, j])
    group.leave(groups, s, user)
    search.blocks.point[user, s] = -1
    revalue(search.problem, search.rules, search.blocks, user)


@bare
def copy_row(search: Search, source: int, row: int) -> None:
    uplink = search.uplink
    group.copy_row(search.groups, source, row)
    for q in range(len(uplink.saved_price)):
        linalg.copy(uplink.sigma[row, q], uplink.sigma[source, q])
        linalg.copy(uplink.inverse[row, q], uplink.inverse[source, q])
        uplink.stale[row, q] = uplink.stale[source, q]


@bare
def objective(search: Search, c: int) -> float:
    total = -linalg.dot(search.problem.width, search.groups.cost)
    for user in search.problem.users[span(search, c)]:
        total += search.blocks.value[user]
    return total
