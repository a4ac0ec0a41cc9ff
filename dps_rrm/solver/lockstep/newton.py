"""The rounds of Newton's method. A lane whose instance has ended takes the next one at once.

No value crosses between lanes, so an answer does not depend on its neighbours.
"""

from typing import Any

import numpy as np

from dps_rrm.numerics.decorators import bare_entry, inlined
from dps_rrm.numerics.lanes import LANES, load, splat, store, where_above
from dps_rrm.solver.kernel.workspace import Answers, Instances
from dps_rrm.solver.lockstep.memory import Lanes, is_in_use, load_lane, store_lane
from dps_rrm.solver.lockstep.powers import couple_beams, downlink_powers, uplink_powers
from dps_rrm.solver.lockstep.uplink import (
    factor_covariances,
    find_best_points,
    form_beams,
    form_covariances,
)
from dps_rrm.solver.problem import CEILING, GAP

_GOAL = GAP / 2  # The beams come one step after the proof, and are far closer than that.
_MAX_STEPS = 12
_MAX_SETBACKS = 3
_ROUNDING = 2.0**-52  # With a multiple for the size, this share of tr Σ bounds the error in Σ.
_GROWTH = 4.0  # After a setback: larger powers give beams that mind interference more.


@bare_entry
def solve_slice(work: Lanes, given: Instances, answers: Answers, start: int, stop: int) -> int:
    """Solve instances ``start`` to ``stop``; return how many are left undecided."""
    waiting, ended, solved = start, 0, 0
    for lane in range(LANES):
        work.item[lane] = -1
    while ended < stop - start:
        for lane in range(LANES):
            if work.item[lane] < 0 and waiting < stop:
                load_lane(work, lane, given, waiting)
                waiting += 1

        spread = form_covariances(work)
        factor_covariances(work)
        find_best_points(work)
        _prove(work, spread)
        form_beams(work)
        couple_beams(work)
        store(work.cost, (0,), uplink_powers(work))
        downlink_powers(work)
        _advance(work)

        for lane in range(LANES):
            item = work.item[lane]
            if item >= 0 and _has_ended(work, lane):
                answers.iterations[item] = work.steps[lane]
                if _is_proved(work, lane) and _is_affordable(work, lane, given, item):
                    store_lane(work, lane, answers, item)
                    solved += 1
                work.item[lane], ended = -1, ended + 1
    return ended - solved


@inlined
def _prove(work: Lanes, spread: Any) -> None:
    """Set ``proof`` to the largest multiple of λ, up to 1, for which concavity gives ``λ ≤ T(λ)``.

    Rounding in Σ acts like an error in the weights, which grows with ``spread``. The proof is
    shrunk by as much, so an ill-conditioned instance never closes its gap here.
    """
    users = len(work.target)
    worst, overflow = splat(0.0), splat(0.0)
    for user in range(users):
        surplus = load(work.uplink, (user,)) - load(work.needed, (user,))
        surplus = surplus / load(work.alone, (user,))
        worst = where_above(surplus, worst, surplus, worst)
        overflow += splat(0.0) * surplus  # NaN unless all are finite, and NaN proves nothing.
    doubt = splat((users + 32) * _ROUNDING) * spread + overflow
    scale, bound = (splat(1.0) - doubt) / (splat(1.0) + worst), splat(0.0)
    for user in range(users):
        store(work.proof, (user,), scale * load(work.uplink, (user,)))
        bound += load(work.proof, (user,))
    store(work.bound, (0,), bound)


@inlined
def _advance(work: Lanes) -> None:
    """Take the step in the lanes that found one."""
    cost = load(work.cost, (0,))
    for user in range(len(work.target)):
        needed, alone = load(work.needed, (user,)), load(work.alone, (user,))
        raised = splat(_GROWTH) * where_above(needed, alone, needed, alone)
        stepped = load(work.stepped, (user,))
        store(work.uplink, (user,), where_above(splat(np.inf), cost, stepped, raised))


@inlined
def _is_proved(work: Lanes, lane: int) -> bool:
    return 0 < work.bound[lane] <= work.cost[lane] <= work.bound[lane] * (1 + _GOAL) < np.inf


@inlined
def _has_ended(work: Lanes, lane: int) -> bool:
    """Count the round, and say whether it was the lane's last."""
    work.steps[lane] += 1
    work.setbacks[lane] += not work.cost[lane] < np.inf
    given_up = work.steps[lane] == _MAX_STEPS or work.setbacks[lane] == _MAX_SETBACKS
    return given_up or _is_proved(work, lane)


@inlined
def _is_affordable(work: Lanes, lane: int, given: Instances, item: int) -> bool:
    """Whether the cost is below what the general kernel would take for a proof of infeasibility."""
    alone = all_power = 0.0
    for user in range(len(work.target)):
        alone += work.alone[user, lane]
    for point in range(len(work.weight)):
        if is_in_use(work, lane, point):
            all_power += work.weight[point, lane] * given.max_power[item, point]
    return work.cost[lane] <= min(CEILING * alone, all_power)
