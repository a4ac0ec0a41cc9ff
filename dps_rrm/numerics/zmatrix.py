"""Linear systems for powers, whose matrices have no positive entry off the diagonal.

Such a Z-matrix needs no pivoting, and its pivots are all positive exactly when positive powers
solve the system. The same steps solve a positive definite system.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, load, splat, store, where_above

_LANE = np.arange(LANES, dtype=float)


def padded(order: int) -> int:
    """The length that the rows of a matrix must have, so that they fill whole vectors."""
    return -(-order // LANES) * LANES


@bare
def eliminate(system: FloatArray, order: int, pivot_row: FloatArray) -> bool:
    """Factor a matrix in place, and say whether powers exist. ``pivot_row`` is room to work in."""
    for j in range(order):
        if not system[j, j] > 0:
            return False
        eliminate_unknown(system, order, j, pivot_row)
    return True


@inlined
def eliminate_unknown(system: FloatArray, order: int, j: int, pivot_row: FloatArray) -> None:
    """Take unknown ``j`` out of the later rows. They keep its column, as the lower factor."""
    first, blocks = (j + 1) // LANES, -(-order // LANES)
    reciprocal, zero = splat(1 / system[j, j]), splat(0.0)
    for block in range(first, blocks):
        at = block * LANES
        column = load(_LANE, (0,)) + splat(float(at))
        row = where_above(column, splat(float(j)), load(system, (j, at)), zero)
        store(pivot_row, (at,), reciprocal * where_above(splat(float(order)), column, row, zero))
    # Two rows share each load of the pivot's. A last row that is left over is paired with itself.
    for upper in range(j + 1, order, 2):
        lower = min(upper + 1, order - 1)
        a, b = splat(system[upper, j]), splat(system[lower, j])
        for block in range(first, blocks):
            at = block * LANES
            taken = load(pivot_row, (at,))
            x, y = load(system, (upper, at)), load(system, (lower, at))
            store(system, (upper, at), x - a * taken)
            store(system, (lower, at), y - b * taken)


@bare
def substitute(system: FloatArray, order: int, x: FloatArray) -> None:
    """Multiply ``x`` by the inverse of an eliminated matrix."""
    for i in range(order):
        total = x[i]
        for k in range(i):
            total -= system[i, k] * x[k]
        x[i] = total * (1 / system[i, i])  # The division need not wait for the sum.
    for i in range(order - 1, -1, -1):
        total = 0.0
        for k in range(order - 1, i, -1):
            total += system[i, np.uintp(k)] * x[np.uintp(k)]
        x[i] -= total * (1 / system[i, i])


@bare
def substitute_transposed(system: FloatArray, order: int, x: FloatArray) -> None:
    """The same for the matrix's transpose."""
    for i in range(order):
        value = x[i] * (1 / system[i, i])
        for k in range(np.uintp(i + 1), np.uintp(order)):
            x[k] -= system[i, k] * value
    for i in range(order - 1, -1, -1):
        x[i] = value = x[i] * (1 / system[i, i])
        for k in range(i):
            x[k] -= system[i, k] * value
