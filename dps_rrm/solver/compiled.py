"""Run the compiled kernels on a flat batch. Nothing is checked here."""

from copy import deepcopy
from dataclasses import replace
from operator import attrgetter

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.memory import allocate
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.solver.kernel import sum_power
from dps_rrm.solver.kernel.factor import factor_all
from dps_rrm.solver.kernel.relaxation import plane_lengths
from dps_rrm.solver.kernel.search import Search, search_slice
from dps_rrm.solver.kernel.workspace import Answers, Instances, thread_workspace
from dps_rrm.solver.problem import Problem, as_input
from dps_rrm.solver.solution import Solution, Status, blank_solution
from dps_rrm.solver.subspace import reduce_antennas, restore_antennas

MAX_NODES = 1000

_ANSWER_FIELDS = attrgetter(*Answers._fields)


def solve_power(
    problem: Problem, *, warm_start: FloatArray | None = None, max_nodes: int = MAX_NODES
) -> Solution:
    """Least weighted power within the caps."""
    problem, basis = reduce_antennas(problem)
    solution = _sum_power(problem, warm_start)
    enforce_caps(problem, solution, max_nodes)
    return restore_antennas(solution, basis)


def enforce_caps(problem: Problem, solution: Solution, max_nodes: int) -> None:
    """Replace, in place, the answers that exceed a cap by the best ones that do not."""
    over = solution.bs_power > problem.max_power
    if np.count_nonzero(over):
        items = np.flatnonzero(over.any(axis=-1))
        _search(problem, solution, items, margin=False, max_nodes=max_nodes)


def solve_margin(problem: Problem, *, exact: bool = False, max_nodes: int = MAX_NODES) -> Solution:
    """Algorithm 2, or with ``exact`` the least margin."""
    problem, basis = reduce_antennas(problem)
    # The least mean load settles feasibility, and is an answer where rounding finds none.
    no_caps = np.full_like(problem.max_power, np.inf)
    start = _sum_power(replace(problem.with_even_prices(), max_power=no_caps), None)
    solution = deepcopy(start)
    items = np.flatnonzero(start.feasible & (start.objective > 0))
    _search(problem, solution, items, margin=True, max_nodes=max_nodes if exact else 1)

    margin = (start.bs_power / problem.max_power).max(axis=-1)
    lost = start.feasible & ~solution.feasible
    if exact:
        lost |= (solution.status == Status.FEASIBLE) & (margin < solution.objective)
    for name in ("serving", "precoder", "bs_power"):
        getattr(solution, name)[lost] = getattr(start, name)[lost]
    solution.objective[lost], solution.status[lost] = margin[lost], Status.FEASIBLE
    return restore_antennas(solution, basis)


def covariance_factor(covariance: ComplexArray) -> ComplexArray:
    """Rows F with ``Fᴴ F = R``, ``[..., rank, ant]``, for the highest rank among the matrices."""
    antennas = covariance.shape[-1]
    flat = as_input(covariance, np.complex128).reshape(-1, antennas, antennas)
    factor, rank = np.zeros(flat.shape, np.complex128), np.zeros(len(flat), np.int64)

    def work(start: int, stop: int) -> None:
        factor_all(flat[start:stop], factor[start:stop], rank[start:stop], np.empty(antennas))

    run_in_slices(work, len(flat), cost_us=0.1 + 0.002 * antennas**3)
    return factor.reshape(covariance.shape)[..., : rank.max(initial=1), :]


def _sum_power(problem: Problem, warm_start: FloatArray | None) -> Solution:
    batch, users, points, rank, antennas = problem.h.shape
    solution = blank_solution(batch, users, points, antennas)
    given, answers = kernel_instances(problem, warm_start), kernel_answers(solution)

    def solve(start: int, stop: int) -> None:
        work = thread_workspace(users, points, rank, antennas)
        sum_power.solve_slice(work, given, answers, start, stop)

    run_in_slices(solve, len(problem), _newton_cost_us(problem))
    return solution


def _search(
    problem: Problem, solution: Solution, items: IntArray, *, margin: bool, max_nodes: int
) -> None:
    """Replace these answers by those of branch and bound, which starts from their dual powers."""
    forget_answers(solution, items)
    given = kernel_instances(problem, solution.uplink_power.copy())
    answers = kernel_answers(solution)
    _, users, points, rank, antennas = problem.h.shape

    def solve(start: int, stop: int) -> None:
        work = thread_workspace(users, points, rank, antennas)
        search = allocate(Search, **plane_lengths(users, points, antennas), nodes=2 * max_nodes + 1)
        search_slice(work, search, given, answers, margin, items[start:stop])

    run_in_slices(solve, len(items), 10 * points * _newton_cost_us(problem))
    # A share too small to tell from the planes' traces still shows in the gap.
    solution.tight[items] &= (solution.status[items] == Status.OPTIMAL) & (
        solution.nodes[items] == 1
    )


def forget_answers(solution: Solution, items: IntArray | BoolArray) -> None:
    """Take away these instances' beams, and keep their bounds."""
    solution.serving[items] = -1
    solution.precoder[items] = solution.bs_power[items] = 0.0
    solution.objective[items] = np.inf
    solution.tight[items] = False


def kernel_answers(solution: Solution) -> Answers:
    """The solution's own arrays, for a kernel to fill."""
    return Answers._make(_ANSWER_FIELDS(solution))


def kernel_instances(problem: Problem, warm_start: FloatArray | None) -> Instances:
    """The problem in the one form for which the kernels are compiled."""
    start = np.zeros(problem.h.shape[:2]) if warm_start is None else warm_start
    return Instances(
        as_input(problem.h, np.complex128),
        as_input(problem.sinr_target, np.float64),
        as_input(problem.noise_power, np.float64),
        as_input(problem.candidates, np.bool_),
        as_input(problem.weights, np.float64),
        as_input(problem.max_power, np.float64),
        as_input(start, np.float64),
    )


def _newton_cost_us(problem: Problem) -> float:
    _, users, points, rank, antennas = problem.h.shape
    return 1 + 0.004 * users * (points * rank * (antennas**2 + 2 * rank**2) + users**2 / 4)
