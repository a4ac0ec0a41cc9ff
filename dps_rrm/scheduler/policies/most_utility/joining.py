"""What it would gain if a user joined a subband, at its best point, rank and uplink power.

In the dual uplink the choice of point harms nobody. The power does: it adds ``λ R`` to each Σ.
The members' beams turn away from the strongest direction of ``R``, by the Sherman-Morrison formula,
but cannot avoid its diffuse rest.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, load, splat, store, where_above
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility.uplink import (
    TRIALS,
    Blocks,
    Rules,
    Uplink,
    block_bits,
    block_value,
    change_power,
)
from dps_rrm.scheduler.problem import Problem, may_serve, threshold

SINR, HARM, GROWTH = range(3)
"""The rows of ``Uplink.trial``."""


@inlined
def wants(problem: Problem, rules: Rules, blocks: Blocks, s: int, user: int) -> bool:
    """Whether this subband would be of use to the user."""
    size = blocks.size[user]
    if blocks.point[user, s] >= 0:
        return False
    if problem.repeat[user]:
        missing, full = (problem.repeat[user] - size) // problem.repeat_rank[user], problem.size[0]
        return missing >= full if problem.size[s] == full else missing % full == problem.size[s]
    if not size or rules.duty[user] > 0:
        return True
    return block_bits(problem, rules, user, size, size / blocks.total[user]) < problem.backlog[user]


@inlined
def own_point(problem: Problem, blocks: Blocks, user: int) -> int:
    """The point to which the user's block binds it, or -1 if it may join at any."""
    own = -1
    for s in range(len(problem.size) if problem.one_point and blocks.size[user] else 0):
        own = max(own, blocks.point[user, s])
    return own


@inlined
def _ranks(
    problem: Problem, groups: Groups, blocks: Blocks, uplink: Uplink, s: int, user: int, q: int
) -> tuple[int, int]:
    """The least and the most layers with which the user may join at a point."""
    most = min(problem.max_rank[user, q], problem.max_layers - groups.crowd[s, q])
    fixed = problem.repeat_rank[user] if problem.repeat[user] else 0
    if blocks.size[user]:
        fixed = blocks.rank[user]
    if uplink.pinned[0] == user:
        fixed, most = uplink.pinned[2] or fixed, most * (uplink.pinned[1] == q)
    return (fixed, min(fixed, most)) if fixed else (1, most)


@bare
def bound_gain(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    user: int,
) -> tuple[float, int]:
    """The user's gain if it harmed nobody, which is quick to find, and the point that gives it."""
    best, point = 0.0, -1
    taken = groups.members[s] > 0 and (rules.single_user or uplink.apart[0])
    if uplink.apart[0] and blocks.size[user]:
        held = blocks.size[user] // (blocks.rank[user] * problem.size[0])
        taken |= 2 * (held + (user != uplink.pinned[0])) >= len(problem.size)
    if taken or not wants(problem, rules, blocks, s, user):
        return best, point
    own = own_point(problem, blocks, user)
    for q in range(max(own, 0), own + 1 if own >= 0 else len(groups.least_price)):
        low, high = _ranks(problem, groups, blocks, uplink, s, user, q)
        cost = 0.0
        for rank in range(1, high + 1 if may_serve(problem, user, s, q) else 0):
            link = problem.covariance[problem.stream[user, q] + rank - 1, s, q]
            cost += 1 / max(linalg.dot(link, uplink.inverse[s, q]), 1e-100)
            if rank >= low:
                sinr = _most_sinr(problem, rules, groups, blocks, s, user, q, rank, cost)
                gain = _own_gain(problem, rules, blocks, s, user, q, rank, sinr, cost)
                if gain > best:
                    best, point = gain, q
    return best, point


@inlined
def _most_sinr(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    s: int,
    user: int,
    q: int,
    rank: int,
    cost: float,
) -> float:
    """The highest SINR worth trying, or 0 if the least is out of reach.

    ``cost`` is the λ that a unit of SINR takes on all layers together.
    """
    least, power = problem.least[user], 0.0
    if rules.full_power:
        sinr = rank / (groups.members[s] + rank) / cost
        return sinr if sinr >= least else 0.0
    for layer in range(rank):
        link = problem.covariance[problem.stream[user, q] + layer, s, q]
        power += 1 / max(linalg.trace(link, len(groups.vector)), 1e-100)
    subcarriers = problem.size[s] * rank + blocks.size[user]  # Counted once for each layer.
    if least * power * subcarriers * problem.width[0] > rank * problem.size[0]:
        return 0.0
    bits = problem.elements[user] * (blocks.size[user] + rank * problem.size[s])
    # Water-filling: a layer gains at most 1.44 bits for each e-fold of its SINR.
    worth = 1.44 * problem.weight[user] * problem.elements[user] * rank * problem.size[0]
    worth /= (1 + problem.curvature[user] * bits) * problem.width[0] * cost
    useful = rules.spare_sinr * threshold(problem, user, problem.top[user])
    return max(min(worth, useful, _peak(problem, rules, s) / power), least * 1.05)


@inlined
def _peak(problem: Problem, rules: Rules, s: int) -> float:
    return rules.peak_power if rules.peak_power * problem.width[s] < 1 else 1 / problem.width[s]


@inlined
def _own_gain(
    problem: Problem,
    rules: Rules,
    blocks: Blocks,
    s: int,
    user: int,
    q: int,
    rank: int,
    sinr: float,
    cost: float,
) -> float:
    """The rise in the user's value, less the price of its uplink power."""
    if not sinr > 0:
        return 0.0
    added = rank * problem.size[s]
    size, lost = blocks.size[user] + added, blocks.lost[user] + added * rules.handicap[user, q]
    mean = size * sinr / (blocks.total[user] * sinr + added) if blocks.size[user] else sinr
    gain = block_value(problem, rules, user, size, rank, mean, lost) - blocks.value[user]
    return gain if rules.full_power else gain - problem.width[s] * sinr * cost


@bare
def best_offer(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    user: int,
    q: int,
) -> tuple[float, int, float]:
    """The greatest gain in the objective if the user joins at ``q``, with its rank and SINR."""
    low, high = _ranks(problem, groups, blocks, uplink, s, user, q)
    best, best_rank, best_sinr, cost, power = 0.0, 0, 0.0, 0.0, 0.0
    for rank in range(1, high + 1):
        _add_layer(problem, rules, groups, uplink, s, user, q, rank - 1)
        cost, power = cost + 1 / uplink.gain[rank - 1], power + uplink.power[rank - 1]
        most = _most_sinr(problem, rules, groups, blocks, s, user, q, rank, cost)
        if rank < low or not most > 0:
            continue
        if not rules.full_power:
            most = max(min(most, _peak(problem, rules, s) / power), problem.least[user] * 1.05)
        trial, lowest = uplink.trial, max(problem.least[user] * 1.05, most / 100)
        ratio = np.sqrt(np.sqrt(np.sqrt(min(lowest / most, 1.0))))
        for k in range(TRIALS):
            trial[SINR, k], trial[HARM, k] = most, 0.0
            most *= ratio if k < TRIALS - 2 else ratio * ratio
        for j in range(groups.members[s]):
            _add_harm(problem, rules, groups, blocks, uplink, s, user, q, rank, j)
        overlap = 0.0
        for layer in range(rank):
            overlap += uplink.overlap[layer] / rank
        rise = np.inf  # In the user's value. It falls from one trial to the next.
        for k in range(1 if rules.full_power else TRIALS):
            price = 0.0 if rules.full_power else problem.width[s] * cost * trial[SINR, k]
            if rise - price - trial[HARM, k] > best:
                sinr = trial[SINR, k] / (1 + overlap * trial[SINR, k])
                rise = _own_gain(problem, rules, blocks, s, user, q, rank, sinr, 0.0)
                if rise - price - trial[HARM, k] > best:
                    best, best_rank, best_sinr = rise - price - trial[HARM, k], rank, trial[SINR, k]
    return best, best_rank, best_sinr


@bare
def _add_layer(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    uplink: Uplink,
    s: int,
    user: int,
    q: int,
    layer: int,
) -> None:
    """Find the MMSE beam of the newcomer's next layer, its gain, and how its layers overlap."""
    first, beam, outer = problem.stream[user, q], uplink.beam[layer], groups.matrix
    own = problem.covariance[first + layer, s, q]
    linalg.first_guess(own, beam)
    linalg.refine_by_inverse(own, uplink.inverse[s, q], beam, groups.vector, 2)
    linalg.set_outer(outer, beam)
    signal = max(linalg.dot(own, outer), 1e-100)
    heard = max(linalg.dot(uplink.sigma[s, q], outer), groups.least_price[q])
    uplink.gain[layer], uplink.overlap[layer] = signal / heard, 0.0
    disturbance, links = 1.0, problem.covariance[first + layer, s]
    for j in range(groups.members[s]):
        leak = groups.power[s, j] * linalg.dot(links[groups.point[s, j]], groups.outer[s, j])
        disturbance += rules.kept_leak * max(leak, 0.0)
    uplink.power[layer] = disturbance / signal
    for other in range(layer):
        leak = max(linalg.dot(problem.covariance[first + other, s, q], outer), 0.0)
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
def _add_harm(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    user: int,
    q: int,
    rank: int,
    j: int,
) -> None:
    """Add what member ``j`` would lose at each of the newcomer's trial SINRs."""
    trial, member, at = uplink.trial, groups.user[s, j], groups.point[s, j]
    sinr, outer, antennas = groups.sinr[s, j], groups.outer[s, j], len(groups.vector)
    heard = max(linalg.dot(uplink.sigma[s, at], outer) / (1 + sinr), groups.least_price[at])
    one = splat(1.0)
    for k in range(0, TRIALS, LANES):  # At full power, members also give up a part of their share.
        store(trial, (GROWTH, k), splat(1 + rank / groups.members[s]) if rules.full_power else one)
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
    value, slope, knee = blocks.value[member], blocks.slope[member], blocks.knee[member]
    inverse, slack = problem.size[s] / sinr, knee - blocks.total[member]
    gentle, saturation = blocks.gentle[member], slope / max(value, 1e-100)
    for k in range(0, TRIALS, LANES):
        added = (load(trial, (GROWTH, k)) - one) * splat(inverse)
        beyond = where_above(added, splat(slack), added - splat(slack), splat(0.0))
        steep = splat(slope) * beyond / (one + splat(saturation) * beyond)
        store(trial, (HARM, k), load(trial, (HARM, k)) + splat(gentle) * (added - beyond) + steep)


@bare
def join(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    user: int,
    q: int,
    rank: int,
    sinr: float,
) -> None:
    """Put the user on a subband as it was offered. ``refresh`` must follow."""
    for layer in range(rank):
        _add_layer(problem, rules, groups, uplink, s, user, q, layer)
    for layer in range(rank):
        stream = problem.stream[user, q] + layer
        j = group.join(groups, s, user, stream, q)
        groups.uplink[s, j] = sinr / uplink.gain[layer]
        groups.power[s, j] = sinr * uplink.power[layer]
        group.set_beam(groups, s, j, uplink.beam[layer])
        change_power(problem, groups, uplink, s, j, groups.uplink[s, j])
        if rules.full_power:
            mode, link = rules.mode[stream, s], problem.covariance[stream, s, q]
            strength = linalg.top_mode(link, groups.factor, mode, groups.vector)
            for m in range(len(mode)):
                mode[m] *= np.sqrt(strength)
    uplink.stale[s, q] = np.inf
