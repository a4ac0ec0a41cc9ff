"""Caps and the margin over the whole band.

Subbands are solved apart, but share each point's cap. A price on each point's power, common to
all subbands, ties them together: it rises where the point is overloaded.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.kernel.cluster import ROUNDING
from dps_rrm.scheduler.plan import Plan, merge

THOROUGH = 40
"""Rounds of prices where they decide the result: the margin, and serving everyone."""
QUICK = 3
"""Rounds of prices where beams within the caps are known already."""
GAP = 1e-3
_AIM = 1 - GAP / 4  # Just under the cap, so that the search ends on the right side of it.
_OVERLOADED = 1e100
_PRICE_RANGE = 1e6


@dataclass(frozen=True)
class Goal:
    """The objective: the margin, or power at ``price``, ``[cluster, point]``."""

    price: FloatArray
    margin: bool

    def cost(self, load: FloatArray, felt: FloatArray | None = None) -> FloatArray:
        """Rank plans: those within the caps by their objective, then others by their overload.

        ``felt`` stands in for the load in the objective, where switching is penalised.
        """
        felt = load if felt is None else felt
        objective = felt.max(axis=-1) if self.margin else (felt * self.price).sum(axis=-1)
        return np.where(fits(load), objective, _OVERLOADED * load.max(axis=-1))

    def bound(self, load: FloatArray, price: FloatArray) -> FloatArray:
        """The dual bound from an optimum at ``price``; ``inf`` if it proves the caps too low."""
        spent, budget = (load * price).sum(axis=-1), price.sum(axis=-1)
        bound = spent / budget if self.margin else spent - (price - self.price).sum(axis=-1)
        return np.where(spent > budget * (1 + ROUNDING), np.inf, bound)

    def is_open(self, best: Plan, bound: FloatArray) -> BoolArray:
        """Whether other prices could still give a better plan."""
        return np.asarray(bound < self.cost(best.load) * (1 - GAP))


def fits(load: FloatArray) -> BoolArray:
    return np.asarray((load <= 1 + ROUNDING).all(axis=-1))


def reprice(
    solve: Callable[[BoolArray, FloatArray, Plan], Plan], first: Plan, goal: Goal, rounds: int
) -> Plan:
    """Search the prices for the best plan.

    Args:
        solve: Gives the optimum of some clusters at some prices, starting from a plan.
        first: The optimum at the goal's own prices.
        goal: The objective.
        rounds: The most solves to spend.
    """
    best, last, price = first, first, goal.price
    bound = goal.bound(first.load, price)
    step = np.ones(price.shape)
    trend: FloatArray = np.zeros(price.shape)
    for _ in range(rounds):
        searching = goal.is_open(best, bound) & last.found
        if not searching.any():
            break
        excess = _excess(np.where(searching[:, None], last.load, 1.0), price, goal)
        # Loads answer to prices weakly and unevenly, so each point learns its own step.
        step *= np.where(excess * trend < 0, 0.4, 1.8)
        step = np.minimum(step, 1.5 / np.maximum(np.abs(excess), 1e-9))
        price, trend = _within_range(price * np.exp(step * excess), goal), excess
        last = merge(searching, solve(searching, price, last), last)
        bound = np.where(searching, np.maximum(bound, goal.bound(last.load, price)), bound)
        best = merge(goal.cost(last.load) < goal.cost(best.load), last, best)
    return best


def _excess(load: FloatArray, price: FloatArray, goal: Goal) -> FloatArray:
    """Log of each load over what it would be at the right prices."""
    level = (load * price).sum(axis=-1, keepdims=True) / price.sum(axis=-1, keepdims=True)
    return np.log(np.maximum(load / (level if goal.margin else _AIM), 0.1))


def _within_range(price: FloatArray, goal: Goal) -> FloatArray:
    if goal.margin:
        return np.maximum(price / price.max(axis=-1, keepdims=True), 1 / _PRICE_RANGE)
    return np.clip(price, goal.price, _PRICE_RANGE)
