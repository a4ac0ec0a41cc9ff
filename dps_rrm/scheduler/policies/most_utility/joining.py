"""What it would gain if a user joined a subband, at its best point, rank and uplink power.

In the dual uplink the choice of point harms nobody. The power does: it adds ``λ R`` to each Σ.
The members' beams turn away from the strongest direction of ``R``, by the Sherman-Morrison formula,
but cannot avoid its diffuse rest.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, load, splat, store, where_above
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.policies.most_utility.search_state import TRIALS, Search, change_power
from dps_rrm.scheduler.policies.most_utility.utility import block_bits, block_value
from dps_rrm.scheduler.problem import error_leak, may_serve, threshold

SINR, HARM, GROWTH = range(3)
"""The rows of ``Uplink.trial``."""


class Pin(NamedTuple):
    """A move may hold one user to one point, and to one rank unless that is 0."""

    user: int
    point: int
    rank: int


NOBODY = Pin(-1, -1, 0)


@inlined
def wants(search: Search, s: int, user: int) -> bool:
    """Whether this subband would be of use to the user."""
    problem, blocks, size = search.problem, search.blocks, search.blocks.size[user]
    if blocks.point[user, s] >= 0:
        return False
    if problem.repeat[user]:
        missing, full = (problem.repeat[user] - size) // problem.repeat_rank[user], problem.size[0]
        return missing >= full if problem.size[s] == full else missing % full == problem.size[s]
    if not size or search.rules.priority[user] > 0:
        return True
    bits = block_bits(problem, search.rules, user, size, size / blocks.total[user])
    return bits < problem.backlog[user]


@inlined
def main_point(search: Search, user: int) -> int:
    """A point that serves the user, or -1."""
    point = -1
    for q in search.blocks.point[user]:
        point = max(point, q)
    return point


@inlined
def open_points(search: Search, user: int) -> tuple[int, int]:
    """The range of points at which the user may join. Its block may bind it to one."""
    if search.problem.one_point and search.blocks.size[user]:
        own = main_point(search, user)
        return own, own + 1
    return 0, len(search.groups.least_price)


@inlined
def ranks(search: Search, s: int, user: int, q: int, pin: Pin) -> tuple[int, int]:
    """The least and the most layers with which the user may join at a point."""
    problem = search.problem
    most = min(problem.max_rank[user, q], problem.max_layers - search.groups.crowd[s, q])
    fixed = problem.repeat_rank[user] if problem.repeat[user] else 0
    if search.blocks.size[user]:
        fixed = search.blocks.rank[user]
    if pin.user == user:
        fixed, most = pin.rank or fixed, most * (pin.point == q)
    return (fixed, min(fixed, most)) if fixed else (1, most)


@bare
def bound_gain(search: Search, s: int, user: int, pin: Pin) -> tuple[float, int]:
    """The user's gain if it harmed nobody, which is quick to find, and the point that gives it."""
    problem, best, point = search.problem, 0.0, -1
    if not wants(search, s, user):
        return best, point
    first, stop = open_points(search, user)
    for q in range(first, stop):
        if not may_serve(problem, user, s, q):
            continue
        (low, high), cost = ranks(search, s, user, q, pin), 0.0
        for rank in range(1, high + 1):
            link = problem.covariance[problem.stream[user, q] + rank - 1, s, q]
            cost += 1 / max(linalg.dot(link, search.uplink.inverse[s, q]), 1e-100)
            if rank >= low:
                sinr = _most_sinr(search, s, user, q, rank, cost)
                gain = _own_gain(search, s, user, q, rank, sinr) - problem.width[s] * sinr * cost
                if gain > best:
                    best, point = gain, q
    return best, point


@inlined
def _most_sinr(search: Search, s: int, user: int, q: int, rank: int, cost: float) -> float:
    """The highest SINR worth trying, or 0 if the least is out of reach.

    ``cost`` is the λ that a unit of SINR takes on all layers together.
    """
    problem, power = search.problem, least_power(search, s, user, q, rank)
    least, size = problem.least[user], search.blocks.size[user] + rank * problem.size[s]
    if least * power * size * problem.width[0] > rank * problem.size[0]:
        return 0.0
    # Water-filling: a layer gains at most 1.44 bits for each e-fold of its SINR.
    level = 1.44 * problem.weight[user] * problem.elements[user] * rank * problem.size[0]
    level /= (1 + problem.curvature[user] * problem.elements[user] * size) * problem.width[0] * cost
    useful = search.rules.spare_sinr * threshold(problem, user, problem.top[user])
    return max(min(level, useful, _peak(search, s) / power), least * 1.05)


@inlined
def least_power(search: Search, s: int, user: int, q: int, rank: int) -> float:
    """A lower bound on the downlink power for a unit of SINR on all layers."""
    power = 0.0
    for layer in range(rank):
        link = search.problem.covariance[search.problem.stream[user, q] + layer, s, q]
        power += 1 / max(linalg.trace(link, len(search.groups.vector)), 1e-100)
    return power


@inlined
def _peak(search: Search, s: int) -> float:
    return min(search.rules.peak_power, 1 / search.problem.width[s])


@inlined
def _own_gain(search: Search, s: int, user: int, q: int, rank: int, sinr: float) -> float:
    """The rise in the user's value."""
    if not sinr > 0:
        return 0.0
    blocks, added = search.blocks, rank * search.problem.size[s]
    size = blocks.size[user] + added
    lost = blocks.lost[user] + added * search.rules.penalty[user, q]
    mean = size * sinr / (blocks.total[user] * sinr + added) if blocks.size[user] else sinr
    value = block_value(search.problem, search.rules, user, size, rank, mean, lost)
    return value - blocks.value[user]


@bare
def best_offer(search: Search, s: int, user: int, q: int, pin: Pin) -> tuple[float, int, float]:
    """The greatest gain in the objective if the user joins at ``q``, with its rank and SINR."""
    problem, uplink, trial = search.problem, search.uplink, search.uplink.trial
    low, high = ranks(search, s, user, q, pin)
    best, best_rank, best_sinr, cost, power = 0.0, 0, 0.0, 0.0, 0.0
    for rank in range(1, high + 1):
        _add_layer(search, s, user, q, rank - 1)
        cost, power = cost + 1 / uplink.gain[rank - 1], power + uplink.power[rank - 1]
        most, least = _most_sinr(search, s, user, q, rank, cost), problem.least[user] * 1.05
        if rank < low or not most > 0:
            continue
        most = max(min(most, _peak(search, s) / power), least)
        ratio = np.sqrt(np.sqrt(np.sqrt(max(least / most, 0.01))))
        for k in range(TRIALS):
            trial[SINR, k], trial[HARM, k] = most, 0.0
            most *= ratio if k < TRIALS - 2 else ratio * ratio
        for j in range(search.groups.members[s]):
            _add_harm(search, s, user, q, rank, j)
        overlap = 0.0
        for layer in range(rank):
            overlap += uplink.overlap[layer] / rank
        rise = np.inf  # In the user's value. It falls from one trial to the next.
        for k in range(TRIALS):
            loss = problem.width[s] * cost * trial[SINR, k] + trial[HARM, k]
            if rise - loss > best:
                sinr = trial[SINR, k] / (1 + overlap * trial[SINR, k])
                rise = _own_gain(search, s, user, q, rank, sinr)
                if rise - loss > best:
                    best, best_rank, best_sinr = rise - loss, rank, trial[SINR, k]
    return best, best_rank, best_sinr


@bare
def _add_layer(search: Search, s: int, user: int, q: int, layer: int) -> None:
    """Find the MMSE beam of the newcomer's next layer, its gain, and how its layers overlap."""
    problem, groups, uplink = search.problem, search.groups, search.uplink
    first, beam, outer = problem.stream[user, q], uplink.beam[layer], groups.matrix
    own = problem.covariance[first + layer, s, q]
    linalg.first_guess(own, beam)
    linalg.refine_by_inverse(own, uplink.inverse[s, q], beam, groups.vector, 2)
    linalg.set_outer(outer, beam)
    signal = max(linalg.dot(own, outer), 1e-100)
    heard = max(linalg.dot(uplink.sigma[s, q], outer), groups.least_price[q])
    uplink.gain[layer], uplink.overlap[layer] = signal / heard, 0.0
    uplink.power[layer] = 1 / signal
    for other in range(layer):
        leak = linalg.dot(problem.covariance[first + other, s, q], outer)
        leak = max(leak - error_leak(problem, first + other, s, q, outer), 0.0)
        # The beams will turn to avoid most of what is not diffuse.
        diffuse = _diffuse(problem.covariance[first + other, s, q], len(beam))
        uplink.overlap[layer] += 2 * min(leak, diffuse) / heard / uplink.gain[other]


@inlined
def _diffuse(link: FloatArray, antennas: int) -> float:
    """The ``ε`` for which ``h hᴴ + ε I`` has the same trace and norm as a covariance."""
    trace = linalg.trace(link, antennas)
    if antennas == 1:
        return trace
    spread = max(antennas * linalg.dot(link, link) - trace * trace, 0.0) / (antennas - 1)
    return max(trace - np.sqrt(spread), 0.0) / antennas


@bare
def _add_harm(search: Search, s: int, user: int, q: int, rank: int, j: int) -> None:
    """Add what member ``j`` would lose at each of the newcomer's trial SINRs."""
    problem, groups, blocks, uplink = search.problem, search.groups, search.blocks, search.uplink
    trial, member, at = uplink.trial, groups.user[s, j], groups.point[s, j]
    sinr, outer, antennas = groups.sinr[s, j], groups.outer[s, j], len(groups.vector)
    heard = max(linalg.dot(uplink.sigma[s, at], outer) / (1 + sinr), groups.least_price[at])
    one = splat(1.0)
    for k in range(0, TRIALS, LANES):
        store(trial, (GROWTH, k), one)
    for layer in range(rank):
        link = problem.covariance[problem.stream[user, q] + layer, s, at]
        per_sinr = 1 / uplink.gain[layer]
        leak = per_sinr * max(linalg.dot(link, outer), 0.0) / heard
        diffuse, reach = leak, 0.0
        if leak * trial[SINR, 0] > 0.1:
            floor = per_sinr * _diffuse(link, antennas)
            diffuse = min(leak, floor / heard)
            reach = per_sinr * linalg.dot(link, uplink.inverse[s, at])
            reach -= floor * linalg.trace(uplink.inverse[s, at], antennas)
            reach = max(reach - (leak - diffuse) / (1 + sinr), 0.0)
        for k in range(0, TRIALS, LANES):
            x = load(trial, (SINR, k))
            directed = one + x * splat(leak - diffuse) / (one + x * splat(reach))
            growth = load(trial, (GROWTH, k)) * (one + x * splat(diffuse)) * directed
            store(trial, (GROWTH, k), growth)
    inverse, slack = problem.size[s] / sinr, blocks.limit[member] - blocks.total[member]
    slope, spare_slope = blocks.slope[member], splat(blocks.spare_slope[member])
    saturation = slope / max(blocks.value[member], 1e-100)
    for k in range(0, TRIALS, LANES):
        added = (load(trial, (GROWTH, k)) - one) * splat(inverse)
        beyond = where_above(added, splat(slack), added - splat(slack), splat(0.0))
        steep = splat(slope) * beyond / (one + splat(saturation) * beyond)
        store(trial, (HARM, k), load(trial, (HARM, k)) + spare_slope * (added - beyond) + steep)


@bare
def join(search: Search, s: int, user: int, q: int, rank: int, sinr: float) -> None:
    """Put the user on a subband as it was offered. ``refresh`` must follow."""
    groups, uplink = search.groups, search.uplink
    for layer in range(rank):
        _add_layer(search, s, user, q, layer)
    for layer in range(rank):
        j = group.join(groups, s, user, search.problem.stream[user, q] + layer, q)
        groups.uplink[s, j] = sinr / uplink.gain[layer]
        groups.power[s, j] = sinr * uplink.power[layer]
        group.set_beam(groups, s, j, uplink.beam[layer])
        change_power(search, s, j, groups.uplink[s, j])
    uplink.stale[s, q] = np.inf
