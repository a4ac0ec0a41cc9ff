"""The passes of the search for most utility, and its tuning values."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.most_utility import judging, worth
from dps_rrm.scheduler.policies.most_utility.judging import Finish, Judge
from dps_rrm.scheduler.policies.most_utility.search import search_clusters
from dps_rrm.scheduler.policies.most_utility.uplink import Rules, new_blocks, new_uplink
from dps_rrm.scheduler.problem import ANYWHERE, Problem


@dataclass(frozen=True)
class UtilitySearch:
    """The search that the coordinated and the uncoordinated policies share.

    Attributes:
        spare_value: SINR beyond a user's need adds up to this share to its value. A user therefore
            keeps a margin while power is cheap, and newcomers can take that margin at little harm.
        spare_sinr: That margin is at most this factor.
        peak_power: A newcomer takes at most this multiple of its point's even power density, unless
            its least SINR needs more. That bounds the error while a point's price is too low.
        kept_leak: The share of the members' interference that a newcomer expects to remain, once
            their beams have turned away.
        rivals: In a large cluster, so many users are tried for a place that has become free.
        balances: Steps of the powers and the prices at the end of a pass. A small cluster's powers
            take as many after each move.
        power_step: A step multiplies λ by this power of its marginal value over its marginal cost.
        price_step: It multiplies a price by this power of its point's load. Both are below 1, since
            all move at once.
        least_price: A price stays above this share of what an e-fold of power is worth. Lower
            prices would buy almost no bits, and would let moves overshoot the caps.
        small: A cluster gets every move up to this many users² × subbands × antennas, shared evenly
            among the network's clusters. The time of those moves grows with that product.
        small_passes: The most passes of such a cluster in each stage. In a network of over three
            clusters their errors average out, and they share the passes of three.
        overload: After a move on the whole band, the prices take further steps while a point's load
            is above this. A move cannot be judged at prices that are far too low.
        least_gain: A pass in which no move gains this share of the objective is its stage's last,
            unless a user's MCS shows a ``shortfall``.
        clear_gain: No more users join in a move that has gained this share. They weigh only the
            prices and not the caps, so they could undo the gain.
        near_miss: In a small cluster, users may join a second time after a move on the whole band,
            unless the move has lost this share of the objective. Such moves seldom catch up.
        dominant: A user who is alone on a rebuilt band gets prices of its own if it has this share
            of the value that all had before. At the old prices it would leave power unused.
        full_power_step_share: The ``step_share`` of all passes at full power, where no power
            control hands one user's spare SINR on to another.
        step_share: The search counts a rate that rises smoothly with the SINR. In the later passes
            of a stage, this share of the rate rises in the steps of the table instead.
        shortfall: Such a pass also stops counting on an SINR that the pass before it would have
            missed by this factor. See ``judging.ceilings``.
        heard: Such a pass also expects a terminal with several antennas to hear only this share of
            the other points' interference. Otherwise it would overlook points that serve a user
            well only because its terminal rejects a louder one.
        low_start: After each pass, the MCSs are fitted a second time, from SINRs that are this
            factor lower. That leaves power control more room to shift SINR between the users.
        reliefs: After each pass, up to this many users in turn try leaving a subband that holds
            down their cluster's MCSs. See ``judging.relieve_bottlenecks``.
        trial_loss: The first of a stage's passes tries bold moves. A move to a higher rank or to an
            idle point is kept even if it loses this share of the objective. Its gain often shows
            only once others have moved too.
    """

    spare_value: float = 0.02
    spare_sinr: float = 4.0
    peak_power: float = 2.0
    kept_leak: float = 0.1
    rivals: int = 3
    balances: int = 3
    power_step: float = 0.7
    price_step: float = 0.8
    least_price: float = 0.03
    small: float = 20_000
    small_passes: int = 2
    overload: float = 1.2
    least_gain: float = 0.003
    clear_gain: float = 0.01
    near_miss: float = 0.1
    dominant: float = 0.6
    full_power_step_share: float = 0.8
    step_share: float = 0.5
    shortfall: float = 1.3
    heard: float = 0.35
    low_start: float = 2.0
    reliefs: int = 3
    trial_loss: float = 0.05

    def rules(self, tti: Tti, handicap: FloatArray, full_power: bool, single_user: bool) -> Rules:
        """``handicap`` is in bits for each resource element, ``[user, point]``."""
        problem = tti.problem
        streams, subbands = problem.covariance.shape[:2]
        # A retransmission, or a block that a caller's policy has named, outweighs any other.
        bound = (problem.repeat > 0) * 4 + (problem.named[:, 0] != ANYWHERE)
        most = (problem.weight * problem.elements * problem.bits[problem.top])[problem.users].max()
        antennas = tti.network.table.size * tti.inputs.antennas
        return Rules(
            worth.rate_curve(problem, self.full_power_step_share * full_power),
            handicap * problem.elements[:, None],
            np.full(len(bound), np.inf),
            bound * 20.0 * (most or 1.0),
            *worth.of_power(tti),
            problem.counts**2 * subbands * antennas <= self.small,
            np.ones(len(bound), np.bool_),
            np.empty((streams * full_power, subbands, tti.inputs.antennas), np.complex128),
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
            self.kept_leak,
            self.overload,
            self.least_gain,
            self.clear_gain,
            self.near_miss,
            self.dominant,
            trial_loss=0.0,  # ``_best_pass`` sets it for the passes that allow a loss.
        )

    def run(
        self,
        tti: Tti,
        problem: Problem,
        rules: Rules,
        state: Allocation,
        clusters: BoolArray,
        finish: Finish,
    ) -> Allocation:
        """Improve the ``state`` of some clusters in place, and ``finish`` a copy of it for sending.

        A large cluster makes one pass in the first stage, if it is empty, and one in the last.
        """
        stages = [problem._replace(max_rank=ranks) for ranks in _stages(tti, problem, rules)]
        small = clusters & rules.thorough & (problem.counts > 0)
        if small.any():
            best = self._best_pass(tti, stages, rules, state, small, finish)
            if (small == clusters).all():
                return best
        large = clusters & ~small
        empty = large & (problem.sum_users(state.rank) == 0)
        _improve([(stages[0], empty), (stages[-1], large)], rules, state)
        last = finish(state.copy(), large)
        return best.where(problem, small, last) if small.any() else last

    def _best_pass(
        self,
        tti: Tti,
        stages: list[Problem],
        rules: Rules,
        state: Allocation,
        clusters: BoolArray,
        finish: Finish,
    ) -> Allocation:
        """Take small clusters through every stage, and judge each pass by what it would send.

        The search foresees neither the MCSs that will fit nor how the terminals will turn their
        combiners. That averages out among many users, but among a few it can make a pass lose.
        """
        passes = np.clip(3 * self.small_passes // len(tti.network.table), 1, self.small_passes)
        problem, judge, unsettled = stages[0], Judge(tti, stages[0], finish), clusters
        wary = passes > 1 and not rules.full_power  # At full power, every pass heeds the MCSs.
        for stage in stages:
            changed = problem.sum_users((stage.max_rank != problem.max_rank).any(axis=1)) > 0
            problem, unsettled, now = stage, unsettled | clusters & changed, rules
            if passes > 1:  # Drop layers beyond the stage's, which hinder a change of point.
                most = np.minimum(state.rank, stage.max_rank.max(axis=1))
                np.copyto(state.rank, most, where=unsettled[problem.home])
                now = rules._replace(trial_loss=self.trial_loss)
            for number in range(passes):
                if not unsettled.any():
                    break
                rejecting = wary and number > 0 and tti.combining
                model = judging.with_rejection(problem, self.heard) if rejecting else problem
                again = _improve([(model, unsettled)], now, state)
                sent, now = judge.weigh(state, unsettled), rules
                if wary:
                    self._try_variants(problem, rules, state, unsettled, judge)
                    ceiling = judging.ceilings(problem, state, sent, self.shortfall)
                    curve = worth.rate_curve(problem, self.step_share)
                    now = rules._replace(curve=curve, ceiling=ceiling)
                    again |= problem.sum_users(ceiling < np.inf) > 0
                unsettled = unsettled & again
        return judge.best

    def _try_variants(
        self, problem: Problem, rules: Rules, state: Allocation, clusters: BoolArray, judge: Judge
    ) -> None:
        """Weigh a pass's state with lower first MCSs, and then without its bottlenecks."""
        if len(problem.size) == 1:  # Both make up for the search's mean over the subbands.
            return
        state = state.copy()._replace(sinr=state.sinr / self.low_start)
        for _ in range(self.reliefs + 1):
            judge.weigh(state, clusters)
            users = clusters[problem.home] & (rules.duty == 0)
            clusters = judging.relieve_bottlenecks(problem, state, users, self.shortfall)
            if not clusters.any():
                return


def _stages(tti: Tti, problem: Problem, rules: Rules) -> list[IntArray]:
    """The ranks with which users may join, ``[user, point]``, in each stage of the search.

    Users first join at their strongest points, as in CS/CB, since a user's first subband fixes its
    point for the whole block. They take one layer, since a second would take the room of a better
    first. Then the ranks are free, then the points with one layer again, and last both.
    """
    bits = np.log2(tti.choices.received + 1e-300) - rules.handicap / problem.elements[:, None]
    strongest = bits.argmax(axis=-1, keepdims=True) == np.arange(bits.shape[1])
    strongest |= tti.named is not None
    free = problem.max_rank
    one = np.minimum(free, tti.layers if rules.single_user else problem.repeat_rank[:, None])
    return [one * strongest, free * strongest, one, free]


def _improve(passes: list[tuple[Problem, BoolArray]], rules: Rules, state: Allocation) -> BoolArray:
    """Make each pass in its clusters. Returns the clusters in which their last pass gained much."""
    problem = passes[0][0]
    moved = np.zeros(len(problem.counts), np.bool_)

    def work(todo: IntArray) -> None:
        groups = group.new_groups(problem, state)
        uplink = new_uplink(problem, groups, state.power.shape[2])
        for stage, clusters in passes:
            if len(some := todo[clusters[todo]]):
                search_clusters(stage, state, rules, groups, new_blocks(stage), uplink, moved, some)

    turns = sum(clusters for _, clusters in passes) * (1 + problem.sum_users(rules.moving))
    group.for_each_cluster(problem, turns > 0, work, effort=50, shares=turns)
    return moved
