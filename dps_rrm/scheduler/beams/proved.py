"""Points and beams from the solver, which proves each subband's optimum at the given prices."""

from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.numerics.linalg import unflatten
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.beams.slots import Slots
from dps_rrm.scheduler.problem import Problem
from dps_rrm.solver import compiled
from dps_rrm.solver import problem as solver

MAX_NODES = 200
"""Of the solver's branch and bound under caps."""


class SubbandSolver:
    """Hands the streams of an allocation to the solver, one instance for each subband of a cluster.

    Each user is seen in the view of its point in that allocation.
    """

    def __init__(self, problem: Problem, allocation: Allocation) -> None:
        self._problem, self._slots = problem, Slots.of(problem, allocation)
        user, s, layer = self._slots.stream
        stream = problem.stream[user, allocation.point[user, s]] + layer
        self._covariance = problem.covariance[stream, s, : allocation.price.shape[1]]
        self._factor = self._slots.fill(compiled.covariance_factor(unflatten(self._covariance)))

    def solve(
        self,
        clusters: BoolArray,
        start: Allocation,
        candidates: BoolArray | None = None,
        caps: str = "priced",
    ) -> Allocation:
        """The optimum for some clusters' SINRs. Where none is found, the loads are infinite.

        Args:
            clusters: A mask.
            start: Gives the prices, the SINRs and a warm start.
            candidates: ``[user, point]``; by default each stream keeps its point.
            caps: With ``"priced"`` they count only through the prices. Otherwise each subband gets
                an even share of them, and ``"power"`` or ``"margin"`` is the objective.
        """
        slots, problem = self._slots, self._problem
        (user, s, _), subbands, points = slots.stream, len(problem.size), start.price.shape[1]
        own = start.point[user, s, None] == np.arange(points)
        target = slots.gather(start.sinr) * clusters.repeat(subbands)[:, None]
        weights, whitening = start.price.repeat(subbands, axis=0), self._whitening(start)
        instances = solver.Problem(
            self._factor if whitening is None else self._factor @ whitening[:, None],
            target,
            np.ones(target.shape),
            slots.fill(own if candidates is None else candidates[user]) & (target > 0)[..., None],
            weights,
            np.full(weights.shape, np.inf if caps == "priced" else 1.0),
        )
        if caps == "margin":
            solution = compiled.solve_margin(instances, exact=True, max_nodes=MAX_NODES)
        else:
            warm_start = slots.gather(start.uplink) * (target > 0)
            solution = compiled.solve_power(instances, warm_start=warm_start, max_nodes=MAX_NODES)

        precoder: Any = solution.precoder
        if whitening is not None:
            at_point = whitening[np.arange(len(target))[:, None], solution.serving]
            precoder = (at_point @ precoder[..., None])[..., 0]
        power = np.vecdot(precoder, precoder).real
        solved = solution.feasible.reshape(-1, subbands).all(axis=1) & clusters
        new, point = start.copy(), start.point[..., None].repeat(start.power.shape[2], axis=-1)
        slots.scatter(solution.serving, point, solved)
        slots.scatter(power, new.power, solved)
        slots.scatter(solution.uplink_power, new.uplink, solved)
        beam = precoder / np.sqrt(np.where(power > 0, power, 1))[..., None]
        slots.scatter(beam[:, :, None], new.beam, solved)
        new.point[...] = point[..., 0]
        return new._replace(load=np.where(solved[:, None], new.loads(problem), np.inf))

    def uplink_costs(self, optimum: Allocation, asked: BoolArray) -> FloatArray:
        """The λ that each stream would need at the points ``asked``, ``[user, subband, point]``."""
        slots, (user, s, _) = self._slots, self._slots.stream
        own = self._covariance * optimum.uplink[slots.stream][:, None, None]
        sigma = slots.fill(own).sum(axis=1) + self._price_matrices(optimum)
        n, q = np.nonzero(asked[user, s])
        others = unflatten(sigma[slots.instance[n], q] - own[n, q])
        gain = np.einsum("...ii", np.linalg.solve(others, unflatten(self._covariance[n, q]))).real
        cost = np.zeros(asked.shape)
        cost[user[n], s[n], q] = optimum.sinr[user[n], s[n], 0] / np.maximum(gain, 1e-100)
        return cost

    def _price_matrices(self, allocation: Allocation) -> FloatArray:
        """``[instance, point, flat]``."""
        problem, identity = self._problem, np.eye(allocation.beam.shape[-1]).ravel()
        price = allocation.price.repeat(len(problem.size), axis=0)[..., None] * identity
        return price + problem.outside.reshape(price.shape) if problem.outside.size else price

    def _whitening(self, allocation: Allocation) -> Any:
        """With prices between clusters, the basis in which each point's price is a scalar again."""
        if not self._problem.outside.size:
            return None
        scalar = allocation.price.repeat(len(self._problem.size), axis=0)
        lower = np.linalg.cholesky(unflatten(self._price_matrices(allocation) / scalar[..., None]))
        return np.linalg.inv(lower).conj().mT
