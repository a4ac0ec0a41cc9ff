"""Power control on fixed beams: raise each user's MCS while the caps allow and it pays.

With ``D`` the targets over the own gains and ``F`` the cross gains, a subband's powers are
``(I - D F)⁻¹ D 1``. One stream's step changes one entry of ``D``, so keeping that inverse gives the
exact cost of each step, and says whether it is possible at all. Every state on the way meets its
targets within the caps.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.numerics.linalg import add_scaled, dot
from dps_rrm.scheduler.kernel.cluster import ROUNDING, Band, Cluster, utility_gain

LOOK_AHEAD = 3
"""Levels that one step may climb. Real tables are uneven: a dear level hides cheap ones."""
RESERVE = 0.1
"""A point's power is priced at 1 / (RESERVE + the share of its cap that is left)."""


@bundle
class Beams(NamedTuple):
    """One cluster."""

    stream: IntArray  # [subband, slot]; -1 is empty
    own: FloatArray  # [subband, slot]: gain of the slot's unit beam
    cross: FloatArray  # [subband, slot, slot]: received by the row from the others' unit beams
    point: IntArray  # [subband, slot, part]: that sends this part of the beam
    drain: FloatArray  # [subband, slot, part]: share of its cap that a unit beam takes
    harm: FloatArray  # [subband, slot]: utility that a unit beam takes from other clusters
    start: IntArray  # [user]: a level that is likely to fit
    order: IntArray  # [user]: by falling priority


@bundle
class State(NamedTuple):
    level: IntArray  # [user]
    power: FloatArray  # [subband, slot]
    target: FloatArray  # [subband, slot]; 0 for a member that did not fit
    load: FloatArray  # [point]: share of the cap
    slot: IntArray  # [subband, stream]
    inverse: FloatArray  # [subband, slot, slot], transposed
    extra: FloatArray  # [point]
    column: FloatArray  # [slot]
    size: IntArray  # [user]: subcarriers × layers
    limit: IntArray  # [user]: the highest level that is of use and has not failed
    merit: FloatArray  # [user]: of its next step, when last computed
    step: FloatArray  # [power or harm, step]


def new_states(shape: tuple[int, ...], users: int, layers: int, points: int) -> State:
    """Nobody is served yet. Each array has a leading axis of clusters."""
    clusters, subbands, slots = shape
    return State(
        level=np.zeros((clusters, users), np.int64),
        power=np.zeros(shape),
        target=np.zeros(shape),
        load=np.zeros((clusters, points)),
        slot=np.full((clusters, subbands, users * layers), -1),
        inverse=np.tile(np.eye(slots), (clusters, subbands, 1, 1)),
        extra=np.zeros((clusters, points)),
        column=np.zeros((clusters, slots)),
        size=np.zeros((clusters, users), np.int64),
        limit=np.zeros((clusters, users), np.int64),
        merit=np.full((clusters, users), np.inf),
        step=np.zeros((clusters, 2, LOOK_AHEAD)),
    )


@bare_entry
def load_cluster(cluster: Cluster, band: Band, beams: Beams, state: State) -> None:
    for s in range(len(band.size)):
        for k in range(beams.stream.shape[1]):
            if beams.stream[s, k] >= 0:
                state.slot[s, beams.stream[s, k]] = k
    for user in beams.order:
        _admit(cluster, band, beams, state, user)
    for user in beams.order:
        limit, bits = cluster.top[user] if state.size[user] else 0, cluster.bits[user]
        while limit > 1 and bits[limit - 1] * state.size[user] >= cluster.backlog[user]:
            limit -= 1
        state.limit[user], level = limit, min(limit, beams.start[user])
        while level > 0 and not _climb(cluster, band, beams, state, user, level):
            level -= 1
    while True:  # Merits only fall, so each is renewed only when it comes to the top.
        user = _top_user(state)
        if user < 0:
            return
        level = _best_step(cluster, band, beams, state, user)
        if _top_user(state) == user and not _climb(cluster, band, beams, state, user, level):
            state.limit[user] = level - 1
        if state.level[user] == level:
            state.merit[user] = np.inf


@inlined
def _top_user(state: State) -> int:
    best, merit = -1, 0.0
    for user in range(len(state.merit)):
        if state.merit[user] > merit:
            best, merit = user, state.merit[user]
    return best


@inlined
def _admit(cluster: Cluster, band: Band, beams: Beams, state: State, user: int) -> None:
    """Put the user on the lowest level in each of its subbands where that fits."""
    first = user * band.layers
    for s in range(len(band.size)):
        if state.slot[s, first] < 0:
            continue
        fits = _retarget(band, beams, state, user, s, s + 1, 0.0, cluster.threshold[user, 0])
        for stream in range(first, first + band.layers):
            state.size[user] += band.size[s] * (fits and state.slot[s, stream] >= 0)
            if not fits:
                state.slot[s, stream] = -1


@bare
def _climb(cluster: Cluster, band: Band, beams: Beams, state: State, user: int, level: int) -> bool:
    """Move the user to a level on all its subbands, if that fits."""
    before, after = cluster.threshold[user, state.level[user]], cluster.threshold[user, level]
    fits = _retarget(band, beams, state, user, 0, len(band.size), before, after)
    if fits:
        state.level[user] = level
    return fits


@bare
def _retarget(
    band: Band, beams: Beams, state: State, user: int, low: int, high: int, old: float, new: float
) -> bool:
    """Raise a user's target on subbands ``low:high``, layer by layer; all or nothing."""
    first = user * band.layers
    for stream in range(first, first + band.layers):
        possible = True
        for s in range(low, high):
            if state.slot[s, stream] >= 0:
                possible &= _add_extra(beams, state, s, state.slot[s, stream], new)
        fits = possible & _take_extra(state)
        for moved in range(stream if fits else first, stream + fits):
            for s in range(low, high):
                if state.slot[s, moved] >= 0:
                    _move(beams, state, s, state.slot[s, moved], new if fits else old)
        if not fits:
            return False
    return True


@inlined
def _best_step(cluster: Cluster, band: Band, beams: Beams, state: State, user: int) -> int:
    """The level that adds most utility for its price. Renews the user's merit."""
    now, size, best = state.level[user], state.size[user], -1
    steps, state.merit[user] = min(LOOK_AHEAD, state.limit[user] - now), 0.0
    if steps > 0:
        _price_steps(cluster, band, beams, state, user, steps)
    for step in range(steps):
        before, after = cluster.bits[user, now] * size, cluster.bits[user, now + step + 1] * size
        value = utility_gain(cluster.rate_weight[user], cluster.bend[user], before, after)
        merit = (value - state.step[1, step]) / state.step[0, step]
        if merit >= state.merit[user] and merit > 0:
            best, state.merit[user] = now + step + 1, merit
    return best


@inlined
def _price_steps(
    cluster: Cluster, band: Band, beams: Beams, state: State, user: int, steps: int
) -> None:
    price = state.extra
    for q in range(len(price)):
        price[q] = 1 / (RESERVE + 1 - state.load[q])
    for step in range(steps):
        state.step[0, step], state.step[1, step] = 1e-100, 0.0
    for s in range(len(band.size)):
        for stream in range(user * band.layers, (user + 1) * band.layers):
            k = state.slot[s, stream]
            if k < 0:
                continue
            heard, echo = _listen(beams, state, s, k)
            column, cost = state.inverse[s, k], 0.0
            for j in range(len(column)):
                for part in range(beams.point.shape[2]):
                    cost += column[j] * beams.drain[s, j, part] * price[beams.point[s, j, part]]
            harm = dot(column, beams.harm[s])
            for step in range(steps):
                target = cluster.threshold[user, state.level[user] + step + 1]
                push = heard * _push(beams, state, s, k, target, echo)
                state.step[0, step] += cost * push
                state.step[1, step] += harm * push
    for q in range(len(price)):
        price[q] = 0.0


@inlined
def _listen(beams: Beams, state: State, s: int, k: int) -> tuple[float, float]:
    """A slot's noise and interference, and how much of a unit of its own power comes back to it."""
    cross = beams.cross[s, k]
    return 1 + dot(cross, state.power[s]), dot(cross, state.inverse[s, k])


@inlined
def _push(beams: Beams, state: State, s: int, k: int, target: float, echo: float) -> float:
    """Powers grow by this multiple of the inverse's column, for each unit that the slot hears."""
    change = (target - state.target[s, k]) / beams.own[s, k]
    room = 1 - change * echo
    return change / room if room > ROUNDING else np.inf


@bare
def _add_extra(beams: Beams, state: State, s: int, k: int, target: float) -> bool:
    """Note the load that a new target would add; say whether any power can reach it."""
    heard, echo = _listen(beams, state, s, k)
    push = heard * _push(beams, state, s, k, target, echo)
    if not push < np.inf:
        return False
    _drain(beams, s, push, state.inverse[s, k], state.extra)
    return True


@bare
def _drain(beams: Beams, s: int, scale: float, power: FloatArray, load: FloatArray) -> None:
    for j in range(len(power)):
        for part in range(beams.point.shape[2]):
            load[beams.point[s, j, part]] += scale * power[j] * beams.drain[s, j, part]


@bare
def _take_extra(state: State) -> bool:
    """Whether the noted load fits under the caps. Clears the note."""
    fits = True
    for q in range(len(state.load)):
        fits &= state.load[q] + state.extra[q] <= 1 + ROUNDING
        state.extra[q] = 0.0
    return fits


@bare
def _move(beams: Beams, state: State, s: int, k: int, target: float) -> None:
    """Set a target, and update powers, loads and the inverse (Sherman-Morrison)."""
    heard, echo = _listen(beams, state, s, k)
    push = _push(beams, state, s, k, target, echo)
    inverse, column = state.inverse[s], state.column
    for j in range(len(column)):
        column[j] = inverse[k, j]
    add_scaled(state.power[s], heard * push, column)
    _drain(beams, s, heard * push, column, state.load)
    for i in range(len(column)):
        if beams.stream[s, i] >= 0:
            add_scaled(inverse[i], push * dot(beams.cross[s, k], inverse[i]), column)
    state.target[s, k] = target
