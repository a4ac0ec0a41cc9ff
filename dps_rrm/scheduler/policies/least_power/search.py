"""Carry each user's backlog at the least priced power.

Users take turns to move to their cheapest block. Marginal costs are only slopes, so a move counts
once the subbands that it touches have been solved again. A batch of moves that fails this check is
undone and halved, and one that passes is doubled. So a loosely coupled network needs few solves,
and a tight one has each move checked alone. Every state that counts can be sent.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.least_power import costs as costing
from dps_rrm.scheduler.policies.least_power.costs import BITS, COST, LEVEL, Costs
from dps_rrm.scheduler.problem import ROUNDING, Problem, carried

WHOLE, MORE, CHEAPER = range(3)
"""What a sweep seeks for each user: a block for its whole backlog, for more of it, or for less."""
SWEEPS = (WHOLE, MORE, CHEAPER, CHEAPER, CHEAPER, CHEAPER, WHOLE, MORE)
PASSED, TOO_DEAR = -1, -2
"""Outcomes of a check, beside the index of a subband that cannot be served."""
ROUGH, FINE = 0.1, 1e-4
"""Tolerances of ``group.solve`` during the search and at its end."""


@bundle
class Search(NamedTuple):
    """The scalars are the tuning values of ``LeastPower``."""

    penalty: FloatArray  # [user, point]: a factor on the cost
    anchor: IntArray  # [user]: the point to try first
    weakest_first: IntArray  # Like ``Problem.users``. Retransmissions come before all.
    cheapest_first: IntArray  # The same, by utility for its cost.
    level: IntArray  # [now or saved, user]
    bits: FloatArray  # [now or saved, user]
    effort: IntArray  # [cluster]: what is left of it
    pair_effort: int
    most_short: int  # The search ends once more users than this find no room for their backlog.
    least_saving: float
    retries: int


@bare_entry
def search_clusters(
    problem: Problem,
    allocation: Allocation,
    groups: Groups,
    search: Search,
    costs: Costs,
    clusters: IntArray,
) -> None:
    """Improve the allocation in place. If its blocks cannot be sent, start from none."""
    for c in clusters:
        users = problem.users[problem.first[c] : problem.first[c + 1]]
        _start(problem, allocation, groups, search, costs, c)
        settled, short = False, 0
        for aim in SWEEPS:
            if short <= search.most_short and not (aim == CHEAPER and settled):
                moved, short = _sweep(problem, groups, search, costs, c, aim)
                settled = aim == CHEAPER and not moved
        if short <= search.most_short:
            while _exchange_pairs(problem, groups, search, costs, c):
                _sweep(problem, groups, search, costs, c, CHEAPER)
            _solve_all(problem, groups, search, costs, c, FINE)
        group.scatter(problem, allocation, c, groups)
        for user in users:
            allocation.level[user] = search.level[0, user]


@bare
def _start(
    problem: Problem, allocation: Allocation, groups: Groups, search: Search, costs: Costs, c: int
) -> None:
    group.gather(problem, allocation, c, groups)
    kept = _solve_all(problem, groups, search, costs, c, ROUGH)
    kept = kept or _solve_all(problem, groups, search, costs, c, np.inf)
    for s in range(0 if kept else len(problem.size)):
        group.clear(groups, s)
        costing.sum_up(problem, groups, costs, s)
    for user in problem.users[problem.first[c] : problem.first[c + 1]]:
        size, level = 0, allocation.level[user]
        for s in range(len(problem.size) if kept else 0):
            size += problem.size[s] * allocation.rank[user] * (allocation.point[user, s] >= 0)
        search.level[0, user], search.bits[0, user] = level, carried(problem, user, level, size)


@bare
def _solve_all(
    problem: Problem, groups: Groups, search: Search, costs: Costs, c: int, tolerance: float
) -> bool:
    """Solve every subband, but leave them as they were unless the answer can be sent."""
    _open_batch(problem, groups, search, costs, c)
    for s in range(len(problem.size)):
        costing.touch(groups, costs, s)
    return _check(problem, groups, search, costs, c, np.inf, tolerance) == PASSED


@bare
def _sweep(
    problem: Problem, groups: Groups, search: Search, costs: Costs, c: int, aim: int
) -> tuple[bool, int]:
    """Give each user a turn. Returns whether any moved, and how many found no whole block."""
    order = search.cheapest_first if aim == MORE else search.weakest_first
    order = order[problem.first[c] : problem.first[c + 1]]
    first, batch, moved, short = 0, len(order), False, 0
    while first < len(order) and short <= search.most_short:
        if aim == CHEAPER and search.effort[c] <= 0:
            break
        before = _open_batch(problem, groups, search, costs, c)
        stop, moves, last = first, 0, first
        while stop < len(order) and moves < batch:
            if _move(problem, groups, search, costs, order[stop], aim, np.inf):
                moves, last = moves + 1, stop
            stop += 1
        offered = search.bits[0, order[last]]
        limit = before if aim == CHEAPER and moves else np.inf
        outcome = _check(problem, groups, search, costs, c, limit, ROUGH)
        if outcome == PASSED:
            batch, moved = 2 * batch, moved or moves > 0
        elif moves > 1:
            batch, stop = moves // 2, first
        else:
            batch, stop = 1, last + 1
            _retry(problem, groups, search, costs, order[last], aim, outcome, offered)
        for user in order[first:stop]:
            short += aim == WHOLE and search.bits[0, user] < problem.backlog[user]
        first = stop
    return moved, short


@bare
def _retry(
    problem: Problem,
    groups: Groups,
    search: Search,
    costs: Costs,
    user: int,
    aim: int,
    outcome: int,
    offered: float,
) -> None:
    """A user that failed avoids the subband that was at fault and, if it may, asks for less."""
    for _ in range(0 if aim == CHEAPER else search.retries):
        if outcome == PASSED or (outcome == TOO_DEAR and aim == WHOLE):
            break
        if outcome >= 0:
            costs.surcharge[outcome] *= 4
        _open_batch(problem, groups, search, costs, problem.home[user])
        offered = (search.bits[0, user] + offered) / 2 if aim == MORE else np.inf
        _move(problem, groups, search, costs, user, aim, offered)
        outcome = _check(problem, groups, search, costs, problem.home[user], np.inf, ROUGH)
    for s in range(len(problem.size)):
        costs.surcharge[s] = 1.0


@bare
def _exchange_pairs(problem: Problem, groups: Groups, search: Search, costs: Costs, c: int) -> bool:
    """Let each user leave or join each subband, and each other user answer that.

    That finds the savings which need two users to move at once, or which slopes hide. It runs only
    in a cluster that is small enough for all of it. Returns whether anything was saved.
    """
    users, saved = problem.users[problem.first[c] : problem.first[c + 1]], False
    work = 0
    for s in range(len(problem.size)):
        work += (groups.members[s] + 8) ** 2
    work *= len(users) ** 2 * len(problem.size)
    if len(users) < 2 or work > min(search.effort[c], search.pair_effort):
        return False
    for user in users:
        for other in users:
            for s in range(len(problem.size)):
                saved |= _exchange(problem, groups, search, costs, s, user, other)
    return saved


@bare
def _exchange(
    problem: Problem, groups: Groups, search: Search, costs: Costs, s: int, user: int, other: int
) -> bool:
    """Both give up their blocks, and choose again in turn.

    The ``user`` goes first. It avoids subband ``s`` if it had that, and takes it otherwise.
    """
    c, member = problem.home[user], False
    before = _open_batch(problem, groups, search, costs, c)
    for j in range(groups.members[s]):
        member |= groups.user[s, j] == user
    for leaver in (user, other):
        costing.present_cost(problem, groups, costs, leaver, search.penalty[leaver])
        for subband in range(len(problem.size)):
            costs.block_point[subband] = -1
        costing.take_block(problem, groups, costs, leaver)
        search.bits[0, leaver] = 0.0
    for chooser in (user, other):
        for subband in range(len(problem.size)):  # The slopes must show the others' reaction.
            if costs.touched[subband] and group.solve(problem, groups, subband, ROUGH) > 0:
                costing.sum_up(problem, groups, costs, subband)
        costs.surcharge[s] = 1.0 if chooser != user else 1e3 if member else 1e-3
        _move(problem, groups, search, costs, chooser, WHOLE, search.bits[1, chooser])
    costs.surcharge[s] = 1.0
    whole = search.bits[0, user] >= search.bits[1, user]
    whole &= search.bits[0, other] >= search.bits[1, other]
    limit = before * (1 - search.least_saving / len(problem.size)) if whole else -1.0
    return _check(problem, groups, search, costs, c, limit, ROUGH) == PASSED


@bare
def _move(
    problem: Problem,
    groups: Groups,
    search: Search,
    costs: Costs,
    user: int,
    aim: int,
    most_bits: float,
) -> bool:
    """Move the user to its best block, if the marginal costs promise what the sweep seeks."""
    has, penalty, best = search.bits[0, user], search.penalty[user], costs.block
    wanted = has if aim == CHEAPER else min(problem.backlog[user], most_bits)
    if not wanted > (0 if aim == CHEAPER else has):
        return False
    cost = costing.present_cost(problem, groups, costs, user, penalty)
    best[BITS], best[COST] = has, (1 - search.least_saving) * cost if aim == CHEAPER else 0.0
    if aim == WHOLE:
        best[BITS], best[COST] = wanted, np.inf
    first = search.anchor[user]
    if not costing.find_block(problem, groups, costs, user, penalty, first, wanted, aim == MORE):
        return False
    size = costing.take_block(problem, groups, costs, user)
    search.level[0, user] = int(best[LEVEL])
    search.bits[0, user] = carried(problem, user, search.level[0, user], size)
    return True


@bare
def _open_batch(problem: Problem, groups: Groups, search: Search, costs: Costs, c: int) -> float:
    """Note the state to return to, and return its cost."""
    for user in problem.users[problem.first[c] : problem.first[c + 1]]:
        search.level[1, user], search.bits[1, user] = search.level[0, user], search.bits[0, user]
    for q in range(len(costs.room)):
        costs.room[q] = 1 - group.band_load(problem, groups, q)
    return linalg.dot(problem.width, groups.cost)


@bare
def _check(
    problem: Problem,
    groups: Groups,
    search: Search,
    costs: Costs,
    c: int,
    most_cost: float,
    tolerance: float,
) -> int:
    """Keep a batch of moves if it can be sent for less than ``most_cost``; otherwise undo it."""
    subbands, outcome = len(problem.size), PASSED if most_cost > 0 else TOO_DEAR
    for s in range(subbands):
        if costs.touched[s] and outcome == PASSED:
            steps = group.solve(problem, groups, s, tolerance)
            search.effort[c] -= abs(steps) * (groups.members[s] + 8) ** 2
            outcome = s if steps < 0 else PASSED
    fits = linalg.dot(problem.width, groups.cost) < most_cost
    for q in range(len(costs.room)):
        fits &= group.band_load(problem, groups, q) <= 1 + ROUNDING
    outcome = TOO_DEAR if outcome == PASSED and not fits else outcome
    for user in problem.users[problem.first[c] : problem.first[c + 1] if outcome != PASSED else 0]:
        search.level[0, user], search.bits[0, user] = search.level[1, user], search.bits[1, user]
    for s in range(subbands):
        if costs.touched[s]:
            costs.touched[s] = False
            if outcome != PASSED:
                group.copy_row(groups, subbands + s, s)
            costing.sum_up(problem, groups, costs, s)
    return outcome
