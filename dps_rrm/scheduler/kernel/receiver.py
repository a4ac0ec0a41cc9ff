"""The SINR after an MMSE-IRC receiver."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.jit.bundle import bundle
from dps_rrm.jit.decorators import bare_entry, inlined
from dps_rrm.scheduler.kernel import linalg


@bundle
class Sent(NamedTuple):
    """Each beam is a list of parts, one for each point that sends it."""

    ut: IntArray  # [beam], sorted by batch and subband
    layer: IntArray  # [beam]
    first_beam: IntArray  # [batch × subband + 1]
    group: IntArray  # [beam]: index into batch × subband
    first_part: IntArray  # [beam + 1]
    bs: IntArray  # [part]
    precoder: ComplexArray  # [part, ant]
    edges: IntArray  # [subband + 1]
    noise: FloatArray  # [batch, ut]


@bundle
class Scratch(NamedTuple):
    own: ComplexArray  # [ut_ant, subcarrier]
    other: ComplexArray  # [ut_ant, subcarrier]
    disturbance: FloatArray  # [subcarrier, flat ut_ant × ut_ant]
    factor: ComplexArray  # [ut_ant, ut_ant]
    vector: ComplexArray  # [ut_ant]


def new_scratch(num_ut_ant: int, subband_size: int) -> Scratch:
    return Scratch(
        np.zeros((num_ut_ant, subband_size), np.complex128),
        np.zeros((num_ut_ant, subband_size), np.complex128),
        np.zeros((subband_size, num_ut_ant**2)),
        np.zeros((num_ut_ant, num_ut_ant), np.complex128),
        np.zeros(num_ut_ant, np.complex128),
    )


@bare_entry
def receive_beams(
    h: ComplexArray, sent: Sent, sinr: FloatArray, work: Scratch, start: int, stop: int
) -> None:
    """Fill ``sinr``, ``[batch, symbol, subcarrier, ut, layer]``, for beams ``start:stop``."""
    subbands = len(sent.edges) - 1
    for beam in range(start, stop):
        group, ut = sent.group[beam], sent.ut[beam]
        b, s = group // subbands, group % subbands
        low, width = sent.edges[s], sent.edges[s + 1] - sent.edges[s]
        for symbol in range(h.shape[5]):
            for k in range(width):
                linalg.set_identity(work.disturbance[k], h.shape[2], sent.noise[b, ut])
            for source in range(sent.first_beam[group], sent.first_beam[group + 1]):
                into = work.own if source == beam else work.other
                _propagate(h[b, ut], sent, source, symbol, low, width, into)
                if source != beam:
                    _add_outer(work.other, width, work.disturbance)
            for k in range(width):
                sinr[b, symbol, low + k, ut, sent.layer[beam]] = _irc_sinr(
                    work, k, sent.noise[b, ut]
                )


@inlined
def _propagate(
    links: ComplexArray,
    sent: Sent,
    beam: int,
    symbol: int,
    low: int,
    width: int,
    received: ComplexArray,
) -> None:
    first, stop = np.uint64(sent.first_part[beam]), np.uint64(sent.first_part[beam + 1])
    for r in range(len(links)):
        for k in range(width):
            total, subcarrier = 0j, np.uint64(low + k)
            for part in range(first, stop):
                bs = np.uint64(sent.bs[part])
                for m in range(links.shape[2]):
                    total += links[r, bs, m, symbol, subcarrier] * sent.precoder[part, m]
            received[r, k] = total


@inlined
def _add_outer(received: ComplexArray, width: int, disturbance: FloatArray) -> None:
    receivers = len(received)
    for r in range(receivers):
        for o in range(r + 1):
            for k in range(width):
                product = received[r, k] * received[o, k].conjugate()
                disturbance[k, r * receivers + o] += product.real + product.imag
                if o < r:
                    disturbance[k, o * receivers + r] += product.real - product.imag


@inlined
def _irc_sinr(work: Scratch, k: int, noise: float) -> float:
    """``gᴴ C⁻¹ g``."""
    linalg.cholesky(work.disturbance[k], work.factor, noise)
    for r in range(len(work.vector)):
        work.vector[r] = work.own[r, k]
    linalg.solve(work.factor, work.vector, len(work.vector))
    total = 0.0
    for r in range(len(work.vector)):
        total += (work.own[r, k].conjugate() * work.vector[r]).real
    return total
