"""The dual uplink at given powers λ: Σ, its factors, each user's best point, and its MMSE beam.

The steps are written out for four antennas, so that they stay in registers. They work on the
conjugate of (33), ``Σ = w I + Σ λ h hᴴ`` with ``h`` as a column.
"""

from typing import Any

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import (
    abs2,
    add_product,
    as_indices,
    conj,
    load,
    load_complex,
    pick,
    pick_complex,
    splat,
    store,
    where_above,
)
from dps_rrm.solver.lockstep.memory import Lanes


@inlined
def form_covariances(work: Lanes) -> Any:
    """Put each Σ in the place of its factors; return the sum of ``tr Σ / w``."""
    spread = splat(0.0)
    for point in range(len(work.weight)):
        weight = load(work.weight, (point,))
        trace = _first_half(work, point, weight) + _second_half(work, point, weight)
        spread += trace / weight
    return spread


@inlined
def _first_half(work: Lanes, point: int, weight: Any) -> Any:
    """The first column and the last entry: half of Σ is all that the registers hold."""
    h = work.h[point]
    s00, s33, s10, s20, s30 = weight, weight, splat(0j), splat(0j), splat(0j)
    for user in range(len(h)):
        power, h0, h3 = load(work.uplink, (user,)), _at(h, user, 0), _at(h, user, 3)
        s10 = add_product(s10, conj(power * h0), _at(h, user, 1))
        s20 = add_product(s20, conj(power * h0), _at(h, user, 2))
        s30 = add_product(s30, conj(power * h0), h3)
        s00, s33 = s00 + power * abs2(h0), s33 + power * abs2(h3)
    store(work.inverse, (point, 0), s00)
    store(work.inverse, (point, 3), s33)
    store(work.lower, (point, 0), s10)
    store(work.lower, (point, 1), s20)
    store(work.lower, (point, 3), s30)
    return s00 + s33


@inlined
def _second_half(work: Lanes, point: int, weight: Any) -> Any:
    h = work.h[point]
    s11, s22, s21, s31, s32 = weight, weight, splat(0j), splat(0j), splat(0j)
    for user in range(len(h)):
        power, h1, h2 = load(work.uplink, (user,)), _at(h, user, 1), _at(h, user, 2)
        s21 = add_product(s21, conj(power * h1), h2)
        s31 = add_product(s31, conj(power * h1), _at(h, user, 3))
        s32 = add_product(s32, conj(power * h2), _at(h, user, 3))
        s11, s22 = s11 + power * abs2(h1), s22 + power * abs2(h2)
    store(work.inverse, (point, 1), s11)
    store(work.inverse, (point, 2), s22)
    store(work.lower, (point, 2), s21)
    store(work.lower, (point, 4), s31)
    store(work.lower, (point, 5), s32)
    return s11 + s22


@inlined
def _at(array: FloatArray, row: int, column: int) -> Any:
    return load_complex(array, (row, column))


@inlined
def factor_covariances(work: Lanes) -> None:
    """``Σ = L D Lᴴ``, in place. A column is done at all points, whose divisions then overlap."""
    lower, inverse = work.lower, work.inverse
    for column in range(4):
        for point in range(len(lower)):
            pivot = load(inverse, (point, column))
            scale = splat(1.0) / pivot
            store(inverse, (point, column), scale)
            for row in range(3, column, -1):  # Upwards: each row needs those above it unscaled.
                first = row * (row - 1) // 2
                entry = _at(lower, point, first + column)
                take = (splat(0.0) - scale) * entry
                store(lower, (point, first + column), take)
                store(inverse, (point, row), load(inverse, (point, row)) - pivot * abs2(take))
                for other in range(column + 1, row):
                    above = conj(_at(lower, point, other * (other - 1) // 2 + column))
                    rest = add_product(_at(lower, point, first + other), take, above)
                    store(lower, (point, first + other), rest)


@inlined
def _forward(lower: Any, h: Any) -> Any:
    """``L⁻¹ h``, from tuples of lanes."""
    z1 = add_product(h[1], lower[0], h[0])
    z2 = add_product(add_product(h[2], lower[1], h[0]), lower[2], z1)
    z3 = add_product(add_product(add_product(h[3], lower[3], h[0]), lower[4], z1), lower[5], z2)
    return h[0], z1, z2, z3


@inlined
def find_best_points(work: Lanes) -> None:
    """Set ``serving``, and ``needed``, T(λ). Ties go to the lowest index."""
    for user in range(len(work.target)):
        best = serving = splat(0.0)
        for point in range(len(work.weight)):
            gain = load(work.allowed, (point, user)) * _gain(work, point, user)
            serving = where_above(gain, best, splat(float(point)), serving)
            best = where_above(gain, best, gain, best)
        others = splat(1.0) / best - load(work.uplink, (user,))
        store(work.needed, (user,), load(work.target, (user,)) * others)
        store(work.serving, (user,), serving)


@inlined
def _gain(work: Lanes, point: int, user: int) -> Any:
    """v, ``hᴴ Σ⁻¹ h``."""
    h, f, d = work.h[point], work.lower, work.inverse[point]
    lower = (
        _at(f, point, 0),
        _at(f, point, 1),
        _at(f, point, 2),
        _at(f, point, 3),
        _at(f, point, 4),
        _at(f, point, 5),
    )
    z = _forward(lower, (_at(h, user, 0), _at(h, user, 1), _at(h, user, 2), _at(h, user, 3)))
    gain = load(d, (0,)) * abs2(z[0]) + load(d, (1,)) * abs2(z[1])
    return gain + load(d, (2,)) * abs2(z[2]) + load(d, (3,)) * abs2(z[3])


@inlined
def channel_at(work: Lanes, points: Any, user: int) -> Any:
    """A user's channel from each lane's own point."""
    return (
        pick_complex(work.h, (0, user, 0), points),
        pick_complex(work.h, (0, user, 1), points),
        pick_complex(work.h, (0, user, 2), points),
        pick_complex(work.h, (0, user, 3), points),
    )


@inlined
def form_beams(work: Lanes) -> None:
    """The MMSE beams (28), the conjugates of ``L⁻ᴴ D⁻¹ L⁻¹ h``."""
    for user in range(len(work.target)):
        points = as_indices(load(work.serving, (user,)))
        lower = (
            pick_complex(work.lower, (0, 0), points),
            pick_complex(work.lower, (0, 1), points),
            pick_complex(work.lower, (0, 2), points),
            pick_complex(work.lower, (0, 3), points),
            pick_complex(work.lower, (0, 4), points),
            pick_complex(work.lower, (0, 5), points),
        )
        z = _forward(lower, channel_at(work, points, user))
        w3 = pick(work.inverse, (0, 3), points) * conj(z[3])
        w2 = add_product(pick(work.inverse, (0, 2), points) * conj(z[2]), lower[5], w3)
        w1 = add_product(pick(work.inverse, (0, 1), points) * conj(z[1]), lower[4], w3)
        w0 = add_product(pick(work.inverse, (0, 0), points) * conj(z[0]), lower[3], w3)
        w1 = add_product(w1, lower[2], w2)
        w0 = add_product(add_product(w0, lower[1], w2), lower[0], w1)
        store(work.beam, (user, 0), w0)
        store(work.beam, (user, 1), w1)
        store(work.beam, (user, 2), w2)
        store(work.beam, (user, 3), w3)
        length = abs2(w0) + abs2(w1) + abs2(w2) + abs2(w3)
        store(work.length, (user,), length)
        store(work.stepped, (user,), pick(work.weight, (0,), points) * length)
