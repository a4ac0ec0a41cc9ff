"""Caps and the margin by cutting planes, where the least weighted power has a kink at the optimum.

That happens when a user's two best beams cost the same, as they do if the points' channels are
uncorrelated. The planes' mixture of answers then solves the semidefinite relaxation, and each
user's beams in it are merged into one.
"""

import numpy as np

from dps_rrm.arrays import ComplexArray, IntArray
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.numerics.memory import allocate
from dps_rrm.numerics.threads import map_in_threads
from dps_rrm.solver import compiled
from dps_rrm.solver.fixed_beams import meet_targets, point_powers
from dps_rrm.solver.joint import covariance, memory
from dps_rrm.solver.joint.memory import Channels, Joint
from dps_rrm.solver.kernel.relaxation import (
    Goal,
    Planes,
    Relaxed,
    cutting_planes,
    plane_lengths,
    relax,
)
from dps_rrm.solver.kernel.transfer import load_instance
from dps_rrm.solver.kernel.workspace import Instances, Size, Workspace, thread_workspace
from dps_rrm.solver.problem import CEILING, GAP, Problem
from dps_rrm.solver.solution import Solution, Status

_GOAL = 0.1 * GAP  # Merging the beams loses about as much again.
_HEADROOM = 0.02 * GAP  # Under each cap, for what merging a mixture's beams loses.
_ATTEMPTS = 4
_TINY = 1e-300  # Lets a beam that is orthogonal to the others keep its phase.


def mix_answers(problem: Problem, solution: Solution, items: IntArray, margin: bool) -> None:
    """Improve these answers and their bounds in place. ``precoder`` spans all points."""
    allowance = np.full(len(problem), 0.0 if margin else 1 - _HEADROOM)
    cutoff = CEILING * solution.lower_bound
    if not margin:
        in_use = problem.candidates.any(axis=1)
        all_power = np.sum(problem.weights * problem.max_power, axis=-1, where=in_use)
        cutoff = np.minimum(cutoff, all_power * (1 + GAP))
    for _ in range(_ATTEMPTS):
        if not items.size:
            return
        some = problem.take(items)
        goals = [Goal(margin, _GOAL, cutoff[item], allowance[item]) for item in items]
        beams = meet_targets(some, _run_planes(some, goals, solution, items))
        power = point_powers(beams)
        load = np.where(power.any(axis=-1), (power / some.max_power).max(axis=-1), np.inf)
        objective = load if margin else np.where(load <= 1, np.vecdot(power, some.weights), np.inf)
        better = objective < solution.objective[items]
        solution.precoder[items[better]] = beams.reshape(*beams.shape[:2], -1)[better]
        solution.bs_power[items[better]] = power[better]
        objective = solution.objective[items] = np.minimum(objective, solution.objective[items])
        bound = solution.lower_bound[items] = np.minimum(solution.lower_bound[items], objective)
        solution.status[items] = np.where(
            objective < np.inf,
            np.where(objective <= bound * (1 + GAP), Status.OPTIMAL, Status.FEASIBLE),
            np.where(bound >= cutoff[items], Status.INFEASIBLE, Status.UNDECIDED),
        )
        # Where merging the beams passed a cap, aim lower.
        allowance[items] -= 3 * (load - 1)
        items = items[(load > 1) & (allowance[items] > 0.5) & (not margin)]


def _run_planes(some: Problem, goals: list[Goal], best: Solution, items: IntArray) -> ComplexArray:
    """Raise the bounds of ``best[items]``, and return merged beams at about the right powers."""
    batch, users, points, rank, antennas = some.h.shape
    load = memory.problem_channels if some.coherent else compiled.kernel_instances
    given = load(some, best.uplink_power[items])
    merged = np.zeros((batch, users, points, antennas), complex)
    # A workspace of single points leaves out those that may serve nobody.
    is_loaded = np.logical_or(some.candidates.any(axis=1), some.coherent)

    def solve(n: int) -> None:
        item, goal, kept = items[n], goals[n], is_loaded[n].nonzero()[0]
        width = points * antennas if some.coherent else antennas
        planes = allocate(Planes, **plane_lengths(users, len(kept), width))
        planes.cap[:] = some.max_power[n, kept]
        if not goal.margin:
            planes.base[:] = some.weights[n, kept]
            np.minimum(planes.cap, goal.cutoff / planes.base, out=planes.cap)
        planes.centre[:] = np.maximum(best.bs_price[item, kept] - planes.base, 0) * planes.cap
        if isinstance(given, Channels):
            joint = memory.thread_joint(given.rows.shape, flat=False)
            relaxed = _relax_stacked(joint, planes, given, n, goal)
        else:
            work = thread_workspace(users, points, rank, antennas)
            relaxed = _relax_links(work, planes, given, n, goal)
        best.iterations[item] += relaxed.steps
        if relaxed.bound > best.lower_bound[item]:
            best.lower_bound[item], best.uplink_power[item] = relaxed.bound, planes.centre_uplink
            best.bs_price[item, kept] = planes.base + planes.centre / planes.cap
        if relaxed.mixed:
            merged[n][:, kept] = _merge(planes, antennas)

    map_in_threads(solve, batch)
    return merged


def _merge(planes: Planes, antennas: int) -> ComplexArray:
    """Average each user's beams in phase, and give each point its power in the mixture."""
    points = len(planes.cap)
    is_answer = planes.lp.basis > points
    slots, share = planes.lp.basis[is_answer], planes.lp.value[is_answer]
    beams = planes.beam[slots].reshape(len(slots), len(planes.centre_uplink), -1, antennas)
    if beams.shape[2] < points:
        beams = beams * (planes.serving[slots, :, None] == np.arange(points))[..., None]
    power = np.vecdot(beams, beams).real
    # Each direction counts by its power, as in the top eigenvector of the mixture.
    weight = share[:, None] * np.sqrt(power.sum(axis=-1))
    merged, *others = weight[..., None] * beams.reshape(*weight.shape, -1)
    for beam in others:
        merged += np.sign(np.vecdot(beam, merged) + _TINY)[:, None] * beam
    merged = merged.reshape(beams.shape[1:])
    length = np.vecdot(merged, merged).real
    wanted = (share[:, None, None] * power).sum(axis=0)
    return merged * np.sqrt(wanted / np.where(length > 0, length, 1))[..., None]


@bare
def _keep_joint_beams(work: Joint, size: Size, planes: Planes, slot: int) -> float:
    for user in range(size.users):  # Each user fills the same columns of every answer.
        memory.store_beam(work, size, user, work.power[user], planes.beam[slot, user])
    memory.point_powers(work, size, planes.load)
    cost = 0.0
    for point in range(size.points):
        cost += planes.base[point] * planes.load[point]
        planes.load[point] /= planes.cap[point]
    return cost


_relax_joint = cutting_planes(memory.power_alone, covariance.newton, _keep_joint_beams)


@bare_entry
def _relax_links(work: Workspace, planes: Planes, given: Instances, n: int, goal: Goal) -> Relaxed:
    """For uncorrelated points, whose joint transmission is the relaxation of point selection."""
    return relax(work, load_instance(work, given, n), planes, goal)


@bare_entry
def _relax_stacked(work: Joint, planes: Planes, given: Channels, n: int, goal: Goal) -> Relaxed:
    """For covariances over the antennas of all points."""
    size = memory.load_users(work, given, n)
    covariance.load_covariances(work, size, given, n)
    return _relax_joint(work, size, planes, goal)
