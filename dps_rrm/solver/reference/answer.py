"""From a method's answer for each instance to a ``Solution`` whose statuses are earned."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.solver.problem import GAP, Problem
from dps_rrm.solver.reference.duality import dual_point, infeasibility_proof, interference_free
from dps_rrm.solver.reference.instance import Beams, Instance, bs_power, instances, sinr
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
    if proof is None:
        floor = interference_free(instance)
        if (proof := infeasibility_proof(instance, floor)) is None:
            return Answer(floor, instance.weights)
    return Answer(proof, instance.weights, infeasible=True)


def conclude(
    instance: Instance, uplink_power: FloatArray, beams: Beams | None, proof: FloatArray | None
) -> Answer:
    """The answer of a method for the least power, whose λ ended near ``uplink_power``."""
    if beams is None:
        return without_beams(instance, proof)
    return Answer(dual_point(instance, uplink_power), instance.weights, beams, tight=True)


def solve_each(problem: Problem, method: Callable[[Instance], Answer], *, margin: bool) -> Solution:
    """Run a method on each instance. For the margin, it gets even prices as its weights."""
    batch, num_ut, num_bs, _, num_bs_ant = problem.h.shape
    each = instances(problem.with_even_prices() if margin else problem)
    answers = [_answer(instance, method) for instance in each]
    residuals = np.full((batch, max((len(one.residuals) for one in answers), default=0)), np.nan)
    solution = replace(blank_solution(batch, num_ut, num_bs, num_bs_ant), residuals=residuals)
    for n, (instance, answer) in enumerate(zip(each, answers, strict=True)):
        for name in ("uplink_power", "bs_price", "iterations", "messages"):
            getattr(solution, name)[n] = getattr(answer, name)
        residuals[n, : len(answer.residuals)] = answer.residuals
        bound = solution.lower_bound[n] = answer.uplink_power.sum()
        if answer.infeasible:
            solution.status[n], solution.conflict[n] = Status.INFEASIBLE, answer.uplink_power > 0
        elif (beams := answer.beams) is not None and _valid(instance, beams):
            power = solution.bs_power[n] = bs_power(instance, beams)
            value = (power / instance.max_power).max() if margin else instance.weights @ power
            solution.status[n] = Status.OPTIMAL if bound >= value * (1 - GAP) else Status.FEASIBLE
            solution.objective[n], solution.tight[n] = value, answer.tight
            solution.serving[n], solution.precoder[n] = beams.serving, beams.precoder
    solution.uplink_power[np.isinf(solution.uplink_power)] = 0.0
    return solution


def _answer(instance: Instance, method: Callable[[Instance], Answer]) -> Answer:
    """A user without a link needs infinite power, whatever the method."""
    unreachable = np.where(instance.candidates.any(axis=1), 0.0, np.inf)
    return without_beams(instance, unreachable) if unreachable.any() else method(instance)


def _valid(instance: Instance, beams: Beams) -> bool:
    allowed = instance.candidates[np.arange(len(beams.serving)), beams.serving]
    met = sinr(instance, beams) >= instance.sinr_target * (1 - SINR_TOLERANCE)
    return bool((allowed & met).all())
