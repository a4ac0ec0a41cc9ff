"""The search on one instance: greedy answers first, then the tree, lowest bound first."""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.solver.energy.greedy import free_window, shed_points, swap_points
from dps_rrm.solver.energy.memory import AWAKE, FREE, Tree, Trial
from dps_rrm.solver.energy.tree import cutoff_of, put_node, solve_node, take_node
from dps_rrm.solver.kernel.transfer import load_instance
from dps_rrm.solver.kernel.workspace import Answers, Instances, Size, Workspace, lowest

WINDOW_NODES = 256
"""Most nodes for one window, and so the size of the ``side`` tree."""

_NEARBY_AFTER = 1024  # Nodes. Small instances end sooner, and a local search would only delay them.
_MAX_SWAP_ROUNDS = 10


@bare_entry
def explore(
    work: Workspace,
    trial: Trial,
    tree: Tree,
    side: Tree,
    given: Instances,
    answers: Answers,
    awake_power: FloatArray,
    item: int,
    max_nodes: int,
) -> float:
    """Improve the instance's answer and its bound, from the start or from the last call's end.

    Returns:
        ``inf`` at the end. Else the bound of a stuck node, whose points are in ``trial.state``:
        the caller solves it within the caps, lowers ``tree.floor`` to its bound, and calls again.
    """
    size = load_instance(work, given, item)
    if answers.nodes[item] == 0:
        for point in range(size.points):
            at = (item, work.point_index[point])
            trial.base[point], trial.cap[point] = given.weights[at], given.max_power[at]
            trial.awake_power[point] = awake_power[at]
            trial.state[point] = FREE if awake_power[at] > 0 else AWAKE
        for user in range(size.users):
            trial.start[user] = work.uplink[user]
        tree.waiting[0], tree.floor[0] = 0, np.inf
        put_node(size, trial, tree, 0.0, False)
        shed_points(work, size, trial, answers, item)
    while tree.waiting[0]:
        node = lowest(tree.bound, tree.waiting[0])
        bound, is_stuck = tree.bound[node], tree.is_stuck[node]
        if bound >= cutoff_of(answers, item) or (answers.nodes[item] == max_nodes and not is_stuck):
            tree.floor[0] = min(tree.floor[0], bound)
            break
        take_node(size, trial, tree, node)
        if is_stuck:
            return bound
        answers.nodes[item] += 1
        solve_node(work, size, trial, tree, answers, item, bound)
        if answers.nodes[item] == min(_NEARBY_AFTER, max_nodes):
            _swap_and_shed(work, size, trial, answers, item)
            _search_windows(work, size, trial, side, answers, item, max_nodes - 1)
    answers.lower_bound[item] = min(tree.floor[0], cutoff_of(answers, item))
    return np.inf


@bare
def _swap_and_shed(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    for _ in range(_MAX_SWAP_ROUNDS):
        cutoff = cutoff_of(answers, item)
        swap_points(work, size, trial, answers, item)
        shed_points(work, size, trial, answers, item)
        if answers.objective[item] >= cutoff:
            break


@bare
def _search_windows(
    work: Workspace, size: Size, trial: Trial, side: Tree, answers: Answers, item: int, nodes: int
) -> None:
    """Branch on the points around each point in turn, with all others as in the best answer."""
    centre = in_vain = 0
    while nodes > 0 and in_vain < size.points:
        before, stop = cutoff_of(answers, item), max(nodes - len(side.bound), 0)
        free_window(work, size, trial, answers, item, centre)
        side.waiting[0] = 0
        put_node(size, trial, side, 0.0, False)
        while side.waiting[0] and nodes > stop:
            node, nodes = lowest(side.bound, side.waiting[0]), nodes - 1
            bound, is_stuck = side.bound[node], side.is_stuck[node]
            if bound >= cutoff_of(answers, item):
                break
            take_node(size, trial, side, node)
            if not is_stuck:
                solve_node(work, size, trial, side, answers, item, bound)
        in_vain = 0 if answers.objective[item] < before else in_vain + 1
        centre = (centre + 1) % size.points
