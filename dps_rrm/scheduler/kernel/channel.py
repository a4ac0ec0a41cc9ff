"""From channel samples to what a design needs: covariances, combiners and outside interference."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined
from dps_rrm.scheduler.kernel import combiners, modes, samples


@bundle
class Given(NamedTuple):
    """``sample`` runs over the band subcarrier by subcarrier, with all symbols of each."""

    batch: IntArray  # [cluster]
    ut: IntArray  # [cluster, user]
    bs: IntArray  # [cluster, point]
    inside: BoolArray  # [cluster, bs]
    focus: IntArray  # [cluster, user]: the point to which the combiner listens
    density: FloatArray  # [cluster, point]: the unit of power
    white: FloatArray  # [cluster, user, subband]: noise, and interference that is taken as white
    antennas: IntArray  # [cluster, user, bs]: of each interfering point to evaluate; 0 for others
    place: IntArray  # [sample]: position in a row of the channel
    edges: IntArray  # [subband + 1], in samples
    probe: IntArray  # [probe]: like place, for the samples at which interference is measured
    probe_edges: IntArray  # [subband + 1]
    sent: FloatArray  # [batch, bs, ant, ant, 2, probe]: transmit covariances
    trust: FloatArray  # [cluster, user, point]: factor on the CSI's covariance
    wideband: FloatArray  # the same: factor on its mean over the band, in the error
    spread: FloatArray  # the same: factor on its mean gain, in the error's white part


@bundle
class Measured(NamedTuple):
    covariance: FloatArray  # [cluster, subband, stream, point, flat]
    error: FloatArray  # [cluster, stream, point, flat]: the part due to the CSI's error, unscaled
    noise: FloatArray  # [cluster, subband, stream]: with outside interference, after the combiner
    disturbance: FloatArray  # [cluster, user, subband, flat ut_ant × ut_ant]: the same before it
    combiner: FloatArray  # [cluster, stream, ut_ant, 2, sample]; without samples for one antenna


@bundle
class Beams(NamedTuple):
    """What the combiners are to follow; without slots, they are yet to be chosen."""

    stream: IntArray  # [cluster, subband, slot]; -1 is empty
    point: IntArray  # [cluster, subband, slot]
    precoder: ComplexArray  # [cluster, subband, slot, ant], √W


@bundle
class Scratch(NamedTuple):
    probed: FloatArray  # [ut_ant, ant, 2, probe]
    heard: FloatArray  # [ut_ant, ut_ant, 2, probe]
    partial: FloatArray  # [2, sample]
    links: FloatArray  # [point, ut_ant, ant, 2, sample]
    row: FloatArray  # [ant, 2, sample]
    subbands: FloatArray  # [subband, flat]
    expected: FloatArray  # [subband + 1, flat ut_ant × ut_ant]
    factor: ComplexArray  # [ut_ant, ut_ant]
    vector: ComplexArray  # [ut_ant]
    whitener: FloatArray  # [ut_ant, ut_ant, 2, sample]
    gram: FloatArray  # [subband, flat]
    identity: ComplexArray  # [ant, ant]
    modes: ComplexArray  # [layer, ant]
    column: ComplexArray  # [ant]


def new_scratch(receivers: int, antennas: int, layers: int, given: Given) -> Scratch:
    probes, count, subbands = len(given.probe), len(given.place), len(given.edges) - 1
    return Scratch(
        np.zeros((receivers, antennas, 2, probes)),
        np.zeros((receivers, receivers, 2, probes)),
        np.zeros((2, count)),
        np.empty((given.bs.shape[1] if receivers > 1 else 1, receivers, antennas, 2, count)),
        np.zeros((antennas, 2, count)),
        np.zeros((subbands, antennas**2)),
        np.zeros((subbands + 1, receivers**2)),
        np.zeros((receivers, receivers), np.complex128),
        np.zeros(receivers, np.complex128),
        np.zeros((receivers, receivers, 2, count)),
        np.zeros((subbands, antennas**2)),
        np.eye(antennas, dtype=np.complex128),
        np.zeros((layers, antennas), np.complex128),
        np.zeros(antennas, np.complex128),
    )


@bare_entry
def measure_users(
    h: ComplexArray, given: Given, beams: Beams, out: Measured, work: Scratch, start: int, stop: int
) -> None:
    """Measure places ``start:stop`` of ``[cluster, user]``; ``h`` has its last two axes merged."""
    receivers, antennas, following = h.shape[2], h.shape[4], beams.stream.shape[2] > 0
    for index in range(start, stop):
        c, user = index // given.ut.shape[1], index % given.ut.shape[1]
        if given.ut[c, user] < 0 or (following and not _is_served(beams, c, user, work)):
            continue
        links, disturbance = h[given.batch[c], given.ut[c, user]], out.disturbance[c, user]
        if not following:
            for s in range(len(disturbance)):
                linalg.set_identity(disturbance[s], receivers, given.white[c, user, s])
            _hear_points(links, given, c, user, False, work, disturbance)
        if receivers > 1:
            for q in range(given.bs.shape[1]):
                samples.copy_link(links, given.bs[c, q], antennas, given.place, work.links[q])
            if following:
                _follow_beams(given, beams, out, work, c, user)
            else:
                for s in range(len(disturbance)):
                    linalg.copy(work.expected[s], disturbance[s])
                _hear_points(links, given, c, user, True, work, work.expected)
                _listen_to_modes(given, out, work, c, user)
        for stream in range(user * len(work.modes), (user + 1) * len(work.modes)):
            _combine_noise(given, out, work, c, user, stream)
            for q in range(given.bs.shape[1]):
                if given.bs[c, q] < 0:
                    continue
                if receivers > 1:
                    row = work.row[: samples.antennas_in_use(work.links[q])]
                    samples.combine(work.links[q], out.combiner[c, stream], row)
                else:
                    samples.copy_link(links, given.bs[c, q], antennas, given.place, work.links[0])
                    row = work.links[0, 0]
                samples.covariances(row, given.edges, work.partial, work.subbands)
                _store(given, out, work, c, user, stream, q)


@inlined
def _is_served(beams: Beams, c: int, user: int, work: Scratch) -> bool:
    served = False
    for s in range(beams.stream.shape[1]):
        served |= _has_user(beams.stream[c, s], user, len(work.modes))
    return served


@inlined
def _has_user(streams: IntArray, user: int, layers: int) -> bool:
    found = False
    for j in range(len(streams)):
        found |= streams[j] // layers == user
    return found


@bare
def _hear_points(
    links: ComplexArray,
    given: Given,
    c: int,
    user: int,
    inside: bool,
    work: Scratch,
    result: FloatArray,
) -> None:
    """Add what the points outside the cluster, or the others ``inside``, are expected to send."""
    for bs in range(links.shape[1]):
        antennas = given.antennas[c, user, bs]
        if antennas and given.inside[c, bs] == inside and bs != given.bs[c, given.focus[c, user]]:
            samples.copy_link(links, bs, antennas, given.probe, work.probed)
            sent = given.sent[given.batch[c], bs]
            if len(links) == 1:
                samples.hear_power(work.probed[0], antennas, sent, work.heard[0, 0, 0])
            else:
                samples.hear(work.probed, antennas, sent, work.partial, work.heard)
    samples.add_heard(work.heard, given.probe_edges, result)


@bare
def _listen_to_modes(given: Given, out: Measured, work: Scratch, c: int, user: int) -> None:
    """Each layer expects one eigenmode of the link, beside the stronger ones at even power."""
    layers, focus, total = len(work.modes), given.focus[c, user], work.expected[-1]
    link, amplitude = work.links[focus], np.sqrt(given.density[c, focus] / layers)
    _whitened_gram(given, work, c, user, link)
    for s in range(len(work.gram)):
        outer, white = work.subbands[s], given.white[c, user, s]
        for layer in range(layers):
            mode = work.modes[layer]
            strength = modes.top_mode(work.gram[s], work.identity, mode, work.column)
            linalg.set_outer(outer, mode)
            linalg.add_scaled(work.gram[s], -strength, outer)
        for k in range(given.edges[s], given.edges[s + 1]):
            linalg.copy(total, work.expected[s])
            for layer in range(layers):
                if layers > 1 or k == given.edges[s]:
                    linalg.cholesky(total, work.factor, white)
                combiners.propagate(link, k, work.modes[layer], amplitude, work.vector)
                linalg.add_outer(total, work.vector)
                combiner = out.combiner[c, user * layers + layer]
                combiners.set_mmse(work.factor, white, work.vector, combiner, k)


@bare
def _whitened_gram(given: Given, work: Scratch, c: int, user: int, link: FloatArray) -> None:
    """Each subband's mean of ``Hᴴ C⁻¹ H``, with ``C`` the expected disturbance."""
    for s in range(len(work.gram)):
        low, high = given.edges[s], given.edges[s + 1]
        linalg.cholesky(work.expected[s], work.factor, given.white[c, user, s])
        combiners.set_whitener(work.factor, low, high, work.vector, work.whitener)
        linalg.set_identity(work.gram[s], len(work.column), 0.0)
    row = work.row[: samples.antennas_in_use(link)]
    for r in range(len(link)):
        samples.combine(link, work.whitener[r], row)
        samples.covariances(row, given.edges, work.partial, work.subbands)
        for s in range(len(work.gram)):
            linalg.add_scaled(work.gram[s], 1.0, work.subbands[s])


@bare
def _follow_beams(
    given: Given, beams: Beams, out: Measured, work: Scratch, c: int, user: int
) -> None:
    """Where the user is served, its combiners become the MMSE receivers of the cluster's beams."""
    layers, total, slots = len(work.modes), work.expected[-1], beams.stream.shape[2]
    for s in range(len(given.edges) - 1):
        stream, point, precoder = beams.stream[c, s], beams.point[c, s], beams.precoder[c, s]
        if not _has_user(stream, user, layers):
            continue
        leak, white = 0.0, given.white[c, user, s]
        for j in range(slots):
            if stream[j] >= 0 and stream[j] // layers != user:
                leak += linalg.quadratic(out.error[c, user * layers, point[j]], precoder[j])
        for k in range(given.edges[s], given.edges[s + 1]):
            linalg.set_identity(total, len(work.vector), leak)
            linalg.add_scaled(total, 1.0, out.disturbance[c, user, s])
            for j in range(slots):
                if stream[j] >= 0:
                    _receive(given, work, c, user, point[j], precoder[j], k)
                    linalg.add_outer(total, work.vector)
            linalg.cholesky(total, work.factor, white)
            for j in range(slots):
                if stream[j] // layers == user:
                    _receive(given, work, c, user, point[j], precoder[j], k)
                    combiner = out.combiner[c, stream[j]]
                    combiners.set_mmse(work.factor, white, work.vector, combiner, k)


@inlined
def _receive(
    given: Given, work: Scratch, c: int, user: int, q: int, precoder: ComplexArray, k: int
) -> None:
    combiners.propagate(work.links[q], k, precoder, np.sqrt(given.trust[c, user, q]), work.vector)


@bare
def _combine_noise(
    given: Given, out: Measured, work: Scratch, c: int, user: int, stream: int
) -> None:
    combiner = out.combiner[c, stream]
    for s in range(len(given.edges) - 1):
        disturbance, total = out.disturbance[c, user, s], 0.0
        for k in range(given.edges[s], given.edges[s + 1] if len(combiner) > 1 else 0):
            for r in range(len(combiner)):
                work.vector[r] = complex(combiner[r, 0, k], combiner[r, 1, k])
            total += linalg.quadratic(disturbance, work.vector)
        total /= given.edges[s + 1] - given.edges[s]
        noise = total if len(combiner) > 1 else disturbance[0]
        out.noise[c, s, stream] = max(noise, given.white[c, user, s])


@bare
def _store(
    given: Given, out: Measured, work: Scratch, c: int, user: int, stream: int, q: int
) -> None:
    """Add the CSI's error to a link's covariances, and bring them to the cluster's units."""
    error, antennas, trust = out.error[c, stream, q], len(work.column), given.trust[c, user, q]
    if trust < 1:
        gain = 0.0
        for s in range(len(work.subbands)):
            width = (given.edges[s + 1] - given.edges[s]) / given.edges[-1]
            gain += width * linalg.trace(work.subbands[s], antennas) / antennas
        linalg.set_identity(error, antennas, gain * given.spread[c, user, q])
        for s in range(len(work.subbands)):
            width = (given.edges[s + 1] - given.edges[s]) / given.edges[-1]
            linalg.add_scaled(error, width * given.wideband[c, user, q], work.subbands[s])
    for s in range(len(work.subbands)):
        scale, result = (
            given.density[c, q] / out.noise[c, s, stream],
            out.covariance[c, s, stream, q],
        )
        for k in range(len(result)):
            result[k] = scale * (trust * work.subbands[s, k] + error[k])


@bare_entry
def price_links(
    h: ComplexArray,
    given: Given,
    combiner: FloatArray,
    price: FloatArray,
    trust: FloatArray,
    harm: FloatArray,
    work: Scratch,
    start: int,
    stop: int,
) -> None:
    """Add users' covariances, times their ``price``, to ``harm``, ``[batch, bs, subband, flat]``.

    ``price`` is ``[cluster, user, subband]``. Only links with some ``trust``, ``[cluster, user,
    bs]``, count, and only that share of them.
    """
    for index in range(start, stop):
        c, user = index // given.ut.shape[1], index % given.ut.shape[1]
        for bs in range(h.shape[3] if given.ut[c, user] >= 0 else 0):
            if not trust[c, user, bs]:
                continue
            links, row = h[given.batch[c], given.ut[c, user]], work.links[0, 0]
            samples.copy_link(links, bs, h.shape[4], given.place, work.links[0])
            if h.shape[2] > 1:
                row = work.row
                samples.combine(work.links[0], combiner[c, user * len(work.modes)], row)
            samples.covariances(row, given.edges, work.partial, work.subbands)
            for s in range(len(work.subbands)):
                weight = price[c, user, s] * trust[c, user, bs]
                linalg.add_scaled(harm[given.batch[c], bs, s], weight, work.subbands[s])
