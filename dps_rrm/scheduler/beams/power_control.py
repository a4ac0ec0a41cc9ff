"""Power control on fixed beams: raise each user's MCS while the caps allow it and it pays.

Let ``D`` hold each stream's target over its own gain, and ``F`` the cross gains. A subband's powers
are then ``(I - D F)⁻¹ D 1``. A new target for one stream changes one entry of ``D``, so that
inverse gives the exact cost of the step, and says whether it is possible at all. Every state on the
way meets its targets within the caps.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.numerics.linalg import add_scaled, dot
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.group import for_each_cluster
from dps_rrm.scheduler.problem import ROUNDING, Problem, carried, threshold, utility

LOOK_AHEAD = 3
"""Levels that one step may climb. Real tables are uneven, so a dear level can hide cheap ones."""
RESERVE = 0.1
"""A point's power is priced at ``1 / (RESERVE + the share of its cap that is left)``."""
MARGIN_STEP = 10**0.1
LITTLE_HARM = 0.01
"""Where other clusters charge for interference, a margin may cost this share of the utility."""


def fit_levels(
    problem: Problem,
    allocation: Allocation,
    clusters: BoolArray,
    gain: FloatArray,
    margin: FloatArray | None = None,
) -> None:
    """Set the levels, powers, SINRs and loads of some clusters in place.

    Users start from their present levels. One that does not fit on a subband even at level 0 is
    taken off it.

    Args:
        problem: The TTI.
        allocation: Gives the blocks and the beams.
        clusters: A mask.
        gain: Received by the row from the column's unit beam, ``[cluster, subband, slot, slot]``.
            Slots are filled in the order of the users, and of each one's layers.
        margin: Power that is left then lifts each user's SINR by up to this factor, ``[user]``.
    """
    (users, subbands, _, parts, _), slots = allocation.beam.shape, gain.shape[-1]
    harm, margin = allocation.harm(problem), np.ones(users) if margin is None else margin
    priority = np.where(problem.repeat > 0, np.inf, problem.weight)[problem.users]
    order = problem.users[np.lexsort((-priority, problem.home[problem.users]))]

    def work(todo: IntArray) -> None:
        fields: list[np.ndarray] = [
            *(gain, harm, margin, order),
            np.empty((users, subbands), np.int64),
            *np.empty((3, users), np.int64),
            *np.empty((2, users)),
            np.empty((subbands, slots, parts), np.int64),
            np.empty((subbands, slots, parts)),
            *np.empty((4, subbands, slots)),
            *np.empty((2, subbands, slots, slots)),
            *np.zeros((2, allocation.price.shape[1])),
            np.empty(slots),
            np.empty((2, LOOK_AHEAD)),
        ]
        _fit_clusters(problem, allocation, State(*fields), todo)

    for_each_cluster(problem, clusters, work, effort=20)


@bundle
class State(NamedTuple):
    """What ``fit_levels`` is given, each user's progress, and then one cluster's subbands."""

    gain: FloatArray
    beam_harm: FloatArray  # [user, subband, layer]: ``Allocation.harm``
    most_margin: FloatArray  # [user]
    order: IntArray  # ``Problem.users``, the most important first in each cluster
    slot: IntArray  # [user, subband]: of its first layer, or -1
    size: IntArray  # [user]: subcarriers × layers
    limit: IntArray  # [user]: the highest level that is of use and has not failed
    first_level: IntArray  # [user]: the one that it came with
    merit: FloatArray  # [user]: of its next step, when that was last computed
    margin: FloatArray  # [user]: so far; inf once it can rise no further
    point: IntArray  # [subband, slot, part]: the sender of this part of the beam
    share: FloatArray  # [subband, slot, part]: of that point's cap, for a unit beam
    harm: FloatArray  # [subband, slot]
    own: FloatArray  # [subband, slot]: gain of the slot's unit beam
    power: FloatArray  # [subband, slot]
    target: FloatArray  # [subband, slot]
    cross: FloatArray  # [subband, slot, slot]: F
    inverse: FloatArray  # [subband, slot, slot], transposed
    load: FloatArray  # [point]: share of the cap
    extra: FloatArray  # [point]: the load that a step would add
    column: FloatArray  # [slot]
    step: FloatArray  # [priced power or harm, step]


@bare_entry
def _fit_clusters(problem: Problem, allocation: Allocation, state: State, todo: IntArray) -> None:
    for c in todo:
        users = state.order[problem.first[c] : problem.first[c + 1]]
        _prepare(problem, allocation, c, state)
        for user in users:
            _admit(problem, allocation, state, user)
        for user in users:
            _restart(problem, allocation, state, user)
        # Users climb in two rounds. In one, the first could leave no power for the last.
        for short in (LOOK_AHEAD, 0):
            for user in users:
                level = state.first_level[user] - (0 if problem.repeat[user] else short)
                while level > allocation.level[user]:
                    level -= not _climb(problem, allocation, state, user, level)
        _climb_by_merit(problem, allocation, state, users)
        _add_margins(problem, allocation, state, users)
        for user in users:
            _write(allocation, state, user)
        for q in range(len(state.load)):
            allocation.load[c, q] = state.load[q]


@bare
def _prepare(problem: Problem, allocation: Allocation, c: int, state: State) -> None:
    gain, (slots, parts) = state.gain[c], state.point.shape[1:]
    for q in range(len(state.load)):
        state.load[q] = 0.0
    for s in range(len(problem.size)):
        for k in range(slots):
            state.power[s, k] = state.target[s, k] = state.harm[s, k] = 0.0
            state.own[s, k] = gain[s, k, k]
            for j in range(slots):
                state.cross[s, k, j] = gain[s, k, j] if j != k else 0.0
                state.inverse[s, k, j] = j == k
            for part in range(parts):
                state.point[s, k, part], state.share[s, k, part] = 0, 0.0
        k = 0
        for user in problem.users[problem.first[c] : problem.first[c + 1]]:
            q = allocation.point[user, s]
            state.slot[user, s] = k if q >= 0 else -1
            for layer in range(allocation.rank[user] if q >= 0 else 0):
                state.harm[s, k] = problem.width[s] * state.beam_harm[user, s, layer]
                for part in range(parts):
                    state.point[s, k, part] = part if parts > 1 else q
                    for x in allocation.beam[user, s, layer, part]:
                        state.share[s, k, part] += problem.width[s] * (x.real**2 + x.imag**2)
                k += 1


@bare
def _write(allocation: Allocation, state: State, user: int) -> None:
    for s in range(len(state.power)):
        k = state.slot[user, s]
        for layer in range(allocation.power.shape[2]):
            sent = k >= 0 and layer < allocation.rank[user]
            allocation.power[user, s, layer] = state.power[s, k + layer] if sent else 0.0
            allocation.sinr[user, s, layer] = state.target[s, k + layer] if sent else 0.0
        if k < 0:
            allocation.point[user, s] = -1


@bare
def _admit(problem: Problem, allocation: Allocation, state: State, user: int) -> None:
    """Put the user on level 0 in each of its subbands where that fits."""
    rank, state.size[user] = allocation.rank[user], 0
    for s in range(len(problem.size)):
        if state.slot[user, s] >= 0:
            if _retarget(state, user, rank, s, s + 1, 0.0, problem.least[user]):
                state.size[user] += rank * problem.size[s]
            else:
                state.slot[user, s] = -1


@bare
def _restart(problem: Problem, allocation: Allocation, state: State, user: int) -> None:
    """Note the highest level of use to the user, and the one that it came with."""
    size, limit = state.size[user], problem.top[user] if state.size[user] else 0
    while limit > 1 and carried(problem, user, limit - 1, size) >= problem.backlog[user]:
        limit -= 1
    state.first_level[user] = min(limit, allocation.level[user])
    state.limit[user], state.merit[user], allocation.level[user] = limit, np.inf, 0
    state.margin[user] = 1.0


@bare
def _climb_by_merit(
    problem: Problem, allocation: Allocation, state: State, users: IntArray
) -> None:
    """Take the best step until none is left. Merits only fall, so each is renewed at the top."""
    user = _top_user(state, users)
    while user >= 0:
        level = _best_step(problem, allocation, state, user)
        if _top_user(state, users) == user:
            state.merit[user] = np.inf
            if not _climb(problem, allocation, state, user, level):
                state.limit[user] = level - 1
        user = _top_user(state, users)


@bare
def _add_margins(problem: Problem, allocation: Allocation, state: State, users: IntArray) -> None:
    """Raise the targets in turns, each while it fits and does little harm to other clusters."""
    rising = True
    while rising:
        rising = False
        for user in users:
            if state.margin[user] < state.most_margin[user]:
                rising |= _raise_margin(problem, allocation, state, user)


@bare
def _raise_margin(problem: Problem, allocation: Allocation, state: State, user: int) -> bool:
    level, subbands, harm = allocation.level[user], len(problem.size), 0.0
    for s in range(subbands):
        if state.slot[user, s] >= 0:
            harm += state.power[s, state.slot[user, s]] * state.harm[s, state.slot[user, s]]
    margin = min(state.margin[user] * MARGIN_STEP, state.most_margin[user])
    target, rank = threshold(problem, user, level), allocation.rank[user]
    value = utility(problem, user, carried(problem, user, level, state.size[user]))
    fits = harm * rank < LITTLE_HARM * value
    fits = fits and _retarget(
        state, user, rank, 0, subbands, state.margin[user] * target, margin * target
    )
    state.margin[user] = margin if fits else np.inf
    return fits


@inlined
def _top_user(state: State, users: IntArray) -> int:
    best, merit = -1, 0.0
    for user in users:
        if state.merit[user] > merit:
            best, merit = user, state.merit[user]
    return best


@bare
def _climb(problem: Problem, allocation: Allocation, state: State, user: int, level: int) -> bool:
    """Move the user to a level on all its subbands, if that fits."""
    old, new = threshold(problem, user, allocation.level[user]), threshold(problem, user, level)
    fits = _retarget(state, user, allocation.rank[user], 0, len(problem.size), old, new)
    if fits:
        allocation.level[user] = level
    return fits


@bare
def _retarget(
    state: State, user: int, rank: int, low: int, high: int, old: float, new: float
) -> bool:
    """Raise a user's target on subbands ``low:high``, layer by layer; all or nothing."""
    slot = state.slot[user]
    for layer in range(rank):
        fits = True
        for s in range(low, high):
            if slot[s] >= 0:
                k = slot[s] + layer
                heard, feedback = _interference(state, s, k)
                push = heard * _push(state, s, k, new, feedback)
                fits &= push < np.inf
                _add_load(state, s, push, state.inverse[s, k], state.extra)
        for q in range(len(state.load)):
            fits &= state.load[q] + state.extra[q] <= 1 + ROUNDING
            state.extra[q] = 0.0
        for moved in range(layer if fits else 0, layer + fits):
            for s in range(low, high):
                if slot[s] >= 0:
                    _move(state, s, slot[s] + moved, new if fits else old)
        if not fits:
            return False
    return True


@bare
def _best_step(problem: Problem, allocation: Allocation, state: State, user: int) -> int:
    """The level that adds most utility for its price. This renews the user's merit."""
    now, size, best = allocation.level[user], state.size[user], -1
    steps, state.merit[user] = min(LOOK_AHEAD, state.limit[user] - now), 0.0
    if steps > 0:
        _price_steps(problem, allocation, state, user, steps)
    before = utility(problem, user, carried(problem, user, now, size))
    for step in range(steps):
        gain = utility(problem, user, carried(problem, user, now + step + 1, size)) - before
        merit = (gain - state.step[1, step] + 1e-30) / state.step[0, step]
        if merit >= state.merit[user] and merit > 0:
            best, state.merit[user] = now + step + 1, merit
    return best


@bare
def _price_steps(
    problem: Problem, allocation: Allocation, state: State, user: int, steps: int
) -> None:
    price = state.extra
    for q in range(len(price)):
        price[q] = 1 / (RESERVE + 1 - state.load[q])
    for step in range(steps):
        state.step[0, step], state.step[1, step] = 1e-100, 0.0
    for s in range(len(problem.size)):
        first = state.slot[user, s]
        for k in range(first, first + allocation.rank[user] if first >= 0 else first):
            heard, feedback = _interference(state, s, k)
            column, cost = state.inverse[s, k], 0.0
            for j in range(len(column)):
                for part in range(state.point.shape[2]):
                    cost += column[j] * state.share[s, j, part] * price[state.point[s, j, part]]
            harm = dot(column, state.harm[s])
            for step in range(steps):
                target = threshold(problem, user, allocation.level[user] + step + 1)
                push = heard * _push(state, s, k, target, feedback)
                state.step[0, step] += cost * push
                state.step[1, step] += harm * push
    for q in range(len(price)):
        price[q] = 0.0


@inlined
def _interference(state: State, s: int, k: int) -> tuple[float, float]:
    """A slot's noise and interference, and how much more of it a unit of its own power causes."""
    cross = state.cross[s, k]
    return 1 + dot(cross, state.power[s]), dot(cross, state.inverse[s, k])


@inlined
def _push(state: State, s: int, k: int, target: float, feedback: float) -> float:
    """Powers grow by this multiple of the inverse's column, for each unit that the slot hears."""
    change = (target - state.target[s, k]) / state.own[s, k]
    room = 1 - change * feedback
    return change / room if room > ROUNDING else np.inf


@bare
def _add_load(state: State, s: int, scale: float, power: FloatArray, load: FloatArray) -> None:
    for j in range(len(power)):
        for part in range(state.point.shape[2]):
            load[state.point[s, j, part]] += scale * power[j] * state.share[s, j, part]


@bare
def _move(state: State, s: int, k: int, target: float) -> None:
    """Set a target, and update the powers, the loads and the inverse (Sherman-Morrison)."""
    heard, feedback = _interference(state, s, k)
    push = _push(state, s, k, target, feedback)
    inverse, column = state.inverse[s], state.column
    for j in range(len(column)):
        column[j] = inverse[k, j]
    add_scaled(state.power[s], heard * push, column)
    _add_load(state, s, heard * push, column, state.load)
    for i in range(len(column)):
        if state.own[s, i] > 0:
            add_scaled(inverse[i], push * dot(state.cross[s, k], inverse[i]), column)
    state.target[s, k] = target
