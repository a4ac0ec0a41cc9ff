"""From a method's answer for each instance to a ``Solution`` whose statuses are earned."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.solver.problem import GAP, Problem
from dps_rrm.solver.reference.duality import infeasibility_proof, interference_free
from dps_rrm.solver.reference.instance import Beams, Instance, bs_power, instances, margin, sinr
from dps_rrm.solver.solution import Solution, Status, blank_solution

SINR_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Answer:
    """What a method found for one instance.

    Attributes:
        uplink_power: A checked dual-feasible point; its sum is the lower bound.
        bs_price: The weights at which it was checked.
        beams: Not trusted: their SINR is recomputed.
        infeasible: ``uplink_power`` lies above the ceiling.
    """

    uplink_power: FloatArray
    bs_price: FloatArray
    beams: Beams | None = None
    infeasible: bool = False
    tight: bool = False
    iterations: int = 0
    messages: int = 0
    residuals: FloatArray = field(default_factory=lambda: np.zeros(0))


def without_beams(instance: Instance, proof: FloatArray | None = None) -> Answer:
    """The answer of a method that found no beams: infeasible, if that can be proved."""
    floor = interference_free(instance)
    if proof is None:
        proof = infeasibility_proof(instance, floor)
    if proof is None:
        return Answer(floor, instance.weights)
    return Answer(proof, instance.weights, infeasible=True)


def weighted_power(instance: Instance, beams: Beams) -> float:
    """The objective of (4)."""
    return float(instance.weights @ bs_power(instance, beams))


def with_even_prices(instance: Instance) -> Instance:
    """Weights μ with ΣμP = 1 and equal terms, at which the least weighted power bounds α."""
    return replace(instance, weights=1 / (len(instance.max_power) * instance.max_power))


def solve_power(problem: Problem, method: Callable[[Instance], Answer]) -> Solution:
    """Run a sum-power method on each instance."""
    return _solve_each(problem, method, weighted_power)


def solve_margin(problem: Problem, method: Callable[[Instance], Answer]) -> Solution:
    """Run a margin method on each instance, with even prices as its weights."""
    return _solve_each(problem, lambda instance: method(with_even_prices(instance)), margin)


def _solve_each(
    problem: Problem,
    method: Callable[[Instance], Answer],
    objective: Callable[[Instance, Beams], float],
) -> Solution:
    batch, num_ut, num_bs, _, num_bs_ant = problem.h.shape
    solution = blank_solution(batch, num_ut, num_bs, num_bs_ant)
    histories = {}
    for index, instance in enumerate(instances(problem)):
        unreachable = ~instance.candidates.any(axis=1)
        if unreachable.any():
            solution.status[index] = Status.INFEASIBLE
            solution.lower_bound[index] = np.inf
            solution.conflict[index] = unreachable
            solution.bs_price[index] = instance.weights
            continue
        answer = method(instance)
        histories[index] = answer.residuals
        _record_proof(solution, index, answer)
        if answer.beams is not None and _valid(instance, answer.beams):
            _record_beams(solution, index, instance, answer.beams, objective)
            solution.tight[index] = answer.tight
    residuals = np.full((batch, max(map(len, histories.values()), default=0)), np.nan)
    for index, history in histories.items():
        residuals[index, : len(history)] = history
    return replace(solution, residuals=residuals)


def _valid(instance: Instance, beams: Beams) -> bool:
    allowed = instance.candidates[np.arange(len(beams.serving)), beams.serving]
    met = sinr(instance, beams) >= instance.sinr_target * (1 - SINR_TOLERANCE)
    return bool((allowed & met).all())


def _record_proof(solution: Solution, index: int, answer: Answer) -> None:
    solution.lower_bound[index] = answer.uplink_power.sum()
    solution.uplink_power[index] = answer.uplink_power
    solution.bs_price[index] = answer.bs_price
    solution.iterations[index] = answer.iterations
    solution.messages[index] = answer.messages
    if answer.infeasible:
        solution.status[index] = Status.INFEASIBLE
        solution.conflict[index] = answer.uplink_power > 0


def _record_beams(
    solution: Solution,
    index: int,
    instance: Instance,
    beams: Beams,
    objective: Callable[[Instance, Beams], float],
) -> None:
    value = objective(instance, beams)
    closed = solution.lower_bound[index] >= value * (1 - GAP)
    solution.status[index] = Status.OPTIMAL if closed else Status.FEASIBLE
    solution.objective[index] = value
    solution.serving[index] = beams.serving
    solution.precoder[index] = beams.precoder
    solution.bs_power[index] = bs_power(instance, beams)
