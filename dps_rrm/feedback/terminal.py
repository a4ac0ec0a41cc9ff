"""The terminals' side: from a channel estimate to ranks, precoder indices and CQIs."""

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.codebook import CQI_EFFICIENCY, CQI_SINR, MAX_POINTS, PORTS
from dps_rrm.feedback.reports import Feedback
from dps_rrm.feedback.search import best_precoder, gram_of

MAX_SAMPLES = 12
"""Samples of a subband on which a terminal measures."""
LOADING = 1e-6
"""Share of the interference that no receiver rejects, since single precision cannot place it."""


def report(
    h: ComplexArray,
    noise: FloatArray,
    gain: FloatArray,
    allowed: BoolArray,
    points: int,
    *,
    cap: FloatArray,
    bias: FloatArray,
    cluster: IntArray,
    subband_size: int,
    max_rank: int,
    codebook: None,
) -> Feedback:
    """What ``Scheduler.feedback`` returns, from its checked arguments."""
    *_, receivers, num_bs, antennas, _, subcarriers = h.shape
    if antennas not in PORTS:
        raise InputError(f"h_freq has {antennas} antennas a point; LTE's codebooks need 2 or 4")
    if points > MAX_POINTS:
        raise InputError(f"points is {points}; a terminal reports on 1 to {MAX_POINTS}")
    density = cap / subcarriers
    point = _strongest_points(gain * density * bias * allowed, cluster, points)
    edges = np.append(np.arange(0, subcarriers, subband_size), subcarriers)
    samples = _samples(h, edges)
    rows = samples.reshape(-1, num_bs, antennas, samples.shape[-2] * samples.shape[-1])
    with np.errstate(all="ignore"):
        power = np.vecdot(rows, rows).real.sum(axis=0)
    checks.refuse_non_finite(h, power)
    ports = np.where(power[:, 2:].any(axis=-1), 4, 2)
    links = _whitened(samples, density / ports / noise[..., None], point)

    rank = np.zeros(point.shape, np.int64)
    pmi, cqi = np.zeros((2, *links.shape[:4]), np.int64)
    for count in PORTS:
        if (these := (point >= 0) & (ports[point] == count)).any():
            most = min(max_rank, receivers, count)
            gram = count * gram_of(links[these][..., :count])
            rank[these], pmi[these], cqi[these] = _choose(gram, count, most, np.diff(edges))
    setting = ports, density, h.shape, subband_size, max_rank
    return Feedback(point, rank, pmi, cqi, gain, *setting)


def _strongest_points(score: FloatArray, cluster: IntArray, count: int) -> IntArray:
    """Those of each user's own cluster, by long-term power and bias; -1 where it has no more."""
    score *= cluster == cluster[score.argmax(axis=-1, keepdims=True)]
    point = np.argsort(-score, axis=-1, kind="stable")[..., :count]
    return np.where(np.take_along_axis(score, point, axis=-1) > 0, point, -1)


def _samples(h: ComplexArray, edges: IntArray) -> ComplexArray:
    """A copy with ``[subband, sample]`` for its last axes, spread over frequencies and symbols."""
    *rest, symbols, subcarriers = h.shape
    sample = np.arange(min(edges[1] * symbols, MAX_SAMPLES))
    offset = (2 * sample + 1) * np.diff(edges)[:, None] // (2 * len(sample))
    place = sample % symbols * subcarriers + edges[:-1, None] + offset
    return h.reshape(*rest, symbols * subcarriers).take(place, axis=-1)


def _whitened(samples: ComplexArray, snr: FloatArray, point: IntArray) -> ComplexArray:
    """The reported links, ``[batch, num_ut, report, subband, sample, ut_ant, ant]``.

    Each is whitened against the noise and all other points but those reported before it, with
    ``snr`` on each of their ports. ``samples`` is overwritten.
    """
    batch, num_ut, receivers, num_bs, antennas, subbands, count = samples.shape
    samples *= np.sqrt(snr).astype(samples.real.dtype)[:, :, None, :, None, None, None]
    b, u, k = np.nonzero(point >= 0)
    own = np.zeros((*point.shape, subbands, receivers, count, antennas), np.complex128)
    own[b, u, k] = samples[b, u, :, point[b, u, k]].transpose(0, 3, 1, 4, 2)
    samples[b, u, :, point[b, u, k]] = 0
    rest = samples.reshape(batch, num_ut, receivers, num_bs * antennas, subbands, count)
    rest = np.moveaxis(rest, 3, -1)
    outside = np.vecdot(rest[:, :, None], rest[:, :, :, None]).sum(axis=-1)

    rows = own.reshape(*own.shape[:5], count * antennas)
    heard = np.roll(np.vecdot(rows[..., None, :, :], rows[..., None, :]), -1, axis=2)
    heard[:, :, -1] = np.moveaxis(outside, -1, 2)
    heard = heard[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] / count
    floor = 1 + LOADING * np.einsum("...ii->...", heard.real)
    lower = np.linalg.cholesky(heard + floor[..., None, None] * np.eye(receivers))
    for r in range(receivers):
        rows[..., r, :] /= lower[..., r, r, None].real
        rows[..., r + 1 :, :] -= lower[..., r + 1 :, r, None] * rows[..., r, None, :]
    return own.swapaxes(-2, -3)


def _choose(
    gram: FloatArray, ports: int, most: int, size: IntArray
) -> tuple[IntArray, IntArray, IntArray]:
    """For ``[link, subband, sample, flat]``, the rank whose CQIs promise most over the band."""
    ranks, subbands = np.arange(1, most + 1), gram.reshape(-1, *gram.shape[2:])
    found = [best_precoder(subbands, ports, rank) for rank in ranks.tolist()]
    pmi, sinr = (np.reshape(x, (most, *gram.shape[:2])) for x in zip(*found, strict=True))
    cqi = np.searchsorted(CQI_SINR, sinr, "right") - 1
    best = (ranks[:, None] * (CQI_EFFICIENCY[cqi] * size).sum(axis=-1)).argmax(axis=0)
    link = np.arange(len(gram))
    return ranks[best], pmi[best, link], cqi[best, link]
