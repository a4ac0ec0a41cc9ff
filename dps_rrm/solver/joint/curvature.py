"""The second derivatives of the least weighted power f with respect to the points' weights.

At the optimum each beam w is the null vector of ``K = Σ - (1 + 1/γ) λR``. A relative change in a
point's weight or in a user's λ adds one term to ``K w``. If r is the sum of these terms, f changes
in second order by ``-Σ rᴴ K⁺ r`` over all beams, and λ follows the weights through (24).

The terms of one beam are numbered by user, and from the next whole block on by candidate.
"""

from typing import Any

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, load, splat, store
from dps_rrm.solver.joint.memory import Joint, element
from dps_rrm.solver.kernel.powers import solve_again
from dps_rrm.solver.kernel.workspace import Size, blocks


@bare
def clear_terms(work: Joint, size: Size, user: int) -> None:
    """Prepare ``terms`` for beams from this user's candidates."""
    count = blocks(size.users) * LANES + work.num_choices[user]
    for block in range(blocks(count)):
        for row in range(count):
            store(work.terms, (row, block * LANES), splat(0.0))


@bare
def add_outers(work: Joint, count: int, vectors: int, scale: float) -> None:
    """Add ``scale · Re(t tᴴ)`` to the lower triangle of ``terms``, for the first t in ``term``.

    Four rows are summed at once, so that their multiply-adds need not wait for each other.
    """
    for first in range(0, count, 4):
        rows = (
            first,
            min(first + 1, count - 1),
            min(first + 2, count - 1),
            min(first + 3, count - 1),
        )
        for block in range(rows[3] // LANES + 1):
            a = b = c = d = splat(0.0)
            for vector in range(vectors):
                t = work.term[np.uintp(vector)]
                a, b = _add_real(a, t, rows[0], block), _add_real(b, t, rows[1], block)
                c, d = _add_real(c, t, rows[2], block), _add_real(d, t, rows[3], block)
            for n, total in enumerate((a, b, c, d)):
                if first + n < count:
                    at = (first + n, block * LANES)
                    store(work.terms, at, load(work.terms, at) + splat(scale) * total)


@inlined
def _add_real(total: Any, t: FloatArray, row: int, block: int) -> Any:
    value = element(t, 0, row)
    total += splat(value.real) * load(t, (block,))
    return total + splat(value.imag) * load(t, (block, LANES))


@bare
def collect_terms(work: Joint, size: Size, user: int) -> None:
    """Add ``terms`` to the lower triangle of ``curvature``, whose rows are users and points."""
    first = blocks(size.users) * LANES
    for row in range(size.users):
        for other in range(row + 1):
            work.curvature[row, other] += work.terms[row, other]
    for choice in range(work.num_choices[user]):
        row, terms = work.curvature[first + work.choices[user, choice]], work.terms[first + choice]
        for other in range(size.users):
            row[other] += terms[other]
        for other in range(choice + 1):
            row[np.uintp(first + work.choices[user, other])] += terms[np.uintp(first + other)]


@bare
def reduce_to_points(work: Joint, size: Size) -> None:
    """Set ``response``, and the lower triangle of ``hessian`` from ``curvature``."""
    first, full, response = blocks(size.users) * LANES, work.curvature, work.response
    for point in range(size.points):
        change = response[point]
        for user in range(size.users):
            change[user] = work.weight[point] * work.share[user, point] * work.quiet_power[user]
        solve_again(work, size, size.users, change)
        for user in range(size.users):
            change[user] /= work.uplink[user]
        for user in range(size.users):  # Half of the users' block joins each of the mixed ones.
            total = 0.0
            for other in range(size.users):
                total += full[max(user, other), min(user, other)] * change[other]
            full[first + point, user] += 0.5 * total
    for point in range(size.points):
        for other in range(point + 1):
            total = full[first + point, first + other]
            for user in range(size.users):
                total += full[first + point, user] * response[other, user]
                total += full[first + other, user] * response[point, user]
            work.hessian[point, other] = 2 * total
