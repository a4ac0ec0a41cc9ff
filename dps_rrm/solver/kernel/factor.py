"""Pivoted Cholesky factors of covariance matrices."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import bare_entry, inlined

_ROUNDING = 1e-15  # Of each diagonal entry, for each antenna.


@bare_entry
def factor_all(given: ComplexArray, factor: ComplexArray, rank: IntArray, left: FloatArray) -> None:
    """Fill ``factor[n]``, zero on entry, so that ``factor[n]ᴴ factor[n] = given[n]``."""
    for item in range(len(given)):
        rank[item] = _factor(given[item], factor[item], left)


@inlined
def _factor(covariance: ComplexArray, factor: ComplexArray, left: FloatArray) -> int:
    """Return the rank. ``left`` is room for what is left of the diagonal."""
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
            value = covariance[pivot, antenna]
            for earlier in range(row):
                value -= factor[earlier, pivot].conjugate() * factor[earlier, antenna]
            value *= scale
            # Rounding in the input must not grow when it is divided by a tiny pivot.
            most, power = max(left[antenna], 0.0), value.real**2 + value.imag**2
            if power > most:
                value *= np.sqrt(most / power)
            factor[row, antenna] = value
            left[antenna] -= power
        left[pivot] = 0.0
    return antennas
