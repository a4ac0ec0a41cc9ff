"""The precoder that suits a channel best, for an MMSE receiver and one MCS on all layers."""

from functools import cache

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.codebook import bases
from dps_rrm.numerics.linalg import flatten, unflatten

TIE = 1e-9
"""Precoders that span the same space are equally good: the lowest index wins, not rounding."""
CHUNK = 512
"""Samples that are searched at once, so that the work stays in the processor's cache."""


def gram_of(h: ComplexArray) -> FloatArray:
    """``Hᴴ H``, flat, of ``[..., ut_ant, port]``."""
    # In flat form conj(x) y is (Re x - Im x) Re y + (Re x + Im x) Im y.
    left = np.concatenate([h.real - h.imag, h.real + h.imag], axis=-2)
    gram = left.mT @ np.concatenate([h.real, h.imag], axis=-2)
    return gram.reshape(*h.shape[:-2], h.shape[-1] ** 2)


def best_precoder(gram: FloatArray, ports: int, rank: int) -> tuple[IntArray, FloatArray]:
    """The index with the least mean square error over samples and layers, and that error's SINR.

    Args:
        gram: Of the whitened channel at the point's whole power, ``[subband, sample, flat]``.
        ports: 2 or 4.
        rank: The layers, which share the power evenly.
    """
    weights, (count, samples, flat) = _weights(ports, rank), gram.shape
    error, step = np.empty((len(weights) // rank**2, count)), max(CHUNK // samples, 1)
    for start in range(0, count, step):
        some = gram[start : start + step].swapaxes(0, 1).reshape(-1, flat)
        layers = (weights @ some.T).reshape(rank**2, len(error), samples, -1)
        error[:, start : start + step] = _total_error(layers, rank).mean(axis=1) / rank
    least = error.min(axis=0)
    return (error <= least * (1 + TIE)).argmax(axis=0), np.maximum(1 / least - 1, 0)


@cache
def _weights(ports: int, rank: int) -> FloatArray:
    """From ``G`` to every precoder's ``Wᴴ G W``, both flat: ``[entry × pmi, flat]``."""
    precoder = bases(ports, rank)[:, None, :, :rank] / rank**0.5
    images = flatten(precoder.conj().mT @ unflatten(np.eye(ports**2)) @ precoder)
    return images.transpose(2, 0, 1).reshape(-1, ports**2)


def _total_error(flat: FloatArray, rank: int) -> FloatArray:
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
