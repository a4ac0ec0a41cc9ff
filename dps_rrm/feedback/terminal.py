"""The terminals' side: from a channel estimate to ranks, precoder indices and CQIs."""

from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.base import Codebook
from dps_rrm.feedback.codebook import CQI_TABLES, MAX_POINTS, PORTS, least_sinr
from dps_rrm.feedback.lte import Lte
from dps_rrm.feedback.reports import Feedback, by_codebook, distinct
from dps_rrm.feedback.whitening import whitened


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
    rsrp: FloatArray | None = None,
) -> Feedback:
    """What ``Scheduler.feedback`` returns, from its arguments. All but ``codebook`` are checked."""
    if points > MAX_POINTS:
        raise InputError(f"points is {points}; a terminal reports on 1 to {MAX_POINTS}")
    books = _lte_codebooks(h) if codebook is None else _own_codebooks(codebook, h)
    ports, density = np.array([book.ports for book in books]), cap / h.shape[-1]
    strength = gain * density if rsrp is None else rsrp * (gain > 0)
    point = _strongest_points(strength * bias * allowed, cluster, points)
    edges = np.append(np.arange(0, h.shape[-1], subband_size), h.shape[-1])
    snr, asked = (density / ports / noise[..., None]), point.reshape(-1, point.shape[-1])

    rank = np.zeros(asked.shape, np.int64)
    pmi, cqi = np.zeros((2, *asked.shape, len(edges) - 1), np.int64)
    kinds = distinct(books)
    wideband = np.zeros((*asked.shape, max(len(b.sizes(1)) for b in kinds[0]) - 1), np.int64)
    needed = max((asked >= 0).any(axis=0).sum(), 1)
    for users, links in whitened(h, edges, snr.reshape(-1, len(ports)), asked[:, :needed]):
        for book, these in by_codebook(*kinds, asked[users]):
            own = links[these[:, :needed]][..., : book.ports]
            own = np.multiply(own, book.ports**0.5, order="C")  # At the point's whole power.
            found = _choose(book, own, book.most_layers(h.shape[2], max_rank), np.diff(edges))
            parts = rank, wideband[..., : len(book.sizes(1)) - 1], pmi, cqi
            for part, values in zip(parts, found, strict=True):
                part[users][these] = values
    rank, wideband, pmi, cqi = (
        part.reshape(*point.shape, *part.shape[2:]) for part in (rank, wideband, pmi, cqi)
    )
    nr = () if codebook is None else (books, wideband)
    return Feedback(
        point, rank, pmi, cqi, gain, ports, density, h.shape, subband_size, max_rank, *nr
    )


def _lte_codebooks(h: ComplexArray) -> tuple[Codebook, ...]:
    """For 4 ports, or for 2 where a point's other antennas are zero."""
    if h.shape[4] not in PORTS:
        raise InputError(
            f"h_freq has {h.shape[4]} antennas a point; LTE's codebooks need 2 or 4. For NR's, "
            "pass dps_rrm.feedback.TypeI or TypeII as codebook"
        )
    upper = h[:, :, :, :, 2:]
    # A first look at one sample settles most points without reading the whole channel.
    four = np.asarray(upper[..., 0, 0].any(axis=(0, 1, 2, 4)))
    return tuple(Lte(4 if four[q] or upper[:, :, :, q].any() else 2) for q in range(len(four)))


def _own_codebooks(codebook: Any, h: ComplexArray) -> tuple[Codebook, ...]:
    """The caller's codebook for each point, which must be that of the point's array."""
    num_bs, antennas = h.shape[3:5]
    books = tuple(codebook) if isinstance(codebook, list | tuple) else (codebook,) * num_bs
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
        if book.ports > antennas or count not in (0, book.ports):
            raise InputError(
                f"point {point} has {count or antennas} antennas in h_freq, not counting zeros at "
                f"the end, but its codebook is for {book.ports}; where arrays differ, give "
                "codebook a list with one for each point"
            )
    return books


def _strongest_points(score: FloatArray, cluster: IntArray, count: int) -> IntArray:
    """Those of each user's own cluster, by long-term power and bias; -1 where it has no more."""
    score *= cluster == cluster[score.argmax(axis=-1, keepdims=True)]
    point = np.argsort(-score, axis=-1, kind="stable")[..., :count]
    return np.where(np.take_along_axis(score, point, axis=-1) > 0, point, -1)


def _choose(
    book: Codebook, links: ComplexArray, most: int, size: IntArray
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """The rank whose CQIs promise most over the band, with its wideband indices, PMIs and CQIs."""
    ranks, efficiency = np.arange(1, most + 1), CQI_TABLES[book.max_qam]
    wideband, pmi, sinr = map(np.array, zip(*book.search(links, most), strict=True))
    cqi = np.searchsorted(least_sinr(efficiency), sinr, "right") - 1
    best = (ranks[:, None] * (efficiency[cqi] * size).sum(axis=-1)).argmax(axis=0)
    link = np.arange(len(links))
    return ranks[best], wideband[best, link], pmi[best, link], cqi[best, link]
