"""What a small cluster's pass would really send, and corrections to the search's estimate."""

from collections.abc import Callable

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.allocation import Allocation, merits, no_worse
from dps_rrm.scheduler.beams.design import make_beams, single_point_beams
from dps_rrm.scheduler.beams.single_point import mean_sinr
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.problem import Problem

Finish = Callable[[Allocation, BoolArray], Allocation]
"""Makes some clusters of the search's state fit to be sent."""


class Judge:
    """Keeps each cluster's ``best`` finished state, by the bits that it would send."""

    def __init__(self, tti: Tti, problem: Problem, finish: Finish) -> None:
        self._tti, self._problem, self._finish = tti, problem, finish
        clusters = len(problem.counts)
        self._score = (np.full(clusters, -1.0), np.zeros(clusters))  # Any answer beats this.
        self.best = tti.empty()

    def weigh(self, state: Allocation, clusters: BoolArray) -> Allocation:
        """Keep the state in those clusters where it is the best. Returns what it would send."""
        tti, problem = self._tti, self._problem
        found = self._finish(state.where(problem, clusters, tti.empty()).copy(), clusters)
        # Joint beams gain most where many are served, so they must be part of the comparison.
        raising, copy = tti.options.raise_targets, found.copy()
        sent = make_beams(tti, copy) if raising else single_point_beams(tti, copy)[0]
        repeats, utility, harm = merits(problem, sent)
        gained = clusters & no_worse((repeats, utility - harm), self._score)
        self.best = found.where(problem, gained, self.best)
        self._score = tuple(np.where(gained, (repeats, utility - harm), self._score))
        return sent


def ceilings(problem: Problem, state: Allocation, sent: Allocation, shortfall: float) -> FloatArray:
    """The SINR up to which each user counts in the next pass, given what the last would have sent.

    A user whose MCS fell short of the search's SINR by the factor ``shortfall`` counts only up to
    that MCS. But the cause may be a user who clings to the lowest MCS at an overloaded point, since
    the others must then give way. That user counts half instead.
    """
    wanting, got = (state.rank > 0) & (sent.level < problem.top), problem.thresholds(sent.level)
    short = wanting & (got * shortfall < mean_sinr(problem, state, state.sinr))
    overloaded = state.load[problem.home, state.point.max(axis=1)] > 1
    clinging = wanting & ~short & (sent.level <= 1) & overloaded
    clinging &= problem.sum_users(short)[problem.home] > 0
    short &= problem.sum_users(clinging)[problem.home] == 0
    return np.where(clinging, problem.least / 2, np.where(short, got, np.inf))


def relieve_bottlenecks(
    problem: Problem, state: Allocation, users: BoolArray, shortfall: float
) -> BoolArray:
    """Take one of these users off each cluster's tightest subband, in place.

    The search counts a block's mean SINR, but the block is sent with the same SINR on all its
    subbands. So one crowded subband can hold down the MCSs of all its users. A subband is that
    tight if its users' SINRs, each over its own mean, have a product below ``1 / shortfall``.

    Returns:
        The clusters in which a user has left.
    """
    weakest = np.where(state.power > 0, state.sinr, np.inf).min(axis=-1)
    served = (weakest > 0) & (weakest < np.inf)
    mean = mean_sinr(problem, state, state.sinr)[:, None]
    lag = np.log(np.divide(weakest, mean, out=np.ones(served.shape), where=served))
    users = users & (served.sum(axis=1) > 1)
    relieved = np.zeros(len(problem.counts), np.bool_)
    for c in np.unique(problem.home[users]):
        own = problem.users[problem.first[c] : problem.first[c + 1]]
        tightness = lag[own].sum(axis=0) * (served[own].sum(axis=0) > 1)
        s = tightness.argmin()
        if tightness[s] < -np.log(shortfall) and len(own := own[users[own] & served[own, s]]):
            place, relieved[c] = (own[lag[own, s].argmin()], s), True
            state.point[place], state.power[place], state.sinr[place] = -1, 0, 0
    return relieved


def with_rejection(problem: Problem, heard: float) -> Problem:
    """The problem in which each user's first layer hears only this share of the other points.

    The search keeps each combiner fixed. A terminal with a spare antenna does better, since it
    turns its combiner away from the beams that are really sent.
    """
    user, point = np.nonzero(problem.max_rank)
    scale = np.ones(problem.covariance.shape[::2])
    scale[problem.stream[user, point]] = heard
    scale[problem.stream[user, point], point] = 1
    return problem._replace(covariance=problem.covariance * scale[:, None, :, None])
