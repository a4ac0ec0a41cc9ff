"""The dual uplink at given powers λ: each user's best point, its need T(λ) and its MMSE beam.

Σ_q of (33) is never formed, since that squares a condition number that can reach 130 dB.
Gram-Schmidt on the antenna columns of the channels, weighted by λ, gives ``Σ⁻¹ = U D⁻¹ Uᴴ`` and
the whitened channels ``hU`` in one pass. The noise rows, which start as the identity, end as U.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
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
from dps_rrm.solver.kernel.eigen import find_top_eigenpairs
from dps_rrm.solver.kernel.workspace import Size, Workspace, blocks, flat_four, is_flat_four


@inlined
def find_best_points(work: Workspace, size: Size) -> None:
    """Set ``best_point`` and ``needed``, T(λ), from ``uplink``. Ties go to the lowest index."""
    for user in range(size.users):
        for part in range(size.rank):
            store(work.row_power, (user * size.rank + part,), splat(work.uplink[user]))
    rows = size.users * size.rank + size.antennas
    for block in range(blocks(size.points)):
        for row in range(rows - size.antennas, rows):
            store(work.row_power, (row,), load(work.weight, (block * LANES,)))
        h, z, inverse_norm = work.by_point[block], work.whitened[block], work.inverse_norm[block]
        if is_flat_four(size):
            _whiten(h, work.row_power, rows, z, inverse_norm, 4)
            _candidate_gains(work, flat_four(size), block)
        else:
            _whiten(h, work.row_power, rows, z, inverse_norm, size.antennas)
            _candidate_gains(work, size, block)
    for user in range(size.users):
        _choose_greatest(work, user)
    if size.rank > 1:
        find_top_eigenpairs(work, size)
    for user in range(size.users):
        needed = work.target[user] * (1 / work.best_gain[user] - work.uplink[user])
        work.needed[user] = max(needed, work.alone[user])


@inlined
def _whiten(
    h: FloatArray,
    power: FloatArray,
    rows: int,
    z: FloatArray,
    inverse_norm: FloatArray,
    antennas: int,
) -> None:
    """Gram-Schmidt on ``h[antenna, row]`` into ``z``, with each row weighted by its power."""
    for antenna in range(antennas):
        filled, norm = rows - antennas + antenna + 1, splat(0.0)  # Later noise rows are zero.
        for row in range(filled):
            store(z, (antenna, row), load_complex(h, (antenna, row)))
        for earlier in range(antenna):
            _project_out(z, power, earlier, antenna, filled - antenna + earlier, inverse_norm)
        for row in range(filled):
            norm += load(power, (row,)) * abs2(load_complex(z, (antenna, row)))
        store(inverse_norm, (antenna,), splat(1.0) / norm)


@inlined
def _project_out(
    z: FloatArray, power: FloatArray, earlier: int, later: int, rows: int, inverse_norm: FloatArray
) -> None:
    overlap = splat(0j)
    for row in range(rows):
        product = conj(load_complex(z, (earlier, row))) * load_complex(z, (later, row))
        overlap += load(power, (row,)) * product
    take = splat(-1.0) * load(inverse_norm, (earlier,)) * overlap
    for row in range(rows):
        rest = add_product(load_complex(z, (later, row)), take, load_complex(z, (earlier, row)))
        store(z, (later, row), rest)


@inlined
def _candidate_gains(work: Workspace, size: Size, block: int) -> None:
    """v at ``LANES`` points, of the users with a candidate there; for a covariance, the trace."""
    z, inverse_norm = work.whitened[block], work.inverse_norm[block]
    for listener in range(work.num_listeners[block]):
        user, gain = work.listeners[block, listener], splat(0.0)
        for antenna in range(size.antennas):
            heard = splat(0.0)
            for part in range(size.rank):
                heard += abs2(load_complex(z, (antenna, user * size.rank + part)))
            gain += load(inverse_norm, (antenna,)) * heard
        store(work.gain, (user, block * LANES), gain)


@inlined
def _choose_greatest(work: Workspace, user: int) -> None:
    choices, gains = work.choices[np.uintp(user)], work.gain[np.uintp(user)]
    best, best_point = 0.0, choices[0]
    for choice in range(work.num_choices[user]):
        point = choices[np.uintp(choice)]
        gain = gains[np.uintp(point)]
        best_point = point if gain > best else best_point
        best = max(best, gain)
    work.best_point[user], work.best_gain[user] = best_point, best


@inlined
def form_beams(work: Workspace, size: Size) -> None:
    """Serve each user from its best point, with the MMSE beam (28), ``U D⁻¹ (hU)ᴴ``."""
    z, noise_row = work.whitened, np.uintp(size.users * size.rank)
    lanes = np.uintp(LANES)
    for user in range(size.users):
        point = work.serving[user] = work.best_point[user]
        block, real = np.uintp(point) // lanes, np.uintp(point) % lanes
        imag = real + lanes
        for antenna in range(size.antennas):
            share = 0j
            for part in range(size.rank):
                row = np.uintp(user * size.rank + part)
                heard = complex(z[block, antenna, row, real], -z[block, antenna, row, imag])
                share += heard * work.mix[user, part]
            scale = work.inverse_norm[block, antenna, real]
            share = complex(share.real * scale, share.imag * scale)
            work.beam[user, antenna] = share
            for earlier in range(antenna):
                row = noise_row + np.uintp(earlier)
                factor = complex(z[block, antenna, row, real], z[block, antenna, row, imag])
                work.beam[user, earlier] += factor * share
