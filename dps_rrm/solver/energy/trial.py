"""Solve with the points that are not asleep: an answer, and link costs that hold for all subsets.

Putting a point to sleep only raises the fixed point λ*. So for any dual-feasible λ, a user that a
subset serves from point q has ``λ* ≥ T_q(λ)``, and the subset's power is at least the sum of these.
Caps enter as prices ν on the points' loads, which raise the weights and are refunded to each
point that is awake.
"""

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.solver.energy.memory import ASLEEP, AWAKE, Trial
from dps_rrm.solver.kernel.newton import FULL_EFFORT, LIMIT_SLACK, newton, power_alone
from dps_rrm.solver.kernel.transfer import store_beams
from dps_rrm.solver.kernel.workspace import Answers, Size, Workspace
from dps_rrm.solver.problem import CEILING

# Any prices give a valid bound, and exact ones are needed only for the few sets that stay open.
_MAX_PRICINGS = 6
_AIM = 0.75  # The load that a price rise aims at, if power falls with the root of the price.
_MAX_RISE = 8.0


@bare
def try_points(
    work: Workspace, size: Size, trial: Trial, answers: Answers, item: int, cutoff: float
) -> bool:
    """Keep any better answer and set the costs; false if no subset can beat ``cutoff``."""
    budget = _open_points(work, size, trial, cutoff)
    budget = min(budget, CEILING * power_alone(work, size))
    best, refund = -np.inf, 0.0
    for attempt in range(_MAX_PRICINGS):
        if not power_alone(work, size) - refund < budget:
            return False
        for user in range(size.users):
            work.limit[user], work.proof[user] = LIMIT_SLACK * (budget + refund), 0.0
        outcome = newton(work, size, FULL_EFFORT)
        answers.iterations[item] += outcome.steps
        if outcome.bound - refund >= budget:
            return False
        if attempt == 0:
            for user in range(size.users):
                trial.start[user] = work.proof[user]
        if outcome.bound - refund > best:
            best = outcome.bound - refund
            _set_costs(work, size, trial)
        if outcome.cost == np.inf or _offer(work, size, trial, answers, item):
            break
        refund += _raise_prices(work, size, trial)
    return True


@inlined
def _open_points(work: Workspace, size: Size, trial: Trial, cutoff: float) -> float:
    """Set up the solve; return the weighted power that the cutoff and the caps allow."""
    for user in range(size.users):
        count = 0
        for point in range(size.points):
            work.choices[user, np.uintp(count)] = point
            count += (work.link_gain[user, point] > 0) & (trial.state[point] != ASLEEP)
        work.num_choices[user], work.uplink[user] = count, trial.start[user]
    all_power = 0.0
    for point in range(size.points):
        work.weight[point] = trial.base[point]
        if trial.state[point] != ASLEEP:
            all_power += trial.base[point] * trial.cap[point]
        if trial.state[point] == AWAKE:
            cutoff -= trial.awake_power[point]
    return min(cutoff, LIMIT_SLACK * all_power)


@bare
def _set_costs(work: Workspace, size: Size, trial: Trial) -> None:
    scale = 1.0  # T is concave, so T(λ) shrinks by no more than λ does on its way to the proof.
    for user in range(size.users):
        scale = min(scale, work.proof[user] / work.uplink[user])
    for user in range(size.users):
        for point in range(size.points):
            trial.link_cost[user, point] = np.inf
        for choice in range(work.num_choices[user]):
            point = work.choices[user, choice]
            # For a covariance, ``gain`` is only a bound on v, or negative. Both err downwards.
            need = scale * work.target[user] * (1 / work.gain[user, point] - work.uplink[user])
            trial.link_cost[user, point] = need if need > work.proof[user] else work.proof[user]
    for point in range(size.points):
        surcharge = work.weight[point] - trial.base[point]
        refund = surcharge * trial.cap[point] if surcharge > 0 else 0.0
        trial.point_cost[point] = trial.awake_power[point] - refund


@bare
def _offer(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> bool:
    """Keep the workspace's answer if it is valid and better; return whether it fits the caps."""
    trial.power[:] = 0.0
    for user in range(size.users):
        trial.power[work.serving[user]] += work.power[user]
    objective = 0.0
    for point in range(size.points):
        if not trial.power[point] <= trial.cap[point]:
            return False
        if trial.power[point] > 0:
            objective += trial.awake_power[point] + trial.base[point] * trial.power[point]
    if objective < answers.objective[item]:
        answers.objective[item] = objective
        store_beams(work, size, answers, item)
    return True


@inlined
def _raise_prices(work: Workspace, size: Size, trial: Trial) -> float:
    """Make the power of points over their caps dearer; return what that adds to the refunds."""
    added = 0.0
    for point in range(size.points):
        load = trial.power[point] / trial.cap[point]
        if load > 1:
            surcharge = work.weight[point] * (min((load / _AIM) ** 2, _MAX_RISE) - 1)
            work.weight[point] += surcharge
            added += surcharge * trial.cap[point]
    return added
