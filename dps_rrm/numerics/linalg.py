"""Small Hermitian matrices, in place.

A matrix is held *flat*: the ``n²`` sums of its entries' real and imaginary parts, in a row. The
parts are symmetric and antisymmetric, so nothing is lost, and ``tr(A B)`` is the rows' product.
The hottest steps branch on four antennas, so that the compiler writes their loops out.
"""

import math
from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import (
    LANES,
    gather,
    imag_part,
    lane_sum,
    load,
    real_part,
    scatter,
    splat,
    store,
)

_FLAT_FOUR = 16
_ADJACENT = tuple(range(LANES))


def flatten(matrices: ComplexArray) -> FloatArray:
    """``[..., n, n]`` to ``[..., n²]``, in NumPy."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def unflatten(flat: FloatArray) -> ComplexArray:
    """``[..., n²]`` to ``[..., n, n]``, in NumPy."""
    order = math.isqrt(flat.shape[-1])
    half = flat.reshape(*flat.shape[:-1], order, order) / 2
    matrices = np.empty(half.shape, np.complex128)
    matrices.real, matrices.imag = half + half.mT, half - half.mT
    return matrices


def traces(flat: FloatArray) -> FloatArray:
    """``[..., n²]`` to ``[...]``, in NumPy."""
    order = math.isqrt(flat.shape[-1])
    return np.einsum("...ii->...", flat.reshape(*flat.shape[:-1], order, order))


@inlined
def dot(a: FloatArray, b: FloatArray) -> float:
    """``tr(A B)`` for flat matrices."""
    return lane_sum(_products(a, b, 0)) if len(a) == _FLAT_FOUR else _dot(a, b)


@inlined
def _products(a: FloatArray, b: FloatArray, first: int) -> Any:
    """The lanes' sums of 16 products."""
    lanes = load(a, (first,)) * load(b, (first,))
    for block in range(1, _FLAT_FOUR // LANES):
        lanes += load(a, (first + block * LANES,)) * load(b, (first + block * LANES,))
    return lanes


@bare
def _dot(a: FloatArray, b: FloatArray) -> float:
    lanes, count = splat(0.0), len(a)
    for run in range(count // _FLAT_FOUR):
        lanes += _products(a, b, run * _FLAT_FOUR)
    for k in range(count - count % _FLAT_FOUR, count - LANES + 1, LANES):
        lanes += load(a, (k,)) * load(b, (k,))
    total = lane_sum(lanes)
    for k in range(count - count % LANES, count):
        total += a[np.uintp(k)] * b[np.uintp(k)]
    return total


@inlined
def set_sum(target: FloatArray, first: FloatArray, scale: float, second: FloatArray) -> None:
    """``first + scale · second``."""
    if len(target) == _FLAT_FOUR:
        _set_sum(target, first, scale, second, _FLAT_FOUR)
    else:
        _set_sum(target, first, scale, second, len(target))


@inlined
def _set_sum(
    target: FloatArray, first: FloatArray, scale: float, second: FloatArray, count: int
) -> None:
    for block in range(count // LANES):
        at = (block * LANES,)
        store(target, at, load(first, at) + splat(scale) * load(second, at))
    for k in range(count - count % LANES, count):
        target[np.uintp(k)] = first[np.uintp(k)] + scale * second[np.uintp(k)]


@inlined
def copy(target: FloatArray, source: FloatArray) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@inlined
def add_scaled(target: FloatArray, scale: float, source: FloatArray) -> None:
    set_sum(target, target, scale, source)


@inlined
def rescale(target: FloatArray, factor: float) -> None:
    for k in range(len(target)):
        target[k] *= factor


@inlined
def set_identity(flat: FloatArray, order: int, scale: float) -> None:
    for k in range(len(flat)):
        flat[k] = 0.0
    for m in range(order):
        flat[m * (order + 1)] = scale


@bare
def set_outer(flat: FloatArray, vector: ComplexArray) -> None:
    """``v vᴴ``."""
    if len(vector) == 4:
        _outer(flat, vector, 1.0, False, 4)
    else:
        _outer(flat, vector, 1.0, False, len(vector))


@inlined
def add_outer(flat: FloatArray, vector: ComplexArray) -> None:
    _outer(flat, vector, 1.0, True, len(vector))


@inlined
def _outer(flat: FloatArray, vector: ComplexArray, scale: float, add: bool, order: int) -> None:
    """Write or ``add`` a multiple of ``v vᴴ``."""
    for block in range(order // LANES):
        right = splat(scale) * gather(vector, (block * LANES,), _ADJACENT)
        for m in range(order):
            left, at = vector[m], (m * order + block * LANES,)
            row = splat(left.imag + left.real) * real_part(right)
            row += splat(left.imag - left.real) * imag_part(right)
            store(flat, at, row + load(flat, at) if add else row)
    for n in range(order - order % LANES, order):
        for m in range(order):
            product, k = vector[m] * vector[n].conjugate(), m * order + n
            flat[k] = scale * (product.real + product.imag) + (flat[k] if add else 0.0)


@inlined
def trace(flat: FloatArray, order: int) -> float:
    total = 0.0
    for m in range(order):
        total += flat[m * (order + 1)]
    return total


@inlined
def scaled(value: complex, scale: float) -> complex:
    """Half the work of ``value * scale``, which makes the scale complex."""
    return complex(value.real * scale, value.imag * scale)


@inlined
def element(flat: FloatArray, order: int, m: int, n: int) -> complex:
    lower, upper = flat[m * order + n], flat[n * order + m]
    return complex(0.5 * (lower + upper), 0.5 * (lower - upper))


@bare
def cholesky(flat: FloatArray, factor: ComplexArray, least: float) -> None:
    """The lower factor, with reciprocals on its diagonal.

    The matrix is known to exceed ``least`` times the identity; a pivot below that is rounding.
    """
    if len(factor) == 4:
        _cholesky(flat, factor, least, 4)
    else:
        _cholesky(flat, factor, least, len(factor))


@inlined
def _cholesky(flat: FloatArray, factor: ComplexArray, least: float, order: int) -> None:
    for n in range(order):
        pivot = flat[n * (order + 1)]
        for k in range(n):
            pivot -= factor[n, k].real ** 2 + factor[n, k].imag ** 2
        reciprocal = 1 / np.sqrt(max(pivot, least))
        factor[n, n] = reciprocal
        for m in range(n + 1, order):
            value = element(flat, order, m, n)
            for k in range(n):
                value -= factor[m, k] * factor[n, k].conjugate()
            factor[m, n] = scaled(value, reciprocal)


@inlined
def solve(factor: ComplexArray, vector: ComplexArray, order: int) -> None:
    """Multiply ``vector`` by the inverse of the factored matrix."""
    for m in range(order):
        value = vector[m]
        for k in range(m):
            value -= factor[m, k] * vector[k]
        vector[m] = scaled(value, factor[m, m].real)
    for m in range(order - 1, -1, -1):
        value = vector[m]
        for k in range(m + 1, order):
            value -= factor[k, m].conjugate() * vector[k]
        vector[m] = scaled(value, factor[m, m].real)


@bare
def invert(flat: FloatArray, inverse: FloatArray, least: float, column: ComplexArray) -> None:
    """Write the inverse. ``least`` is as in ``cholesky``, and ``column`` is room to work in."""
    if len(column) == 4:
        _invert(flat, inverse, least, column, 4)
    else:
        _invert(flat, inverse, least, column, len(column))


@inlined
def _invert(
    flat: FloatArray, inverse: FloatArray, least: float, column: ComplexArray, order: int
) -> None:
    """Gauss-Jordan elimination that keeps the matrix Hermitian, and ends with its sign turned."""
    for k in range(order * order):
        inverse[k] = -flat[k]
    for n in range(order):
        reciprocal = 1 / max(-inverse[n * (order + 1)], least)
        for m in range(order):
            column[m] = element(inverse, order, m, n)
        _outer(inverse, column, reciprocal, True, order)
        for m in range(order):
            inverse[m * order + n] = reciprocal * (column[m].real + column[m].imag)
            inverse[n * order + m] = reciprocal * (column[m].real - column[m].imag)
        inverse[n * (order + 1)] = reciprocal


@bare
def first_guess(signal: FloatArray, beam: ComplexArray) -> None:
    """The strongest antenna alone: never orthogonal to a signal that is not zero."""
    order = len(beam)
    best = 0
    for m in range(order):
        if signal[m * (order + 1)] > signal[best * (order + 1)]:
            best = m
    for m in range(order):
        beam[m] = 1.0 if m == best else 0.0


@bare
def refine(
    signal: FloatArray, factor: ComplexArray, beam: ComplexArray, scratch: ComplexArray, steps: int
) -> None:
    """Turn a unit beam towards the top eigenvector of (signal, factored interference)."""
    if len(beam) == 4:
        _refine(signal, factor, beam, scratch, steps, 4)
    else:
        _refine(signal, factor, beam, scratch, steps, len(beam))


@inlined
def _refine(
    signal: FloatArray,
    factor: ComplexArray,
    beam: ComplexArray,
    scratch: ComplexArray,
    steps: int,
    order: int,
) -> None:
    for _ in range(steps):
        _multiply(signal, beam, scratch, order)
        solve(factor, scratch, order)
        length = _squared_length(scratch, order)
        if not length > 0:
            return
        scale = 1 / np.sqrt(length)
        for m in range(order):
            beam[m] = scaled(scratch[m], scale)


@bare
def refine_by_inverse(
    signal: FloatArray, inverse: FloatArray, beam: ComplexArray, scratch: ComplexArray, steps: int
) -> None:
    """``refine`` for an interference whose inverse is at hand."""
    for _ in range(steps):
        if len(beam) == 4:
            _multiply(signal, beam, scratch, 4)
            _multiply(inverse, scratch, beam, 4)
        else:
            _multiply(signal, beam, scratch, len(beam))
            _multiply(inverse, scratch, beam, len(beam))
    normalise(beam)


@bare
def top_mode(flat: FloatArray, mode: ComplexArray, work: ComplexArray) -> float:
    """Write a matrix's top unit eigenvector, and return its eigenvalue.

    Twelve steps of the power method fall short only between modes that are nearly equal.
    """
    norm = max(np.sqrt(dot(flat, flat)), 1e-150)
    rescale(flat, 1 / norm)  # Its twelfth power can then neither overflow nor vanish.
    first_guess(flat, mode)
    refine_by_inverse(flat, flat, mode, work, 6)
    rescale(flat, norm)
    return quadratic(flat, mode)


@inlined
def _multiply(flat: FloatArray, vector: ComplexArray, result: ComplexArray, order: int) -> None:
    if order > LANES and not order % LANES:
        _multiply_in_lanes(flat, vector, result)
        return
    for m in range(order):
        value = 0j
        for n in range(order):
            value += element(flat, order, m, n) * vector[n]
        result[m] = value


@bare
def _multiply_in_lanes(flat: FloatArray, vector: ComplexArray, result: ComplexArray) -> None:
    """With the flat entries as a real matrix ``F``, the matrix is ``(1+i)/2 F + (1-i)/2 Fᵀ``."""
    order = len(vector)
    for n in range(0, order, LANES):
        total = splat(0j)
        for m in range(order):
            total += load(flat, (m * order + n,)) * splat(vector[m])
        scatter(result, (n,), splat(0.5 - 0.5j) * total)
    for m in range(order):
        total = splat(0j)
        for n in range(0, order, LANES):
            total += load(flat, (m * order + n,)) * gather(vector, (n,), _ADJACENT)
        result[m] += (0.5 + 0.5j) * complex(lane_sum(real_part(total)), lane_sum(imag_part(total)))


@inlined
def _squared_length(vector: ComplexArray, order: int) -> float:
    length = 0.0
    for m in range(order):
        length += vector[m].real ** 2 + vector[m].imag ** 2
    return length


@bare
def quadratic(flat: FloatArray, beam: ComplexArray) -> float:
    """``vᴴ A v``, which rounding must not make negative."""
    order = len(beam)
    total = 0.0
    for m in range(order):
        for n in range(order):
            product = beam[m] * beam[n].conjugate()
            total += flat[m * order + n] * (product.real + product.imag)
    return max(total, 0.0)


@inlined
def normalise(vector: ComplexArray) -> None:
    """To unit length; zero becomes the first antenna alone."""
    length = _squared_length(vector, len(vector))
    scale = 1 / np.sqrt(length) if length > 0 else 0.0
    for m in range(len(vector)):
        vector[m] = scaled(vector[m], scale)
    if not length > 0:
        vector[0] = 1.0
