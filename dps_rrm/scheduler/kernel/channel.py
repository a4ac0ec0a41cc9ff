"""From channel samples to what a design needs: covariances, combiners and outside interference.

A link's samples are first copied to ``[antenna, real or imaginary, sample]`` in double precision.
Loops along the samples then vectorise, and only the copy depends on the caller's precision.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.jit.bundle import bundle
from dps_rrm.jit.decorators import bare, bare_entry
from dps_rrm.scheduler.kernel import linalg

COMBINER_STEPS = 6


@bundle
class Given(NamedTuple):
    """``sample`` runs over the band subcarrier by subcarrier, with all symbols of each."""

    batch: IntArray  # [cluster]
    ut: IntArray  # [cluster, user]
    bs: IntArray  # [cluster, point]
    focus: IntArray  # [cluster, user]: the point to which the combiner listens
    white: FloatArray  # [cluster, user, subband]: noise, and interference that is taken as white
    antennas: IntArray  # [cluster, user, bs]: of each interfering point to evaluate; 0 for others
    place: IntArray  # [sample]: position in a row of the channel
    edges: IntArray  # [subband + 1], in samples
    probe: IntArray  # [probe]: like place, for the samples at which interference is measured
    probe_edges: IntArray  # [subband + 1]
    sent: FloatArray  # [batch, bs, ant, ant, 2, probe]: transmit covariances


@bundle
class Measured(NamedTuple):
    covariance: ComplexArray  # [cluster, subband, user, point, ant, ant]
    noise: FloatArray  # [cluster, subband, user]: with outside interference, after the combiner
    combiner: ComplexArray  # [cluster, user, ut_ant, sample]; without samples for one antenna


@bundle
class Scratch(NamedTuple):
    probed: FloatArray  # [ut_ant, ant, 2, probe]
    partial: FloatArray  # [2, probe]
    heard: FloatArray  # [ut_ant, ut_ant, 2, probe]
    disturbance: FloatArray  # [subband, flat ut_ant × ut_ant]
    link: FloatArray  # [ut_ant, ant, 2, sample]
    signal: FloatArray  # [flat ut_ant × ut_ant]
    factor: ComplexArray  # [ut_ant, ut_ant]
    vectors: ComplexArray  # [2, ut_ant]


def new_scratch(num_ut_ant: int, num_bs_ant: int, given: Given) -> Scratch:
    probes, flat = len(given.probe), 2 * num_ut_ant**2
    return Scratch(
        np.zeros((num_ut_ant, num_bs_ant, 2, probes)),
        np.zeros((2, probes)),
        np.zeros((num_ut_ant, num_ut_ant, 2, probes)),
        np.zeros((len(given.edges) - 1, flat)),
        np.zeros((num_ut_ant, num_bs_ant, 2, len(given.place))),
        np.zeros(flat),
        np.zeros((num_ut_ant, num_ut_ant), np.complex128),
        np.zeros((2, num_ut_ant), np.complex128),
    )


@bare_entry
def measure_users(
    h: ComplexArray, given: Given, out: Measured, work: Scratch, start: int, stop: int
) -> None:
    """Measure places ``start:stop`` of ``[cluster, user]``; ``h`` has its last two axes merged."""
    for index in range(start, stop):
        c, user = index // given.ut.shape[1], index % given.ut.shape[1]
        if given.ut[c, user] < 0:
            continue
        links, combiner = h[given.batch[c], given.ut[c, user]], out.combiner[c, user]
        for bs in range(h.shape[3]):
            antennas = given.antennas[c, user, bs]
            if antennas:
                _copy_link(links, bs, antennas, given.probe, work.probed)
                sent = given.sent[given.batch[c], bs]
                if h.shape[2] == 1:
                    _hear_power(work.probed[0], antennas, sent, work.heard[0, 0, 0])
                else:
                    _hear(work.probed, antennas, sent, work.partial, work.heard)
        _average_heard(work.heard, given.probe_edges, given.white[c, user], work.disturbance)
        if h.shape[2] > 1:
            _copy_link(links, given.bs[c, given.focus[c, user]], h.shape[4], given.place, work.link)
            _choose_combiner(work, given.edges, given.white[c, user], combiner)
        for s in range(len(given.edges) - 1):
            out.noise[c, s, user] = _combined_noise(work, combiner, given.edges, s)
        for point in range(given.bs.shape[1]):
            if given.bs[c, point] < 0:
                continue
            _copy_link(links, given.bs[c, point], h.shape[4], given.place, work.link)
            _combine(work.link, combiner)
            for s in range(len(given.edges) - 1):
                _covariance(work.link[0], given.edges, s, out.covariance[c, s, user, point])


@bare
def _copy_link(
    links: ComplexArray, bs: int, antennas: int, place: IntArray, link: FloatArray
) -> None:
    for r in range(link.shape[0]):
        for m in range(antennas):
            for k in range(len(place)):
                value = links[r, bs, m, np.uint64(place[k])]
                link[r, m, 0, k], link[r, m, 1, k] = value.real, value.imag


@bare
def _hear(
    link: FloatArray, antennas: int, sent: FloatArray, partial: FloatArray, heard: FloatArray
) -> None:
    """Add ``H Q Hᴴ`` from the lower triangle of ``Q``, whose diagonal comes halved."""
    receivers, _, _, probes = link.shape
    real, imag = partial[0], partial[1]
    for other in range(receivers):
        for m in range(antennas):
            for k in range(probes):
                real[k], imag[k] = 0.0, 0.0
            for n in range(m + 1):
                q, x = sent[m, n], link[other, n]
                for k in range(probes):
                    real[k] += q[0, k] * x[0, k] + q[1, k] * x[1, k]
                    imag[k] += q[1, k] * x[0, k] - q[0, k] * x[1, k]
            for r in range(receivers):
                total, x = heard[r, other], link[r, m]
                for k in range(probes):
                    a, b = x[0, k], x[1, k]
                    total[0, k] += a * real[k] - b * imag[k]
                    total[1, k] += a * imag[k] + b * real[k]


@bare
def _hear_power(link: FloatArray, antennas: int, sent: FloatArray, heard: FloatArray) -> None:
    """``_hear`` for one receive antenna, where only the real part counts."""
    for m in range(antennas):
        x, own = link[m], sent[m, m, 0]
        for k in range(len(heard)):
            heard[k] += own[k] * (x[0, k] ** 2 + x[1, k] ** 2)
        for n in range(m):
            q, y = sent[m, n], link[n]
            for k in range(len(heard)):
                real = x[0, k] * y[0, k] + x[1, k] * y[1, k]
                imag = x[1, k] * y[0, k] - x[0, k] * y[1, k]
                heard[k] += q[0, k] * real - q[1, k] * imag


@bare
def _average_heard(
    heard: FloatArray, edges: IntArray, white: FloatArray, result: FloatArray
) -> None:
    """Complete the triangle, average over each subband, add noise, and clear ``heard``."""
    receivers = len(heard)
    for s in range(len(edges) - 1):
        flat = result[s]
        linalg.set_identity(flat, receivers, white[s])
        scale = 1 / (edges[s + 1] - edges[s])
        for r in range(receivers):
            for o in range(receivers):
                at = 2 * (r * receivers + o)
                for k in range(edges[s], edges[s + 1]):
                    flat[at] += scale * (heard[r, o, 0, k] + heard[o, r, 0, k])
                    flat[at + 1] += scale * (heard[r, o, 1, k] - heard[o, r, 1, k])
    for r in range(receivers):
        for o in range(receivers):
            for k in range(heard.shape[3]):
                heard[r, o, 0, k], heard[r, o, 1, k] = 0.0, 0.0


@bare
def _choose_combiner(
    work: Scratch, edges: IntArray, white: FloatArray, combiner: ComplexArray
) -> None:
    """For each sample, the unit combiner with the best ratio of link gain to disturbance."""
    link, signal, vector = work.link, work.signal, work.vectors[0]
    receivers = len(link)
    for s in range(len(edges) - 1):
        linalg.cholesky(work.disturbance[s], work.factor, white[s])
        for k in range(edges[s], edges[s + 1]):
            for r in range(receivers):
                for o in range(receivers):
                    real, imag = 0.0, 0.0
                    for m in range(link.shape[1]):
                        a, b = link[r, m, 0, k], link[r, m, 1, k]
                        real += a * link[o, m, 0, k] + b * link[o, m, 1, k]
                        imag += b * link[o, m, 0, k] - a * link[o, m, 1, k]
                    at = 2 * (r * receivers + o)
                    signal[at], signal[at + 1] = real, imag
            linalg.first_guess(signal, vector)
            linalg.refine(signal, work.factor, vector, work.vectors[1], COMBINER_STEPS)
            for r in range(receivers):
                combiner[r, k] = vector[r]


@bare
def _combined_noise(work: Scratch, combiner: ComplexArray, edges: IntArray, s: int) -> float:
    if len(combiner) == 1:
        return work.disturbance[s, 0]
    vector, total = work.vectors[0], 0.0
    for k in range(edges[s], edges[s + 1]):
        for r in range(len(combiner)):
            vector[r] = combiner[r, k]
        total += linalg.quadratic(work.disturbance[s], vector)
    return total / (edges[s + 1] - edges[s])


@bare
def _combine(link: FloatArray, combiner: ComplexArray) -> None:
    """Leave the combined channel in the first receive antenna's place."""
    for m in range(link.shape[1]):
        for k in range(combiner.shape[1]):
            value = 0j
            for r in range(len(link)):
                value += combiner[r, k].conjugate() * complex(link[r, m, 0, k], link[r, m, 1, k])
            link[0, m, 0, k], link[0, m, 1, k] = value.real, value.imag


@bare
def _covariance(row: FloatArray, edges: IntArray, s: int, result: ComplexArray) -> None:
    """The subband's mean of ``hᴴ h``."""
    scale = 1 / (edges[s + 1] - edges[s])
    for m in range(len(row)):
        for n in range(m + 1):
            real, imag = 0.0, 0.0
            for k in range(np.uint64(edges[s]), np.uint64(edges[s + 1])):
                real += row[m, 0, k] * row[n, 0, k] + row[m, 1, k] * row[n, 1, k]
                imag += row[m, 0, k] * row[n, 1, k] - row[m, 1, k] * row[n, 0, k]
            result[m, n] = complex(scale * real, scale * imag if m > n else 0.0)
            result[n, m] = result[m, n].conjugate()
