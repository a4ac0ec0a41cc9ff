"""The terminals' reports, and the channel that they stand for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.base import Codebook
from dps_rrm.feedback.codebook import CQI_BITS, CQI_TABLES, SUBBAND_CQI_BITS, least_sinr
from dps_rrm.feedback.covariance import write_covariances
from dps_rrm.feedback.lte import Lte
from dps_rrm.numerics.linalg import unflatten

_ANY = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Feedback:
    """The terminals' reports, which a scheduler takes in place of ``h_freq``.

    ``Scheduler.feedback`` makes them. A report is about one point, and holds a rank, precoding
    matrix indicators (PMIs) and channel quality indicators (CQIs). It assumes that its point sends
    the precoder at ``density``, and that the points of the user's earlier reports are silent. All
    other points interfere with the ``power`` that they sent.

    ``dataclasses.replace`` puts in other indices, and checks them.

    Attributes:
        point: The point that each report is about, strongest first, ``[batch, num_ut, report]``.
            It is -1 where the user's cluster has no more points.
        rank: The number of layers on the whole band, or 0 where there is no point,
            ``[batch, num_ut, report]``.
        pmi: Each subband's precoder index, ``[batch, num_ut, report, num_subbands]``.
        cqi: Each subband's CQI from 0 to 15, as the network decodes it. It holds for all layers,
            ``[batch, num_ut, report, num_subbands]``.
        gain: The long-term power gain of a pair of antennas, ``[batch, num_ut, num_bs]``.
        ports: Each point's number of antennas, ``[num_bs]``.
        density: Each point's power cap divided by the number of subcarriers, W, ``[num_bs]``.
        shape: The shape of the ``h_freq`` that was measured.
        subband_size: The number of subcarriers that share a PMI and a CQI.
        max_rank: The highest rank that terminals were allowed to report.
        codebooks: Each point's ``TypeI`` or ``TypeII``, or ``None`` for LTE's codebooks.
        wideband: NR's precoder indices for the whole band, ``[batch, num_ut, report, index]``.
            ``TypeI`` and ``TypeII`` say what they mean.
        power: What each point sent on a subcarrier during the measurement, W,
            ``[batch, num_bs, num_subbands]``. ``None`` stands for ``density``.
        blanking: The reports are those of ``su-dps`` and ``ncjt``. There are four, on the points
            A, B, A and B. The other of the two sends ``density`` in the first and the last report,
            and is silent in the second and the third.
    """

    point: IntArray
    rank: IntArray
    pmi: IntArray
    cqi: IntArray
    gain: FloatArray
    ports: IntArray
    density: FloatArray
    shape: tuple[int, ...]
    subband_size: int
    max_rank: int
    codebooks: tuple[Codebook, ...] | None = None
    wideband: IntArray | None = None
    power: FloatArray | None = None
    blanking: bool = False

    def __post_init__(self) -> None:
        """Callers may replace reports, as when they model an uplink that loses some."""
        batch, num_ut, _, num_bs, *_, subcarriers = self.shape
        reports = (batch, num_ut, *np.shape(self.point)[-1:])
        subbands = (*reports, -(-subcarriers // self.subband_size))

        def check(name: str, shape: tuple[int, ...], low: Any, high: Any) -> None:
            values = checks.integers(name, getattr(self, name))
            if values.shape != shape:
                raise InputError(f"feedback.{name} has shape {values.shape}; expected {shape}")
            if (wrong := (values < low) | (values > high)).any():
                value, low, high = (
                    np.broadcast_to(x, shape)[wrong][0] for x in (values, low, high)
                )
                raise InputError(f"feedback.{name} holds {value}; expected {low} to {high}")
            values.flags.writeable = False
            object.__setattr__(self, name, values)

        check("point", reports, -1, num_bs - 1)
        used = self.point >= 0
        most = np.array([self._most(book) for book in self._books[0]])[self._books[1]]
        check("rank", reports, used * 1, np.where(used, most[self.point], 4))
        indices = max(len(book.sizes(1)) for book in self._books[0]) - 1
        highest = np.full((*reports, indices + 1), _ANY)
        for book, rank, these in self._groups:
            *wideband, pmi = np.array(book.sizes(rank)) - 1
            highest[these, : len(wideband)], highest[these, -1] = wideband, pmi
        check("pmi", subbands, 0, highest[..., -1:])
        check("cqi", subbands, 0, 2**CQI_BITS - 1)
        if indices:
            check("wideband", (*reports, indices), 0, highest[..., :-1])
        for book, rank, these in self._groups:
            book.check(rank, self._wideband(book, these))

    @cached_property
    def pmi_bits(self) -> IntArray:
        """The size of each report's precoder indices, ``[batch, num_ut, report]``."""
        bits = np.zeros(self.point.shape, np.int64)
        for book, rank, these in self._groups:
            bits[these] = book.pmi_bits(rank, self._wideband(book, these), self.pmi.shape[-1])
        return bits

    @cached_property
    def bits(self) -> IntArray:
        """The size of each report, with its rank and CQIs, ``[batch, num_ut, report]``."""
        bits, subbands = self.pmi_bits.copy(), self.cqi.shape[-1]
        cqis = CQI_BITS + SUBBAND_CQI_BITS * subbands * (subbands > 1)
        for book, _, these in self._groups:
            bits[these] += book.rank_bits(self._most(book)) + cqis
        return bits

    @property
    def precoder(self) -> ComplexArray:
        """The reported precoders, ``[batch, num_ut, report, num_subbands, layer, num_bs_ant]``.

        A precoder's layers together have unit power. Layers beyond its rank are zero.
        """
        used = np.arange(self._layers) < self.rank[..., None]
        share = used / np.sqrt(self.rank.clip(1))[..., None]
        return self.beams(self._layers, self.point >= 0) * share[..., None, :, None]

    def beams(self, layers: int, which: BoolArray) -> ComplexArray:
        """Some reports' layers at unit length, continued beyond their rank by orthogonal beams."""
        beams = np.zeros((*self.pmi.shape, layers, self.shape[4]), np.complex128)
        for book, rank, group in self._groups:
            if (these := group & which).any():
                count, indices = min(layers, book.ports), self._wideband(book, these)
                found = book.first_layers(rank, indices, self.pmi[these], count)
                beams[these, :, :count, : book.ports] = found
        return beams

    def expected_sinr(
        self, noise: FloatArray, trust: FloatArray, heard: FloatArray, layers: int
    ) -> FloatArray:
        """The SINR if 1 to ``layers`` of the beams are sent, ``[..., report, layers, subband]``.

        Args:
            noise: W on a subcarrier, ``[batch, num_ut]``.
            trust: The share of each link's power that has not aged, ``[batch, num_ut, num_bs]``.
            heard: The ``interference`` to expect.
            layers: The most.
        """
        sinr = np.zeros((*self.point.shape, layers, self.cqi.shape[-1]))
        kept = np.take_along_axis(trust, self.point, axis=-1)[..., None]
        fresh, aged = kept * self._level(noise), (1 - kept) * self._gain[..., None]
        for book, rank, these in self._groups:
            for sent in range(1, min(layers, book.ports) + 1):
                now, later = book.gains(self.shape[2], rank, min(sent, rank))
                gain = fresh[these] * now.signal + aged[these] * later.signal
                sinr[these, sent - 1] = gain * self.density[self.point[these], None] / sent
        return np.asarray(sinr / (noise[..., None, None] + heard)[..., None, :])

    def interference(self, power: FloatArray, silent: IntArray, sending: IntArray) -> FloatArray:
        """From long-term gains, W, ``[batch, num_ut, report, num_subbands]``.

        Args:
            power: As the attribute.
            silent: Points that are muted for each report, as ``hypotheses`` gives them.
            sending: Points that send ``density`` in place of their ``power``, likewise.
        """
        gain, points = self.gain[:, :, None], np.arange(self.shape[3])
        named = np.concatenate([self.point[..., None], silent, sending], axis=-1)
        full = (gain * (sending[..., None] == points).any(axis=-2)) @ self.density
        rest = (gain * (named[..., None] != points).all(axis=-2)) @ power[:, None]
        return np.asarray(full[..., None] + rest)

    @cached_property
    def one_for_each_point(self) -> "Feedback":
        """Without the further reports of ``blanking``."""
        if not self.blanking:
            return self
        names = ["point", "rank", "pmi", "cqi", *["wideband"] * (self.wideband is not None)]
        first: dict[str, Any] = {name: getattr(self, name)[:, :, :2] for name in names}
        return replace(self, **first)

    def covariance(
        self, no: ArrayLike, *, serving: ArrayLike = True, csi_correlation: ArrayLike = 1.0
    ) -> ComplexArray:
        """The channel covariance ``R`` of each layer, as the network infers it from the reports.

        ``R`` is the mean of ``hᴴ h``, where the row ``h`` is the channel after the layer's receive
        filter. A beam ``w`` is therefore expected to deliver the power ``wᴴ R w`` to the layer.

        Args:
            no: The noise power on a subcarrier, W, ``[batch, num_ut]``.
            serving: Whether the report's point serves the user, ``[batch, num_ut, report]``.
                Otherwise it interferes, and the user's receive filter is aimed elsewhere.
            csi_correlation: The correlation between the channel that was measured and the
                channel now, ``[batch, num_ut, report]``.

        Returns:
            ``[batch, num_ut, report, num_subbands, layer, num_bs_ant, num_bs_ant]``. A serving
            point's layers beyond its rank are zero.
        """
        batch, num_ut, report = self.point.shape
        axes = {"batch": batch, "num_ut": num_ut, "report": report}
        noise = checks.spread("no", checks.positive("no", no), batch=batch, num_ut=num_ut)
        listens = checks.spread("serving", checks.mask("serving", serving), **axes)
        kept = checks.numbers("csi_correlation", csi_correlation, -1, 1)
        trust = np.zeros((batch, num_ut, self.shape[3] + 1))  # The last column is for no point.
        np.put_along_axis(
            trust, self.point, checks.spread("csi_correlation", kept, **axes) ** 2, -1
        )
        every = tuple(np.indices(self.point.shape).reshape(3, -1))
        flat = self.layer_covariances(every, noise, trust, listens, self.rank, self._layers)
        return unflatten(flat.reshape(*self.point.shape, *flat.shape[1:]))

    def layer_covariances(
        self,
        reports: tuple[IntArray, ...],
        noise: FloatArray,
        trust: FloatArray,
        serving: BoolArray,
        sent: IntArray,
        layers: int,
    ) -> FloatArray:
        """The covariances of ``n`` reports for the scheduler, ``[n, subband, layer, flat]``.

        Args:
            reports: Their indices along ``batch``, ``num_ut`` and ``report``.
            noise: W on a subcarrier, ``[batch, num_ut]``.
            trust: The share of each link's power that has not aged, ``[batch, num_ut, num_bs]``.
            serving: Whether the terminal listens to the report's point, ``[n]``.
            sent: The layers that the terminal would tell apart, ``[n]``. With fewer than its
                rank, these gain what the others no longer disturb, and the others' beams leak.
            layers: The length of the result's axis of layers.
        """
        out = np.zeros((len(reports[0]), self.pmi.shape[-1], layers, self.shape[4] ** 2))
        kept = trust[*reports[:2], self.point[reports]]
        fresh, aged = kept[:, None] * self._level(noise)[reports], (1 - kept) * self._gain[reports]
        counts = np.ravel(sent) * np.ravel(serving)  # An overheard point is marked by 0 layers.
        for book, rank, these in self._groups:
            kinds = np.where(these[reports], counts.clip(max=book.ports), -1)
            for count in np.unique(kinds[kinds >= 0]).tolist():
                rows = np.flatnonzero(kinds == count)
                which = tuple(axis[rows] for axis in reports)
                indices = rank, self._wideband(book, which), self.pmi[which]
                beams = book.first_layers(*indices, count or rank)
                means = np.array(book.gains(self.shape[2], rank, min(count or rank, rank)))
                now, later = means[:, :2] if count else means[:, 2:]
                gains = fresh[rows, :, None] * now + aged[rows, None, None] * later
                write_covariances(out, rows, beams, book.directions(*indices[:2]), gains, count > 0)
        return out

    def links(self, noise: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Which links have a report, and each link's gain over the band as far as it is known."""
        reported, gain = np.zeros(self.gain.shape, np.bool_), self.gain.copy()
        level = self._level(noise).mean(axis=3)
        for book, rank, these in self._groups:
            fresh, share = book.gains(self.shape[2], rank, rank)[0], rank / book.ports
            link = *np.nonzero(these)[:2], self.point[these]
            reported[link] = True
            gain[link] = level[these] * (share * fresh.along + (1 - share) * fresh.across)
        return reported, gain

    def _level(self, noise: FloatArray) -> FloatArray:
        """The gain of a pair of antennas as the CQIs tell it, ``[batch, num_ut, report, subband]``.

        A CQI stands for the middle of its step. Beyond the two ends, the long-term gain decides.
        """
        if (known := self._last_level.get(key := noise.tobytes())) is not None:
            return known
        self._last_level.clear()
        disturbance, level = noise[..., None, None] + self._interference, np.zeros(self.cqi.shape)
        for book, rank, these in self._groups:
            sinr, half_step = least_sinr(CQI_TABLES[book.max_qam]), 10**0.1
            middle = np.sqrt(sinr[1:-1] * sinr[2:])
            lowest = np.concatenate([[0], middle, sinr[-1:] * half_step])
            highest = np.concatenate([sinr[1:2] / half_step, middle, [np.inf]])
            signal = book.gains(self.shape[2], rank, rank)[0].signal
            per_sinr = rank * disturbance[these] / (signal * self.density[self.point[these], None])
            bounds = (per_sinr * ends[self.cqi[these]] for ends in (lowest, highest))
            gain = self._gain[these][:, None]
            level[these] = np.clip(gain, *bounds) * (gain > 0)
        return self._last_level.setdefault(key, level)

    @cached_property
    def _last_level(self) -> dict[bytes, FloatArray]:
        """``_level`` by its noise, since a report serves several TTIs."""
        return {}

    @cached_property
    def _gain(self) -> FloatArray:
        """Long-term, of each report's link, ``[batch, num_ut, report]``."""
        return np.take_along_axis(self.gain, self.point, axis=-1)

    @cached_property
    def _interference(self) -> FloatArray:
        """What each report assumed."""
        power = self.density[None, :, None] if self.power is None else self.power
        return self.interference(power, *hypotheses(self.point, self.blanking))

    @cached_property
    def _books(self) -> tuple[list[Codebook], IntArray]:
        return distinct(self.codebooks or tuple(map(Lte, np.asarray(self.ports).tolist())))

    @cached_property
    def _groups(self) -> list[tuple[Codebook, int, BoolArray]]:
        """Each codebook and rank in use, with a mask of its reports."""
        return [
            (book, rank, these & (self.rank == rank))
            for book, these in by_codebook(*self._books, self.point)
            for rank in np.unique(self.rank[these]).tolist()
        ]

    @property
    def _layers(self) -> int:
        return min(self.max_rank, self.shape[4])

    def _most(self, book: Codebook) -> int:
        return book.most_layers(self.shape[2], self.max_rank)

    def _wideband(self, book: Codebook, which: Any) -> IntArray:
        # LTE's reports have no wideband indices, and get an empty slice of any other array.
        indices = self.pmi if self.wideband is None else self.wideband
        return indices[which][:, : len(book.sizes(1)) - 1]


def hypotheses(point: IntArray, blanking: bool) -> tuple[IntArray, IntArray]:
    """The points that each report takes as silent, and as sending; ``[..., report, 2]`` or -1."""
    silent, sending = [[-1, -1], [0, -1], [0, 1]], [[-1, -1]] * 3
    if blanking:
        silent, sending = [[-1, -1], [0, -1], [1, -1], [-1, -1]], [[1, -1], *sending[:2], [0, -1]]
    padded = np.concatenate([point, np.full_like(point[..., :1], -1)], axis=-1)
    return padded[..., silent[: point.shape[-1]]], padded[..., sending[: point.shape[-1]]]


def distinct(codebooks: tuple[Codebook, ...]) -> tuple[list[Codebook], IntArray]:
    """The different ones of the points' codebooks, and each point's place in that list."""
    books = list(dict.fromkeys(codebooks))
    return books, np.array([books.index(book) for book in codebooks])


def by_codebook(
    books: list[Codebook], place: IntArray, point: IntArray
) -> Iterator[tuple[Codebook, BoolArray]]:
    """Each codebook that a reported ``point`` has, with a mask of those reports."""
    for index, book in enumerate(books):
        if (these := (point >= 0) & (place[point] == index)).any():
            yield book, these
