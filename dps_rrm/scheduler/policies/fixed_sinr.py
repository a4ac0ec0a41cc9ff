"""One SINR target for each stream on every subband, at the least power: the paper's problem."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation, better
from dps_rrm.scheduler.beams.caps import PowerObjective, Solve, fits
from dps_rrm.scheduler.beams.joint import JointSolver, spread_out
from dps_rrm.scheduler.beams.proved import SubbandSolver
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.most_utility import MostUtility
from dps_rrm.scheduler.problem import NOWHERE, Problem

NEARLY = 30.0
"""An answer nearly fits up to this load. Near their caps, networks then get 94% of their blocks,
with 4 they get 93%, and with the search for overload alone 90%."""
DETOUR = 1.2
"""A move is kept if its worst load is within this factor of the best: the next may make room."""


@dataclass
class FixedSinr(Policy):
    """Chooses each user's point and the beams ``w`` to

        minimise Σ ‖w‖², subject to: SINR ≥ target for every user on every subband, and the caps.

    Under the margin objective, the greatest share of any cap replaces the sum. The solver first
    chooses freely on each subband. Where that gives a user several points, or breaks a cap, several
    associations are solved and the best is sent. Those of CS/CB are among them, so for the same
    users and targets DPS is never worse. Where not all fit, they take turns: the better of
    ``overload``'s answer and of one that nearly fits, less its dearest blocks, is sent.

    Attributes:
        rounds: Of prices, which hold the caps over the whole band.
        moves: Of users between points, and then of blocks out of the band. Of 120 networks of 8
            users near their caps, 46 served everyone without moves, and 52 with 8 or 16.
        overload: It values spare SINR highly. A fixed target cannot give way to a newcomer, so only
            the members' margins make room for one. It goes on from the last TTI where it can.
    """

    rounds: int = 40
    moves: int = 8
    overload: MostUtility = field(default_factory=lambda: MostUtility(spare_value=0.2, turns=4))

    def choose(self, tti: Tti) -> Allocation:
        problem, everyone = tti.problem, _everyone(tti)
        crowded = problem.counts > 0
        if (hopeful := crowded & _might_fit(tti, everyone)).any():
            serve = self._serve_jointly if tti.options.joint else self._serve
            everyone = serve(tti, hopeful, everyone)
            crowded &= ~(hopeful & fits(everyone.load) & _within_layers(tti, everyone))
            if not crowded.any():
                return everyone
        turns = self.overload.share(tti, crowded)._replace(price=tti.cap_price)
        if not tti.options.joint:
            near = crowded & hopeful & (everyone.load.max(axis=-1) < NEARLY)
            trimmed = self._trim(tti, near, everyone)
            near &= fits(trimmed.load) & _within_layers(tti, trimmed)
            turns = better(problem, trimmed, turns, near, raising=False) if near.any() else turns
        if (crowded == (problem.counts > 0)).all():
            return turns
        return (spread_out(turns) if tti.options.joint else turns).where(problem, crowded, everyone)

    def _serve_jointly(self, tti: Tti, clusters: BoolArray, start: Allocation) -> Allocation:
        solve = JointSolver(tti, tti.channel, start).solve
        return self._within_caps(tti, solve, solve(clusters, spread_out(start)))

    def _serve(self, tti: Tti, clusters: BoolArray, start: Allocation) -> Allocation:
        problem, objective = tti.problem, _objective(tti)
        solver = SubbandSolver(problem, start)
        # The solver would part a user's layers, so with several it keeps the anchor.
        candidates = problem.max_rank > 0 if tti.layers == 1 and tti.named is None else None
        free = best = solver.solve(clusters, start, candidates)
        if problem.one_point:
            split = ((free.point != _main_point(tti, free)) & (free.point >= 0)).any(axis=1)
            best = free._replace(
                load=np.where(problem.sum_users(split)[:, None], np.inf, free.load)
            )
        # With one view and one layer, the free optimum bounds what any association can reach.
        bound = objective.bound(free) * (1 + 1e-9) if tti.inputs.single_antenna else 0.0
        searching, tried = clusters & (_cost(tti, best) > bound), [np.full(free.point.shape, -2)]
        for point in self._associations(tti, solver, free, searching, candidates):
            allocation = start._replace(
                point=np.where(start.point >= 0, point, -1), uplink=free.uplink
            )
            differs = [
                problem.sum_users((allocation.point != other).any(axis=1)) for other in tried
            ]
            tried.append(allocation.point)
            if (new := searching & np.all(differs, axis=0)).any():
                own = solver if tti.inputs.single_antenna else SubbandSolver(problem, allocation)
                best = _cheaper(tti, new, self._at_points(tti, own, new, allocation), best)
        choice = problem.sum_users((problem.max_rank > 0).sum(axis=1) > 1) > 0
        stuck = clusters & choice & ~fits(best.load) & np.isfinite(free.load).all(axis=-1)
        if tti.named is not None or not stuck.any():
            return best
        if candidates is not None:
            # Prices for the free choice either show that nothing fits, or suggest an association.
            solve = partial(solver.solve, candidates=candidates)
            margin = replace(objective, margin=True)
            priced = margin.search_prices(problem, solve, solve(stuck, free), self.rounds)
            stuck &= fits(priced.load)
            point = np.where(start.point >= 0, _cheapest_points(tti, solver, priced), -1)
            best = _cheaper(tti, stuck, self._anew(tti, stuck, priced._replace(point=point)), best)
        return self._offload(tti, stuck, best)

    def _offload(self, tti: Tti, clusters: BoolArray, best: Allocation) -> Allocation:
        """Move one user at a time to another point, until the caps hold."""
        last, untried = best, tti.problem.max_rank >= best.rank.clip(1)[:, None]
        for _ in range(self.moves):
            clusters = clusters & ~fits(best.load) & np.isfinite(best.load).all(axis=-1)
            if not clusters.any():
                break
            clusters, moved = _move_one(tti, clusters, last, untried)
            found = self._anew(tti, clusters, moved)
            near = found.load.max(axis=-1) < DETOUR * best.load.max(axis=-1)
            last = found.where(tti.problem, clusters & near, last)
            best = _cheaper(tti, clusters, found, best)
        return best

    def _trim(self, tti: Tti, clusters: BoolArray, now: Allocation) -> Allocation:
        """Take out the block that costs most for its worth, and so on until the caps hold."""
        problem = tti.problem
        for _ in range(self.moves):
            if not (clusters := clusters & ~fits(now.load)).any():
                break
            cost = now.uplink.sum(axis=-1) * (now.point >= 0) / problem.weight.clip(1e-100)[:, None]
            user, fewer = _first_of_each(problem, clusters, -cost.max(axis=1)), now.copy()
            block = user, cost[user].argmax(axis=1)
            fewer.point[block], fewer.sinr[block], fewer.power[block] = -1, 0, 0
            now = self._anew(tti, clusters, fewer).where(problem, clusters, now)
        return now

    def _anew(self, tti: Tti, clusters: BoolArray, start: Allocation) -> Allocation:
        """``_at_points``, in the views of those points and from the objective's own prices."""
        if not clusters.any():
            return start
        solver = SubbandSolver(tti.problem, start)
        return self._at_points(tti, solver, clusters, start._replace(price=tti.cap_price))

    def _associations(
        self,
        tti: Tti,
        solver: SubbandSolver,
        free: Allocation,
        searching: BoolArray,
        candidates: BoolArray | None,
    ) -> Iterator[IntArray]:
        """Those worth solving, each as ``[user, 1]`` or ``[user, subband]``."""
        if not searching.any():
            return
        yield free.point if candidates is None else _cheapest_points(tti, solver, free)
        if tti.named is None:
            user, anchor = np.arange(len(free.rank)), tti.choices.anchor
            for point in tti.fixed_associations:
                yield np.where(tti.problem.max_rank[user, point] >= free.rank, point, anchor)[
                    :, None
                ]
        pressed = searching & _objective(tti).is_open(free, _objective(tti).bound(free))
        if candidates is not None and pressed.any():
            capped = solver.solve(pressed, free, candidates, _aim(tti))
            yield _main_point(tti, capped) if tti.problem.one_point else capped.point

    def _at_points(
        self, tti: Tti, solver: SubbandSolver, clusters: BoolArray, start: Allocation
    ) -> Allocation:
        """Keep the points, and move power off those that are overloaded."""
        objective, first = _objective(tti), solver.solve(clusters, start)
        if not (pressed := objective.is_open(first, objective.bound(first))).any():
            return first
        best = self._within_caps(tti, solver.solve, first)
        # On a flat channel an even split of the caps is optimal, and the solver finds it exactly.
        even = solver.solve(pressed, first, caps=_aim(tti))
        return even.where(tti.problem, objective.cost(even.load) < objective.cost(best.load), best)

    def _within_caps(self, tti: Tti, solve: Solve, first: Allocation) -> Allocation:
        """Where caps barely suffice, the prices of the least margin find room more surely."""
        problem, objective = tti.problem, _objective(tti)
        best = objective.search_prices(problem, solve, first, self.rounds)
        if (stuck := ~fits(best.load) & np.isfinite(objective.bound(best))).any():
            margin = replace(objective, margin=True)
            start = solve(
                stuck, best._replace(price=best.price / best.price.max(-1, keepdims=True))
            )
            found = margin.search_prices(problem, solve, start, 5 * self.rounds)
            best = found.where(problem, stuck & fits(found.load), best)
        return best


def _everyone(tti: Tti) -> Allocation:
    """Each user at its anchor, on every subband on which it can be reached. There are no beams."""
    problem, allocation, anchor = tti.problem, tti.empty(), tti.choices.anchor
    point = anchor[:, None] if tti.named is None else tti.named
    allocation.point[...] = np.where(tti.reachable & (problem.named != NOWHERE), point, -1)
    allocation.rank[...] = problem.max_rank[np.arange(len(anchor)), anchor]
    allocation.level[...] = 1
    layers = np.arange(tti.layers) < allocation.rank[:, None, None]
    allocation.sinr[...] = (
        problem.least[:, None, None] * layers * (allocation.point >= 0)[..., None]
    )
    return allocation


def _might_fit(tti: Tti, everyone: Allocation) -> BoolArray:
    """The clusters whose users want all those subbands, and whose antennas might suffice.

    A target γ takes up γ / (1 + γ) of an antenna, whatever the channel and the power.
    """
    problem = tti.problem
    taken = np.zeros((len(problem.counts), len(problem.size)))
    np.add.at(taken, problem.home, (everyone.sinr / (1 + everyone.sinr)).sum(axis=-1))
    antennas = (tti.clusters.bs >= 0).sum(axis=-1) * tti.inputs.antennas
    fewer = everyone.sizes(problem) - problem.size[-1] * everyone.rank
    content = (problem.backlog <= problem.elements * fewer) & (tti.named is None)
    return np.asarray((taken.max(axis=-1) < antennas) & (problem.sum_users(content) == 0))


def _within_layers(tti: Tti, allocation: Allocation) -> BoolArray:
    """The clusters in which no point has more than ``max_layers`` on a subband."""
    problem, (user, s) = tti.problem, np.nonzero(allocation.point >= 0)
    layers = np.zeros((*allocation.price.shape, len(problem.size)))
    if tti.options.max_layers is not None:
        np.add.at(layers, (problem.home[user], allocation.point[user, s], s), allocation.rank[user])
    return np.asarray(layers.max(axis=(1, 2)) <= problem.max_layers)


def _objective(tti: Tti) -> PowerObjective:
    return PowerObjective(tti.cap_price, tti.options.minimises_margin)


def _cost(tti: Tti, allocation: Allocation) -> FloatArray:
    """The objective, in which a change of point pays its penalty."""
    if not tti.options.switching_penalty_db:
        return _objective(tti).cost(allocation.load)
    return _objective(tti).cost(allocation.load, allocation.loads(tti.problem, tti.choices.penalty))


def _cheaper(tti: Tti, clusters: BoolArray, new: Allocation, old: Allocation) -> Allocation:
    """The ``new`` allocation in those of the clusters where it costs less."""
    return new.where(tti.problem, clusters & (_cost(tti, new) < _cost(tti, old)), old)


def _aim(tti: Tti) -> str:
    return "margin" if tti.options.minimises_margin else "power"


def _main_point(tti: Tti, allocation: Allocation) -> IntArray:
    """The point that sends most of each user's power, ``[user, 1]``."""
    at_point = allocation.point[..., None] == np.arange(allocation.price.shape[1])
    power = np.einsum("nsl,s,nsq->nq", allocation.power + 1e-300, tti.problem.width, at_point)
    return power.argmax(axis=-1, keepdims=True)


def _cheapest_points(tti: Tti, solver: SubbandSolver, free: Allocation) -> IntArray:
    """Where each user's targets cost least, in the dual uplink of the free optimum.

    A user may stay where it was, or go where the free optimum serves it.
    """
    choices, one_point = tti.choices, tti.problem.one_point
    used = free.point[..., None] == np.arange(free.price.shape[1])
    used = used.any(axis=1, keepdims=True) if one_point else used
    stays = choices.candidates & (choices.penalty < choices.penalty.max(axis=-1, keepdims=True))
    asked = used | stays[:, None]
    contested = asked & (asked.sum(axis=-1, keepdims=True) > 1) & (free.point >= 0)[..., None]
    cost = solver.uplink_costs(free, contested) * choices.penalty[:, None]
    cost = (tti.problem.width @ cost)[:, None] if one_point else cost
    return np.where(asked, cost, np.inf).argmin(axis=-1)


def _move_one(
    tti: Tti, clusters: BoolArray, now: Allocation, untried: BoolArray
) -> tuple[BoolArray, Allocation]:
    """In each cluster, move the user that another point serves most cheaply at the caps' prices.

    Returns:
        The clusters that had a move left, and the new points. The move leaves ``untried``.
    """
    problem = tti.problem
    main = _main_point(tti, now)
    leaves = (now.point == main) & clusters[problem.home, None]
    own = np.arange(untried.shape[1]) == main
    moves = untried & ~own & leaves.any(axis=1, keepdims=True)
    asked = leaves[..., None] & (moves | own)[:, None]
    cost = problem.width @ SubbandSolver(problem, now).uplink_costs(now, asked)
    change = np.where(moves, cost / cost[own, None].clip(1e-100), np.inf)
    clusters = problem.sum_users(moves.any(axis=1)) > 0
    user = _first_of_each(problem, clusters, change.min(axis=1))
    target, point = change[user].argmin(axis=1), now.point.copy()
    point[user] = np.where(leaves[user], target[:, None], point[user])
    untried[user, target] = untried[user, main[user, 0]] = False
    return clusters, now._replace(point=point)


def _first_of_each(problem: Problem, clusters: BoolArray, key: FloatArray) -> IntArray:
    """The user with the least ``key`` in each of some clusters."""
    order = np.lexsort((key[problem.users], problem.home[problem.users]))
    return problem.users[order[problem.first[:-1][clusters]]]
