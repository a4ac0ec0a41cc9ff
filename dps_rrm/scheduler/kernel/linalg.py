"""Small Hermitian matrices, in place.

Where a matrix enters only through traces it is passed *flat*: its ``2 n²`` real numbers in a row.
"""

import numpy as np
from numba import njit

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.jit.decorators import bare, inlined


@njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, fastmath={"reassoc", "contract"})
def dot(a: FloatArray, b: FloatArray) -> float:
    """``tr(A B)`` for flat matrices. Summed in any order, which allows vector instructions."""
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inlined
def add_scaled(target: FloatArray, scale: float, source: FloatArray) -> None:
    for k in range(len(target)):
        target[k] += scale * source[k]


@inlined
def set_identity(flat: FloatArray, order: int, scale: float) -> None:
    for k in range(len(flat)):
        flat[k] = 0.0
    for m in range(order):
        flat[2 * m * (order + 1)] = scale


@inlined
def set_outer(flat: FloatArray, vector: ComplexArray) -> None:
    """``v vᴴ``."""
    order = len(vector)
    for m in range(order):
        for n in range(order):
            product = vector[m] * vector[n].conjugate()
            flat[2 * (m * order + n)] = product.real
            flat[2 * (m * order + n) + 1] = product.imag


@inlined
def element(flat: FloatArray, order: int, m: int, n: int) -> complex:
    return complex(flat[2 * (m * order + n)], flat[2 * (m * order + n) + 1])


@bare
def cholesky(flat: FloatArray, factor: ComplexArray, least: float) -> None:
    """The lower factor, with reciprocals on its diagonal.

    The matrix is known to exceed ``least`` times the identity; a pivot below that is rounding.
    """
    order = len(factor)
    for n in range(order):
        pivot = flat[2 * n * (order + 1)]
        for k in range(n):
            pivot -= factor[n, k].real ** 2 + factor[n, k].imag ** 2
        reciprocal = 1 / np.sqrt(max(pivot, least))
        factor[n, n] = reciprocal
        for m in range(n + 1, order):
            value = element(flat, order, m, n)
            for k in range(n):
                value -= factor[m, k] * factor[n, k].conjugate()
            factor[m, n] = complex(value.real * reciprocal, value.imag * reciprocal)


@inlined
def solve(factor: ComplexArray, vector: ComplexArray) -> None:
    """Multiply ``vector`` by the inverse of the factored matrix."""
    order = len(factor)
    for m in range(order):
        value = vector[m]
        for k in range(m):
            value -= factor[m, k] * vector[k]
        vector[m] = value * factor[m, m]
    for m in range(order - 1, -1, -1):
        value = vector[m]
        for k in range(m + 1, order):
            value -= factor[k, m].conjugate() * vector[k]
        vector[m] = value * factor[m, m]


@bare
def invert(factor: ComplexArray, flat: FloatArray, column: ComplexArray) -> None:
    """Write the inverse of the factored matrix; ``column`` is scratch."""
    order = len(factor)
    for n in range(order):
        for m in range(order):
            column[m] = 1.0 if m == n else 0.0
        solve(factor, column)
        for m in range(order):
            flat[2 * (m * order + n)] = column[m].real
            flat[2 * (m * order + n) + 1] = column[m].imag


@bare
def first_guess(signal: FloatArray, beam: ComplexArray) -> None:
    """The strongest antenna alone: never orthogonal to a signal that is not zero."""
    order = len(beam)
    best = 0
    for m in range(order):
        if signal[2 * m * (order + 1)] > signal[2 * best * (order + 1)]:
            best = m
    for m in range(order):
        beam[m] = 1.0 if m == best else 0.0


@bare
def refine(
    signal: FloatArray, factor: ComplexArray, beam: ComplexArray, scratch: ComplexArray, steps: int
) -> None:
    """Turn a unit beam towards the top eigenvector of (signal, factored interference)."""
    order = len(beam)
    for _ in range(steps):
        for m in range(order):
            value = 0j
            for n in range(order):
                value += element(signal, order, m, n) * beam[n]
            scratch[m] = value
        solve(factor, scratch)
        length = 0.0
        for m in range(order):
            length += scratch[m].real ** 2 + scratch[m].imag ** 2
        if not length > 0:
            return
        scale = 1 / np.sqrt(length)
        for m in range(order):
            beam[m] = complex(scratch[m].real * scale, scratch[m].imag * scale)


@bare
def quadratic(flat: FloatArray, beam: ComplexArray) -> float:
    """``vᴴ A v``, which rounding must not make negative."""
    order = len(beam)
    total = 0.0
    for m in range(order):
        value = 0j
        for n in range(order):
            value += element(flat, order, m, n) * beam[n]
        total += beam[m].real * value.real + beam[m].imag * value.imag
    return max(total, 0.0)
