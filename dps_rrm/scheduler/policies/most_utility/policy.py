"""The policy around the search for most utility: its prices, its passes and its MCSs."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation, merits, no_worse
from dps_rrm.scheduler.beams import group, single_point
from dps_rrm.scheduler.beams.design import make_beams, refit
from dps_rrm.scheduler.beams.power_control import fit_levels
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.most_utility.search import search_clusters
from dps_rrm.scheduler.policies.most_utility.uplink import Rules, curve_grid, new_blocks, new_uplink
from dps_rrm.scheduler.problem import ANYWHERE, Problem


@dataclass(frozen=True)
class UtilitySearch:
    """The search's own tuning values, which the coordinated and the uncoordinated policies share.

    Attributes:
        spare_value: SINR beyond a user's need adds up to this share to its value. A user therefore
            keeps a margin while power is cheap, and newcomers can take that margin at little harm.
        spare_sinr: That margin is at most this factor.
        peak_power: A newcomer takes at most this multiple of its point's even power density, unless
            its least SINR needs more. That bounds the error while a point's price is too low.
        rivals: In a large cluster, so many users are tried for a place that has become free.
        effort: Sets the number of passes, ``effort / (users × subbands × antennas)``.
        most_passes: Small clusters stop there. From half of it on, a cluster gets every move.
    """

    spare_value: float = 0.02
    spare_sinr: float = 4.0
    peak_power: float = 2.0
    rivals: int = 3
    balances: int = 3
    power_step: float = 0.7
    price_step: float = 0.8
    least_price: float = 0.03
    overload: float = 1.0
    rebalances: int = 1
    hear: float = 0.1
    small: float = 3000
    first_passes: int = 1
    small_first: int = 3
    small_passes: int = 4
    large_passes: int = 1
    anchored: bool = False

    def rules(self, tti: Tti, handicap: FloatArray, full_power: bool, single_user: bool) -> Rules:
        """``handicap`` is in bits for each resource element, ``[user, point]``."""
        problem = tti.problem
        # A retransmission, or a block that a caller's policy has named, outweighs any other.
        bound = (problem.repeat > 0) * 4 + (problem.named[:, 0] != ANYWHERE)
        most = (problem.weight * problem.elements * problem.bits[problem.top])[problem.users].max()
        return Rules(
            _curve(problem.sinr.tobytes(), problem.bits.tobytes(), full_power),
            handicap * problem.elements[:, None],
            bound * 20.0 * (most or 1.0),
            _worth_of_power(tti),
            problem.counts**2 * len(problem.size) * tti.clusters.bs.shape[1] <= self.small,
            full_power,
            single_user,
            self.rivals,
            self.spare_value,
            self.spare_sinr,
            self.peak_power,
            self.balances * (not full_power),
            self.power_step,
            self.price_step,
            self.least_price,
            self.overload,
            self.rebalances * (not full_power),
            self.hear,
        )

    def stages(self, tti, problem, rules, allocation, clusters):
        simple = problem
        if not rules.single_user:
            rank = np.minimum(problem.max_rank, problem.repeat_rank[:, None])
            if self.anchored:
                rank = rank * (np.arange(rank.shape[1]) == tti.choices.anchor[:, None])
            simple = problem._replace(max_rank=rank)
        self.improve(simple, rules, allocation, clusters * np.where(rules.thorough, self.small_first, self.first_passes))
        yield 0
        self.improve(problem, rules, allocation, clusters * np.where(rules.thorough, self.small_passes, self.large_passes))
        yield 1

    def improve(self, problem: Problem, rules: Rules, allocation: Allocation, passes: IntArray) -> None:
        """At most so many passes over each cluster, in place."""
        _, _, layers, _, antennas = allocation.beam.shape
        blocks = new_blocks(problem, antennas, rules.full_power)

        def work(todo: IntArray) -> None:
            groups = group.new_groups(problem, allocation)
            uplink = new_uplink(problem, groups, layers)
            search_clusters(problem, allocation, rules, groups, blocks, uplink, passes, todo)

        if passes.any():
            group.for_each_cluster(problem, passes > 0, work, effort=50)


@dataclass(frozen=True)
class MostUtility(Policy):
    """Chooses each user's point, subbands, rank and MCS, and the beams, to

        maximise Σ weight × log(1 + curvature × bits) / curvature, subject to the caps.

    Under proportional fairness that is the rise in ``Σ log(throughput)``. With ``rate_weight`` the
    curvature is zero, which leaves the weighted sum rate. Each cap gets a price ``μ``, and the
    search maximises the utility less the priced power. After each pass, a price moves towards the
    one at which its point spends just its cap.

    Attributes:
        search: The tuning values of the search.
        first_price: Without a history, a cap's price is this share of what an e-fold of power would
            be worth to the point's keenest user.
        price_step: The power of a point's load by which its price is multiplied after a pass.
        price_range: Prices stay within this factor of that worth.
        backoff: MCSs start this factor below the search's SINRs, and compete for the rest.
    """

    search: UtilitySearch = UtilitySearch()
    first_price: float = 0.3
    remember: bool = True
    judge: int = 0
    backoff: float = 1.2

    def choose(self, tti: Tti) -> Allocation:
        return self._decide(tti, tti.problem, tti.problem.counts > 0)

    def share(self, tti: Tti, clusters: BoolArray) -> Allocation:
        """Decide for overloaded clusters of another policy, whose prices are not in utility."""
        return self._decide(tti, tti.problem._replace(outside=tti.problem.outside[:0]), clusters)

    def _decide(self, tti: Tti, problem: Problem, clusters: BoolArray) -> Allocation:
        search = self.search
        rules = search.rules(tti, self._handicap(tti), full_power=False, single_user=False)
        memory, worth = tti.state.memory, rules.worth
        relative = memory.get("price", np.full(tti.inputs.gain.shape[::2], self.first_price)).copy()
        place = tti.clusters.batch[:, None], tti.clusters.bs
        state = tti.empty()._replace(price=worth * relative[place])
        best = None
        later = tti.inputs.explicit and not tti.inputs.single_antenna
        for stage in search.stages(tti, problem, rules, state, clusters):
            if stage or self.judge:
                found = self._with_levels(problem, state, clusters, later)
                score = _score(problem, make_beams(tti, found.copy()) if self.judge == 2 else found)
                best = found if best is None else best.where(problem, no_worse(last, score), found)
                last = score
        c, q = np.nonzero((tti.clusters.bs >= 0) & clusters[:, None] & (state.load > 0))
        relative[tti.clusters.batch[c], tti.clusters.bs[c, q]] = (state.price / worth)[c, q]
        if self.remember:
            memory["price"] = relative
        assert best is not None
        return best

    def _with_levels(
        self, problem: Problem, state: Allocation, clusters: BoolArray, later: bool
    ) -> Allocation:
        """The search's beams, with the MCSs that the caps allow."""
        allocation = state.copy()
        excess = np.maximum(state.load[problem.home[:, None], state.point], 1)
        sinr = single_point.mean_sinr(problem, state, state.sinr / excess[..., None])
        allocation.level[...] = problem.level_below(sinr / self.backoff)
        gain = single_point.steer(problem, allocation, clusters, single_point.UNCHANGED)
        fit_levels(problem, allocation, clusters, gain, allocation.harm(problem))
        return allocation if later else refit(problem, allocation, clusters, raising=True)

    def _handicap(self, tti: Tti) -> FloatArray:
        """The bits of a resource element that do not count on each link, ``[user, point]``."""
        return np.log2(tti.choices.penalty)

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


def _score(problem: Problem, allocation: Allocation) -> tuple[FloatArray, ...]:
    repeats, utility, harm = merits(problem, allocation)
    return repeats, utility - harm


def _worth_of_power(tti: Tti) -> FloatArray:
    """What an e-fold of each point's power is worth to its keenest user, ``[cluster, point]``."""
    problem, snr = tti.problem, tti.strength @ tti.problem.width
    bits = problem.elements * problem.size.sum()
    weight = problem.weight / (1 + problem.curvature * bits / problem.counts[problem.home].clip(1))
    needed = (problem.offset * problem.sinr[0])[:, None]
    slope = np.minimum(snr * problem.bits[0] / needed, 1.44)
    worth = np.zeros(tti.clusters.bs.shape)
    np.maximum.at(worth, problem.home, (weight * bits)[:, None] * slope)
    most = worth.max(axis=-1, keepdims=True)
    return np.where(most > 0, np.maximum(worth, 1e-3 * most), 1.0)


@lru_cache(maxsize=16)
def _curve(sinr_bytes: bytes, bits_bytes: bytes, stepped: bool) -> FloatArray:
    """``Rules.curve``. Without power control the steps of the table count, so it is ``stepped``."""
    sinr, bits, grid = np.frombuffer(sinr_bytes)[1:], np.frombuffer(bits_bytes)[1:], curve_grid()
    smooth = np.interp(np.log(grid), np.log(sinr), bits) * np.minimum(grid / sinr[0], 1)
    steps = np.where(grid < sinr[0], smooth, bits[np.searchsorted(sinr, grid, "right") - 1])
    return 0.8 * steps + 0.2 * smooth if stepped else smooth
