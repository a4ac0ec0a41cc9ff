"""The channel as the design sees it: one covariance for each stream, point and subband."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.linalg import traces
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.scheduler.association import Choices
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.kernel import channel as kernel
from dps_rrm.scheduler.layout import Layout
from dps_rrm.scheduler.plan import Allocation

MAX_PROBES = 12
"""Samples of a subband on which interference from other clusters is estimated."""
FAINT, ROUGHLY_FAINT = 2e-3, 0.01
"""Share of a user's disturbance below which a point's beams are not worth evaluating, with exact
CSI and otherwise."""
NOTICEABLE = 0.03
"""The same for the direction of the harm that a point could do to another cluster's user."""

_NO_SLOTS = np.zeros((0, 0, 0), np.int64)
_NO_BEAMS = kernel.Beams(_NO_SLOTS, _NO_SLOTS, np.zeros((0, 0, 0, 0), np.complex128))


class Channel(ABC):
    """In units where noise with outside interference is 1, as is each point's even power density.

    A terminal with several antennas listens to each layer through a combiner. That starts out
    facing one point, its focus, and then follows the beams.

    Attributes:
        covariance: ``[cluster, subband, stream, point, flat]``; beam ``w`` delivers ``wᴴ R w``.
        noise: The unit of noise, W, ``[cluster, subband, stream]``.
        density: The unit of power, W per subcarrier, ``[cluster, point]``.
        given, measured: For joint transmission, which only a ``SampledChannel`` allows.
    """

    inputs: Inputs
    layout: Layout
    covariance: FloatArray
    noise: FloatArray
    density: FloatArray
    given: kernel.Given
    measured: kernel.Measured

    @cached_property
    def strength(self) -> FloatArray:
        """A bound on a lone first layer's SINR, ``[cluster, subband, user, point]``."""
        return traces(self.covariance)[:, :, :: self.layout.layers]

    def narrow(self, choices: Choices) -> Choices:
        """Those of the choices for which the covariances hold."""
        return choices

    @abstractmethod
    def towards(self, focus: IntArray) -> "Channel":
        """With the combiners facing other points, ``[cluster, user]``."""

    @abstractmethod
    def follow(self, allocation: Allocation) -> None:
        """Turn the combiners, in place, to beams from single points."""

    @abstractmethod
    def harm(self, price: FloatArray, density: FloatArray) -> FloatArray:
        """``Σ price × R`` over the users of other clusters, ``[batch, num_bs, subband, flat]``.

        Args:
            price: Of a watt of interference, ``[cluster, user, subband]``.
            density: Each point's cap for one subcarrier, W, ``[num_bs]``.
        """


class SampledChannel(Channel):
    """From explicit CSI, through an MMSE combiner for each of its samples."""

    def __init__(self, inputs: Inputs, layout: Layout, given: kernel.Given) -> None:
        receivers, antennas = inputs.h.shape[2], inputs.antennas
        (clusters, users), points, subbands = layout.ut.shape, layout.bs.shape[1], len(layout.size)
        streams, samples = users * layout.layers, len(given.place) if receivers > 1 else 0
        self.inputs, self.layout, self.given, self.density = inputs, layout, given, given.density
        self.covariance = np.zeros((clusters, subbands, streams, points, antennas**2))
        self.noise = np.ones((clusters, subbands, streams))
        self.measured = kernel.Measured(
            covariance=self.covariance,
            error=np.zeros((clusters, streams, points, antennas**2)),
            noise=self.noise,
            disturbance=np.zeros((clusters, users, subbands, receivers**2)),
            combiner=np.zeros((clusters, streams, receivers, 2, samples)),
        )
        _run(inputs, layout, given, _NO_BEAMS, self.measured)

    def towards(self, focus: IntArray) -> Channel:
        if self.inputs.single_antenna:
            return self
        return SampledChannel(self.inputs, self.layout, self.given._replace(focus=focus))

    def follow(self, allocation: Allocation) -> None:
        plan = allocation.plan
        if self.inputs.single_antenna or plan.beam.shape[3] > 1:
            return
        density = np.take_along_axis(self.density[:, None], plan.point.clip(0), axis=-1)
        beams = kernel.Beams(
            np.where(plan.target > 0, allocation.member, -1),
            np.ascontiguousarray(plan.point),
            plan.beam[..., 0, :] * np.sqrt(plan.power * density)[..., None],
        )
        _run(self.inputs, self.layout, self.given, beams, self.measured)

    def harm(self, price: FloatArray, density: FloatArray) -> FloatArray:
        inputs, layout, given = self.inputs, self.layout, self.given
        batch, _, receivers, _, antennas, *_ = inputs.h.shape
        gain = layout.all_links(inputs.gain) * ~given.inside[:, None]
        disturbance = self.noise[:, :, :: layout.layers].mean(axis=1)[..., None]
        loud = (gain * density > NOTICEABLE * disturbance) & price.any(axis=-1, keepdims=True)
        trust = layout.all_links(inputs.trust) * loud
        white = ((1 - trust) * gain).mT @ price
        harm = white.reshape(batch, -1, *white.shape[1:]).sum(axis=1)[..., None]
        harm = harm * np.eye(antennas).ravel()
        # Two halves, whatever the number of threads, so that the sum is always the same.
        halves, count = np.zeros((2, *harm.shape)), layout.ut.size

        def work(start: int, stop: int) -> None:
            scratch = kernel.new_scratch(receivers, antennas, layout.layers, given)
            for half in range(start, stop):
                users = half * count // 2, (half + 1) * count // 2
                arrays = self.measured.combiner, price, trust, halves[half]
                kernel.price_links(_rows(inputs.h), given, *arrays, scratch, *users)

        run_in_slices(work, 2, cost_us=loud.sum() / 2)
        return harm + halves.sum(axis=0)


def measure(
    inputs: Inputs, layout: Layout, focus: IntArray, density: FloatArray, sent: ComplexArray
) -> Channel:
    """Measure every link inside a cluster.

    Args:
        inputs: The TTI.
        layout: Its clusters.
        focus: The point to which a terminal turns its antennas, ``[cluster, user]``.
        density: Each point's cap for one subcarrier, W, ``[num_bs]``.
        sent: Expected transmit covariances, ``[batch, num_bs, subband, ant, ant]``.
    """
    *_, symbols, subcarriers = inputs.h.shape
    exact = bool((inputs.trust == 1).all())
    probe, probes = _probes(layout, symbols, exact)
    inside = (layout.bs[:, :, None] == np.arange(sent.shape[1])).any(axis=1)
    white, antennas = _interferers(inputs, layout, inside, sent, FAINT if exact else ROUGHLY_FAINT)
    trust, wideband, spread = _csi_error(inputs, layout)
    given = kernel.Given(
        batch=layout.batch,
        ut=layout.ut,
        bs=layout.bs,
        inside=inside,
        focus=focus,
        density=density[layout.bs],
        white=white,
        antennas=antennas,
        place=(np.arange(subcarriers)[:, None] + subcarriers * np.arange(symbols)).ravel(),
        edges=layout.edges * symbols,
        probe=probe,
        probe_edges=np.append(0, probes.cumsum()),
        sent=_for_probes(sent, probes),
        trust=trust,
        wideband=wideband,
        spread=spread,
    )
    return SampledChannel(inputs, layout, given)


def _run(
    inputs: Inputs, layout: Layout, given: kernel.Given, beams: kernel.Beams, out: kernel.Measured
) -> None:
    *_, receivers, num_bs, antennas, _, _ = inputs.h.shape

    def work(start: int, stop: int) -> None:
        scratch = kernel.new_scratch(receivers, antennas, layout.layers, given)
        kernel.measure_users(_rows(inputs.h), given, beams, out, scratch, start, stop)

    samples = layout.bs.shape[1] * len(given.place) + num_bs * len(given.probe) / 4
    run_in_slices(work, layout.ut.size, cost_us=5e-4 * receivers * antennas**2 * samples)


def _rows(h: ComplexArray) -> ComplexArray:
    return h.reshape(*h.shape[:5], -1)


def _interferers(
    inputs: Inputs, layout: Layout, inside: BoolArray, sent: ComplexArray, faint: float
) -> tuple[FloatArray, IntArray]:
    """Split the points into the faint, counted by their mean gain, and the rest.

    Returns:
        Noise and other clusters' faint interference, ``[cluster, user, subband]``, and for the
        rest how many antennas send, ``[cluster, user, bs]``.
    """
    power = np.einsum("...ii->...i", sent.real)
    antennas = ((power.sum(axis=2) > 0) * np.arange(1, power.shape[-1] + 1)).max(axis=-1)
    gain = layout.all_links(inputs.gain)
    gain *= (power.shape[-1] / antennas.clip(1))[layout.batch, None]  # Padding dilutes the mean.
    density, noise = power.sum(axis=-1)[layout.batch], layout.users(inputs.noise, 1.0)[..., None]
    level, outside = gain * density.max(axis=-1)[:, None], gain * ~inside[:, None]
    loud = level > faint * (noise + outside @ density.mean(axis=-1, keepdims=True))
    return noise + (outside * ~loud) @ density, loud * antennas[layout.batch, None]


def _probes(layout: Layout, symbols: int, exact: bool) -> tuple[IntArray, IntArray]:
    """Samples spread over each subband's frequencies and symbols, and how many each has.

    Unless the CSI is ``exact``, half of the samples tell about as much as all.
    """
    samples = layout.size * symbols
    probes = np.minimum(samples, MAX_PROBES if exact else np.clip(samples // 2, 3, MAX_PROBES))
    subband = np.repeat(np.arange(len(probes)), probes)
    rank = np.arange(len(subband)) - (probes.cumsum() - probes)[subband]
    offset = (2 * rank + 1) * layout.size[subband] // (2 * probes[subband])
    return rank % symbols * layout.edges[-1] + layout.edges[subband] + offset, probes


def _for_probes(sent: ComplexArray, probes: IntArray) -> FloatArray:
    halved = np.moveaxis(sent * (1 - np.eye(sent.shape[-1]) / 2), 2, -1)
    return np.repeat(np.stack([halved.real, halved.imag], axis=-2), probes, axis=-1)


def _csi_error(inputs: Inputs, layout: Layout) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The channel at sending time, given the CSI: the kernel's trust, wideband and spread.

    Estimation error is white. What has aged is drawn anew from the link's own directions, for
    which the mean over the band stands in; the fewer the subbands, the less that mean is believed.
    """
    ratio, trust = layout.links(inputs.csi_error), layout.links(inputs.trust, 1.0)
    shrink, doubt = 1 / (1 + ratio) ** 2, 1 / len(layout.size)
    aged = np.maximum(shrink - trust, 0)
    return trust, (1 - doubt) * aged, ratio * shrink + doubt * aged
