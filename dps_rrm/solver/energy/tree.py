"""Branch and bound on the points' states, lowest bound first.

A node is solved once, with its free points open. Waking one of them changes nothing in that solve,
so the node wakes them in turn, the most needed first, and each time leaves behind a child in which
that point sleeps. No set of points is solved twice.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.jit.decorators import bare, bare_entry, inlined
from dps_rrm.solver.energy.greedy import shed_points, swap_points
from dps_rrm.solver.energy.location import location_bound, measure_regrets
from dps_rrm.solver.energy.memory import ASLEEP, AWAKE, FREE, Tree, Trial
from dps_rrm.solver.energy.trial import try_points
from dps_rrm.solver.kernel.transfer import load_instance
from dps_rrm.solver.kernel.workspace import Answers, Instances, Size, Workspace
from dps_rrm.solver.problem import GAP

_GOAL = GAP / 10
_SWAP_AFTER = 256  # Nodes. Most small instances end sooner, and swaps would only cost them time.
_MAX_SWAP_ROUNDS = 10


@bare_entry
def explore(
    work: Workspace,
    trial: Trial,
    tree: Tree,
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
    size = load_instance(work, given, item, answers.conflict)
    if answers.nodes[item] == 0:
        _plant(work, size, trial, tree, given, awake_power, item)
        shed_points(work, size, trial, answers, item)
    while tree.waiting[0]:
        node = _lowest_node(tree)
        bound, is_stuck = tree.bound[node], tree.is_stuck[node]
        if bound >= _cutoff(answers, item) or (answers.nodes[item] == max_nodes and not is_stuck):
            tree.floor[0] = min(tree.floor[0], bound)
            break
        _take(size, trial, tree, node)
        if is_stuck:
            return bound
        answers.nodes[item] += 1
        _solve_node(work, size, trial, tree, answers, item, bound)
        if answers.nodes[item] == min(_SWAP_AFTER, max_nodes):
            _search_nearby(work, size, trial, answers, item)
    answers.lower_bound[item] = min(tree.floor[0], _cutoff(answers, item))
    return np.inf


@bare
def _plant(
    work: Workspace,
    size: Size,
    trial: Trial,
    tree: Tree,
    given: Instances,
    awake_power: FloatArray,
    item: int,
) -> None:
    """Fill in the points' data and the root."""
    for point in range(size.points):
        bs = work.point_index[point]
        trial.awake_power[point] = awake_power[item, bs]
        trial.base[point], trial.cap[point] = given.weights[item, bs], given.max_power[item, bs]
        trial.state[point] = FREE if awake_power[item, bs] > 0 else AWAKE
    for user in range(size.users):
        trial.start[user] = work.uplink[user]
    tree.waiting[0], tree.floor[0] = 0, np.inf
    _put(size, trial, tree, 0.0, np.bool_(False))


@bare
def _search_nearby(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    for _ in range(_MAX_SWAP_ROUNDS):
        cutoff = _cutoff(answers, item)
        swap_points(work, size, trial, answers, item)
        shed_points(work, size, trial, answers, item)
        if answers.objective[item] >= cutoff:
            break


@bare
def _solve_node(
    work: Workspace, size: Size, trial: Trial, tree: Tree, answers: Answers, item: int, bound: float
) -> None:
    budget = _cutoff(answers, item)
    for point in range(size.points):
        if trial.state[point] == AWAKE:
            budget -= trial.awake_power[point]
    if not try_points(work, size, trial, answers, item, budget):
        return
    cutoff, fewest, solved = (
        _cutoff(answers, item),
        _fewest_points(work, size),
        _asleep(size, trial),
    )
    measure_regrets(size, trial)
    while True:
        bound = max(bound, _bound_and_prune(size, trial, fewest, cutoff))
        if bound >= cutoff:
            return
        point, is_solved = _most_needed(size, trial), _asleep(size, trial) == solved
        if point < 0 or not is_solved:
            _put(size, trial, tree, bound, is_solved)
            return
        trial.state[point] = ASLEEP
        without = max(bound, location_bound(size, trial, 0.0))
        if without < cutoff:
            _put(size, trial, tree, without, np.bool_(False))
        trial.state[point] = AWAKE


@inlined
def _cutoff(answers: Answers, item: int) -> float:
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


@inlined
def _lowest_node(tree: Tree) -> int:
    lowest, least = 0, np.inf
    for node in range(tree.waiting[0]):
        if tree.bound[node] < least:
            lowest, least = node, tree.bound[node]
    return lowest


@bare
def _put(size: Size, trial: Trial, tree: Tree, bound: float, is_stuck: bool | np.bool_) -> None:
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
def _take(size: Size, trial: Trial, tree: Tree, node: int) -> None:
    """Move a node into the trial, and the last node into its place."""
    last = tree.waiting[0] = tree.waiting[0] - 1
    tree.bound[node], tree.is_stuck[node] = tree.bound[last], tree.is_stuck[last]
    for point in range(size.points):
        trial.state[point], tree.state[node, point] = (
            tree.state[node, point],
            tree.state[last, point],
        )
    for user in range(size.users):
        trial.start[user], tree.start[node, user] = tree.start[node, user], tree.start[last, user]
