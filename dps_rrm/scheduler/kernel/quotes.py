"""A user's cheapest block at the dual's prices.

At the optimum, raising user ``i``'s target on subband ``s`` at point ``q`` costs, with everyone
else's reaction counted, what it hears there over its gain: the top generalised eigenvalue of its
covariance against ``Σ_q`` without its own term.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.kernel import group
from dps_rrm.scheduler.kernel.cluster import ROUNDING, Band, Cluster
from dps_rrm.scheduler.kernel.group import Groups, Scratch

EIGEN_STEPS = 3
STEERING = 1.5
"""Beams turn away from a user that joins and back when it leaves. So a slope overstates the cost of
the interference that a newcomer hears, and understates a member's, by about this factor."""
CARRIED, COST, LEVEL, RANK = range(4)


@bundle
class Quotes(NamedTuple):
    """The network as a newcomer finds it, and one user's prices in it."""

    sigma: FloatArray  # [subband, point, flat]: the paper's Σ
    sent: FloatArray  # [subband, point, flat]: Σ w wᴴ
    room: FloatArray  # [point]: share of the cap that is left
    slot: IntArray  # [subband, layer]: the user's, or -1
    heard: FloatArray  # [subband, layer]: noise and the others' interference
    felt: FloatArray  # [subband, layer]: the same as it counts in the price
    own_room: FloatArray  # [point]: what the user may take
    markup: FloatArray  # [subband]: on subbands that have refused the user
    # For each unit of the target:
    uplink: FloatArray  # [subband, point, layer]
    power: FloatArray  # [subband, point, layer]
    beam: ComplexArray  # [subband, point, layer, ant]
    price: FloatArray  # [subband]: of all layers at the point below
    drain: FloatArray  # [subband]: share of the room
    point: IntArray  # [subband]
    order: IntArray  # [subband]
    # The best block so far:
    block: FloatArray  # [CARRIED, COST, LEVEL, RANK]
    block_point: IntArray  # [subband]; -1 where it is not sent


def new_quotes(subbands: int, points: int, layers: int, antennas: int) -> Quotes:
    links = (subbands, points, layers)
    return Quotes(
        sigma=np.zeros((subbands, points, antennas**2)),
        sent=np.zeros((subbands, points, antennas**2)),
        room=np.zeros(points),
        slot=np.zeros((subbands, layers), np.int64),
        heard=np.zeros((subbands, layers)),
        felt=np.zeros((subbands, layers)),
        own_room=np.zeros(points),
        markup=np.ones(subbands),
        uplink=np.zeros(links),
        power=np.zeros(links),
        beam=np.zeros((*links, antennas), np.complex128),
        price=np.zeros(subbands),
        drain=np.zeros(subbands),
        point=np.zeros(subbands, np.int64),
        order=np.zeros(subbands, np.int64),
        block=np.zeros(4),
        block_point=np.zeros(subbands, np.int64),
    )


@bare
def survey(cluster: Cluster, groups: Groups, quotes: Quotes, s: int) -> None:
    """Sum up a solved subband."""
    for q in range(len(quotes.room)):
        linalg.copy(quotes.sigma[s, q], cluster.power_price[s, q])
        linalg.set_identity(quotes.sent[s, q], groups.beam.shape[2], 0.0)
    for j in range(groups.members[s]):
        enter(cluster, groups, quotes, s, j, 1.0)


@bare
def enter(cluster: Cluster, groups: Groups, quotes: Quotes, s: int, j: int, sign: float) -> None:
    """Add a member to its subband's sums, or take it out. The others do not react."""
    links, uplink = cluster.covariance[s, groups.stream[s, j]], sign * groups.uplink[s, j]
    for q in range(len(quotes.room)):
        linalg.add_scaled(quotes.sigma[s, q], uplink, links[q])
    sent = quotes.sent[s, groups.point[s, j]]
    linalg.add_scaled(sent, sign * groups.power[s, j], groups.outer[s, j])


@bare
def listen(
    cluster: Cluster, band: Band, groups: Groups, quotes: Quotes, user: int, penalty: FloatArray
) -> float:
    """Find what the user hears from the others. Returns the cost of its present block."""
    first, points, cost = user * band.layers, len(quotes.room), 0.0
    steering = STEERING if groups.beam.shape[2] > 1 else 1.0
    linalg.copy(quotes.own_room, quotes.room)
    for s in range(len(band.size)):
        for layer in range(band.layers):
            quotes.slot[s, layer] = -1
        for j in range(groups.members[s]):
            if first <= groups.stream[s, j] < first + band.layers:
                quotes.slot[s, groups.stream[s, j] - first] = j
                quotes.own_room[groups.point[s, j]] += band.width[s] * groups.power[s, j]
        for layer in range(band.layers):
            links, heard = cluster.covariance[s, first + layer], 0.0
            for q in range(points):
                heard += linalg.dot(links[q], quotes.sent[s, q])
            for j in quotes.slot[s]:
                if j >= 0:
                    own = linalg.dot(links[groups.point[s, j]], groups.outer[s, j])
                    heard -= groups.power[s, j] * own
            heard = max(heard, 0.0)
            quotes.heard[s, layer] = 1 + heard
            j = quotes.slot[s, layer]
            quotes.felt[s, layer] = felt = 1 + heard * (steering if j >= 0 else 1 / steering)
            if j >= 0:
                cost += band.width[s] * felt * groups.uplink[s, j] * penalty[groups.point[s, j]]
    return cost


@bare
def best_block(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    quotes: Quotes,
    user: int,
    penalty: FloatArray,
    anchor: int,
    wanted: float,
    work: Scratch,
) -> bool:
    """Seek a block with more of the ``wanted`` bits than ``quotes.block``, or as many for less.

    A point's prices are computed only if those without any nulls to steer could win.
    """
    found = False
    for turn in range(len(penalty)):
        q = (anchor + turn) % len(penalty)
        if penalty[q] == np.inf:
            continue
        if band.one_point and turn:
            _bound_prices(cluster, band, quotes, user, q, len(work.vector))
            if not _shop(cluster, band, quotes, user, penalty, q, wanted, False):
                continue
        _exact_prices(cluster, band, groups, quotes, user, q, work)
        if band.one_point:
            found |= _shop(cluster, band, quotes, user, penalty, q, wanted, True)
    return (
        found if band.one_point else _shop(cluster, band, quotes, user, penalty, -1, wanted, True)
    )


@inlined
def _bound_prices(
    cluster: Cluster, band: Band, quotes: Quotes, user: int, q: int, antennas: int
) -> None:
    for s in range(len(band.size)):
        for layer in range(band.layers):
            strength = linalg.trace(cluster.covariance[s, user * band.layers + layer, q], antennas)
            quotes.uplink[s, q, layer] = cluster.least_price[q] / strength
            quotes.power[s, q, layer] = quotes.heard[s, layer] / strength


@inlined
def _exact_prices(
    cluster: Cluster, band: Band, groups: Groups, quotes: Quotes, user: int, q: int, work: Scratch
) -> None:
    others, outer = work.matrix, work.sigma[0]
    for s in range(len(band.size)):
        linalg.copy(others, quotes.sigma[s, q])
        for j in quotes.slot[s]:
            if j >= 0:
                own = cluster.covariance[s, groups.stream[s, j], q]
                linalg.add_scaled(others, -groups.uplink[s, j], own)
        linalg.cholesky(others, work.factor, cluster.least_price[q])
        for layer in range(band.layers):
            own = cluster.covariance[s, user * band.layers + layer, q]
            beam = quotes.beam[s, q, layer]
            linalg.first_guess(own, beam)
            linalg.refine(own, work.factor, beam, work.vector, EIGEN_STEPS)
            linalg.set_outer(outer, beam)
            signal = max(linalg.dot(own, outer), 0.0)
            noise = max(linalg.dot(others, outer), cluster.least_price[q])
            quotes.uplink[s, q, layer] = noise / signal
            quotes.power[s, q, layer] = quotes.heard[s, layer] / signal


@bare
def _shop(
    cluster: Cluster,
    band: Band,
    quotes: Quotes,
    user: int,
    penalty: FloatArray,
    point: int,
    wanted: float,
    keep: bool,
) -> bool:
    """For each rank and count, take the cheapest subbands and the lowest MCS that will do.

    ``point`` is -1 if each subband may have its own. Returns whether the best block is beaten,
    and with ``keep`` replaces it.
    """
    subbands, found = len(band.size), False
    full = subbands - (band.size[subbands - 1] < band.size[0])
    for rank in range(1, band.layers + 1):
        _sort_subbands(band, quotes, penalty, point, rank, full)
        for short in range(subbands - full + 1):
            size, price, drain, level = 0, 0.0, 0.0, cluster.top[user]
            for count in range(1 - short, full + 1):
                s = quotes.order[count - 1] if count else full
                size += rank * band.size[s]
                price, drain = price + quotes.price[s], drain + quotes.drain[s]
                if cluster.repeat[user] and size != cluster.repeat[user]:
                    continue
                while level > 0 and carried(cluster, user, level - 1, size) >= wanted:
                    level -= 1
                fitting = level
                while fitting >= 0 and not cluster.threshold[user, fitting] * drain <= 1:
                    fitting -= 1
                if fitting < 0:
                    continue
                bits = min(carried(cluster, user, fitting, size), wanted)
                cost, best = cluster.threshold[user, fitting] * price, quotes.block
                if bits > best[CARRIED] or (bits == best[CARRIED] and cost < best[COST]):
                    if not keep:
                        return True
                    found = True
                    best[CARRIED], best[COST], best[LEVEL], best[RANK] = bits, cost, fitting, rank
                    for place in range(subbands):
                        s, taken = quotes.order[place], place < count or (short and place == full)
                        quotes.block_point[s] = quotes.point[s] if taken else -1
    return found


@inlined
def _sort_subbands(
    band: Band, quotes: Quotes, penalty: FloatArray, point: int, rank: int, full: int
) -> None:
    """Price each subband at its best point, and sort the ``full`` ones. A short one stays last."""
    for s in range(len(band.size)):
        quotes.price[s] = quotes.drain[s] = np.inf
        for q in range(max(point, 0), point + 1 if point >= 0 else len(penalty)):
            price = power = 0.0
            for layer in range(rank):
                price += quotes.uplink[s, q, layer] * quotes.felt[s, layer]
                power += quotes.power[s, q, layer]
            price *= band.width[s] * penalty[q] * quotes.markup[s]
            if price < quotes.price[s] and quotes.own_room[q] > 0:
                quotes.price[s], quotes.point[s] = price, q
                quotes.drain[s] = power * band.width[s] / (quotes.own_room[q] * (1 + ROUNDING))
        place = s
        while 0 < place < full and quotes.price[quotes.order[place - 1]] > quotes.price[s]:
            quotes.order[place] = quotes.order[place - 1]
            place -= 1
        quotes.order[place] = s


@inlined
def carried(cluster: Cluster, user: int, level: int, size: int) -> float:
    """Bits of the backlog in a block. Level 0 holds as many as level 1, but is worth less."""
    if level:
        return min(cluster.bits[user, level] * size, cluster.backlog[user])
    worth = cluster.bits[user, 0] / cluster.bits[user, 1]
    return worth * min(cluster.bits[user, 1] * size, cluster.backlog[user])


@bare
def take_block(cluster: Cluster, band: Band, groups: Groups, quotes: Quotes, user: int) -> None:
    """Replace the user's block by ``quotes.block``, with the powers that its prices promise."""
    first, target = user * band.layers, cluster.threshold[user, int(quotes.block[LEVEL])]
    for s in range(len(band.size)):
        for j in quotes.slot[s]:
            if j >= 0:
                enter(cluster, groups, quotes, s, j, -1.0)
                quotes.room[groups.point[s, j]] += band.width[s] * groups.power[s, j]
        if quotes.slot[s, 0] >= 0:
            group.leave(groups, s, first, first + band.layers)
        q = quotes.block_point[s]
        for layer in range(int(quotes.block[RANK]) if q >= 0 else 0):
            j = group.join(groups, s, first + layer, q)
            groups.sinr[s, j] = target
            groups.uplink[s, j] = target * quotes.uplink[s, q, layer]
            groups.power[s, j] = target * quotes.power[s, q, layer]
            for m in range(groups.beam.shape[2]):
                groups.beam[s, j, m] = quotes.beam[s, q, layer, m]
            linalg.set_outer(groups.outer[s, j], groups.beam[s, j])
            enter(cluster, groups, quotes, s, j, 1.0)
            quotes.room[q] -= band.width[s] * groups.power[s, j]
