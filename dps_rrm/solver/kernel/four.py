"""Gram-Schmidt written out for four antennas, so that it stays in registers.

Its general twin in ``best_points`` makes a large solve take a fifth longer.
"""

from typing import Any

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import (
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
