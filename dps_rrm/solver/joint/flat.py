"""The dual uplink of joint transmission on flat channels. Users with equal candidates share it.

Let A hold all users' channels to the candidates' antennas, times ``√(λ / w)``. The MMSE beams are
the columns of ``(I + AᴴA)⁻¹Aᴴ = Aᴴ(I + AAᴴ)⁻¹``, a block of the projector on the columns of either
``[A; I]`` or ``[Aᴴ; I]``. Gram-Schmidt runs on the one with fewer columns, so hundreds of antennas
cost little if the users are few. Σ is never formed, since that squares its condition number.
"""

from typing import Any, NamedTuple

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import (
    LANES,
    abs2,
    add_product,
    conj,
    lane_sum,
    load,
    load_complex,
    splat,
    store,
)
from dps_rrm.numerics.linalg import scaled
from dps_rrm.solver.joint.memory import (
    Channels,
    Joint,
    element,
    price_beams,
    set_element,
    set_entry,
    width,
)
from dps_rrm.solver.kernel.newton import newton_method
from dps_rrm.solver.kernel.workspace import Size, blocks

_CANCELLED = 1e-3  # With less of its squared norm left, a vector is orthogonalised a second time.


class _Space(NamedTuple):
    """How the vectors in ``basis`` are laid out. Places count blocks of ``LANES`` entries."""

    of_users: bool  # There is a vector for each user, else one for each antenna.
    vectors: int
    identity: int  # Where the entries that start as the identity begin.
    first_antenna: int
    first_user: int


@bare
def load_channels(work: Joint, size: Size, given: Channels, item: int) -> None:
    """Set ``h``, ``by_user``, ``link_gain`` and ``leader``."""
    for column in range(size.points * size.antennas):
        store(work.by_user, (max(blocks(size.users) - 1, 0), column), splat(0j))
    for user in range(size.users):
        for point in range(size.points):
            gain = 0.0
            for antenna in range(size.antennas):
                column = point * size.antennas + antenna
                value = given.rows[item, work.user_index[user], 0, point, antenna]
                work.h[user, column] = value
                set_entry(work.by_user[user // LANES, column], user % LANES, value)
                gain += value.real**2 + value.imag**2
            work.link_gain[user, point] = gain
        leader = 0
        while not _have_equal_candidates(work, leader, user):
            leader += 1
        work.leader[user] = leader


@inlined
def _have_equal_candidates(work: Joint, first: int, second: int) -> bool:
    equal = work.num_choices[first] == work.num_choices[second]
    for choice in range(work.num_choices[first]):
        equal &= work.choices[first, choice] == work.choices[second, choice]
    return equal


@bare
def _find_needs(work: Joint, size: Size) -> None:
    """Set ``needed`` and ``next_beam`` from ``uplink``."""
    for leader in range(size.users):
        if work.leader[leader] != leader:
            continue
        space, count = _orthogonalise(work, size, leader), width(work, size, leader)
        for user in range(leader, size.users):
            if work.leader[user] == leader:
                odds = _project(work, space, user)
                needed = work.target[user] * work.uplink[user] * odds
                work.needed[user] = max(needed, work.alone[user])
                for n in range(count):
                    value = element(work.mixed, space.first_antenna, n)
                    work.next_beam[user, n] = scaled(value, work.column_scale[n])


@inlined
def _filled(space: _Space, vector: int) -> int:
    """The number of a vector's blocks that are not zero."""
    return space.identity + vector // LANES + 1


@bare
def _orthogonalise(work: Joint, size: Size, leader: int) -> _Space:
    """Set ``basis`` and ``inverse_norm`` for one set of candidates."""
    space = _fill_basis(work, size, leader)
    for vector in range(space.vectors):
        work.inverse_norm[vector] = 1 / _squared_norm(work, space, vector)
    for vector in range(space.vectors):
        norm = _squared_norm(work, space, vector)
        if norm * work.inverse_norm[vector] < _CANCELLED:
            for earlier in range(vector):
                _take_out(work, space, earlier, vector)
            norm = _squared_norm(work, space, vector)
        work.inverse_norm[vector] = 1 / norm
        for later in range(vector + 1, space.vectors):
            _take_out(work, space, vector, later)
    return space


@inlined
def _squared_norm(work: Joint, space: _Space, vector: int) -> float:
    norm = splat(0.0)
    for block in range(_filled(space, vector)):
        norm += abs2(load_complex(work.basis, (vector, block)))
    return lane_sum(norm)


@inlined
def _take_out(work: Joint, space: _Space, done: int, later: int) -> None:
    """Make one vector orthogonal to another."""
    basis, filled, overlap = work.basis, _filled(space, done), splat(0j)
    for block in range(filled):
        overlap += conj(load_complex(basis, (done, block))) * load_complex(basis, (later, block))
    store(work.mixed, (0,), overlap)
    total = complex(lane_sum(load(work.mixed, (0,))), lane_sum(load(work.mixed, (0, LANES))))
    take = splat(scaled(total, -work.inverse_norm[done]))
    for block in range(filled):
        rest = load_complex(basis, (later, block))
        store(basis, (later, block), add_product(rest, take, load_complex(basis, (done, block))))


@inlined
def _fill_basis(work: Joint, size: Size, leader: int) -> _Space:
    count, columns = width(work, size, leader), work.columns[leader]
    for choice in range(work.num_choices[leader]):
        scale = 1 / np.sqrt(work.weight[work.choices[leader, choice]])
        for antenna in range(size.antennas):
            work.column_scale[choice * size.antennas + antenna] = scale
    for user in range(blocks(size.users) * LANES):
        work.root[user] = np.sqrt(work.uplink[user])
    if size.users <= count:
        space = _Space(True, size.users, blocks(count), 0, blocks(count))
    else:
        space = _Space(False, count, blocks(size.users), blocks(size.users), 0)
    for vector in range(space.vectors):
        entries = work.basis[vector]
        for block in range(space.identity - 1, space.identity + blocks(space.vectors)):
            store(entries, (block,), splat(0j))
        entries[space.identity + vector // LANES, vector % LANES] = 1.0
        if space.of_users:
            for n in range(count):
                value = work.h[vector, np.uintp(columns[n])].conjugate()
                value = scaled(value, work.root[vector] * work.column_scale[n])
                set_element(entries, 0, n, value)
            continue
        for block in range(space.identity):
            root = splat(work.column_scale[vector]) * load(work.root, (block * LANES,))
            store(entries, (block,), root * load_complex(work.by_user, (block, columns[vector])))
    return space


@bare
def _project(work: Joint, space: _Space, user: int) -> float:
    """Set ``mixed`` to the projector's column for a user; return 1 over its uplink SINR."""
    length, mixed = _filled(space, space.vectors - 1), work.mixed
    for block in range(length):
        store(mixed, (block,), splat(0j))
    for vector in range(user if space.of_users else 0, space.vectors):
        entry = element(work.basis[vector], space.first_user, user)
        share = splat(scaled(entry.conjugate(), work.inverse_norm[vector]))
        for block in range(_filled(space, vector)):
            part = load_complex(work.basis, (vector, block))
            store(mixed, (block,), add_product(load_complex(mixed, (block,)), share, part))
    diagonal, squares = element(mixed, space.first_user, user).real, splat(0.0)
    set_element(mixed, space.first_user, user, 0j)
    for block in range(length):
        squares += abs2(load_complex(mixed, (block,)))
    # In a projector these two are equal, and the second does not cancel.
    rest = 1 - diagonal if diagonal < 0.5 else lane_sum(squares) / diagonal
    return diagonal / rest if space.of_users else rest / diagonal


@bare
def _couple_next_beams(work: Joint, size: Size) -> None:
    """Take the beams in ``next_beam``, and set ``coupling`` from what every user hears of them."""
    for user in range(size.users):
        for n in range(width(work, size, user)):
            work.beam[user, n] = work.next_beam[user, n]
        for block in range(blocks(size.users)):
            store(work.coupling, (user, block * LANES), abs2(_heard(work, size, user, block)))
    price_beams(work, size)


@inlined
def _heard(work: Joint, size: Size, user: int, block: int) -> Any:
    """The amplitudes of a user's beam at a block of users."""
    amplitude = splat(0j)
    for n in range(width(work, size, user)):
        channel = load_complex(work.by_user, (block, work.columns[user, n]))
        amplitude += channel * splat(work.beam[user, n])
    return amplitude


newton = newton_method(_find_needs, _couple_next_beams)
"""Newton's method for the least weighted power."""
