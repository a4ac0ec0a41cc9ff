"""Where little has changed since the last TTI, the search goes on from that TTI's answer."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.single_point import own_gains
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies import last_blocks


def remember(tti: Tti, found: Allocation) -> None:
    last_blocks.remember(tti, found)
    tti.state.memory["conditions"] = _conditions(tti, found)


def due_afresh(tti: Tti, ttis: int) -> BoolArray:
    """The clusters that must start anew, once in so many TTIs. They take turns at that."""
    cluster = np.arange(len(tti.problem.counts)) % len(tti.network.table)
    return np.asarray((cluster + tti.state.ttis) % ttis == 0)


def steady_blocks(tti: Tti, clusters: BoolArray, most_change: float) -> Allocation:
    """The last blocks of those clusters that have changed little, and have no retransmission."""
    problem, start = tti.problem, last_blocks.recall(tti)
    change = abs(_conditions(tti, start) - tti.state.memory.get("conditions", np.inf))
    gains = change[:, 2:].sum(axis=1) / (start.point >= 0).sum(axis=1).clip(1)
    change = np.where(problem.repeat > 0, np.inf, change[:, :2].sum(axis=1) + gains)
    steady = problem.sum_users(change) < most_change * problem.counts
    return last_blocks.only(start, (clusters & steady)[problem.home])


def whose_turn(tti: Tti, start: Allocation, turns: int) -> BoolArray:
    """One user in ``turns`` where the search goes on from a ``start``, and everyone elsewhere."""
    problem = tti.problem
    user = np.arange(len(problem.home)) % tti.inputs.gain.shape[1]
    afresh = problem.sum_users(start.rank) == 0
    return np.asarray(afresh[problem.home] | ((user + tti.state.ttis) % turns == 0))


def _conditions(tti: Tti, allocation: Allocation) -> FloatArray:
    """The logarithms of each user's weight, its backlog, and its beams' gains on each subband."""
    problem = tti.problem
    gain = own_gains(problem, allocation)[..., 0]
    values = np.column_stack([problem.weight, problem.backlog, np.where(gain > 0, gain, 1)])
    return np.log(values + 1e-100)
