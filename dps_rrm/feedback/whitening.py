"""What a terminal measures: a link, whitened against the noise and the interference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, entry

MAX_SAMPLES = 12
"""Samples of a subband on which a terminal measures."""
LOADING = 1e-6
"""Share of the interference that no receiver rejects, since single precision cannot place it."""
SILENT = 1e-9
"""Share of its power below which a point is not heard. A running mean never quite reaches 0."""
CHUNK = 2**17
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
    sent = np.broadcast_to(loaded if sent is None else sent, shape).astype(np.complex128, order="C")
    full = sent + 1e-3 * loaded  # A point keeps its recent beams. One without any sends evenly.
    density = np.einsum("...ii->...", loaded.real)
    full *= (density / np.einsum("...ii->...", full.real).clip(1e-300))[..., None, None]
    on_air = np.einsum("...ii->...", sent.real) > SILENT * density
    density = np.broadcast_to(density[..., 0], shape[:2]).copy()

    count = max(CHUNK // (place.size * receivers * antennas), 1)
    for start in range(0, len(processes.user), count):
        part = slice(start, start + count)
        some = Processes(*(np.ascontiguousarray(field[part]) for field in processes))
        links = np.empty((len(some.user), *place.shape, receivers, antennas), np.complex128)
        total = _whiten(rows, place, weight, density, on_air, sent, full, some, links)
        checks.refuse_non_finite(h, np.array(total))
        yield part, links


@entry
def _whiten(
    h: ComplexArray,
    place: IntArray,
    weight: FloatArray,
    density: FloatArray,
    on_air: BoolArray,
    sent: ComplexArray,
    full: ComplexArray,
    processes: Processes,
    links: ComplexArray,
) -> float:
    """Fill ``links``, and return a sum that is finite if all samples that were read are."""
    (users, receivers, num_bs, antennas, _), (subbands, samples) = h.shape, place.shape
    heard, each = np.empty((num_bs, subbands, receivers**2)), np.empty((samples, receivers**2))
    mean, work = np.empty(receivers**2), np.empty((receivers + 1, antennas), np.complex128)
    factor, check = np.empty((receivers, receivers), np.complex128), 0.0
    for n in range(len(links)):
        user, point = processes.user[n], processes.point[n]
        b, silent, sending = user // (users // len(sent)), processes.silent[n], processes.sending[n]
        if n == 0 or user != processes.user[n - 1]:
            heard[:] = 0
            for q in range(num_bs):
                for s in range(subbands):
                    if on_air[b, q, s]:
                        share = weight[user, q] / samples
                        for k in place[s]:
                            _hear(h[user], q, k, sent[b, q, s], share, work, heard[q, s])
        for s in range(subbands):
            mean[:] = 0
            for q in range(num_bs):
                if q not in (point, silent[0], silent[1], sending[0], sending[1]):
                    linalg.add_scaled(mean, 1.0, heard[q, s])
            for k in range(samples):
                linalg.copy(each[k], mean)
                for q in sending:
                    if q >= 0:
                        _hear(
                            h[user], q, place[s, k], full[b, q, s], weight[user, q], work, each[k]
                        )
                floor = 1 + LOADING * linalg.trace(each[k], receivers)
                for r in range(receivers):
                    each[k, r * (receivers + 1)] += floor
                if k == 0 or max(sending[0], sending[1]) >= 0:
                    linalg.cholesky(each[k], factor, 1.0)
                amplitude, link = np.sqrt(weight[user, point] * density[b, point]), links[n, s, k]
                for r in range(receivers):
                    for m in range(antennas):
                        value = linalg.scaled(h[user, r, point, m, place[s, k]], amplitude)
                        for o in range(r):
                            value -= factor[r, o] * link[o, m]
                        link[r, m] = linalg.scaled(value, factor[r, r].real)
                        check += floor + link[r, m].real + link[r, m].imag
    return check


@bare
def _hear(
    h: ComplexArray,
    q: int,
    k: int,
    sent: ComplexArray,
    weight: float,
    work: ComplexArray,
    heard: FloatArray,
) -> None:
    """Add ``weight × H Q Hᴴ``, flat, for point ``q`` at sample ``k``."""
    receivers, image = len(h), work[-1]
    for r in range(receivers):
        for m in range(len(sent)):
            work[r, m], image[m] = h[r, q, m, k], 0
        for m in range(len(sent)):
            for n in range(len(sent)):
                image[n] += work[r, m] * sent[m, n]
        for o in range(r + 1):
            value = 0j
            for n in range(len(sent)):
                value += image[n] * work[o, n].conjugate()
            heard[r * receivers + o] += weight * (value.real + value.imag * (o < r))
            heard[o * receivers + r] += weight * (value.real - value.imag) * (o < r)
