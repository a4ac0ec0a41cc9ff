"""The relaxation (36), and its twin for least power under caps, by cutting planes.

For prices ν ≥ 0 on the points' loads, the sum-power optimum f at weights ``w + ν / P`` bounds the
objective: the margin by ``f / Σν`` (with w = 0), the capped power by ``f - Σν``. Each optimum is
also an answer, and mixtures of answers solve the relaxation. The master program proposes both
the mixture and the next prices.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.memory import axes
from dps_rrm.solver.kernel.master import Master, improve, invert_basis, start_basis
from dps_rrm.solver.kernel.newton import (
    FULL_EFFORT,
    LIMIT_SLACK,
    Effort,
    Outcome,
    newton,
    power_alone,
)
from dps_rrm.solver.kernel.workspace import AnyWorkspace, Size, Workspace, squared_norm

_STEP = 0.3  # Share of the way from the best prices so far to the master's.
_LEAST_PRICE = 1e-12  # Of the margin's total: keeps the uplink covariance of idle points regular.
_FIRST_PENALTY = 10.0  # For passing a cap, in units of the uncapped cost.
_MAX_PENALTY = 1e18


class Goal(NamedTuple):
    """What is minimised, and how far to go."""

    margin: bool  # Else the weighted power, within the caps.
    gap: float
    cutoff: float  # A bound above this ends the work.
    allowance: float  # Load that the mixture may use: just under 1, or 0 for the margin.


@bundle
class Planes(NamedTuple):
    """The points' data, the prices, and the answers that the master mixes."""

    lp: Master
    cap: FloatArray = axes("points")  # P
    base: FloatArray = axes("points")  # w
    in_use: BoolArray = axes("points")  # Open to some user.
    price: FloatArray = axes("points")  # The ν to try next.
    centre: FloatArray = axes("points")  # The ν of the best bound,
    centre_uplink: FloatArray = axes("users")  # and its λ.
    load: FloatArray = axes("points")  # Of the answer or the mixture that was measured last.
    serving: IntArray = axes("variables users")
    beam: ComplexArray = axes("variables users antennas")  # √W
    signal: FloatArray = axes("variables users")  # Received power.


class Relaxed(NamedTuple):
    """How a relaxation ended."""

    bound: float
    mixed: bool  # The master holds a mixture below the cutoff.
    steps: int


def plane_lengths(users: int, points: int, antennas: int) -> dict[str, int]:
    """The lengths of the axes of ``Planes``, with room for six answers for each point."""
    master = {"rows": points + 1, "variables": 7 * points + 17}
    return {"users": users, "points": points, "antennas": antennas, **master}


def cutting_planes(
    find_alone: Callable[[Any, Size], float],
    solve_weighted: Callable[[Any, Size, Effort], Outcome],
    keep: Callable[[Any, Size, Planes, int], float],
) -> Callable[[Any, Size, Planes, Goal], Relaxed]:
    """Compile the method for one way of serving users.

    Args:
        find_alone: The step that sets ``alone`` and returns its sum.
        solve_weighted: Newton's method for the least weighted power.
        keep: The step that stores the workspace's answer as a variable of the master, sets
            ``load`` and returns the answer's power at the weights in ``base``.
    """

    @bare
    def solve(work: Workspace, size: Size, planes: Planes, goal: Goal) -> Relaxed:
        """Solve over the open ``choices``, starting from the prices in ``centre``."""
        points, lp = size.points, planes.lp
        mark_points_in_use(work, size, planes)
        for point in range(points):
            planes.price[point] = planes.centre[point]
        bound, unit, variables, slot = -np.inf, 0.0, points + 1, points
        steps = pivots = 0
        lp.cost[points] = 1.0 if goal.margin else _FIRST_PENALTY
        for plane in range(300 + 10 * points**2):
            offset = _set_weights(work, size, planes, goal)
            if find_alone(work, size) == np.inf:
                return Relaxed(np.inf, False, steps)
            for user in range(size.users):
                work.limit[user] = LIMIT_SLACK * (goal.cutoff + offset)
            outcome = solve_weighted(work, size, FULL_EFFORT)
            steps += outcome.steps
            if outcome.bound - offset > bound:
                bound = outcome.bound - offset
                _move_centre(work, size, planes)
            if bound >= goal.cutoff or (outcome.cost == np.inf and plane == 0):
                return Relaxed(bound, False, steps)
            if outcome.cost == np.inf:
                break

            slot = _free_slot(lp, points, slot)
            variables = max(variables, slot + 1)
            if plane == 0:
                unit = max(bound, 1e-3 * min(outcome.cost, goal.cutoff))
            lp.cost[slot], lp.column[slot, points] = keep(work, size, planes, slot) / unit, 1.0
            for point in range(points):
                lp.column[slot, point] = planes.load[point] / (unit if goal.margin else 1.0)
            if plane == 0 or (pivots > points and not invert_basis(lp, points, goal.allowance)):
                start_basis(lp, points, slot, goal.allowance)
            pivots = (pivots if pivots <= points else 0) + improve(lp, points, variables)

            cost, excess = _mixture_value(size, planes, lp, goal)
            value = unit * (cost + lp.cost[points] * excess)
            if goal.margin or excess <= (1 - goal.allowance) / 2:
                if unit * (excess if goal.margin else cost) <= bound * (1 + goal.gap):
                    break
            elif value - bound <= 0.5 * unit * lp.cost[points] * excess:
                if lp.cost[points] > _MAX_PENALTY:
                    break
                lp.cost[points] *= 30  # The penalty, not the model, keeps the mixture overloaded.
                pivots += improve(lp, points, variables)
            for point in range(points):
                proposal = max(-lp.dual[point], 0.0) * (1.0 if goal.margin else unit)
                planes.price[point] = (1 - _STEP) * planes.centre[point] + _STEP * proposal
        return Relaxed(bound, True, steps)

    return solve


@bare
def mark_points_in_use(work: AnyWorkspace, size: Size, planes: Any) -> None:
    """Set ``in_use`` for the points that are open to some user."""
    planes.in_use[:] = False
    for user in range(size.users):
        for choice in range(work.num_choices[user]):
            planes.in_use[work.choices[user, choice]] = True


@bare
def _set_weights(work: Workspace, size: Size, planes: Planes, goal: Goal) -> float:
    """Turn ``price`` into weights; return what the bound must subtract from their optimum."""
    total = 0.0
    for point in range(size.points):
        price = max(planes.price[point], _LEAST_PRICE if goal.margin else 0.0)
        planes.price[point] = price if planes.in_use[point] else 0.0
        total += planes.price[point]
    for point in range(size.points):
        if goal.margin:
            planes.price[point] /= total
        weight = planes.base[point] + planes.price[point] / planes.cap[point]
        work.weight[point] = weight if planes.in_use[point] else 1.0
    return 0.0 if goal.margin else total


@inlined
def _move_centre(work: Workspace, size: Size, planes: Planes) -> None:
    for point in range(size.points):
        planes.centre[point] = planes.price[point]
    for user in range(size.users):
        planes.centre_uplink[user] = work.proof[user]


@inlined
def _free_slot(lp: Master, points: int, last: int) -> int:
    """The oldest answer that is not in the mixture."""
    slot = last
    while True:
        slot = slot + 1 if slot + 1 < len(lp.cost) else points + 1
        if last == points or not lp.is_basic[slot]:
            return slot


@bare
def measure_loads(work: Workspace, size: Size, planes: Planes) -> tuple[float, float]:
    """Set ``load`` for the workspace's answer; return its weighted power and its highest load."""
    planes.load[:] = 0.0
    cost = highest = 0.0
    for user in range(size.users):
        planes.load[work.serving[user]] += work.power[user]
    for point in range(size.points):
        cost += planes.base[point] * planes.load[point]
        planes.load[point] /= planes.cap[point]
        highest = max(highest, planes.load[point])
    return cost, highest


@bare
def _keep_beams(work: Workspace, size: Size, planes: Planes, slot: int) -> float:
    for user in range(size.users):
        planes.serving[slot, user] = work.serving[user]
        planes.signal[slot, user] = work.target[user] * work.power[user] / work.quiet_power[user]
        scale = np.sqrt(work.power[user] / squared_norm(work.beam, user))
        for antenna in range(size.antennas):
            planes.beam[slot, user, antenna] = scale * work.beam[user, antenna]
    return measure_loads(work, size, planes)[0]


@bare
def _mixture_value(size: Size, planes: Planes, lp: Master, goal: Goal) -> tuple[float, float]:
    """Cost and excess load of the mixture, from θ itself."""
    planes.load[:] = 0.0
    cost = total = highest = 0.0
    for row in range(size.points + 1):
        variable, share = lp.basis[row], lp.value[row]
        if variable > size.points:
            total += share
            cost += share * lp.cost[variable]
            for point in range(size.points):
                planes.load[point] += share * lp.column[variable, point]
    for point in range(size.points):
        highest = max(highest, planes.load[point])
    return cost / total, max(highest / total - goal.allowance, 0.0)


relax = cutting_planes(power_alone, newton, _keep_beams)
"""The relaxation in which a user's power may be split between its points."""
