"""The users that share one subband of a cluster, with beams and powers that would serve them.

Powers are in units of the point's cap spread evenly over the band, and all noise is 1. Beams are
the MMSE receivers of the dual uplink, as in the solver.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.jit.bundle import bundle
from dps_rrm.jit.decorators import bare, inlined
from dps_rrm.scheduler.kernel import linalg

BEAM_ROUNDS = 3
POWER_SWEEPS = 6
DIVERGING = 5.0
"""Growth of the dual powers, once the beams have had a round to adapt, that ends a trial."""
SLACK = 0.98
"""Share of its least SINR that a user must reach here; exact powers are computed later."""


class Needs(NamedTuple):
    """One cluster's users, ``[user]``."""

    least: FloatArray  # SINR below which a user cannot be served
    most: FloatArray  # SINR above which it gains nothing
    boost: BoolArray  # may take more than an equal share of power to reach its least SINR
    full_power: bool  # always send an equal share, needed or not


@bundle
class Groups(NamedTuple):
    """A row for each subband, and a last one for the group on trial."""

    members: IntArray  # [row]
    crowd: IntArray  # [row, point]: members served there
    user: IntArray  # [row, slot]
    point: IntArray  # [row, slot]
    beam: ComplexArray  # [row, slot, ant]
    outer: FloatArray  # [row, slot, flat]: of the beam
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
    gain: FloatArray  # [uplink or downlink, slot, slot]: received by the row from the column
    heard: FloatArray  # [slot]
    slope: FloatArray  # [slot]: power for each unit heard; 0 where it is fixed
    system: FloatArray  # [slot, slot + 1]


def new_groups(clusters: int, rows: int, users: int, points: int, antennas: int) -> Groups:
    """Empty groups. Each array has a leading axis of clusters."""
    return Groups(
        np.zeros((clusters, rows), np.int64),
        np.zeros((clusters, rows, points), np.int64),
        np.zeros((clusters, rows, users), np.int64),
        np.zeros((clusters, rows, users), np.int64),
        np.zeros((clusters, rows, users, antennas), np.complex128),
        np.zeros((clusters, rows, users, 2 * antennas**2)),
        *np.zeros((4, clusters, rows, users)),
    )


def new_scratch(users: int, points: int, antennas: int) -> Scratch:
    return Scratch(
        np.zeros((points, 2 * antennas**2)),
        np.zeros(2 * antennas**2),
        np.zeros((antennas, antennas), np.complex128),
        np.zeros(antennas, np.complex128),
        np.zeros((2, users, users)),
        np.zeros(users),
        np.zeros(users),
        np.zeros((users, users + 1)),
    )


@bare
def copy_group(groups: Groups, source: int, row: int) -> None:
    """All but ``outer``, which a trial would overwrite."""
    groups.members[row] = groups.members[source]
    for q in range(groups.crowd.shape[1]):
        groups.crowd[row, q] = groups.crowd[source, q]
    for j in range(groups.members[source]):
        groups.user[row, j], groups.point[row, j] = groups.user[source, j], groups.point[source, j]
        groups.uplink[row, j] = groups.uplink[source, j]
        groups.heard[row, j] = groups.heard[source, j]
        groups.power[row, j], groups.sinr[row, j] = groups.power[source, j], groups.sinr[source, j]
        for m in range(groups.beam.shape[2]):
            groups.beam[row, j, m] = groups.beam[source, j, m]


@inlined
def wanted_power(needs: Needs, user: int, share: float, per_sinr: float) -> float:
    """An equal share, but no more than is of use, and if allowed no less than is needed."""
    if needs.full_power:
        return share
    power = min(share, needs.most[user] * per_sinr)
    return max(power, needs.least[user] * per_sinr) if needs.boost[user] else power


@inlined
def settle(
    covariance: FloatArray,
    design: FloatArray,
    needs: Needs,
    groups: Groups,
    row: int,
    work: Scratch,
) -> bool:
    """Find a row's beams and powers; say whether every member reaches its least SINR.

    Beams are shaped on ``design`` and judged on ``covariance``, both ``[user, point, flat]``.
    """
    for j in range(groups.members[row]):
        if not needs.boost[groups.user[row, j]]:
            share = 1 / groups.crowd[row, groups.point[row, j]]
            groups.uplink[row, j] = min(groups.uplink[row, j], share)
    for round_ in range(BEAM_ROUNDS):
        _steer(design, groups, row, work)
        _couple(covariance, groups, row, work.gain)
        for j in range(groups.members[row]):
            groups.power[row, j] = groups.uplink[row, j]
        settled = _control(work.gain[0], needs, groups, row, groups.uplink[row], work)
        growth = 1.0
        for j in range(groups.members[row]):
            growth = max(growth, groups.uplink[row, j] / groups.power[row, j])
            groups.heard[row, j] = work.heard[j]
        if settled and growth < 1.5:
            break
        if round_ and not settled and growth > DIVERGING:
            return False
    if not _control(work.gain[1], needs, groups, row, groups.power[row], work):
        return False
    for j in range(groups.members[row]):
        groups.sinr[row, j] = groups.power[row, j] * work.gain[1, j, j] / work.heard[j]
        if not groups.sinr[row, j] >= SLACK * needs.least[groups.user[row, j]]:
            return False
    return True


@inlined
def uplink_covariance(
    covariance: FloatArray, groups: Groups, row: int, point: int, sigma: FloatArray
) -> None:
    """The paper's Σ at one point."""
    linalg.set_identity(sigma, groups.beam.shape[2], 1.0)
    for j in range(groups.members[row]):
        linalg.add_scaled(sigma, groups.uplink[row, j], covariance[groups.user[row, j], point])


@bare
def _steer(design: FloatArray, groups: Groups, row: int, work: Scratch) -> None:
    for q in range(groups.crowd.shape[1]):
        if groups.crowd[row, q]:
            uplink_covariance(design, groups, row, q, work.sigma[q])
    newest = groups.members[row] - 1
    for j in range(groups.members[row]):
        q, beam = groups.point[row, j], groups.beam[row, j]
        own = design[groups.user[row, j], q]
        linalg.set_sum(work.matrix, work.sigma[q], -groups.uplink[row, j], own)
        linalg.cholesky(work.matrix, work.factor, 1.0)
        linalg.refine(own, work.factor, beam, work.vector, 4 if j == newest else 1)
        linalg.set_outer(groups.outer[row, j], beam)


@bare
def _couple(covariance: FloatArray, groups: Groups, row: int, gain: FloatArray) -> None:
    for j in range(groups.members[row]):
        outer, q = groups.outer[row, j], groups.point[row, j]
        for k in range(groups.members[row]):
            value = max(linalg.dot(outer, covariance[groups.user[row, k], q]), 0.0)
            gain[0, j, k], gain[1, k, j] = value, value


@bare
def _control(
    gain: FloatArray, needs: Needs, groups: Groups, row: int, power: FloatArray, work: Scratch
) -> bool:
    """Set every power to the wanted one, and say whether that settled. Fills ``work.heard``.

    Power control alone crawls near the brink. So a sweep of it only finds who is held at an SINR
    and who at a share, and a linear system then gives the powers.
    """
    members, settled = groups.members[row], False
    for sweep in range(POWER_SWEEPS):
        settled = True
        for j in range(members):
            work.heard[j] = _heard(gain, power, members, j)
            share = 1 / groups.crowd[row, groups.point[row, j]]
            wanted = wanted_power(needs, groups.user[row, j], share, work.heard[j] / gain[j, j])
            settled &= abs(wanted - power[j]) < 0.005 * power[j]
            power[j], work.slope[j] = wanted, 0.0 if wanted == share else wanted / work.heard[j]
        if settled:
            break
        if sweep % 2 == 0 and sweep < POWER_SWEEPS - 1:
            _solve_powers(gain, members, power, work)
    return settled


@inlined
def _heard(gain: FloatArray, power: FloatArray, members: int, j: int) -> float:
    total = 1.0
    for k in range(members):
        total += gain[j, k] * power[k] if k != j else 0.0
    return total


@bare
def _solve_powers(gain: FloatArray, members: int, power: FloatArray, work: Scratch) -> None:
    """Solve ``power = slope × heard`` where there is a slope, unless no powers can."""
    system = work.system
    for j in range(members):
        for k in range(members):
            system[j, k] = -work.slope[j] * gain[j, k]
        system[j, j], system[j, members] = 1.0, work.slope[j] if work.slope[j] else power[j]
    for j in range(members):
        if not system[j, j] > 0:
            return
        for i in range(j + 1, members):
            ratio = system[i, j] / system[j, j]
            if ratio:
                for k in range(np.uint64(j + 1), np.uint64(members + 1)):
                    system[i, k] -= ratio * system[j, k]
    for j in range(members - 1, -1, -1):
        total = system[j, members]
        for k in range(j + 1, members):
            total -= system[j, k] * power[k]
        power[j] = total / system[j, j]
