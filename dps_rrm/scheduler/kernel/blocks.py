"""Carry each user's backlog at the least priced power.

Users take turns to move to their cheapest block at the present prices. Prices are only slopes, so
moves count once the subbands that they touch have been solved again. A batch of moves that fails
this check is undone and halved, and one that passes is doubled: a loosely coupled network needs few
solves, and a tight one has each move checked alone. Every state that counts can be sent.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.scheduler.kernel import group
from dps_rrm.scheduler.kernel import quotes as quoting
from dps_rrm.scheduler.kernel.cluster import ROUNDING, Band, Cluster
from dps_rrm.scheduler.kernel.group import Groups, Scratch
from dps_rrm.scheduler.kernel.quotes import CARRIED, COST, LEVEL, RANK, Quotes

WHOLE, PART, CHEAPER = range(3)
"""What a sweep seeks for each user: a block for its whole backlog, for more of it, or for less."""
SWEEPS = (WHOLE, PART, CHEAPER, CHEAPER, CHEAPER, CHEAPER, WHOLE, PART)
NONE, CAPS = -1, -2
"""Refusals other than that of a subband."""
RETRIES = 3
SAVING = 0.01
"""The share of its block's cost that a user must expect to save by moving."""
ROUGH, EXACT = 0.1, 1e-4
"""Tolerances of ``group.solve`` during the search and at its end."""


@bundle
class Search(NamedTuple):
    penalty: FloatArray  # [user, point]: factor on the cost; inf where not a candidate
    anchor: IntArray  # [user]: the point to ask first
    order: IntArray  # [user]: repeats, then the weakest, whose choice matters most
    bargains: IntArray  # [user]: the order for what is left over: most utility for its cost first
    level: IntArray  # [now or saved, user]
    carried: FloatArray  # [now or saved, user]: bits
    touched: BoolArray  # [subband]: changed since the last check, and saved
    effort: IntArray  # [1]: entries of the power systems that may still be solved for savings


@bare_entry
def choose_blocks(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    quotes: Quotes,
    work: Scratch,
    most_short: int,
) -> None:
    """Start from the blocks in ``groups``, or from none if those cannot be sent.

    The search gives up once more than ``most_short`` users find no room for their whole backlog.
    """
    if not (
        solve_all(cluster, band, groups, search, work, ROUGH)
        or solve_all(cluster, band, groups, search, work, np.inf)
    ):
        for s in range(len(band.size)):
            group.leave(groups, s, 0, groups.stream.shape[1])
        solve_all(cluster, band, groups, search, work, np.inf)
    _count_bits(cluster, band, groups, search)
    for s in range(len(band.size)):
        quoting.survey(cluster, groups, quotes, s)
    settled = False
    for aim in SWEEPS:
        if not (aim == CHEAPER and settled):
            moved, short = _sweep(cluster, band, groups, search, quotes, work, aim, most_short)
            settled = aim == CHEAPER and not moved
            if short > most_short:
                return
    solve_all(cluster, band, groups, search, work, EXACT)


@bare
def solve_all(
    cluster: Cluster, band: Band, groups: Groups, search: Search, work: Scratch, tolerance: float
) -> bool:
    """Solve every subband; leave them as they were unless the answer can be sent."""
    for s in range(len(band.size)):
        _touch(groups, search, s)
    refusal = _solve_touched(cluster, band, groups, search, work, tolerance)
    for s in range(len(band.size)):
        _release(groups, search, s, refusal)
    return refusal == NONE


@inlined
def _count_bits(cluster: Cluster, band: Band, groups: Groups, search: Search) -> None:
    size = search.level[1]
    for s in range(len(band.size)):
        for j in range(groups.members[s]):
            size[groups.stream[s, j] // band.layers] += band.size[s]
    for user in range(len(size)):
        search.carried[0, user] = quoting.carried(cluster, user, search.level[0, user], size[user])


@bare
def _sweep(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    quotes: Quotes,
    work: Scratch,
    aim: int,
    most_short: int,
) -> tuple[bool, int]:
    """Give each user a turn. Returns whether any moved, and how many found no whole block."""
    order = search.bargains if aim == PART else search.order
    first, batch, moved, short = 0, len(order), False, 0
    while first < len(order) and short <= most_short:
        if aim == CHEAPER and search.effort[0] <= 0:
            break
        before = _open_batch(band, groups, search, quotes)
        stop, moves, last = first, 0, first
        while stop < len(order) and moves < batch:
            user = order[stop]
            if _move(cluster, band, groups, search, quotes, work, user, aim, np.inf):
                moves, last = moves + 1, stop
            stop += 1
        offered = search.carried[0, order[last]]
        limit = before if aim == CHEAPER and moves else np.inf
        refusal = _check(cluster, band, groups, search, quotes, work, limit)
        if refusal == NONE:
            batch, moved = 2 * batch, moved or moves > 0
        elif moves > 1:
            batch, stop = moves // 2, first
        else:
            batch, stop, user = 1, last + 1, order[last]
            _try_again(cluster, band, groups, search, quotes, work, user, aim, refusal, offered)
        for user in order[first:stop]:
            short += aim == WHOLE and search.carried[0, user] < cluster.backlog[user]
        first = stop
    return moved, short


@inlined
def _try_again(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    quotes: Quotes,
    work: Scratch,
    user: int,
    aim: int,
    refusal: int,
    offered: float,
) -> None:
    """A refused user shuns the subband that refused it, and if it may, asks for half as much."""
    for _ in range(0 if aim == CHEAPER else RETRIES):
        if refusal == NONE or (refusal == CAPS and aim == WHOLE):
            break
        if refusal >= 0:
            quotes.markup[refusal] *= 4
        _open_batch(band, groups, search, quotes)
        wanted = (search.carried[0, user] + offered) / 2 if aim == PART else np.inf
        _move(cluster, band, groups, search, quotes, work, user, aim, wanted)
        offered = wanted
        refusal = _check(cluster, band, groups, search, quotes, work, np.inf)
    for s in range(len(band.size)):
        quotes.markup[s] = 1.0


@bare
def _move(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    quotes: Quotes,
    work: Scratch,
    user: int,
    aim: int,
    most_bits: float,
) -> bool:
    """Move the user to its best block, if the prices promise what the sweep seeks."""
    has, penalty, best = search.carried[0, user], search.penalty[user], quotes.block
    wanted = has if aim == CHEAPER else min(cluster.backlog[user], most_bits)
    if not wanted > (0 if aim == CHEAPER else has):
        return False
    cost = quoting.listen(cluster, band, groups, quotes, user, penalty)
    best[CARRIED], best[COST] = has, (1 - SAVING) * cost if aim == CHEAPER else 0.0
    if aim == WHOLE:
        best[CARRIED], best[COST] = wanted, np.inf
    anchor = search.anchor[user]
    if not quoting.best_block(cluster, band, groups, quotes, user, penalty, anchor, wanted, work):
        return False
    size = 0
    for s in range(len(band.size)):
        size += band.size[s] * int(best[RANK]) * (quotes.block_point[s] >= 0)
        if quotes.slot[s, 0] >= 0 or quotes.block_point[s] >= 0:
            _touch(groups, search, s)
    quoting.take_block(cluster, band, groups, quotes, user)
    search.level[0, user] = int(best[LEVEL])
    search.carried[0, user] = quoting.carried(cluster, user, search.level[0, user], size)
    return True


@bare
def _open_batch(band: Band, groups: Groups, search: Search, quotes: Quotes) -> float:
    """Note the state to return to, and return its cost."""
    for user in range(len(search.order)):
        search.level[1, user] = search.level[0, user]
    linalg.copy(search.carried[1], search.carried[0])
    for q in range(len(quotes.room)):
        quotes.room[q] = 1 - _load(band, groups, q)
    return _cost(band, groups)


@bare
def _check(
    cluster: Cluster,
    band: Band,
    groups: Groups,
    search: Search,
    quotes: Quotes,
    work: Scratch,
    most_cost: float,
) -> int:
    """Keep a batch of moves if it can be sent for less than ``most_cost``, or say what refused."""
    refusal = _solve_touched(cluster, band, groups, search, work, ROUGH)
    if refusal == NONE and not _cost(band, groups) < most_cost:
        refusal = CAPS
    if refusal != NONE:
        for user in range(len(search.order)):
            search.level[0, user] = search.level[1, user]
        linalg.copy(search.carried[0], search.carried[1])
    for s in range(len(band.size)):
        if _release(groups, search, s, refusal):
            quoting.survey(cluster, groups, quotes, s)
    return refusal


@bare
def _solve_touched(
    cluster: Cluster, band: Band, groups: Groups, search: Search, work: Scratch, tolerance: float
) -> int:
    """Returns the first subband that cannot be served, or else ``CAPS`` or ``NONE``."""
    for s in range(len(band.size)):
        if search.touched[s]:
            steps = group.solve(cluster, s, groups, work, tolerance)
            search.effort[0] -= abs(steps) * (groups.members[s] + 8) ** 2
            if steps < 0:
                return s
    return NONE if within_caps(band, groups) else CAPS


@inlined
def within_caps(band: Band, groups: Groups) -> bool:
    fits = True
    for q in range(groups.load.shape[1]):
        fits &= _load(band, groups, q) <= 1 + ROUNDING
    return fits


@inlined
def _touch(groups: Groups, search: Search, s: int) -> None:
    if not search.touched[s]:
        search.touched[s] = True
        group.copy_group(groups, s, len(search.touched) + s)


@inlined
def _release(groups: Groups, search: Search, s: int, refusal: int) -> bool:
    """End a subband's part in a batch, undoing it after a refusal. Returns whether it had one."""
    touched, search.touched[s] = search.touched[s], False
    if touched and refusal != NONE:
        group.copy_group(groups, len(search.touched) + s, s)
    return touched


@inlined
def _load(band: Band, groups: Groups, q: int) -> float:
    total = 0.0
    for s in range(len(band.size)):
        total += band.width[s] * groups.load[s, q]
    return total


@inlined
def _cost(band: Band, groups: Groups) -> float:
    return linalg.dot(band.width, groups.cost)
