"""Measure the served streams again, through the MMSE receivers of the beams that were chosen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.observation import combiners
from dps_rrm.scheduler.observation.channel import Channel
from dps_rrm.scheduler.observation.explicit import error_shares
from dps_rrm.scheduler.observation.measurement import Measured, Sampling, combined_noise
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.problem import Problem


def follow_beams(tti: Tti, allocation: Allocation) -> Channel:
    """The channel of the served streams, on their own subbands and from the points that send."""
    channel, problem, measurement = tti.channel, tti.problem, tti.channel.measurement
    assert measurement is not None
    assert channel.error is not None
    h, sampling, error = measurement.h, measurement.sampling, channel.error
    before, (_, receivers, _, antennas, _) = measurement.measured, h.shape
    after = before._replace(
        covariance=np.empty(before.covariance.shape),
        noise=before.noise.copy(),
        combiner=np.empty(before.combiner.shape),
    )
    trust = error_shares(tti.inputs, channel.views.points, len(problem.size))[0]

    def work(todo: IntArray) -> None:
        groups = group.new_groups(problem, allocation)
        scratch = Scratch(
            trust,
            error,
            np.empty((allocation.price.shape[1], receivers, antennas), np.complex128),
            np.empty((groups.user.shape[1], receivers), np.complex128),
            np.empty(receivers**2),
            np.zeros((receivers, receivers), np.complex128),
            np.empty(receivers, np.complex128),
        )
        _follow(h, sampling, after, problem, allocation, groups, scratch, todo)

    group.for_each_cluster(problem, problem.counts > 0, work, effort=10)
    measurement = replace(measurement, measured=after)
    return replace(channel, covariance=after.covariance, noise=after.noise, measurement=measurement)


@bundle
class Scratch(NamedTuple):
    trust: FloatArray  # [user, point]: the factor on the CSI's covariance
    error: FloatArray  # ``Channel.error``
    links: ComplexArray  # [point, ut_ant, ant]: one user's, at one sample
    received: ComplexArray  # [slot, ut_ant]: each beam at its antennas
    total: FloatArray  # [flat ut_ant × ut_ant]
    factor: ComplexArray  # [ut_ant, ut_ant]
    vector: ComplexArray  # [ut_ant]


@bare_entry
def _follow(
    h: ComplexArray,
    sampling: Sampling,
    out: Measured,
    problem: Problem,
    allocation: Allocation,
    groups: Groups,
    work: Scratch,
    clusters: IntArray,
) -> None:
    for c in clusters:
        group.gather(problem, allocation, c, groups)
        for s in range(len(problem.size)):
            for j in range(groups.members[s]):
                if group.layer_of(problem, groups, s, j) == 0:
                    rank = allocation.rank[groups.user[s, j]]
                    _follow_user(h[groups.user[s, j]], sampling, out, groups, work, s, j, rank)


@bare
def _follow_user(
    h: ComplexArray,
    sampling: Sampling,
    out: Measured,
    groups: Groups,
    work: Scratch,
    s: int,
    first: int,
    rank: int,
) -> None:
    """Measure the user whose layers hold the slots from ``first`` on."""
    user, stream = groups.user[s, first], groups.stream[s, first]
    points, white, leak = sampling.points[user], sampling.white[user, s], 0.0
    for j in range(groups.members[s]):
        q = groups.point[s, j]
        power = groups.power[s, j] * sampling.density[points[q]]
        groups.beam_price[j] = np.sqrt(power * work.trust[user, q])  # The amplitude to expect.
        if groups.user[s, j] != user:
            leak += power * max(linalg.dot(work.error[stream, q], groups.outer[s, j]), 0.0)
    for layer in range(rank):
        for q in range(len(work.links)):
            linalg.set_identity(out.covariance[stream + layer, s, q], len(groups.vector), 0.0)
    for k in range(sampling.edges[s], sampling.edges[s + 1]):
        _receive(h, points, sampling.place[k], groups, work, s)
        linalg.set_identity(work.total, len(work.vector), leak)
        linalg.add_scaled(work.total, 1.0, out.disturbance[user, s])
        for j in range(groups.members[s]):
            linalg.add_outer(work.total, work.received[j])
        linalg.cholesky(work.total, work.factor, white)
        for layer in range(rank):
            combiner = work.received[first + layer]
            combiners.set_mmse(work.factor, white, combiner, out.combiner[stream + layer], k)
            _add_sample(groups, work, s, combiner, out.covariance[stream + layer, s])
    for row in range(stream, stream + rank):
        out.noise[row, s] = combined_noise(sampling, out, work.vector, user, row, s)
        for q in range(len(work.links)):
            result = out.covariance[row, s, q]
            mean = work.trust[user, q] / (sampling.edges[s + 1] - sampling.edges[s])
            linalg.set_sum(result, work.error[row, q], mean, result)
            linalg.rescale(result, sampling.density[points[q]] / out.noise[row, s])


@bare
def _receive(
    h: ComplexArray, points: IntArray, place: int, groups: Groups, work: Scratch, s: int
) -> None:
    """Read one sample of the links that send, and pass each beam through it."""
    _, receivers, antennas = work.links.shape
    for q in range(len(work.links)):
        for r in range(receivers if groups.crowd[s, q] else 0):
            for m in range(antennas):
                work.links[q, r, m] = h[r, points[q], m, place]
    for j in range(groups.members[s]):
        for r in range(receivers):
            row, total = work.links[groups.point[s, j], r], 0j
            for m in range(antennas):
                total += row[m] * groups.beam[s, j, m]
            work.received[j, r] = linalg.scaled(total, groups.beam_price[j])


@bare
def _add_sample(
    groups: Groups, work: Scratch, s: int, combiner: ComplexArray, covariance: FloatArray
) -> None:
    """Add ``Hᴴ c cᴴ H`` for each point that sends."""
    for q in range(len(work.links)):
        if groups.crowd[s, q]:
            for m in range(len(groups.vector)):
                total = 0j
                for r in range(len(combiner)):
                    total += work.links[q, r, m].conjugate() * combiner[r]
                groups.vector[m] = total
            linalg.set_outer(groups.matrix, groups.vector)
            linalg.add_scaled(covariance[q], 1.0, groups.matrix)
