"""The linear program that mixes known answers: the dual of the cutting-plane model.

    minimise   Σ θₖ costₖ + penalty · excess
    subject to Σ θₖ loadₖ ≤ allowance + excess at every point,  Σ θₖ = 1,  θ, excess ≥ 0

A revised simplex method solves it, from the last basis, since each round adds only one column.
Its errors cost time and never correctness: the caller verifies whatever comes of θ and the prices.

Variables are numbered: the points' slacks, then the excess, then the mixed answers.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.memory import axes

_TOLERANCE = 1e-11


@bundle
class Master(NamedTuple):
    """Rows are the points, then the row of Σθ = 1."""

    column: FloatArray = axes("variables rows")
    cost: FloatArray = axes("variables")
    basis: IntArray = axes("rows")  # The variable that is basic there.
    is_basic: BoolArray = axes("variables")
    inverse: FloatArray = axes("rows rows")  # Of the basis.
    value: FloatArray = axes("rows")  # Of the basic variables.
    dual: FloatArray = axes("rows")  # Minus the price of each point.
    direction: FloatArray = axes("rows")
    matrix: FloatArray = axes("rows rows")  # Room for inverting the basis.


@bare
def start_basis(lp: Master, points: int, first: int, allowance: float) -> None:
    """Start from the answer in variable ``first`` alone, which the excess makes feasible."""
    lp.is_basic[:] = False
    fullest = 0
    for point in range(points):
        for row in range(points + 1):
            lp.column[point, row] = row == point
        lp.column[points, point] = -1.0
        lp.cost[point] = 0.0
        lp.basis[point] = point
        if lp.column[first, point] > lp.column[first, fullest]:
            fullest = point
    lp.column[points, points] = 0.0
    lp.basis[points] = first
    if lp.column[first, fullest] > allowance:
        lp.basis[fullest] = points
    for row in range(points + 1):
        lp.is_basic[lp.basis[row]] = True
    invert_basis(lp, points, allowance)


@bare
def invert_basis(lp: Master, points: int, allowance: float) -> bool:
    """Recompute ``inverse`` and ``value`` by Gauss-Jordan; false if the basis has gone bad."""
    rows, matrix, inverse = points + 1, lp.matrix, lp.inverse
    for row in range(rows):
        for place in range(rows):
            matrix[row, place] = lp.column[lp.basis[place], row]
            inverse[row, place] = row == place
    for place in range(rows):
        pivot = place
        for row in range(place + 1, rows):
            if abs(matrix[row, place]) > abs(matrix[pivot, place]):
                pivot = row
        for other in range(rows):
            matrix[place, other], matrix[pivot, other] = matrix[pivot, other], matrix[place, other]
            inverse[place, other], inverse[pivot, other] = (
                inverse[pivot, other],
                inverse[place, other],
            )
        for row in range(rows):
            lp.direction[row] = matrix[row, place]
        _pivot(matrix, lp.direction, place, rows)
        _pivot(inverse, lp.direction, place, rows)
    sound = True
    for row in range(rows):
        total = inverse[row, points]
        for point in range(points):
            total += inverse[row, point] * allowance
        sound &= total > -1e-6
        lp.value[row] = max(total, 0.0)
    return sound


@bare
def improve(lp: Master, points: int, variables: int) -> int:
    """Pivot to the optimum over the first ``variables``; return the number of pivots."""
    rows = points + 1
    for pivots in range(20 * rows):
        _update_duals(lp, rows)
        entering = _most_promising(lp, rows, variables)
        if entering < 0:
            return pivots
        for row in range(rows):
            total = 0.0
            for other in range(rows):
                total += lp.inverse[row, other] * lp.column[entering, other]
            lp.direction[row] = total
        leaving = _first_to_vanish(lp, rows)
        if leaving < 0:
            return pivots
        amount = lp.value[leaving] / lp.direction[leaving]
        for row in range(rows):
            lp.value[row] = max(lp.value[row] - amount * lp.direction[row], 0.0)
        lp.value[leaving] = amount
        _pivot(lp.inverse, lp.direction, leaving, rows)
        lp.is_basic[lp.basis[leaving]], lp.is_basic[entering] = False, True
        lp.basis[leaving] = entering
    return 20 * rows


@bare
def _pivot(matrix: FloatArray, direction: FloatArray, pivot: int, rows: int) -> None:
    """The row operations that turn ``direction`` into a unit vector."""
    scale = 1 / direction[pivot]
    for place in range(rows):
        matrix[pivot, place] *= scale
    for row in range(rows):
        factor = direction[row]
        if row != pivot and factor != 0:
            for place in range(rows):
                matrix[row, place] -= factor * matrix[pivot, place]


@inlined
def _update_duals(lp: Master, rows: int) -> None:
    lp.dual[:] = 0.0
    for row in range(rows):
        cost = lp.cost[lp.basis[row]]
        if cost != 0:
            for other in range(rows):
                lp.dual[other] += cost * lp.inverse[row, other]


@inlined
def _most_promising(lp: Master, rows: int, variables: int) -> int:
    best, lowest = -1, -_TOLERANCE * (abs(lp.dual[rows - 1]) + _TOLERANCE)
    for variable in range(variables):
        if not lp.is_basic[variable]:
            reduced = lp.cost[variable]
            for row in range(rows):
                reduced -= lp.dual[row] * lp.column[variable, row]
            if reduced < lowest:
                best, lowest = variable, reduced
    return best


@inlined
def _first_to_vanish(lp: Master, rows: int) -> int:
    """The ratio test; among near ties it takes the largest pivot (Harris)."""
    reach = np.inf
    for row in range(rows):
        if lp.direction[row] > _TOLERANCE:
            reach = min(reach, (lp.value[row] + 1e-3 * _TOLERANCE) / lp.direction[row])
    leaving, largest = -1, _TOLERANCE
    for row in range(rows):
        # Divided as above, since a product could round so that no row passes.
        if lp.direction[row] > largest and lp.value[row] / lp.direction[row] <= reach:
            leaving, largest = row, lp.direction[row]
    return leaving
