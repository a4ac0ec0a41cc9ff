"""Power control for fixed beams: the linear systems (24) and (25)."""

from typing import Any

import numpy as np

from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import (
    abs2,
    add_product,
    as_indices,
    load,
    load_complex,
    splat,
    store,
    where_above,
)
from dps_rrm.solver.lockstep.memory import Lanes
from dps_rrm.solver.lockstep.uplink import channel_at

_LEAST = 1e-290  # Of a pivot and its inverse: what overflows must not pass for costing nothing.


@inlined
def couple_beams(work: Lanes) -> None:
    """Set ``coupling`` from what every user hears of every beam."""
    users = len(work.target)
    for user in range(users):
        points = as_indices(load(work.serving, (user,)))
        w0, w1 = load_complex(work.beam, (user, 0)), load_complex(work.beam, (user, 1))
        w2, w3 = load_complex(work.beam, (user, 2)), load_complex(work.beam, (user, 3))
        for other in range(users):
            h = channel_at(work, points, other)
            heard = add_product(add_product(add_product(h[0] * w0, h[1], w1), h[2], w2), h[3], w3)
            store(work.coupling, (user, other), splat(0.0) - abs2(heard))
        own = splat(0.0) - load(work.coupling, (user, user))
        store(work.coupling, (user, user), own / load(work.target, (user,)))


@inlined
def uplink_powers(work: Lanes) -> Any:
    """Solve (24) into ``stepped``, which holds its right-hand side, and return the sum.

    The matrix is a Z-matrix. A pivot that is not positive shows that the beams cannot serve
    everyone, and makes the sum infinite.
    """
    matrix, values, users = work.coupling, work.stepped, len(work.target)
    total = splat(0.0)
    for done in range(users):
        pivot = load(matrix, (done, done))
        inverse = splat(1.0) / pivot
        total = where_above(pivot, splat(_LEAST), total, splat(np.inf))
        total = where_above(inverse, splat(_LEAST), total, splat(np.inf))
        store(matrix, (done, done), inverse)
        for row in range(done + 1, users):
            factor = load(matrix, (row, done)) * inverse
            store(matrix, (row, done), factor)
            store(values, (row,), load(values, (row,)) - factor * load(values, (done,)))
            for column in range(done + 1, users):
                rest = load(matrix, (row, column)) - factor * load(matrix, (done, column))
                store(matrix, (row, column), rest)
    for row in range(users - 1, -1, -1):
        value = load(values, (row,))
        for column in range(users - 1, row, -1):
            value = value - load(matrix, (row, column)) * load(values, (column,))
        value = value * load(matrix, (row, row))
        store(values, (row,), value)
        total += value
    return total


@inlined
def downlink_powers(work: Lanes) -> None:
    """Solve (25) into ``power``, with the factors that ``uplink_powers`` left."""
    matrix, power, users = work.coupling, work.power, len(work.target)
    for user in range(users):
        value = splat(1.0)
        for earlier in range(user):
            value = value - load(matrix, (earlier, user)) * load(power, (earlier,))
        store(power, (user,), value * load(matrix, (user, user)))
    for user in range(users - 1, -1, -1):
        value = load(power, (user,))
        for later in range(users - 1, user, -1):
            value = value - load(matrix, (later, user)) * load(power, (later,))
        store(power, (user,), value)
