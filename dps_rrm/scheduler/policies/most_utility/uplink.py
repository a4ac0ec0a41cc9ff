"""The search's state: a dual uplink, the SINRs in it, and what those are worth to each user.

Every set of uplink powers ``λ`` gives SINRs that the downlink can reach too, at the priced power
``Σ λ``. So the search needs no test of feasibility. It maximises ``Σ value - Σ λ``.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.problem import Problem, threshold, utility

CELL_BITS, LOWEST_OCTAVE, OCTAVES = 7, -30, 70
"""The grid of ``Rules.curve``. It follows the bits of a float, so a look-up needs no logarithm.
A cell is under 0.04 dB wide, so that an SINR just below an MCS does not pass for one above it."""
TRIALS = 8
"""SINRs that are tried for a newcomer; a multiple of the vector's lanes."""


def curve_grid() -> FloatArray:
    """The SINRs at which ``Rules.curve`` holds the rate."""
    octave, cell = np.divmod(np.arange((OCTAVES << CELL_BITS) + 1), 1 << CELL_BITS)
    return 2.0 ** (LOWEST_OCTAVE + octave) * (1 + cell / (1 << CELL_BITS))


@bundle
class Rules(NamedTuple):
    """The scalars are described in ``UtilitySearch``."""

    curve: FloatArray  # The table's bits over the SINR, made continuous.
    handicap: FloatArray  # [user, point]: bits of each subcarrier that do not count there
    ceiling: FloatArray  # [user]: an SINR above this adds no bits
    duty: FloatArray  # [user]: extra value of each subcarrier, for a block that must be sent
    worth: FloatArray  # [cluster, point]: what an e-fold of its power is worth to its keenest user
    own_worth: FloatArray  # [user, point]: what it is worth to this user
    thorough: BoolArray  # [cluster]: it is small enough for every move
    moving: BoolArray  # [user]: it tries its moves, and seeks more subbands, in this TTI
    mode: ComplexArray  # [stream, subband, ant]: at full power, the row on which RZF is designed
    full_power: bool
    single_user: bool
    rivals: int
    spare_value: float
    spare_sinr: float
    peak_power: float
    balances: int
    power_step: float
    price_step: float
    least_price: float
    kept_leak: float
    overload: float
    least_gain: float
    clear_gain: float
    near_miss: float
    dominant: float
    trial_loss: float


@bundle
class Blocks(NamedTuple):
    """Each user's block so far. Its MCS follows the harmonic mean of its streams' SINRs."""

    point: IntArray  # [user, subband]; -1 where it is not served
    rank: IntArray  # [user]
    size: IntArray  # [user]: subcarriers × layers
    inverse: FloatArray  # [user, subband]: Σ subcarriers / SINR over the layers
    total: FloatArray  # [user]: the sum of those
    lost: FloatArray  # [user]: bits that its handicaps take
    value: FloatArray  # [user]
    # Its value falls gently until ``total`` reaches the knee, and then by the slope.
    gentle: FloatArray  # [user]
    knee: FloatArray  # [user]
    slope: FloatArray  # [user]


@bundle
class Uplink(NamedTuple):
    """One cluster. Rows are those of ``Groups``."""

    sigma: FloatArray  # [row, point, flat]: Σ
    inverse: FloatArray  # [row, point, flat]
    stale: FloatArray  # [row, point]: relative change in Σ since its inverse and beams were made
    # For one newcomer:
    beam: ComplexArray  # [layer, ant]
    gain: FloatArray  # [layer]: its SINR for a unit of λ
    power: FloatArray  # [layer]: the downlink power for a unit of SINR
    overlap: FloatArray  # [layer]: the interference of its other layers, likewise
    trial: FloatArray  # [SINR, harm or growth, TRIALS]
    # The queue, [subband, place among the cluster's users]:
    score: FloatArray  # The gain that is expected from joining.
    scored_at: IntArray
    offer_point: IntArray
    offer_rank: IntArray
    offer_sinr: FloatArray
    best: IntArray  # [subband]: the place with the top score
    subband_changed: IntArray  # [subband]
    user_changed: IntArray  # [place]
    relieved: BoolArray  # [subband, point]: a user that has just left was loud there
    touched: BoolArray  # [subband]: part of the move on trial
    saved_price: FloatArray  # [point]: as it was before that move
    pinned: IntArray  # A user, and the only point and rank (0 for any) that it may take.
    apart: BoolArray  # One flag: the users are kept apart, as ``moves.start_afresh`` says.


def new_blocks(problem: Problem) -> Blocks:
    users, subbands = problem.named.shape
    return Blocks(
        point=np.full((users, subbands), -1),
        rank=np.zeros(users, np.int64),
        size=np.zeros(users, np.int64),
        inverse=np.zeros((users, subbands)),
        total=np.zeros(users),
        lost=np.zeros(users),
        value=np.zeros(users),
        gentle=np.zeros(users),
        knee=np.zeros(users),
        slope=np.zeros(users),
    )


def new_uplink(problem: Problem, groups: Groups, layers: int) -> Uplink:
    subbands, points, flat = groups.power_price.shape
    queue = subbands, int(problem.counts.max())
    return Uplink(
        sigma=np.empty((2 * subbands, points, flat)),
        inverse=np.empty((2 * subbands, points, flat)),
        stale=np.zeros((2 * subbands, points)),
        beam=np.zeros((layers, len(groups.vector)), np.complex128),
        gain=np.zeros(layers),
        power=np.zeros(layers),
        overlap=np.zeros(layers),
        trial=np.zeros((3, TRIALS)),
        score=np.zeros(queue),
        scored_at=np.zeros(queue, np.int64),
        offer_point=np.zeros(queue, np.int64),
        offer_rank=np.zeros(queue, np.int64),
        offer_sinr=np.zeros(queue),
        best=np.zeros(subbands, np.int64),
        subband_changed=np.zeros(subbands, np.int64),
        user_changed=np.zeros(queue[1], np.int64),
        relieved=np.zeros((subbands, points), np.bool_),
        touched=np.zeros(subbands, np.bool_),
        saved_price=np.empty(points),
        pinned=np.full(3, -1),
        apart=np.zeros(1, np.bool_),
    )


@inlined
def block_bits(problem: Problem, rules: Rules, user: int, size: int, sinr: float) -> float:
    """What a block could hold at an SINR."""
    level = min(sinr, rules.ceiling[user]) / problem.offset[user]
    level = min(max(level, 2.0**LOWEST_OCTAVE), 2.0 ** (LOWEST_OCTAVE + 69))
    place = np.float64(level).view(np.int64) - ((1023 + LOWEST_OCTAVE) << 52)
    cell, along = place >> 52 - CELL_BITS, place & (1 << 52 - CELL_BITS) - 1
    rate = rules.curve[cell]
    rate += (rules.curve[cell + 1] - rate) * along * 2.0 ** (CELL_BITS - 52)
    return min(rate, problem.bits[problem.top[user]]) * problem.elements[user] * size


@inlined
def block_value(
    problem: Problem, rules: Rules, user: int, size: int, rank: int, sinr: float, lost: float
) -> float:
    """A block's utility, made continuous so that the search sees which way to go.

    It falls steeply below the user's least SINR. SINR or bits to spare add a little.
    """
    bits, backlog = block_bits(problem, rules, user, size, sinr), problem.backlog[user]
    value = utility(problem, user, max(min(bits, backlog) - lost, 0.0))
    if problem.repeat[user]:  # A handicap keeps it from a point, unless no other can send it.
        value += rules.duty[user] * size * max(1 - lost / backlog, 0.5)
    enough = threshold(problem, user, problem.top[user])
    if sinr > enough or bits > backlog:
        used = min(sinr, enough) * min(bits, backlog) / (sinr * bits)
        value *= 1 + rules.spare_value * (1 - used)
    value += _named_value(problem, rules, user, size, rank)
    return value if sinr >= problem.least[user] else value * (sinr / problem.least[user]) ** 3


@inlined
def _named_value(problem: Problem, rules: Rules, user: int, size: int, rank: int) -> float:
    """The duty of a block that a caller's policy has named. It must not sway the rank or power."""
    return rules.duty[user] * size / rank if rules.duty[user] and not problem.repeat[user] else 0.0


@bare
def revalue(problem: Problem, rules: Rules, blocks: Blocks, user: int) -> None:
    """Sum a user's block up again."""
    size, total, lost = 0, 0.0, 0.0
    for s in range(len(problem.size)):
        q = blocks.point[user, s]
        if q >= 0:
            size += problem.size[s] * blocks.rank[user]
            total += blocks.inverse[user, s]
            lost += problem.size[s] * blocks.rank[user] * rules.handicap[user, q]
    blocks.size[user], blocks.total[user], blocks.lost[user] = size, total, lost
    if not size:
        blocks.value[user] = 0.0
        return
    sinr, rank = size / total, blocks.rank[user]
    blocks.value[user] = value = block_value(problem, rules, user, size, rank, sinr, lost)
    enough = min(sinr, threshold(problem, user, problem.top[user]))
    enough /= max(block_bits(problem, rules, user, size, sinr) / problem.backlog[user], 1.0)
    enough = max(enough, min(sinr, problem.least[user]))
    blocks.knee[user] = size / enough
    elastic = max(value - _named_value(problem, rules, user, size, rank), 0.0)
    blocks.gentle[user] = rules.spare_value * elastic / blocks.knee[user]
    # The secant over 2 dB smooths an uneven table.
    fall = value - block_value(problem, rules, user, size, rank, enough / 1.6, lost)
    blocks.slope[user] = max(fall, 0.0) / (0.6 * blocks.knee[user])


@bare
def change_power(
    problem: Problem, groups: Groups, uplink: Uplink, s: int, j: int, change: float
) -> None:
    """Add to the power of slot ``j`` in every point's Σ."""
    links = problem.covariance[groups.stream[s, j], s]
    for q in range(len(groups.least_price)):
        linalg.add_scaled(uplink.sigma[s, q], change, links[q])
        # What a leaver took of Σ shows as x / (1 + x), since the inverse still holds it.
        seen = abs(change * linalg.dot(links[q], uplink.inverse[s, q]))
        uplink.stale[s, q] += seen
        uplink.relieved[s, q] |= change < 0 and seen > 0.3


@bare
def restart(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, s: int
) -> None:
    """``refresh`` after all of a subband's powers or prices have changed."""
    for q in range(len(groups.least_price)):
        group.uplink_covariance(problem, groups, s, q, uplink.sigma[s, q])
        uplink.stale[s, q] = np.inf
    refresh(problem, rules, groups, blocks, uplink, s)


@bare
def refresh(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, s: int
) -> None:
    """After a change in a subband: new beams where it matters, new SINRs and new values."""
    if rules.full_power:
        _share_evenly(problem, rules, groups, uplink, s)
    for q in range(len(groups.least_price)):
        if uplink.stale[s, q] > 0.03:
            least = groups.least_price[q]
            linalg.invert(uplink.sigma[s, q], uplink.inverse[s, q], least, groups.vector)
    for j in range(0 if rules.full_power else groups.members[s]):
        q, beam = groups.point[s, j], groups.beam[s, j]
        own = problem.covariance[groups.stream[s, j], s, q]
        if uplink.stale[s, q] > 0.03:
            linalg.refine_by_inverse(own, uplink.inverse[s, q], beam, groups.vector, 1)
            linalg.set_outer(groups.outer[s, j], beam)
        signal = groups.uplink[s, j] * max(linalg.dot(own, groups.outer[s, j]), 1e-100)
        heard = linalg.dot(uplink.sigma[s, q], groups.outer[s, j]) - signal
        groups.sinr[s, j] = signal / max(heard, groups.least_price[q])
    for q in range(len(groups.least_price)):
        uplink.stale[s, q] *= uplink.stale[s, q] <= 0.03
    enter(problem, rules, groups, blocks, s)


@bare
def _share_evenly(problem: Problem, rules: Rules, groups: Groups, uplink: Uplink, s: int) -> None:
    """A lone point at full power: RZF with the least mean square error, and its downlink SINRs."""
    members = groups.members[s]
    linalg.set_identity(groups.matrix, len(groups.vector), float(max(members, 1)))
    for j in range(members):
        groups.uplink[s, j] = groups.power[s, j] = 1 / members
        linalg.add_outer(groups.matrix, rules.mode[groups.stream[s, j], s])
    linalg.cholesky(groups.matrix, groups.factor, 1.0)
    for j in range(members):
        for m in range(len(groups.vector)):
            groups.vector[m] = rules.mode[groups.stream[s, j], s, m]
        linalg.solve(groups.factor, groups.vector, len(groups.vector))
        linalg.normalise(groups.vector)
        group.set_beam(groups, s, j, groups.vector)
    group.couple(problem, groups, s)
    for k in range(members):
        heard = float(members)
        for j in range(members):
            heard += groups.gain[k, j] if j != k else 0.0
        groups.sinr[s, k] = max(groups.gain[k, k], 1e-100) / heard
    group.uplink_covariance(problem, groups, s, 0, uplink.sigma[s, 0])
    groups.load[s, 0], uplink.stale[s, 0] = members > 0, np.inf


@bare
def enter(problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, s: int) -> None:
    """Enter a subband's members and SINRs in their blocks."""
    groups.cost[s] = 0.0
    for j in range(groups.members[s]):
        user = groups.user[s, j]
        blocks.point[user, s] = groups.point[s, j]
        blocks.inverse[user, s], blocks.rank[user] = 0.0, 0
        groups.cost[s] += 0.0 if rules.full_power else groups.uplink[s, j]
    for j in range(groups.members[s]):
        blocks.inverse[groups.user[s, j], s] += problem.size[s] / groups.sinr[s, j]
        blocks.rank[groups.user[s, j]] += 1
    for j in range(groups.members[s]):
        if group.layer_of(problem, groups, s, j) == 0:
            revalue(problem, rules, blocks, groups.user[s, j])


@bare
def remove(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    s: int,
    user: int,
) -> None:
    """Take a user off a subband. ``refresh`` must follow."""
    for j in range(groups.members[s]):
        if groups.user[s, j] == user:
            change_power(problem, groups, uplink, s, j, -groups.uplink[s, j])
    group.leave(groups, s, user)
    blocks.point[user, s] = -1
    revalue(problem, rules, blocks, user)


@bare
def copy_row(groups: Groups, uplink: Uplink, source: int, row: int) -> None:
    group.copy_row(groups, source, row)
    for q in range(len(groups.least_price)):
        linalg.copy(uplink.sigma[row, q], uplink.sigma[source, q])
        linalg.copy(uplink.inverse[row, q], uplink.inverse[source, q])
        uplink.stale[row, q] = uplink.stale[source, q]


@bare
def objective(problem: Problem, groups: Groups, blocks: Blocks, c: int) -> float:
    total = -linalg.dot(problem.width, groups.cost)
    for user in problem.users[problem.first[c] : problem.first[c + 1]]:
        total += blocks.value[user]
    return total
