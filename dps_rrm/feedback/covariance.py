"""The covariances that the network makes of reports, in the flat form of ``numerics.linalg``."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.quantisation import orthonormal, remainder
from dps_rrm.numerics.linalg import flatten

CHUNK = 2**16
"""Entries that are built at once, so that the work stays in the processor's cache."""


def write_covariances(
    out: FloatArray,
    rows: IntArray,
    layers: ComplexArray,
    directions: ComplexArray,
    gains: FloatArray,
    listening: bool,
) -> None:
    """Add up the gain along the layers and the quantisation error beside them.

    Args:
        out: ``[report, subband, layer, flat]``, zero at first. It may pad the ports.
        rows: The reports to write.
        layers: Their unit beams, ``[row, subband, layer, port]``.
        directions: Their long-term covariances, ``[row, port, port]``.
        gains: Along a layer, and of the mean beam beside all layers, ``[row, subband, 2]``.
        listening: Each layer hears only its own beam, since the CQI covers what it hears of the
            others. Otherwise the terminal listens elsewhere, and all its layers hear all beams.
    """
    basis = orthonormal(layers)
    scale, left, right = remainder(directions, basis)
    along, error = gains[..., :1, None], (gains[..., 1] * scale)[..., None, None]
    left, white = -error * left, directions
    if listening:
        layers = layers[:, :, : out.shape[2]]
    else:
        left, right = np.concatenate([left, along * basis], 2), np.concatenate([right, basis], 2)
    if missing := round(out.shape[3] ** 0.5) - layers.shape[3]:
        ports = (0, 0), (0, 0), (0, 0), (0, missing)
        layers, left, right = (np.pad(vectors, ports) for vectors in (layers, left, right))
        white = np.pad(white, ((0, 0), (0, missing), (0, missing)))
    step = max(CHUNK // out[0].size, 1)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        shared = _outer_sum(left[part], right[part])
        shared += error[part, :, 0] * flatten(white[part])[:, None]
        if listening:
            own = _outer_sum((along[part] * layers[part])[..., None, :], layers[part, ..., None, :])
            own += shared[:, :, None]
            out[rows[part], :, : own.shape[2]] = own
        else:
            out[rows[part]] = shared[:, :, None]


def _outer_sum(x: ComplexArray, y: ComplexArray) -> FloatArray:
    """``Σ x yᴴ``, flat, of ``[..., vector, port]``."""
    left = np.concatenate([x.real + x.imag, x.imag - x.real], axis=-2)
    flat = left.mT @ np.concatenate([y.real, y.imag], axis=-2)
    return flat.reshape(*x.shape[:-2], -1)
