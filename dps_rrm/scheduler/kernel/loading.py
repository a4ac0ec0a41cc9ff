"""Power control on fixed beams: climb each user's ladder of SINR targets while the caps allow.

With ``D`` the targets over the own gains and ``F`` the cross gains, a subband's powers are
``(I - D F)⁻¹ D 1``. One user's step changes one entry of ``D``, so keeping that inverse gives the
exact cost of each step, and says whether it is possible at all. Every state on the way meets its
targets within the caps.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.jit.bundle import bundle
from dps_rrm.jit.decorators import bare, bare_entry, inlined
from dps_rrm.scheduler.kernel.linalg import add_scaled, dot

ROUNDING = 1e-9
LOOK_AHEAD = 3
"""Rungs that one step may climb. Real tables are uneven: a dear rung hides cheap ones."""
RESERVE = 0.1
"""A point's power is priced at 1 / (RESERVE + the share of its cap that is left)."""


@bundle
class Given(NamedTuple):
    """One cluster."""

    member: IntArray  # [subband, slot]
    own: FloatArray  # [subband, slot]: gain of the slot's unit beam
    cross: FloatArray  # [subband, slot, slot]: received by the row from the others' unit beams
    point: IntArray  # [subband, slot, part]: that sends this part of the beam
    drain: FloatArray  # [subband, slot, part]: share of its cap that a unit beam takes
    size: IntArray  # [subband]
    ladder: FloatArray  # [user, rung]
    bits: FloatArray  # [user, rung]
    start: IntArray  # [user]: a rung that is likely to fit
    top: IntArray  # [user]
    backlog: FloatArray  # [user]
    served: FloatArray  # [user]
    order: IntArray  # [user]: by falling priority


@bundle
class State(NamedTuple):
    rung: IntArray  # [user]
    power: FloatArray  # [subband, slot]
    target: FloatArray  # [subband, slot]; 0 for a member that did not fit
    load: FloatArray  # [point]: share of the cap
    slot: IntArray  # [subband, user]
    inverse: FloatArray  # [subband, slot, slot], transposed
    cost: FloatArray  # [subband, slot]: of a unit of power
    extra: FloatArray  # [point]
    column: FloatArray  # [slot]
    filled: IntArray  # [user]: subcarriers
    limit: IntArray  # [user]: the highest rung that is of use and has not failed
    price: FloatArray  # [step]


def new_states(shape: tuple[int, ...], users: int, points: int) -> State:
    """Nobody is served yet. Each array has a leading axis of clusters."""
    clusters, subbands, slots = shape
    return State(
        rung=np.zeros((clusters, users), np.int64),
        power=np.zeros((clusters, subbands, slots)),
        target=np.zeros((clusters, subbands, slots)),
        load=np.zeros((clusters, points)),
        slot=np.full((clusters, subbands, users), -1),
        inverse=np.tile(np.eye(slots), (clusters, subbands, 1, 1)),
        cost=np.zeros((clusters, subbands, slots)),
        extra=np.zeros((clusters, points)),
        column=np.zeros((clusters, slots)),
        filled=np.zeros((clusters, users), np.int64),
        limit=np.zeros((clusters, users), np.int64),
        price=np.zeros((clusters, LOOK_AHEAD)),
    )


@bare_entry
def load_cluster(given: Given, state: State) -> None:
    for user in given.order:
        _admit(given, state, user)
    for user in given.order:
        limit = given.top[user] if state.filled[user] else 0
        while limit > 1 and given.bits[user, limit - 1] * state.filled[user] >= given.backlog[user]:
            limit -= 1
        state.limit[user], rung = limit, min(limit, given.start[user])
        while rung > 0 and not _climb(given, state, user, rung):
            rung -= 1
    while True:
        user, rung = _best_step(given, state)
        if user < 0:
            return
        if not _climb(given, state, user, rung):
            state.limit[user] = rung - 1


@inlined
def _admit(given: Given, state: State, user: int) -> None:
    """Put the user on the lowest rung in each of its subbands where that fits."""
    for s in range(len(given.size)):
        for k in range(given.member.shape[1]):
            if given.member[s, k] == user:
                target = given.ladder[user, 0]
                if _add_extra(given, state, s, k, target) & _take_extra(state):
                    _move(given, state, s, k, target)
                    state.slot[s, user] = k
                    state.filled[user] += given.size[s]


@bare
def _climb(given: Given, state: State, user: int, rung: int) -> bool:
    """Move the user to a rung on all its subbands, if that fits."""
    possible = True
    for s in range(len(given.size)):
        k = state.slot[s, user]
        if k >= 0:
            possible &= _add_extra(given, state, s, k, given.ladder[user, rung])
    if not possible & _take_extra(state):
        return False
    for s in range(len(given.size)):
        k = state.slot[s, user]
        if k >= 0:
            _move(given, state, s, k, given.ladder[user, rung])
    state.rung[user] = rung
    return True


@inlined
def _best_step(given: Given, state: State) -> tuple[int, int]:
    """The user and rung that add most log(throughput) for their price; -1 if none is left."""
    _price_beams(given, state)
    best, best_rung, merit = -1, 0, 0.0
    for user in range(len(given.top)):
        now, filled = state.rung[user], state.filled[user]
        steps = min(LOOK_AHEAD, state.limit[user] - now)
        if steps <= 0:
            continue
        _price_steps(given, state, user, steps)
        before = given.bits[user, now] * filled
        for step in range(steps):
            after = given.bits[user, now + step + 1] * filled
            value = (after - before) / (given.served[user] + (after + before) / 2)
            if state.price[step] < np.inf and value >= merit * state.price[step]:
                best, best_rung, merit = user, now + step + 1, value / state.price[step]
    return best, best_rung


@inlined
def _price_steps(given: Given, state: State, user: int, steps: int) -> None:
    for step in range(steps):
        state.price[step] = 1e-300
    for s in range(len(given.size)):
        k = state.slot[s, user]
        if k < 0:
            continue
        heard, echo = _listen(given, state, s, k)
        cost = dot(state.inverse[s, k], state.cost[s])
        for step in range(steps):
            target = given.ladder[user, state.rung[user] + step + 1]
            state.price[step] += cost * heard * _push(given, state, s, k, target, echo)


@inlined
def _price_beams(given: Given, state: State) -> None:
    for s in range(len(given.size)):
        for k in range(given.member.shape[1]):
            cost = 0.0
            for part in range(given.point.shape[2]):
                cost += given.drain[s, k, part] / (
                    RESERVE + 1 - state.load[given.point[s, k, part]]
                )
            state.cost[s, k] = cost


@inlined
def _listen(given: Given, state: State, s: int, k: int) -> tuple[float, float]:
    """A slot's noise and interference, and how much of a unit of its own power comes back to it."""
    cross = given.cross[s, k]
    return 1 + dot(cross, state.power[s]), dot(cross, state.inverse[s, k])


@inlined
def _push(given: Given, state: State, s: int, k: int, target: float, echo: float) -> float:
    """Powers grow by this multiple of the inverse's column, for each unit that the slot hears."""
    change = (target - state.target[s, k]) / given.own[s, k]
    room = 1 - change * echo
    return change / room if room > ROUNDING else np.inf


@bare
def _add_extra(given: Given, state: State, s: int, k: int, target: float) -> bool:
    """Note the load that a new target would add; say whether any power can reach it."""
    heard, echo = _listen(given, state, s, k)
    push = heard * _push(given, state, s, k, target, echo)
    if not push < np.inf:
        return False
    _drain(given, s, push, state.inverse[s, k], state.extra)
    return True


@bare
def _drain(given: Given, s: int, scale: float, power: FloatArray, load: FloatArray) -> None:
    for j in range(len(power)):
        for part in range(given.point.shape[2]):
            load[given.point[s, j, part]] += scale * power[j] * given.drain[s, j, part]


@bare
def _take_extra(state: State) -> bool:
    """Whether the noted load fits under the caps. Clears the note."""
    fits = True
    for q in range(len(state.load)):
        fits &= state.load[q] + state.extra[q] <= 1 + ROUNDING
        state.extra[q] = 0.0
    return fits


@bare
def _move(given: Given, state: State, s: int, k: int, target: float) -> None:
    """Set a target, and update powers, loads and the inverse (Sherman-Morrison)."""
    heard, echo = _listen(given, state, s, k)
    push = _push(given, state, s, k, target, echo)
    inverse, column = state.inverse[s], state.column
    for j in range(len(column)):
        column[j] = inverse[k, j]
    add_scaled(state.power[s], heard * push, column)
    _drain(given, s, heard * push, column, state.load)
    for i in range(len(column)):
        if given.member[s, i] >= 0:
            add_scaled(inverse[i], push * dot(given.cross[s, k], inverse[i]), column)
    state.target[s, k] = target
