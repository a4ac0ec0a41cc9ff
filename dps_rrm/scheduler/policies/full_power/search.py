"""Who gets each point's subbands: a local search with one move, which gives a user new subbands.

It first finds the answer of ``single-user``, with every user at its serving cell and every
neighbour taken as sending. From there users may take any offer, and may silence their neighbours.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.policies.full_power.offers import STATES, Offers

PASSES = 4
"""The most rounds over a cluster's users, in each of the two stages."""
ROUNDING = 1e-9


@bundle
class Wishes(NamedTuple):
    """A user's utility for ``b`` bits is ``weight × log(1 + curvature × b) / curvature``."""

    size: IntArray  # [subband]: subcarriers; only the last subband may be short
    sinr: FloatArray  # [mcs]: what it needs
    bits: FloatArray  # [mcs]: what a subcarrier of a layer carries
    least: float  # No block is sent below this SINR.
    weight: FloatArray  # [user]
    curvature: FloatArray  # [user]
    most: FloatArray  # [user, 2]: the bits that are of use in the first block, and in both
    repeat: IntArray  # [user]: subcarriers × layers of a retransmission, or 0
    first: IntArray  # [user + 1]: where its offers start
    group: IntArray  # [offer]: the end of the run of offers that it may be mixed with in one block
    open: BoolArray  # [offer, state]
    at_home: BoolArray  # [offer]: one block from the serving cell
    offset: FloatArray  # [offer]: the factor on the SINR that an MCS needs
    order: IntArray  # [offer, subband]: the best subband first


@bundle
class Grid(NamedTuple):
    """The grants, and each user's sums over its subbands."""

    offer: IntArray  # [cluster, subband, point]: the one that the point sends, or -1
    state: IntArray  # [cluster, subband, point]: of that offer's neighbours
    width: IntArray  # [user]: subcarriers
    error: FloatArray  # [user, block]: times the subcarriers
    value: FloatArray  # [user]: its utility
    group: IntArray  # [user]: of its offers
    saved: IntArray  # [subband, point]: a cluster's ``offer`` before a move
    trial: IntArray  # [point]: what a subband's ``offer`` would become
    coordinated: BoolArray  # [cluster]: it has reached the second stage


@bare_entry
def share_band(
    offers: Offers, wishes: Wishes, grid: Grid, users: IntArray, first: IntArray
) -> None:
    """Fill the grid. Points are places in a cluster, whose ``users`` start at ``first``."""
    for c in range(len(first) - 1):
        own = users[first[c] : first[c + 1]]
        for stage in range(2):
            grid.coordinated[c] = stage == 1
            for s in range(len(wishes.size)):
                _copy(grid.trial, grid.offer[c, s])
                _change(offers, wishes, grid, c, s, True)
            for _ in range(PASSES):
                improved = False
                for user in own:
                    m = wishes.first[user]
                    while m < wishes.first[user + 1]:
                        improved |= _move(offers, wishes, grid, own, c, m)
                        m = wishes.group[m]
                if not improved:
                    break


@bare
def _move(offers: Offers, wishes: Wishes, grid: Grid, users: IntArray, c: int, m: int) -> bool:
    """Serve a user by the group of offers from ``m`` on, unless that loses utility."""
    user, usable = offers.user[m], False
    for n in range(m, wishes.group[m]):
        usable |= wishes.open[n, STATES - 1] and (wishes.at_home[n] or grid.coordinated[c])
    if not usable:
        return False
    for s in range(len(wishes.size)):
        _copy(grid.saved[s], grid.offer[c, s])
    urgent, before = wishes.repeat[user] > 0 and grid.width[user] == 0, grid.value[user]
    gain = _remove(offers, wishes, grid, c, user) if grid.width[user] else 0.0
    need = wishes.repeat[user] // offers.rank[m, 0]
    for s in wishes.order[m]:
        left = need - grid.width[user] - wishes.size[s]
        if need and (left < 0 or left % wishes.size[0] not in (0, need % wishes.size[0])):
            continue
        best, chosen, muted = -np.inf if need else ROUNDING * grid.value[user], -1, 0
        for n in range(m, wishes.group[m]):
            for mute in range(STATES if grid.coordinated[c] else int(wishes.at_home[n])):
                if _propose(offers, wishes, grid, c, s, n, mute):
                    value = _change(offers, wishes, grid, c, s, False)
                    if value > best:
                        best, chosen, muted = value, n, mute
        if chosen >= 0:
            _propose(offers, wishes, grid, c, s, chosen, muted)
            gain += _change(offers, wishes, grid, c, s, True)
    if not need or grid.width[user] == need:
        gain += _refill(offers, wishes, grid, users, c) if grid.width[user] else 0.0
        if urgent or gain > ROUNDING * (before + grid.value[user]):
            return True
    _undo(offers, wishes, grid, c)
    return False


@bare
def _undo(offers: Offers, wishes: Wishes, grid: Grid, c: int) -> None:
    """Go back to the saved grants. The new ones leave first, so that no user has two ranks."""
    for returning in range(2):
        for s in range(len(wishes.size)):
            differs = False
            for q in range(len(grid.trial)):
                same = grid.offer[c, s, q] == grid.saved[s, q]
                grid.trial[q] = grid.saved[s, q] if same or returning else -1
                differs |= not same
            if differs:
                _change(offers, wishes, grid, c, s, True)


@bare
def _remove(offers: Offers, wishes: Wishes, grid: Grid, c: int, user: int) -> float:
    """Take all subbands from a user, and return the change in utility."""
    gain = 0.0
    for s in range(len(wishes.size)):
        m = _offer_of(offers, grid.offer[c, s], user)
        if m >= 0:
            _copy(grid.trial, grid.offer[c, s])
            _vacate(offers, grid.trial, offers.point[m, 0])
            gain += _change(offers, wishes, grid, c, s, True)
    return gain


@bare
def _refill(offers: Offers, wishes: Wishes, grid: Grid, users: IntArray, c: int) -> float:
    """Give what a move has left free to the users who gain most from it."""
    gain = 0.0
    for s in range(len(wishes.size)):
        for q in range(len(grid.trial)):
            if grid.saved[s, q] < 0 or grid.offer[c, s, q] >= 0:
                continue
            best, chosen = 0.0, -1
            for user in users:
                if wishes.repeat[user] or _offer_of(offers, grid.offer[c, s], user) >= 0:
                    continue
                for m in range(wishes.first[user], wishes.first[user + 1]):
                    if (
                        offers.point[m, 0] == q
                        and (grid.width[user] == 0 or grid.group[user] == wishes.group[m])
                        and (wishes.at_home[m] or grid.coordinated[c])
                        and _propose(offers, wishes, grid, c, s, m, 0)
                    ):
                        value = _change(offers, wishes, grid, c, s, False)
                        if value > best:
                            best, chosen = value, m
            if chosen >= 0 and best > ROUNDING * grid.value[offers.user[chosen]]:
                _propose(offers, wishes, grid, c, s, chosen, 0)
                gain += _change(offers, wishes, grid, c, s, True)
    return gain


@bare
def _propose(offers: Offers, wishes: Wishes, grid: Grid, c: int, s: int, m: int, mute: int) -> bool:
    """Set the trial: offer ``m`` takes its points, and the neighbours in ``mute`` fall silent.

    It fails if a retransmission would have to leave, or if a neighbour is silent anyway.
    """
    now = grid.offer[c, s]
    for n in range(2):
        if mute >> n & 1 and (offers.neighbour[m, n] < 0 or now[offers.neighbour[m, n]] < 0):
            return False
    _copy(grid.trial, now)
    for n in range(2):
        for q in (offers.point[m, n], offers.neighbour[m, n] if mute >> n & 1 else -1):
            if q >= 0 and grid.trial[q] >= 0:
                if wishes.repeat[offers.user[grid.trial[q]]]:
                    return False
                _vacate(offers, grid.trial, q)
    for q in offers.point[m]:
        if q >= 0:
            grid.trial[q] = m
    return True


@bare
def _change(offers: Offers, wishes: Wishes, grid: Grid, c: int, s: int, commit: bool) -> float:
    """The utility that the trial would add on a subband. With ``commit`` it takes effect."""
    gain = 0.0
    for q in range(len(grid.trial)):
        old, new, before, after = grid.offer[c, s, q], grid.trial[q], grid.state[c, s, q], 0
        for n in range(2 if new >= 0 and grid.coordinated[c] else 0):
            other = offers.neighbour[new, n]
            after |= int(other >= 0 and grid.trial[other] < 0) << n
        if old == new and before == after:
            continue
        possible = new < 0 or (wishes.open[new, after] and offers.error[new, after, 0, s] < 1)
        if not (possible or commit):
            return -np.inf
        if old >= 0 and offers.point[old, 0] == q:
            gain += _shift(
                offers, wishes, grid, old, s, before, after if old == new else -1, commit
            )
        if new >= 0 and offers.point[new, 0] == q and old != new:
            gain += _shift(offers, wishes, grid, new, s, -1, after, commit)
        if commit:
            grid.offer[c, s, q], grid.state[c, s, q] = new, after
    return gain


@bare
def _shift(
    offers: Offers,
    wishes: Wishes,
    grid: Grid,
    m: int,
    s: int,
    before: int,
    after: int,
    commit: bool,
) -> float:
    """What a user gains if its state on a subband changes. -1 means that it is not served there."""
    user = offers.user[m]
    width, one, two = grid.width[user], grid.error[user, 0], grid.error[user, 1]
    for state, size in ((before, -wishes.size[s]), (after, wishes.size[s])):
        if state >= 0:
            width += size
            one += size * offers.error[m, state, 0, s]
            two += size * offers.error[m, state, 1, s]
    value = 0.0
    if width:
        bits = min(_bits(wishes, m, width, one) * offers.rank[m, 0], wishes.most[user, 0])
        if offers.rank[m, 1]:
            bits = min(
                bits + _bits(wishes, m, width, two) * offers.rank[m, 1], wishes.most[user, 1]
            )
        x = wishes.curvature[user] * bits
        value = wishes.weight[user] * bits * (np.log1p(x) / x if x else 1.0)
    gain = value - grid.value[user]
    if commit:
        grid.width[user], grid.value[user] = width, value
        grid.error[user, 0], grid.error[user, 1] = one * (width > 0), two * (width > 0)
        if after >= 0:
            grid.group[user] = wishes.group[m]
    return gain


@bare
def _bits(wishes: Wishes, m: int, width: int, error: float) -> float:
    """Of one layer. Below the lowest MCS's threshold, bits count in proportion to the SINR."""
    sinr = (width / max(error, 1e-12) - 1) * (1 + ROUNDING)
    if sinr < wishes.least:
        return 0.0
    sinr /= wishes.offset[m]
    if sinr < wishes.sinr[0]:
        return width * wishes.bits[0] * sinr / wishes.sinr[0]
    return width * wishes.bits[np.searchsorted(wishes.sinr, sinr, side="right") - 1]


@bare
def _offer_of(offers: Offers, sent: IntArray, user: int) -> int:
    """A user's offer among those of a subband, or -1."""
    for m in sent:
        if m >= 0 and offers.user[m] == user:
            return m
    return -1


@bare
def _vacate(offers: Offers, sent: IntArray, q: int) -> None:
    """Take the offer that point ``q`` sends off both of its points."""
    for point in offers.point[sent[q]]:
        if point >= 0:
            sent[point] = -1


@bare
def _copy(target: IntArray, source: IntArray) -> None:
    for q in range(len(target)):
        target[q] = source[q]
