"""The solver's public functions."""

from functools import partial
from importlib import import_module
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import FloatArray, without_tensors
from dps_rrm.errors import InputError
from dps_rrm.solver import compiled
from dps_rrm.solver.checks import NOT_NEGATIVE, RATING, Covariance, check_problem, flatten, in_range
from dps_rrm.solver.energy.solve import solve_energy
from dps_rrm.solver.problem import Problem
from dps_rrm.solver.sinr import solve_sinr
from dps_rrm.solver.solution import Solution, publish

# Imported on use, since CVXPY takes seconds to load.
_POWER_METHODS = {
    "fixed_point": "fixed_point.solve",
    "distributed": "distributed.solve",
    "dual_sdp": "conic.power_dual_sdp",
    "sdr": "conic.power_sdr",
}
_MARGIN_METHODS = {
    "dual_sdp": "conic.margin_dual_sdp",
    "sdr": "conic.margin_sdr",
    "relax_and_round": "conic.margin_relax_and_round",
}


def minimize_power(
    h: ArrayLike,
    sinr_target_db: ArrayLike,
    noise_power: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    max_power: ArrayLike | None = None,
    method: str = "newton",
    covariance: Covariance = False,
    warm_start: ArrayLike | Solution | None = None,
    max_nodes: int = compiled.MAX_NODES,
    joint: bool = False,
) -> Solution:
    """Choose each user's point and beam to meet the SINR targets at the least weighted power.

    All arguments broadcast over the leading batch axes.

    Args:
        h: Channels in physical units, ``[..., num_ut, num_bs, num_bs_ant]``. User ``i`` receives
            ``h[i, q] @ w`` from point ``q``, with no conjugate.
        sinr_target_db: Scalar or ``[..., num_ut]``.
        noise_power: Noise plus outside interference in W, scalar or ``[..., num_ut]``.
        candidates: Points that may serve each user, bool ``[..., num_ut, num_bs]``. One for each
            user is CS/CB.
        weights: Price of each point's power, scalar or ``[..., num_bs]``.
        max_power: Cap of each point in W, scalar or ``[..., num_bs]``. Where the method's optimum
            breaks a cap, the compiled branch and bound takes over.
        method: ``"newton"``, ``"fixed_point"``, ``"distributed"``, ``"dual_sdp"`` or ``"sdr"``.
        covariance: ``h`` is ``[..., num_ut, num_bs, num_bs_ant, num_bs_ant]``, the mean of
            ``outer(conj(h), h)``, and the targets hold for mean powers. Different points' channels
            then count as uncorrelated. With ``"stacked"``, ``h`` is that mean over the antennas
            of all points, ``[..., num_ut, num_bs, num_bs_ant, num_bs, num_bs_ant]``, which
            coherent joint transmission needs.
        warm_start: An earlier ``Solution`` or its ``uplink_power``, for ``"newton"``. It changes
            the time, not the optimum.
        max_nodes: Limit of the branch and bound under caps.
        joint: All of a user's candidates send to it together, with the beams in
            ``joint_precoder``. It needs ``"newton"``.

    Raises:
        ValueError: For a malformed argument. An infeasible instance is a status, not an error.
    """
    _check_method(method, _POWER_METHODS, joint)
    max_nodes = _check_max_nodes(max_nodes)
    problem, batch_shape = check_problem(
        h,
        sinr_target_db,
        noise_power,
        candidates=candidates,
        weights=weights,
        max_power=max_power,
        covariance=covariance,
        joint=joint,
    )
    if method == "newton":
        start = _check_warm_start(warm_start, batch_shape, problem.h.shape[1])
        if joint:
            flat = _solve_joint(problem, margin=False, warm_start=start)
        else:
            flat = compiled.solve_power(problem, warm_start=start, max_nodes=max_nodes)
    elif warm_start is not None:
        raise InputError(f"warm_start needs method='newton', not {method!r}")
    else:
        flat = _reference(_POWER_METHODS[method], problem)
        compiled.enforce_caps(problem, flat, max_nodes)
    return publish(flat, batch_shape)


def minimize_margin(
    h: ArrayLike,
    sinr_target_db: ArrayLike,
    noise_power: ArrayLike,
    max_power: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    exact: bool = False,
    method: str = "newton",
    covariance: Covariance = False,
    max_nodes: int = compiled.MAX_NODES,
    joint: bool = False,
) -> Solution:
    """Meet the SINR targets with the least margin α, the highest ``bs_power / max_power``.

    By default this is Algorithm 2: ``lower_bound`` is the relaxation's α⁻, and ``objective`` the
    α⁺ of the rounded association. An α above 1 is an answer too: those beams exceed the caps.
    Joint transmission has no association to round, so ``exact`` does not change it.

    Args:
        h, sinr_target_db, noise_power, candidates, covariance, joint: As for ``minimize_power``.
        max_power: Rating of each point in W, scalar or ``[..., num_bs]``.
        exact: Close the gap by branch and bound. At ``max_nodes`` the best answer so far comes
            back, ``FEASIBLE`` with its gap.
        method: ``"newton"``; in CVXPY, ``"dual_sdp"`` (40), ``"sdr"`` (44), or the baseline
            ``"relax_and_round"`` (43).
        max_nodes: Limit of the branch and bound.

    Raises:
        ValueError: For a malformed argument. An infeasible instance is a status, not an error.
    """
    _check_method(method, _MARGIN_METHODS, joint)
    max_nodes = _check_max_nodes(max_nodes)
    ratings = in_range("max_power", max_power, RATING)
    problem, batch_shape = check_problem(
        h,
        sinr_target_db,
        noise_power,
        candidates=candidates,
        max_power=ratings,
        covariance=covariance,
        joint=joint,
    )
    if joint:
        flat = _solve_joint(problem, margin=True)
    elif method == "newton":
        flat = compiled.solve_margin(problem, exact=exact, max_nodes=max_nodes)
    elif exact:
        raise InputError(f"exact=True needs method='newton', not {method!r}")
    else:
        flat = _reference(_MARGIN_METHODS[method], problem)
    return publish(flat, batch_shape)


def maximize_sinr(
    h: ArrayLike,
    noise_power: ArrayLike,
    max_power: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    joint: bool = False,
    covariance: Covariance = False,
    max_nodes: int = compiled.MAX_NODES,
) -> Solution:
    """Find the greatest SINR that all users can have within the caps.

    ``objective`` is the linear SINR that the beams give every user, and ``upper_bound`` is a proved
    bound on the best one. An instance is ``INFEASIBLE`` only if no candidate reaches some user.

    Args:
        h, noise_power, candidates, joint, covariance: As for ``minimize_power``.
        max_power: Cap of each point in W, finite, scalar or ``[..., num_bs]``.
        max_nodes: Limit of the branch and bound for each SINR that is tried. At the limit the best
            answer so far comes back, ``FEASIBLE`` with its gap.

    Raises:
        ValueError: For a malformed argument.
    """
    _check_method("newton", {}, joint)
    max_nodes = _check_max_nodes(max_nodes)
    problem, batch_shape = check_problem(
        h,
        0.0,
        noise_power,
        candidates=candidates,
        max_power=in_range("max_power", max_power, RATING),
        covariance=covariance,
        joint=joint,
    )
    solve_margin = (
        partial(_solve_joint, margin=True)
        if joint
        else partial(compiled.solve_margin, exact=True, max_nodes=max_nodes)
    )
    return publish(solve_sinr(problem, solve_margin, joint=joint), batch_shape)


def minimize_energy(
    h: ArrayLike,
    sinr_target_db: ArrayLike,
    noise_power: ArrayLike,
    awake_power: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    max_power: ArrayLike | None = None,
    covariance: Covariance = False,
    max_nodes: int = 2**12,
) -> Solution:
    """Choose the points that are awake, and each user's point and beam, for the least consumption.

    The objective is ``sum(weights * bs_power)`` plus ``awake_power`` for each point that serves
    anyone. The points with ``bs_power == 0`` sleep.

    Args:
        h, sinr_target_db, noise_power, candidates, max_power, covariance: As for
            ``minimize_power``.
        awake_power: What a point draws above its sleep before it radiates anything, W, scalar or
            ``[..., num_bs]``. Zero for a point that cannot sleep.
        weights: Watts drawn for each watt radiated, scalar or ``[..., num_bs]``.
        max_nodes: Most sets of points that the branch and bound solves; the default covers all
            sets of 12 points. At the limit the best answer so far comes back, ``FEASIBLE`` with
            its gap. The local search for better answers may take as many again.

    Raises:
        ValueError: For a malformed argument. An infeasible instance is a status, not an error.
    """
    max_nodes = _check_max_nodes(max_nodes)
    awake = in_range("awake_power", awake_power, NOT_NEGATIVE)
    problem, batch_shape = check_problem(
        h,
        sinr_target_db,
        noise_power,
        candidates=candidates,
        weights=weights,
        max_power=max_power,
        covariance=covariance,
        per_point={"awake_power": awake},
    )
    awake = flatten(awake, batch_shape, problem.weights.shape[1:])
    return publish(solve_energy(problem, awake, max_nodes), batch_shape)


def _check_method(method: str, others: dict[str, str], joint: bool) -> None:
    known = ("newton", *others)
    if method not in known:
        raise InputError(f"method is {method!r}; expected one of {', '.join(map(repr, known))}")
    if joint is False:
        return
    if not isinstance(joint := without_tensors(joint), (int, np.bool_)) or joint not in (0, 1):
        raise InputError(f"joint is {joint!r}; expected True or False")
    if joint and method != "newton":
        raise InputError(f"joint=True needs method='newton', not {method!r}")


def _check_max_nodes(max_nodes: int) -> int:
    max_nodes = max_nodes if type(max_nodes) is int else without_tensors(max_nodes)
    if not isinstance(max_nodes, (int, Integral)) or not 1 <= max_nodes <= 10**6:
        raise InputError(f"max_nodes is {max_nodes!r}; expected a whole number from 1 to 1,000,000")
    return int(max_nodes)


def _check_warm_start(
    warm_start: ArrayLike | Solution | None, batch_shape: tuple[int, ...], num_ut: int
) -> FloatArray | None:
    if warm_start is None:
        return None
    if isinstance(warm_start, Solution):
        warm_start = np.where(warm_start.feasible[..., None], warm_start.uplink_power, 0.0)
    start = in_range("warm_start", warm_start, NOT_NEGATIVE)
    try:
        return flatten(start, batch_shape, (num_ut,))
    except ValueError:
        expected = (*batch_shape, num_ut)
        raise InputError(f"warm_start has shape {np.shape(start)}; expected {expected}") from None


def _solve_joint(
    problem: Problem, *, margin: bool, warm_start: FloatArray | None = None
) -> Solution:
    from dps_rrm.solver.joint.solve import solve_joint  # Spares the other solves its import.

    return solve_joint(problem, margin=margin, warm_start=warm_start)


def _reference(name: str, problem: Problem) -> Solution:
    module, function = name.split(".")
    return getattr(import_module(f"dps_rrm.solver.reference.{module}"), function)(problem)
