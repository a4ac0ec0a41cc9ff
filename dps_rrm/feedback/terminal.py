"""The terminals' side: from a channel estimate to ranks, precoder indices and CQIs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray, as_numpy
from dps_rrm.errors import InputError
from dps_rrm.feedback.base import Codebook
from dps_rrm.feedback.codebook import CQI_TABLES, MAX_POINTS, PORTS, SUBBAND_CQI_STEPS, least_sinr
from dps_rrm.feedback.lte import Lte
from dps_rrm.feedback.reports import Feedback, by_codebook, distinct, hypotheses
from dps_rrm.feedback.search import sinr_of
from dps_rrm.feedback.whitening import Processes, evenly, whitened
from dps_rrm.numerics.threads import one_blas_thread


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
    codebook: Any,
    rsrp: FloatArray,
    serving_cell: IntArray | int = -1,
    sent: ArrayLike | None = None,
    blanking: bool = False,
    window_db: float | None = None,
) -> Feedback:
    """What ``Scheduler.feedback`` returns, from its arguments. It checks ``codebook`` and ``sent``.

    With ``blanking``, a terminal reports on a second point only within ``window_db`` of the best.
    """
    if points > MAX_POINTS:
        raise InputError(f"points is {points}; a terminal reports on 1 to {MAX_POINTS}")
    books = _codebooks(codebook, h)
    ports, density = np.array([book.ports for book in books]), cap / h.shape[-1]
    score = rsrp * (gain > 0) * bias * allowed
    serving = (np.expand_dims(serving_cell, -1) == np.arange(len(ports))) & (gain * allowed > 0)
    score *= cluster == cluster[np.where(serving, np.inf, score).argmax(axis=-1, keepdims=True)]
    if blanking and window_db is not None:
        score *= score * 10 ** (window_db / 10) >= score.max(axis=-1, keepdims=True)
    point = np.argsort(np.where(serving, -np.inf, -score), axis=-1, kind="stable")[..., :points]
    point[~np.take_along_axis(serving | (score > 0), point, axis=-1)] = -1
    if blanking := blanking and point.shape[-1] > 1:
        point = np.concatenate(
            [point[..., :2], np.where(point[..., 1:2] < 0, -1, point[..., :2])], -1
        )
    edges = np.append(np.arange(0, h.shape[-1], subband_size), h.shape[-1])
    if sent is not None:
        sent = _checked_sent(sent, (len(h), len(ports), len(edges) - 1, h.shape[4], h.shape[4]))
    asked = np.flatnonzero(point >= 0)
    others = (x.reshape(-1, 2)[asked] for x in hypotheses(point, blanking))
    processes = Processes(asked // point.shape[-1], point.flat[asked], *others)
    weight = np.broadcast_to(1 / noise.reshape(-1, 1), (noise.size, len(ports)))
    loaded = evenly(density, ports, h.shape[4])

    rank, kinds = np.zeros(point.size, np.int64), distinct(books)
    pmi, cqi = np.zeros((2, point.size, len(edges) - 1), np.int64)
    wideband = np.zeros((point.size, max(len(b.sizes(1)) for b in kinds[0]) - 1), np.int64)
    for some, links in whitened(h, edges, weight, loaded, sent, processes):
        for book, these in by_codebook(*kinds, processes.point[some]):
            own = np.ascontiguousarray(links[these][..., : book.ports])
            with one_blas_thread():
                found = _choose(book, own, book.most_layers(h.shape[2], max_rank), np.diff(edges))
            parts = rank, wideband[:, : len(book.sizes(1)) - 1], pmi, cqi
            for part, values in zip(parts, found, strict=True):
                part[asked[some][these]] = values
    rank, wideband, pmi, cqi = (
        part.reshape(*point.shape, *part.shape[1:]) for part in (rank, wideband, pmi, cqi)
    )
    own_books, indices = (None, None) if codebook is None else (books, wideband)
    power = None if sent is None else np.einsum("...ii->...", sent.real)
    network = gain, ports, density, h.shape, subband_size, max_rank
    return Feedback(point, rank, pmi, cqi, *network, own_books, indices, power, blanking)


def _codebooks(codebook: Any, h: ComplexArray) -> tuple[Codebook, ...]:
    """Each point's, which must be that of its array. Zeros at the end of an array are padding."""
    num_bs, antennas = h.shape[3:5]
    if codebook is None and antennas not in PORTS:
        raise InputError(
            f"h_freq has {antennas} antennas a point; LTE's codebooks need 2 or 4. For NR's, "
            "pass dps_rrm.feedback.TypeI or TypeII as codebook"
        )
    given = Lte(antennas) if codebook is None else codebook
    books = list(given) if isinstance(given, list | tuple) else [given] * num_bs
    if len(books) != num_bs:
        raise InputError(
            f"codebook has {len(books)} entries; expected one for each of {num_bs} points"
        )
    live = np.asarray(h[..., 0, h.shape[-1] // 2].any(axis=(0, 1, 2)))
    for point, book in enumerate(books):
        if not isinstance(book, Codebook):
            raise InputError(
                f"codebook holds {book!r}; expected TypeI(columns, rows) or TypeII(columns, rows) "
                "from dps_rrm.feedback, or None for LTE's"
            )
        if not live[point, : book.ports].all():  # That one sample may lie on a null carrier.
            live[point] = h[:, :, :, point].any(axis=(0, 1, 2, 4, 5))
        count = int(np.flatnonzero(live[point]).max(initial=-1)) + 1
        if codebook is None:
            books[point] = Lte(4 if count > 2 else 2)
        elif book.ports > antennas or count not in (0, book.ports):
            raise InputError(
                f"point {point} has {count or antennas} antennas in h_freq, not counting zeros at "
                f"the end, but its codebook is for {book.ports}; where arrays differ, give "
                "codebook a list with one for each point"
            )
    return tuple(books)


def _checked_sent(value: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    sent = as_numpy(value)
    if sent.shape != shape or sent.dtype.kind not in "fc" or not np.isfinite(sent).all():
        raise InputError(
            f"sent has shape {sent.shape} and type {sent.dtype}; expected finite transmit "
            f"covariances of shape {shape}, as Scheduler.sent gives them"
        )
    return sent


def _choose(
    book: Codebook, links: ComplexArray, most: int, size: IntArray
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """The rank whose CQIs promise most over the band, with its wideband indices, PMIs and CQIs."""
    ranks, efficiency = np.arange(1, most + 1), CQI_TABLES[book.max_qam]
    wideband, pmi, sinr = map(np.array, zip(*book.search(links, most), strict=True))
    cqi = np.searchsorted(least_sinr(efficiency), sinr, "right") - 1
    best = (ranks[:, None] * (efficiency[cqi] * size).sum(axis=-1)).argmax(axis=0)
    link = np.arange(len(links))
    band = sinr_of(1 / (1 + sinr[best, link]) @ size / size.sum())
    whole = np.searchsorted(least_sinr(efficiency), band, "right")[:, None] - 1
    sent = whole + np.clip(cqi[best, link] - whole, *SUBBAND_CQI_STEPS)
    return ranks[best], wideband[best, link], pmi[best, link], sent
