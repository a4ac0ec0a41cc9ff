"""The moves of the search. Each takes something back, fills the place again, and may be undone."""

import numpy as np

from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.policies.most_utility import balance, filling, joining
from dps_rrm.scheduler.policies.most_utility import search_state as state
from dps_rrm.scheduler.policies.most_utility.joining import Pin
from dps_rrm.scheduler.policies.most_utility.search_state import Search
from dps_rrm.scheduler.policies.most_utility.utility import revalue
from dps_rrm.scheduler.problem import ROUNDING, may_serve

LARGE = 0.05
"""The share of a cap from which a user's power on one subband is too coarse for a price."""
CLOSE = 2.0
"""A busy point is tried if it needs at most this multiple of the λ of the user's own."""


@bare
def exchange(search: Search, user: int, low: int, high: int, pin: Pin) -> None:
    """Take a user off its subbands among ``low:high``, and let it compete for them again."""
    c = search.problem.home[user]
    before = _begin(search, c)
    for s in range(low, high):
        if search.blocks.point[user, s] >= 0:
            _touch(search, s)
            state.remove(search, s, user)
            state.refresh(search, s)
    for s in range(low, high):
        if search.uplink.touched[s]:
            filling.invite(search, s, user)
    filling.fill(search, c, pin)
    _settle(search, c, before)


@bare
def vary_block(search: Search, user: int) -> None:
    """Try the user's block with fewer layers, with more, and from another point."""
    problem = search.problem
    for change in (-1, 1):
        rank = search.blocks.rank[user]
        while search.blocks.size[user] and search.blocks.rank[user] == rank:
            point, rank = joining.main_point(search, user), rank + change
            if not problem.repeat[user] and 1 <= rank <= problem.max_rank[user, point]:
                exchange(search, user, 0, len(problem.size), Pin(user, point, rank))
    if search.blocks.size[user] and problem.one_point:
        point, rank = _better_point(search, user), search.blocks.rank[user]
        if point >= 0:
            rank = 0 if _idle(search, point) else min(rank, problem.max_rank[user, point])
            exchange(search, user, 0, len(problem.size), Pin(user, point, rank))


@bare
def _better_point(search: Search, user: int) -> int:
    """The other point that needs the least λ for the user's block, or -1 if it is not worth a try.

    If that point is idle, it is tried however weak it is, since it has room for more layers.
    """
    problem, penalty = search.problem, search.rules.penalty[user]
    own = joining.main_point(search, user)
    best, least, present = -1, np.inf, 0.0
    for q in range(len(penalty)):
        cost = 0.0 if problem.max_rank[user, q] else np.inf
        for s in range(len(problem.size)):
            if search.blocks.point[user, s] >= 0 and cost < np.inf:
                link = problem.covariance[problem.stream[user, q], s, q]
                cost += 1 / max(linalg.dot(link, search.uplink.inverse[s, q]), 1e-100)
        if q == own:
            present = cost
        elif cost < least:
            best, least = q, cost
    inviting = best >= 0 and (penalty[best] < penalty[own] or _idle(search, best))
    return best if inviting or least < present * CLOSE else -1


@inlined
def _idle(search: Search, q: int) -> bool:
    return not group.band_load(search.problem, search.groups, q) > 0


@bare
def rebuild(search: Search, user: int, low: int, high: int) -> None:
    """Empty the subbands ``low:high``, let the user join first, and then everyone else.

    Prices belong to the whole band, so they move only where all of it is rebuilt.
    """
    c = search.problem.home[user]
    users, before = search.problem.users[state.span(search, c)], _begin(search, c)
    for s in range(low, high):
        _touch(search, s)
        while search.groups.members[s]:
            state.remove(search, s, search.groups.user[s, 0])
        state.recompute(search, s)
        for place in range(len(users)):
            search.queue.score[s, place] = np.inf if users[place] == user else 0.0
    filling.fill(search, c, joining.NOBODY)
    filling.fill_with_anyone(search, c)
    for _ in range(search.rules.balances - 1):
        balance.step(search, c, high - low == len(search.problem.size))
    _settle(search, c, before)


@bare
def trim(search: Search, user: int, s: int) -> None:
    """Take a user off a subband of an overloaded point, if its SINR cannot fall much further."""
    problem, blocks, q = search.problem, search.blocks, search.blocks.point[user, s]
    at_least = blocks.size[user] < 2 * problem.least[user] * blocks.total[user]
    if q >= 0 and at_least and group.band_load(problem, search.groups, q) > 1:
        before = _begin(search, problem.home[user])
        _touch(search, s)
        state.remove(search, s, user)
        state.refresh(search, s)
        _settle(search, problem.home[user], before)


@bare
def top_up(search: Search, user: int, s: int) -> None:
    """Let a user join at its least SINR, whatever the price, if it fits what is left of a cap."""
    problem, sinr = search.problem, 1.05 * search.problem.least[user]
    if not joining.wants(search, s, user):
        return
    first, stop = joining.open_points(search, user)
    point, least, layers = -1, np.inf, 0
    for q in range(first, stop):
        rank, most = joining.ranks(search, s, user, q, joining.NOBODY)
        if may_serve(problem, user, s, q) and rank <= most:
            load = sinr * problem.width[s] * joining.least_power(search, s, user, q, rank)
            if load < least and (
                load < LARGE or load + group.band_load(problem, search.groups, q) < 1.05
            ):
                point, least, layers = q, load, rank
    if LARGE <= least < np.inf:
        before = _begin(search, problem.home[user])
        _touch(search, s)
        joining.join(search, s, user, point, layers, sinr)
        state.refresh(search, s)
        _settle(search, problem.home[user], before)


@inlined
def _begin(search: Search, c: int) -> float:
    """Begin a move: save the prices, and return the merit that it must beat."""
    linalg.copy(search.uplink.saved_price, search.groups.least_price)
    return state.objective(search, c) - balance.imbalance(search, c)


@inlined
def _touch(search: Search, s: int) -> None:
    """Save a subband before a move changes it."""
    uplink = search.uplink
    uplink.touched[s] = True
    state.copy_row(search, s, len(uplink.touched) + s)
    for q in range(len(uplink.saved_price)):
        uplink.relieved[s, q] = False


@bare
def _settle(search: Search, c: int, before: float) -> None:
    """End a move: undo it unless the merit has risen above what it was ``before``."""
    problem, groups, touched = search.problem, search.groups, search.uplink.touched
    if not _rise(search, c, before) > ROUNDING * abs(before):
        for q in range(len(groups.least_price)):
            if groups.least_price[q] != search.uplink.saved_price[q]:
                group.set_prices(problem, search.uplink.saved_price, c, groups)
        for s in range(len(touched)):
            if touched[s]:
                for user in groups.user[s, : groups.members[s]]:
                    search.blocks.point[user, s] = -1
                    revalue(problem, search.rules, search.blocks, user)
        for s in range(len(touched)):
            if touched[s]:
                state.copy_row(search, len(touched) + s, s)
                state.enter(search, s)
    for s in range(len(touched)):
        touched[s] = False


@bare
def _rise(search: Search, c: int, before: float) -> float:
    """How far the merit has risen. If it has fallen, this may understate the fall."""
    uplink, rise = search.uplink, state.objective(search, c) - before
    for q in range(len(uplink.saved_price)):  # The merit leaves out the price of the whole cap.
        rise += search.groups.least_price[q] - uplink.saved_price[q]
    if rise <= 0:
        return rise
    for s in range(len(uplink.touched)):
        if uplink.touched[s]:
            balance.find_downlink(search, s, np.inf)
    return rise - balance.imbalance(search, c)
