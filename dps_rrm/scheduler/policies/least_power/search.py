"""Carry each user's backlog at the least priced power.

In a sweep, users take turns to move to their cheapest block. A batch of moves that fails its check
is undone and halved, and one that passes is doubled. So a loosely coupled network needs few solves,
and a tight one has each move checked alone. A small cluster then rebuilds its band around each
user, which finds the savings that need several users to move at once.
"""

import numpy as np

from dps_rrm.arrays import IntArray
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.least_power.costs import COST, Costs
from dps_rrm.scheduler.policies.least_power.moves import (
    CHEAPER,
    FINE,
    MORE,
    PASSED,
    ROUGH,
    TOO_DEAR,
    WHOLE,
    Search,
    check,
    empty,
    keep,
    load,
    move,
    open_batch,
    penalised_cost,
    solve_all,
)
from dps_rrm.scheduler.problem import Problem

SWEEPS = (WHOLE, MORE, CHEAPER, CHEAPER, CHEAPER, CHEAPER, WHOLE, MORE)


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
        load(problem, allocation, groups, search, costs, c)
        settled, short = False, 0
        for aim in SWEEPS:
            if short <= search.most_short and not (aim == CHEAPER and settled):
                moved, short = _sweep(problem, groups, search, costs, c, aim)
                settled = aim == CHEAPER and not moved
        if short <= search.most_short:
            if _is_small(problem, groups, search, c):
                _rebuild(problem, allocation, groups, search, costs, c)
            solve_all(problem, groups, search, costs, c, FINE)
        keep(problem, allocation, groups, search, c)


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
        before = open_batch(problem, groups, search, costs, c)
        stop, moves, last = first, 0, first
        while stop < len(order) and moves < batch:
            if move(problem, groups, search, costs, order[stop], aim, np.inf):
                moves, last = moves + 1, stop
            stop += 1
        offered = search.bits[0, order[last]]
        limit = before if aim == CHEAPER and moves else np.inf
        outcome = check(problem, groups, search, costs, c, limit, ROUGH)
        if outcome == PASSED:
            batch, moved = 2 * batch, moved or moves > 0
        elif moves > 1:
            batch, stop = moves // 2, first
        else:
            batch, stop = 1, last + 1
            _retry(problem, groups, search, costs, order[last], aim, outcome, offered)
        for user in order[first:stop]:
            short += aim == WHOLE and search.bits[0, user] < search.wanted[user]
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
        open_batch(problem, groups, search, costs, problem.home[user])
        offered = (search.bits[0, user] + offered) / 2 if aim == MORE else np.inf
        move(problem, groups, search, costs, user, aim, offered)
        outcome = check(problem, groups, search, costs, problem.home[user], np.inf, ROUGH)
    for s in range(len(problem.size)):
        costs.surcharge[s] = 1.0


@bare
def _is_small(problem: Problem, groups: Groups, search: Search, c: int) -> bool:
    """Whether the cluster can afford to be rebuilt around each user on each subband."""
    users, work = problem.first[c + 1] - problem.first[c], 0
    for s in range(len(problem.size)):
        work += (groups.members[s] + 8) ** 2
    work *= users**2 * len(problem.size)
    return users > 1 and work <= min(search.effort[c], search.rebuild_effort)


@bare
def _rebuild(
    problem: Problem, allocation: Allocation, groups: Groups, search: Search, costs: Costs, c: int
) -> None:
    """Let each user choose first in an empty band: at each point, with and without each subband.

    The others follow, and the new band replaces the old if it carries the same bits for less.
    Interference only adds to the costs that users have alone, which rules out most attempts early.
    """
    users = problem.users[problem.first[c] : problem.first[c + 1]]
    share = 1 - search.least_saving / len(users)
    limit, all_alone = share * penalised_cost(problem, groups, search), 0.0
    keep(problem, allocation, groups, search, c)
    for user in users:
        search.wanted[user] = search.bits[0, user]
    for user in users:
        empty(problem, groups, search, costs, c)
        found = move(problem, groups, search, costs, user, WHOLE, np.inf)
        search.alone[user] = costs.block[COST] if found else 0.0
        all_alone += search.alone[user]
    for user in users:
        others = all_alone - search.alone[user]
        for q in range(len(costs.room)):
            for attempt in range(2 * len(problem.size) if problem.max_rank[user, q] else 0):
                if search.effort[c] <= 0 or all_alone >= limit:
                    break
                if _lead(problem, groups, search, costs, user, q, attempt) + others < limit:
                    cost = _follow(problem, groups, search, costs, c)
                    if cost < limit:
                        limit = share * cost
                        keep(problem, allocation, groups, search, c)
    load(problem, allocation, groups, search, costs, c)


@bare
def _lead(
    problem: Problem, groups: Groups, search: Search, costs: Costs, user: int, q: int, attempt: int
) -> float:
    """Put a user alone on the band, at point ``q``. Returns its cost, or infinity if it failed.

    Attempts ``2s`` and ``2s + 1`` take and avoid subband ``s``.
    """
    c, s = problem.home[user], attempt // 2
    empty(problem, groups, search, costs, c)
    costs.pinned[0], costs.surcharge[s] = q, np.inf if attempt % 2 else 1e-3
    found = move(problem, groups, search, costs, user, WHOLE, np.inf)
    costs.pinned[0], costs.surcharge[s] = -1, 1.0
    if found and check(problem, groups, search, costs, c, np.inf, ROUGH) == PASSED:
        return penalised_cost(problem, groups, search)
    return np.inf


@bare
def _follow(problem: Problem, groups: Groups, search: Search, costs: Costs, c: int) -> float:
    """Sweep until all have settled. Returns the cost, or infinity if someone found no room."""
    moved, short = _sweep(problem, groups, search, costs, c, WHOLE)
    if short:
        return np.inf
    while moved:
        moved, short = _sweep(problem, groups, search, costs, c, CHEAPER)
    return penalised_cost(problem, groups, search)
