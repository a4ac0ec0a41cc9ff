"""A user's move to another block, and the check that keeps or undoes a batch of moves.

Marginal costs are only slopes, so a move counts once the subbands that it touches have been solved
again. Every state that counts can be sent.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.least_power import costs as costing
from dps_rrm.scheduler.policies.least_power.costs import BITS, COST, LEVEL, Costs
from dps_rrm.scheduler.problem import ROUNDING, Problem, carried

WHOLE, MORE, CHEAPER = range(3)
"""What a move seeks: a block for the user's whole backlog, for more of it, or for less power."""
LEAST_SAVING = 0.003
"""A user moves only to save this share of its cost. At 0.02 a full cluster spends 3% more."""
ROUGH, FINE = 0.1, 1e-4
"""Tolerances of ``group.solve`` during the search and at its end."""


@bundle
class Search(NamedTuple):
    """What a search keeps for each user, and its limits."""

    penalty: FloatArray  # [user, point]: a factor on the cost
    anchor: IntArray  # [user]: the point to try first
    weakest_first: IntArray  # Like ``Problem.users``. Retransmissions come before all.
    cheapest_first: IntArray  # The same, by utility for its cost.
    level: IntArray  # [now or saved, user]
    bits: FloatArray  # [now or saved, user]
    work_left: IntArray  # [cluster]: of ``LeastPower.most_work``
    most_short: int  # The search ends once more users than this find no room for their backlog.


@bare
def load(
    problem: Problem, allocation: Allocation, groups: Groups, search: Search, costs: Costs, c: int
) -> None:
    """Take up a cluster's blocks from the allocation. If they cannot be sent, take up none."""
    group.gather(problem, allocation, c, groups)
    kept = solve_all(problem, groups, search, costs, c, ROUGH)
    kept = kept or solve_all(problem, groups, search, costs, c, np.inf)
    if not kept:
        for s in range(len(problem.size)):
            group.clear(groups, s)
            costing.sum_up(problem, groups, costs, s)
    for user in problem.users[problem.first[c] : problem.first[c + 1]]:
        size, level = 0, allocation.level[user]
        for s in range(len(problem.size)):
            size += (
                problem.size[s] * allocation.rank[user] * (kept and allocation.point[user, s] >= 0)
            )
        search.level[0, user], search.bits[0, user] = level, carried(problem, user, level, size)


@bare
def solve_all(
    problem: Problem, groups: Groups, search: Search, costs: Costs, c: int, tolerance: float
) -> bool:
    """Solve every subband, but leave them as they were unless the answer can be sent."""
    open_batch(problem, groups, search, costs, c)
    for s in range(len(problem.size)):
        costing.touch(groups, costs, s)
    return check(problem, groups, search, costs, c, np.inf, tolerance)


@bare
def move(
    problem: Problem, groups: Groups, search: Search, costs: Costs, user: int, aim: int
) -> bool:
    """Move the user to its best block, if the marginal costs promise what the sweep seeks."""
    has, penalty, best = search.bits[0, user], search.penalty[user], costs.block
    wanted = has if aim == CHEAPER else problem.backlog[user]
    if not wanted > (0 if aim == CHEAPER else has):
        return False
    cost = costing.present_cost(problem, groups, costs, user, penalty)
    best[BITS], best[COST] = has, (1 - LEAST_SAVING) * cost if aim == CHEAPER else 0.0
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
def open_batch(problem: Problem, groups: Groups, search: Search, costs: Costs, c: int) -> float:
    """Note the state to return to, and return its cost."""
    for user in problem.users[problem.first[c] : problem.first[c + 1]]:
        search.level[1, user], search.bits[1, user] = search.level[0, user], search.bits[0, user]
    for q in range(len(costs.room)):
        costs.room[q] = 1 - group.band_load(problem, groups, q)
    return linalg.dot(problem.width, groups.cost)


@bare
def check(
    problem: Problem,
    groups: Groups,
    search: Search,
    costs: Costs,
    c: int,
    most_cost: float,
    tolerance: float,
) -> bool:
    """Keep a batch of moves if it can be sent for less than ``most_cost``; otherwise undo it."""
    subbands, fits = len(problem.size), True
    for s in range(subbands):
        if costs.touched[s] and fits:
            steps = group.solve(problem, groups, s, tolerance)
            search.work_left[c] -= abs(steps) * (groups.members[s] + 8) ** 2
            fits = steps >= 0
    fits &= linalg.dot(problem.width, groups.cost) < most_cost
    for q in range(len(costs.room)):
        fits &= group.band_load(problem, groups, q) <= 1 + ROUNDING
    if not fits:
        for user in problem.users[problem.first[c] : problem.first[c + 1]]:
            search.level[0, user] = search.level[1, user]
            search.bits[0, user] = search.bits[1, user]
    for s in range(subbands):
        if costs.touched[s]:
            costs.touched[s] = False
            if not fits:
                group.copy_row(groups, subbands + s, s)
            costing.sum_up(problem, groups, costs, s)
    return fits
