"""The greedy step of the search: users join the subbands of a move, the greatest gain first."""

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility import joining
from dps_rrm.scheduler.policies.most_utility import uplink as state
from dps_rrm.scheduler.policies.most_utility.uplink import Blocks, Rules, Uplink
from dps_rrm.scheduler.problem import Problem


@bare
def fill(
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
def fill_with_anyone(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, c: int
) -> None:
    """Offer the touched subbands to all users whose turn it is."""
    users = problem.users[problem.first[c] : problem.first[c + 1]]
    for s in range(len(problem.size)):
        for place in range(len(users)):
            uplink.score[s, place] = np.inf if rules.moving[users[place]] else 0.0
    fill(problem, rules, groups, blocks, uplink, c, True)


@bare
def invite(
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
