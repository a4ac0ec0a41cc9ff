"""What the search takes power and SINR to be worth."""

from functools import lru_cache

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.single_point import mean_sinr
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.most_utility.uplink import curve_grid
from dps_rrm.scheduler.problem import Problem


def of_power(tti: Tti) -> FloatArray:
    """What an e-fold of each point's power is worth to its keenest user, ``[cluster, point]``."""
    problem, snr = tti.problem, tti.strength @ tti.problem.width
    bits = problem.elements * problem.size.sum()
    weight = problem.weight / (1 + problem.curvature * bits / problem.counts[problem.home].clip(1))
    needed = (problem.offset * problem.sinr[0])[:, None]
    slope = np.minimum(snr * problem.bits[0] / needed, 1.44)
    worth = np.zeros(tti.clusters.bs.shape)
    np.maximum.at(worth, problem.home, (weight * bits)[:, None] * slope)
    most = worth.max(axis=-1, keepdims=True)
    return np.where(most > 0, np.maximum(worth, 1e-3 * most), 1.0)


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


def rate_curve(problem: Problem, step_share: float) -> FloatArray:
    """``Rules.curve``."""
    return _blended_rates(problem.sinr.tobytes(), problem.bits.tobytes(), step_share)


@lru_cache(maxsize=16)
def _blended_rates(sinr_bytes: bytes, bits_bytes: bytes, step_share: float) -> FloatArray:
    sinr, bits, grid = np.frombuffer(sinr_bytes)[1:], np.frombuffer(bits_bytes)[1:], curve_grid()
    smooth = np.interp(np.log(grid), np.log(sinr), bits) * np.minimum(grid / sinr[0], 1)
    steps = np.where(grid < sinr[0], smooth, bits[np.searchsorted(sinr, grid, "right") - 1])
    return step_share * steps + (1 - step_share) * smooth
