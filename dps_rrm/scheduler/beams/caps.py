"""Caps and the margin over the whole band.

Subbands are solved apart, but share each point's cap. A price on each point's power, common to
all subbands, ties them together: it rises where the point is overloaded.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.problem import ROUNDING, Problem

Solve = Callable[[BoolArray, Allocation], Allocation]
"""Gives the optimum of some clusters at an allocation's prices, starting from that allocation."""

_OVERLOADED = 1e100


def fits(load: FloatArray) -> BoolArray:
    """The clusters that keep within their caps."""
    return np.asarray((load <= 1 + ROUNDING).all(axis=-1))


def reprice(price: Any, load: Any, step: Any, most: float) -> Any:
    """Move a price towards where its point's load is 1, by a factor of at most ``most``."""
    return price * np.minimum(np.maximum(load**step, 1 / most), most)


@dataclass(frozen=True)
class PowerObjective:
    """The total power at given prices, or the margin: the greatest share of any cap.

    Attributes:
        price: Of each point's whole cap, ``[cluster, point]``.
        margin: Whether the margin is minimised.
        gap: The search for prices ends this close to its dual bound.
        price_range: Prices stay within this factor, which keeps the dual uplink well conditioned.
    """

    price: FloatArray
    margin: bool
    gap: float = 1e-3
    price_range: float = 1e6

    def cost(self, load: FloatArray, penalised: FloatArray | None = None) -> FloatArray:
        """Rank allocations: those within the caps by the objective, then others by their overload.

        ``penalised`` stands in for the load in the objective, where a change of point costs extra.
        """
        counted = load if penalised is None else penalised
        objective = counted.max(axis=-1) if self.margin else (counted * self.price).sum(axis=-1)
        return np.where(fits(load), objective, _OVERLOADED * load.max(axis=-1))

    def is_open(self, best: Allocation, bound: FloatArray) -> BoolArray:
        """Whether other prices could still give a better allocation."""
        return np.asarray(bound < self.cost(best.load) * (1 - self.gap))

    def bound(self, optimum: Allocation) -> FloatArray:
        """The dual bound from an optimum at its prices; ``inf`` if it proves the caps too low."""
        spent, budget = (optimum.load * optimum.price).sum(axis=-1), optimum.price.sum(axis=-1)
        bound = spent / budget if self.margin else spent - budget + self.price.sum(axis=-1)
        return np.where(spent > budget * (1 + ROUNDING), np.inf, bound)

    def search_prices(
        self, problem: Problem, solve: Solve, first: Allocation, rounds: int
    ) -> Allocation:
        """The best allocation in so many rounds of new prices, from the ``first`` optimum."""
        best, last, bound = first, first, self.bound(first)
        step = np.ones(first.price.shape)
        trend: FloatArray = np.zeros(first.price.shape)
        for _ in range(rounds):
            searching = self.is_open(best, bound) & np.isfinite(last.load).all(axis=-1)
            if not searching.any():
                break
            excess = self._excess(np.where(searching[:, None], last.load, 1.0), last.price)
            # Loads answer to prices weakly and unevenly, so each point learns its own step.
            step *= np.where(excess * trend < 0, 0.4, 1.8)
            step = np.minimum(step, 1.5 / np.maximum(np.abs(excess), 1e-9))
            price = reprice(last.price, np.exp(excess), step, np.inf)
            start = last._replace(price=self._within_range(price))
            last, trend = solve(searching, start).where(problem, searching, last), excess
            bound = np.where(searching, np.maximum(bound, self.bound(last)), bound)
            best = last.where(problem, self.cost(last.load) < self.cost(best.load), best)
        return best

    def _excess(self, load: FloatArray, price: FloatArray) -> FloatArray:
        """The logarithm of each load over what it would be at the right prices.

        The aim lies just under the cap, so that the search ends on the right side of it.
        """
        mean = (load * price).sum(axis=-1, keepdims=True) / price.sum(axis=-1, keepdims=True)
        aim = np.maximum(mean, 1e-300) if self.margin else 1 - self.gap / 4
        return np.log(np.maximum(load / aim, 0.1))

    def _within_range(self, price: FloatArray) -> FloatArray:
        if self.margin:
            return np.maximum(price / price.max(axis=-1, keepdims=True), 1 / self.price_range)
        return np.clip(price, self.price, self.price_range)
