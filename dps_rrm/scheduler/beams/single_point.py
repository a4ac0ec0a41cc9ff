"""Beams from single points, for blocks whose points and subbands are settled."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.problem import Problem

ROUGH, FINE, UNCHANGED = 0.03, 1e-4, np.inf
"""Tolerances of ``group.solve``: before power control, for a final answer, and to keep beams."""


def steer(
    problem: Problem, allocation: Allocation, clusters: BoolArray, tolerance: float
) -> FloatArray:
    """Give some clusters, in place, the beams of least priced power for their SINRs.

    A subband for which none are found keeps its beams, and its cluster's loads become infinite.

    Returns:
        The beams' gains, as ``fit_levels`` takes them.
    """
    gain = new_gains(problem, allocation)

    def work(todo: IntArray) -> None:
        groups = group.new_groups(problem, allocation)
        _steer_clusters(problem, allocation, groups, tolerance, gain, todo)

    group.for_each_cluster(problem, clusters, work, effort=10)
    return gain


def new_gains(problem: Problem, allocation: Allocation) -> FloatArray:
    """Zeros, ``[cluster, subband, slot, slot]``, with slots enough for the fullest subband."""
    clusters, subbands = len(allocation.price), len(problem.size)
    place = problem.home[:, None] * subbands + np.arange(subbands)
    layers = (allocation.point >= 0) * allocation.rank[:, None]
    slots = max(int(np.bincount(place.ravel(), layers.ravel()).max()), 1)
    return np.zeros((clusters, subbands, slots, slots))


@bare_entry
def _steer_clusters(
    problem: Problem,
    allocation: Allocation,
    groups: Groups,
    tolerance: float,
    gain: FloatArray,
    clusters: IntArray,
) -> None:
    subbands = len(problem.size)
    for c in clusters:
        group.gather(problem, allocation, c, groups)
        for s in range(subbands):
            group.copy_row(groups, s, subbands + s)
            if tolerance == np.inf or group.solve(problem, groups, s, tolerance) < 0:
                group.copy_row(groups, subbands + s, s)
                group.couple(problem, groups, s)
                groups.load[s, 0] = np.inf
            for k in range(groups.members[s]):
                linalg.copy(gain[c, s, k, : groups.members[s]], groups.gain[k])
        if tolerance < np.inf:
            group.scatter(problem, allocation, c, groups)


def own_gains(problem: Problem, allocation: Allocation) -> FloatArray:
    """What each unit beam that is sent delivers to its own stream, ``[user, subband, layer]``."""
    gain, sent = np.zeros(allocation.power.shape), np.nonzero(allocation.power > 0)
    (user, s, layer), q = sent, allocation.point[sent[:2]]
    beam = allocation.beam[*sent, q if allocation.beam.shape[3] > 1 else 0]
    own = problem.covariance[problem.stream[user, q] + layer, s, q]
    gain[sent] = np.vecdot(own, linalg.flatten(beam[..., None] * beam[:, None].conj()))
    return gain


def disturbances(problem: Problem, allocation: Allocation) -> FloatArray:
    """The noise and interference of each stream that meets its SINR, ``[user, subband, layer]``."""
    signal = allocation.power * own_gains(problem, allocation)
    return np.maximum(signal / np.maximum(allocation.sinr, 1e-100), 1)


def mean_sinr(problem: Problem, allocation: Allocation, sinr: FloatArray) -> FloatArray:
    """The harmonic mean over each user's subbands and layers, ``[user]``.

    It follows the weak subbands at least as closely as EESM does, at all but the highest rates.
    """
    inverse = ((allocation.power > 0) / np.maximum(sinr, 1e-100)).sum(axis=-1) @ problem.size
    return allocation.sizes(problem) / np.maximum(inverse, 1e-300)
