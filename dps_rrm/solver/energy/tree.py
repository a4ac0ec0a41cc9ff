"""The nodes of the branch and bound on the points' states.

A node is solved once, with its free points open. Waking one of them changes nothing in that solve,
so the node wakes them in turn, the most needed first, and each time leaves behind a child in which
that point sleeps. No set of points is solved twice.
"""

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.solver.energy.location import location_bound, measure_regrets
from dps_rrm.solver.energy.memory import ASLEEP, AWAKE, FREE, Tree, Trial
from dps_rrm.solver.energy.trial import try_points
from dps_rrm.solver.kernel.workspace import Answers, Size, Workspace
from dps_rrm.solver.problem import GAP

_GOAL = GAP / 10


@bare
def solve_node(
    work: Workspace, size: Size, trial: Trial, tree: Tree, answers: Answers, item: int, bound: float
) -> None:
    """Solve the node in the trial, and put its children into the tree."""
    if not try_points(work, size, trial, answers, item, cutoff_of(answers, item)):
        return
    cutoff, fewest = cutoff_of(answers, item), _fewest_points(work, size)
    solved = _asleep(size, trial)
    measure_regrets(size, trial)
    while True:
        bound = max(bound, _bound_and_prune(size, trial, fewest, cutoff))
        if bound >= cutoff:
            return
        point, is_solved = _most_needed(size, trial), _asleep(size, trial) == solved
        if point < 0 or not is_solved:
            put_node(size, trial, tree, bound, is_solved)
            return
        trial.state[point] = ASLEEP
        without = max(bound, location_bound(size, trial, 0.0))
        if without < cutoff:
            put_node(size, trial, tree, without, False)
        trial.state[point] = AWAKE


@inlined
def cutoff_of(answers: Answers, item: int) -> float:
    """A node with this bound cannot improve the answer."""
    return answers.objective[item] / (1 + _GOAL)


@bare
def _fewest_points(work: Workspace, size: Size) -> int:
    """A user takes γ / (1 + γ) of its point's antennas, which are never all taken."""
    taken = 0.0
    for user in range(size.users):
        taken += work.target[user] / (1 + work.target[user])
    return int(taken * (1 - 1e-12) / size.antennas) + 1


@bare
def _bound_and_prune(size: Size, trial: Trial, fewest: int, cutoff: float) -> float:
    """Bound the node, and put to sleep each free point whose waking would pass the cutoff."""
    missing, cheapest = fewest, np.inf
    for point in range(size.points):
        missing -= trial.state[point] == AWAKE
        if trial.state[point] == FREE:
            cheapest = min(cheapest, trial.awake_power[point])
    if missing > 0 and cheapest == np.inf:
        return np.inf
    best = 0.0
    for attempt in range(2 if missing > 0 else 1):
        subsidy = cheapest if attempt else 0.0  # The multiplier of "at least this many wake".
        bound = location_bound(size, trial, subsidy) + missing * subsidy
        best = max(best, bound)
        for point in range(size.points):
            if trial.state[point] == FREE and bound + trial.slack[point] >= cutoff:
                trial.state[point] = ASLEEP
    return best


@bare
def _asleep(size: Size, trial: Trial) -> int:
    count = 0
    for point in range(size.points):
        count += trial.state[point] == ASLEEP
    return count


@inlined
def _most_needed(size: Size, trial: Trial) -> int:
    chosen = -1
    for point in range(size.points):
        if trial.state[point] == FREE and (
            chosen < 0 or trial.regret[point] > trial.regret[chosen]
        ):
            chosen = point
    return chosen


@bare
def put_node(size: Size, trial: Trial, tree: Tree, bound: float, is_stuck: bool) -> None:
    """Let the trial's state wait. A full tree gives up its highest node, whose turn never comes."""
    node = tree.waiting[0]
    if node < len(tree.bound):
        tree.waiting[0] += 1
    else:
        highest = bound
        for other in range(len(tree.bound)):
            if tree.bound[other] > highest:
                node, highest = other, tree.bound[other]
        tree.floor[0] = min(tree.floor[0], highest)
        if node == len(tree.bound):
            return
    tree.bound[node], tree.is_stuck[node] = bound, is_stuck
    for point in range(size.points):
        tree.state[node, point] = trial.state[point]
    for user in range(size.users):
        tree.start[node, user] = trial.start[user]


@bare
def take_node(size: Size, trial: Trial, tree: Tree, node: int) -> None:
    """Move a node into the trial, and the last node into its place."""
    last = tree.waiting[0] = tree.waiting[0] - 1
    tree.bound[node], tree.is_stuck[node] = tree.bound[last], tree.is_stuck[last]
    for point in range(size.points):
        trial.state[point] = tree.state[node, point]
        tree.state[node, point] = tree.state[last, point]
    for user in range(size.users):
        trial.start[user], tree.start[node, user] = tree.start[node, user], tree.start[last, user]
