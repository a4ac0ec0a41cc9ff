"""Carry each user's backlog at the least priced power.

In a sweep, users take turns to move to their cheapest block. A batch of moves that fails its check
is undone and halved, and one that passes is doubled. So a loosely coupled network needs few solves,
and a tight one has each move checked alone.
"""

import numpy as np

from dps_rrm.arrays import IntArray
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.group import Groups, scatter
from dps_rrm.scheduler.policies.least_power.costs import Costs
from dps_rrm.scheduler.policies.least_power.moves import (
    CHEAPER,
    FINE,
    MORE,
    ROUGH,
    WHOLE,
    Search,
    check,
    load,
    move,
    open_batch,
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
            solve_all(problem, groups, search, costs, c, FINE)
        scatter(problem, allocation, c, groups)
        for user in problem.users[problem.first[c] : problem.first[c + 1]]:
            allocation.level[user] = search.level[0, user]


@bare
def _sweep(
    problem: Problem, groups: Groups, search: Search, costs: Costs, c: int, aim: int
) -> tuple[bool, int]:
    """Give each user a turn. Returns whether any moved, and how many found no whole block."""
    order = search.cheapest_first if aim == MORE else search.weakest_first
    order = order[problem.first[c] : problem.first[c + 1]]
    first, batch, moved, short = 0, len(order), False, 0
    while first < len(order) and short <= search.most_short:
        if aim == CHEAPER and search.work_left[c] <= 0:
            break
        before = open_batch(problem, groups, search, costs, c)
        stop, moves, last = first, 0, first
        while stop < len(order) and moves < batch:
            if move(problem, groups, search, costs, order[stop], aim):
                moves, last = moves + 1, stop
            stop += 1
        limit = before if aim == CHEAPER and moves else np.inf
        if check(problem, groups, search, costs, c, limit, ROUGH):
            batch, moved = 2 * batch, moved or moves > 0
        elif moves > 1:
            batch, stop = moves // 2, first
        else:
            batch, stop = 1, last + 1
        for user in order[first:stop]:
            short += aim == WHOLE and search.bits[0, user] < problem.backlog[user]
        first = stop
    return moved, short
