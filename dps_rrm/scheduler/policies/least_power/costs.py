"""A user's cheapest block, by the marginal costs that the dual uplink gives.

At the optimum, one more unit of SINR for a user on a subband at point ``q`` costs the interference
that it hears, divided by the top generalised eigenvalue of its covariance against ``Σ_q`` without
its own term. That counts everyone else's reaction.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.problem import ANYWHERE, ROUNDING, Problem, carried, may_serve, threshold

BITS, COST, LEVEL, RANK = range(4)
"""The entries of ``Costs.block``."""


@bundle
class Costs(NamedTuple):
    """A cluster as a newcomer finds it, and one user's marginal costs in it."""

    steering: float  # See ``LeastPower``.
    sigma: FloatArray  # [subband, point, flat]: the paper's Σ
    sent: FloatArray  # [subband, point, flat]: Σ w wᴴ
    room: FloatArray  # [point]: share of the cap that is left
    own_room: FloatArray  # [point]: the same without the user's present block
    slot: IntArray  # [subband, layer]: the user's, or -1
    heard: FloatArray  # [subband, layer]: the others' interference
    heard_by: IntArray  # [subband, layer]: the stream for which that was computed
    # For each unit of SINR, [subband, point, layer]:
    uplink: FloatArray
    marginal: FloatArray
    power: FloatArray
    beam: ComplexArray  # With an axis of antennas.
    # For one rank, [subband]:
    point: IntArray  # the cheapest
    cost: FloatArray  # of all layers there
    share: FloatArray  # of that point's room
    order: IntArray
    # The best block so far:
    block: FloatArray  # [BITS, COST, LEVEL, RANK]
    block_point: IntArray  # [subband]; -1 where it is not sent
    touched: BoolArray  # [subband]: changed since the last check, and saved before that


def new_costs(groups: Groups, layers: int, steering: float) -> Costs:
    subbands, points, flat = groups.power_price.shape
    links, antennas = (subbands, points, layers), len(groups.vector)
    return Costs(
        steering=steering if antennas > 1 else 1.0,
        sigma=np.empty((subbands, points, flat)),
        sent=np.empty((subbands, points, flat)),
        room=np.empty(points),
        own_room=np.empty(points),
        slot=np.empty((subbands, layers), np.int64),
        heard=np.empty((subbands, layers)),
        heard_by=np.empty((subbands, layers), np.int64),
        uplink=np.zeros(links),
        marginal=np.zeros(links),
        power=np.zeros(links),
        beam=np.zeros((*links, antennas), np.complex128),
        point=np.zeros(subbands, np.int64),
        cost=np.empty(subbands),
        share=np.empty(subbands),
        order=np.zeros(subbands, np.int64),
        block=np.zeros(4),
        block_point=np.zeros(subbands, np.int64),
        touched=np.zeros(subbands, np.bool_),
    )


@bare
def sum_up(problem: Problem, groups: Groups, costs: Costs, s: int) -> None:
    """Form a solved subband's uplink and transmit covariances."""
    for q in range(len(costs.room)):
        linalg.copy(costs.sigma[s, q], groups.power_price[s, q])
        linalg.set_identity(costs.sent[s, q], len(groups.vector), 0.0)
    for j in range(groups.members[s]):
        _count(problem, groups, costs, s, j, 1.0)


@bare
def _count(problem: Problem, groups: Groups, costs: Costs, s: int, j: int, sign: float) -> None:
    """Add a member to its subband's sums, or take it out. The others do not react."""
    links, uplink = problem.covariance[groups.stream[s, j], s], sign * groups.uplink[s, j]
    for q in range(len(costs.room)):
        linalg.add_scaled(costs.sigma[s, q], uplink, links[q])
    sent = costs.sent[s, groups.point[s, j]]
    linalg.add_scaled(sent, sign * groups.power[s, j], groups.outer[s, j])


@bare
def present_cost(
    problem: Problem, groups: Groups, costs: Costs, user: int, penalty: FloatArray
) -> float:
    """Turn to a user: find its slots, and return the cost of its present block."""
    total = 0.0
    linalg.copy(costs.own_room, costs.room)
    for s in range(len(problem.size)):
        for layer in range(costs.slot.shape[1]):
            costs.slot[s, layer] = costs.heard_by[s, layer] = -1
        for j in range(groups.members[s]):
            if groups.user[s, j] == user:
                costs.slot[s, group.layer_of(problem, groups, s, j)] = j
                costs.own_room[groups.point[s, j]] += problem.width[s] * groups.power[s, j]
        for layer in range(costs.slot.shape[1]):
            j = costs.slot[s, layer]
            if j >= 0:
                heard = costs.steering * _hear(
                    problem, groups, costs, s, layer, groups.stream[s, j]
                )
                cost = (1 + heard) * groups.uplink[s, j] * penalty[groups.point[s, j]]
                total += problem.width[s] * cost
    return total


@bare
def _hear(problem: Problem, groups: Groups, costs: Costs, s: int, layer: int, stream: int) -> float:
    """The other users' interference on one of the user's streams."""
    if costs.heard_by[s, layer] != stream:
        links, heard = problem.covariance[stream, s], 0.0
        for q in range(len(costs.room)):
            heard += linalg.dot(links[q], costs.sent[s, q])
        for j in costs.slot[s]:
            if j >= 0:
                own = linalg.dot(links[groups.point[s, j]], groups.outer[s, j])
                heard -= groups.power[s, j] * own
        costs.heard[s, layer], costs.heard_by[s, layer] = max(heard, 0.0), stream
    return costs.heard[s, layer]


@bare
def find_block(
    problem: Problem,
    groups: Groups,
    costs: Costs,
    user: int,
    penalty: FloatArray,
    first: int,
    wanted: float,
    partial: bool,
) -> bool:
    """Seek a block with more of the ``wanted`` bits than ``costs.block``, or as many for less.

    After the ``first`` point, another's costs are computed only if it could win without any nulls
    to steer. Unless ``partial``, a user takes all the subbands that a caller's policy named for it.
    """
    found = False
    whole = problem.named[user, 0] != ANYWHERE and not (partial or problem.repeat[user])
    for turn in range(len(penalty)):
        q = (first + turn) % len(penalty)
        if not problem.max_rank[user, q]:
            continue
        if problem.one_point and turn:
            _set_costs(problem, groups, costs, user, q, False)
            if not _compare(problem, groups, costs, user, penalty, q, wanted, whole, False):
                continue
        _set_costs(problem, groups, costs, user, q, True)
        if problem.one_point:
            found |= _compare(problem, groups, costs, user, penalty, q, wanted, whole, True)
    if problem.one_point:
        return found
    return _compare(problem, groups, costs, user, penalty, -1, wanted, whole, True)


@bare
def _set_costs(
    problem: Problem, groups: Groups, costs: Costs, user: int, q: int, exact: bool
) -> None:
    """The user's costs at a point; unless ``exact``, lower bounds on them."""
    others, outer, least = groups.matrix, groups.sigma[0], groups.least_price[q]
    for s in range(len(problem.size)):
        if not may_serve(problem, user, s, q):
            continue
        if exact:
            linalg.copy(others, costs.sigma[s, q])
            for j in costs.slot[s]:
                if j >= 0:
                    own = problem.covariance[groups.stream[s, j], s, q]
                    linalg.add_scaled(others, -groups.uplink[s, j], own)
            linalg.cholesky(others, groups.factor, least)
        for layer in range(problem.max_rank[user, q]):
            stream = problem.stream[user, q] + layer
            own, beam = problem.covariance[stream, s, q], costs.beam[s, q, layer]
            signal, noise = linalg.trace(own, len(beam)), least
            if exact:
                linalg.first_guess(own, beam)
                linalg.refine(own, groups.factor, beam, groups.vector, 3)
                linalg.set_outer(outer, beam)
                signal = max(linalg.dot(own, outer), 0.0)
                noise = max(linalg.dot(others, outer), least)
            heard = _hear(problem, groups, costs, s, layer, stream)
            weight = costs.steering if costs.slot[s, layer] >= 0 else 1 / costs.steering
            costs.uplink[s, q, layer] = noise / signal
            costs.marginal[s, q, layer] = (1 + weight * heard) * noise / signal
            costs.power[s, q, layer] = (1 + heard) / signal


@bare
def _compare(
    problem: Problem,
    groups: Groups,
    costs: Costs,
    user: int,
    penalty: FloatArray,
    point: int,
    wanted: float,
    whole: bool,
    keep: bool,
) -> bool:
    """For each rank and number of subbands, try the cheapest ones at the lowest MCS that will do.

    ``point`` is -1 if each subband may have its own. Returns whether the best block is beaten,
    and with ``keep`` replaces it.
    """
    subbands, found, best = len(problem.size), False, costs.block
    full = subbands - (problem.size[subbands - 1] < problem.size[0])
    for rank in range(1, costs.slot.shape[1] + 1):
        named = _sort_subbands(problem, groups, costs, user, penalty, point, rank, full)
        needed = problem.repeat[user] or whole * named * rank
        for short in range(subbands - full + 1):
            size, cost, share, level = 0, 0.0, 0.0, problem.top[user]
            for count in range(1 - short, full + 1):
                s = costs.order[count - 1] if count else full
                size += rank * problem.size[s]
                cost, share = cost + costs.cost[s], share + costs.share[s]
                if (needed and size != needed) or not cost < np.inf:
                    continue
                while level > 0 and carried(problem, user, level - 1, size) >= wanted:
                    level -= 1
                fitting = level
                while fitting >= 0 and not threshold(problem, user, fitting) * share <= 1:
                    fitting -= 1
                if fitting < 0:
                    continue
                bits = min(carried(problem, user, fitting, size), wanted)
                total = threshold(problem, user, fitting) * cost
                if bits > best[BITS] or (bits == best[BITS] and total < best[COST]):
                    if not keep:
                        return True
                    found = True
                    best[BITS], best[COST], best[LEVEL], best[RANK] = bits, total, fitting, rank
                    for place in range(subbands):
                        s, taken = costs.order[place], place < count or (short and place == full)
                        costs.block_point[s] = costs.point[s] if taken else -1
    return found


@bare
def _sort_subbands(
    problem: Problem,
    groups: Groups,
    costs: Costs,
    user: int,
    penalty: FloatArray,
    point: int,
    rank: int,
    full: int,
) -> int:
    """Cost each subband at its best point, and sort the ``full`` ones. A short one stays last.

    Returns:
        The subcarriers that a caller's policy has named for the user.
    """
    named = 0
    for s in range(len(problem.size)):
        named += problem.size[s] * (problem.named[user, s] >= 0)
        costs.cost[s] = costs.share[s] = np.inf
        for q in range(max(point, 0), point + 1 if point >= 0 else len(penalty)):
            crowd = groups.crowd[s, q] + rank
            for j in costs.slot[s]:
                crowd -= j >= 0 and groups.point[s, j] == q
            if rank > problem.max_rank[user, q] or crowd > problem.max_layers:
                continue
            cost = power = 0.0
            for layer in range(rank):
                cost += costs.marginal[s, q, layer]
                power += costs.power[s, q, layer]
            cost *= problem.width[s] * penalty[q]
            if cost < costs.cost[s] and costs.own_room[q] > 0 and may_serve(problem, user, s, q):
                costs.cost[s], costs.point[s] = cost, q
                costs.share[s] = power * problem.width[s] / (costs.own_room[q] * (1 + ROUNDING))
        place = s
        while 0 < place < full and costs.cost[costs.order[place - 1]] > costs.cost[s]:
            costs.order[place] = costs.order[place - 1]
            place -= 1
        costs.order[place] = s
    return named


@bare
def take_block(problem: Problem, groups: Groups, costs: Costs, user: int) -> int:
    """Replace the user's block by ``costs.block``, at the powers expected. Returns its size."""
    target, size = threshold(problem, user, int(costs.block[LEVEL])), 0
    for s in range(len(problem.size)):
        q = costs.block_point[s]
        if q < 0 and costs.slot[s, 0] < 0:
            continue
        touch(groups, costs, s)
        for j in costs.slot[s]:
            if j >= 0:
                _count(problem, groups, costs, s, j, -1.0)
                costs.room[groups.point[s, j]] += problem.width[s] * groups.power[s, j]
        group.leave(groups, s, user)
        for layer in range(int(costs.block[RANK]) if q >= 0 else 0):
            j = group.join(groups, s, user, problem.stream[user, q] + layer, q)
            groups.sinr[s, j] = target
            groups.uplink[s, j] = target * costs.uplink[s, q, layer]
            groups.power[s, j] = target * costs.power[s, q, layer]
            group.set_beam(groups, s, j, costs.beam[s, q, layer])
            _count(problem, groups, costs, s, j, 1.0)
            costs.room[q] -= problem.width[s] * groups.power[s, j]
            size += problem.size[s]
    return size


@inlined
def touch(groups: Groups, costs: Costs, s: int) -> None:
    """Save a subband before its first change since the last check."""
    if not costs.touched[s]:
        costs.touched[s] = True
        group.copy_row(groups, s, len(costs.touched) + s)
