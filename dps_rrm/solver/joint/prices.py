"""Caps and the margin of joint transmission, by Newton's method on the points' weights.

The least weighted power f is concave in the weights, and its gradient is the points' powers. At any
weights μ it bounds the margin by ``f / Σ μP``, and the capped power by ``f - Σ (μ - w) P``. The
best weights load every point fully, unless its weight is as low as it may be. A point's power falls
roughly as a power of its weight, so each step solves these equations in logarithms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.memory import axes
from dps_rrm.solver.joint.box import Box, minimize_in_box
from dps_rrm.solver.joint.memory import (
    Channels,
    Joint,
    load_users,
    point_powers,
    power_alone,
    store_beam,
)
from dps_rrm.solver.kernel.newton import FULL_EFFORT, LIMIT_SLACK, Effort, Outcome
from dps_rrm.solver.kernel.powers import solve_again
from dps_rrm.solver.kernel.relaxation import mark_points_in_use
from dps_rrm.solver.kernel.sum_power import mark_priced_out, mark_unreachable, status_of
from dps_rrm.solver.kernel.workspace import Answers, Size
from dps_rrm.solver.problem import CEILING, GAP

_MAX_ROUNDS = 60
_MAX_SETBACKS = 12
_GOAL = 0.3 * GAP
_SLACK = 0.1 * GAP  # The share of the objective that is given up to stay under the caps.
_LEAST_PRICE = 0.02 * GAP  # Of the margin's total, for all idle points: keeps their Σ regular.
_REACH = 3.0  # The longest step in the logarithm of a weight.
_DAMPING = 0.05  # Added curvature for each unit of the equations' mean residual.
_SHORT = 0.05  # After a step below this, the last curvature still serves.
_DIFFERENCE = 4e-6  # A weight's relative rise. At 1e-4 or 1e-7, some gaps stay open over 130 dB.
_ONE_STEP = Effort(0.0, 1)
_ROUNDING = 1e-12


@bundle
class Prices(NamedTuple):
    """The points' data, and the last weights that did not lower the bound."""

    box: Box  # Newton's equations at these weights.
    cap: FloatArray = axes("points")  # P
    least: FloatArray = axes("points")  # The lowest weight allowed.
    in_use: BoolArray = axes("points")  # A candidate of some user.
    power: FloatArray = axes("points")  # In the present answer.
    weight: FloatArray = axes("points")
    uplink: FloatArray = axes("users")  # λ at these weights.
    response: FloatArray = axes("points users")  # ∂ log λ / ∂ log w
    hessian: FloatArray = axes("points points")  # -w w' ∂²f / ∂w ∂w'
    before: FloatArray = axes("points")  # The power before a weight is raised,
    after: FloatArray = axes("points")  # and after.


def price_method(
    load_channels: Callable[[Joint, Size, Channels, int], None],
    solve_weighted: Callable[[Joint, Size, Effort], Outcome],
) -> Callable[..., None]:
    """Compile the method for one kind of channel, given its least weighted power."""

    @bare
    def differentiate(work: Joint, size: Size, prices: Prices) -> None:
        """Set ``hessian`` by raising each weight in turn, from the λ that ``response`` predicts."""
        _set_response(work, size, prices)
        for point in range(-1, size.points):  # The first solve raises none.
            rise, weight = 0.0 if point < 0 else _DIFFERENCE, work.weight[point]
            work.weight[point] = weight * (1 + rise)
            for user in range(size.users):
                work.uplink[user] = prices.uplink[user] * (1 + rise * prices.response[point, user])
            solved = solve_weighted(work, size, _ONE_STEP).cost < np.inf
            work.weight[point] = weight
            point_powers(work, size, prices.before if point < 0 else prices.after)
            for other in range(size.points):
                fall = (prices.before[other] - prices.after[other]) / _DIFFERENCE
                prices.hessian[point, other] = work.weight[other] * fall if solved else 0.0
        for user in range(size.users):
            work.uplink[user] = prices.uplink[user]

    @bare
    def solve(
        work: Joint, size: Size, prices: Prices, margin: bool, answers: Answers, item: int
    ) -> None:
        ceiling = _set_up(work, size, prices, margin)
        work.limit[:] = LIMIT_SLACK * ceiling
        if mark_unreachable(work, size, answers, item):
            _store_proof(work, size, prices, answers, item, 1.0)
            answers.lower_bound[item] = power_alone(work, size)
            answers.status[item] = status_of(np.inf, np.inf, True)
            return
        merit, reach, setbacks, effort = -np.inf, _REACH, 0, FULL_EFFORT
        is_reused = False
        for attempt in range(_MAX_ROUNDS):
            unit, offset = _bound_terms(work, size, prices, margin)
            power_alone(work, size)
            work.limit[:] = LIMIT_SLACK * (ceiling * unit + offset)
            outcome = solve_weighted(work, size, effort)
            answers.iterations[item] += outcome.steps
            if (outcome.bound - offset) / unit > answers.lower_bound[item]:
                answers.lower_bound[item] = (outcome.bound - offset) / unit
                _store_proof(work, size, prices, answers, item, unit)
            if outcome.cost < np.inf:
                _offer(work, size, prices, margin, answers, item)
            elif attempt == 0:
                if outcome.priced_out >= 0:
                    mark_priced_out(work, size, answers, item)
                break
            bound = answers.lower_bound[item]
            if bound > ceiling or answers.objective[item] <= bound * (1 + _GOAL):
                break

            value = (outcome.cost - offset) / unit
            if merit - 2 * effort.gap * outcome.cost / unit <= value < np.inf:
                merit, reach = value, min(2 * reach, _REACH)
                is_reused = attempt > 0 and not is_reused and _longest(prices.box.step) < _SHORT
                if not is_reused:
                    differentiate(work, size, prices)
                level = value if margin else 1 - min(_SLACK * bound / offset, 1e-4)
                _linearise(work, size, prices, level, unit, margin)
                # The bound is a difference, so f must be the more exact the higher the prices.
                gap = FULL_EFFORT.gap * max(bound * unit / outcome.cost, 1e-3)
                effort = Effort(gap, FULL_EFFORT.steps)
            elif setbacks == _MAX_SETBACKS:
                break
            else:
                setbacks, reach = setbacks + 1, _longest(prices.box.step) / 4
            _step(work, size, prices, reach)

        objective, bound = answers.objective[item], answers.lower_bound[item]
        answers.status[item] = status_of(objective, bound, bound > ceiling)
        answers.lower_bound[item] = min(bound, objective)

    @bare
    def solve_slice(
        work: Joint,
        prices: Prices,
        given: Channels,
        cap: FloatArray,
        margin: bool,
        answers: Answers,
        start: int,
        stop: int,
    ) -> None:
        """A beam in ``answers`` spans the antennas of all points."""
        for item in range(start, stop):
            size = load_users(work, given, item)
            load_channels(work, size, given, item)
            for point in range(size.points):
                prices.cap[point] = cap[item, point]
            solve(work, size, prices, margin, answers, item)

    return solve_slice


@bare
def _set_up(work: Joint, size: Size, prices: Prices, margin: bool) -> float:
    """Set the points' data and first weights; return the bound that proves infeasibility."""
    mark_points_in_use(work, size, prices)
    cap, used, all_power = prices.cap, 0, 0.0
    for point in range(size.points):
        used += prices.in_use[point]
    for point in range(size.points):
        if margin:
            work.weight[point] = 1 / (max(used, 1) * cap[point])
        prices.least[point] = work.weight[point] * (_LEAST_PRICE if margin else 1.0)
        all_power += work.weight[point] * cap[point] if prices.in_use[point] else 0.0
    ceiling = CEILING * power_alone(work, size)
    return ceiling if margin else min(ceiling, all_power * (1 + _ROUNDING))


@inlined
def _bound_terms(work: Joint, size: Size, prices: Prices, margin: bool) -> tuple[float, float]:
    """The unit and the offset with which ``(f - offset) / unit`` bounds the objective."""
    total = 0.0
    for point in range(size.points):
        price = work.weight[point] - (0.0 if margin else prices.least[point])
        total += price * prices.cap[point] if prices.in_use[point] and price > 0 else 0.0
    return (total, 0.0) if margin else (1.0, total * (1 + _ROUNDING))


@bare
def _store_proof(
    work: Joint, size: Size, prices: Prices, answers: Answers, item: int, unit: float
) -> None:
    for user in range(size.users):
        answers.uplink_power[item, work.user_index[user]] = work.proof[user] / unit
    for point in range(size.points):
        answers.bs_price[item, point] = work.weight[point] / unit if prices.in_use[point] else 0.0


@bare
def _offer(
    work: Joint, size: Size, prices: Prices, margin: bool, answers: Answers, item: int
) -> None:
    """Set ``power``, and keep the workspace's answer if it is valid and the best so far."""
    point_powers(work, size, prices.power)
    cost = highest = 0.0
    for point in range(size.points):
        cost += prices.least[point] * prices.power[point]
        highest = max(highest, prices.power[point] / prices.cap[point])
    objective = highest if margin else cost
    if cost < np.inf and (margin or highest <= 1) and objective < answers.objective[item]:
        answers.objective[item] = objective
        for point in range(size.points):
            answers.bs_power[item, point] = prices.power[point]
        for user in range(size.users):
            beam = answers.precoder[item, work.user_index[user]]
            store_beam(work, size, user, work.power[user], beam)


@bare
def _set_response(work: Joint, size: Size, prices: Prices) -> None:
    """Keep λ, and set ``response`` from the system (24) that gave it."""
    for point in range(size.points):
        change = prices.response[point]
        for user in range(size.users):
            change[user] = work.weight[point] * work.share[user, point] * work.quiet_power[user]
        solve_again(work, size, size.users, change)
        for user in range(size.users):
            change[user] /= work.uplink[user]
    for user in range(size.users):
        prices.uplink[user] = work.uplink[user]


@bare
def _linearise(
    work: Joint, size: Size, prices: Prices, level: float, unit: float, margin: bool
) -> None:
    """Keep these weights, and set the equations that bring the loads to ``level``."""
    box, spent, squares = prices.box, prices.power, 0.0
    total = active = 0.0
    for user in range(size.users):
        prices.uplink[user] = work.uplink[user] / unit
    for point in range(size.points):
        load = prices.power[point] / prices.cap[point]
        residual = np.log(max(load / level, 1e-100))
        prices.weight[point] = work.weight[point] / unit
        spent[point] = work.weight[point] * prices.power[point]
        box.slope[point], total = spent[point] * residual, total + spent[point]
        if residual > 0 or prices.weight[point] > 1.5 * prices.least[point]:
            squares, active = squares + spent[point] * residual**2, active + spent[point]
    damping = 1e-9 + _DAMPING * (min(np.sqrt(squares / active), 1.0) if active > 0 else 0.0)
    for point in range(size.points):
        for other in range(point + 1):
            # The margin's bound does not change with the weights' scale, so this term holds it.
            common = spent[point] * (spent[other] / total) if margin else 0.0
            curvature = (prices.hessian[point, other] + prices.hessian[other, point]) / 2
            box.matrix[point, other] = box.matrix[other, point] = curvature + common
        box.matrix[point, point] += damping * spent[point]
        if not spent[point] > 0:  # A silent point's weight only falls.
            box.matrix[point, point], box.slope[point] = total, -_REACH * total


@bare
def _step(work: Joint, size: Size, prices: Prices, reach: float) -> None:
    """Move the weights from the kept ones, and start λ from where they should take it."""
    box = prices.box
    for point in range(size.points):
        room = np.log(prices.least[point] / prices.weight[point])
        box.low[point], box.high[point] = min(max(room, -reach), 0.0), reach
    minimize_in_box(box)
    for point in range(size.points):
        weight = prices.weight[point] * np.exp(box.step[point])
        at_least = not weight > prices.least[point] * (1 + _ROUNDING)
        work.weight[point] = prices.least[point] if at_least else weight
    for user in range(size.users):
        change = 0.0
        for point in range(size.points):
            change += prices.response[point, user] * box.step[point]
        work.uplink[user] = prices.uplink[user] * np.exp(change)


@inlined
def _longest(step: FloatArray) -> float:
    longest = 0.0
    for value in step:
        longest = max(longest, abs(value))
    return longest
