"""The streams that share one subband of a cluster, and the beams and powers that serve them.

Beams are the MMSE receivers of the dual uplink, as in the solver.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, load, splat, store
from dps_rrm.scheduler.kernel.cluster import Cluster

MAX_STEPS = 30
FAILED_STEPS = 4
"""Newton steps that may end without any powers before a group counts as infeasible."""


@bundle
class Groups(NamedTuple):
    """A row for each subband, then a saved copy of each, then one for a group on trial."""

    members: IntArray  # [row]
    crowd: IntArray  # [row, point]: members served there
    load: FloatArray  # [row, point]: power
    cost: FloatArray  # [row]: priced power, Σλ
    stream: IntArray  # [row, slot]
    point: IntArray  # [row, slot]
    beam: ComplexArray  # [row, slot, ant]
    outer: FloatArray  # [row, slot, flat]: of the beam
    price: FloatArray  # [row, slot]: of the unit beam
    uplink: FloatArray  # [row, slot]: the dual variable λ
    heard: FloatArray  # [row, slot]: uplink noise and interference
    power: FloatArray  # [row, slot]
    sinr: FloatArray  # [row, slot]


@bundle
class Scratch(NamedTuple):
    sigma: FloatArray  # [point, flat]
    matrix: FloatArray  # [flat]
    factor: ComplexArray  # [ant, ant]
    vector: ComplexArray  # [ant]
    gain: FloatArray  # [slot, slot]: received by the row from the column's unit beam
    system: FloatArray  # [slot, padded slots]
    column: FloatArray  # [2, padded slots]


def new_groups(clusters: int, subbands: int, streams: int, points: int, antennas: int) -> Groups:
    """Empty groups. Each array has a leading axis of clusters."""
    rows = (clusters, 2 * subbands + 1)
    return Groups(
        np.zeros(rows, np.int64),
        np.zeros((*rows, points), np.int64),
        np.zeros((*rows, points)),
        np.zeros(rows),
        np.zeros((*rows, streams), np.int64),
        np.zeros((*rows, streams), np.int64),
        np.zeros((*rows, streams, antennas), np.complex128),
        np.empty((*rows, streams, antennas**2)),
        *np.zeros((5, *rows, streams)),
    )


def new_scratch(streams: int, points: int, antennas: int) -> Scratch:
    padded = -(-streams // LANES) * LANES
    return Scratch(
        np.zeros((points, antennas**2)),
        np.zeros(antennas**2),
        np.zeros((antennas, antennas), np.complex128),
        np.zeros(antennas, np.complex128),
        np.zeros((streams, streams)),
        np.zeros((streams, padded)),
        np.zeros((2, padded)),
    )


@bare
def copy_group(groups: Groups, source: int, row: int) -> None:
    groups.members[row], groups.cost[row] = groups.members[source], groups.cost[source]
    for q in range(groups.crowd.shape[1]):
        groups.crowd[row, q], groups.load[row, q] = groups.crowd[source, q], groups.load[source, q]
    for j in range(groups.members[source]):
        _copy_slot(groups, source, j, row, j)


@inlined
def _copy_slot(groups: Groups, source: int, j: int, row: int, k: int) -> None:
    groups.stream[row, k], groups.point[row, k] = groups.stream[source, j], groups.point[source, j]
    groups.uplink[row, k], groups.heard[row, k] = groups.uplink[source, j], groups.heard[source, j]
    groups.power[row, k], groups.sinr[row, k] = groups.power[source, j], groups.sinr[source, j]
    groups.price[row, k] = groups.price[source, j]
    for m in range(groups.beam.shape[2]):
        groups.beam[row, k, m] = groups.beam[source, j, m]
    linalg.copy(groups.outer[row, k], groups.outer[source, j])


@inlined
def join(groups: Groups, row: int, stream: int, point: int) -> int:
    """Give a stream a slot, whose beam and powers the caller sets."""
    slot = groups.members[row]
    groups.members[row] += 1
    groups.crowd[row, point] += 1
    groups.stream[row, slot], groups.point[row, slot] = stream, point
    return slot


@bare
def leave(groups: Groups, row: int, first: int, stop: int) -> None:
    """Take out the streams ``first:stop``."""
    for j in range(groups.members[row] - 1, -1, -1):
        if first <= groups.stream[row, j] < stop:
            groups.members[row] -= 1
            groups.crowd[row, groups.point[row, j]] -= 1
            _copy_slot(groups, row, groups.members[row], row, j)


@inlined
def uplink_covariance(
    covariance: FloatArray, price: FloatArray, groups: Groups, row: int, q: int, sigma: FloatArray
) -> None:
    """The paper's Σ at one point."""
    linalg.copy(sigma, price[q])
    for j in range(groups.members[row]):
        linalg.add_scaled(sigma, groups.uplink[row, j], covariance[groups.stream[row, j], q])


@bare
def steer(
    covariance: FloatArray,
    cluster: Cluster,
    s: int,
    groups: Groups,
    row: int,
    work: Scratch,
    steps: int,
) -> None:
    """Turn each beam towards its MMSE receiver (28), by so many steps of the power method."""
    for q in range(groups.crowd.shape[1]):
        if groups.crowd[row, q]:
            uplink_covariance(covariance, cluster.power_price[s], groups, row, q, work.sigma[q])
    for j in range(groups.members[row]):
        q, beam = groups.point[row, j], groups.beam[row, j]
        own = covariance[groups.stream[row, j], q]
        linalg.set_sum(work.matrix, work.sigma[q], -groups.uplink[row, j], own)
        linalg.cholesky(work.matrix, work.factor, cluster.least_price[q])
        linalg.refine(own, work.factor, beam, work.vector, steps)


@bare
def couple(cluster: Cluster, s: int, groups: Groups, row: int, work: Scratch) -> None:
    """What each unit beam costs, and delivers to each member."""
    members, outer, point = groups.members[row], groups.outer[row], groups.point[row]
    for j in range(members):
        linalg.set_outer(outer[j], groups.beam[row, j])
        groups.price[row, j] = linalg.dot(outer[j], cluster.power_price[s, point[j]])
    for k in range(members):
        links, gain = cluster.covariance[s, groups.stream[row, k]], work.gain[k]
        for j in range(members):
            gain[j] = max(linalg.dot(outer[j], links[np.uintp(point[j])]), 0.0)


@bare
def solve(cluster: Cluster, s: int, groups: Groups, work: Scratch, tolerance: float) -> int:
    """The least priced power for a subband's members, points and SINRs, by Newton's method.

    It ends when the dual variables move by less than ``tolerance``, in the mean square and
    relatively; the cost is then off by about its square. With ``inf`` the beams stay as they are.

    Returns:
        The steps taken; negative if they found no beams that serve everyone.
    """
    members, uplink, change = groups.members[s], groups.uplink[s], work.column[1]
    steps = failed = 0
    while True:
        steps += 1
        if tolerance < np.inf:
            steer(cluster.covariance[s], cluster, s, groups, s, work, 2 if tolerance > 0.01 else 8)
        couple(cluster, s, groups, s, work)
        for k in range(members):
            for j in range(members):
                work.system[k, j] = -work.gain[k, j]
            work.system[k, k] = work.gain[k, k] / groups.sinr[s, k]
        if not eliminate(work, members):
            failed += 1
            if failed == FAILED_STEPS or tolerance == np.inf:
                return -steps
            _raise_uplink(groups, s, work)
            continue
        linalg.copy(change[:members], groups.price[s])
        substitute_transposed(work.system, members, change)
        cost = moved = 0.0
        for j in range(members):
            cost += change[j]
            moved += change[j] * (1 - uplink[j] / change[j]) ** 2
            uplink[j] = change[j]
        if not cost < np.inf:
            return -steps
        if not moved > tolerance**2 * cost or steps >= MAX_STEPS:
            groups.cost[s] = cost
            _set_powers(groups, s, work)
            return steps


@inlined
def _raise_uplink(groups: Groups, s: int, work: Scratch) -> None:
    """Beams that serve nobody need deeper nulls: double the fixed point's step (32)."""
    members, uplink = groups.members[s], groups.uplink[s]
    for j in range(members):
        heard = groups.price[s, j]
        for k in range(members):
            heard += work.gain[k, j] * uplink[k] if k != j else 0.0
        work.column[1, j] = 2 * groups.sinr[s, j] * heard / max(work.gain[j, j], 1e-100)
    linalg.copy(uplink[:members], work.column[1])


@inlined
def _set_powers(groups: Groups, s: int, work: Scratch) -> None:
    members, power = groups.members[s], groups.power[s]
    for j in range(members):
        power[j] = 1.0
    substitute(work.system, members, power)
    for q in range(groups.load.shape[1]):
        groups.load[s, q] = 0.0
    for j in range(members):
        groups.load[s, groups.point[s, j]] += power[j]


@bare
def eliminate(work: Scratch, order: int) -> bool:
    """Factor the Z-matrix in ``work.system``. Its pivots are positive exactly if powers exist."""
    system, pivot_row, blocks = work.system, work.column[0], -(-order // LANES)
    for j in range(order):
        if not system[j, j] > 0:
            return False
        first, reciprocal = (j + 1) // LANES, 1 / system[j, j]
        for k in range(first * LANES, blocks * LANES):
            pivot_row[k] = system[j, k] if j < k < order else 0.0
        for i in range(j + 1, order):
            ratio = system[i, j] * reciprocal
            for block in range(first, blocks):
                at = (i, block * LANES)
                store(system, at, load(system, at) - splat(ratio) * load(pivot_row, (at[1],)))
    return True


@bare
def substitute(system: FloatArray, order: int, x: FloatArray) -> None:
    """Multiply ``x`` by the inverse of an eliminated matrix."""
    for i in range(order):
        total = x[i]
        for k in range(i):
            total -= system[i, k] * x[k]
        x[i] = total / system[i, i]
    for i in range(order - 1, -1, -1):
        total = 0.0
        for k in range(i + 1, order):
            total += system[i, k] * x[k]
        x[i] -= total / system[i, i]


@bare
def substitute_transposed(system: FloatArray, order: int, x: FloatArray) -> None:
    """The same for the matrix's transpose."""
    for i in range(order):
        value = x[i] / system[i, i]
        for k in range(np.uintp(i + 1), np.uintp(order)):
            x[k] -= system[i, k] * value
    for i in range(order - 1, -1, -1):
        x[i] = value = x[i] / system[i, i]
        for k in range(i):
            x[k] -= system[i, k] * value
