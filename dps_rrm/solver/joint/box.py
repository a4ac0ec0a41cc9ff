"""A convex quadratic program with bounds, by an active-set method.

    minimise ½ xᵀ matrix x - slopeᵀ x   subject to   low ≤ x ≤ high

Its errors cost time and never correctness, since the caller verifies whatever comes of the step.
"""

from typing import NamedTuple

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics import zmatrix
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.memory import axes

_MAX_CHANGES = 20


@bundle
class Box(NamedTuple):
    """The program, whose bounds include zero, and the memory to solve it in."""

    matrix: FloatArray = axes("points points")
    slope: FloatArray = axes("points")
    low: FloatArray = axes("points")
    high: FloatArray = axes("points")
    step: FloatArray = axes("points")  # x
    is_held: BoolArray = axes("points")  # At one of its bounds.
    free: IntArray = axes("points")
    reduced: FloatArray = axes("points point_lanes")  # The free variables' equations.
    vectors: FloatArray = axes("2 point_lanes")  # Their right-hand side, and room to eliminate.


@bare
def minimize_in_box(box: Box) -> None:
    """Set ``step``. Each round holds all variables that pass a bound, or else frees all it can."""
    for n in range(len(box.step)):
        box.step[n], box.is_held[n] = 0.0, box.low[n] == 0 and box.slope[n] < 0
    for _ in range(_MAX_CHANGES):
        _solve_free(box)
        if not (_hold(box) or _release(box)):
            return


@inlined
def _hold(box: Box) -> bool:
    changed = False
    for n in range(len(box.step)):
        if not box.low[n] <= box.step[n] <= box.high[n]:
            box.step[n] = box.high[n] if box.step[n] > 0 else box.low[n]
            box.is_held[n] = changed = True
    return changed


@inlined
def _release(box: Box) -> bool:
    changed = False
    for n in range(len(box.step)):
        if box.is_held[n] and (_pull(box, n) > 0) == (box.step[n] < box.high[n]):
            box.is_held[n], changed = False, True
    return changed


@bare
def _pull(box: Box, n: int) -> float:
    """Minus the objective's derivative."""
    total = box.slope[n]
    for other in range(len(box.step)):
        total -= box.matrix[n, other] * box.step[other]
    return total


@inlined
def _solve_free(box: Box) -> None:
    """Minimise over the free variables."""
    right, count = box.vectors[0], 0
    for n in range(len(box.step)):
        if not box.is_held[n]:
            box.free[count], box.step[n] = n, 0.0
            count += 1
    for row in range(count):
        right[row] = _pull(box, box.free[row])
        for column in range(count):
            box.reduced[row, column] = box.matrix[box.free[row], box.free[column]]
    for done in range(count):  # Rounding may make a pivot negative, and the step is still tried.
        zmatrix.eliminate_unknown(box.reduced, count, done, box.vectors[1])
    zmatrix.substitute(box.reduced, count, right)
    for row in range(count):
        box.step[box.free[row]] = right[row]
