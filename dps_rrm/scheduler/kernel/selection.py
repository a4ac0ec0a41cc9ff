"""Choose a cluster's users, their points and their ranks for the most utility."""

import numpy as np

from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.scheduler.kernel import greedy, group, sharing
from dps_rrm.scheduler.kernel import tally as tallies
from dps_rrm.scheduler.kernel.cluster import Band, Cluster
from dps_rrm.scheduler.kernel.greedy import Rules
from dps_rrm.scheduler.kernel.group import Groups, Scratch
from dps_rrm.scheduler.kernel.sharing import Needs
from dps_rrm.scheduler.kernel.tally import Tally

MAX_ROUNDS = 10
REPEATS, OTHERS = 0, 1


@bare_entry
def select_users(
    cluster: Cluster,
    band: Band,
    needs: Needs,
    rules: Rules,
    groups: Groups,
    tally: Tally,
    work: Scratch,
    thorough: bool,
) -> None:
    """Add to the ``groups``: repeats first, then the others, then again at one rank for each.

    A ``thorough`` search goes on to exchange users.
    """
    tallies.recount(cluster, band, groups, tally)
    _fix_ranks(cluster, band, tally)
    for turn in (REPEATS, OTHERS, OTHERS):
        for s in range(len(band.size)):
            for user in range(len(tally.size)):
                tally.open[s, user] = (cluster.repeat[user] > 0) == (turn == REPEATS)
        greedy.fill(cluster, band, needs, rules, groups, tally, work)
        _fix_ranks(cluster, band, tally)
        if turn == OTHERS:
            for user in range(len(tally.size)):
                tally.rank[user] = max(tally.rank[user], 1)
        if not _drop_misfits(cluster, band, needs, groups, tally, work) and turn == OTHERS:
            break
    for _ in range(MAX_ROUNDS if thorough else 0):
        improved = False
        for s in range(len(band.size)):
            for user in range(len(tally.size)):
                if cluster.backlog[user] and not cluster.repeat[user]:
                    improved |= _exchange(cluster, band, needs, rules, groups, tally, s, user, work)
        if not improved:
            break


@bare
def _fix_ranks(cluster: Cluster, band: Band, tally: Tally) -> None:
    """A block has one rank: the mean over the subbands that its layers won one by one."""
    for user in range(len(tally.size)):
        layers = subbands = 0
        for s in range(len(band.size)):
            layers += tally.layers[s, user]
            subbands += tally.layers[s, user] > 0
        tally.rank[user] = (2 * layers + subbands - 1) // (2 * subbands) if subbands else 0
        if cluster.repeat[user]:
            tally.rank[user] = cluster.repeat_rank[user]


@bare
def _drop_misfits(
    cluster: Cluster, band: Band, needs: Needs, groups: Groups, tally: Tally, work: Scratch
) -> bool:
    """Take out incomplete repeats, and layers that do not suit their user's rank."""
    dropped = False
    for s in range(len(band.size)):
        members = groups.members[s]
        for user in range(len(tally.size)):
            layers, rank = tally.layers[s, user], tally.rank[user]
            whole = layers >= rank and tally.size[user] >= cluster.repeat[user]
            if layers and (layers > rank or not whole):
                first = user * band.layers
                group.leave(groups, s, first + rank * whole, first + band.layers)
        if groups.members[s] < members:
            dropped = True
            _share_again(cluster, needs, groups, s, work)
    return dropped


@bare
def _share_again(cluster: Cluster, needs: Needs, groups: Groups, s: int, work: Scratch) -> None:
    """After members have left. Should that fail, the others' powers are still enough."""
    trial = len(groups.members) - 1
    group.copy_group(groups, s, trial)
    if sharing.share_power(cluster, needs, s, groups, trial, work):
        group.copy_group(groups, trial, s)


@bare
def _exchange(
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
    """Fill a subband again without a member, or around a newcomer; keep that if it gains."""
    before, saved = _utility(cluster, band, rules, groups, tally), len(band.size) + s
    group.copy_group(groups, s, saved)
    newcomer = tally.layers[s, user] == 0
    for other in range(len(tally.size)):
        if (newcomer or other == user) and not cluster.repeat[other]:
            group.leave(groups, s, other * band.layers, (other + 1) * band.layers)
    _share_again(cluster, needs, groups, s, work)
    for seeding in (True, False):
        if newcomer or not seeding:
            _open_only(cluster, tally, s, user, seeding)
            greedy.fill(cluster, band, needs, rules, groups, tally, work)
    if _utility(cluster, band, rules, groups, tally) > before + 1e-4 * abs(before) / len(band.size):
        return True
    group.copy_group(groups, saved, s)
    return False


@inlined
def _open_only(cluster: Cluster, tally: Tally, s: int, user: int, alone: bool) -> None:
    """Open one subband to one user ``alone``, or to all the others."""
    for subband in range(len(tally.open)):
        for other in range(len(tally.size)):
            chosen = subband == s and (other == user) == alone
            tally.open[subband, other] = chosen and not cluster.repeat[other]


@bare
def _utility(cluster: Cluster, band: Band, rules: Rules, groups: Groups, tally: Tally) -> float:
    tallies.recount(cluster, band, groups, tally)
    total = 0.0
    for user in range(len(tally.size)):
        bits, bend = min(tally.carried[user], cluster.backlog[user]), cluster.bend[user]
        total += cluster.rate_weight[user] * (np.log1p(bend * bits) / bend if bend else bits)
    for s in range(len(band.size)):
        total -= rules.price_unit * band.width[s] * greedy.harm(groups, s)
    return total
