"""Local search for the most utility, in the dual uplink.

Users join greedily, the greatest gain first. Every move takes something back, fills the place
again, and is undone unless the objective has risen (but see ``UtilitySearch.trial_loss``):

- One user leaves one subband. It may return with another power, or others take its place.
- One user gives up its whole block, and returns with another rank or from another point.
- In a small cluster, a subband or the whole band is built anew around one user. That user starts
  alone, at its best rank and from each point in turn. So this move includes single-user
  transmission.
- There too, one point's whole band is built anew around one user, while the other points go on.
  At a lone point, only the subbands that the user holds are emptied.
- In a pass that tries bold moves, the band is also shared out anew with one user on each subband,
  while one user is held at each of its points in turn.

A pass tries these for each user, and ends by balancing the powers and the prices. In a small
cluster it begins with one more move, which fills the empty band greedily at the present prices.
"""

import numpy as np

from dps_rrm.arrays import BoolArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility import balance, filling, joining, moves
from dps_rrm.scheduler.policies.most_utility import uplink as state
from dps_rrm.scheduler.policies.most_utility.moves import EVERY_POINT
from dps_rrm.scheduler.policies.most_utility.uplink import Blocks, Rules, Uplink
from dps_rrm.scheduler.problem import Problem


@bare_entry
def search_clusters(
    problem: Problem,
    allocation: Allocation,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    moved: BoolArray,
    clusters: IntArray,
) -> None:
    """Improve the allocation and its prices in place by one pass. Loads may exceed the caps."""
    subbands = len(problem.size)
    for c in clusters:
        users = problem.users[problem.first[c] : problem.first[c + 1]]
        group.gather(problem, allocation, c, groups)
        served = 0
        for s in range(subbands):
            state.restart(problem, rules, groups, blocks, uplink, s)
            served += groups.members[s]
        moved[c] = not served
        if served and rules.thorough[c]:
            moved[c] = moves.start_afresh(problem, rules, groups, blocks, uplink, c, False)
        for user in users[: len(users) if served else 0]:
            moved[c] |= rules.moving[user] and _move_user(
                problem, rules, groups, blocks, uplink, user
            )
        for s in range(subbands):
            uplink.touched[s] = True
        # In a small cluster, the moves have already offered each subband to each user.
        if not (served and rules.thorough[c]):
            filling.fill_with_anyone(problem, rules, groups, blocks, uplink, c)
        for _ in range(rules.balances):
            balance.step(problem, rules, groups, blocks, uplink, c, True)
        linalg.copy(allocation.price[c], groups.least_price)
        for s in range(subbands):
            uplink.touched[s] = False
            if not rules.full_power:
                balance.find_downlink(problem, groups, s, np.inf)
        for s in range(0 if rules.full_power else subbands):
            for user in users:
                if blocks.size[user] < 0.5 * problem.least[user] * blocks.total[user]:
                    group.leave(groups, s, user)
            balance.shed(problem, rules, groups, s)
        group.scatter(problem, allocation, c, groups)


@bare
def _move_user(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, user: int
) -> bool:
    """Try each move that starts with this user. Returns whether any gained much."""
    subbands, c = len(problem.size), problem.home[user]
    thorough = rules.thorough[c]
    moved = moves.vary_block(problem, rules, groups, blocks, uplink, user)
    for s in range(subbands):
        if blocks.point[user, s] >= 0:
            moved |= moves.exchange(problem, rules, groups, blocks, uplink, user, s, s + 1)
        elif thorough and subbands > 1 and joining.wants(problem, rules, blocks, s, user):
            moved |= moves.rebuild(
                problem, rules, groups, blocks, uplink, user, s, s + 1, EVERY_POINT
            )
    for q in range(len(groups.least_price) if thorough else 0):
        if problem.max_rank[user, q]:
            uplink.pinned[0], uplink.pinned[1], uplink.pinned[2] = user, q, 0
            for emptied in (EVERY_POINT, q):
                moved |= moves.rebuild(
                    problem, rules, groups, blocks, uplink, user, 0, subbands, emptied
                )
            if rules.trial_loss and subbands > 1:
                moved |= moves.start_afresh(problem, rules, groups, blocks, uplink, c, True)
            uplink.pinned[0] = -1
    return moved
