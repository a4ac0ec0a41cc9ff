"""Fill the subbands of a cluster, the greatest gain in utility first.

Again and again, the (subband, user) pair with the best predicted gain goes on trial, and stays if
its subband's new beams and powers confirm the gain. Predictions only fall as a subband fills, so
each is renewed only when it comes to the top.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.kernel import group, sharing
from dps_rrm.scheduler.kernel import tally as tallies
from dps_rrm.scheduler.kernel.cluster import Band, Cluster
from dps_rrm.scheduler.kernel.group import Groups, Scratch
from dps_rrm.scheduler.kernel.sharing import Needs
from dps_rrm.scheduler.kernel.tally import Tally, root_term

DEAR = 0.3
"""Weighted power that a newcomer may cost the others and keep its turn."""


@bundle
class Rules(NamedTuple):
    preference: FloatArray  # [subband, user, point]: scales a point's merit; 0 forbids it
    power_weight: float  # gains are divided by 1 + this × the priced power that they take
    price_unit: float  # the utility of a unit of priced power on the whole band
    most_beams: int  # at one point in one subband
    most_failures: int  # after which a point takes no more users in a subband


@bare
def fill(
    cluster: Cluster,
    band: Band,
    needs: Needs,
    rules: Rules,
    groups: Groups,
    tally: Tally,
    work: Scratch,
) -> None:
    """Give trials to the pairs in ``tally.open``."""
    tallies.recount(cluster, band, groups, tally)
    for s in range(len(band.size)):
        for user in range(len(tally.size)):
            tally.score[s, user], tally.scored_at[s, user] = (
                np.inf if tally.open[s, user] else 0,
                -1,
            )
            tally.subband_changed[s] = tally.user_changed[user] = tally.proved_price[s, user] = 0
        for q in range(len(tally.reach)):
            tally.failures[s, q] = 0
        _rank(tally, s)
        if tally.score[s, tally.best[s]]:
            tallies.invert_sigma(cluster, groups, tally, s, work)
    clock = 0
    while True:
        s = _top_subband(tally)
        user = tally.best[s]
        if not tally.score[s, user] > 0:
            return
        if tally.scored_at[s, user] < max(tally.subband_changed[s], tally.user_changed[user]):
            tally.score[s, user] = _score(cluster, band, needs, rules, groups, tally, s, user)
            tally.scored_at[s, user] = clock
        else:
            clock += 1
            tally.subband_changed[s] = clock
            if not _try(cluster, band, needs, rules, groups, tally, s, user, work):
                tally.score[s, user], tally.open[s, user] = 0.0, False
                tally.failures[s, tally.offer_point[s, user]] += 1
            elif not _proves_dear(cluster, rules, groups, tally, s, user):
                _accept(cluster, band, groups, tally, s, clock)
                tallies.invert_sigma(cluster, groups, tally, s, work)
        _rank(tally, s)


@inlined
def _top_subband(tally: Tally) -> int:
    top = 0
    for s in range(len(tally.best)):
        if tally.score[s, tally.best[s]] > tally.score[top, tally.best[top]]:
            top = s
    return top


@inlined
def _rank(tally: Tally, s: int) -> None:
    best, score = 0, 0.0
    for user in range(tally.score.shape[1]):
        if tally.score[s, user] > score:
            best, score = user, tally.score[s, user]
    tally.best[s] = best


@inlined
def _new_streams(band: Band, tally: Tally, s: int, user: int) -> tuple[int, int]:
    """The streams with which a user would join: its whole rank, or else its next layer."""
    first = user * band.layers + tally.layers[s, user]
    return first, user * band.layers + tally.rank[user] if tally.rank[user] else first + 1


@inlined
def _best_point(
    links: FloatArray, rules: Rules, groups: Groups, tally: Tally, s: int, user: int, new: int
) -> int:
    best, merit = -1, 0.0
    for q in range(len(tally.reach)):
        tally.reach[q] = linalg.dot(links[q], tally.inverse[s, q])
        if tally.point[s, user] >= 0 and tally.point[s, user] != q:
            continue
        has_room = groups.crowd[s, q] + new <= rules.most_beams
        if has_room and tally.failures[s, q] < rules.most_failures:
            offer = tally.reach[q] * rules.preference[s, user, q]
            if offer > merit:
                best, merit = q, offer
    return best


@bare
def _score(
    cluster: Cluster,
    band: Band,
    needs: Needs,
    rules: Rules,
    groups: Groups,
    tally: Tally,
    s: int,
    user: int,
) -> float:
    """Predict the gain for each layer if the user joins, from the subband's dual uplink."""
    if not tally.open[s, user] or not tallies.wants(cluster, band, tally, s, user):
        return 0.0
    first, stop = _new_streams(band, tally, s, user)
    links, size, new = cluster.covariance[s, first], band.size[s], stop - first
    point = _best_point(links, rules, groups, tally, s, user, new)
    if point < 0:
        return 0.0
    crowd, root_sum, power, sinr = groups.crowd[s, point] + new, 0.0, 0.0, 0.0
    for stream in range(stop - 1, first - 1, -1):
        reach = linalg.dot(cluster.covariance[s, stream, point], tally.inverse[s, point])
        power = sharing.wanted_power(needs, stream, 1 / crowd, 1 / reach)
        sinr = power * reach
        if not sinr >= sharing.SLACK * needs.least[stream]:
            return 0.0
        root_sum += root_term(cluster, user, size, sinr)
    antennas = groups.beam.shape[2]
    share = band.width[s] * antennas / linalg.trace(cluster.power_price[s, point], antennas)
    if tally.spent[point] + share * needs.least[first] / tally.reach[point] > 1:
        return 0.0
    tally.offer_point[s, user], tally.offer_power[s, user] = point, power
    gain = tallies.gain(cluster, tally, user, new * size, root_sum) / max(power, 1.0)
    price = power
    for j in range(groups.members[s]):
        stream, q, before = groups.stream[s, j], groups.point[s, j], groups.sinr[s, j]
        leak = power * linalg.dot(groups.outer[s, j], links[q])
        kept = _kept(leak / groups.heard[s, j], power * tally.reach[q], before)
        price += groups.uplink[s, j] * (1 / kept - 1)
        per_sinr = groups.power[s, j] * groups.price[s, j] / (before * kept)
        share = 1 / (crowd if q == point else groups.crowd[s, q])
        after = sharing.wanted_power(needs, stream, share, per_sinr) / per_sinr
        if after < 0.99 * before:
            member = stream // band.layers
            change = root_term(cluster, member, size, after)
            change -= root_term(cluster, member, size, before)
            gain += tallies.gain(cluster, tally, member, 0, change)
    if cluster.repeat[user]:
        gain = min(sinr / needs.most[first], 1.0)
    return max(gain, 0.0) / new / (1 + rules.power_weight * max(price, tally.proved_price[s, user]))


@inlined
def _kept(leak: float, reach: float, sinr: float) -> float:
    """Share of a member's SINR left once its beam has turned from a newcomer (Sherman-Morrison)."""
    return max(1 - leak / (1 + reach + leak * sinr / (1 + sinr)), 1 / (1 + max(leak, 0.0)))


@bare
def _try(
    cluster: Cluster,
    band: Band,
    needs: Needs,
    rules: Rules,
    groups: Groups,
    tally: Tally,
    s: int,
    user: int,
    work: Scratch,
) -> bool:
    """Share out the subband's power with the user in it, in the spare row, and judge that."""
    row, old, point = 2 * len(band.size), groups.members[s], tally.offer_point[s, user]
    group.copy_group(groups, s, row)
    first, stop = _new_streams(band, tally, s, user)
    for stream in range(first, stop):
        slot = group.join(groups, row, stream, point)
        groups.uplink[row, slot] = tally.offer_power[s, user]
        linalg.first_guess(needs.design[s, stream, point], groups.beam[row, slot])
    if not sharing.share_power(cluster, needs, s, groups, row, work):
        return False
    size, gain, own = band.size[s], 0.0, 0.0
    for j in range(groups.members[row]):
        member = groups.stream[row, j] // band.layers
        change = root_term(cluster, member, size, groups.sinr[row, j])
        change -= root_term(cluster, member, size, groups.sinr[s, j]) if j < old else 0.0
        if member == user:
            own += change
        else:
            gain += tallies.gain(cluster, tally, member, 0, change)
    gain += tallies.gain(cluster, tally, user, (stop - first) * size, own)
    gain -= rules.price_unit * band.width[s] * (harm(groups, row) - harm(groups, s))
    return (gain > 0 or cluster.repeat[user] > 0) and _fits(cluster, band, groups, tally, s)


@inlined
def _proves_dear(
    cluster: Cluster, rules: Rules, groups: Groups, tally: Tally, s: int, user: int
) -> bool:
    """Whether a trial took so much power that the user should queue again, once, at that price.

    Such a group is near the brink, which no slope foretells, and hardly anyone else could join it.
    """
    trial, added = len(groups.members) - 1, 0.0
    for j in range(groups.members[s]):
        added += groups.power[trial, j] - groups.power[s, j]
    dear = rules.power_weight * added > DEAR and not (
        tally.proved_price[s, user] or cluster.repeat[user]
    )
    if dear:
        tally.proved_price[s, user] = added / DEAR
    return dear


@inlined
def harm(groups: Groups, row: int) -> float:
    """The part of a group's priced power that is due to other clusters."""
    total = 0.0
    for j in range(groups.members[row]):
        total += groups.power[row, j] * (groups.price[row, j] - 1)
    return total


@inlined
def _fits(cluster: Cluster, band: Band, groups: Groups, tally: Tally, s: int) -> bool:
    """Whether the caps, which hold over the whole band, cover everyone's least SINR."""
    needed = tally.reserved[len(band.size)]
    tallies.reserve(cluster, band, groups, 2 * len(band.size), band.width[s], needed)
    fits = True
    for q in range(len(needed)):
        fits &= tally.spent[q] + needed[q] - tally.reserved[s, q] <= 1
    return fits


@bare
def _accept(cluster: Cluster, band: Band, groups: Groups, tally: Tally, s: int, clock: int) -> None:
    """Make the group on trial the subband's own."""
    tallies.count(cluster, band, groups, tally, s, -1)
    group.copy_group(groups, 2 * len(band.size), s)
    for j in range(groups.members[s]):
        user = groups.stream[s, j] // band.layers
        tally.user_changed[user] = clock
        if tally.carried[user] >= cluster.backlog[user]:
            for other in range(len(band.size)):  # It may lose bits here, and want more again.
                tally.score[other, user], tally.best[other] = np.inf, user
    tallies.count(cluster, band, groups, tally, s, 1)
