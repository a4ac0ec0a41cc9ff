"""The dual uplink of joint transmission on covariances, for ``LANES`` users at a time.

A user's beam is the top generalised eigenvector of its covariance R and of Σ - λR, both over its
candidates' antennas, and T(λ) is its target over the eigenvalue. With the user's own term left in
Σ, users could share a factor, but at a high SINR all eigenvalues would then lie close together.
Only the blocks of Σ between points that serve a common user are formed.
"""

from typing import Any

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import (
    LANES,
    abs2,
    any_positive,
    conj,
    gather,
    lane_offsets,
    lane_sum,
    load,
    load_complex,
    splat,
    sqrt,
    store,
    where_above,
)
from dps_rrm.solver.joint.memory import Channels, Joint, entry_of, price_beams, set_entry, width
from dps_rrm.solver.kernel.eigen import top_eigenvalues
from dps_rrm.solver.kernel.newton import newton_method
from dps_rrm.solver.kernel.workspace import Size, blocks

_ROUNDING = 2.0**-52
_SETTLED = 1e-4  # Relative rise of the eigenvalue at which power iteration ends.
_MAX_SWEEPS = 10  # In one Newton step; the next goes on from the same vector.


@bare
def load_covariances(work: Joint, size: Size, given: Channels, item: int) -> None:
    """Set ``covariance``, ``own`` and ``link_gain``."""
    work.paired[:] = False
    for user in range(size.users):
        for first in range(work.num_choices[user]):
            for second in range(first, work.num_choices[user]):
                work.paired[work.choices[user, first], work.choices[user, second]] = True
    for block in range(blocks(size.users)):
        _load_block(work, size, given, item, block)
        own, count = work.own[block], _block_width(work, size, block)
        for m in range(count):
            for n in range(m, count):
                store(own, (m, n), splat(0j))
    for user in range(size.users):
        full, own, lane = work.covariance[user // LANES], work.own[user // LANES], user % LANES
        columns, count = work.columns[user], width(work, size, user)
        work.link_gain[user] = 0.0
        for m in range(count):
            row = full[np.uintp(columns[m])]
            for n in range(m, count):
                at = np.uintp(n)
                set_entry(own[m, at], lane, entry_of(row[np.uintp(columns[at])], lane))
            work.link_gain[user, work.choices[user, m // size.antennas]] += own[m, m, lane]


@bare
def _load_block(work: Joint, size: Size, given: Channels, item: int, block: int) -> None:
    antennas, first, last = size.antennas, (block * LANES,), size.users - 1
    offsets = lane_offsets(work.user_index, first, last, size.rank * size.points * antennas)
    for row in range(size.rank):
        for column in range(size.points * antennas):
            store(work.rows, (column, row), gather(given.rows, (item, 0, row, 0, column), offsets))
    offsets = lane_offsets(work.user_index, first, last, size.points * antennas**2)
    for point in range(size.points):
        for other in range(point, size.points):
            if not work.paired[point, other]:
                continue
            for a in range(antennas):
                for b in range(a if point == other else 0, antennas):
                    m, n, total = point * antennas + a, other * antennas + b, splat(0j)
                    if point == other and len(given.error):
                        total = gather(given.error, (item, 0, point, a, b), offsets)
                    for row in range(size.rank):
                        left = conj(load_complex(work.rows, (m, row)))
                        total += left * load_complex(work.rows, (n, row))
                    store(work.covariance, (block, m, n), total)


@inlined
def _block_width(work: Joint, size: Size, block: int) -> int:
    widest = 0
    for user in range(block * LANES, min(size.users, (block + 1) * LANES)):
        widest = max(widest, width(work, size, user))
    return widest


@bare
def _estimate_needs(work: Joint, size: Size) -> None:
    """Set ``needed`` by power iteration from ``trial``. It can err upwards, so proves nothing."""
    _sum_uplink(work, size)
    for block in range(blocks(size.users)):
        count = _factor(work, size, block, load(work.uplink, (block * LANES,)))
        beam, gain = work.trial[block], splat(0.0)
        for _ in range(_MAX_SWEEPS):
            _multiply(work.own[block], beam, work.product, count)
            signal, heard = splat(0.0), splat(0.0)
            for n in range(count):
                signal += load(beam, (n,)) * load(work.product, (n,))
                signal += load(beam, (n, LANES)) * load(work.product, (n, LANES))
            _solve_lower(work.factor, work.product, count)
            for n in range(count):
                heard += abs2(load_complex(work.product, (n,)))
            scale = splat(1.0) / sqrt(heard)
            for n in range(count):
                store(beam, (n,), scale * load_complex(work.product, (n,)))
            _solve_upper(work.factor, beam, count)
            before, gain = gain, heard / signal
            if not any_positive(gain - splat(1 + _SETTLED) * before):  # Spare lanes hold NaN.
                break
        store(work.needed, (block * LANES,), load(work.target, (block * LANES,)) / gain)


@bare
def _prove_needs(work: Joint, size: Size) -> None:
    """Set ``needed`` to at most T(λ), allowing for the rounding in Σ, and ``trial``."""
    _sum_uplink(work, size)
    for block in range(blocks(size.users)):
        count = _factor(work, size, block, load(work.uplink, (block * LANES,)))
        beam = work.trial[block]
        doubt = splat(4 * _ROUNDING) * _whiten_own(work, block, count)
        used = min(LANES, size.users - block * LANES)
        side = top_eigenvalues(work, Size(size.users, size.points, count, size.antennas), used)
        _pick_strongest(work.squares[side], work.product, count)
        _multiply(work.squares[side], work.product, beam, count)
        _multiply(work.squares[side], beam, work.product, count)
        _multiply(work.squares[side], work.product, beam, count)
        _solve_upper(work.factor, beam, count)
        needed = load(work.target, (block * LANES,)) / load(work.traces, (0,))
        store(work.needed, (block * LANES,), (splat(1.0) - doubt) * needed)
    for user in range(size.users):
        work.needed[user] = max(work.needed[user], work.alone[user])


@bare
def _pick_strongest(matrix: FloatArray, vector: FloatArray, count: int) -> None:
    """Set each lane of ``vector`` to the unit vector of its matrix's greatest diagonal entry."""
    for n in range(count):
        store(vector, (n,), splat(0j))
    for lane in range(LANES):
        best = 0
        for n in range(count):
            best = n if matrix[n, n, lane] > matrix[best, best, lane] else best
        vector[best, lane] = 1.0


@bare
def start_trials(work: Joint, size: Size) -> None:
    """Start power iteration from each user's strongest antenna."""
    for block in range(blocks(size.users)):
        _pick_strongest(work.own[block], work.trial[block], _block_width(work, size, block))


@inlined
def _whiten_own(work: Joint, block: int, count: int) -> Any:
    """Set ``squares[0]`` to ``L⁻¹ R L⁻ᴴ``; return by how much the factor magnifies errors in Σ."""
    column, magnified = work.trial[block], splat(0.0)
    for n in range(count):
        for m in range(count):
            store(column, (m,), splat(1 + 0j if m == n else 0j))
        _solve_upper(work.factor, column, n + 1)
        _multiply(work.own[block], column, work.product, n + 1)
        _solve_lower(work.factor, work.product, n + 1)
        for m in range(n + 1):
            magnified += load(work.diagonal, (m,)) * abs2(load_complex(column, (m,)))
            store(work.squares, (0, m, n), load_complex(work.product, (m,)))
    return magnified


@bare
def _sum_uplink(work: Joint, size: Size) -> None:
    """Set ``total`` to Σ, the points' costs plus ``Σ λR`` over all users."""
    antennas = size.antennas
    for point in range(size.points):
        for other in range(point, size.points):
            if not work.paired[point, other]:
                continue
            for a in range(antennas):
                for b in range(a if point == other else 0, antennas):
                    m, n = point * antennas + a, other * antennas + b
                    real, imag = splat(0.0), splat(0.0)
                    for block in range(blocks(size.users)):
                        power = load(work.uplink, (block * LANES,))
                        real += power * load(work.covariance, (block, m, n))
                        imag += power * load(work.covariance, (block, m, n, LANES))
                    value = complex(lane_sum(real), lane_sum(imag))
                    if point == other:
                        value += work.harm[point, a, b] + (work.weight[point] if a == b else 0.0)
                    work.total[np.uintp(m), np.uintp(n)] = value


@bare
def _factor(work: Joint, size: Size, block: int, power: Any) -> int:
    """Factor ``Σ - power · R`` of a block of users, padded with the identity; return the order."""
    count, factor = _block_width(work, size, block), work.factor
    for n in range(count):
        for m in range(n + 1):
            store(factor, (n, m), splat(1 + 0j if m == n else 0j))
    for user in range(block * LANES, min(size.users, (block + 1) * LANES)):
        columns, lane = work.columns[user], user - block * LANES
        for n in range(width(work, size, user)):
            column = np.uintp(columns[n])
            for m in range(n + 1):
                set_entry(factor[n, m], lane, work.total[np.uintp(columns[m]), column])
    for m in range(count):
        store(work.diagonal, (m,), load(factor, (m, m)))
        pivot = load(factor, (m, m)) - power * load(work.own, (block, m, m))
        for k in range(m):
            pivot = pivot - abs2(load_complex(factor, (m, k)))
        least = splat(_ROUNDING) * load(factor, (m, m))
        scale = splat(1.0) / sqrt(where_above(pivot, least, pivot, least))
        store(factor, (m, m), scale)
        for n in range(m + 1, count):
            value = load_complex(factor, (n, m)) - power * load_complex(work.own, (block, m, n))
            value = conj(value)
            for k in range(m):
                value = value - load_complex(factor, (n, k)) * conj(load_complex(factor, (m, k)))
            store(factor, (n, m), scale * value)
    return count


@bare
def _multiply(matrix: FloatArray, vector: FloatArray, out: FloatArray, count: int) -> None:
    """The product with a Hermitian matrix."""
    for m in range(count - 1, -1, -1):
        value = load_complex(vector, (m,))
        total = load(matrix, (m, m)) * value
        for n in range(m + 1, count):
            entry = load_complex(matrix, (m, n))
            total += entry * load_complex(vector, (n,))
            store(out, (n,), load_complex(out, (n,)) + conj(entry) * value)
        store(out, (m,), total)


@bare
def _solve_lower(factor: FloatArray, vector: FloatArray, count: int) -> None:
    for m in range(count):
        value = load_complex(vector, (m,))
        for k in range(m):
            value = value - load_complex(factor, (m, k)) * load_complex(vector, (k,))
        store(vector, (m,), load(factor, (m, m)) * value)


@bare
def _solve_upper(factor: FloatArray, vector: FloatArray, count: int) -> None:
    for m in range(count - 1, -1, -1):
        value = load(factor, (m, m)) * load_complex(vector, (m,))
        store(vector, (m,), value)
        for k in range(m):
            rest = load_complex(vector, (k,)) - conj(load_complex(factor, (m, k))) * value
            store(vector, (k,), rest)


@bare
def _couple_trials(work: Joint, size: Size) -> None:
    """Take the beams in ``trial``, and set ``coupling`` from what every user hears of them."""
    for user in range(size.users):
        for n in range(width(work, size, user)):
            work.beam[user, n] = entry_of(work.trial[user // LANES, n], user % LANES)
    for block in range(blocks(size.users)):
        for user in range(size.users):
            beam, columns, count = work.beam[user], work.columns[user], width(work, size, user)
            heard = splat(0j)
            for m in range(count):
                row, value = work.covariance[block, np.uintp(columns[m])], splat(beam[m])
                total = (splat(0.5) * load(row, (columns[m],))) * value
                for n in range(m + 1, count):
                    total += load_complex(row, (columns[np.uintp(n)],)) * splat(beam[np.uintp(n)])
                heard += conj(value) * total
            store(work.product, (0,), heard + heard)
            power = load(work.product, (0,))  # The real part, which rounding can take below zero.
            power = where_above(splat(0.0), power, splat(0.0), power)
            store(work.coupling, (user, block * LANES), power)
    price_beams(work, size)


newton = newton_method(_prove_needs, _couple_trials)
"""Newton's method for the least weighted power."""
quick_newton = newton_method(_estimate_needs, _couple_trials)
"""The same after ``start_trials``, several times faster, with a bound that is only an estimate."""
