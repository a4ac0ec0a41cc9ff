"""The SINR after an MMSE-IRC receiver."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry, inlined


@bundle
class Sent(NamedTuple):
    """Each beam is a list of parts, one for each point that sends it."""

    ut: IntArray  # [beam], sorted by batch and subband
    layer: IntArray  # [beam]
    first_beam: IntArray  # [batch × subband + 1]
    first_part: IntArray  # [beam + 1]
    bs: IntArray  # [part]
    precoder: ComplexArray  # [part, ant]
    edges: IntArray  # [subband + 1]
    antennas: IntArray  # [batch, ut, bs]: to evaluate; 0 if it counts as noise, never for its own
    noise: FloatArray  # [batch, ut, subband]


@bundle
class Scratch(NamedTuple):
    own: ComplexArray  # [layer, subcarrier, ut_ant]
    other: ComplexArray  # [subcarrier, ut_ant]
    disturbance: FloatArray  # [subcarrier, flat ut_ant × ut_ant]: from other users' beams
    matrix: FloatArray  # [flat]
    factor: ComplexArray  # [ut_ant, ut_ant]
    vector: ComplexArray  # [ut_ant]


def new_scratch(num_ut_ant: int, subband_size: int, layers: int) -> Scratch:
    return Scratch(
        np.zeros((layers, subband_size, num_ut_ant), np.complex128),
        np.zeros((subband_size, num_ut_ant), np.complex128),
        np.zeros((subband_size, num_ut_ant**2)),
        np.zeros(num_ut_ant**2),
        np.zeros((num_ut_ant, num_ut_ant), np.complex128),
        np.zeros(num_ut_ant, np.complex128),
    )


@bare_entry
def receive(
    h: ComplexArray, sent: Sent, sinr: FloatArray, work: Scratch, start: int, stop: int
) -> None:
    """Fill ``sinr``, ``[batch, symbol, subcarrier, ut, layer]``, for ``[batch, ut][start:stop]``.

    User by user, so that the samples of its links are fetched once for all subbands.
    """
    subbands = len(sent.edges) - 1
    for index in range(start, stop):
        b, ut = index // h.shape[1], index % h.shape[1]
        for s in range(subbands):
            first, last = sent.first_beam[b * subbands + s], sent.first_beam[b * subbands + s + 1]
            own, rank = 0, 0
            for beam in range(first, last):
                own, rank = (beam - rank, rank + 1) if sent.ut[beam] == ut else (own, rank)
            low, width, noise = (
                sent.edges[s],
                sent.edges[s + 1] - sent.edges[s],
                sent.noise[b, ut, s],
            )
            for symbol in range(h.shape[5] if rank else 0):
                for k in range(width):
                    linalg.set_identity(work.disturbance[k], h.shape[2], noise)
                for beam in range(first, last):
                    mine = sent.ut[beam] == ut
                    into = work.own[beam - own, :width] if mine else work.other[:width]
                    heard = _propagate(
                        h[b, ut], sent, sent.antennas[b, ut], beam, symbol, low, into
                    )
                    if heard and not mine:
                        _add_outers(into, work.disturbance)
                for k in range(width):
                    for n in range(rank):
                        value = _irc_sinr(work, k, n, rank, noise)
                        sinr[b, symbol, low + k, ut, sent.layer[own + n]] = value


@inlined
def _propagate(
    links: ComplexArray,
    sent: Sent,
    antennas: IntArray,
    beam: int,
    symbol: int,
    low: int,
    received: ComplexArray,
) -> bool:
    """What a beam puts on a user's antennas, unless all its links count as noise."""
    heard = False
    for part in range(np.uintp(sent.first_part[beam]), np.uintp(sent.first_part[beam + 1])):
        bs, precoder = np.uintp(sent.bs[part]), sent.precoder[part]
        if not antennas[bs]:
            continue
        for r in range(len(links)):
            for k in range(len(received)):
                total = received[k, r] if heard else 0j
                for m in range(antennas[bs]):
                    total += links[r, bs, m, symbol, np.uintp(low + k)] * precoder[m]
                received[k, r] = total
        heard = True
    return heard


@inlined
def _add_outers(received: ComplexArray, disturbance: FloatArray) -> None:
    receivers = received.shape[1]
    for r in range(receivers):
        for k in range(len(received)):
            disturbance[k, r * (receivers + 1)] += (
                received[k, r].real ** 2 + received[k, r].imag ** 2
            )
        for o in range(r):
            for k in range(len(received)):
                product = received[k, r] * received[k, o].conjugate()
                disturbance[k, r * receivers + o] += product.real + product.imag
                disturbance[k, o * receivers + r] += product.real - product.imag


@bare
def _irc_sinr(work: Scratch, k: int, layer: int, rank: int, noise: float) -> float:
    """``gᴴ C⁻¹ g``, with the user's other layers in ``C``."""
    signal = work.own[layer, k]
    linalg.copy(work.matrix, work.disturbance[k])
    for other in range(rank):
        if other != layer:
            linalg.add_outer(work.matrix, work.own[other, k])
    linalg.cholesky(work.matrix, work.factor, noise)
    for r in range(len(signal)):
        work.vector[r] = signal[r]
    linalg.solve(work.factor, work.vector, len(signal))
    total = 0.0
    for r in range(len(signal)):
        total += (signal[r].conjugate() * work.vector[r]).real
    return total
