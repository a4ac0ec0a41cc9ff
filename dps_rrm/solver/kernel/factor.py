"""Pivoted Cholesky factors of covariance matrices."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import bare_entry, inlined

_ROUNDING = 1e-15  # Of each diagonal entry, for each antenna.


@bare_entry
def factor_slice(
    covariance: ComplexArray,
    factor: ComplexArray,
    rank: IntArray,
    error: FloatArray,
    left: FloatArray,
    start: int,
    stop: int,
) -> None:
    """Fill ``factor[n]``, zero on entry, so that ``factor[n]ᴴ factor[n] = covariance[n]``.

    A non-empty ``error`` gets the greatest miss of each. ``left`` is scratch, ``[antenna]``.
    """
    for item in range(start, stop):
        rank[item] = _factor(covariance[item], factor[item], left)
        if error.size:
            error[item] = _greatest_miss(covariance[item], factor[item], rank[item])


@inlined
def _factor(covariance: ComplexArray, factor: ComplexArray, left: FloatArray) -> int:
    """Return the rank."""
    antennas = len(left)
    for antenna in range(antennas):
        left[antenna] = covariance[antenna, antenna].real
    for row in range(antennas):
        pivot, largest = -1, 0.0
        for antenna in range(antennas):
            floor = _ROUNDING * antennas * covariance[antenna, antenna].real
            if left[antenna] > max(largest, floor):
                pivot, largest = antenna, left[antenna]
        if pivot < 0:
            return row
        scale = 1 / np.sqrt(largest)
        for antenna in range(antennas):
            value = _unexplained(covariance, factor, row, pivot, antenna) * scale
            # Rounding in the input must not grow when it is divided by a tiny pivot.
            most, power = max(left[antenna], 0.0), value.real**2 + value.imag**2
            if power > most:
                value *= np.sqrt(most / power)
            factor[row, antenna] = value
            left[antenna] -= power
        left[pivot] = 0.0
    return antennas


@inlined
def _unexplained(
    covariance: ComplexArray, factor: ComplexArray, rows: int, m: int, n: int
) -> complex:
    """An entry of the covariance, less what the factor's first rows account for."""
    value = covariance[np.uintp(m), np.uintp(n)]
    for row in range(rows):
        value -= factor[row, np.uintp(m)].conjugate() * factor[row, np.uintp(n)]
    return complex(value)


@inlined
def _greatest_miss(covariance: ComplexArray, factor: ComplexArray, rank: int) -> float:
    """Over the trace, or infinite where that is zero and the matrix is not."""
    trace = worst = 0.0
    for m in range(len(covariance)):
        trace += covariance[m, m].real
    scale = 1 / max(abs(trace), 1e-300)
    for m in range(len(covariance)):
        for n in range(m + 1):
            miss = scale * _unexplained(covariance, factor, rank, m, n)
            skew = scale * (covariance[m, n] - covariance[n, m].conjugate())
            other = miss - skew
            worst = max(worst, miss.real**2 + miss.imag**2, other.real**2 + other.imag**2)
    return np.sqrt(worst)
