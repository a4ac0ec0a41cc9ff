"""The margin, and least power under caps: relax, round, solve again, and branch on split users.

One node is Algorithm 2. Further nodes, lowest bound first, either tie a split user to the point
it hears most from or deny it that point.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.numerics.memory import axes
from dps_rrm.solver.kernel.newton import LIMIT_SLACK, power_alone
from dps_rrm.solver.kernel.relaxation import Goal, Planes, measure_loads, relax
from dps_rrm.solver.kernel.rounding import merge_beams, round_points
from dps_rrm.solver.kernel.sum_power import status_of
from dps_rrm.solver.kernel.transfer import load_instance, open_all_points, store_beams
from dps_rrm.solver.kernel.workspace import Answers, Instances, Size, Workspace, lowest
from dps_rrm.solver.problem import CEILING, GAP

_GOAL = 0.45 * GAP  # The relaxation and the solve of its rounding share the gap.
_HEADROOM = 1e-9  # Under each cap, so that rounding never passes it.
_SPLIT = 1e-4  # A smaller share of a signal is a trace of the last planes, not a split.


@bundle
class Search(NamedTuple):
    """Odd nodes tie ``user`` to ``point``; even ones, but for the root, deny it that point."""

    planes: Planes
    parent: IntArray = axes("nodes")
    user: IntArray = axes("nodes")
    point: IntArray = axes("nodes")
    bound: FloatArray = axes("nodes")  # The parent's, while a node waits; inf once it is taken.
    centre: FloatArray = axes("nodes points")  # The parent's prices.
    rounded: IntArray = axes("users")


@bare_entry
def search_slice(
    work: Workspace, tree: Search, given: Instances, answers: Answers, margin: bool, items: IntArray
) -> None:
    """Solve these instances."""
    for item in items:
        size = load_instance(work, given, item)
        ceiling = _set_up(work, size, tree, given.max_power[item], margin)
        goal = Goal(margin, _GOAL, ceiling, 0.0 if margin else 1 - _HEADROOM)
        _branch(work, size, tree, answers, item, goal)


@bare
def _set_up(work: Workspace, size: Size, tree: Search, cap: FloatArray, margin: bool) -> float:
    """Fill in the points' data and the root; return the bound that proves infeasibility."""
    planes = tree.planes
    for point in range(size.points):
        planes.cap[point] = cap[work.point_index[point]]
        planes.base[point] = 0.0 if margin else work.weight[point]
        tree.centre[0, point] = 1.0 if margin else 0.0
        if margin:
            work.weight[point] = 1 / (size.points * planes.cap[point])
    tree.bound[0] = 0.0
    ceiling, all_power = CEILING * power_alone(work, size), 0.0
    if margin:
        return ceiling
    for point in range(size.points):
        planes.cap[point] = min(planes.cap[point], ceiling / planes.base[point])
        all_power += planes.base[point] * planes.cap[point]
    return min(ceiling, LIMIT_SLACK * all_power)


@bare
def _branch(
    work: Workspace, size: Size, tree: Search, answers: Answers, item: int, first: Goal
) -> None:
    """Solve nodes until the gap is closed. The ``first`` goal's cutoff is the ceiling."""
    planes = tree.planes
    count, settled = 1, np.inf  # The least bound of the nodes that need no more work.
    while answers.nodes[item] < len(tree.bound) // 2:
        node = lowest(tree.bound, count)
        cutoff = min(first.cutoff, answers.objective[item] / (1 + 0.95 * GAP))
        if tree.bound[node] >= cutoff:
            break
        goal = Goal(first.margin, first.gap, cutoff, first.allowance)
        inherited, tree.bound[node] = tree.bound[node], np.inf
        _enter_node(work, size, tree, node)
        relaxed = relax(work, size, planes, goal)
        bound = max(relaxed.bound, inherited)
        answers.nodes[item] += 1
        answers.iterations[item] += relaxed.steps
        if node == 0:
            _store_prices(work, size, planes, answers, item)
        branch = -1
        if relaxed.mixed:
            for point in range(size.points):
                tree.centre[count, point] = tree.centre[count + 1, point] = planes.centre[point]
            branch, split = round_points(size, planes, tree.rounded)
            for user in range(size.users):
                work.choices[user, 0], work.num_choices[user] = tree.rounded[user], 1
            _solve_rounded(work, size, planes, answers, item, goal, branch)
            if node == 0:
                answers.tight[item] = split < _SPLIT
        if branch >= 0:
            for child in range(count, count + 2):
                tree.parent[child], tree.bound[child] = node, bound
                tree.user[child], tree.point[child] = branch, tree.rounded[branch]
            count += 2
        else:
            settled = min(settled, bound)

    bound = min(settled, tree.bound[lowest(tree.bound, count)], answers.objective[item])
    answers.lower_bound[item] = bound
    answers.status[item] = status_of(answers.objective[item], bound, bound >= first.cutoff)


@bare
def _enter_node(work: Workspace, size: Size, tree: Search, node: int) -> None:
    for point in range(size.points):
        tree.planes.centre[point] = tree.centre[node, point]
    open_all_points(work, size)
    while node > 0:
        user, kept = tree.user[node], 0
        for choice in range(work.num_choices[user]):
            point = work.choices[user, kept] = work.choices[user, choice]
            kept += (point == tree.point[node]) == (node % 2 == 1)
        work.num_choices[user] = kept
        node = tree.parent[node]


@bare
def _solve_rounded(
    work: Workspace, size: Size, planes: Planes, answers: Answers, item: int, goal: Goal, split: int
) -> None:
    """Solve (37), and keep the best answer. With no ``split`` user, the mixture has solved it."""
    for attempt in range(4):
        if split >= 0 or attempt > 0:
            relaxed = relax(work, size, planes, goal)
            answers.iterations[item] += relaxed.steps
            if not relaxed.mixed:
                return
        if not merge_beams(work, size, planes):
            return
        cost, highest = measure_loads(work, size, planes)
        objective = highest if goal.margin else cost
        overshoot = 0.0 if goal.margin else highest - (1 - 1e-3 * _HEADROOM)
        if overshoot <= 0 and objective < answers.objective[item]:
            answers.objective[item] = objective
            store_beams(work, size, answers, item)
        if overshoot <= 0 or size.rank == 1 or overshoot > 0.1:
            return
        # Merging the beams of a covariance lost a little: aim lower.
        goal = Goal(goal.margin, goal.gap, goal.cutoff, goal.allowance - 3 * overshoot)


@inlined
def _store_prices(work: Workspace, size: Size, planes: Planes, answers: Answers, item: int) -> None:
    """Write the dual point of the best bound, and the weights at which it holds."""
    for user in range(size.users):
        answers.uplink_power[item, work.user_index[user]] = planes.centre_uplink[user]
    for point in range(size.points):
        price = planes.base[point] + planes.centre[point] / planes.cap[point]
        answers.bs_price[item, work.point_index[point]] = price
