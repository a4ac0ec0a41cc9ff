"""The solver's public functions."""

from functools import partial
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

_POWER_METHODS = ("newton", "fixed_point", "distributed", "dual_sdp", "sdr")
_MARGIN_METHODS = ("newton", "dual_sdp", "sdr", "relax_and_round")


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
    r"""Choose each user's point and beam to meet all targets with the least weighted power.

    With :math:`P_q` for the power that point :math:`q` radiates, the problem is

    .. math::

        \min \sum_q \mu_q P_q \quad \text{subject to} \quad \mathrm{SINR}_i \ge \gamma_i, \quad
        P_q \le P_q^{\max},

    where SINR is the signal-to-interference-plus-noise ratio. The method is that of Nguyen, Le and
    Le-Ngoc (arXiv 1611.02336), with Newton's steps. All arguments broadcast over the leading batch
    axes, which ``...`` stands for.

    Args:
        h: The channels with their path loss, ``[..., num_ut, num_bs, num_bs_ant]``. When point
            ``q`` sends the beam ``w``, user ``i`` receives ``h[i, q] @ w``, with no conjugate.
        sinr_target_db: The targets :math:`\gamma_i` in dB, a scalar or ``[..., num_ut]``.
        noise_power: The noise plus any outside interference in W, a scalar or ``[..., num_ut]``.
        candidates: Which points may serve each user, boolean ``[..., num_ut, num_bs]``. By default
            all may. One candidate for each user gives coordinated beamforming (CS/CB).
        weights: The positive weights :math:`\mu_q`, a scalar or ``[..., num_bs]``. The default is
            1.
        max_power: The caps :math:`P_q^{\max}` in W, a scalar or ``[..., num_bs]``. ``inf`` is no
            cap.
        method: ``"newton"``, or one of the slower reference methods ``"fixed_point"``,
            ``"distributed"``, ``"dual_sdp"`` and ``"sdr"``. If a method's answer exceeds a cap,
            the compiled branch and bound replaces it.
        covariance: If ``True``, ``h`` holds each link's mean of ``outer(conj(h), h)``,
            ``[..., num_ut, num_bs, num_bs_ant, num_bs_ant]``, and the targets hold for mean powers.
            The channels of different points then count as uncorrelated. If ``"stacked"``, ``h``
            holds that mean over the antennas of all points, which coherent joint transmission
            needs, ``[..., num_ut, num_bs, num_bs_ant, num_bs, num_bs_ant]``.
        warm_start: An earlier ``Solution``, or its ``uplink_power``, for ``"newton"`` to start
            from. It changes the time taken, but not the optimum.
        max_nodes: The most nodes that branch and bound may solve when a cap binds.
        joint: If ``True``, all of a user's candidates send to it together, and the beams are in
            ``Solution.joint_precoder``. This needs the method ``"newton"``.

    Returns:
        A ``Solution`` whose ``objective`` is the weighted power in W.

    Raises:
        ValueError: If an argument is malformed. An infeasible instance is a status, not an error.
    """
    max_nodes = _check_options(max_nodes, joint, method, _POWER_METHODS)
    if warm_start is not None and method != "newton":
        raise InputError(f"warm_start needs method='newton', not {method!r}")
    problem, batch_shape = check_problem(
        h, sinr_target_db, noise_power, candidates, max_power, weights, covariance, joint
    )
    start = _check_warm_start(warm_start, batch_shape, problem.h.shape[1])
    if joint:
        flat = _solve_joint(problem, margin=False, warm_start=start)
    elif method == "newton":
        flat = compiled.solve_power(problem, warm_start=start, max_nodes=max_nodes)
    else:
        flat = _reference(problem, method, margin=False)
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
    r"""Meet all targets while loading the busiest point as little as possible.

    The margin :math:`\alpha` is the largest share of its rating that any point uses:

    .. math::

        \min \alpha \quad \text{subject to} \quad \mathrm{SINR}_i \ge \gamma_i, \quad
        P_q \le \alpha P_q^{\max}.

    A margin above 1 is an answer too, and says by what factor the ratings are too low. By default
    this is the paper's Algorithm 2, which solves a convex relaxation and rounds it to one point for
    each user. Joint transmission needs no rounding.

    The errors, and the arguments that are not listed, are those of ``minimize_power``.

    Args:
        max_power: The finite ratings :math:`P_q^{\max}` in W, a scalar or ``[..., num_bs]``.
        exact: If ``True``, branch and bound closes the gap that rounding leaves.
        method: ``"newton"``, or a reference method in CVXPY: ``"dual_sdp"`` for the paper's (40),
            ``"sdr"`` for (44), or ``"relax_and_round"`` for its baseline (43).
        max_nodes: The most nodes that branch and bound may solve. At this limit the best answer so
            far is returned, with the status ``FEASIBLE``.
        joint: If ``True``, all of a user's candidates send to it together.

    Returns:
        A ``Solution`` whose ``objective`` is the margin of its beams (the paper's α⁺). Without
        ``exact``, its ``lower_bound`` is the margin of the relaxation (α⁻).
    """
    max_nodes = _check_options(max_nodes, joint, method, _MARGIN_METHODS)
    if exact and method != "newton":
        raise InputError(f"exact=True needs method='newton', not {method!r}")
    ratings = in_range("max_power", max_power, RATING)
    problem, batch_shape = check_problem(
        h, sinr_target_db, noise_power, candidates, ratings, covariance=covariance, joint=joint
    )
    if method == "newton":
        flat = _least_margin(problem, joint=joint, exact=exact, max_nodes=max_nodes)
    else:
        flat = _reference(problem, method, margin=True)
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
    r"""Find the greatest SINR that all users can have at once, within the points' caps.

    SINR is the signal-to-interference-plus-noise ratio, and the problem is

    .. math::

        \max \gamma \quad \text{subject to} \quad \mathrm{SINR}_i \ge \gamma, \quad
        P_q \le P_q^{\max}.

    The errors, and the arguments that are not listed, are those of ``minimize_power``.

    Args:
        max_power: The finite caps :math:`P_q^{\max}` in W, a scalar or ``[..., num_bs]``.
        joint: If ``True``, all of a user's candidates send to it together.
        max_nodes: The most nodes that branch and bound may solve for each SINR that is tried. At
            this limit the best answer so far is returned, with the status ``FEASIBLE``.

    Returns:
        A ``Solution`` whose ``objective`` is the linear SINR that its beams give every user. It is
        proved that no beams exceed ``upper_bound``. An instance is ``INFEASIBLE`` only if some
        user has no link to any of its candidates.
    """
    max_nodes = _check_options(max_nodes, joint)
    ratings = in_range("max_power", max_power, RATING)
    problem, batch_shape = check_problem(
        h, 0.0, noise_power, candidates, ratings, covariance=covariance, joint=joint
    )
    solve_margin = partial(_least_margin, joint=joint, exact=True, max_nodes=max_nodes)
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
    r"""Choose which points are awake, and each user's point and beam, to consume the least power.

    A point that radiates :math:`P_q > 0` consumes :math:`a_q + \mu_q P_q` more than it does asleep:

    .. math::

        \min \sum_{q:\, P_q > 0} (a_q + \mu_q P_q) \quad \text{subject to} \quad
        \mathrm{SINR}_i \ge \gamma_i, \quad P_q \le P_q^{\max}.

    The errors, and the arguments that are not listed, are those of ``minimize_power``.

    Args:
        awake_power: The cost :math:`a_q` of being awake in W, a scalar or ``[..., num_bs]``. It is
            zero for a point that cannot sleep.
        weights: The watts :math:`\mu_q` consumed for each watt radiated, a scalar or
            ``[..., num_bs]``.
        max_power: The caps :math:`P_q^{\max}` in W, a scalar or ``[..., num_bs]``.
        max_nodes: The most sets of awake points that branch and bound may solve. The default covers
            all sets of 12 points. At this limit the best answer so far is returned, with the status
            ``FEASIBLE``. A local search for better answers may take as many solves again.

    Returns:
        A ``Solution`` whose ``objective`` is that sum in W. The points whose ``bs_power`` is zero
        sleep.
    """
    max_nodes = _check_options(max_nodes)
    awake = in_range("awake_power", awake_power, NOT_NEGATIVE)
    problem, batch_shape = check_problem(
        h, sinr_target_db, noise_power, candidates, max_power, weights, covariance, awake=awake
    )
    awake = flatten(awake, batch_shape, problem.weights.shape[1:])
    return publish(solve_energy(problem, awake, max_nodes), batch_shape)


def _check_options(
    max_nodes: int, joint: bool = False, method: str = "newton", known: tuple[str, ...] = ()
) -> int:
    """Return ``max_nodes`` as a plain integer."""
    if method != "newton" and method not in known:
        raise InputError(f"method is {method!r}; expected one of {', '.join(map(repr, known))}")
    if joint is not False:
        if not isinstance(joint := without_tensors(joint), (int, np.bool_)) or joint not in (0, 1):
            raise InputError(f"joint is {joint!r}; expected True or False")
        if joint and method != "newton":
            raise InputError(f"joint=True needs method='newton', not {method!r}")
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


def _least_margin(problem: Problem, *, joint: bool, exact: bool, max_nodes: int) -> Solution:
    if joint:
        return _solve_joint(problem, margin=True)
    return compiled.solve_margin(problem, exact=exact, max_nodes=max_nodes)


def _solve_joint(problem: Problem, margin: bool, warm_start: FloatArray | None = None) -> Solution:
    from dps_rrm.solver.joint.solve import solve_joint  # Spares the other solves its import.

    return solve_joint(problem, margin=margin, warm_start=warm_start)


def _reference(problem: Problem, method: str, *, margin: bool) -> Solution:
    from dps_rrm.solver.reference.methods import solve  # Likewise.

    return solve(problem, method, margin=margin)
