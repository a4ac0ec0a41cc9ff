"""Power control for fixed beams: the linear systems (24) and (25).

With its rows scaled, (24) reads ``λ = Fλ + n``. ``I - F`` is a Z-matrix, so elimination needs no
pivoting, and meets only positive pivots exactly when the beams can serve everyone. ``reduced``
and ``ordered`` have the users in the ``order`` of elimination.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics import zmatrix
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, abs2, add_product, load, load_complex, splat, store
from dps_rrm.solver.kernel.workspace import (
    AnyWorkspace,
    Size,
    Workspace,
    blocks,
    squared_norm,
)

_RANGE = 1e290


@inlined
def couple_beams(work: Workspace, size: Size) -> None:
    """Set ``coupling`` and ``noise_cost`` from what every user hears of every beam."""
    for user in range(size.users):
        point = np.uintp(work.serving[user])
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
    if not zmatrix.eliminate(work.reduced, size.users, work.pivot_row):
        return False
    for user in range(size.users):
        work.uplink[user] = work.noise_cost[user]
    zmatrix.substitute(work.reduced, size.users, work.uplink)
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
            need, limit = work.ordered[place], work.limit[work.order[place]]
            for other in range(free, size.users):
                if other != place:
                    need -= work.reduced[place, other] * work.limit[work.order[other]]
            spare = work.reduced[place, place] * limit - need
            if spare > 0:
                _set_free(work, size, place, free)
                free, progress = free + 1, True
            else:
                excess = min(excess, -spare / (limit - spare))
    for user in work.order[:free]:
        work.uplink[user] = work.noise_cost[user]
        for other in work.order[free : size.users]:
            work.uplink[user] -= work.coupling[user, other] * work.limit[other]
    solve_again(work, size, free, work.uplink)
    for user in work.order[free : size.users]:
        work.uplink[user] = work.limit[user]
    return free, excess


@inlined
def _start_elimination(work: Workspace, size: Size) -> None:
    for user in range(size.users):
        work.order[user], work.ordered[user] = user, work.noise_cost[user]
        for block in range(blocks(size.users)):
            store(work.reduced, (user, block * LANES), load(work.coupling, (user, block * LANES)))


@inlined
def _set_free(work: Workspace, size: Size, place: int, free: int) -> None:
    """Move a user up to the place ``free``, and eliminate it from the later rows."""
    matrix, order, right = work.reduced, work.order, work.ordered
    order[place], order[free] = order[free], order[place]
    right[place], right[free] = right[free], right[place]
    for n in range(size.users):
        matrix[place, n], matrix[free, n] = matrix[free, n], matrix[place, n]
    for n in range(size.users):
        matrix[n, place], matrix[n, free] = matrix[n, free], matrix[n, place]
    zmatrix.eliminate_unknown(matrix, size.users, free, work.pivot_row)
    for later in range(free + 1, size.users):
        right[later] -= matrix[later, free] * (right[free] / matrix[free, free])


@bare
def solve_again(work: AnyWorkspace, size: Size, free: int, values: FloatArray) -> None:
    """Multiply the free users' ``values`` by ``(I - F)⁻¹``, with the factors of the last solve."""
    for place in range(size.users):
        work.ordered[place] = values[work.order[place]] if place < free else 0.0
    zmatrix.substitute(work.reduced, free, work.ordered)
    for place in range(size.users):
        values[work.order[place]] = work.ordered[place]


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
    work.ordered[:] = 1.0
    zmatrix.substitute_transposed(work.reduced, size.users, work.ordered)
    for place in range(size.users):
        user = work.order[place]
        work.power[user] = work.ordered[place] * work.quiet_power[user]
