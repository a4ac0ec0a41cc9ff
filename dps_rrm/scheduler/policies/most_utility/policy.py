"""The policy around the search for most utility: its tuning values, its prices and its MCSs."""

from dataclasses import dataclass, field

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group, single_point
from dps_rrm.scheduler.beams.design import refit
from dps_rrm.scheduler.beams.power_control import fit_levels
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import UNSET, Memory, Policy
from dps_rrm.scheduler.policies.last_blocks import Blocks
from dps_rrm.scheduler.policies.most_utility import warm_start
from dps_rrm.scheduler.policies.most_utility.balance import IDLE_PRICE
from dps_rrm.scheduler.policies.most_utility.search import search_clusters
from dps_rrm.scheduler.policies.most_utility.search_state import new_search
from dps_rrm.scheduler.policies.most_utility.utility import Rules, rate_curve
from dps_rrm.scheduler.problem import ANYWHERE, Problem


@dataclass(eq=False)
class History(Memory):
    """What the search keeps for the next TTI."""

    name = "utility"
    price: FloatArray = UNSET  # [batch, num_bs]: μ over ``Rules.marginal``
    conditions: FloatArray = UNSET  # See ``warm_start.conditions``.


@dataclass(frozen=True)
class MostUtility(Policy):
    """Chooses each user's point, subbands, rank and MCS, and the beams, to

        maximise Σ weight × log(1 + curvature × bits) / curvature, subject to the caps.

    Under proportional fairness that is the rise in ``Σ log(throughput)``. With ``rate_weight`` the
    curvature is zero, which leaves the weighted sum rate. Each cap gets a price ``μ``, and the
    search maximises the utility less the priced power, while each price moves towards the one at
    which its point spends just its cap. The next TTI starts from those prices.

    Each attribute ends with what another value costs in utility. ``benchmarks.search`` measures
    that, and "fixed targets" are the blocks served in small, overloaded networks.

    Attributes:
        restarts: Subbands that a cluster rebuilds for each unit of ``effort``. None: 1.5 to 3%.
        rivals: Users that may compete for a place that has become free. Three: up to 0.5%.
        balances: Steps of the powers and the prices after a fill. One: 1.3% with 12 users.
        power_step: A step multiplies λ by this power of its marginal utility over its marginal
            cost. It is below 1, since all move at once. A full step: up to 0.5%.
        price_step: It multiplies a price by this power of its point's load. Zero: up to 0.7%.
        least_price: A price stays above this share of ``Rules.marginal``, which keeps the uplink
            well conditioned. Lower floors change nothing. Ten times as much: 8% with fixed targets.
        peak_power: A newcomer takes at most this multiple of its point's even power density, unless
            its least SINR needs more. That bounds the error while a price is too low. No limit: up
            to 0.6%. A limit of 1: up to 1.8%.
        spare_value: SINR beyond a user's need adds up to this share to its utility, so members keep
            room for newcomers while power is cheap. The 0.2 that fixed targets use: up to 2.7%.
        spare_sinr: That room is at most this factor. No limit: 3% with 12 users. No room: 6% with
            fixed targets, although throughput gains 0.5%.
        turns: If this is above 1, a steady cluster goes on from its last answer, and each user
            tries its moves once in so many TTIs. Only fixed targets use that.
    """

    restarts: int = 16
    rivals: int = 6
    balances: int = 3
    power_step: float = 0.7
    price_step: float = 0.8
    least_price: float = 0.03
    peak_power: float = 2.0
    spare_value: float = 0.02
    spare_sinr: float = 4.0
    turns: int = 1
    history: History = field(default_factory=History)
    blocks: Blocks = field(default_factory=Blocks)

    def choose(self, tti: Tti) -> Allocation:
        return self._decide(tti, tti.problem, tti.problem.counts > 0)

    def share(self, tti: Tti, clusters: BoolArray) -> Allocation:
        """Decide for overloaded clusters of another policy, whose prices are not in utility."""
        problem = tti.problem._replace(outside=tti.problem.outside[:0])
        found = self._decide(tti, problem, clusters)
        # Where combiners will follow the beams, ``make_beams`` designs them again anyway.
        return found if tti.combining else refit(problem, found, clusters, raising=True)

    def _decide(self, tti: Tti, problem: Problem, clusters: BoolArray) -> Allocation:
        history, batch, bs = self.history, tti.clusters.batch, tti.clusters.bs
        if not np.ndim(history.price):
            history.price = np.full(tti.inputs.gain.shape[::2], IDLE_PRICE)
        rules, state = self._rules(tti), tti.empty()
        if self.turns > 1:
            state = warm_start.steady_blocks(tti, self.blocks.recall(tti), history.conditions)
            rules.moving[...] = warm_start.whose_turn(tti, state, self.turns)
        state.price[...] = rules.marginal * history.price[batch[:, None], bs]
        self._search(tti, problem, rules, state, clusters)

        # An idle point keeps its old price, unless it is some user's strongest. Its price must
        # then be free to fall, or that user might never be served again.
        wanted = state.load > 0
        wanted[problem.home[problem.users], tti.choices.anchor[problem.users]] = True
        c, q = np.nonzero((bs >= 0) & clusters[:, None] & wanted)
        history.price[batch[c], bs[c, q]] = np.minimum(state.price / rules.marginal, 10)[c, q]
        if self.turns > 1:
            self.blocks.remember(tti, state.copy())
            history.conditions = warm_start.conditions(tti, state)
        _fit_levels(problem, state, clusters)
        return state

    def _rules(self, tti: Tti) -> Rules:
        problem = tti.problem
        # A retransmission, or a block that a caller's policy has named, outweighs any other.
        priority = (problem.repeat > 0) * 80 + (problem.named[:, 0] != ANYWHERE) * 20
        most = (problem.weight * problem.elements * problem.bits[problem.top])[problem.users].max()
        return Rules(
            curve=rate_curve(problem),
            penalty=_penalty(tti) * problem.elements[:, None],
            priority=priority * (most or 1.0),
            marginal=_marginal_utility(tti),
            moving=np.ones(len(priority), np.bool_),
            fixed_targets=tti.levels.fixed,
            **{name: value for name, value in vars(self).items() if name in Rules._fields},
        )

    def _search(
        self, tti: Tti, problem: Problem, rules: Rules, state: Allocation, clusters: BoolArray
    ) -> None:
        effort = tti.options.effort
        restarts = np.diff(np.rint(self.restarts * np.append(np.arange(0, effort), effort)))
        restarts, first = restarts.astype(np.int64), _first_choices(tti, problem, rules)
        turn = tti.state.ttis * int((restarts + 1).sum())

        def work(todo: IntArray) -> None:
            search_clusters(new_search(problem, rules, state), first, state, restarts, turn, todo)

        group.for_each_cluster(problem, clusters, work, 50 * len(restarts))

    def interference_prices(self, tti: Tti, allocation: Allocation) -> FloatArray:
        """A user loses the bits that go with its SINR or, if it has enough, pays for more power."""
        problem, level = tti.problem, allocation.level
        bits = problem.carried_bits(level, allocation.sizes(problem))
        low, high = (level - 2).clip(1), (level + 2).clip(max=len(problem.bits) - 1)
        span = np.maximum(np.log(problem.sinr[high] / problem.sinr[low]), 1e-9)
        slope = problem.elements * (problem.bits[high] - problem.bits[low]) / span
        marginal = slope * problem.size.sum() * problem.weight / (1 + problem.curvature * bits)
        price = marginal[:, None, None] / single_point.disturbances(problem, allocation)
        satisfied = ((bits >= problem.backlog) | (level >= problem.top))[:, None, None]
        price *= allocation.power > 0
        return np.where(satisfied, np.minimum(price, allocation.uplink), price)


def _penalty(tti: Tti) -> FloatArray:
    """The bits of a resource element that do not count on each link, ``[user, point]``.

    A file that moves from a pico cell to a macro cell keeps that louder point sending, which harms
    the other clusters. Unless they charge for that, the move pays ``log2`` of the ratio of the two
    caps. The quietest point that reaches the user is always free. In a loaded ``lte-comp-3``, files
    are 9% slower without this penalty.
    """
    penalty, cap = np.log2(tti.choices.penalty), tti.network.cap
    if len(tti.network.table) == 1 or tti.exchanging or cap.min() == cap.max():
        return penalty
    louder = np.log2(cap[tti.clusters.points] / cap[tti.serving_cell.reshape(-1, 1)]).clip(0)
    reaches = tti.strength.max(axis=-1) >= tti.problem.least[:, None]
    louder -= louder.min(axis=-1, where=reaches, initial=np.inf, keepdims=True)
    return penalty + louder.clip(0) * np.isfinite(tti.inputs.backlog.reshape(-1, 1))


def _marginal_utility(tti: Tti) -> FloatArray:
    """``Rules.marginal``, for a user that has the point's whole band."""
    problem, snr = tti.problem, tti.strength @ tti.problem.width
    bits = problem.elements * problem.size.sum()
    weight = problem.weight / (1 + problem.curvature * bits / problem.counts[problem.home].clip(1))
    slope = np.minimum(snr * problem.bits[0] / (problem.offset * problem.sinr[0])[:, None], 1.44)
    marginal = np.zeros(tti.clusters.bs.shape)
    np.maximum.at(marginal, problem.home, (weight * bits)[:, None] * slope)
    most = marginal.max(axis=-1, keepdims=True)
    return np.where(most > 0, np.maximum(marginal, 1e-3 * most), 1.0)


def _first_choices(tti: Tti, problem: Problem, rules: Rules) -> Problem:
    """The problem of the first fill, in which a user's first subband fixes its point and rank.

    Users therefore join at their strongest points, as in CS/CB. With explicit CSI they take one
    layer, since a second would take the room of a better first. A reported rank is open at once,
    since the report's precoders and CQIs were chosen for it.
    """
    bits = np.log2(tti.choices.received + 1e-300) - rules.penalty / problem.elements[:, None]
    strongest = bits.argmax(axis=-1, keepdims=True) == np.arange(bits.shape[1])
    ranks = problem.max_rank * (strongest | (tti.named is not None))
    if tti.inputs.explicit:
        ranks = np.minimum(ranks, problem.repeat_rank[:, None])
    return problem._replace(max_rank=ranks)


def _fit_levels(problem: Problem, found: Allocation, clusters: BoolArray) -> None:
    """Give the search's beams the MCSs that the caps allow, in place."""
    excess = np.maximum(found.load[problem.home[:, None], found.point], 1)
    sinr = single_point.mean_sinr(problem, found, found.sinr / excess[..., None])
    found.level[...] = problem.level_below(sinr / 1.2)  # The MCSs compete for the last 0.8 dB.
    gain = single_point.steer(problem, found, clusters, single_point.UNCHANGED)
    fit_levels(problem, found, clusters, gain)
