"""The SINR after an MMSE-IRC receiver."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import entry, inlined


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


@entry
def receive(h: ComplexArray, sent: Sent, sinr: FloatArray, start: int, stop: int) -> None:
    """Fill ``sinr``, ``[batch, symbol, subcarrier, ut, layer]``, for ``[batch, ut][start:stop]``.

    User by user, so that the samples of its links are fetched once for all subbands.
    """
    subbands, receivers, layers = len(sent.edges) - 1, h.shape[2], sinr.shape[4]
    # The user's own layers come first, and the last row takes each other beam in turn.
    received = np.zeros((layers + 1, sent.edges[1], receivers), np.complex128)
    disturbance, matrix = np.zeros((sent.edges[1], receivers**2)), np.zeros(receivers**2)
    factor, vector = np.zeros((receivers, receivers), np.complex128), received[0, 0].copy()
    for index in range(start, stop):
        b, ut = index // h.shape[1], index % h.shape[1]
        for s in range(subbands):
            first, last = sent.first_beam[b * subbands + s], sent.first_beam[b * subbands + s + 1]
            own, rank, noise = 0, 0, sent.noise[b, ut, s]
            for beam in range(first, last):
                own, rank = (beam - rank, rank + 1) if sent.ut[beam] == ut else (own, rank)
            low, width = sent.edges[s], sent.edges[s + 1] - sent.edges[s]
            for symbol in range(h.shape[5] if rank else 0):
                for k in range(width):
                    linalg.set_identity(disturbance[k], receivers, noise)
                for beam in range(first, last):
                    mine = sent.ut[beam] == ut
                    into = received[beam - own if mine else layers, :width]
                    heard = _propagate(
                        h[b, ut], sent, sent.antennas[b, ut], beam, symbol, low, into
                    )
                    if heard and not mine:
                        for k in range(width):
                            linalg.add_outer(disturbance[k], into[k])
                for k in range(width):
                    for n in range(rank):  # gᴴ C⁻¹ g, with the user's other layers in C
                        linalg.copy(matrix, disturbance[k])
                        for other in range(rank):
                            if other != n:
                                linalg.add_outer(matrix, received[other, k])
                        linalg.cholesky(matrix, factor, noise)
                        linalg.copy(vector, received[n, k])
                        linalg.solve(factor, vector, receivers)
                        total = 0.0
                        for r in range(receivers):
                            total += (received[n, k, r].conjugate() * vector[r]).real
                        sinr[b, symbol, low + k, ut, sent.layer[own + n]] = total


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
