"""Local search for the most utility, in the dual uplink.

``_fill`` lets users join, the greatest gain first. Every other move takes something back, fills the
place again, and is undone unless the objective has risen:

- One user leaves one subband. It may return with another power, or others take its place.
- One user gives up its whole block, and returns with another rank or from another point.
- In a small cluster, one user chooses its subbands anew, with one layer from each point in turn.
- There too, a subband or the whole band is built anew around one user. That user starts alone, at
  its best rank and from each point in turn. So this move includes single-user transmission.

A pass tries these for each user, and ends by balancing the powers and the prices.
"""

import numpy as np

from dps_rrm.arrays import BoolArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility import balance, joining
from dps_rrm.scheduler.policies.most_utility import uplink as state
from dps_rrm.scheduler.policies.most_utility.uplink import Blocks, Rules, Uplink
from dps_rrm.scheduler.problem import ROUNDING, Problem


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
        for user in users[: len(users) if served else 0]:
            moved[c] |= rules.moving[user] and _move_user(
                problem, rules, groups, blocks, uplink, user
            )
        for s in range(subbands):
            uplink.touched[s] = True
            for place in range(len(users)):
                uplink.score[s, place] = np.inf if rules.moving[users[place]] else 0.0
        _fill(problem, rules, groups, blocks, uplink, c, True)
        for _ in range(rules.balances):
            _balance(problem, rules, groups, blocks, uplink, c, True)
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
    subbands, thorough = len(problem.size), rules.thorough[problem.home[user]]
    moved = _vary_block(problem, rules, groups, blocks, uplink, user)
    for s in range(subbands):
        if blocks.point[user, s] >= 0:
            moved |= _exchange(problem, rules, groups, blocks, uplink, user, s, s + 1)
        elif thorough and subbands > 1 and joining.wants(problem, rules, blocks, s, user):
            moved |= _rebuild(problem, rules, groups, blocks, uplink, user, s, s + 1)
    first_rank = problem.repeat_rank[user]  # 1 for a new block.
    for q in range(len(groups.least_price) if thorough else 0):
        if problem.max_rank[user, q]:
            uplink.pinned[0], uplink.pinned[1], uplink.pinned[2] = user, q, first_rank
            moved |= _exchange(problem, rules, groups, blocks, uplink, user, 0, subbands)
            uplink.pinned[2] = 0
            moved |= _rebuild(problem, rules, groups, blocks, uplink, user, 0, subbands)
            uplink.pinned[0] = -1
    return moved


@bare
def _balance(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    prices: bool,
) -> None:
    """One step of the powers on the touched subbands and, if asked, of the ``prices``."""
    for s in range(len(problem.size)):
        if uplink.touched[s]:
            balance.find_downlink(problem, groups, s, np.inf)
            balance.adjust_powers(problem, rules, groups, blocks, uplink, s)
    if prices:
        balance.adjust_prices(problem, rules, groups, groups.least_price, c)
        group.set_prices(problem, groups.least_price, c, groups)
    for s in range(len(problem.size)):
        if uplink.touched[s]:
            state.restart(problem, rules, groups, blocks, uplink, s)


@bare
def _fill(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    verify: bool,
) -> None:
    """Let those with a score join the touched subbands, the greatest gain first.

    Gains fall as a subband fills, so each is renewed only when it comes to the top: first its quick
    bound, and then the gain itself. With ``verify``, a user that brought no gain leaves again.
    """
    users, clock = problem.users[problem.first[c] : problem.first[c + 1]], 0
    for place in range(len(users)):
        uplink.user_changed[place] = 0
    for s in range(len(problem.size)):
        uplink.subband_changed[s] = 0
        for place in range(len(users) if uplink.touched[s] else 0):
            uplink.scored_at[s, place] = -1
            if uplink.score[s, place] == np.inf:
                _bound(problem, rules, groups, blocks, uplink, s, place, users[place], clock)
        if uplink.touched[s]:
            _rank(uplink, s, len(users))
    while True:
        s = _top_subband(uplink)
        if s < 0:
            return
        place = uplink.best[s]
        user, q = users[place], uplink.offer_point[s, place]
        if uplink.scored_at[s, place] < max(uplink.subband_changed[s], uplink.user_changed[place]):
            _bound(problem, rules, groups, blocks, uplink, s, place, user, clock)
        elif not uplink.offer_rank[s, place]:
            gain, rank, sinr = joining.best_offer(
                problem, rules, groups, blocks, uplink, s, user, q
            )
            uplink.score[s, place] = gain
            uplink.offer_rank[s, place], uplink.offer_sinr[s, place] = rank, sinr
        else:
            clock += 1
            uplink.score[s, place] = 0.0
            uplink.subband_changed[s] = uplink.user_changed[place] = clock
            before = state.objective(problem, groups, blocks, c) if verify else 0.0
            rank, sinr = uplink.offer_rank[s, place], uplink.offer_sinr[s, place]
            joining.join(problem, rules, groups, blocks, uplink, s, user, q, rank, sinr)
            state.refresh(problem, rules, groups, blocks, uplink, s)
            if verify and not state.objective(problem, groups, blocks, c) > before:
                state.remove(problem, rules, groups, blocks, uplink, s, user)
                state.refresh(problem, rules, groups, blocks, uplink, s)
        _rank(uplink, s, len(users))


@bare
def _bound(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    place: int,
    user: int,
    clock: int,
) -> None:
    gain, point = joining.bound_gain(problem, rules, groups, blocks, uplink, s, user)
    uplink.score[s, place], uplink.offer_point[s, place] = min(gain, uplink.score[s, place]), point
    uplink.offer_rank[s, place], uplink.scored_at[s, place] = 0, clock


@inlined
def _rank(uplink: Uplink, s: int, count: int) -> None:
    best, score = 0, 0.0
    for place in range(count):
        if uplink.score[s, place] > score:
            best, score = place, uplink.score[s, place]
    uplink.best[s] = best


@inlined
def _top_subband(uplink: Uplink) -> int:
    top, score = -1, 0.0
    for s in range(len(uplink.best)):
        if uplink.touched[s] and uplink.score[s, uplink.best[s]] > score:
            top, score = s, uplink.score[s, uplink.best[s]]
    return top


@bare
def _exchange(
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
    before = _merit(problem, rules, groups, blocks, c)
    anywhere = uplink.pinned[0] == user and rules.thorough[c]
    for s in range(low, high):
        if blocks.point[user, s] >= 0 or anywhere:
            _touch(groups, uplink, s)
            state.remove(problem, rules, groups, blocks, uplink, s, user)
            state.refresh(problem, rules, groups, blocks, uplink, s)
    for s in range(low, high):
        if uplink.touched[s]:
            _invite(problem, rules, groups, blocks, uplink, s, user)
    _fill(problem, rules, groups, blocks, uplink, c, rules.thorough[c])
    return _settle(problem, rules, groups, blocks, uplink, c, before)


@bare
def _invite(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    user: int,
) -> None:
    """Queue the user that has left, and the most promising of those whom that has relieved."""
    c = problem.home[user]
    users, score = problem.users[problem.first[c] : problem.first[c + 1]], uplink.score[s]
    count = 0
    for place in range(len(users)):
        score[place], near = 0.0, False
        own = joining.own_point(problem, blocks, users[place])
        for q in range(max(own, 0), own + 1 if own >= 0 else len(groups.least_price)):
            near |= uplink.relieved[s, q] and problem.max_rank[users[place], q] > 0
        if users[place] != user and (near or rules.full_power):
            gain, q = joining.bound_gain(problem, rules, groups, blocks, uplink, s, users[place])
            score[place] = gain if q >= 0 and (uplink.relieved[s, q] or rules.full_power) else 0.0
            count += score[place] > 0
    few = count > rules.rivals and not rules.thorough[c]
    for _ in range(rules.rivals if few else 0):
        _rank(uplink, s, len(users))
        score[uplink.best[s]] *= -1
    for place in range(len(users)):
        kept = max(-score[place], 0.0) if few else score[place]
        score[place] = np.inf if users[place] == user else kept


@bare
def _vary_block(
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
            moved |= _exchange(problem, rules, groups, blocks, uplink, user, 0, len(problem.size))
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
def _rebuild(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    user: int,
    low: int,
    high: int,
) -> bool:
    """Empty the subbands ``low:high``, let the user join them first, and then everyone else."""
    c = problem.home[user]
    before = _merit(problem, rules, groups, blocks, c)
    for s in range(low, high):
        _touch(groups, uplink, s)
        while groups.members[s]:
            state.remove(problem, rules, groups, blocks, uplink, s, groups.user[s, 0])
        state.restart(problem, rules, groups, blocks, uplink, s)
    users = problem.users[problem.first[c] : problem.first[c + 1]]
    for alone in (True, False):
        for s in range(low, high):
            for place in range(len(users)):
                uplink.score[s, place] = np.inf if users[place] == user or not alone else 0.0
        _fill(problem, rules, groups, blocks, uplink, c, not alone)
    return _settle(problem, rules, groups, blocks, uplink, c, before)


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
) -> bool:
    """End a move: undo it unless the merit has risen above what it was ``before``.

    A small cluster first balances its powers and, after a move on the whole band, its prices.
    Returns whether it rose by enough to call for another pass.
    """
    subbands, before = len(problem.size), before + ROUNDING * abs(before)
    whole_band = rules.thorough[c] and uplink.pinned[0] >= 0
    linalg.copy(uplink.saved_price, groups.least_price)
    for _ in range(rules.balances if rules.thorough[c] else 0):
        _balance(problem, rules, groups, blocks, uplink, c, whole_band)
    for q in range(len(groups.least_price)):  # The merit leaves out the price of the whole cap.
        before -= groups.least_price[q] - uplink.saved_price[q]
    if state.objective(problem, groups, blocks, c) > before and not rules.full_power:
        for s in range(subbands):
            if uplink.touched[s]:
                balance.find_downlink(problem, groups, s, np.inf)
        rise = _merit(problem, rules, groups, blocks, c) - before
    else:
        rise = state.objective(problem, groups, blocks, c) - before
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
    return rise > 0.003 * abs(before)
