"""Least weighted power for a slice of a batch, without regard to the caps of single points."""

from typing import Any

import numpy as np

from dps_rrm.numerics.decorators import bare_entry, inlined
from dps_rrm.solver.kernel.newton import FULL_EFFORT, LIMIT_SLACK, Outcome, newton, power_alone
from dps_rrm.solver.kernel.transfer import load_instance, store_beams, store_proof
from dps_rrm.solver.kernel.workspace import Answers, AnyWorkspace, Instances, Size, Workspace
from dps_rrm.solver.problem import CEILING, GAP
from dps_rrm.solver.solution import Status


@bare_entry
def solve_slice(work: Workspace, given: Instances, answers: Answers, start: int, stop: int) -> None:
    """Solve the instances from ``start`` to ``stop``."""
    for item in range(start, stop):
        _solve_instance(work, given, answers, item)


@inlined
def _solve_instance(work: Workspace, given: Instances, answers: Answers, item: int) -> None:
    size = load_instance(work, given, item)
    alone, all_power = power_alone(work, size), 0.0
    for point in range(size.points):
        all_power += work.weight[point] * given.max_power[item, work.point_index[point]]
    for user in range(size.users):
        work.limit[user] = LIMIT_SLACK * min(CEILING * alone, all_power)
    if mark_unreachable(work, size, answers, item):
        outcome = Outcome(np.inf, alone, 0, 0)
    else:
        outcome = newton(work, size, FULL_EFFORT)
        answers.iterations[item] += outcome.steps
        if not outcome.cost < np.inf and outcome.priced_out >= 0:
            mark_priced_out(work, size, answers, item)

    store_proof(work, size, answers, item)
    answers.lower_bound[item] = outcome.bound
    answers.objective[item] = outcome.cost
    answers.status[item] = status_of(outcome.cost, outcome.bound, outcome.priced_out >= 0)
    if outcome.cost < np.inf:
        answers.tight[item] = True
        store_beams(work, size, answers, item)


@inlined
def status_of(cost: float, bound: float, proved_infeasible: bool) -> int:
    """The status that an answer's cost (``inf`` for none) and bound deserve."""
    if cost < np.inf:
        return Status.OPTIMAL.value if cost <= bound * (1 + GAP) else Status.FEASIBLE.value
    return Status.INFEASIBLE.value if proved_infeasible else Status.UNDECIDED.value


@inlined
def mark_unreachable(work: AnyWorkspace, size: Size, answers: Any, item: int) -> bool:
    """Mark the users that are past their limit even without interference."""
    found = False
    for user in range(size.users):
        reached = work.alone[user] < np.inf
        work.proof[user] = work.alone[user] if reached else 0.0
        overflows = work.alone[user] == 0  # That proves nothing.
        if not (overflows or (reached and work.alone[user] < work.limit[user])):
            answers.conflict[item, work.user_index[user]] = found = True
    return found


@inlined
def mark_priced_out(work: AnyWorkspace, size: Size, answers: Any, item: int) -> None:
    for user in range(size.users):
        answers.conflict[item, work.user_index[user]] = work.uplink[user] == work.limit[user]
