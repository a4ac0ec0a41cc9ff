"""Good answers early: put points to sleep one at a time, and swap sleeping points for others."""

import numpy as np

from dps_rrm.jit.decorators import bare
from dps_rrm.solver.energy.location import measure_regrets
from dps_rrm.solver.energy.memory import ASLEEP, AWAKE, Trial
from dps_rrm.solver.energy.trial import try_points
from dps_rrm.solver.kernel.workspace import Answers, Size, Workspace


@bare
def shed_points(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    """Try the best answer without each of its points, the most dispensable first."""
    for point in range(size.points):
        trial.tried[point] = False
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
        for point in range(size.points):
            trial.tried[point] = True
            for user in range(size.users):
                was_here = answers.serving[item, work.user_index[user]] == work.point_index[point]
                if was_here and work.best_point[user] == woken != point:
                    trial.tried[point] = False
        for point in range(size.points):
            if not trial.tried[point]:
                trial.state[point] = ASLEEP
                if _improves(work, size, trial, answers, item):
                    break
                trial.state[point] = AWAKE


@bare
def _wake_best(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> None:
    for point in range(size.points):
        trial.state[point] = (
            AWAKE if answers.bs_power[item, work.point_index[point]] > 0 else ASLEEP
        )


@bare
def _improves(work: Workspace, size: Size, trial: Trial, answers: Answers, item: int) -> bool:
    budget = before = answers.objective[item]
    for point in range(size.points):
        if trial.state[point] == AWAKE:
            budget -= trial.awake_power[point]
    try_points(work, size, trial, answers, item, budget)
    return answers.objective[item] < before
