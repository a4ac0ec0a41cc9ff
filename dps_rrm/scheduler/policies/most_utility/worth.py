"""What the search takes power and SINR to be worth."""

from functools import lru_cache

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.most_utility.uplink import curve_grid
from dps_rrm.scheduler.problem import Problem


def of_power(tti: Tti) -> tuple[FloatArray, FloatArray]:
    """What an e-fold of a point's power is worth: ``Rules.worth`` and ``Rules.own_worth``."""
    problem, snr = tti.problem, tti.strength @ tti.problem.width
    bits = problem.elements * problem.size.sum()
    weight = problem.weight / (1 + problem.curvature * bits / problem.counts[problem.home].clip(1))
    needed = (problem.offset * problem.sinr[0])[:, None]
    slope = np.minimum(snr * problem.bits[0] / needed, 1.44)
    worth, own = np.zeros(tti.clusters.bs.shape), (weight * bits)[:, None] * slope
    np.maximum.at(worth, problem.home, own)
    most = worth.max(axis=-1, keepdims=True)
    return np.where(most > 0, np.maximum(worth, 1e-3 * most), 1.0), own


def rate_curve(problem: Problem, step_share: float) -> FloatArray:
    """``Rules.curve``."""
    return _blended_rates(problem.sinr.tobytes(), problem.bits.tobytes(), step_share)


@lru_cache(maxsize=16)
def _blended_rates(sinr_bytes: bytes, bits_bytes: bytes, step_share: float) -> FloatArray:
    sinr, bits, grid = np.frombuffer(sinr_bytes)[1:], np.frombuffer(bits_bytes)[1:], curve_grid()
    smooth = np.interp(np.log(grid), np.log(sinr), bits) * np.minimum(grid / sinr[0], 1)
    steps = np.where(grid < sinr[0], smooth, bits[np.searchsorted(sinr, grid, "right") - 1])
    return step_share * steps + (1 - step_share) * smooth
