"""The policy around the search for least power: where it starts, and what it does in overload."""

from dataclasses import dataclass, field, replace

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation, merits, no_worse
from dps_rrm.scheduler.beams import group, single_point
from dps_rrm.scheduler.beams.caps import PowerObjective
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies import last_blocks
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.least_power.costs import new_costs
from dps_rrm.scheduler.policies.least_power.moves import Search
from dps_rrm.scheduler.policies.least_power.search import search_clusters
from dps_rrm.scheduler.policies.most_utility import MostUtility


@dataclass
class LeastPower(Policy):
    """Chooses each user's point, subbands, rank and MCS, and the beams ``w``, to

        minimise Σ ‖w‖², subject to: each block holds its user's backlog,
                                     each stream has the SINR of its MCS, and the caps hold.

    Under the margin objective, the greatest share of any cap replaces the sum. In a cluster that
    cannot carry all backlogs, ``overload`` first decides how many bits each user gets. Each
    unit of ``effort`` above 1 is one more search, from an empty band and in another order of users.

    Attributes:
        spread_ttis: Bits beyond a user's usual rate are spread over at most so many TTIs, and over
            at most half of their deadline. Power grows faster than the rate, so that saves power.
        steering: Beams turn away from a user that joins, and back when it leaves. So a slope
            overstates the cost of the interference that a newcomer hears, and understates a
            member's, by about this factor. With 1, a nearly full cluster needs 6% more power.
        switch_saving: A user changes point only if that saves ``switch_saving × (c + c̄)``, where
            ``c`` is its cost and ``c̄`` a typical user's. At 0, a full cluster needs 4% more power.
        most_work: Entries of power systems that a cluster may solve in search of savings. It
            bounds the time of a large cluster, which goes on from its answer in the next TTI. With
            much less, a hundred users whose backlogs change in every TTI need a third more power.
        margin_searches: Searches at new prices for the margin, in which users can change points.
        margin_rounds: Further rounds of prices, in which only the beams change.
    """

    spread_ttis: int = 4
    steering: float = 1.5
    switch_saving: float = 0.07
    most_work: int = 1_000_000
    margin_searches: int = 8
    margin_rounds: int = 40
    overload: MostUtility = field(default_factory=MostUtility)
    blocks: last_blocks.Blocks = field(default_factory=last_blocks.Blocks)

    def narrow(self, tti: Tti) -> Tti:
        """Keep part of a burst for later. A user without a history gets everything at once."""
        inputs = tti.inputs
        if self.spread_ttis == 1 or not (inputs.deadline > 2).any():
            return tti
        usual = tti.state.usual_bits(tti.options.fairness_window)
        ttis = np.where(usual > 0, np.clip(inputs.deadline / 2, 1, self.spread_ttis), 1)
        now = np.minimum(inputs.backlog, np.ceil(usual + (inputs.backlog - usual) / ttis))
        return replace(tti, inputs=replace(inputs, backlog=now))

    def choose(self, tti: Tti) -> Allocation:
        problem, everywhere, points = tti.problem, tti.problem.counts > 0, tti.cap_price.shape[1]
        most_short = points * (tti.named is None)  # A named block that does not fit is overload.
        allocation = self._search(tti, everywhere, _start(tti, self.blocks.recall(tti)), most_short)
        if (overloaded := _is_overloaded(tti, allocation)).any():
            fair = self.overload.share(tti, overloaded)._replace(price=tti.cap_price)
            allocation = self._search(tti, overloaded, fair).where(problem, overloaded, allocation)
        for restart in range(1, round(tti.options.effort)):
            new = self._search(tti, everywhere & ~overloaded, tti.empty(), most_short, seed=restart)
            wins = no_worse(self._score(tti, new), self._score(tti, allocation))
            allocation = new.where(problem, wins & ~overloaded, allocation)
        if tti.options.minimises_margin:
            allocation = self._balance(tti, allocation)
        self.blocks.remember(tti, allocation)
        return allocation

    def _score(self, tti: Tti, allocation: Allocation) -> tuple[FloatArray, ...]:
        """Each cluster's retransmissions, its utility, and the negative of its cost."""
        repeats, utility, harm = merits(tti.problem, allocation)
        load = allocation.loads(tti.problem, self._penalty(tti))
        return repeats, utility, -harm - (load * tti.cap_price).sum(axis=-1)

    def _balance(self, tti: Tti, allocation: Allocation) -> Allocation:
        """Move power off the points that use the greatest share of their caps."""
        problem, objective = tti.problem, PowerObjective(tti.cap_price, margin=True)

        def search(clusters: BoolArray, start: Allocation) -> Allocation:
            return self._search(tti, clusters, start.copy())

        def steer(clusters: BoolArray, start: Allocation) -> Allocation:
            single_point.steer(problem, start := start.copy(), clusters, single_point.FINE)
            return start

        allocation = objective.search_prices(problem, search, allocation, self.margin_searches)
        return objective.search_prices(problem, steer, allocation, self.margin_rounds)

    def _search(
        self,
        tti: Tti,
        clusters: BoolArray,
        allocation: Allocation,
        most_short: int = 2**62,
        seed: int = 0,
    ) -> Allocation:
        """Improve some clusters of the allocation in place. A ``seed`` shuffles the users."""
        problem, users, gain = tti.problem, tti.problem.users, tti.alone @ tti.problem.width
        turn = np.where(problem.repeat > 0, -np.inf, 0)
        if seed:
            gain = np.resize(np.random.default_rng(seed).random(tti.home.shape[1]), len(gain))

        def sorted_by(key: FloatArray) -> IntArray:
            return users[np.lexsort(((turn + key)[users], problem.home[users]))]

        penalty = self._penalty(tti)
        # Blocks that a caller's policy has named leave no saving to search for, except in the rank.
        most_work = self.most_work * (tti.named is None or tti.layers > 1)
        weakest_first, cheapest_first = sorted_by(gain), sorted_by(-problem.weight * gain)

        def work(todo: IntArray) -> None:
            search = Search(
                penalty=penalty,
                anchor=tti.choices.anchor,
                weakest_first=weakest_first,
                cheapest_first=cheapest_first,
                level=np.zeros((2, len(gain)), np.int64),
                bits=np.zeros((2, len(gain))),
                work_left=np.full(len(clusters), most_work),
                most_short=most_short,
            )
            groups = group.new_groups(problem, allocation)
            costs = new_costs(groups, allocation.power.shape[2], self.steering)
            search_clusters(problem, allocation, groups, search, costs, todo)

        group.for_each_cluster(problem, clusters, work, effort=40)
        return allocation

    def _penalty(self, tti: Tti) -> FloatArray:
        """The factor on each link's cost, which is above 1 for a change of point."""
        problem, choices = tti.problem, tti.choices
        if not choices.switches.any():
            return choices.penalty
        gain = tti.alone @ problem.width
        counted = (gain > 0) & (problem.backlog > 0)
        logs = np.log(np.where(counted, problem.backlog / np.maximum(gain, 1e-100), 1))
        typical = problem.sum_users(logs) / problem.sum_users(counted).clip(1)
        saving = np.minimum(self.switch_saving * (1 + np.exp(typical[problem.home] - logs)), 1)
        return np.maximum(choices.penalty, 1 + choices.switches * saving[:, None])


def _start(tti: Tti, start: Allocation) -> Allocation:
    """The last TTI's blocks that carry the backlog at about the same MCS."""
    problem = tti.problem
    level = problem.level_for(start.sizes(problem))
    kept = level <= np.minimum(problem.top, start.level + 1)
    start.level[...] = level
    start.sinr[...] = problem.thresholds(last_blocks.only(start, kept).level)[:, None, None]
    return start


def _is_overloaded(tti: Tti, allocation: Allocation) -> BoolArray:
    """The clusters in which others may be the reason why a user's backlog is left.

    They are not the reason if the user cannot be reached, or has half of a cap to itself.
    """
    problem = tti.problem
    short = problem.carried_bits(allocation.level, allocation.sizes(problem)) < problem.backlog
    if short.any():
        short &= tti.reachable.any(axis=1) & (allocation.power.sum(axis=-1) @ problem.width < 0.5)
    return problem.sum_users(short) > 0
