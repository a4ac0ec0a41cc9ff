"""Sums over the samples of one link.

They are first copied to ``[ut_ant, ant, real or imaginary, sample]`` in double precision. Loops
along the samples then vectorise, and only the copy depends on the caller's precision.
"""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import bare


@bare
def copy_link(
    links: ComplexArray, bs: int, antennas: int, place: IntArray, link: FloatArray
) -> None:
    for r in range(link.shape[0]):
        for m in range(antennas):
            for k in range(len(place)):
                value = links[r, bs, m, np.uint64(place[k])]
                link[r, m, 0, k], link[r, m, 1, k] = value.real, value.imag


@bare
def hear(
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
def add_heard(heard: FloatArray, edges: IntArray, result: FloatArray) -> None:
    """Complete the triangle, add each subband's mean to ``result``, and clear ``heard``."""
    receivers = len(heard)
    for s in range(len(edges) - 1):
        scale = 1 / (edges[s + 1] - edges[s])
        for r in range(receivers):
            for o in range(receivers):
                total = 0.0
                for k in range(edges[s], edges[s + 1]):
                    total += heard[r, o, 0, k] + heard[o, r, 0, k]
                    total += heard[r, o, 1, k] - heard[o, r, 1, k]
                result[s, r * receivers + o] += scale * total
    for r in range(receivers):
        for o in range(receivers):
            for k in range(heard.shape[3]):
                heard[r, o, 0, k], heard[r, o, 1, k] = 0.0, 0.0


@bare
def combine(link: FloatArray, combiner: FloatArray, row: FloatArray) -> None:
    """``cᴴ H`` for each sample; the combiner is ``[ut_ant, real or imaginary, sample]``."""
    for m in range(len(row)):
        real, imag = row[m, 0], row[m, 1]
        for k in range(len(real)):
            real[k], imag[k] = 0.0, 0.0
        for r in range(len(link)):
            c, x = combiner[r], link[r, m]
            for k in range(len(real)):
                real[k] += c[0, k] * x[0, k] + c[1, k] * x[1, k]
                imag[k] += c[0, k] * x[1, k] - c[1, k] * x[0, k]


@bare
def covariances(
    row: FloatArray, edges: IntArray, partial: FloatArray, result: FloatArray, q: int
) -> None:
    """Write each subband's mean of ``hᴴ h`` to ``result[subband, q]``; ``row`` may omit padding."""
    antennas, real, imag = int(np.sqrt(result.shape[2])), partial[0], partial[1]
    for s in range(len(result) if len(row) < antennas else 0):
        for k in range(result.shape[2]):
            result[s, q, k] = 0.0
    for m in range(len(row)):
        for n in range(m + 1):
            x, y = row[m], row[n]
            for k in range(row.shape[2]):
                real[k] = x[0, k] * y[0, k] + x[1, k] * y[1, k]
                imag[k] = x[0, k] * y[1, k] - x[1, k] * y[0, k]
            for s in range(len(edges) - 1):
                even = odd = 0.0
                for k in range(np.uintp(edges[s]), np.uintp(edges[s + 1])):
                    even, odd = even + real[k], odd + imag[k]
                scale, odd = 1 / (edges[s + 1] - edges[s]), odd if n < m else 0.0
                result[s, q, m * antennas + n] = scale * (even + odd)
                result[s, q, n * antennas + m] = scale * (even - odd)
