"""The channel as the design sees it: one covariance for each link and subband."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.kernel import channel as kernel
from dps_rrm.scheduler.layout import Layout
from dps_rrm.solver.threads import run_in_slices

MAX_PROBES = 12
"""Samples of a subband on which interference from other clusters is estimated."""
FAINT = 2e-3
"""Share of a user's disturbance below which a point's beams are not worth evaluating."""


@dataclass(frozen=True)
class Channel:
    """In units where noise with outside interference is 1, as is each point's even power density.

    Attributes:
        covariance: ``[cluster, subband, user, point, ant, ant]``; beam ``w`` delivers ``wᴴ R w``.
        strength: Its trace, a bound on the SINR of a lone user at that density.
        density: The unit of power, W per subcarrier, ``[cluster, point]``.
        noise: The unit of noise, W, ``[cluster, subband, user]``.
        combiner: ``[cluster, user, ut_ant, subcarrier × symbol]``; no samples for one antenna.
        trust: Factor on the CSI's covariance, ``[cluster, user, point]``.
        error: Covariance added for the CSI's error, in physical units,
            ``[cluster, user, point, ant, ant]``; ``None`` for exact CSI.
    """

    covariance: ComplexArray
    strength: FloatArray
    density: FloatArray
    noise: FloatArray
    combiner: ComplexArray
    trust: FloatArray
    error: ComplexArray | None


def flat(matrices: ComplexArray) -> FloatArray:
    """Each matrix as a row of real numbers, the form that the kernels take."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], -1).view(np.float64)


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
    covariance, noise, combiner = _run_kernel(inputs, layout, focus, sent)
    trust, error = _csi_error(inputs, layout, covariance)
    rows = flat(covariance)
    if error is not None:
        rows *= trust[:, None, :, :, None]
        covariance += error[:, None]
    density = density[layout.bs]
    rows *= (density[:, None, None] / noise[..., None])[..., None]
    strength = np.einsum("...ii->...", covariance.real)
    return Channel(covariance, strength, density, noise, combiner, trust, error)


def _run_kernel(
    inputs: Inputs, layout: Layout, focus: IntArray, sent: ComplexArray
) -> kernel.Measured:
    h = inputs.h
    *_, num_ut_ant, num_bs, num_bs_ant, symbols, subcarriers = h.shape
    (clusters, users), points, subbands = layout.ut.shape, layout.bs.shape[1], len(layout.size)
    probe, probes = _probes(layout, symbols)
    white, antennas = _interferers(inputs, layout, sent)
    given = kernel.Given(
        batch=layout.batch,
        ut=layout.ut,
        bs=layout.bs,
        focus=focus,
        white=white,
        antennas=antennas,
        place=(np.arange(subcarriers)[:, None] + subcarriers * np.arange(symbols)).ravel(),
        edges=layout.edges * symbols,
        probe=probe,
        probe_edges=np.append(0, probes.cumsum()),
        sent=_for_probes(sent, probes),
    )
    samples = symbols * subcarriers
    out = kernel.Measured(
        np.zeros((clusters, subbands, users, points, num_bs_ant, num_bs_ant), np.complex128),
        np.ones((clusters, subbands, users)),
        np.zeros((clusters, users, num_ut_ant, samples if num_ut_ant > 1 else 0), np.complex128),
    )
    rows = h.reshape(*h.shape[:5], samples)

    def work(start: int, stop: int) -> None:
        scratch = kernel.new_scratch(num_ut_ant, num_bs_ant, given)
        kernel.measure_users(rows, given, out, scratch, start, stop)

    products = num_ut_ant * num_bs_ant**2 * (points * samples + num_bs * len(probe))
    run_in_slices(work, clusters * users, cost_us=1e-3 * products)
    return out


def _interferers(inputs: Inputs, layout: Layout, sent: ComplexArray) -> tuple[FloatArray, IntArray]:
    """Split other clusters' points into the faint, counted by their mean gain, and the rest.

    Returns:
        Noise and faint interference, ``[cluster, user, subband]``, and for the rest how many
        antennas send, ``[cluster, user, bs]``.
    """
    power = np.einsum("...ii->...i", sent.real)
    antennas = ((power.sum(axis=2) > 0) * np.arange(1, power.shape[-1] + 1)).max(axis=-1)
    inside = (layout.bs[:, :, None] == np.arange(sent.shape[1])).any(axis=1)
    gain = inputs.gain[layout.batch[:, None], layout.ut] * ~inside[:, None]
    gain *= (power.shape[-1] / antennas.clip(1))[layout.batch, None]  # Padding dilutes the mean.
    density, noise = power.sum(axis=-1)[layout.batch], layout.users(inputs.noise, 1.0)[..., None]
    level = gain * density.max(axis=-1)[:, None]
    loud = level > FAINT * (noise + gain @ density.mean(axis=-1, keepdims=True))
    return noise + (gain * ~loud) @ density, loud * antennas[layout.batch, None]


def _probes(layout: Layout, symbols: int) -> tuple[IntArray, IntArray]:
    """Samples spread over each subband's frequencies and symbols, and how many each has."""
    samples = layout.size * symbols
    probes = np.minimum(samples, MAX_PROBES)
    subband = np.repeat(np.arange(len(probes)), probes)
    rank = np.arange(len(subband)) - (probes.cumsum() - probes)[subband]
    offset = (2 * rank + 1) * layout.size[subband] // (2 * probes[subband])
    return rank % symbols * layout.edges[-1] + layout.edges[subband] + offset, probes


def _for_probes(sent: ComplexArray, probes: IntArray) -> FloatArray:
    halved = np.moveaxis(sent * (1 - np.eye(sent.shape[-1]) / 2), 2, -1)
    return np.repeat(np.stack([halved.real, halved.imag], axis=-2), probes, axis=-1)


def _csi_error(
    inputs: Inputs, layout: Layout, covariance: ComplexArray
) -> tuple[FloatArray, ComplexArray | None]:
    """The mean and the spread of the channel at sending time, given the CSI.

    Estimation error is white. What has aged is drawn anew from the link's own directions, for
    which the mean over the band stands in; the fewer the subbands, the less that mean is believed.
    """
    ratio = layout.links(inputs.csi_error)
    kept = layout.links(inputs.csi_correlation, 1.0) ** 2
    shrink = 1 / (1 + ratio)
    trust = kept * shrink**2
    if not ratio.any() and (kept == 1).all():
        return trust, None
    antennas, doubt = covariance.shape[-1], 1 / len(layout.size)
    wideband = np.einsum("s,csuqmn->cuqmn", layout.width, covariance)
    gain = np.einsum("...ii->...", wideband.real) / antennas
    aged = (1 - kept) * shrink**2
    white = gain * (ratio * shrink**2 + doubt * aged)
    error = wideband * ((1 - doubt) * aged)[..., None, None]
    return trust, error + white[..., None, None] * np.eye(antennas)
