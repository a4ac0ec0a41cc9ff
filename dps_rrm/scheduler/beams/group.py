"""The streams that share one subband of a cluster, and the beams and powers that serve them.

Beams are the MMSE receivers of the dual uplink, as in the solver. ``solve`` is the scheduler's one
Newton iteration. It is the solver's without the proof, and on covariances, not their factors.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg, zmatrix
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.threads import per_thread, run_in_slices
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.problem import Problem, error_leak

MAX_STEPS = 30
FAILED_STEPS = 4
"""Newton steps that may end without any powers before a group counts as infeasible."""


@bundle
class Groups(NamedTuple):
    """One cluster. There is a row for each subband, and then a saved copy of each."""

    members: IntArray  # [row]: the slots in use
    crowd: IntArray  # [row, point]: layers sent from there
    load: FloatArray  # [row, point]: power
    cost: FloatArray  # [row]: priced power, Σλ
    user: IntArray  # [row, slot]
    stream: IntArray  # [row, slot]
    point: IntArray  # [row, slot]
    beam: ComplexArray  # [row, slot, ant]
    outer: FloatArray  # [row, slot, flat]: w wᴴ
    uplink: FloatArray  # [row, slot]: λ
    power: FloatArray  # [row, slot]
    sinr: FloatArray  # [row, slot]
    power_price: FloatArray  # [subband, point, flat]: beam w costs wᴴ W w
    least_price: FloatArray  # [point]: no unit beam costs less
    # Room to work in:
    sigma: FloatArray  # [point, flat]
    matrix: FloatArray  # [flat]
    factor: ComplexArray  # [ant, ant]
    vector: ComplexArray  # [ant]
    beam_price: FloatArray  # [slot]
    gain: FloatArray  # [slot, slot]: received by the row from the column's unit beam
    system: FloatArray  # [slot, padded slots]
    column: FloatArray  # [2, padded slots]


def new_groups(problem: Problem, allocation: Allocation) -> Groups:
    """Room for the largest cluster, which holds until this thread asks again."""
    _, subbands, layers, _, antennas = allocation.beam.shape
    return _groups(
        subbands, allocation.price.shape[1], int(problem.counts.max()) * layers, antennas
    )


@partial(per_thread, sizes=1)
def _groups(subbands: int, points: int, slots: int, antennas: int) -> Groups:
    rows, flat, padded = 2 * subbands, antennas**2, zmatrix.padded(slots)
    return Groups(
        members=np.zeros(rows, np.int64),
        crowd=np.zeros((rows, points), np.int64),
        load=np.zeros((rows, points)),
        cost=np.zeros(rows),
        user=np.zeros((rows, slots), np.int64),
        stream=np.zeros((rows, slots), np.int64),
        point=np.zeros((rows, slots), np.int64),
        beam=np.empty((rows, slots, antennas), np.complex128),
        outer=np.empty((rows, slots, flat)),
        uplink=np.zeros((rows, slots)),
        power=np.zeros((rows, slots)),
        sinr=np.zeros((rows, slots)),
        power_price=np.empty((subbands, points, flat)),
        least_price=np.empty(points),
        sigma=np.empty((points, flat)),
        matrix=np.empty(flat),
        factor=np.zeros((antennas, antennas), np.complex128),
        vector=np.zeros(antennas, np.complex128),
        beam_price=np.empty(slots),
        gain=np.empty((slots, slots)),
        system=np.zeros((slots, padded)),
        column=np.zeros((2, padded)),
    )


def for_each_cluster(
    problem: Problem, clusters: BoolArray, work: Callable[[IntArray], Any], effort: float
) -> None:
    """Hand some clusters' indices to ``work``, on all cores.

    Args:
        problem: The TTI.
        clusters: A mask. Those without users are left out.
        work: Allocates its own room to work in, and calls a compiled step. That includes arrays by
            user, since threads that write to neighbouring entries slow each other down.
        effort: Roughly how often that step reads each link's covariance.
    """
    todo = (clusters * problem.counts).nonzero()[0]
    entries = len(problem.users) * problem.covariance[:1].size / max(len(clusters), 1)
    run_in_slices(lambda start, stop: work(todo[start:stop]), len(todo), 5e-4 * effort * entries)


@bare
def gather(problem: Problem, allocation: Allocation, c: int, groups: Groups) -> None:
    """Fill the groups with cluster ``c``'s part of the allocation."""
    set_prices(problem, allocation.price[c], c, groups)
    for s in range(len(problem.size)):
        clear(groups, s)
        for user in problem.users[problem.first[c] : problem.first[c + 1]]:
            q = allocation.point[user, s]
            for layer in range(allocation.rank[user] if q >= 0 else 0):
                j = join(groups, s, user, problem.stream[user, q] + layer, q)
                groups.sinr[s, j] = allocation.sinr[user, s, layer]
                groups.uplink[s, j] = allocation.uplink[user, s, layer]
                groups.power[s, j] = allocation.power[user, s, layer]
                groups.load[s, q] += groups.power[s, j]
                set_beam(groups, s, j, allocation.beam[user, s, layer, 0])


@bare
def scatter(problem: Problem, allocation: Allocation, c: int, groups: Groups) -> None:
    """Write the groups back. The levels are the caller's to set."""
    for user in problem.users[problem.first[c] : problem.first[c + 1]]:
        allocation.rank[user] = 0
        for s in range(len(problem.size)):
            allocation.point[user, s] = -1
            for layer in range(allocation.power.shape[2]):
                allocation.power[user, s, layer] = allocation.sinr[user, s, layer] = 0.0
    for s in range(len(problem.size)):
        for j in range(groups.members[s]):
            user, layer = groups.user[s, j], layer_of(problem, groups, s, j)
            allocation.point[user, s] = groups.point[s, j]
            allocation.rank[user] = max(allocation.rank[user], layer + 1)
            allocation.sinr[user, s, layer] = groups.sinr[s, j]
            allocation.uplink[user, s, layer] = groups.uplink[s, j]
            allocation.power[user, s, layer] = groups.power[s, j]
            for m in range(groups.beam.shape[2]):
                allocation.beam[user, s, layer, 0, m] = groups.beam[s, j, m]
    for q in range(len(groups.least_price)):
        allocation.load[c, q] = band_load(problem, groups, q)


@bare
def set_prices(problem: Problem, price: FloatArray, c: int, groups: Groups) -> None:
    for q in range(len(price)):
        groups.least_price[q] = price[q]
        for s in range(len(problem.size)):
            linalg.set_identity(groups.power_price[s, q], len(groups.vector), price[q])
            if problem.outside.size:
                linalg.add_scaled(groups.power_price[s, q], 1.0, problem.outside[c, s, q])


@inlined
def layer_of(problem: Problem, groups: Groups, s: int, j: int) -> int:
    return groups.stream[s, j] - problem.stream[groups.user[s, j], groups.point[s, j]]


@inlined
def band_load(problem: Problem, groups: Groups, q: int) -> float:
    """The share of a point's cap that is in use."""
    total = 0.0
    for s in range(len(problem.size)):
        total += problem.width[s] * groups.load[s, q]
    return total


@bare
def set_beam(groups: Groups, s: int, j: int, beam: ComplexArray) -> None:
    for m in range(len(beam)):
        groups.beam[s, j, m] = beam[m]
    linalg.set_outer(groups.outer[s, j], beam)


@inlined
def clear(groups: Groups, s: int) -> None:
    groups.members[s], groups.cost[s] = 0, 0.0
    for q in range(len(groups.least_price)):
        groups.crowd[s, q], groups.load[s, q] = 0, 0.0


@bare
def copy_row(groups: Groups, source: int, row: int) -> None:
    groups.members[row], groups.cost[row] = groups.members[source], groups.cost[source]
    for q in range(len(groups.least_price)):
        groups.crowd[row, q], groups.load[row, q] = groups.crowd[source, q], groups.load[source, q]
    for j in range(groups.members[source]):
        _copy_slot(groups, source, j, row, j)


@bare
def _copy_slot(groups: Groups, source: int, j: int, row: int, k: int) -> None:
    groups.user[row, k], groups.stream[row, k] = groups.user[source, j], groups.stream[source, j]
    groups.point[row, k], groups.uplink[row, k] = groups.point[source, j], groups.uplink[source, j]
    groups.power[row, k], groups.sinr[row, k] = groups.power[source, j], groups.sinr[source, j]
    for m in range(groups.beam.shape[2]):
        groups.beam[row, k, m] = groups.beam[source, j, m]
    linalg.copy(groups.outer[row, k], groups.outer[source, j])


@inlined
def join(groups: Groups, s: int, user: int, stream: int, q: int) -> int:
    """Give a stream a slot, whose beam and powers the caller sets."""
    slot = groups.members[s]
    groups.members[s] += 1
    groups.crowd[s, q] += 1
    groups.user[s, slot], groups.stream[s, slot], groups.point[s, slot] = user, stream, q
    return slot


@bare
def leave(groups: Groups, s: int, user: int) -> None:
    """Take all of a user's layers out."""
    for j in range(groups.members[s] - 1, -1, -1):
        if groups.user[s, j] == user:
            groups.members[s] -= 1
            groups.crowd[s, groups.point[s, j]] -= 1
            _copy_slot(groups, s, groups.members[s], s, j)


@bare
def uplink_covariance(problem: Problem, groups: Groups, s: int, q: int, sigma: FloatArray) -> None:
    """What point ``q`` receives in the dual uplink: the paper's Σ."""
    linalg.copy(sigma, groups.power_price[s, q])
    for j in range(groups.members[s]):
        linalg.add_scaled(sigma, groups.uplink[s, j], problem.covariance[groups.stream[s, j], s, q])


@bare
def steer(problem: Problem, groups: Groups, s: int, j: int, sigma: FloatArray, steps: int) -> None:
    """Turn a member's beam towards its MMSE receiver (28), by so many steps of the power method."""
    q, beam = groups.point[s, j], groups.beam[s, j]
    own = problem.covariance[groups.stream[s, j], s, q]
    linalg.set_sum(groups.matrix, sigma, -groups.uplink[s, j], own)
    for k in range(groups.members[s]):
        if problem.error.size and k != j and groups.user[s, k] == groups.user[s, j]:
            scale = groups.uplink[s, k] / problem.noise[groups.stream[s, k], s]
            linalg.add_scaled(groups.matrix, -scale, problem.error[groups.stream[s, k], q])
    linalg.cholesky(groups.matrix, groups.factor, groups.least_price[q])
    linalg.refine(own, groups.factor, beam, groups.vector, steps)
    linalg.set_outer(groups.outer[s, j], beam)


@bare
def couple(problem: Problem, groups: Groups, s: int) -> None:
    """Find what each unit beam costs, and what it delivers to each member."""
    members, outer, point = groups.members[s], groups.outer[s], groups.point[s]
    for k in range(members):
        groups.beam_price[k] = linalg.dot(outer[k], groups.power_price[s, point[k]])
        links, gain = problem.covariance[groups.stream[s, k], s], groups.gain[k]
        for j in range(members):
            heard = linalg.dot(outer[j], links[np.uintp(point[j])])
            if j != k and groups.user[s, j] == groups.user[s, k]:
                heard -= error_leak(problem, groups.stream[s, k], s, point[j], outer[j])
            gain[j] = max(heard, 0.0)


@bare
def solve(problem: Problem, groups: Groups, s: int, tolerance: float) -> int:
    """The least priced power for a subband's members, points and SINRs, by Newton's method.

    It ends when the uplink powers move by less than ``tolerance``, relatively and in the mean
    square. The cost is then off by about its square. With ``inf`` the beams stay as they are.

    Returns:
        The steps taken; negative if they found no beams that serve everyone.
    """
    members, uplink, change = groups.members[s], groups.uplink[s], groups.column[1]
    steps = failed = 0
    while True:
        steps += 1
        if tolerance < np.inf:
            for q in range(len(groups.least_price)):
                if groups.crowd[s, q]:
                    uplink_covariance(problem, groups, s, q, groups.sigma[q])
            for j in range(members):
                sigma = groups.sigma[groups.point[s, j]]
                steer(problem, groups, s, j, sigma, 2 if tolerance > 0.01 else 8)
        if not factor_system(problem, groups, s):
            failed += 1
            if failed == FAILED_STEPS or tolerance == np.inf:
                return -steps
            _raise_uplink(groups, s)
            continue
        linalg.copy(change[:members], groups.beam_price)
        zmatrix.substitute_transposed(groups.system, members, change)
        cost = moved = 0.0
        for j in range(members):
            cost += change[j]
            moved += change[j] * (1 - uplink[j] / change[j]) ** 2
            uplink[j] = change[j]
        if not cost < np.inf:
            return -steps
        if not moved > tolerance**2 * cost or steps >= MAX_STEPS:
            groups.cost[s] = cost
            set_powers(groups, s)
            return steps


@bare
def factor_system(problem: Problem, groups: Groups, s: int) -> bool:
    """Factor the matrix of (24) and (25). Returns whether the beams can meet all SINRs."""
    couple(problem, groups, s)
    for k in range(groups.members[s]):
        for j in range(groups.members[s]):
            groups.system[k, j] = -groups.gain[k, j]
        groups.system[k, k] = groups.gain[k, k] / groups.sinr[s, k]
    return zmatrix.eliminate(groups.system, groups.members[s], groups.column[0])


@bare
def _raise_uplink(groups: Groups, s: int) -> None:
    """Beams that cannot serve everyone need deeper nulls: double the fixed point's step (32)."""
    members, uplink = groups.members[s], groups.uplink[s]
    for j in range(members):
        heard = groups.beam_price[j]
        for k in range(members):
            heard += groups.gain[k, j] * uplink[k] if k != j else 0.0
        groups.column[1, j] = 2 * groups.sinr[s, j] * heard / max(groups.gain[j, j], 1e-100)
    linalg.copy(uplink[:members], groups.column[1])


@bare
def set_powers(groups: Groups, s: int) -> None:
    """The downlink powers (25) and the points' loads, after ``factor_system``."""
    members, power = groups.members[s], groups.power[s]
    for j in range(members):
        power[j] = 1.0
    zmatrix.substitute(groups.system, members, power)
    for q in range(len(groups.least_price)):
        groups.load[s, q] = 0.0
    for j in range(members):
        groups.load[s, groups.point[s, j]] += power[j]
