"""The ``Channel`` of a network that has explicit CSI."""

import operator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.observation import measurement as kernel
from dps_rrm.scheduler.observation.channel import Channel, Views

MAX_PROBES = 12
"""Samples of a subband on which interference from other points is estimated."""
FAINT, ROUGHLY_FAINT = 2e-3, 0.01
"""The share of a user's disturbance below which a point counts as white noise, with exact CSI and
with inexact CSI."""
SPARE_BYTES = 2**24
"""The largest measurement that is kept for the next TTI."""
NOISY = 0.25
"""A link with a greater ``csi_error`` counts as white noise too. The error adds to the power of its
estimate, which would overstate the interference by more than 1 dB."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """What the CSI shows. It holds until the next report, whereas the CSI's error grows with age.

    Attributes:
        h: The CSI, ``[user, ut_ant, bs, ant, symbol × subcarrier]``.
    """

    views: Views
    h: ComplexArray
    sampling: kernel.Sampling
    measured: kernel.Measured


class Measurements:
    """Measures explicit CSI, and keeps the last result for as long as the same report is given."""

    def __init__(self) -> None:
        self._kept: tuple[tuple[object, ...], FloatArray, Measurement] | None = None

    def channel(
        self, inputs: Inputs, network: Network, views: Views, sent: ComplexArray | None
    ) -> Channel:
        """The channel at sending time. The arguments are those of ``measure``."""
        source, last, self._kept = (inputs.h, network, sent), self._kept, None
        same = last and all(map(operator.is_, last[0], source)) and (last[1] == inputs.noise).all()
        if last and same and last[2].views.same_as(views):
            measurement = last[2]
        else:
            del last  # Its memory is free for the new one.
            measurement = measure(inputs, network, views, sent)
        measured, raw = measurement.measured, measurement.measured.covariance
        if inputs.shared and raw.nbytes <= SPARE_BYTES:
            self._kept = source, inputs.noise, measurement
        covariance = np.empty(raw.shape) if self._kept else raw
        error = np.zeros((len(raw), *raw.shape[2:]))
        share = error_shares(inputs, views.points, raw.shape[1])
        kernel.allow_for_errors(measurement.sampling, measured, share, error, covariance)
        max_rank = np.full(views.stream.shape, views.layers)
        return Channel(views, covariance, measured.noise, max_rank, measurement, error)


def measure(
    inputs: Inputs, network: Network, views: Views, sent: ComplexArray | None
) -> Measurement:
    """Measure the views.

    Args:
        inputs: The TTI.
        network: Its band and points.
        views: What to measure.
        sent: The expected transmit covariances, ``[batch, num_bs, subband, ant, ant]``, or ``None``
            where they do not matter.
    """
    batch, num_ut, receivers, num_bs, antennas, symbols, _ = inputs.h.shape
    h = inputs.h.reshape(batch * num_ut, receivers, num_bs, antennas, -1)
    exact = sent is None or bool((inputs.trust == 1).all())
    place, probe, probes = _samples(network, symbols, exact)
    loud: IntArray
    if sent is None:
        white = inputs.noise.reshape(-1, 1).repeat(len(probes), axis=1)
        loud, expected = np.zeros((len(h), 0), np.int64), np.zeros((batch, 0, 0, 0, 0, 0))
    else:
        white, loud = _interferers(inputs, views, sent, FAINT if exact else ROUGHLY_FAINT)
        halved = np.moveaxis(sent * (1 - np.eye(antennas) / 2), 2, -1)
        expected = np.repeat(np.stack([halved.real, halved.imag], axis=-2), probes, axis=-1)
    ports = inputs.ports[np.arange(len(h))[:, None] // max(num_ut, 1), views.points]
    sampling = kernel.Sampling(
        *(views.user, views.focus, views.main, views.points, ports, views.inside, network.density),
        *(white, loud, place, network.edges * symbols, probe, np.append(0, probes.cumsum())),
        expected,
    )
    streams, points = len(views.user) * views.layers, views.points.shape[1]
    measured = kernel.Measured(
        np.zeros((streams, len(probes), points, antennas**2)),
        np.empty((streams, len(probes))),
        np.empty((len(h), len(probes), receivers**2)),
        np.empty((streams, receivers, 2, len(place) * (receivers > 1))),
    )
    first = np.flatnonzero(np.diff(views.user, prepend=-1, append=-1))

    def work(start: int, stop: int) -> None:
        scratch = kernel.new_scratch(receivers, antennas, views.layers, sampling)
        kernel.measure_views(h, sampling, measured, scratch, first[start : stop + 1])

    samples = points * len(place) + loud.shape[1] * len(probe) / 4
    run_in_slices(work, len(first) - 1, cost_us=5e-4 * receivers * antennas**2 * samples)
    return Measurement(views, h, sampling, measured)


def error_shares(inputs: Inputs, points: IntArray, subbands: int) -> FloatArray:
    """The ``share`` of ``allow_for_errors``: the channel at sending time, given the CSI.

    Estimation error is white. What has aged is drawn anew from the link's own directions, for which
    the mean over the band stands in. The fewer the subbands, the less that mean is believed.
    """
    link = np.arange(len(points))[:, None], points
    ratio = inputs.csi_error.reshape(len(points), -1)[link]
    shrink = 1 / (1 + ratio) ** 2
    trust = shrink * inputs.csi_correlation.reshape(len(points), -1)[link] ** 2
    aged = shrink - trust
    return np.array([trust, aged - aged / subbands, ratio * shrink + aged / subbands])


def _interferers(
    inputs: Inputs, views: Views, sent: ComplexArray, faint: float
) -> tuple[FloatArray, IntArray]:
    """Split the points into the faint, which count by their mean gain, and the rest.

    Returns:
        Noise with other clusters' faint interference, ``[user, subband]``, and for the rest how
        many antennas send, ``[user, bs]``.
    """
    power = np.einsum("...ii->...i", sent.real)
    antennas = ((power.sum(axis=2) > 0) * np.arange(1, power.shape[-1] + 1)).max(axis=-1)[:, None]
    gain, density, noise = inputs.gain, power.sum(axis=-1), inputs.noise[..., None]
    outside = gain * ~views.inside.reshape(gain.shape)
    disturbance = noise + outside @ density.mean(axis=-1, keepdims=True)
    loud = gain * density.max(axis=-1)[:, None] > faint * disturbance
    loud &= inputs.csi_error <= NOISY
    white = noise + (outside * ~loud) @ density
    return white.reshape(len(views.main), -1), (loud * antennas).reshape(views.inside.shape)


@lru_cache(maxsize=16)
def _samples(network: Network, symbols: int, exact: bool) -> tuple[IntArray, IntArray, IntArray]:
    """``Sampling.place`` and ``probe``, and the number of probes in each subband.

    Probes are spread over frequencies and symbols. Unless the CSI is ``exact``, half of the samples
    tell about as much as all.
    """
    size, subcarriers = network.size, network.edges[-1]
    samples = size * symbols
    probes = np.minimum(samples, MAX_PROBES if exact else np.clip(samples // 2, 3, MAX_PROBES))
    subband = np.repeat(np.arange(len(probes)), probes)
    rank = np.arange(len(subband)) - (probes.cumsum() - probes)[subband]
    offset = (2 * rank + 1) * size[subband] // (2 * probes[subband])
    place = (np.arange(subcarriers)[:, None] + subcarriers * np.arange(symbols)).ravel()
    return place, rank % symbols * subcarriers + network.edges[subband] + offset, probes
