"""What fixed beams deliver, and what each point would charge a user."""

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare_entry, entry
from dps_rrm.scheduler.kernel import group
from dps_rrm.scheduler.kernel.cluster import Cluster
from dps_rrm.scheduler.kernel.group import Groups, Scratch

EIGEN_STEPS = 4


@bare_entry
def solve_subbands(cluster: Cluster, groups: Groups, work: Scratch, tolerance: float) -> None:
    """The best beams for the groups' points and SINRs; a subband without any costs ``inf``."""
    for s in range(len(cluster.covariance)):
        if group.solve(cluster, s, groups, work, tolerance) < 0:
            groups.cost[s] = np.inf


@entry
def cross_gains(
    covariance: FloatArray, member: IntArray, point: IntArray, beam: ComplexArray, gain: FloatArray
) -> None:
    """The power that each member receives from each unit beam, ``[instance, slot, slot]``."""
    outer = np.empty(covariance.shape[3])
    for n in range(len(member)):
        for j in range(member.shape[1]):
            if member[n, j] < 0 or point[n, j] < 0:
                continue
            linalg.set_outer(outer, beam[n, j])
            for i in range(member.shape[1]):
                if member[n, i] >= 0:
                    received = linalg.dot(covariance[n, member[n, i], point[n, j]], outer)
                    gain[n, i, j] = max(received, 0.0)


@entry
def point_gains(
    covariance: FloatArray,
    member: IntArray,
    asked: BoolArray,
    uplink: FloatArray,
    price: FloatArray,
    factor: ComplexArray,
    gain: FloatArray,
) -> None:
    """Dual-uplink SINR for each unit of power at the ``asked`` ``[instance, slot, point]``."""
    order = len(factor)
    others = np.empty(covariance.shape[3])
    vectors = np.empty((2, order), np.complex128)
    for n in range(len(member)):
        for i in range(member.shape[1]):
            for q in range(price.shape[1]):
                if not asked[n, i, q]:
                    continue
                linalg.set_identity(others, order, price[n, q])
                for j in range(member.shape[1]):
                    if j != i and member[n, j] >= 0:
                        linalg.add_scaled(others, uplink[n, j], covariance[n, member[n, j], q])
                own, beam = covariance[n, member[n, i], q], vectors[0]
                linalg.cholesky(others, factor, price[n, q])
                linalg.first_guess(own, beam)
                linalg.refine(own, factor, beam, vectors[1], EIGEN_STEPS)
                gain[n, i, q] = linalg.quadratic(own, beam) / linalg.quadratic(others, beam)
