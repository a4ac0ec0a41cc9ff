"""Try every choice of blocks in a small cluster, by branch and bound.

Where few users are tightly coupled, the best answer is often several moves away from a good one.
Users together need at least what they need apart, so the cost of those placed, plus what the rest
would need without interference, bounds a branch.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.kernel import blocks, group
from dps_rrm.scheduler.kernel.blocks import Search
from dps_rrm.scheduler.kernel.cluster import Band, Cluster
from dps_rrm.scheduler.kernel.group import Groups, Scratch
from dps_rrm.scheduler.kernel.quotes import carried

CLOSE = 0.02
"""Tolerance of ``group.solve`` in the branches."""


@bundle
class Branches(NamedTuple):
    """A block's number is ``(subbands as bits × points + point) × layers + rank - 1``."""

    block: IntArray  # [depth]: of the user whose turn it is
    cost: FloatArray  # [depth, subband]: of the users before it
    penalties: FloatArray  # [depth]: theirs, for changing point
    rest: FloatArray  # [depth]: the least that it and those after it need


def new_branches(users: int, subbands: int) -> Branches:
    depths = users + 1
    return Branches(
        np.zeros(depths, np.int64), np.zeros((depths, subbands)), *np.zeros((2, depths))
    )


@bare_entry
def try_all_blocks(
    cluster: Cluster, band: Band, groups: Groups, search: Search, tree: Branches, work: Scratch
) -> None:
    """Replace the answer of ``choose_blocks`` by the cheapest whole one found within the effort."""
    subbands, users = len(band.size), len(search.order)
    count = (groups.load.shape[1] * band.layers) << subbands
    best, tree.rest[users] = linalg.dot(band.width, groups.cost), 0.0
    for depth in range(users - 1, -1, -1):
        user = search.order[depth]
        least = np.inf if cluster.backlog[user] else 0.0
        for block in range(count):
            least = min(least, _alone(cluster, band, search, user, block, len(work.vector))[0])
        tree.rest[depth] = tree.rest[depth + 1] + least
        best = best if search.carried[0, user] >= cluster.backlog[user] else np.inf
    for s in range(subbands):
        group.copy_group(groups, s, subbands + s)
        group.leave(groups, s, 0, groups.stream.shape[1])
    depth, tree.block[0] = 0, -1
    while depth >= 0 and search.effort[0] > 0:
        if depth == users or not cluster.backlog[search.order[depth]]:  # Unused places come last.
            best = _keep_if_best(cluster, band, groups, search, work, best, tree.penalties[depth])
            depth -= 1
        elif _next_block(cluster, band, groups, search, tree, work, depth, count, best):
            depth += 1
            tree.block[depth] = -1
        else:
            depth -= 1
    for s in range(subbands):
        group.copy_group(groups, subbands + s, s)
    blocks.solve_all(cluster, band, groups, search, work, blocks.EXACT)


@bare
def _alone(
    cluster: Cluster, band: Band, search: Search, user: int, block: int, antennas: int
) -> tuple[float, int]:
    """A bound on a block's cost, ``inf`` if it cannot carry the backlog, and its level."""
    rank, point, subbands = _decode(band, block, search.penalty.shape[1])
    size, price, level = 0, 0.0, 0
    for s in range(len(band.size)):
        for stream in range(user * band.layers, user * band.layers + rank * (subbands >> s & 1)):
            size += band.size[s]
            price += band.width[s] / linalg.trace(cluster.covariance[s, stream, point], antennas)
    while (
        level <= cluster.top[user] and carried(cluster, user, level, size) < cluster.backlog[user]
    ):
        level += 1
    misfit = not size or (cluster.repeat[user] and size != cluster.repeat[user])
    if misfit or level > cluster.top[user] or search.penalty[user, point] == np.inf:
        return np.inf, 0
    load = cluster.threshold[user, level] * price
    return load * cluster.least_price[point] if load <= 1 else np.inf, level


@bare
def _decode(band: Band, block: int, points: int) -> tuple[int, int, int]:
    return block % band.layers + 1, block // band.layers % points, block // band.layers // points


@bare
def _next_block(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    tree: Branches,
    work: Scratch,
    depth: int,
    count: int,
    best: float,
) -> bool:
    """Give the user its next block that may still lead below the ``best`` cost, or none."""
    user, before, after = search.order[depth], tree.cost[depth], tree.cost[depth + 1]
    first, spare = user * band.layers, best * (1 - CLOSE**2) - tree.rest[depth + 1]
    spare -= linalg.dot(band.width, before) + tree.penalties[depth]
    while True:
        for s in range(len(band.size)):
            group.leave(groups, s, first, first + band.layers)
        alone, level = np.inf, 0
        while not alone < spare:
            tree.block[depth] += 1
            if tree.block[depth] == count:
                return False
            alone, level = _alone(cluster, band, search, user, tree.block[depth], len(work.vector))
        rank, point, subbands = _decode(band, tree.block[depth], groups.load.shape[1])
        added = penalty = alone * (search.penalty[user, point] - 1)
        linalg.copy(after, before)
        for s in range(len(band.size)):
            if subbands >> s & 1 and added < spare:
                for stream in range(first, first + rank):
                    j = group.join(groups, s, stream, point)
                    groups.sinr[s, j] = cluster.threshold[user, level]
                    linalg.first_guess(cluster.covariance[s, stream, point], groups.beam[s, j])
                steps = _solve_afresh(cluster, s, groups, work)
                search.effort[0] -= abs(steps) * (groups.members[s] + 8) ** 2
                after[s] = groups.cost[s] if steps > 0 else np.inf
                added += band.width[s] * (after[s] - before[s])
        if added < spare:
            search.level[1, user], tree.penalties[depth + 1] = (
                level,
                tree.penalties[depth] + penalty,
            )
            return True


@bare
def _solve_afresh(cluster: Cluster, s: int, groups: Groups, work: Scratch) -> int:
    """Another branch may have left the dual variables far off."""
    for j in range(groups.members[s]):
        links = cluster.covariance[s, groups.stream[s, j], groups.point[s, j]]
        price = cluster.least_price[groups.point[s, j]]
        groups.uplink[s, j] = 2 * groups.sinr[s, j] * price / linalg.trace(links, len(work.vector))
    return group.solve(cluster, s, groups, work, CLOSE)


@bare
def _keep_if_best(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    work: Scratch,
    best: float,
    penalties: float,
) -> float:
    """Save the groups if they are within the caps and cheaper. Returns the least cost so far."""
    for s in range(len(band.size)):
        if _solve_afresh(cluster, s, groups, work) < 0:
            return best
    cost = linalg.dot(band.width, groups.cost) + penalties
    if not cost < best or not blocks.within_caps(band, groups):
        return best
    for s in range(len(band.size)):
        group.copy_group(groups, s, len(band.size) + s)
    for user in range(len(search.order)):
        search.level[0, user] = search.level[1, user]
    return cost
