"""Compiled steps from channel samples to covariances, combiners and outside interference."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.scheduler.observation import combiners, samples


@bundle
class Sampling(NamedTuple):
    """What to measure. ``sample`` runs over the subcarriers, with all symbols of each."""

    user: IntArray  # [view]
    focus: IntArray  # [view]
    main: IntArray  # [user]: the only stream that is measured on points of other clusters
    points: IntArray  # [user, point]
    ports: IntArray  # [user, point]: that point's antennas, without padding
    inside: BoolArray  # [user, bs]
    density: FloatArray  # [bs]: the unit of power
    white: FloatArray  # [user, subband]: noise, and interference that is taken as white
    antennas: IntArray  # [user, bs]: of each interfering point to evaluate; 0 for others
    place: IntArray  # [sample]: its position in a row of the channel
    edges: IntArray  # [subband + 1], in samples
    probe: IntArray  # [probe]: like place, for the samples at which interference is measured
    probe_edges: IntArray  # [subband + 1]
    sent: FloatArray  # [batch, bs, ant, ant, 2, probe]: the expected transmit covariances


@bundle
class Measured(NamedTuple):
    covariance: FloatArray  # [stream, subband, point, flat]: of the CSI itself, in its own unit
    noise: FloatArray  # [stream, subband]: with outside interference, after the combiner
    disturbance: FloatArray  # [user, subband, flat ut_ant × ut_ant]: the same before it
    combiner: FloatArray  # [stream, ut_ant, 2, sample]; without samples for one antenna


@bundle
class Scratch(NamedTuple):
    probed: FloatArray  # [ut_ant, ant, 2, probe]
    heard: FloatArray  # [ut_ant, ut_ant, 2, probe]
    partial: FloatArray  # [2, sample]
    links: FloatArray  # [point, ut_ant, ant, 2, sample]
    row: FloatArray  # [ant, 2, sample]
    expected: FloatArray  # [subband + 1, flat ut_ant × ut_ant]
    factor: ComplexArray  # [ut_ant, ut_ant]
    vector: ComplexArray  # [ut_ant]
    whitener: FloatArray  # [ut_ant, ut_ant, 2, sample]
    gram: FloatArray  # [subband, 2, flat]: a sum, and its next term
    modes: ComplexArray  # [layer, ant]
    column: ComplexArray  # [ant]


def new_scratch(receivers: int, antennas: int, layers: int, sampling: Sampling) -> Scratch:
    probes, count, subbands = len(sampling.probe), len(sampling.place), len(sampling.edges) - 1
    return Scratch(
        np.empty((receivers, antennas, 2, probes)),
        np.zeros((receivers, receivers, 2, probes)),
        np.empty((2, count)),
        np.empty((sampling.points.shape[1] if receivers > 1 else 1, receivers, antennas, 2, count)),
        np.empty((antennas, 2, count)),
        np.empty((subbands + 1, receivers**2)),
        np.zeros((receivers, receivers), np.complex128),
        np.zeros(receivers, np.complex128),
        np.empty((receivers, receivers, 2, count)),
        np.empty((subbands, 2, antennas**2)),
        np.empty((layers, antennas), np.complex128),
        np.empty(antennas, np.complex128),
    )


@bare_entry
def measure_views(
    h: ComplexArray, sampling: Sampling, out: Measured, work: Scratch, first: IntArray
) -> None:
    """Measure the users whose views start at ``first``; its last entry ends the last user's.

    ``h`` is ``[user, ut_ant, bs, ant, symbol × subcarrier]``.
    """
    receivers, antennas, layers = h.shape[1], h.shape[3], len(work.modes)
    for index in range(len(first) - 1):
        user = sampling.user[first[index]]
        links, disturbance, points = h[user], out.disturbance[user], sampling.points[user]
        for s in range(len(disturbance)):
            linalg.set_identity(disturbance[s], receivers, sampling.white[user, s])
        _hear_points(links, sampling, user, -1, work, disturbance)
        for q in range(len(points) if receivers > 1 else 0):
            samples.copy_link(links, points[q], antennas, sampling.place, work.links[q])
        for view in range(first[index], first[index + 1]):
            if receivers > 1:
                _face_point(links, sampling, out, work, view)
            for stream in range(view * layers, (view + 1) * layers):
                for s in range(len(disturbance)):
                    out.noise[stream, s] = combined_noise(
                        sampling, out, work.vector, user, stream, s
                    )
                for q in range(len(points)):
                    if points[q] >= 0 and (
                        sampling.inside[user, points[q]] or stream == sampling.main[user]
                    ):
                        _measure_link(links, sampling, out, work, user, stream, q)


@bare
def _measure_link(
    links: ComplexArray,
    sampling: Sampling,
    out: Measured,
    work: Scratch,
    user: int,
    stream: int,
    q: int,
) -> None:
    if len(links) > 1:
        row = work.row[: sampling.ports[user, q]]
        samples.combine(work.links[q], out.combiner[stream], row)
    else:
        samples.copy_link(
            links, sampling.points[user, q], links.shape[2], sampling.place, work.links[0]
        )
        row = work.links[0, 0]
    samples.covariances(row, sampling.edges, work.partial, out.covariance[stream], q)


@bare
def _hear_points(
    links: ComplexArray,
    sampling: Sampling,
    user: int,
    focus: int,
    work: Scratch,
    result: FloatArray,
) -> None:
    """Add what other clusters are expected to send or, given a ``focus``, its own other points."""
    batch = user // (len(sampling.main) // len(sampling.sent))
    for bs in range(sampling.antennas.shape[1]):
        antennas = sampling.antennas[user, bs]
        if antennas and sampling.inside[user, bs] == (focus >= 0) and bs != focus:
            samples.copy_link(links, bs, antennas, sampling.probe, work.probed)
            sent = sampling.sent[batch, bs]
            samples.hear(work.probed, antennas, sent, work.partial, work.heard)
    samples.add_heard(work.heard, sampling.probe_edges, result)


@bare
def _face_point(
    links: ComplexArray, sampling: Sampling, out: Measured, work: Scratch, view: int
) -> None:
    """Each layer expects one eigenmode of the link, beside the stronger ones at even power."""
    user, layers, total = sampling.user[view], len(work.modes), work.expected[-1]
    link, bs = work.links[sampling.focus[view]], sampling.points[user, sampling.focus[view]]
    for s in range(len(work.gram)):
        linalg.copy(work.expected[s], out.disturbance[user, s])
    _hear_points(links, sampling, user, bs, work, work.expected)
    _whitened_gram(sampling, work, user, sampling.focus[view])
    amplitude = np.sqrt(sampling.density[bs] / layers)
    for s in range(len(work.gram)):
        gram, outer, white = work.gram[s, 0], work.gram[s, 1], sampling.white[user, s]
        for mode in work.modes:
            strength = linalg.top_mode(gram, mode, work.column)
            linalg.set_outer(outer, mode)
            linalg.add_scaled(gram, -strength, outer)
        for k in range(sampling.edges[s], sampling.edges[s + 1]):
            linalg.copy(total, work.expected[s])
            for layer in range(layers):
                if layers > 1 or k == sampling.edges[s]:
                    linalg.cholesky(total, work.factor, white)
                combiners.propagate(link, k, work.modes[layer], amplitude, work.vector)
                linalg.add_outer(total, work.vector)
                combiner = out.combiner[view * layers + layer]
                combiners.set_mmse(work.factor, white, work.vector, combiner, k)


@bare
def _whitened_gram(sampling: Sampling, work: Scratch, user: int, q: int) -> None:
    """Each subband's mean of ``Hᴴ C⁻¹ H``, where ``C`` is the expected disturbance."""
    for s in range(len(work.gram)):
        low, high = sampling.edges[s], sampling.edges[s + 1]
        linalg.cholesky(work.expected[s], work.factor, sampling.white[user, s])
        combiners.set_whitener(work.factor, low, high, work.vector, work.whitener)
        linalg.set_identity(work.gram[s, 0], len(work.column), 0.0)
    link, row = work.links[q], work.row[: sampling.ports[user, q]]
    for r in range(len(link)):
        samples.combine(link, work.whitener[r], row)
        samples.covariances(row, sampling.edges, work.partial, work.gram, 1)
        for s in range(len(work.gram)):
            linalg.add_scaled(work.gram[s, 0], 1.0, work.gram[s, 1])


@bare
def combined_noise(
    sampling: Sampling, out: Measured, vector: ComplexArray, user: int, stream: int, s: int
) -> float:
    """A subband's noise and outside interference after a stream's combiners, W."""
    combiner, disturbance, total = out.combiner[stream], out.disturbance[user, s], 0.0
    if len(vector) == 1:
        return max(disturbance[0], sampling.white[user, s])
    for k in range(sampling.edges[s], sampling.edges[s + 1]):
        for r in range(len(vector)):
            vector[r] = complex(combiner[r, 0, k], combiner[r, 1, k])
        total += linalg.quadratic(disturbance, vector)
    return max(total / (sampling.edges[s + 1] - sampling.edges[s]), sampling.white[user, s])


@bare_entry
def allow_for_errors(
    sampling: Sampling,
    measured: Measured,
    share: FloatArray,
    error: FloatArray,
    result: FloatArray,
) -> None:
    """Add the CSI's error to the covariances, and bring them to the units of ``Problem``.

    ``share``, ``[3, user, point]``, holds the factors on a subband's own covariance, on the band's
    mean covariance and on its mean gain. ``result`` may be the measured covariances themselves.
    """
    layers, antennas = len(result) // len(sampling.user), int(np.sqrt(result.shape[3]))
    for stream in range(len(result)):
        user, raw = sampling.user[stream // layers], measured.covariance[stream]
        for q in range(result.shape[2]):
            trust, gain, real = share[0, user, q], 0.0, sampling.ports[user, q]
            for s in range(len(raw) if trust < 1 else 0):
                width = (sampling.edges[s + 1] - sampling.edges[s]) / sampling.edges[-1]
                linalg.add_scaled(error[stream, q], width * share[1, user, q], raw[s, q])
                gain += width * linalg.trace(raw[s, q], antennas) / real
            for m in range(real):
                error[stream, q, m * (antennas + 1)] += gain * share[2, user, q]
            for s in range(len(raw)):
                scale = sampling.density[sampling.points[user, q]] / measured.noise[stream, s]
                linalg.set_sum(result[stream, s, q], error[stream, q], trust, raw[s, q])
                linalg.rescale(result[stream, s, q], scale)
