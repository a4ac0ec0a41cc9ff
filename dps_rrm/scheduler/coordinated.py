"""Points and beams from the solver: DPS, and CS/CB as its case of one candidate each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.linalg import unflatten
from dps_rrm.scheduler.caps import Goal, reprice
from dps_rrm.scheduler.fixed_points import cross_gains, instances
from dps_rrm.scheduler.kernel import links
from dps_rrm.scheduler.layout import by_stream, of_members, of_slots, over_points
from dps_rrm.scheduler.plan import Plan, loads, merge, only, power_shares
from dps_rrm.scheduler.tti import Tti
from dps_rrm.solver import compiled
from dps_rrm.solver.problem import Problem
from dps_rrm.solver.solution import Solution

MAX_NODES = 50


class Coordinated:
    """A ``Designer`` that serves each user from one point."""

    def __init__(self, tti: Tti, member: IntArray) -> None:
        self.tti, self.member = tti, member
        self.points = tti.layout.bs.shape[1]
        user = member // tti.layout.layers
        self.candidates = of_members(tti.choices.candidates, user)
        self.penalty = of_members(tti.choices.penalty, user)
        self.penalised = bool((tti.choices.penalty > 1).any())
        self.one_point = tti.options.selection == "tti"
        factor = compiled.covariance_factor(unflatten(of_slots(tti.channel.covariance, member)))
        self.whitening = None
        if tti.prices.outside is not None:  # The solver's problem is unchanged in a whitened space.
            price = tti.prices.matrices(member.shape[1], tti.inputs.antennas)
            lower = np.linalg.cholesky(unflatten(price / tti.prices.point[:, None, :, None]))
            self.whitening = np.linalg.inv(lower).conj().mT
            factor = factor @ self.whitening[:, :, None]
        self.factor = instances(factor)

    def adopt(self, plan: Plan) -> Plan:
        return plan

    def gains(self, plan: Plan) -> FloatArray:
        return cross_gains(self.tti, self.member, plan)

    def design(self, target: FloatArray, known: Plan | None, rounds: int) -> Plan:
        """Solve the subbands freely, choose each user's point, and solve again.

        Rounding to one point can lose to a plain association, so those compete as well. With the
        same users and targets the result is therefore never worse than CS/CB's.
        """
        price = self.tti.prices.point
        goal = Goal(price, self.tti.options.margin)
        if self.tti.layout.layers > 1:  # The solver would part a user's streams.
            anchor = of_members(self.tti.choices.anchor, self.member // self.tti.layout.layers)
            point = anchor if known is None else known.point
            self.candidates = point[..., None] == np.arange(self.points)
        free = self._solve(target, self.candidates, price, known)
        # Where the caps decide who wins, each association gets the search that CS/CB would give it.
        each = rounds if known is None or goal.margin else 0
        if over_points(np.add, self.candidates).max() == 1:
            return self._within_caps(free, goal, rounds, exact=known is None)
        bound = goal.bound(free.load, price)
        best = merge(self._is_final(free), free, _unsolved(free))
        searching = self._cost(best, goal) > bound * (1 + 1e-9)
        tried: list[IntArray] = []
        for point in self._associations(free, goal, known, searching, thorough=each > 0):
            new = searching.copy()
            for earlier in tried:
                new &= ((point != earlier) & (target > 0)).any(axis=(1, 2))
            tried.append(point)
            if new.any():
                plan = self._solve_at(point, target, new, price, free)
                plan = self._within_caps(plan, goal, each, exact=known is None)
                best = merge(new & (self._cost(plan, goal) < self._cost(best, goal)), plan, best)
        return self._within_caps(best, goal, rounds - each, exact=False)

    def _associations(
        self, free: Plan, goal: Goal, known: Plan | None, searching: BoolArray, thorough: bool
    ) -> Iterator[IntArray]:
        """Each slot's point in the associations worth solving."""
        if not searching.any():
            return
        yield self._round(free, goal.price)
        if known is not None:
            yield known.point
        for point in self.tti.choices.baselines:
            yield of_members(point, self.member)
        pressed = searching & goal.is_open(free, goal.bound(free.load, goal.price))
        if thorough and pressed.any():
            yield self._vote(self._solve_capped(only(pressed, free.target), self.candidates, goal))

    def _is_final(self, free: Plan) -> BoolArray:
        """Whether the free optimum has each user on one point, where that is asked for."""
        if not self.one_point:
            return np.ones(len(free.load), np.bool_)
        return ~((self._vote(free) != free.point) & (free.target > 0)).any(axis=(1, 2))

    def _round(self, free: Plan, price: FloatArray) -> IntArray:
        """The point where each user's targets cost least, at the free optimum's dual prices."""
        used = self._over_band(power_shares(free, self.points), free) > 0
        home = self.penalty < over_points(np.maximum, self.penalty)[..., None]
        asked = self.candidates & (used | home)
        contested = asked & ((over_points(np.add, asked) > 1) & (free.target > 0))[..., None]
        gain = np.zeros(asked.shape)
        links.point_gains(
            instances(self.tti.channel.covariance),
            instances(self.member),
            instances(contested),
            instances(free.uplink),
            np.repeat(price, self.member.shape[1], axis=0),
            np.zeros((self.factor.shape[-1],) * 2, np.complex128),
            instances(gain),
        )
        cost = free.target[..., None] * self.penalty / np.maximum(gain, 1e-100)
        return self._least(np.where(asked, self._over_band(cost, free), np.inf))

    def _vote(self, plan: Plan) -> IntArray:
        """The point that sends most of each user's power."""
        power = plan.power[..., None] * power_shares(plan, self.points)
        return self._least(-self._over_band(power, plan))

    def _least(self, cost: FloatArray) -> IntArray:
        return np.where(self.candidates, np.minimum(cost, 1e300), np.inf).argmin(axis=-1)

    def _over_band(self, values: FloatArray, plan: Plan) -> FloatArray:
        """Sum ``[cluster, subband, slot, point]`` over the subbands that share a point."""
        if not self.one_point:
            return values
        member = np.where(plan.target > 0, self.member, -1)
        values = by_stream(values, member, self.tti.layout)
        return of_members(np.einsum("s,csuq->cuq", self.tti.layout.width, values), self.member)

    def _cost(self, plan: Plan, goal: Goal) -> FloatArray:
        if not self.penalised:
            return goal.cost(plan.load)
        shares = power_shares(plan, self.points) * self.penalty
        return goal.cost(plan.load, loads(plan.power, shares, self.tti.layout))

    def _within_caps(self, plan: Plan, goal: Goal, rounds: int, exact: bool) -> Plan:
        """Keep the plan's points, and move power off those that are overloaded."""
        if not rounds:
            return plan
        pressed = goal.is_open(plan, goal.bound(plan.load, goal.price))
        if not pressed.any():
            return plan
        fixed = plan.point[..., None] == np.arange(self.points)

        def solve(clusters: BoolArray, price: FloatArray, start: Plan) -> Plan:
            return self._solve(only(clusters, plan.target), fixed, price, start)

        best = reprice(solve, plan, goal, rounds)
        if exact:  # On a flat channel an even split of the caps is optimal, and is solved exactly.
            even = self._solve_capped(only(pressed, plan.target), fixed, goal)
            best = merge(pressed & (goal.cost(even.load) < goal.cost(best.load)), even, best)
        return best

    def _solve_at(
        self,
        point: IntArray,
        target: FloatArray,
        clusters: BoolArray,
        price: FloatArray,
        free: Plan,
    ) -> Plan:
        """Solve for given points. Subbands that the free optimum serves so already are kept."""
        differs = ((point != free.point) & (target > 0)).any(axis=-1) & clusters[:, None]
        fixed = point[..., None] == np.arange(self.points)
        plan = self._solve(target * differs[..., None], fixed, price, free)
        same = (~differs & clusters[:, None])[..., None]
        kept = loads(free.power * same, power_shares(free, self.points), self.tti.layout)
        return Plan(
            point=point,
            beam=np.where(same[..., None, None], free.beam, plan.beam),
            power=np.where(same, free.power, plan.power),
            target=only(clusters, target),
            uplink=np.where(same, free.uplink, plan.uplink),
            load=plan.load + kept,
        )

    def _solve(
        self, target: FloatArray, candidates: BoolArray, price: FloatArray, start: Plan | None
    ) -> Plan:
        problem = self._problem(target, candidates, price, np.inf)
        warm_start = None if start is None else instances(start.uplink * (target > 0))
        return self._as_plan(compiled.solve_power(problem, warm_start=warm_start), target)

    def _solve_capped(self, target: FloatArray, candidates: BoolArray, goal: Goal) -> Plan:
        """Give each subband an even share of the caps."""
        problem = self._problem(target, candidates, goal.price, 1.0)
        if goal.margin:
            return self._as_plan(compiled.solve_margin(problem), target)
        return self._as_plan(compiled.solve_power(problem, max_nodes=MAX_NODES), target)

    def _problem(
        self, target: FloatArray, candidates: BoolArray, price: FloatArray, cap: float
    ) -> Problem:
        target, weights = instances(target), np.repeat(price, target.shape[1], axis=0)
        candidates = instances(candidates) & (target > 0)[..., None]
        noise, caps = np.ones(target.shape), np.full(weights.shape, cap)
        return Problem(self.factor, target, noise, candidates, weights, caps)

    def _as_plan(self, solution: Solution, target: FloatArray) -> Plan:
        shape = target.shape
        precoder, point = solution.precoder, solution.serving.reshape(shape)
        if self.whitening is not None:
            whitening = instances(of_slots(self.whitening, point))
            precoder = (whitening @ precoder[..., None])[..., 0]
        power = np.vecdot(precoder, precoder).real
        length = np.sqrt(np.where(power > 0, power, 1))[..., None]
        beam = (precoder.view(np.float64) * (1 / length)).view(np.complex128)
        solved = np.asarray(solution.feasible.reshape(shape[:2]).all(axis=1, keepdims=True))
        shares = np.eye(self.points + 1, self.points).take(point, axis=0)
        load = loads(power.reshape(shape), shares, self.tti.layout)
        return Plan(
            point=point,
            beam=beam.reshape(*shape, 1, -1),
            power=power.reshape(shape),
            target=target,
            uplink=np.where(solved[..., None], solution.uplink_power.reshape(shape), 0),
            load=np.where(solved, load, np.inf),
        )


def _unsolved(plan: Plan) -> Plan:
    return replace(plan, load=np.full(plan.load.shape, np.inf))
