"""Run the search on a flat batch. Nothing is checked here."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.memory import allocate
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.solver import compiled
from dps_rrm.solver.energy.memory import AWAKE, Tree, Trial
from dps_rrm.solver.energy.search import WINDOW_NODES, explore
from dps_rrm.solver.kernel.workspace import thread_workspace
from dps_rrm.solver.problem import GAP, Problem
from dps_rrm.solver.solution import Solution, Status
from dps_rrm.solver.subspace import reduce_antennas, restore_antennas


def solve_energy(problem: Problem, awake_power: FloatArray, max_nodes: int) -> Solution:
    """Least weighted power plus ``awake_power``, ``[batch, num_bs]``, of the points that serve."""
    problem, basis = reduce_antennas(problem)
    # With all points open: this settles feasibility, and is the first answer.
    solution = compiled.solve_power(problem)
    solution.objective[:] += (awake_power * (solution.bs_power > 0)).sum(axis=-1)
    solution.nodes[:] = 0  # Which tells the kernel to start afresh.
    items, least_power = np.flatnonzero(solution.feasible), solution.lower_bound.copy()

    within_reach = problem.full_power_snr() * (1 + GAP) >= problem.sinr_target[..., None]
    problem = replace(problem, candidates=within_reach)
    given = compiled.kernel_instances(problem, solution.uplink_power)
    answers, awake_power = compiled.kernel_answers(solution), np.array(awake_power, order="C")
    _, users, points, rank, antennas = problem.h.shape

    def solve(start: int, stop: int) -> None:
        work = thread_workspace(users, points, rank, antennas)
        trial = allocate(Trial, users=users, points=points)
        tree = allocate(Tree, users=users, points=points, nodes=min(max_nodes, 2**points))
        side = allocate(Tree, users=users, points=points, nodes=min(WINDOW_NODES, 2**points))
        for item in items[start:stop]:
            in_use = np.flatnonzero(problem.candidates[item].any(axis=0))
            arguments = (work, trial, tree, side, given, answers, awake_power, item, max_nodes)
            while (bound := explore(*arguments)) < np.inf:
                awake = np.zeros(points, np.bool_)
                awake[in_use] = trial.state[: len(in_use)] == AWAKE
                bound = max(bound, _solve_set(problem, awake_power, solution, item, awake))
                tree.floor[0] = min(tree.floor[0], bound)
            if not _is_proved(solution, item):  # The search prices the caps only roughly.
                _solve_set(problem, awake_power, solution, item, solution.bs_power[item] > 0)

    run_in_slices(solve, len(items), cost_us=users * points**2)
    solution.lower_bound[:] = np.clip(solution.lower_bound, least_power, solution.objective)
    solution.status[items] = np.where(_is_proved(solution, items), Status.OPTIMAL, Status.FEASIBLE)
    return restore_antennas(solution, basis)


def _is_proved(solution: Solution, items: IntArray) -> BoolArray:
    return solution.objective[items] <= solution.lower_bound[items] * (1 + GAP)


def _solve_set(
    problem: Problem, awake_power: FloatArray, solution: Solution, item: int, awake: BoolArray
) -> float:
    """Keep the best answer with these points if it is better; return the set's lower bound."""
    one = problem.take(slice(item, item + 1))
    found = compiled.solve_power(replace(one, candidates=one.candidates & awake))
    objective = found.objective[0] + awake_power[item, found.bs_power[0] > 0].sum()
    if objective < solution.objective[item]:
        solution.objective[item] = objective
        for name in ("serving", "precoder", "bs_power"):
            getattr(solution, name)[item] = getattr(found, name)[0]
    if found.status[0] == Status.INFEASIBLE:
        return np.inf
    return found.lower_bound[0] + awake_power[item, awake].sum()
