"""Bounds from the facility-location problem that a trial's link and point costs pose.

Each user makes an offer. What it offers beyond a link's cost goes towards that point's cost, and
while no point is overpaid the offers add up to a lower bound. They rise in turns, one link at a
time (dual ascent).
"""

import numpy as np

from dps_rrm.numerics.decorators import bare
from dps_rrm.solver.energy.memory import ASLEEP, AWAKE, FREE, Trial
from dps_rrm.solver.kernel.workspace import Size


@bare
def location_bound(size: Size, trial: Trial, subsidy: float) -> float:
    """Bound the objective, less ``subsidy`` for each free point that wakes, and set ``slack``.

    Waking a free point adds its ``slack`` to the bound.
    """
    bound = 0.0
    for point in range(size.points):
        trial.slack[point] = np.inf if trial.state[point] == ASLEEP else 0.0
        if trial.state[point] == AWAKE:
            bound += trial.point_cost[point]
        elif trial.state[point] == FREE:
            trial.slack[point] = max(trial.point_cost[point] - subsidy, 0.0)
            bound += min(trial.point_cost[point] - subsidy, 0.0)
    for user in range(size.users):
        trial.offer[user], trial.rising[user] = 0.0, True
    rising = size.users
    while rising:
        for user in range(size.users):
            if trial.rising[user] and not _raise_offer(size, trial, user):
                trial.rising[user] = False
                rising -= 1
                bound += trial.offer[user]
                if bound == np.inf:
                    return bound
    return bound


@bare
def _raise_offer(size: Size, trial: Trial, user: int) -> bool:
    """Go up to the next link's cost; false if a point is paid in full before that."""
    offer, following, room = trial.offer[user], np.inf, np.inf
    for point in range(size.points):
        cost = trial.link_cost[user, point]
        room = min(room, trial.slack[point] if cost <= offer else np.inf)
        is_next = (cost > offer) & (trial.state[point] != ASLEEP)
        following = min(following, cost if is_next else np.inf)
    rise = min(following - offer, room)
    for point in range(size.points):
        trial.slack[point] -= rise if trial.link_cost[user, point] <= offer else 0.0
    trial.offer[user] = min(following, offer + room)
    return following - offer < room


@bare
def measure_regrets(size: Size, trial: Trial) -> None:
    """Set ``regret``: by how much each point's users would pay more at their second best."""
    for point in range(size.points):
        trial.regret[point] = 0.0
    for user in range(size.users):
        best, least, second = 0, np.inf, np.inf
        for point in range(size.points):
            if trial.state[point] != ASLEEP:
                cost = trial.link_cost[user, point]
                best = point if cost < least else best
                least, second = min(least, cost), min(second, max(least, cost))
        trial.regret[best] += second - least
