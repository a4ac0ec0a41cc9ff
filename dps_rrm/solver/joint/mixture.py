"""Caps and the margin by cutting planes, where the least weighted power has a kink at the optimum.

That happens when a user's two best beams cost the same, as they do if the points' channels are
uncorrelated. The planes' mixture of answers then solves the semidefinite relaxation, and each
user's beams in it are merged into one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.solver.joint import covariance
from dps_rrm.solver.joint.memory import (
    Channels,
    Joint,
    load_users,
    point_powers,
    power_alone,
    store_beam,
)
from dps_rrm.solver.kernel.master import Master
from dps_rrm.solver.kernel.relaxation import Goal, Planes, Relaxed, cutting_planes, relax
from dps_rrm.solver.kernel.transfer import load_instance
from dps_rrm.solver.kernel.workspace import Answers, AnyWorkspace, Instances, Size, Workspace
from dps_rrm.solver.problem import GAP

_GOAL = 0.1 * GAP  # Merging the beams loses about as much again.


@bundle
class Aims(NamedTuple):
    """For each instance, its part of ``Planes`` and ``Goal``."""

    cap: FloatArray
    base: FloatArray  # Zero for the margin.
    centre: FloatArray
    cutoff: FloatArray
    allowance: FloatArray


@bare
def _keep_joint_beams(work: Joint, size: Size, planes: Planes, slot: int) -> float:
    for user in range(size.users):
        planes.beam[slot, user] = 0.0
        store_beam(work, size, user, work.power[user], planes.beam[slot, user])
    point_powers(work, size, planes.load)
    cost = 0.0
    for point in range(size.points):
        cost += planes.base[point] * planes.load[point]
        planes.load[point] /= planes.cap[point]
    return cost


def _mixing(solve_relaxed: Callable[[Any, Size, Planes, Master, Goal], Relaxed]) -> Any:
    @bare
    def mix(
        work: AnyWorkspace,
        size: Size,
        planes: Planes,
        lp: Master,
        aims: Aims,
        answers: Answers,
        item: int,
    ) -> None:
        for point in range(size.points):
            at = (item, work.point_index[point])
            planes.cap[point], planes.base[point] = aims.cap[at], aims.base[at]
            planes.centre[point] = aims.centre[at]
        goal = Goal(aims.allowance[item] == 0, _GOAL, aims.cutoff[item], aims.allowance[item])
        relaxed = solve_relaxed(work, size, planes, lp, goal)
        answers.lower_bound[item], answers.iterations[item] = relaxed.bound, relaxed.steps
        for point in range(size.points):
            price = planes.base[point] + planes.centre[point] / planes.cap[point]
            answers.bs_price[item, work.point_index[point]] = price
        for user in range(size.users):
            ut = work.user_index[user]
            answers.uplink_power[item, ut] = planes.centre_uplink[user]
            if relaxed.mixed:
                _merge(work, size, planes, lp, user, answers.precoder[item, ut])

    return mix


@bare
def _merge(
    work: AnyWorkspace, size: Size, planes: Planes, lp: Master, user: int, merged: ComplexArray
) -> None:
    """Average a user's beams in phase, and give each point the power that it has in the mixture."""
    power = planes.load
    power[:] = 0.0
    for row in range(size.points + 1):
        variable, share = lp.basis[row], lp.value[row]
        if variable > size.points:
            beam, point = planes.beam[variable, user], planes.serving[variable, user]
            first, overlap, length = work.point_index[point] * size.antennas, 0j, 0.0
            for n in range(len(beam)):
                overlap += beam[n].conjugate() * merged[first + n]
                length += abs(beam[n]) ** 2
                power[point + n // size.antennas] += share * abs(beam[n]) ** 2
            # Each direction counts by its power, as in the top eigenvector of the mixture.
            turn = overlap * (1 / abs(overlap)) if abs(overlap) > 0 else 1 + 0j
            for n in range(len(beam)):
                merged[first + n] += share * np.sqrt(length) * turn * beam[n]
    for point in range(size.points):
        part, length = merged[work.point_index[point] * size.antennas :], 0.0
        for n in range(size.antennas):
            length += abs(part[n]) ** 2
        for n in range(size.antennas):
            part[n] *= np.sqrt(power[point] / length) if length > 0 else 0.0


_mix_links = _mixing(relax)
_mix_joint = _mixing(cutting_planes(power_alone, covariance.newton, _keep_joint_beams))


@bare_entry
def mix_links(
    work: Workspace,
    planes: Planes,
    lp: Master,
    given: Instances,
    aims: Aims,
    answers: Answers,
    item: int,
) -> None:
    """For uncorrelated points, whose joint transmission is the relaxation of point selection."""
    _mix_links(work, load_instance(work, given, item), planes, lp, aims, answers, item)


@bare_entry
def mix_joint(
    work: Joint,
    planes: Planes,
    lp: Master,
    given: Channels,
    aims: Aims,
    answers: Answers,
    item: int,
) -> None:
    """For covariances over the antennas of all points."""
    size = load_users(work, given, item)
    covariance.load_covariances(work, size, given, item)
    _mix_joint(work, size, planes, lp, aims, answers, item)
