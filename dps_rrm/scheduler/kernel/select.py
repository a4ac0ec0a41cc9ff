"""Proportionally fair user selection over all subbands of a cluster.

Again and again, the (subband, user) pair with the best predicted gain in Σ log(throughput) goes on
trial, and stays if its subband's new beams and powers confirm the gain. Predictions only fall as
a subband fills, so each is renewed only when it comes to the top.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.jit.decorators import bare, bare_entry, inlined
from dps_rrm.scheduler.kernel import group, linalg
from dps_rrm.scheduler.kernel.group import Groups, Needs
from dps_rrm.scheduler.kernel.ledger import Cluster, Ledger, Rules

URGENT = 1e3
"""Added to a retransmission's score; a gain in utility is at most 2."""
THRIFT = 0.01
"""Weight of power in a score: enough to decide between subbands that carry the same bits."""


@bare_entry
def select_users(
    cluster: Cluster, rules: Rules, groups: Groups, ledger: Ledger, work: group.Scratch
) -> None:
    """Fill the empty ``groups`` of one cluster."""
    needs = Needs(cluster.least, cluster.most, cluster.boost, rules.full_power)
    for s in range(len(rules.size)):
        _invert_sigma(cluster, groups, ledger, s, work)
    clock = 0
    while True:
        s = _top_subband(ledger)
        user = ledger.best[s]
        if not ledger.score[s, user] > 0:
            return
        if ledger.scored_at[s, user] < max(ledger.subband_changed[s], ledger.user_changed[user]):
            ledger.score[s, user] = _score(cluster, rules, needs, groups, ledger, s, user)
            ledger.scored_at[s, user] = clock
        else:
            clock += 1
            works = _try(cluster, rules, needs, groups, ledger, s, user, work)
            if works and _postpone(cluster, rules, groups, ledger, s, user):
                ledger.score[s, user] /= ledger.nuisance[s, user]
            else:
                ledger.score[s, user], ledger.tried[s, user] = 0.0, True
                ledger.subband_changed[s] = clock
                if works:
                    _accept(cluster, rules, needs, groups, ledger, s, clock)
                    _invert_sigma(cluster, groups, ledger, s, work)
                else:
                    ledger.failures[s, ledger.offer_point[s, user]] += 1
        _rank(ledger, s)


@inlined
def _top_subband(ledger: Ledger) -> int:
    top = 0
    for s in range(len(ledger.best)):
        if ledger.score[s, ledger.best[s]] > ledger.score[top, ledger.best[top]]:
            top = s
    return top


@inlined
def _rank(ledger: Ledger, s: int) -> None:
    best, score = 0, 0.0
    for user in range(ledger.score.shape[1]):
        if ledger.score[s, user] > score:
            best, score = user, ledger.score[s, user]
    ledger.best[s] = best


@inlined
def _rate(ladder: FloatArray, bits: FloatArray, sinr: float) -> float:
    """Bits for each subcarrier, interpolated between the rungs."""
    low, high = 0, len(ladder) - 1
    if sinr >= ladder[high] * group.SLACK:
        return bits[high]
    if sinr <= ladder[0]:
        return bits[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if ladder[middle] <= sinr:
            low = middle
        else:
            high = middle
    along = (sinr - ladder[low]) / (ladder[high] - ladder[low])
    return bits[low] + along * (bits[high] - bits[low])


@bare
def _block_bits(
    ladder: FloatArray, bits: FloatArray, most: float, size: int, burden: float
) -> float:
    sinr = (size / burden) ** 2
    return size * _rate(ladder, bits, most if sinr >= most * group.SLACK else sinr)


@inlined
def _burden(most: float, size: int, sinr: float) -> float:
    """A subband's term in the mean SINR that sets a block's one MCS.

    The mean is of order -1/2: it keeps users off subbands that would drag their block down, but
    is milder than the harmonic, since their good subbands have yet to fill up.
    """
    return size / np.sqrt(min(sinr, most))


@inlined
def _utility(cluster: Cluster, ledger: Ledger, user: int, size: int, burden: float) -> float:
    """The change in log(throughput), to second order, with so much more size and burden."""
    size, burden = ledger.filled[user] + size, ledger.burden[user] + burden
    after = _block_bits(cluster.ladder[user], cluster.bits[user], cluster.most[user], size, burden)
    before, after = (
        min(ledger.carried[user], cluster.backlog[user]),
        min(after, cluster.backlog[user]),
    )
    return (after - before) / (cluster.served[user] + (after + before) / 2)


@inlined
def _change(needs: Needs, groups: Groups, s: int, slot: int, size: int, sinr: float) -> float:
    """The extra burden of a member of the subband if it gets another SINR."""
    most = needs.most[groups.user[s, slot]]
    return _burden(most, size, sinr) - _burden(most, size, groups.sinr[s, slot])


@inlined
def _wants(cluster: Cluster, rules: Rules, ledger: Ledger, s: int, user: int) -> bool:
    if cluster.retransmit[user] == 0:
        return ledger.carried[user] < cluster.backlog[user] * (1 - 1e-9)
    missing, full = cluster.retransmit[user] - ledger.filled[user], rules.size[0]
    return missing >= full if rules.size[s] == full else missing % full == rules.size[s]


@inlined
def _best_point(
    cluster: Cluster, rules: Rules, groups: Groups, ledger: Ledger, s: int, user: int
) -> int:
    best, merit = -1, 0.0
    for q in range(len(ledger.reach)):
        ledger.reach[q] = linalg.dot(cluster.covariance[s, user, q], ledger.inverse[s, q])
        if ledger.pinned[user] >= 0 and ledger.pinned[user] != q:
            continue
        if ledger.failures[s, q] < rules.patience and groups.crowd[s, q] < rules.most_beams:
            offer = ledger.reach[q] * cluster.appeal[s, user, q]
            if offer > merit:
                best, merit = q, offer
    return best


@bare
def _score(
    cluster: Cluster, rules: Rules, needs: Needs, groups: Groups, ledger: Ledger, s: int, user: int
) -> float:
    """Predict the gain in utility if the user joins, from the subband's dual uplink."""
    if ledger.tried[s, user] or not _wants(cluster, rules, ledger, s, user):
        return 0.0
    point = _best_point(cluster, rules, groups, ledger, s, user)
    if point < 0:
        return 0.0
    crowd, size = groups.crowd[s, point], rules.size[s]
    power = group.wanted_power(needs, user, 1 / (crowd + 1), 1 / ledger.reach[point])
    sinr = power * ledger.reach[point]
    spent = ledger.spent[point] + needs.least[user] / ledger.reach[point] * size / rules.band
    if sinr < group.SLACK * needs.least[user] or spent > 1:
        return 0.0
    ledger.offer_point[s, user], ledger.offer_power[s, user] = point, power
    gain = _utility(cluster, ledger, user, size, _burden(needs.most[user], size, sinr))
    gain /= max(power, 1.0)
    price = power
    for j in range(groups.members[s]):
        member, q = groups.user[s, j], groups.point[s, j]
        leak = power * linalg.dot(groups.outer[s, j], cluster.covariance[s, user, q])
        kept = _kept(leak / groups.heard[s, j], power * ledger.reach[q], groups.sinr[s, j])
        price += groups.uplink[s, j] * (1 / kept - 1)
        per_sinr = groups.power[s, j] / (groups.sinr[s, j] * kept)
        share = 1 / (crowd + 1 if q == point else groups.crowd[s, q])
        left = group.wanted_power(needs, member, share, per_sinr) / per_sinr
        if left < 0.99 * groups.sinr[s, j]:
            gain += _utility(cluster, ledger, member, 0, _change(needs, groups, s, j, size, left))
    if cluster.retransmit[user]:
        gain = URGENT * sinr / max(sinr, needs.most[user])
    return max(gain, 0.0) * cluster.favour[user] / ledger.nuisance[s, user] / (1 + THRIFT * price)


@inlined
def _kept(leak: float, reach: float, sinr: float) -> float:
    """Share of a member's SINR left once its beam has turned from a newcomer (Sherman-Morrison)."""
    return max(1 - leak / (1 + reach + leak * sinr / (1 + sinr)), 1 / (1 + max(leak, 0.0)))


@bare
def _try(
    cluster: Cluster,
    rules: Rules,
    needs: Needs,
    groups: Groups,
    ledger: Ledger,
    s: int,
    user: int,
    work: group.Scratch,
) -> bool:
    """Settle the subband's group with the user in it, in the spare row, and judge it."""
    row, slot, point = len(rules.size), groups.members[s], ledger.offer_point[s, user]
    group.copy_group(groups, s, row)
    groups.members[row] += 1
    groups.crowd[row, point] += 1
    groups.user[row, slot], groups.point[row, slot] = user, point
    groups.uplink[row, slot] = ledger.offer_power[s, user]
    linalg.first_guess(cluster.design[s, user, point], groups.beam[row, slot])
    if not group.settle(cluster.covariance[s], cluster.design[s], needs, groups, row, work):
        return False
    size = rules.size[s]
    burden = _burden(needs.most[user], size, groups.sinr[row, slot])
    gain = _utility(cluster, ledger, user, size, burden)
    for j in range(slot):
        burden = _change(needs, groups, s, j, size, groups.sinr[row, j])
        gain += _utility(cluster, ledger, groups.user[s, j], 0, burden)
    return (gain > 0 or cluster.retransmit[user] > 0) and _fits(rules, needs, groups, ledger, s)


@inlined
def _fits(rules: Rules, needs: Needs, groups: Groups, ledger: Ledger, s: int) -> bool:
    """Whether the caps, which hold over the whole band, cover everyone's least SINR."""
    row = len(rules.size)
    for q in range(groups.crowd.shape[1]):
        ledger.reserved[row, q] = 0.0
    for j in range(groups.members[row]):
        power = groups.power[row, j] * needs.least[groups.user[row, j]] / groups.sinr[row, j]
        ledger.reserved[row, groups.point[row, j]] += power * rules.size[s] / rules.band
    for q in range(groups.crowd.shape[1]):
        if ledger.spent[q] + ledger.reserved[row, q] - ledger.reserved[s, q] > 1:
            return False
    return True


@inlined
def _postpone(
    cluster: Cluster, rules: Rules, groups: Groups, ledger: Ledger, s: int, user: int
) -> bool:
    """Send a user to the back, once, if its trial drove the others' powers up.

    Such a group is near the brink, where hardly anyone else could join.
    """
    if ledger.nuisance[s, user] > 1 or cluster.retransmit[user]:
        return False
    extra = 0.0
    for j in range(groups.members[s]):
        extra += groups.power[len(rules.size), j] - groups.power[s, j]
    if extra > rules.tolerated:
        ledger.nuisance[s, user] = 1 + extra / rules.tolerated
    return extra > rules.tolerated


@bare
def _accept(
    cluster: Cluster, rules: Rules, needs: Needs, groups: Groups, ledger: Ledger, s: int, clock: int
) -> None:
    """Make the group on trial the subband's own, and book what its members gain or lose."""
    row, size = len(rules.size), rules.size[s]
    for j in range(groups.members[row]):
        user, sinr = groups.user[row, j], groups.sinr[row, j]
        linalg.set_outer(groups.outer[s, j], groups.beam[row, j])
        was_content = not _wants(cluster, rules, ledger, s, user)
        if j < groups.members[s]:
            ledger.burden[user] += _change(needs, groups, s, j, size, sinr)
        else:
            ledger.burden[user] += _burden(needs.most[user], size, sinr)
            ledger.filled[user] += size
            ledger.pinned[user] = groups.point[row, j] if rules.one_point else -1
        ledger.carried[user] = _block_bits(
            cluster.ladder[user],
            cluster.bits[user],
            needs.most[user],
            ledger.filled[user],
            ledger.burden[user],
        )
        ledger.user_changed[user] = clock
        if was_content and _wants(cluster, rules, ledger, s, user):
            for other in range(row):  # It lost bits here, so it is back in the running.
                ledger.score[other, user], ledger.best[other] = np.inf, user
    group.copy_group(groups, row, s)
    for q in range(groups.crowd.shape[1]):
        ledger.spent[q] += ledger.reserved[row, q] - ledger.reserved[s, q]
        ledger.reserved[s, q] = ledger.reserved[row, q]


@bare
def _invert_sigma(
    cluster: Cluster, groups: Groups, ledger: Ledger, s: int, work: group.Scratch
) -> None:
    for q in range(groups.crowd.shape[1]):
        group.uplink_covariance(cluster.covariance[s], groups, s, q, work.matrix)
        linalg.cholesky(work.matrix, work.factor, 1.0)
        linalg.invert(work.factor, ledger.inverse[s, q], work.vector)
