"""The moves of the search. Each takes something back, fills the place again, and may be undone."""

import numpy as np

from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility import balance, filling
from dps_rrm.scheduler.policies.most_utility import uplink as state
from dps_rrm.scheduler.policies.most_utility.uplink import Blocks, Rules, Uplink
from dps_rrm.scheduler.problem import ROUNDING, Problem

EVERY_POINT = -1
WIDE = 0.2
"""A subband with more than this share of the band is wide."""


@bare
def exchange(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    user: int,
    low: int,
    high: int,
) -> bool:
    """Take a user off its subbands among ``low:high``, and let it compete for them again.

    In a small cluster, a user that is pinned to a point competes for the other subbands too.
    """
    c = problem.home[user]
    before = _begin(problem, rules, groups, blocks, uplink, c)
    anywhere = uplink.pinned[0] == user and rules.thorough[c]
    if anywhere and uplink.pinned[2] > blocks.rank[user]:
        before -= rules.trial_loss * abs(before)
    for s in range(low, high):
        if blocks.point[user, s] >= 0 or anywhere:
            _touch(groups, uplink, s)
            state.remove(problem, rules, groups, blocks, uplink, s, user)
            state.refresh(problem, rules, groups, blocks, uplink, s)
    for s in range(low, high):
        if uplink.touched[s]:
            filling.invite(problem, rules, groups, blocks, uplink, s, user)
    filling.fill(problem, rules, groups, blocks, uplink, c, rules.thorough[c])
    return _settle(problem, rules, groups, blocks, uplink, c, before, anywhere)


@bare
def vary_block(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, user: int
) -> bool:
    """Try the user's block with one layer fewer or more, and from a point that needs less λ."""
    moved = False
    for change in (-1, 1, 0):
        point, rank = -1, blocks.rank[user] + change
        for s in range(len(problem.size)):
            point = max(point, blocks.point[user, s])
        if point < 0 or (change and problem.repeat[user]):
            continue
        if not change:
            point = _better_point(problem, rules, groups, blocks, uplink, user, point)
        if point >= 0 and 1 <= rank <= problem.max_rank[user, point]:
            uplink.pinned[0], uplink.pinned[1], uplink.pinned[2] = user, point, rank
            moved |= exchange(problem, rules, groups, blocks, uplink, user, 0, len(problem.size))
            uplink.pinned[0] = -1
    return moved


@bare
def _better_point(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    user: int,
    own: int,
) -> int:
    """The other point that needs the least λ for the user's block, or -1 if none comes close."""
    best, least, present = -1, np.inf, 0.0
    for q in range(len(groups.least_price) if problem.one_point else 0):
        cost = 0.0 if problem.max_rank[user, q] else np.inf
        for s in range(len(problem.size)):
            if blocks.point[user, s] >= 0 and cost < np.inf:
                link = problem.covariance[problem.stream[user, q], s, q]
                cost += 1 / max(linalg.dot(link, uplink.inverse[s, q]), 1e-100)
        if q == own:
            present = cost
        elif cost < least:
            best, least = q, cost
    handicapped = best >= 0 and rules.handicap[user, best] < rules.handicap[user, own]
    return best if least < present * 1.05 or handicapped else -1


@bare
def rebuild(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    user: int,
    low: int,
    high: int,
    point: int,
) -> bool:
    """Empty the subbands ``low:high``, let the user join first, and then everyone else.

    If the move has clearly won with that user alone, the others wait for their own moves.
    Unless ``point`` is ``EVERY_POINT``, only the user and that point's users leave. In a cluster of
    one point that would repeat the same move, so there they leave only the user's subbands.
    """
    c = problem.home[user]
    users = problem.users[problem.first[c] : problem.first[c + 1]]
    before, value = _begin(problem, rules, groups, blocks, uplink, c), 0.0
    for other in users:
        value += blocks.value[other]
    pinned, rank = uplink.pinned[0] == user, blocks.rank[user] if blocks.size[user] else 0
    wakes = _price_idle_point(problem, rules, groups, uplink, c) and rank > 0
    for s in range(low, high):
        _touch(groups, uplink, s)
        spared = point >= 0 and len(groups.least_price) == 1 and blocks.point[user, s] < 0
        for other in users[: 0 if spared else len(users)]:
            q = blocks.point[other, s]
            if q >= 0 and (point in (EVERY_POINT, q) or other == user):
                state.remove(problem, rules, groups, blocks, uplink, s, other)
        state.restart(problem, rules, groups, blocks, uplink, s)
        for place in range(len(users)):
            uplink.score[s, place] = np.inf if users[place] == user else 0.0
    filling.fill(problem, rules, groups, blocks, uplink, c, False)
    if pinned and point == EVERY_POINT and blocks.value[user] > rules.dominant * value:
        balance.steps(problem, rules, groups, blocks, uplink, c, rules.balances, True)
    enough = before + rules.clear_gain * abs(before)
    if not _rise(problem, rules, groups, blocks, uplink, c, enough) > 0:
        filling.fill_with_anyone(problem, rules, groups, blocks, uplink, c)
    if wakes or (pinned and blocks.size[user] and blocks.rank[user] > max(rank, 1)):
        before -= rules.trial_loss * abs(before)
    # A wide subband changes the loads so much that the move cannot be judged at the old prices.
    whole_band = pinned or (rules.trial_loss > 0 and problem.width[low] > WIDE)
    for s in range(len(problem.size)):
        if whole_band and not uplink.touched[s]:
            _touch(groups, uplink, s)
    return _settle(problem, rules, groups, blocks, uplink, c, before, whole_band)


@bare
def start_afresh(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    apart: bool,
) -> bool:
    """Empty a small cluster's band, and fill it greedily with no user going first.

    With ``apart``, each subband gets only one user until the prices have settled. At fixed prices
    the keenest user would take every subband. So the pinned user stops once it has half of the
    band, and each other user stops after one subband or just short of half.
    """
    before = _begin(problem, rules, groups, blocks, uplink, c)
    if _price_idle_point(problem, rules, groups, uplink, c):
        before -= rules.trial_loss * abs(before)
    for s in range(len(problem.size)):
        _touch(groups, uplink, s)
        while groups.members[s]:
            state.remove(problem, rules, groups, blocks, uplink, s, groups.user[s, 0])
        state.restart(problem, rules, groups, blocks, uplink, s)
    uplink.apart[0] = apart
    filling.fill_with_anyone(problem, rules, groups, blocks, uplink, c)
    uplink.apart[0] = False
    balance.steps(problem, rules, groups, blocks, uplink, c, rules.balances * apart, True)
    return _settle(problem, rules, groups, blocks, uplink, c, before, True)


@bare
def _price_idle_point(
    problem: Problem, rules: Rules, groups: Groups, uplink: Uplink, c: int
) -> bool:
    """Whether the pinned user's point is idle. If so, a bold move also lowers its price.

    The old price follows the point's keenest candidate, who may be served elsewhere. The new one
    follows what the point's power is worth to the pinned user.
    """
    user, q = uplink.pinned[0], uplink.pinned[1]
    idle = user >= 0 and not group.band_load(problem, groups, q)
    if idle and rules.trial_loss and not rules.full_power:
        price = max(balance.IDLE_PRICE * rules.own_worth[user, q], 1e-3 * rules.worth[c, q])
        groups.least_price[q] = min(groups.least_price[q], price)
        group.set_prices(problem, groups.least_price, c, groups)
    return idle


@inlined
def _begin(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, c: int
) -> float:
    """Begin a move: save the prices, and return the merit that it must beat."""
    linalg.copy(uplink.saved_price, groups.least_price)
    return _merit(problem, rules, groups, blocks, c)


@inlined
def _merit(problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, c: int) -> float:
    objective = state.objective(problem, groups, blocks, c)
    return objective - balance.imbalance(problem, rules, groups, c)


@inlined
def _touch(groups: Groups, uplink: Uplink, s: int) -> None:
    """Save a subband before a move changes it."""
    uplink.touched[s] = True
    state.copy_row(groups, uplink, s, len(uplink.touched) + s)
    for q in range(len(groups.least_price)):
        uplink.relieved[s, q] = False


@bare
def _settle(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    before: float,
    whole_band: bool,
) -> bool:
    """End a move: undo it unless the merit has risen above what it was ``before``.

    A small cluster first balances its powers and, after a move on the ``whole_band``, its prices.
    That changes who would gain from joining, so a move that may still win is filled once more.
    Returns whether it rose by enough to call for another pass.
    """
    subbands, before = len(problem.size), before + ROUNDING * abs(before)
    balances = rules.balances * rules.thorough[c]
    balance.steps(problem, rules, groups, blocks, uplink, c, balances, whole_band)
    rise = _rise(problem, rules, groups, blocks, uplink, c, before)
    close = -rules.near_miss * abs(before) < rise < rules.clear_gain * abs(before)
    if whole_band and balances and close:
        filling.fill_with_anyone(problem, rules, groups, blocks, uplink, c)
        balance.steps(problem, rules, groups, blocks, uplink, c, balances, whole_band)
        rise = _rise(problem, rules, groups, blocks, uplink, c, before)
    failed = not rise > 0
    if failed and whole_band:
        group.set_prices(problem, uplink.saved_price, c, groups)
    for s in range(subbands):
        for j in range(groups.members[s] if failed and uplink.touched[s] else 0):
            blocks.point[groups.user[s, j], s] = -1
            state.revalue(problem, rules, blocks, groups.user[s, j])
    for s in range(subbands):
        if failed and uplink.touched[s]:
            state.copy_row(groups, uplink, subbands + s, s)
            state.enter(problem, rules, groups, blocks, s)
        uplink.touched[s] = False
    return rise > rules.least_gain * abs(before)


@bare
def _rise(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    before: float,
) -> float:
    """How far the merit has risen. If it has fallen, this may understate the fall."""
    for q in range(len(groups.least_price)):  # The merit leaves out the price of the whole cap.
        before -= groups.least_price[q] - uplink.saved_price[q]
    objective = state.objective(problem, groups, blocks, c)
    if objective <= before or rules.full_power:
        return objective - before
    for s in range(len(problem.size)):
        if uplink.touched[s]:
            balance.find_downlink(problem, groups, s, np.inf)
    return _merit(problem, rules, groups, blocks, c) - before
