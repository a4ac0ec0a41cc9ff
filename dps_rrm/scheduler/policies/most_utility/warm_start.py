"""Where little has changed since the last TTI, the search goes on from that TTI's answer."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.single_point import own_gains
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies import last_blocks

MOST_CHANGE = 0.4
"""A cluster is steady if its users' ``conditions`` have changed by less than this in the mean. A
new channel changes them by over 1."""
FRESH_TTIS = 12
"""Even a steady cluster starts afresh once in so many TTIs. Otherwise a user who needs several
others to leave could wait for a hundred TTIs."""


def conditions(tti: Tti, allocation: Allocation) -> FloatArray:
    """The logarithms of each user's weight, its backlog, and its beams' gains on each subband."""
    problem = tti.problem
    gain = own_gains(problem, allocation)[..., 0]
    values = np.column_stack([problem.weight, problem.backlog, np.where(gain > 0, gain, 1)])
    return np.log(values + 1e-100)


def steady_blocks(tti: Tti, last: Allocation, before: FloatArray) -> Allocation:
    """The ``last`` blocks of the clusters that are steady, and have no retransmission."""
    problem, change = tti.problem, abs(conditions(tti, last) - before)
    gains = change[:, 2:].sum(axis=1) / (last.point >= 0).sum(axis=1).clip(1)
    change = np.where(problem.repeat > 0, np.inf, change[:, :2].sum(axis=1) + gains)
    steady = problem.sum_users(change) < MOST_CHANGE * problem.counts
    steady &= (np.arange(len(steady)) % len(tti.network.table) + tti.state.ttis) % FRESH_TTIS > 0
    return last_blocks.only(last, steady[problem.home])


def whose_turn(tti: Tti, start: Allocation, turns: int) -> BoolArray:
    """One user in ``turns`` where the search goes on from a ``start``, and everyone elsewhere."""
    problem = tti.problem
    user = np.arange(len(problem.home)) % tti.inputs.gain.shape[1]
    afresh = problem.sum_users(start.rank) == 0
    return np.asarray(afresh[problem.home] | ((user + tti.state.ttis) % turns == 0))
