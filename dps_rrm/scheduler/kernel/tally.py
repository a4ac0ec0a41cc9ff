"""What each user has so far in the greedy selection, and what that is worth to it."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.kernel import group
from dps_rrm.scheduler.kernel.cluster import ROUNDING, Band, Cluster, utility_gain
from dps_rrm.scheduler.kernel.group import Groups
from dps_rrm.scheduler.kernel.sharing import SLACK


@bundle
class Tally(NamedTuple):
    """A block has one MCS, which follows the mean of order -1/2 of its SINRs.

    That mean keeps users off subbands that would drag their block down, but is milder than the
    harmonic one, since their good subbands have yet to fill up.
    """

    size: IntArray  # [user]: subcarriers × layers
    root_sum: FloatArray  # [user]: Σ size / √SINR
    carried: FloatArray  # [user]: bits
    rank: IntArray  # [user]: 0 while its layers join one by one
    layers: IntArray  # [subband, user]
    point: IntArray  # [subband, user]: where it must be served, or -1
    reserved: FloatArray  # [subband + 1, point]: share of the cap that the least SINRs take
    spent: FloatArray  # [point]: the same over all subbands
    inverse: FloatArray  # [subband, point, flat]: of Σ
    # The queue of the selection.
    open: BoolArray  # [subband, user]: may still get a trial
    score: FloatArray  # [subband, user]; inf if unknown
    best: IntArray  # [subband]: the user with the top score
    scored_at: IntArray  # [subband, user]
    subband_changed: IntArray  # [subband]
    user_changed: IntArray  # [user]
    offer_point: IntArray  # [subband, user]
    offer_power: FloatArray  # [subband, user]
    proved_price: FloatArray  # [subband, user]: the priced power that its last trial added
    failures: IntArray  # [subband, point]
    reach: FloatArray  # [point]: tr(R Σ⁻¹) of the stream being scored


def new_tally(subbands: int, users: int, points: int, antennas: int) -> Tally:
    pairs = (subbands, users)
    return Tally(
        size=np.zeros(users, np.int64),
        root_sum=np.zeros(users),
        carried=np.zeros(users),
        rank=np.zeros(users, np.int64),
        layers=np.zeros(pairs, np.int64),
        point=np.zeros(pairs, np.int64),
        reserved=np.zeros((subbands + 1, points)),
        spent=np.zeros(points),
        inverse=np.zeros((subbands, points, antennas**2)),
        open=np.zeros(pairs, np.bool_),
        score=np.zeros(pairs),
        best=np.zeros(subbands, np.int64),
        scored_at=np.zeros(pairs, np.int64),
        subband_changed=np.zeros(subbands, np.int64),
        user_changed=np.zeros(users, np.int64),
        offer_point=np.zeros(pairs, np.int64),
        offer_power=np.zeros(pairs),
        proved_price=np.zeros(pairs),
        failures=np.zeros((subbands, points), np.int64),
        reach=np.zeros(points),
    )


@bare
def recount(cluster: Cluster, band: Band, groups: Groups, tally: Tally) -> None:
    """Count all groups afresh."""
    for user in range(len(tally.size)):
        tally.size[user], tally.root_sum[user], tally.carried[user] = 0, 0.0, 0.0
        for s in range(len(band.size)):
            tally.layers[s, user], tally.point[s, user] = 0, -1
    for q in range(len(tally.spent)):
        tally.spent[q] = 0.0
    for s in range(len(band.size)):
        count(cluster, band, groups, tally, s, 1)


@bare
def count(cluster: Cluster, band: Band, groups: Groups, tally: Tally, s: int, sign: int) -> None:
    """Add a subband's group to the tally, or with ``sign`` -1 take it out."""
    reserve(cluster, band, groups, s, band.width[s], tally.reserved[s])
    linalg.add_scaled(tally.spent, float(sign), tally.reserved[s])
    for j in range(groups.members[s]):
        user = groups.stream[s, j] // band.layers
        tally.size[user] += sign * band.size[s]
        tally.layers[s, user] += sign
        tally.root_sum[user] += sign * root_term(cluster, user, band.size[s], groups.sinr[s, j])
        if sign > 0:
            tally.carried[user] = _bits(cluster, user, tally.size[user], tally.root_sum[user])
            for other in range(len(band.size)):
                if band.one_point or other == s:
                    tally.point[other, user] = groups.point[s, j]


@bare
def reserve(
    cluster: Cluster, band: Band, groups: Groups, row: int, width: float, load: FloatArray
) -> None:
    """The share of each cap that a group needs for its least SINRs."""
    for q in range(len(load)):
        load[q] = 0.0
    for j in range(groups.members[row]):
        least = cluster.threshold[groups.stream[row, j] // band.layers, 0]
        load[groups.point[row, j]] += width * groups.power[row, j] * least / groups.sinr[row, j]


@bare
def invert_sigma(
    cluster: Cluster, groups: Groups, tally: Tally, s: int, work: group.Scratch
) -> None:
    for q in range(groups.crowd.shape[1]):
        price = cluster.power_price[s]
        group.uplink_covariance(cluster.covariance[s], price, groups, s, q, work.matrix)
        linalg.cholesky(work.matrix, work.factor, cluster.least_price[q])
        linalg.invert(work.factor, tally.inverse[s, q], work.vector)


@inlined
def wants(cluster: Cluster, band: Band, tally: Tally, s: int, user: int) -> bool:
    """Whether more of this subband is of use to the user."""
    if tally.layers[s, user] >= (tally.rank[user] or band.layers):
        return False
    if not cluster.repeat[user]:
        return tally.carried[user] < cluster.backlog[user] * (1 - ROUNDING)
    missing, full = (cluster.repeat[user] - tally.size[user]) // tally.rank[user], band.size[0]
    return missing >= full if band.size[s] == full else missing % full == band.size[s]


@inlined
def root_term(cluster: Cluster, user: int, size: int, sinr: float) -> float:
    return size / np.sqrt(min(sinr, cluster.threshold[user, cluster.top[user]]))


@bare
def gain(cluster: Cluster, tally: Tally, user: int, size: int, root_sum: float) -> float:
    """The change in the user's utility with so much added to its two sums."""
    after = _bits(cluster, user, tally.size[user] + size, tally.root_sum[user] + root_sum)
    backlog = cluster.backlog[user]
    before, after = min(tally.carried[user], backlog), min(after, backlog)
    return utility_gain(cluster.rate_weight[user], cluster.bend[user], before, after)


@inlined
def _bits(cluster: Cluster, user: int, size: int, root_sum: float) -> float:
    """What a block carries, interpolated between the levels."""
    threshold, bits, sinr = cluster.threshold[user], cluster.bits[user], (size / root_sum) ** 2
    low, high = 0, cluster.top[user]
    if sinr >= threshold[high] * SLACK:
        return size * bits[high]
    if not sinr > threshold[0]:
        return size * bits[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if threshold[middle] <= sinr:
            low = middle
        else:
            high = middle
    along = (sinr - threshold[low]) / (threshold[high] - threshold[low])
    return size * (bits[low] + along * (bits[high] - bits[low]))
