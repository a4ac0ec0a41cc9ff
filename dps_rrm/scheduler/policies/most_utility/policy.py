"""The policy around the search for most utility: its prices, its handicaps and its MCSs."""

from dataclasses import dataclass, field

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import single_point
from dps_rrm.scheduler.beams.design import refit
from dps_rrm.scheduler.beams.power_control import fit_levels
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.most_utility import resuming, toll
from dps_rrm.scheduler.policies.most_utility.passes import UtilitySearch
from dps_rrm.scheduler.problem import Problem


@dataclass(frozen=True)
class MostUtility(Policy):
    """Chooses each user's point, subbands, rank and MCS, and the beams, to

        maximise Σ weight × log(1 + curvature × bits) / curvature, subject to the caps.

    Under proportional fairness that is the rise in ``Σ log(throughput)``. With ``rate_weight`` the
    curvature is zero, which leaves the weighted sum rate. Each cap gets a price ``μ``, and the
    search maximises the utility less the priced power, while each price moves towards the one at
    which its point spends just its cap. The next TTI starts from those prices.

    Attributes:
        search: The tuning values of the search.
        first_price: Without a history, a cap's price is this share of what an e-fold of power would
            be worth to the point's keenest user.
        backoff: MCSs start this factor below the search's SINRs, and compete for the rest.
        toll_factor: A change of point pays this multiple of the harm that ``toll`` estimates. That
            estimate leaves out that slowed users keep their own points sending for longer. With a
            factor of 1, point selection still slows file transfers among low-power nodes.
        turns: If this is above 1, a large cluster that is steady goes on from its last answer, and
            each user tries its moves once in so many TTIs. It has been measured only for
            fixed targets, so only ``FixedSinr`` uses it.
        steady: A cluster is steady if the logarithms of a user's weight, backlog and beam gain have
            together changed by less than this in the mean. A new channel changes them by over 1.
        fresh_ttis: Even a steady cluster starts afresh once in so many TTIs. Otherwise a user who
            needs several others to leave could wait for a hundred TTIs.
    """

    search: UtilitySearch = field(default_factory=UtilitySearch)
    first_price: float = 0.3
    backoff: float = 1.2
    toll_factor: float = 4.0
    turns: int = 1
    steady: float = 0.4
    fresh_ttis: int = 12
    spare_value: float | None = None

    def __post_init__(self) -> None:
        if self.spare_value is not None:
            object.__setattr__(self, "search", UtilitySearch(spare_value=self.spare_value))

    def choose(self, tti: Tti) -> Allocation:
        return self._decide(tti, tti.problem, tti.problem.counts > 0)

    def share(self, tti: Tti, clusters: BoolArray) -> Allocation:
        """Decide for overloaded clusters of another policy, whose prices are not in utility."""
        return self._decide(tti, tti.problem._replace(outside=tti.problem.outside[:0]), clusters)

    def _decide(self, tti: Tti, problem: Problem, clusters: BoolArray) -> Allocation:
        rules = self.search.rules(tti, self._handicap(tti), full_power=False, single_user=False)
        memory, batch, bs = tti.state.memory, tti.clusters.batch, tti.clusters.bs
        relative = memory.get("price", np.full(tti.inputs.gain.shape[::2], self.first_price)).copy()
        state = tti.empty()
        if self.turns > 1:
            going_on = clusters & ~rules.thorough & ~resuming.due_afresh(tti, self.fresh_ttis)
            state = resuming.steady_blocks(tti, going_on, self.steady)
            rules = rules._replace(moving=resuming.whose_turn(tti, state, self.turns))
        state.price[...] = rules.worth * relative[batch[:, None], bs]

        def finish(found: Allocation, some: BoolArray) -> Allocation:
            self._fit_levels(problem, found, some)
            # Where combiners will follow the beams, ``make_beams`` designs them again anyway.
            return found if tti.combining else refit(problem, found, some, raising=True)

        allocation = self.search.run(tti, problem, rules, state, clusters, finish)
        # An idle point keeps its old price, unless it is some user's strongest. Its price must
        # then be free to fall, or that user might never be served again.
        wanted = state.load > 0
        wanted[problem.home[problem.users], tti.choices.anchor[problem.users]] = True
        c, q = np.nonzero((bs >= 0) & clusters[:, None] & wanted)
        relative[batch[c], bs[c, q]] = np.minimum(state.price / rules.worth, 10)[c, q]
        memory["price"] = relative
        if self.turns > 1:
            resuming.remember(tti, state)
        return allocation

    def _fit_levels(self, problem: Problem, found: Allocation, clusters: BoolArray) -> None:
        """Give the search's beams the MCSs that the caps allow, in place."""
        excess = np.maximum(found.load[problem.home[:, None], found.point], 1)
        sinr = single_point.mean_sinr(problem, found, found.sinr / excess[..., None])
        found.level[...] = problem.level_below(sinr / self.backoff)
        gain = single_point.steer(problem, found, clusters, single_point.UNCHANGED)
        fit_levels(problem, found, clusters, gain, found.harm(problem))

    def _handicap(self, tti: Tti) -> FloatArray:
        """The bits of a resource element that do not count on each link, ``[user, point]``."""
        penalty = np.log2(tti.choices.penalty)
        return penalty + self.toll_factor * toll.tolls(tti) if _pays_tolls(tti) else penalty

    def learn(self, tti: Tti, decision: Decision) -> None:
        if _pays_tolls(tti):
            toll.note_how_busy(tti, decision)

    def interference_prices(self, tti: Tti, allocation: Allocation) -> FloatArray:
        """A user loses the bits that go with its SINR or, if it has enough, pays for more power."""
        problem, level = tti.problem, allocation.level
        bits = problem.carried_bits(level, allocation.sizes(problem))
        low, high = (level - 2).clip(1), (level + 2).clip(max=len(problem.bits) - 1)
        span = np.maximum(np.log(problem.sinr[high] / problem.sinr[low]), 1e-9)
        slope = problem.elements * (problem.bits[high] - problem.bits[low]) / span
        worth = slope * problem.size.sum() * problem.weight / (1 + problem.curvature * bits)
        price = worth[:, None, None] / single_point.disturbances(problem, allocation)
        content = ((bits >= problem.backlog) | (level >= problem.top))[:, None, None]
        return np.where(content, np.minimum(price, allocation.uplink), price) * (
            allocation.power > 0
        )


def _pays_tolls(tti: Tti) -> bool:
    """Whether there is harm outside a cluster that no exchanged price covers."""
    return min(tti.network.table.shape) > 1 and not tti.exchanging
