"""The terminals' reports, and the channel that they stand for."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.codebook import CQI_BITS, CQI_SINR, PORTS, SIZES, bases
from dps_rrm.feedback.quantisation import Spread, spread
from dps_rrm.numerics.linalg import flatten, unflatten

_HALF_STEP = 10**0.1
_MIDDLE = np.sqrt(CQI_SINR[1:-1] * CQI_SINR[2:])
# A CQI stands for the middle of its step. Beyond the two ends, long-term power has to decide.
_LOWEST = np.concatenate([[0], _MIDDLE, CQI_SINR[-1:] * _HALF_STEP])
_HIGHEST = np.concatenate([CQI_SINR[1:2] / _HALF_STEP, _MIDDLE, [np.inf]])


@dataclass(frozen=True, eq=False)
class Feedback:
    """All that the network knows of the channel. A scheduler takes it in place of ``h_freq``.

    A report assumes that its point sends the precoder at ``density``, that the user's earlier
    reports' points are silent, and that all others send ``density`` evenly in all directions.

    Attributes:
        point: What each report is about, strongest first, or -1, ``[batch, num_ut, report]``.
        rank: For the whole band, 0 without a point, ``[batch, num_ut, report]``.
        pmi: Index in that rank's codebook, ``[batch, num_ut, report, num_subbands]``.
        cqi: 0 to 15, for all layers together, ``[batch, num_ut, report, num_subbands]``.
        gain: Long-term power gain of a pair of antennas, ``[batch, num_ut, num_bs]``.
        ports: 2 or 4, ``[num_bs]``.
        density: Each point's cap for one subcarrier, W, ``[num_bs]``.
        shape: Of the ``h_freq`` that was measured.
        subband_size: Subcarriers that share a ``pmi`` and a ``cqi``.
        max_rank: The highest rank that terminals were allowed.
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
        check("rank", reports, used * 1, np.where(used, self._most, 4))
        check("pmi", subbands, 0, np.where(used, self._choices - 1, 15)[..., None])
        check("cqi", subbands, 0, len(CQI_SINR) - 1)

    @cached_property
    def bits(self) -> IntArray:
        """The size of each report, ``[batch, num_ut, report]``."""
        rank, pmi = np.ceil(np.log2([self._most, self._choices.clip(1)])).astype(np.int64)
        return np.asarray((rank + self.cqi.shape[-1] * (pmi + CQI_BITS)) * (self.point >= 0))

    @property
    def precoder(self) -> ComplexArray:
        """Of unit power, ``[batch, num_ut, report, num_subbands, layer, num_bs_ant]``."""
        layers = np.arange(min(self.max_rank, self.shape[4]))
        rank = (self.rank * (self.point >= 0))[..., None, None, None]
        beams = _beams(self.shape[4])[self.entry][..., layers, :]
        return np.asarray(beams * (layers[:, None] < rank) / np.sqrt(rank.clip(1)))

    def covariance(
        self, no: ArrayLike, *, serving: ArrayLike = True, csi_correlation: ArrayLike = 1.0
    ) -> ComplexArray:
        """Each layer's mean ``hᴴ h`` given its report: beam ``w`` delivers ``wᴴ R w`` to it.

        Args:
            no: Noise for each subcarrier, W, ``[batch, num_ut]``.
            serving: Whether the terminal listens to the report's point, or only overhears it,
                ``[batch, num_ut, report]``.
            csi_correlation: Of the channel then and now, ``[batch, num_ut, report]``.

        Returns:
            ``[batch, num_ut, report, num_subbands, layer, num_bs_ant, num_bs_ant]``. A serving
            point's layers beyond its rank are zero.
        """
        batch, num_ut, report = self.point.shape
        axes = {"batch": batch, "num_ut": num_ut, "report": report}
        noise = checks.spread("no", checks.positive("no", no), batch=batch, num_ut=num_ut)
        listens = checks.spread("serving", checks.mask("serving", serving), **axes)
        kept = checks.numbers("csi_correlation", csi_correlation, -1, 1)
        gains = self.beam_gains(noise, checks.spread("csi_correlation", kept, **axes) ** 2)
        layers, antennas = min(self.max_rank, self.shape[4]), self.shape[4]
        rank = self.rank[..., None]
        weights = column_gains(gains, listens[..., None], rank, rank, layers, antennas)
        return unflatten(weights @ projectors(antennas)[self.entry])

    def layer_covariances(
        self,
        reports: tuple[IntArray, IntArray, IntArray],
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
            serving: Whether the terminal listens to the report's point, ``[n, 1]``.
            sent: The layers that the terminal would tell apart, ``[n, 1]``.
            layers: The length of the result's axis of layers.
        """
        gains, antennas = self.beam_gains(noise, self.of_reports(trust))[reports], self.shape[4]
        weights = column_gains(gains, serving, self.rank[reports][:, None], sent, layers, antennas)
        return np.asarray(weights @ projectors(antennas)[self.entry[reports]])

    @cached_property
    def entry(self) -> IntArray:
        """Each precoder's row in ``projectors``, ``[batch, num_ut, report, subband]``."""
        book = self.ports[self.point] * SIZES.shape[1] + self.rank
        return np.asarray(book[..., None] * SIZES.max() + self.pmi)

    def of_reports(self, links: FloatArray) -> FloatArray:
        """``[batch, num_ut, num_bs]`` to ``[batch, num_ut, report]``; zero without a point."""
        return np.take_along_axis(links, self.point, axis=-1) * (self.point >= 0)

    def beam_gains(self, noise: FloatArray, trust: FloatArray) -> FloatArray:
        """``Spread``'s four as power gains, ``[batch, num_ut, report, subband, 4]``.

        What is not to ``trust``, ``[batch, num_ut, report]``, is white at the long-term gain.
        """
        received, gain = self.gain * self.density, self.of_reports(self.gain)
        sends = (self.point[..., None] != np.arange(self.shape[3])).cumprod(axis=2)
        disturbance = noise[..., None] + np.vecdot(sends, received[:, :, None])
        per_sinr = (self.rank.clip(1) * disturbance / self.density[self.point])[..., None]
        shares = _spreads(self.shape[2], self.max_rank)[self.ports[self.point], self.rank]
        expected = (shares[..., 0] * gain)[..., None]
        signal = np.clip(expected, per_sinr * _LOWEST[self.cqi], per_sinr * _HIGHEST[self.cqi])
        shares[..., 0] = 1
        trust = trust * (gain > 0)
        known = signal[..., None] * (trust[..., None] * shares)[..., None, :]
        return np.asarray(known + ((1 - trust) * gain)[..., None, None])

    def links(self, noise: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Which links have a report, and each link's gain over the band as far as it is known."""
        _, _, along, across = self.beam_gains(noise, np.ones(self.point.shape)).mean(axis=3).T
        share = self.rank / self.ports[self.point]
        report = b, u, _ = np.nonzero(self.point >= 0)
        reported, gain = np.zeros(self.gain.shape, np.bool_), self.gain.copy()
        reported[b, u, self.point[report]] = True
        gain[b, u, self.point[report]] = (share * along.T + (1 - share) * across.T)[report]
        return reported, gain

    @property
    def _most(self) -> IntArray:
        return np.minimum(self.ports[self.point], min(self.max_rank, self.shape[2]))

    @property
    def _choices(self) -> IntArray:
        return SIZES[self.ports[self.point], self.rank]


def column_gains(
    gains: FloatArray,
    serving: ArrayLike,
    rank: IntArray,
    sent: IntArray,
    layers: int,
    antennas: int,
) -> FloatArray:
    """From ``Feedback.beam_gains`` to what each layer hears of each column of the report's basis.

    Args:
        gains: ``[..., 4]``.
        serving: Whether the terminal listens to this point, ``[...]``.
        rank: As reported, ``[...]``.
        sent: The layers that the terminal would tell apart, ``[...]``. Their CQI covers what they
            still hear of each other.
        layers: In the result, ``[..., layer, column]``.
        antennas: Its columns.
    """
    signal, leak, along, across = np.moveaxis(gains, -1, 0)[..., None, None]
    layer, column = np.ogrid[:layers, :antennas]
    sent = sent[..., None, None]
    own = (signal * (column == layer) + leak * (column >= sent)) * (layer < sent)
    overheard = np.where(column < rank[..., None, None], along, across)
    return np.where(np.asarray(serving)[..., None, None], own, overheard)


@cache
def projectors(antennas: int) -> FloatArray:
    """``w wᴴ`` for the columns of every precoder's basis, ``[entry, column, flat]``."""
    beams = _beams(antennas)
    return flatten(beams[..., None] * beams[..., None, :].conj())


@cache
def _beams(antennas: int) -> ComplexArray:
    """All codebooks, padded with zeros: ``[ports × rank × pmi, column, ant]``."""
    beams = np.zeros((*SIZES.shape, SIZES.max(), antennas, antennas), np.complex128)
    for ports, rank in np.argwhere(SIZES[: antennas + 1]).tolist():
        beams[ports, rank, : SIZES[ports, rank], :ports, :ports] = bases(ports, rank).mT
    return beams.reshape(-1, antennas, antennas)


@cache
def _spreads(receivers: int, max_rank: int) -> FloatArray:
    """``[ports, rank, 4]``."""
    table = np.zeros((*SIZES.shape, len(Spread._fields)))
    for ports in PORTS:
        for rank in range(1, min(ports, receivers, max_rank) + 1):
            table[ports, rank] = spread(ports, receivers, rank)
    return table
