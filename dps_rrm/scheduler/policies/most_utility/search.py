"""Local search for the most utility, in the dual uplink.

Users first join greedily, the greatest gain first. Rounds of moves follow. A move takes something
back, fills the place again, and is undone unless the objective has risen:

- A user gives up its block, and returns with another rank or from another point.
- With fixed targets, a user also leaves one subband, and competes for it again.
- A restart empties one subband or the whole band, and builds it anew around one user. That user
  starts alone, so this move includes single-user transmission.

The first fill and each round end with steps of the powers and the prices. Last, users that need a
large share of a cap leave the points that are overloaded, and join those that have room.
"""

import numpy as np

from dps_rrm.arrays import IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.policies.most_utility import balance, filling, joining, moves
from dps_rrm.scheduler.policies.most_utility import search_state as state
from dps_rrm.scheduler.policies.most_utility.search_state import Search
from dps_rrm.scheduler.problem import Problem


@bare_entry
def search_clusters(
    search: Search,
    first: Problem,
    allocation: Allocation,
    restarts: IntArray,
    turn: int,
    clusters: IntArray,
) -> None:
    """Improve the allocation and its prices in place. Loads may exceed the caps.

    Args:
        search: The problem, and room to work in.
        first: The same problem with only the points and ranks that the first fill may use.
        allocation: An empty cluster starts with that fill.
        restarts: The number of subbands to rebuild in each round. Half as much work goes into the
            whole band, as far as that pays for it, but at least one rebuild in each later round.
        turn: Restarts take the subbands and the users in rotation, from this count on.
        clusters: Their indices.
    """
    start = Search(first, search.rules, search.groups, search.blocks, search.uplink, search.queue)
    subbands = len(first.size)
    for c in clusters:
        group.gather(search.problem, allocation, c, search.groups)
        served, done = 0, 0
        for s in range(subbands):
            state.recompute(search, s)
            served += search.groups.members[s]
        if not served:
            _fill_band(start, c)
        for count in restarts:
            _rebuild_band(search, c, turn + done, max(count // (2 * subbands), min(done, 1)))
            _move_users(search, c)
            _rebuild_subbands(search, c, turn + done, count)
            _fill_band(search, c)
            done += count + 1
        _fit_caps(search, c)
        _write(search, allocation, c)


@bare
def _fill_band(search: Search, c: int) -> None:
    """Offer all subbands to all users, and then balance the powers and the prices."""
    touched = search.uplink.touched
    for s in range(len(touched)):
        touched[s] = True
    filling.fill_with_anyone(search, c)
    for _ in range(search.rules.balances):
        balance.step(search, c, True)
    balance.step(search, c, False)  # A higher price has left members short of their least SINR.
    for s in range(len(touched)):
        touched[s] = False
        balance.find_downlink(search, s, np.inf)


@bare
def _move_users(search: Search, c: int) -> None:
    for user in search.problem.users[state.span(search, c)]:
        if search.rules.moving[user]:
            moves.vary_block(search, user)
            for s in range(len(search.problem.size)):
                if search.rules.fixed_targets and search.blocks.point[user, s] >= 0:
                    moves.exchange(search, user, s, s + 1, joining.NOBODY)


@bare
def _rebuild_band(search: Search, c: int, turn: int, count: int) -> None:
    """Rebuild the whole band around some users, each at most once."""
    for k in range(min(count, search.problem.first[c + 1] - search.problem.first[c])):
        user = _rotation(search, c, turn + k)
        if search.rules.moving[user]:
            moves.rebuild(search, user, 0, len(search.problem.size))


@bare
def _rebuild_subbands(search: Search, c: int, turn: int, count: int) -> None:
    """Rebuild subbands around users. No pair of the two is tried twice in a round."""
    problem, subbands = search.problem, len(search.problem.size)
    for k in range(min(count, subbands * (problem.first[c + 1] - problem.first[c]))):
        s = (turn + k) % subbands
        user = _rotation(search, c, turn + k // subbands + s * count // subbands)
        if search.rules.moving[user]:
            moves.rebuild(search, user, s, s + 1)


@bare
def _fit_caps(search: Search, c: int) -> None:
    """Where one subband takes much of a cap, no price makes the point spend just its cap."""
    users = search.problem.users[state.span(search, c)]
    for user in users:
        for s in range(len(search.problem.size)):
            moves.trim(search, user, s)
    for user in users:
        for s in range(len(search.problem.size)):
            moves.top_up(search, user, s)


@bare
def _rotation(search: Search, c: int, turn: int) -> int:
    users = search.problem.users[state.span(search, c)]
    return users[turn % len(users)]


@bare
def _write(search: Search, allocation: Allocation, c: int) -> None:
    """Hand on the prices, and the blocks that can reach their least SINR."""
    problem, groups, blocks = search.problem, search.groups, search.blocks
    linalg.copy(allocation.price[c], groups.least_price)
    for s in range(len(problem.size)):
        for user in problem.users[state.span(search, c)]:
            if blocks.size[user] < 0.5 * problem.least[user] * blocks.total[user]:
                group.leave(groups, s, user)
        balance.shed(search, s)
    group.scatter(problem, allocation, c, groups)
