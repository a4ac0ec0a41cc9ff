"""The reference methods by name."""

from functools import partial

from dps_rrm.errors import InputError
from dps_rrm.solver.problem import Problem
from dps_rrm.solver.reference import distributed, fixed_point
from dps_rrm.solver.reference.answer import solve_each
from dps_rrm.solver.solution import Solution

_ITERATIONS = {"fixed_point": fixed_point.solve, "distributed": distributed.solve}


def solve(problem: Problem, method: str, *, margin: bool) -> Solution:
    """The least weighted power without caps, or the least margin."""
    if problem.h.shape[-2] > 1 and method not in ("dual_sdp", "sdr"):
        raise InputError(
            f"method {method!r} needs channel vectors, but h holds covariances; "
            "use 'newton', 'dual_sdp' or 'sdr'"
        )
    if method in _ITERATIONS:
        return solve_each(problem, _ITERATIONS[method], margin=margin)
    from dps_rrm.solver.reference.conic import methods  # CVXPY takes seconds to load.

    conic = methods.least_margin if margin else methods.least_power
    return solve_each(problem, partial(conic, method=method), margin=margin)
