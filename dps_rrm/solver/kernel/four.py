"""The heaviest steps written out for four antennas, so that they stay in registers.

Each has a general twin in ``best_points``, ``eigen`` or ``powers``.
"""

from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import (
    LANES,
    abs2,
    add_product,
    conj,
    load,
    load_complex,
    splat,
    store,
)


@inlined
def whiten_four(
    h: FloatArray, power: FloatArray, rows: int, z: FloatArray, inverse_norm: FloatArray
) -> None:
    """Gram-Schmidt on ``h[antenna, row]`` into ``z``.

    Each pass takes one column out of the later ones, and measures them against the next.
    """
    norm, on1, on2, on3 = splat(0.0), splat(0j), splat(0j), splat(0j)
    for row in range(rows):
        z0, weight = load_complex(h, (0, row)), load(power, (row,))
        norm += weight * abs2(z0)
        on1 = add_product(on1, conj(weight * z0), load_complex(h, (1, row)))
        on2 = add_product(on2, conj(weight * z0), load_complex(h, (2, row)))
        on3 = add_product(on3, conj(weight * z0), load_complex(h, (3, row)))
    scale = _keep_inverse(inverse_norm, 0, norm)

    take1, take2, take3 = scale * on1, scale * on2, scale * on3
    norm, on2, on3 = splat(0.0), splat(0j), splat(0j)
    for row in range(rows):
        z0, weight = load_complex(h, (0, row)), load(power, (row,))
        z1 = add_product(load_complex(h, (1, row)), take1, z0)
        z2 = add_product(load_complex(h, (2, row)), take2, z0)
        z3 = add_product(load_complex(h, (3, row)), take3, z0)
        store(z, (0, row), z0)
        store(z, (1, row), z1)
        store(z, (2, row), z2)
        store(z, (3, row), z3)
        norm += weight * abs2(z1)
        on2 = add_product(on2, conj(weight * z1), z2)
        on3 = add_product(on3, conj(weight * z1), z3)
    scale = _keep_inverse(inverse_norm, 1, norm)

    take2, take3 = scale * on2, scale * on3
    norm, on3 = splat(0.0), splat(0j)
    for row in range(rows):
        z1, weight = load_complex(z, (1, row)), load(power, (row,))
        z2 = add_product(load_complex(z, (2, row)), take2, z1)
        z3 = add_product(load_complex(z, (3, row)), take3, z1)
        store(z, (2, row), z2)
        store(z, (3, row), z3)
        norm += weight * abs2(z2)
        on3 += conj(weight * z2) * z3
    take3 = _keep_inverse(inverse_norm, 2, norm) * on3

    norm = splat(0.0)
    for row in range(rows):
        z3 = add_product(load_complex(z, (3, row)), take3, load_complex(z, (2, row)))
        store(z, (3, row), z3)
        norm += load(power, (row,)) * abs2(z3)
    _keep_inverse(inverse_norm, 3, norm)


@inlined
def _keep_inverse(inverse_norm: FloatArray, antenna: int, norm: Any) -> Any:
    """Store the inverse, and return its negative."""
    inverse = splat(1.0) / norm
    store(inverse_norm, (antenna,), inverse)
    return splat(-1.0) * inverse


@inlined
def square_four(p: FloatArray, scale: Any, out: FloatArray) -> None:
    """The upper triangle of ``(scale · p)²``, from the upper triangle of Hermitian ``p``."""
    d0, d1 = scale * load(p, (0, 0)), scale * load(p, (1, 1))
    d2, d3 = scale * load(p, (2, 2)), scale * load(p, (3, 3))
    p01, p02 = scale * load_complex(p, (0, 1)), scale * load_complex(p, (0, 2))
    p03, p12 = scale * load_complex(p, (0, 3)), scale * load_complex(p, (1, 2))
    p13, p23 = scale * load_complex(p, (1, 3)), scale * load_complex(p, (2, 3))
    store(out, (0, 0), d0 * d0 + abs2(p01) + abs2(p02) + abs2(p03))
    store(out, (1, 1), d1 * d1 + abs2(p01) + abs2(p12) + abs2(p13))
    store(out, (2, 2), d2 * d2 + abs2(p02) + abs2(p12) + abs2(p23))
    store(out, (3, 3), d3 * d3 + abs2(p03) + abs2(p13) + abs2(p23))
    store(out, (0, 1), add_product(add_product((d0 + d1) * p01, p02, conj(p12)), p03, conj(p13)))
    store(out, (0, 2), add_product(add_product((d0 + d2) * p02, p01, p12), p03, conj(p23)))
    store(out, (0, 3), add_product(add_product((d0 + d3) * p03, p01, p13), p02, p23))
    store(out, (1, 2), add_product(add_product((d1 + d2) * p12, conj(p01), p02), p13, conj(p23)))
    store(out, (1, 3), add_product(add_product((d1 + d3) * p13, conj(p01), p03), p12, p23))
    store(out, (2, 3), add_product(add_product((d2 + d3) * p23, conj(p02), p03), conj(p12), p13))


@inlined
def gain_four(z: FloatArray, inverse_norm: FloatArray, user: int) -> Any:
    """v of one user of a flat channel."""
    low = load(inverse_norm, (0,)) * abs2(load_complex(z, (0, user)))
    low += load(inverse_norm, (1,)) * abs2(load_complex(z, (1, user)))
    high = load(inverse_norm, (2,)) * abs2(load_complex(z, (2, user)))
    high += load(inverse_norm, (3,)) * abs2(load_complex(z, (3, user)))
    return low + high


@inlined
def beam_four(
    z: FloatArray, inverse_norm: FloatArray, user: int, noise: int, lane: int, beam: ComplexArray
) -> None:
    """One user's MMSE beam on a flat channel; U starts at row ``noise`` of ``z``."""
    s0, s1 = _share(z, inverse_norm, 0, user, lane), _share(z, inverse_norm, 1, user, lane)
    s2, s3 = _share(z, inverse_norm, 2, user, lane), _share(z, inverse_norm, 3, user, lane)
    first = s0 + _one(z, 1, noise, lane) * s1 + _one(z, 2, noise, lane) * s2
    first += _one(z, 3, noise, lane) * s3
    second = s1 + _one(z, 2, noise + 1, lane) * s2 + _one(z, 3, noise + 1, lane) * s3
    beam[0], beam[1], beam[2], beam[3] = first, second, s2 + _one(z, 3, noise + 2, lane) * s3, s3


@inlined
def _one(z: FloatArray, antenna: int, row: int, lane: int) -> complex:
    values = z[np.uintp(antenna), np.uintp(row)]
    return complex(values[np.uintp(lane)], values[np.uintp(lane + LANES)])


@inlined
def _share(z: FloatArray, inverse_norm: FloatArray, antenna: int, user: int, lane: int) -> complex:
    heard, scale = _one(z, antenna, user, lane), inverse_norm[np.uintp(antenna), np.uintp(lane)]
    return complex(scale * heard.real, -scale * heard.imag)


@inlined
def hear_four(h: FloatArray, beam: ComplexArray, blocks: int, heard: FloatArray) -> None:
    """The power of one beam at every user of a flat channel, ``h[user block, 0, antenna]``."""
    w0, w1, w2, w3 = splat(beam[0]), splat(beam[1]), splat(beam[2]), splat(beam[3])
    for block in range(blocks):
        low = load_complex(h, (block, 0, 0)) * w0
        low = add_product(low, load_complex(h, (block, 0, 1)), w1)
        high = load_complex(h, (block, 0, 2)) * w2
        high = add_product(high, load_complex(h, (block, 0, 3)), w3)
        store(heard, (block * LANES,), abs2(low + high))
