"""Least weighted power through the dual SDP (16) or the semidefinite relaxation (34)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from dps_rrm.solver.problem import Problem
from dps_rrm.solver.reference.answer import Answer, solve_power, without_beams
from dps_rrm.solver.reference.conic.programs import Program, dual_sdp, sdr
from dps_rrm.solver.reference.conic.scaling import scale
from dps_rrm.solver.reference.duality import best_links, dual_point, polish
from dps_rrm.solver.reference.instance import Instance, meet_targets
from dps_rrm.solver.solution import Solution


def power_dual_sdp(problem: Problem) -> Solution:
    """Section IV."""
    return solve_power(problem, partial(_solve_instance, build=dual_sdp))


def power_sdr(problem: Problem) -> Solution:
    """Section VI."""
    return solve_power(problem, partial(_solve_instance, build=sdr))


def _solve_instance(instance: Instance, build: Callable[..., Program]) -> Answer:
    """Solve, then recover one rank-one beam a user as the null vector (22) at the optimal λ.

    The relaxation's matrices span those same vectors, but they spread a tied user over its
    points, and leave unresolved a user whose power is below the solver's tolerance.
    """
    program = build(scale(instance), margin=False)
    relaxed = program.solve()
    uplink_power = None if relaxed is None else polish(instance, relaxed.uplink_power)
    if uplink_power is None:
        return replace(without_beams(instance), iterations=program.iterations)
    beams = meet_targets(instance, best_links(instance, uplink_power)[1])
    bound = dual_point(instance, uplink_power)
    return Answer(bound, instance.weights, beams, tight=True, iterations=program.iterations)
