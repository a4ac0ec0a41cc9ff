"""The greedy step of the search: users join the subbands of a move, the greatest gain first."""

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.policies.most_utility import joining
from dps_rrm.scheduler.policies.most_utility import search_state as state
from dps_rrm.scheduler.policies.most_utility.joining import Pin
from dps_rrm.scheduler.policies.most_utility.search_state import Queue, Search


@bare
def fill(search: Search, c: int, pin: Pin) -> None:
    """Let those with a score join the touched subbands, the greatest gain first.

    Gains fall as a subband fills, so each is renewed only when it comes to the top: first its quick
    bound, and then the gain itself. A user that brought no gain leaves again.
    """
    users, queue, clock = search.problem.users[state.span(search, c)], search.queue, 0
    for place in range(len(users)):
        queue.user_changed[place] = 0
    for s in range(len(queue.best)):
        if search.uplink.touched[s]:
            queue.subband_changed[s] = 0
            for place in range(len(users)):
                queue.scored_at[s, place] = -1
                if queue.score[s, place] == np.inf:
                    _bound(search, s, place, users[place], pin, clock)
            _find_best(queue, s, len(users))
    s = _top_subband(search)
    while s >= 0:
        place = queue.best[s]
        user, q = users[place], queue.point[s, place]
        if queue.scored_at[s, place] < max(queue.subband_changed[s], queue.user_changed[place]):
            _bound(search, s, place, user, pin, clock)
        elif not queue.rank[s, place]:
            offer = joining.best_offer(search, s, user, q, pin)
            queue.score[s, place], queue.rank[s, place], queue.sinr[s, place] = offer
        else:
            clock += 1
            queue.score[s, place] = 0.0
            queue.subband_changed[s] = queue.user_changed[place] = clock
            before = state.objective(search, c)
            joining.join(search, s, user, q, queue.rank[s, place], queue.sinr[s, place])
            state.refresh(search, s)
            if not state.objective(search, c) > before:
                state.remove(search, s, user)
                state.refresh(search, s)
        _find_best(queue, s, len(users))
        s = _top_subband(search)


@bare
def fill_with_anyone(search: Search, c: int) -> None:
    """Offer the touched subbands to all users whose turn it is."""
    users = search.problem.users[state.span(search, c)]
    for s in range(len(search.queue.best)):
        for place in range(len(users)):
            search.queue.score[s, place] = np.inf if search.rules.moving[users[place]] else 0.0
    fill(search, c, joining.NOBODY)


@bare
def invite(search: Search, s: int, user: int) -> None:
    """Queue the user that has left, and the most promising of those whom that has relieved."""
    users, relieved = (
        search.problem.users[state.span(search, search.problem.home[user])],
        search.uplink.relieved[s],
    )
    queue, score = search.queue, search.queue.score[s]
    for place in range(len(users)):
        score[place], near = 0.0, False
        first, stop = joining.open_points(search, users[place])
        for q in range(first, stop):
            near |= relieved[q] and search.problem.max_rank[users[place], q] > 0
        if near and users[place] != user:
            gain, q = joining.bound_gain(search, s, users[place], joining.NOBODY)
            score[place] = gain if q >= 0 and relieved[q] else 0.0
    for _ in range(search.rules.rivals):  # A negative sign marks those that are chosen.
        _find_best(queue, s, len(users))
        score[queue.best[s]] = -abs(score[queue.best[s]])
    for place in range(len(users)):
        score[place] = np.inf if users[place] == user else max(-score[place], 0.0)


@bare
def _bound(search: Search, s: int, place: int, user: int, pin: Pin, clock: int) -> None:
    queue, (gain, point) = search.queue, joining.bound_gain(search, s, user, pin)
    queue.score[s, place], queue.point[s, place] = min(gain, queue.score[s, place]), point
    queue.rank[s, place], queue.scored_at[s, place] = 0, clock


@inlined
def _find_best(queue: Queue, s: int, count: int) -> None:
    best, score = 0, 0.0
    for place in range(count):
        if queue.score[s, place] > score:
            best, score = place, queue.score[s, place]
    queue.best[s] = best


@inlined
def _top_subband(search: Search) -> int:
    queue, top, score = search.queue, -1, 0.0
    for s in range(len(queue.best)):
        if search.uplink.touched[s] and queue.score[s, queue.best[s]] > score:
            top, score = s, queue.score[s, queue.best[s]]
    return top
