"""What a terminal measures: a link, whitened against the noise and the interference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, entry

MAX_SAMPLES = 12
"""Samples of a subband on which a terminal measures."""
LOADING = 1e-6
"""Share of the interference that no receiver rejects, since single precision cannot place it."""
SILENT = 1e-9
"""Share of its power below which a point is not heard. A running mean never quite reaches 0."""
CHUNK = 2**15
"""Entries of the links that are handed on at once, so that they stay in the processor's cache."""


class Processes(NamedTuple):
    """CSI processes: each is one point's signal under a hypothesis on up to two other points.

    The remaining points interfere with what they really send, averaged over each subband.
    """

    user: IntArray  # [process]: along batch × num_ut, in rising order
    point: IntArray  # [process]
    silent: IntArray  # [process, 2]: points that are taken as muted, or -1
    sending: IntArray  # [process, 2]: points that are taken to send their full power, or -1


def evenly(density: FloatArray, ports: IntArray, antennas: int) -> ComplexArray:
    """The covariances of points that send ``density`` in all directions, ``[num_bs, ant, ant]``."""
    each = (np.arange(antennas) < ports[..., None]) * (density / ports.clip(1))[..., None]
    return each[..., None] * np.eye(antennas, dtype=np.complex128)


def whitened(
    h: ComplexArray,
    edges: IntArray,
    weight: FloatArray,
    loaded: ComplexArray,
    sent: ComplexArray | None,
    processes: Processes,
) -> Iterator[tuple[slice, ComplexArray]]:
    """Some processes at a time, with their links, ``[process, subband, sample, ut_ant, ant]``.

    A link is at its point's whole power, and its noise and interference are white and 1.

    Args:
        h: ``h_freq``.
        edges: Of the subbands.
        weight: The factor on each link's power, 1 over the noise, ``[batch × num_ut, num_bs]``.
        loaded: Transmit covariances at full load, from ``evenly``.
        sent: The real ones, ``[batch, num_bs, subband, ant, ant]``, or ``None`` for full load.
        processes: What to measure.
    """
    batch, num_ut, receivers, num_bs, antennas, symbols, subcarriers = h.shape
    sample = np.arange(min(edges[1] * symbols, MAX_SAMPLES))
    offset = (2 * sample + 1) * np.diff(edges)[:, None] // (2 * len(sample))
    place = sample % symbols * subcarriers + edges[:-1, None] + offset
    rows = h.reshape(batch * num_ut, receivers, num_bs, antennas, symbols * subcarriers)
    rows.flags.writeable = False  # So that the kernel is compiled for one type of array.
    weight = np.array(weight, order="C")

    loaded = loaded[..., None, :, :]
    shape = batch, num_bs, len(place), antennas, antennas
    sent = np.broadcast_to(loaded if sent is None else sent, shape)
    full = sent + 1e-3 * loaded  # A point keeps its recent beams. One without any sends evenly.
    density = np.einsum("...ii->...", loaded.real)
    full *= (density / np.einsum("...ii->...", full.real).clip(1e-300))[..., None, None]
    both = np.moveaxis(np.stack([sent, full]), 3, -1).repeat(len(sample), axis=-1)
    is_live = np.einsum("...iik->...ik", both.real).max(axis=-1) > SILENT * density
    ports = (is_live * np.arange(1, antennas + 1)).max(axis=-1)
    points = np.ascontiguousarray(np.stack([both.real, both.imag], axis=-2)), ports
    amplitude = np.sqrt(weight.reshape(batch, num_ut, num_bs) * density.mT).reshape(weight.shape)

    count = max(CHUNK // (place.size * receivers * antennas), 1)
    for start in range(0, len(processes.user), count):
        part = slice(start, start + count)
        some = Processes(*(np.ascontiguousarray(field[part]) for field in processes))
        links = np.empty((len(some.user), *place.shape, receivers, antennas), np.complex128)
        total = _whiten(rows, place.ravel(), weight, amplitude, *points, some, links)
        checks.refuse_non_finite(h, np.array(total))
        yield part, links


@entry
def _whiten(
    h: ComplexArray,
    place: IntArray,
    weight: FloatArray,
    amplitude: FloatArray,
    sent: FloatArray,
    ports: IntArray,
    processes: Processes,
    links: ComplexArray,
) -> float:
    """Fill ``links``, and return a sum that is finite if all samples that were read are.

    ``sent`` is ``[real or full power, batch, bs, ant, ant, real or imaginary, sample]``, and
    ``ports`` counts the antennas that send, on its first three axes.
    """
    (users, receivers, num_bs, antennas, _), samples = h.shape, links.shape[2]
    heard = np.empty((num_bs, receivers**2, len(place)))
    emulated, rest = heard[0].copy(), heard[0].copy()
    work, total = np.empty((receivers + 1, antennas, 2, len(place))), np.empty(receivers**2)
    factor, check = np.empty((receivers, receivers), np.complex128), 0.0
    for n in range(len(links)):
        user, point, silent = processes.user[n], processes.point[n], processes.silent[n]
        b, sending = user // (users // ports.shape[1]), processes.sending[n]
        if n == 0 or user != processes.user[n - 1]:
            heard[:] = 0
            for q in range(num_bs):
                real = sent[0, b, q, : ports[0, b, q]]
                _hear(h[user], q, place, real, weight[user, q], work, heard[q])
        emulated[:], rest[:] = 0, 0
        for q in range(num_bs):
            if q in (sending[0], sending[1]):
                full = sent[1, b, q, : ports[1, b, q]]
                _hear(h[user], q, place, full, weight[user, q], work, emulated)
            elif q not in (point, silent[0], silent[1]):
                linalg.add_scaled(rest.ravel(), 1 / samples, heard[q].ravel())
        for index in range(len(place)):
            s, k = divmod(index, samples)
            if k == 0 or max(sending[0], sending[1]) >= 0:
                for e in range(len(total)):
                    total[e] = emulated[e, index]
                    for other in range(s * samples, (s + 1) * samples):
                        total[e] += rest[e, other]
                floor = 1 + LOADING * linalg.trace(total, receivers)
                for r in range(receivers):
                    total[r * (receivers + 1)] += floor
                linalg.cholesky(total, factor, 1.0)
                check += floor
            for r in range(receivers):
                for m in range(antennas):
                    value = linalg.scaled(
                        h[user, r, point, m, place[index]], amplitude[user, point]
                    )
                    for o in range(r):
                        value -= factor[r, o] * links[n, s, k, o, m]
                    links[n, s, k, r, m] = linalg.scaled(value, factor[r, r].real)
                    check += value.real + value.imag
    return check


@bare
def _hear(
    h: ComplexArray,
    q: int,
    place: IntArray,
    sent: FloatArray,
    weight: float,
    work: FloatArray,
    heard: FloatArray,
) -> None:
    """Add point ``q``'s ``weight × H Q Hᴴ``, ``[flat, sample]``, in loops that vectorise."""
    receivers, real, imag = len(h), work[-1, 0, 0], work[-1, 0, 1]
    for r in range(receivers):
        for m in range(len(sent)):
            for k in range(len(place)):
                value = h[r, q, m, np.uintp(place[k])]
                work[r, m, 0, k], work[r, m, 1, k] = value.real, value.imag
    for r in range(receivers):
        for n in range(len(sent)):
            real[:], imag[:] = 0.0, 0.0
            for m in range(len(sent)):
                x, y = work[r, m], sent[m, n]
                for k in range(len(place)):
                    real[k] += x[0, k] * y[0, k] - x[1, k] * y[1, k]
                    imag[k] += x[0, k] * y[1, k] + x[1, k] * y[0, k]
            for o in range(receivers):
                x, out = work[o, n], heard[r * receivers + o]
                for k in range(len(place)):
                    out[k] += weight * (
                        x[0, k] * (real[k] + imag[k]) + x[1, k] * (imag[k] - real[k])
                    )
