"""How much of a channel lies along its reported precoder, and how much beside it."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.feedback.search import mean_error, sinr_of, through

SNR = 10.0
"""Linear, for one pair of antennas at the point's whole power: that of a typical user."""


class Gains(NamedTuple):
    """Mean power gains of unit beams, over the link's long-term gain.

    Attributes:
        signal: Of a layer's own beam after the MMSE receiver, as a CQI tells it.
        leak: Of a beam orthogonal to the layers sent, as far as that receiver cannot reject it.
        along: Of one of the precoder's beams, while the terminal listens to another point.
        across: Of a beam orthogonal to the precoder, likewise.
    """

    signal: float
    leak: float
    along: float
    across: float


def gaussian(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Circular, of unit variance."""
    parts = rng.normal(size=(2, *shape))
    return np.asarray((parts[0] + 1j * parts[1]) / 2**0.5)


def mean_gains(
    h: ComplexArray,
    layers: ComplexArray,
    sent: int,
    others: list[ComplexArray],
    power: float,
    expected: float,
) -> Gains:
    """Measure the gains on drawn channels.

    Args:
        h: Of unit mean gain, ``[draw, subband, sample, ut_ant, port]``.
        layers: The reported beams, ``[draw, subband, layer, port]``.
        sent: How many of them are sent.
        others: Trials, each with the beams of co-scheduled users, ``[draw, subband, beam, port]``.
        power: Of each beam in those trials, over the noise.
        expected: What the network's model has a trial's beams deliver, if ``leak`` is 1.
    """
    rank, ports = layers.shape[-2:]
    own = through(h, layers[:, :, :sent])
    signal = sinr_of(mean_error(own * (SNR / sent) ** 0.5)).mean() * sent / SNR
    along = np.mean(abs(through(h, orthonormal(layers))) ** 2)
    across = (ports * np.mean(abs(h) ** 2) - rank * along) / (ports - rank) if rank < ports else 0
    alone, leak = sinr_of(mean_error(own * power**0.5)), 0.0
    for beams in others:
        received = np.concatenate([own, through(h, beams)], axis=-1)
        gram = np.eye(received.shape[-1]) + power * received.conj().mT @ received
        error = np.linalg.inv(gram).diagonal(0, -2, -1).real[..., :sent].mean(axis=(2, 3))
        leak += np.mean(alone / sinr_of(error) - 1) / (power * expected * len(others))
    return Gains(float(signal), float(leak), float(along), float(across))


def orthonormal(layers: ComplexArray) -> ComplexArray:
    """Gram-Schmidt on ``[..., layer, port]``. A layer that adds no direction becomes zero."""
    basis = layers.copy()
    for k in range(1, basis.shape[-2]):
        basis[..., [k], :] = unit(beside(basis[..., [k], :], basis[..., :k, :]))
    return basis


def beside(beams: ComplexArray, basis: ComplexArray) -> ComplexArray:
    """The part of ``[..., beam, port]`` that is orthogonal to an orthonormal ``basis``."""
    return np.asarray(beams - beams @ basis.conj().mT @ basis)


def unit(beams: ComplexArray) -> ComplexArray:
    """Of length 1 along the last axis, or zero where only rounding is left of a unit beam."""
    length = np.linalg.vector_norm(beams, axis=-1, keepdims=True)
    return np.asarray(beams / np.where(length > 1e-9, length, np.inf))


def remainder(
    directions: ComplexArray, basis: ComplexArray
) -> tuple[FloatArray, ComplexArray, ComplexArray]:
    """The shape of the quantisation error: ``c (I - P) S (I - P)``, with a mean gain of 1.

    Args:
        directions: The long-term covariance ``S``, ``[link, port, port]``.
        basis: Orthonormal beams onto which ``P`` projects, ``[link, subband, beam, port]``.

    Returns:
        ``c``, ``[link, subband]``, and vectors ``x`` and ``y``, ``[link, subband, vector, port]``,
        for which the shape is ``c (S - Σ x yᴴ)``.
    """
    links, _, count, ports = basis.shape
    image = (basis.reshape(links, -1, ports) @ directions.mT).reshape(basis.shape)
    inner = image @ basis.conj().mT
    half = image - inner @ basis / 2
    left = ports - np.einsum("...ii", inner.real)
    scale = (ports - count) / np.maximum(left, 1e-9)
    return scale, np.concatenate([basis, half], axis=2), np.concatenate([half, basis], axis=2)
