"""The margin, and least power under caps: relax, round, solve again, and branch on split users.

One node is Algorithm 2. Further nodes, lowest bound first, either tie a split user to the point
it hears most from or deny it that point.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.solver.kernel.master import Master, new_master
from dps_rrm.solver.kernel.newton import LIMIT_SLACK, power_alone
from dps_rrm.solver.kernel.relaxation import Goal, Planes, measure_loads, new_planes, relax
from dps_rrm.solver.kernel.rounding import merge_beams, round_points
from dps_rrm.solver.kernel.sum_power import status_of
from dps_rrm.solver.kernel.transfer import load_instance, open_all_points, store_beams
from dps_rrm.solver.kernel.workspace import Answers, Instances, Size, Workspace
from dps_rrm.solver.problem import CEILING, GAP

_HEADROOM = 1e-9  # Under each cap, so that rounding never passes it.
_SPLIT = 1e-4  # A smaller share of a signal is a trace of the last planes, not a split.


@bundle
class Tree(NamedTuple):
    """Odd nodes tie ``user`` to ``point``; even ones, but for the root, deny it that point."""

    parent: IntArray
    user: IntArray
    point: IntArray
    bound: FloatArray  # The parent's, while a node waits; inf once it is taken.
    centre: FloatArray  # [node, point] the parent's prices
    rounded: IntArray  # [user]


@bundle
class Search(NamedTuple):
    """The memory of one thread, beside its ``Workspace``."""

    planes: Planes
    lp: Master
    tree: Tree


def new_search(users: int, points: int, antennas: int, max_nodes: int) -> Search:
    """Allocate for instances up to this size."""
    lp = new_master(points, 6 * points + 16)
    count = 2 * max_nodes + 1
    parent, user, point = np.zeros((3, count), np.int64)
    rounded = np.zeros(users, np.int64)
    tree = Tree(parent, user, point, np.zeros(count), np.zeros((count, points)), rounded)
    return Search(new_planes(users, points, antennas, len(lp.cost)), lp, tree)


@bare_entry
def search_slice(
    work: Workspace,
    search: Search,
    given: Instances,
    answers: Answers,
    margin: bool,
    items: IntArray,
) -> None:
    """Solve these instances."""
    for item in items:
        _search_instance(work, search, given, answers, margin, item)


@bare
def _search_instance(
    work: Workspace,
    search: Search,
    given: Instances,
    answers: Answers,
    margin: bool,
    item: int,
) -> None:
    planes, lp, tree = search.planes, search.lp, search.tree
    size = load_instance(work, given, item)
    ceiling = _set_up(work, size, search, given, margin, item)
    count, settled = 1, np.inf  # The least bound of the nodes that need no more work.
    while answers.nodes[item] < len(tree.bound) // 2:
        node = _lowest_node(tree, count)
        goal = _goal(margin, ceiling, answers.objective[item])
        if tree.bound[node] >= goal.cutoff:
            break
        inherited, tree.bound[node] = tree.bound[node], np.inf
        _enter_node(work, size, search, node)
        relaxed = relax(work, size, planes, lp, goal)
        bound = max(relaxed.bound, inherited)
        answers.nodes[item] += 1
        answers.iterations[item] += relaxed.steps
        if node == 0:
            _store_prices(work, size, planes, answers, item)
        branch = -1
        if relaxed.mixed:
            for point in range(size.points):
                tree.centre[count, point] = tree.centre[count + 1, point] = planes.centre[point]
            branch, split = round_points(size, planes, lp, tree.rounded)
            _solve_rounded(work, size, search, answers, item, goal, branch >= 0)
            if node == 0:
                answers.tight[item] = split < _SPLIT
        if branch >= 0:
            for child in range(count, count + 2):
                tree.parent[child], tree.bound[child] = node, bound
                tree.user[child], tree.point[child] = branch, tree.rounded[branch]
            count += 2
        else:
            settled = min(settled, bound)

    bound = min(settled, tree.bound[_lowest_node(tree, count)], answers.objective[item])
    answers.lower_bound[item] = bound
    answers.status[item] = status_of(answers.objective[item], bound, bound >= ceiling)


@bare
def _set_up(
    work: Workspace, size: Size, search: Search, given: Instances, margin: bool, item: int
) -> float:
    """Fill in the points' data and the root; return the bound that proves infeasibility."""
    planes, tree = search.planes, search.tree
    for point in range(size.points):
        planes.cap[point] = given.max_power[item, work.point_index[point]]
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


@inlined
def _goal(margin: bool, ceiling: float, best: float) -> Goal:
    # The relaxation and the solve of its rounding share the gap.
    cutoff = min(ceiling, best / (1 + 0.95 * GAP))
    return Goal(margin, 0.45 * GAP, cutoff, 0.0 if margin else 1 - _HEADROOM)


@inlined
def _lowest_node(tree: Tree, count: int) -> int:
    lowest = 0
    for node in range(1, count):
        if tree.bound[node] < tree.bound[lowest]:
            lowest = node
    return lowest


@bare
def _enter_node(work: Workspace, size: Size, search: Search, node: int) -> None:
    tree = search.tree
    for point in range(size.points):
        search.planes.centre[point] = tree.centre[node, point]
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
    work: Workspace,
    size: Size,
    search: Search,
    answers: Answers,
    item: int,
    goal: Goal,
    was_split: bool,
) -> None:
    """Solve (37) for the rounded association, and keep the answer if it is the best so far."""
    planes, lp, tree = search.planes, search.lp, search.tree
    for user in range(size.users):
        work.choices[user, 0], work.num_choices[user] = tree.rounded[user], 1
    for attempt in range(4):
        if was_split or attempt > 0:
            relaxed = relax(work, size, planes, lp, goal)
            answers.iterations[item] += relaxed.steps
            if not relaxed.mixed:
                return
        if not merge_beams(work, size, planes, lp):
            return
        overshoot = _offer(work, size, planes, answers, item, goal.margin)
        if overshoot <= 0 or size.rank == 1 or overshoot > 0.1:
            return
        # Merging the beams of a covariance lost a little: aim lower.
        goal = Goal(goal.margin, goal.gap, goal.cutoff, goal.allowance - 3 * overshoot)


@bare
def _offer(
    work: Workspace, size: Size, planes: Planes, answers: Answers, item: int, margin: bool
) -> float:
    """Keep the workspace's answer if it is valid and better; return its load over the caps."""
    cost, highest = measure_loads(work, size, planes)
    objective = highest if margin else cost
    overshoot = 0.0 if margin else highest - (1 - 1e-3 * _HEADROOM)
    if overshoot <= 0 and objective < answers.objective[item]:
        answers.objective[item] = objective
        store_beams(work, size, answers, item)
    return overshoot


@inlined
def _store_prices(work: Workspace, size: Size, planes: Planes, answers: Answers, item: int) -> None:
    for user in range(size.users):
        answers.uplink_power[item, work.user_index[user]] = planes.centre_uplink[user]
    for point in range(size.points):
        price = planes.base[point] + planes.centre[point] / planes.cap[point]
        answers.bs_price[item, work.point_index[point]] = price
