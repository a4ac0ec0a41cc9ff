"""Run the kernels of joint transmission on a flat batch. Nothing is checked here."""

from dataclasses import replace
from typing import Any

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare_entry
from dps_rrm.numerics.memory import allocate
from dps_rrm.numerics.threads import per_thread, run_in_slices
from dps_rrm.solver import compiled
from dps_rrm.solver.joint import covariance, flat
from dps_rrm.solver.joint.memory import problem_channels, thread_joint
from dps_rrm.solver.joint.mixture import mix_answers
from dps_rrm.solver.joint.prices import Prices, price_method
from dps_rrm.solver.kernel.workspace import axis_lengths
from dps_rrm.solver.problem import Problem, as_input
from dps_rrm.solver.solution import JointSolution, Solution, Status, blank_solution

_thread_prices = per_thread(lambda *size: allocate(Prices, **axis_lengths(*size)))
_solve_flat = price_method(flat.load_channels, flat.newton)
_solve_covariance = price_method(covariance.load_covariances, covariance.newton)


def solve_joint(
    problem: Problem, *, margin: bool, warm_start: FloatArray | None = None
) -> Solution:
    """The least weighted power within the caps, or the least margin."""
    batch, users, points, rank, antennas = problem.h.shape
    solve = _newton if problem.coherent else _select_points
    solution = solve(problem, margin, warm_start)  # Its ``precoder`` spans all points.
    if rank > 1 or not problem.coherent:
        is_open = (solution.status == Status.FEASIBLE) | (solution.status == Status.UNDECIDED)
        mix_answers(problem, solution, np.flatnonzero(is_open & (solution.lower_bound > 0)), margin)
    beams = solution.precoder.reshape(batch, users, points, antennas)
    strongest = np.vecdot(beams, beams).real.argmax(axis=-1)
    np.copyto(solution.serving, strongest, where=solution.feasible[:, None])
    np.equal(solution.status, Status.OPTIMAL.value, out=solution.tight)
    precoder = beams[np.arange(batch)[:, None], np.arange(users), strongest]
    return JointSolution(**vars(solution) | {"precoder": precoder}, joint_beams=beams)


def _newton(problem: Problem, margin: bool, warm_start: FloatArray | None) -> Solution:
    batch, users, points, rank, antennas = problem.h.shape
    solution = blank_solution(batch, users, points, points * antennas)
    given, answers = problem_channels(problem, warm_start), compiled.kernel_answers(solution)
    cap = as_input(problem.max_power, np.float64)
    kernel = _flat_slice if rank == 1 else _covariance_slice

    def solve(start: int, stop: int) -> None:
        work = thread_joint(given.rows.shape, flat=rank == 1)
        prices = _thread_prices(users, points, rank, antennas)
        kernel(work, prices, given, cap, margin, answers, start, stop)

    columns = points * antennas
    run_in_slices(solve, batch, 3 + 0.02 * users * columns * (users if rank == 1 else columns**2))
    return solution


# Two kernels, so that a solve compiles only the code for its own kind of channel.
@bare_entry
def _flat_slice(*arguments: Any) -> None:
    _solve_flat(*arguments)


@bare_entry
def _covariance_slice(*arguments: Any) -> None:
    _solve_covariance(*arguments)


def _select_points(problem: Problem, margin: bool, warm_start: FloatArray | None) -> Solution:
    """Uncorrelated points gain nothing by sending together, until they have to share the load."""
    batch, users, points, _, antennas = problem.h.shape
    priced = problem.with_even_prices() if margin else problem
    uncapped = replace(priced, max_power=np.full_like(problem.max_power, np.inf))
    solution = compiled.solve_power(uncapped, warm_start=warm_start)
    beams = solution.joint_precoder.reshape(batch, users, points * antennas)
    solution = replace(solution, precoder=beams)
    load = (solution.bs_power / problem.max_power).max(axis=-1)
    if margin:
        solution.objective[solution.feasible] = load[solution.feasible]
        solution.status[solution.feasible] = Status.FEASIBLE
    else:
        solution.status[load > 1] = Status.UNDECIDED
        compiled.forget_answers(solution, load > 1)
    return solution
