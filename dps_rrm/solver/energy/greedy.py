"""Moves from the best answer so far: shed a point, swap two, or set a whole window free."""

import numpy as np

from dps_rrm.numerics.decorators import bare
from dps_rrm.solver.energy.location import measure_regrets
from dps_rrm.solver.energy.memory import ASLEEP, AWAKE, FREE, Trial
from dps_rrm.solver.energy.trial import try_points
from dps_rrm.solver.kernel.workspace import Answers, Size, Workspace

_WINDOW = 12  # Points.


@bare
def shed_points(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    """Try the best answer without each of its points, the most dispensable first."""
    trial.tried[:] = False
    _wake_best(work, size, trial, answers, item)
    if not try_points(work, size, trial, answers, item, np.inf):
        return
    improved = True
    while True:
        _wake_best(work, size, trial, answers, item)
        if improved:
            measure_regrets(size, trial)
        chosen, most = -1, -np.inf
        for point in range(size.points):
            saving = trial.awake_power[point] - trial.regret[point]
            if trial.state[point] == AWAKE and not trial.tried[point] and saving > most:
                chosen, most = point, saving
        if chosen < 0:
            return
        trial.tried[chosen], trial.state[chosen] = True, ASLEEP
        improved = _improves(work, size, trial, answers, item)


@bare
def swap_points(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    """Try each sleeping point in place of each point from which it would draw a user."""
    for woken in range(size.points):
        _wake_best(work, size, trial, answers, item)
        if trial.state[woken] == AWAKE:
            continue
        trial.state[woken] = AWAKE
        if not try_points(work, size, trial, answers, item, np.inf):
            continue
        trial.tried[:] = True
        for point in range(size.points):
            for user in range(size.users):
                was_here = answers.serving[item, work.user_index[user]] == work.point_index[point]
                trial.tried[point] &= not (was_here and work.best_point[user] == woken != point)
        for point in range(size.points):
            if not trial.tried[point]:
                trial.state[point] = ASLEEP
                if _improves(work, size, trial, answers, item):
                    break
                trial.state[point] = AWAKE


@bare
def free_window(
    work: Workspace, size: Size, trial: Trial, answers: Answers, item: int, centre: int
) -> None:
    """Free the points whose shares of the users' gains correlate most with those of ``centre``."""
    _wake_best(work, size, trial, answers, item)
    total, nearness = trial.offer, trial.regret
    for user in range(size.users):
        total[user] = 0.0
        for point in range(size.points):
            total[user] += work.link_gain[user, point]
    for point in range(size.points):
        common = own = 0.0
        for user in range(size.users):
            share = work.link_gain[user, point] / total[user]
            common += np.sqrt(share * work.link_gain[user, centre] / total[user])
            own += share
        nearness[point] = common / np.sqrt(own) if own > 0 else 0.0
    for point in range(size.points):
        nearer = 0
        for other in range(size.points):
            nearer += nearness[other] > nearness[point]
        if nearer < _WINDOW and nearness[point] > 0:
            trial.state[point] = FREE


@bare
def _wake_best(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    for point in range(size.points):
        radiates = answers.bs_power[item, work.point_index[point]] > 0
        trial.state[point] = AWAKE if radiates else ASLEEP


@bare
def _improves(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> bool:
    before = answers.objective[item]
    try_points(work, size, trial, answers, item, before)
    return answers.objective[item] < before
