"""Power control for fixed beams: the linear systems (24) and (25).

With its rows scaled, (24) reads ``λ = Fλ + n``. ``I - F`` is a Z-matrix, so elimination needs no
pivoting, and meets only positive pivots exactly when the beams can serve everyone.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, abs2, add_product, load, load_complex, splat, store
from dps_rrm.solver.kernel.four import hear_four
from dps_rrm.solver.kernel.workspace import (
    AnyWorkspace,
    Size,
    Workspace,
    blocks,
    is_flat_four,
    squared_norm,
)

_RANGE = 1e290


@inlined
def couple_beams(work: Workspace, size: Size) -> None:
    """Set ``coupling`` and ``noise_cost`` from what every user hears of every beam."""
    for user in range(size.users):
        point = np.uintp(work.serving[user])
        if is_flat_four(size):
            hear_four(work.by_user[point], work.beam[user], blocks(size.users), work.coupling[user])
            continue
        for block in range(blocks(size.users)):
            heard = splat(0.0)
            for part in range(size.rank):
                amplitude = splat(0j)
                for antenna in range(size.antennas):
                    channel = load_complex(work.by_user, (point, block, part, antenna))
                    amplitude = add_product(amplitude, channel, splat(work.beam[user, antenna]))
                heard += abs2(amplitude)
            store(work.coupling, (user, block * LANES), heard)
    for user in range(size.users):
        scale_coupling(work, size, user, squared_norm(work.beam, user))
        work.noise_cost[user] = work.weight[work.serving[user]] * work.quiet_power[user]


@inlined
def scale_coupling(work: AnyWorkspace, size: Size, user: int, beam_power: float) -> None:
    """Turn what all users hear of one beam into its row of ``I - F``, and set ``quiet_power``."""
    signal = work.coupling[user, user]
    # A signal beyond the range of double precision must not pass for one that costs nothing.
    scale = work.target[user] / signal if 1 / _RANGE < signal < _RANGE else np.nan
    for block in range(blocks(size.users)):
        at = (user, block * LANES)
        store(work.coupling, at, splat(-scale) * load(work.coupling, at))
    work.coupling[user, user] = 1.0
    work.quiet_power[user] = scale * beam_power


@inlined
def serve_all(work: AnyWorkspace, size: Size) -> bool:
    """Solve (24) into ``uplink``, if these beams can serve every user within its limit."""
    _start_elimination(work, size)
    for done in range(size.users):
        if not work.reduced[done, done] > 0:
            return False
        _eliminate(work, size, done, done // LANES)
    _substitute(work, size, size.users, work.uplink)
    within = True
    for user in range(size.users):
        within &= work.uplink[user] <= work.limit[user]
    return within


@bare
def serve_within_limits(work: Workspace, size: Size) -> tuple[int, float]:
    """Solve ``λ = min(Fλ + n, limit)`` into ``uplink``.

    All users start at their limits. Whoever then needs less is freed and eliminated, which only
    lowers the needs of the rest (Chandrasekaran's method).

    Returns:
        The number of free users, who come first in ``order``, and the least relative amount by
        which another user's need exceeds its limit.
    """
    _start_elimination(work, size)
    free, excess, progress = 0, 1.0, True
    while progress:
        excess, progress = 1.0, False
        for place in range(free, size.users):
            user = work.order[place]
            need = work.uplink[user]
            for other_place in range(free, size.users):
                if other_place != place:
                    other = work.order[other_place]
                    need -= work.reduced[user, other] * work.limit[other]
            spare = work.reduced[user, user] * work.limit[user] - need
            if spare > 0:
                work.order[place], work.order[free] = work.order[free], user
                _eliminate(work, size, free, 0)
                free, progress = free + 1, True
            else:
                excess = min(excess, -spare / (work.limit[user] - spare))
    for place in range(free, size.users):
        work.uplink[work.order[place]] = work.limit[work.order[place]]
    _substitute(work, size, free, work.uplink)
    return free, excess


@inlined
def _start_elimination(work: Workspace, size: Size) -> None:
    for user in range(size.users):
        work.order[user] = user
        work.uplink[user] = work.noise_cost[user]
        for block in range(blocks(size.users)):
            store(work.reduced, (user, block * LANES), load(work.coupling, (user, block * LANES)))


@inlined
def _eliminate(work: Workspace, size: Size, done: int, first_block: int) -> None:
    """Remove ``order[done]`` from the later rows, and from their right-hand sides in ``uplink``."""
    reduced, pivot = work.reduced, np.uintp(work.order[done])
    inverse = 1 / reduced[pivot, pivot]
    # Two rows share each load of the pivot's. A last row that is left over is paired with itself.
    for place in range(done + 1, size.users, 2):
        first = np.uintp(work.order[np.uintp(place)])
        second = np.uintp(work.order[np.uintp(min(place + 1, size.users - 1))])
        a, b = reduced[first, pivot] * inverse, reduced[second, pivot] * inverse
        work.multiplier[np.uintp(done), first], work.multiplier[np.uintp(done), second] = a, b
        work.uplink[first], work.uplink[second] = (
            work.uplink[first] - a * work.uplink[pivot],
            work.uplink[second] - b * work.uplink[pivot],
        )
        for block in range(first_block, blocks(size.users)):
            column = block * LANES
            taken = load(reduced, (pivot, column))
            upper, lower = load(reduced, (first, column)), load(reduced, (second, column))
            store(reduced, (first, column), upper - splat(a) * taken)
            store(reduced, (second, column), lower - splat(b) * taken)


@inlined
def _substitute(work: Workspace, size: Size, free: int, values: FloatArray) -> None:
    """Turn the free users' right-hand sides into the solution, given the other users' values."""
    for place in range(free - 1, -1, -1):
        user = np.uintp(work.order[np.uintp(place)])
        total = values[user]
        for later in range(size.users - 1, place, -1):
            other = np.uintp(work.order[np.uintp(later)])
            total -= work.reduced[user, other] * values[other]
        values[user] = total * (1 / work.reduced[user, user])


@inlined
def solve_again(work: AnyWorkspace, size: Size, free: int, values: FloatArray) -> None:
    """Multiply the free users' ``values`` by ``(I - F)⁻¹``, with the factors of the last solve."""
    for done in range(free):
        for place in range(done + 1, free):
            user = work.order[place]
            values[user] -= work.multiplier[done, user] * values[work.order[done]]
    for place in range(free, size.users):
        values[work.order[place]] = 0.0
    _substitute(work, size, free, values)


@bare
def step_below(work: Workspace, size: Size, free: int, loss: float) -> None:
    """Lower the free users' λ, by at most the share ``loss``, along ``(I - F)⁻¹ λ``.

    In that direction every free user's need falls less than its power, by the same relative
    amount. So ``λ ≤ T(λ)`` shows despite rounding, even for a user 130 dB above its noise.
    """
    shift = work.scratch
    for user in range(size.users):
        shift[user] = work.uplink[user]
    solve_again(work, size, free, shift)
    steepest = 1.0
    for user in range(size.users):
        steepest = max(steepest, shift[user] / work.uplink[user])
    for user in range(size.users):
        work.uplink[user] -= loss / steepest * shift[user]


@bare
def downlink_powers(work: AnyWorkspace, size: Size) -> None:
    """Solve (25) into ``power``, with the factors that served everyone in the uplink."""
    values = work.scratch
    for place in range(size.users):
        user = work.order[place]
        total = 1.0
        for earlier in range(place):
            total -= work.reduced[work.order[earlier], user] * values[work.order[earlier]]
        values[user] = total / work.reduced[user, user]
    for place in range(size.users - 1, -1, -1):
        user = work.order[place]
        for later in range(place + 1, size.users):
            values[user] -= work.multiplier[place, work.order[later]] * values[work.order[later]]
        work.power[user] = values[user] * work.quiet_power[user]
