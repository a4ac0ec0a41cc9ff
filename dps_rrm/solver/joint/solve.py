"""Run the kernels of joint transmission on a flat batch. Nothing is checked here."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics.decorators import bare_entry
from dps_rrm.numerics.threads import map_in_threads, per_thread, run_in_slices
from dps_rrm.solver import compiled
from dps_rrm.solver.fixed_beams import meet_targets, point_powers
from dps_rrm.solver.joint import covariance, flat
from dps_rrm.solver.joint.memory import Channels, Joint, as_channels, load_users, thread_joint
from dps_rrm.solver.joint.mixture import Aims, mix_joint, mix_links
from dps_rrm.solver.joint.prices import Prices, new_prices, price_method
from dps_rrm.solver.kernel.master import new_master
from dps_rrm.solver.kernel.relaxation import new_planes
from dps_rrm.solver.kernel.workspace import Answers, thread_workspace
from dps_rrm.solver.problem import CEILING, GAP, Problem, as_input
from dps_rrm.solver.solution import JointSolution, Solution, Status, blank_solution

_HEADROOM = 0.02 * GAP  # Under each cap, for what merging a mixture's beams loses.
_ATTEMPTS = 4

_thread_prices = per_thread(new_prices)
_solve_flat = price_method(flat.newton)
_solve_covariance = price_method(covariance.newton)


def solve_joint(
    problem: Problem, *, margin: bool, warm_start: FloatArray | None = None
) -> Solution:
    """The least weighted power within the caps, or the least margin."""
    batch, users, points, rank, antennas = problem.h.shape
    solve = _newton if problem.coherent else _select_points
    solution = solve(problem, margin, warm_start)  # Its ``precoder`` spans all points.
    if rank > 1 or not problem.coherent:
        is_open = (solution.status == Status.FEASIBLE) | (solution.status == Status.UNDECIDED)
        _mix(problem, solution, np.flatnonzero(is_open & (solution.lower_bound > 0)), margin)
    beams = solution.precoder.reshape(batch, users, points, antennas)
    strongest = np.vecdot(beams, beams).real.argmax(axis=-1)
    np.copyto(solution.serving, strongest, where=solution.feasible[:, None])
    np.equal(solution.status, Status.OPTIMAL.value, out=solution.tight)
    precoder = beams[np.arange(batch)[:, None], np.arange(users), strongest]
    return JointSolution(**vars(solution) | {"precoder": precoder}, joint_beams=beams)


def _channels(problem: Problem, warm_start: FloatArray | None) -> Channels:
    scale = problem.noise_power[:, :, None, None, None] ** -0.5
    rows = problem.h.swapaxes(2, 3) * scale
    return as_channels(rows, problem.candidates, problem.sinr_target, problem.weights, warm_start)


def _newton(problem: Problem, margin: bool, warm_start: FloatArray | None) -> Solution:
    batch, users, points, rank, antennas = problem.h.shape
    solution = blank_solution(batch, users, points, points * antennas)
    given, answers = _channels(problem, warm_start), compiled.kernel_answers(solution)
    cap = as_input(problem.max_power, np.float64)
    kernel = _flat_slice if rank == 1 else _covariance_slice

    def solve(start: int, stop: int) -> None:
        work = thread_joint(given.rows.shape, flat=rank == 1)
        kernel(work, _thread_prices(users, points), given, cap, margin, answers, start, stop)

    columns = points * antennas
    run_in_slices(solve, batch, 3 + 0.02 * users * columns * (users if rank == 1 else columns**2))
    return solution


@bare_entry
def _flat_slice(
    work: Joint,
    prices: Prices,
    given: Channels,
    cap: FloatArray,
    margin: bool,
    answers: Answers,
    start: int,
    stop: int,
) -> None:
    for item in range(start, stop):
        size = load_users(work, given, item)
        flat.load_channels(work, size, given, item)
        _solve_flat(work, size, prices, cap[item], margin, answers, item)


@bare_entry
def _covariance_slice(
    work: Joint,
    prices: Prices,
    given: Channels,
    cap: FloatArray,
    margin: bool,
    answers: Answers,
    start: int,
    stop: int,
) -> None:
    for item in range(start, stop):
        size = load_users(work, given, item)
        covariance.load_covariances(work, size, given, item)
        _solve_covariance(work, size, prices, cap[item], margin, answers, item)


def _select_points(problem: Problem, margin: bool, warm_start: FloatArray | None) -> Solution:
    """Uncorrelated points gain nothing by sending together, until they have to share the load."""
    batch, users, points, _, antennas = problem.h.shape
    weights = 1 / (points * problem.max_power) if margin else problem.weights
    uncapped = replace(problem, weights=weights, max_power=np.full_like(weights, np.inf))
    solution = compiled.solve_power(uncapped, warm_start=warm_start)
    beams = solution.joint_precoder.reshape(batch, users, points * antennas)
    solution = replace(solution, precoder=beams)
    load = (solution.bs_power / problem.max_power).max(axis=-1)
    if margin:
        solution.objective[solution.feasible] = load[solution.feasible]
        solution.status[solution.feasible] = Status.FEASIBLE
    else:
        over = load > 1
        solution.status[over], solution.objective[over] = Status.UNDECIDED, np.inf
        solution.serving[over] = -1
        solution.precoder[over] = solution.bs_power[over] = 0.0
    return solution


def _mix(problem: Problem, solution: Solution, items: IntArray, margin: bool) -> None:
    """Improve these answers and their bounds in place, by cutting planes."""
    allowance = np.full(len(problem), 0.0 if margin else 1 - _HEADROOM)
    for _ in range(_ATTEMPTS):
        if not items.size:
            return
        some = problem.take(items)
        aims = _aims(some, solution, items, allowance[items], margin)
        mixed = _run_planes(some, aims, solution.uplink_power[items])
        solution.iterations[items] += mixed.iterations
        higher = mixed.lower_bound > solution.lower_bound[items]
        for name in ("lower_bound", "uplink_power", "bs_price"):
            getattr(solution, name)[items[higher]] = getattr(mixed, name)[higher]

        beams = meet_targets(some, mixed.precoder.reshape(*some.h.shape[:3], -1))
        power = point_powers(beams)
        load = np.where(power.any(axis=-1), (power / some.max_power).max(axis=-1), np.inf)
        objective = load if margin else np.where(load <= 1, np.vecdot(power, some.weights), np.inf)
        better = objective < solution.objective[items]
        solution.precoder[items[better]] = beams.reshape(mixed.precoder.shape)[better]
        solution.bs_power[items[better]] = power[better]
        objective = solution.objective[items] = np.minimum(objective, solution.objective[items])
        bound = solution.lower_bound[items] = np.minimum(solution.lower_bound[items], objective)
        solution.status[items] = np.where(
            objective < np.inf,
            np.where(objective <= bound * (1 + GAP), Status.OPTIMAL, Status.FEASIBLE),
            np.where(bound >= aims.cutoff, Status.INFEASIBLE, Status.UNDECIDED),
        )
        # Where merging the beams passed a cap, aim lower.
        allowance[items] -= 3 * (load - 1)
        items = items[(load > 1) & (allowance[items] > 0.5) & (not margin)]


def _aims(
    some: Problem, solution: Solution, items: IntArray, allowance: FloatArray, margin: bool
) -> Aims:
    cap, cutoff = some.max_power, CEILING * solution.lower_bound[items]
    base = np.zeros(cap.shape) if margin else some.weights
    if not margin:
        all_power = np.sum(base * cap, axis=-1, where=some.candidates.any(axis=1))
        cutoff = np.minimum(cutoff, all_power * (1 + GAP))
        cap = np.minimum(cap, cutoff[:, None] / base)
    centre = np.maximum(solution.bs_price[items] - base, 0) * cap
    return Aims(*(as_input(array, np.float64) for array in (cap, base, centre, cutoff, allowance)))


def _run_planes(some: Problem, aims: Aims, warm_start: FloatArray) -> Solution:
    """The bounds, and the merged beams at about the right powers."""
    batch, users, points, rank, antennas = some.h.shape
    mixed = blank_solution(batch, users, points, points * antennas)
    answers = compiled.kernel_answers(mixed)
    given = (_channels if some.coherent else compiled.kernel_instances)(some, warm_start)

    def solve(item: int) -> None:
        lp = new_master(points, 6 * points + 16)
        planes = new_planes(users, points, antennas * points**some.coherent, len(lp.cost))
        if isinstance(given, Channels):
            joint = thread_joint(given.rows.shape, flat=False)
            mix_joint(joint, planes, lp, given, aims, answers, item)
        else:
            work = thread_workspace(users, points, rank, antennas)
            mix_links(work, planes, lp, given, aims, answers, item)

    map_in_threads(solve, batch)
    return mixed
