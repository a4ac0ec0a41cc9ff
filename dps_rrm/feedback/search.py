"""How a terminal scores precoders: by the error of an MMSE receiver, with one MCS on all layers."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray

TIE = 1e-9
"""Precoders that span the same space are equally good: the lowest index wins, not rounding."""


def gram_of(h: ComplexArray) -> FloatArray:
    """``Hᴴ H``, flat, of ``[..., row, column]``."""
    # In flat form conj(x) y is (Re x - Im x) Re y + (Re x + Im x) Im y.
    left = np.concatenate([h.real - h.imag, h.real + h.imag], axis=-2)
    gram = left.mT @ np.concatenate([h.real, h.imag], axis=-2)
    return gram.reshape(*h.shape[:-2], h.shape[-1] ** 2)


def through(links: ComplexArray, beams: ComplexArray) -> ComplexArray:
    """``[link, subband, sample, ut_ant, port]`` through ``[link, subband or 1, beam, port]``."""
    rows = links.reshape(len(links), beams.shape[1], -1, links.shape[-1])
    return (rows @ beams.mT).reshape(*links.shape[:-1], -1)


def mean_error(received: ComplexArray) -> FloatArray:
    """The mean square error over samples and layers, for unit noise.

    Args:
        received: ``[link, subband, sample, ut_ant, layer, ...]``.

    Returns:
        ``[link, subband, ...]``.
    """
    layers = np.moveaxis(received, (4, 3), (0, 1))
    rank = len(layers)
    flat = np.empty((rank, rank, *layers.shape[2:]))
    for i in range(rank):
        products = (layers[i].conj() * layers[: i + 1]).sum(axis=1)
        flat[i, : i + 1] = products.real + products.imag
        flat[: i + 1, i] = products.real - products.imag
    return total_error(flat.reshape(-1, *flat.shape[2:]), rank).mean(axis=2) / rank


def sinr_of(error: FloatArray) -> FloatArray:
    """The SINR at which an MMSE receiver has this mean square error."""
    return np.maximum(1 / error - 1, 0)


def first_least(error: FloatArray, axis: int) -> IntArray:
    """The lowest index among those that tie for the least of a positive ``error``."""
    return np.asarray((error <= error.min(axis, keepdims=True) * (1 + TIE)).argmax(axis))


def total_error(flat: FloatArray, rank: int) -> FloatArray:
    """``tr (I + A)⁻¹`` for ``A`` flat along the first axis, which it overwrites."""
    flat[:: rank + 1] += 1
    if rank == 1:
        return np.asarray(1 / flat[0])
    if rank == 2:
        trace = flat[0] + flat[3]
        determinant = flat[0] * flat[3] - (flat[1] ** 2 + flat[2] ** 2) / 2
        return np.asarray(trace / np.maximum(determinant, trace - 1))
    # Goodnight's sweep leaves minus the inverse. LAPACK would take a call for each matrix.
    square = flat.reshape(rank, rank, *flat.shape[1:])
    matrix = square * (0.5 + 0.5j) + square.swapaxes(0, 1) * (0.5 - 0.5j)
    for k in range(rank):
        pivot = 1 / np.maximum(matrix[k, k].real, 1)
        column = matrix[:, k] * pivot
        matrix -= column[:, None] * matrix[k]
        matrix[:, k], matrix[k] = column, column.conj()
        matrix[k, k] = -pivot
    return np.asarray(-np.trace(matrix).real)
