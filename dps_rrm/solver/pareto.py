"""The trade-off between the points' powers, by sweeping their weights."""

from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import FloatArray, without_tensors
from dps_rrm.errors import InputError
from dps_rrm.solver.checks import NOT_NEGATIVE, check_problem, in_range, require
from dps_rrm.solver.compiled import solve_power
from dps_rrm.solver.solution import Solution, publish

_LEAST_WEIGHT = 1e-9  # A free point's covariance can be singular, so zero is taken as a limit.
_SWEEP_DECADES = 4


def pareto_front(
    h: ArrayLike,
    sinr_target_db: ArrayLike,
    noise_power: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    num_weights: int = 101,
    covariance: bool = False,
) -> Solution:
    """Trace the trade-off between the points' powers, by minimising them under many weights.

    Every answer is Pareto-optimal: no point can use less power unless another uses more. Weights
    reach only the convex hull of the front. Where a user changes its point, the sweep can therefore
    jump over powers that are Pareto-optimal too.

    The errors, and the arguments that are not listed, are those of ``minimize_power``.

    Args:
        weights: Your own sweep, ``[num_weights, num_bs]``. A zero counts as 1e-9 times the largest
            weight in its row.
        num_weights: The length of the default sweep, at least ``num_bs``. That sweep holds the ends
            of the front, where only one point's power counts, and weights up to 40 dB apart. With
            two points it runs in order, from a first point whose power is free to a free second.

    Returns:
        A ``Solution`` with the sweep as its last batch axis. Its ``bs_power`` is the front,
        ``[..., num_weights, num_bs]``, and its ``bs_price`` holds the weights.
    """
    problem, batch_shape = check_problem(
        h, sinr_target_db, noise_power, candidates=candidates, covariance=covariance
    )
    num_bs, count = problem.h.shape[2], without_tensors(num_weights)
    sweep = _default_sweep(count, num_bs) if weights is None else _checked(weights, num_bs)
    sweep = np.maximum(sweep, _LEAST_WEIGHT * sweep.max(axis=1, keepdims=True))
    repeated = problem.take(np.repeat(np.arange(len(problem)), len(sweep)))
    flat = solve_power(replace(repeated, weights=np.tile(sweep, (len(problem), 1))))
    return publish(flat, (*batch_shape, len(sweep)))


def _checked(weights: ArrayLike, num_bs: int) -> FloatArray:
    sweep = in_range("weights", weights, NOT_NEGATIVE)
    if sweep.ndim != 2 or sweep.shape[1] != num_bs:
        raise InputError(f"weights has shape {sweep.shape}; expected [num_weights, {num_bs}]")
    require("weights", sweep, np.asarray(sweep.any(axis=1)), "at least one positive weight")
    return sweep


def _default_sweep(num_weights: int, num_bs: int) -> FloatArray:
    if not isinstance(num_weights, Integral) or num_weights < num_bs:
        raise InputError(
            f"num_weights is {num_weights!r}; expected a whole number, at least {num_bs}"
        )
    count = num_weights - num_bs
    if num_bs == 2:
        position = (np.arange(count) + 0.5) / count
        positions = np.column_stack([position, 1 - position])
    else:
        from scipy.stats import qmc  # Takes a second to load.

        positions = qmc.Halton(num_bs, scramble=False).random(count)
    inner = 10 ** (_SWEEP_DECADES * positions)
    ends = np.eye(num_bs)[::-1]
    return np.vstack([ends[:1], inner / inner.sum(axis=1, keepdims=True), ends[1:]])
