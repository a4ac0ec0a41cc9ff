"""Newton's method on ``λ = min(T(λ), limit)``, with a proof at the end.

T is concave and increasing, so from the second step on the iterates descend to the one fixed
point. Where no user is left at its limit the step is a valid answer that costs ``Σλ``. Any
``λ ≤ T(λ)`` is feasible for the dual (16), so its sum is a lower bound; if a user of such a λ is
at its limit, that user cannot be served for less.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, load, store
from dps_rrm.solver.kernel.best_points import find_best_points, form_beams
from dps_rrm.solver.kernel.powers import (
    couple_beams,
    downlink_powers,
    serve_all,
    serve_within_limits,
    step_below,
)
from dps_rrm.solver.kernel.workspace import Size, Workspace, blocks, flat_four, is_flat_four

LIMIT_SLACK = 1.001
"""``limit`` lies this far above the price that is to be proved too low."""

_MAX_STALLS = 6
_COLD_START = 4.0  # Multiple of the interference-free powers.


class Effort(NamedTuple):
    """A solve ends at this relative gap, or after this many steps."""

    gap: float
    steps: int


FULL_EFFORT = Effort(1e-8, 60)
"""The gap is tighter than the promised one, since beams are accurate only to its square root."""


class Outcome(NamedTuple):
    """How a solve ended."""

    cost: float  # Of the beams and powers left in the workspace; inf if there are none.
    bound: float
    priced_out: int  # The user that most exceeds its limit, proved; or -1.
    steps: int


@bare
def power_alone(work: Workspace, size: Size) -> float:
    """Set ``alone`` and return its sum; ``inf`` for a user that no open point reaches."""
    total = 0.0
    for user in range(size.users):
        for block in range(blocks(size.points)):
            at = (user, block * LANES)
            store(work.gain, at, load(work.link_gain, at) / load(work.weight, (at[1],)))
    for user in range(size.users):
        best = 0.0
        for choice in range(work.num_choices[user]):
            best = max(best, work.gain[user, np.uintp(work.choices[user, choice])])
        work.alone[user] = work.target[user] / best
        total += work.alone[user]
    return total


def newton_method(
    find_needs: Callable[[Any, Size], None], couple: Callable[[Any, Size], None]
) -> Callable[[Any, Size, Effort], Outcome]:
    """Compile Newton's method for one way of serving users.

    Args:
        find_needs: The step that sets ``needed``, T(λ), from ``uplink``.
        couple: The step that takes the beams behind T(λ), and sets ``coupling`` for them.
    """

    @bare
    def solve(work: Workspace, size: Size, effort: Effort) -> Outcome:
        """Solve from ``uplink`` (zero for a cold start), given ``alone`` and ``limit``."""
        for user in range(size.users):
            start = work.uplink[user] if work.uplink[user] > 0 else _COLD_START * work.alone[user]
            work.uplink[user] = min(max(start, work.alone[user]), work.limit[user])
        cost, bound, goal = np.inf, 0.0, effort.gap
        steps = stalls = setbacks = 0
        while steps < effort.steps:
            find_needs(work, size)
            scale = _dual_scale(work, size)
            bound = _keep_proof(work, size, scale, bound)
            if cost <= bound * (1 + goal) or stalls == _MAX_STALLS:
                break
            if cost == np.inf and scale * LIMIT_SLACK >= 1:
                worst = _most_over_limit(work, size)
                if worst >= 0:
                    return Outcome(np.inf, bound, worst, steps)

            steps += 1
            couple(work, size)
            free, excess = size.users, 0.0
            if not serve_all(work, size):
                free, excess = serve_within_limits(work, size)
            if free < size.users:
                cost, setbacks = np.inf, setbacks + 1
                step_below(work, size, free, min(excess / 2, 0.1 * 0.5**setbacks))
                continue
            before, cost = cost, _total(work.uplink, size)
            if before - cost <= effort.gap * cost:  # Converged, but rounding hides the proof.
                stalls += 1
                goal = effort.gap * 2.15**stalls
                step_below(work, size, free, 0.9 * goal)

        if cost < np.inf:
            downlink_powers(work, size)
        return Outcome(cost, min(bound, cost), -1, steps)

    return solve


@inlined
def _couple_best_beams(work: Workspace, size: Size) -> None:
    if is_flat_four(size):
        form_beams(work, flat_four(size))
        couple_beams(work, flat_four(size))
    else:
        form_beams(work, size)
        couple_beams(work, size)


newton = newton_method(find_best_points, _couple_best_beams)
"""Newton's method where one point serves each user."""


@inlined
def _total(values: FloatArray, size: Size) -> float:
    total = 0.0
    for user in range(size.users):
        total += values[user]
    return total


@inlined
def _dual_scale(work: Workspace, size: Size) -> float:
    """The largest c ≤ 1 for which concavity gives ``cλ ≤ T(cλ)``."""
    worst = 0.0
    for user in range(size.users):
        surplus = (work.uplink[user] - work.needed[user]) / work.alone[user]
        if not surplus < np.inf:  # Overflow proves nothing.
            return 0.0
        worst = max(worst, surplus)
    return 1 / (1 + worst)


@inlined
def _keep_proof(work: Workspace, size: Size, scale: float, bound: float) -> float:
    proved = scale * _total(work.uplink, size)
    if not proved > bound:
        return bound
    for user in range(size.users):
        work.proof[user] = scale * work.uplink[user]
    return proved


@inlined
def _most_over_limit(work: Workspace, size: Size) -> int:
    worst, worst_ratio = -1, 0.0
    for user in range(size.users):
        ratio = work.needed[user] / work.limit[user]
        if 0 < work.limit[user] == work.uplink[user] and ratio > worst_ratio:
            worst, worst_ratio = user, ratio
    return worst
