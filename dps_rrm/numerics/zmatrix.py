"""Linear systems for powers, whose matrices have no positive entry off the diagonal.

Such a Z-matrix needs no pivoting, and its pivots are all positive exactly when positive powers
solve the system.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare
from dps_rrm.numerics.lanes import LANES, load, splat, store


def padded(order: int) -> int:
    """The length that the rows of a matrix must have, so that they fill whole vectors."""
    return -(-order // LANES) * LANES


@bare
def eliminate(system: FloatArray, order: int, pivot_row: FloatArray) -> bool:
    """Factor a matrix in place, and say whether powers exist. ``pivot_row`` is room to work in."""
    blocks = -(-order // LANES)
    for j in range(order):
        if not system[j, j] > 0:
            return False
        first, reciprocal = (j + 1) // LANES, 1 / system[j, j]
        for k in range(first * LANES, blocks * LANES):
            pivot_row[k] = system[j, k] if j < k < order else 0.0
        for i in range(j + 1, order):
            ratio = system[i, j] * reciprocal
            for block in range(first, blocks):
                at = (i, block * LANES)
                store(system, at, load(system, at) - splat(ratio) * load(pivot_row, (at[1],)))
    return True


@bare
def substitute(system: FloatArray, order: int, x: FloatArray) -> None:
    """Multiply ``x`` by the inverse of an eliminated matrix."""
    for i in range(order):
        total = x[i]
        for k in range(i):
            total -= system[i, k] * x[k]
        x[i] = total / system[i, i]
    for i in range(order - 1, -1, -1):
        total = 0.0
        for k in range(i + 1, order):
            total += system[i, k] * x[k]
        x[i] -= total / system[i, i]


@bare
def substitute_transposed(system: FloatArray, order: int, x: FloatArray) -> None:
    """The same for the matrix's transpose."""
    for i in range(order):
        value = x[i] / system[i, i]
        for k in range(np.uintp(i + 1), np.uintp(order)):
            x[k] -= system[i, k] * value
    for i in range(order - 1, -1, -1):
        x[i] = value = x[i] / system[i, i]
        for k in range(i):
            x[k] -= system[i, k] * value
