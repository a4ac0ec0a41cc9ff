"""Terminals with several antennas: one stream each, by turns of the solver and the combiners.

For given combiners the problem is the solver's. With the combiners free it is not convex, so the
answer is valid but local, and its bound and status are not the solver's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice, product

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.solver.solution import Solution, blank_solution

Solver = Callable[[ComplexArray, FloatArray, BoolArray], Solution]
"""Takes combined channels, what to add to each instance's targets in dB, and candidates."""

MAX_ROUNDS = 100
_TRIAL_ROUNDS = 10
_MOVE_BUDGET = 2**12
"""Moves times links, so that a large network is not searched for hours."""
_LEAST_GAIN = 1e-6
_LOWEST_OFFSET_DB = -60.0
_LEAST_STEP_DB = 0.01
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Combined:
    """The best answer found.

    Attributes:
        beams: Each user's at every point, ``[batch, ut, bs, bs_ant]``.
        combiner: The unit-norm combiners that they fit, ``[batch, ut, ut_ant]``.
    """

    solution: Solution
    beams: ComplexArray
    combiner: ComplexArray


def alternate(
    solve: Solver, h: ComplexArray, stages: list[BoolArray], least_price: FloatArray
) -> Combined:
    """Improve points, beams and combiners until neither a round nor a user's move gains.

    Args:
        solve: The problem for given combiners, at a noise power of 1.
        h: Channels over the noise's amplitude, ``[batch, ut, bs, ut_ant, bs_ant]``.
        stages: Sets of candidates, ``[batch, ut, bs]``. Each makes a start of its own and goes on
            from the best answer so far, so the last cannot end worse than any other.
        least_price: Of each point's power, since the solver leaves unused points without one.
    """
    best = _blank(h)
    for candidates in stages:
        improve(solve, h, candidates, least_price, best)
    _move_users(solve, h, stages[-1], least_price, best)
    _descend(solve, h, stages[-1], least_price, best, MAX_ROUNDS)
    return best


def improve(
    solve: Solver, h: ComplexArray, candidates: BoolArray, least_price: FloatArray, best: Combined
) -> None:
    """One stage of ``alternate``, which changes ``best`` in place and never makes it worse."""
    _find_feasible(solve, h, candidates, best)
    _descend(solve, h, candidates, least_price, best, MAX_ROUNDS)


def _blank(h: ComplexArray) -> Combined:
    batch, num_ut, num_bs, num_ut_ant, num_bs_ant = h.shape
    combiner = np.zeros((batch, num_ut, num_ut_ant), complex)
    beams = np.zeros((batch, num_ut, num_bs, num_bs_ant), complex)
    return Combined(blank_solution(*beams.shape), beams, combiner)


def _move_users(
    solve: Solver, h: ComplexArray, candidates: BoolArray, least_price: FloatArray, best: Combined
) -> None:
    """Start afresh with one user at another point: a move may pay only once all have adapted."""
    _, num_ut, num_bs, *_ = h.shape
    by_gain = np.argsort(-np.where(candidates, np.linalg.matrix_norm(h), -1), axis=-1)
    moves = list(product(range(num_bs), range(num_ut)))
    idle = np.zeros(len(h), int)
    for rank, user in islice(cycle(moves), _MOVE_BUDGET // len(moves)):
        serving = np.where(best.solution.feasible[:, None], best.solution.serving, by_gain[..., 0])
        point = by_gain[:, user, rank]
        is_move = (point != serving[:, user]) & candidates[range(len(h)), user, point]
        rows = np.flatnonzero(is_move & (idle < len(moves)))
        idle += 1
        if not rows.size:
            continue
        serving[:, user] = point
        links, fixed = h[rows], serving[rows, :, None] == np.arange(num_bs)
        trial, before = _blank(links), best.solution.objective[rows]
        _find_feasible(solve, links, fixed, trial)
        _descend(solve, links, fixed, least_price, trial, _TRIAL_ROUNDS)
        _keep_better(best, rows, trial, trial.solution.feasible)
        idle[rows[best.solution.objective[rows] < before]] = 0


def _find_feasible(solve: Solver, h: ComplexArray, candidates: BoolArray, best: Combined) -> None:
    """Where the first combiners fail, let them learn the interference at lower targets."""
    unit_noise = np.broadcast_to(np.eye(h.shape[-2]), (*h.shape[:2], h.shape[-2], h.shape[-2]))
    combiner = _best_link(h[candidates] @ h[candidates].conj().mT, unit_noise, candidates)
    reached, offset = np.full(len(h), _LOWEST_OFFSET_DB), np.zeros(len(h))
    for _ in range(MAX_ROUNDS):
        rows = np.flatnonzero(offset - reached > _LEAST_STEP_DB)
        if not rows.size:
            return
        found = solve(_combine(h[rows], combiner[rows]), offset[rows], candidates[rows])
        _keep_better(
            best, rows, Combined(found, found.joint_precoder, combiner[rows]), offset[rows] == 0
        )
        met, missed = rows[found.feasible], rows[~found.feasible]
        combiner[met] = _mmse(*_received(h[met], found.joint_precoder[found.feasible]))
        reached[met], offset[met] = offset[met], 0.0
        offset[missed] = (reached[missed] + offset[missed]) / 2


def _descend(
    solve: Solver,
    h: ComplexArray,
    candidates: BoolArray,
    least_price: FloatArray,
    best: Combined,
    rounds: int,
) -> None:
    """MMSE combiners never cost more, but hold a user at its point; so try the best link's too."""
    now = best.solution
    rows = np.flatnonzero(now.feasible)
    for _ in range(rounds):
        if not rows.size:
            return
        links, before, allowed = h[rows], now.objective[rows], candidates[rows]
        signal, disturbance = _received(links, best.beams[rows])
        price = np.maximum(now.bs_price[rows], least_price)
        gain = _gain_per_cost(links, best.combiner[rows], now.uplink_power[rows], price, allowed)
        for combiner in _mmse(signal, disturbance), _best_link(gain, disturbance, allowed):
            found = solve(_combine(links, combiner), np.zeros(len(rows)), allowed)
            _keep_better(
                best, rows, Combined(found, found.joint_precoder, combiner), found.feasible
            )
        rows = rows[now.objective[rows] < before * (1 - _LEAST_GAIN)]


def _keep_better(best: Combined, rows: np.ndarray, found: Combined, valid: BoolArray) -> None:
    best.solution.iterations[rows] += found.solution.iterations
    better = valid & (found.solution.objective < best.solution.objective[rows])
    if not (kept := rows[better]).size:
        return
    best.beams[kept], best.combiner[kept] = found.beams[better], found.combiner[better]
    for name, array in vars(best.solution).items():
        if name not in ("iterations", "residuals"):
            array[kept] = getattr(found.solution, name)[better]


def _combine(h: ComplexArray, combiner: ComplexArray) -> ComplexArray:
    return np.einsum("nur,nubra->nuba", combiner.conj(), h)


def _received(h: ComplexArray, beams: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """At each user's antennas: its own stream, and the covariance of all else."""
    batch, num_ut, num_bs, num_ut_ant, num_bs_ant = h.shape
    users, columns = np.arange(num_ut), num_bs * num_bs_ant
    rows = h.swapaxes(2, 3).reshape(batch, num_ut, num_ut_ant, columns)
    streams = rows @ beams.reshape(batch, 1, num_ut, columns).mT
    signal = streams.diagonal(axis1=1, axis2=3).mT
    others = streams * (users[:, None, None] != users)
    return signal, np.eye(h.shape[-2]) + others @ others.conj().mT


def _mmse(signal: ComplexArray, disturbance: ComplexArray) -> ComplexArray:
    return _unit(np.linalg.solve(disturbance, signal[..., None])[..., 0])


def _gain_per_cost(
    h: ComplexArray,
    combiner: ComplexArray,
    uplink_power: FloatArray,
    bs_price: FloatArray,
    candidates: BoolArray,
) -> ComplexArray:
    """``H Σ⁻¹ Hᴴ`` of each candidate link; ``wᴴ Σ w`` prices a beam's power and harm to others."""
    sent = combiner * np.sqrt(uplink_power)[..., None]
    heard = _combine(h, sent).swapaxes(1, 2)
    cost = heard.conj().mT @ heard
    floor = _ROUNDING * np.linalg.trace(cost).real  # Keeps Σ regular at any price.
    cost += np.maximum(bs_price, floor)[..., None, None] * np.eye(h.shape[-1])
    instance, user, point = np.nonzero(candidates)
    links = h[candidates]
    gain = links @ np.linalg.inv(cost)[instance, point] @ links.conj().mT
    # Sherman-Morrison takes the user's own term out of Σ.
    own = sent[instance, user]
    column = np.vecdot(own.conj()[:, None], gain)
    rest = np.maximum(1 - np.vecdot(own, column).real, np.finfo(float).eps)
    return gain + column[:, :, None] * (column.conj() / rest[:, None])[:, None]


def _best_link(gain: ComplexArray, disturbance: np.ndarray, candidates: BoolArray) -> ComplexArray:
    """The combiner for the point and beam that give each user the most SINR for their cost.

    ``gain`` has a matrix for each link in ``candidates``, in their order.
    """
    levels, directions = np.linalg.eigh(disturbance)
    whiten = directions / np.sqrt(np.maximum(levels, 1))[..., None, :]
    of_link = whiten[np.nonzero(candidates)[:2]]
    values, vectors = np.linalg.eigh(of_link.conj().mT @ gain @ of_link)
    top = np.full(candidates.shape, -np.inf)
    modes = np.ones((*candidates.shape, gain.shape[-1]), complex)
    top[candidates], modes[candidates] = values[:, -1], vectors[..., -1]
    chosen = np.take_along_axis(modes, top.argmax(axis=-1)[..., None, None], axis=2)
    return _unit((whiten @ chosen.mT)[..., 0])


def _unit(vectors: ComplexArray) -> ComplexArray:
    return vectors / np.linalg.vector_norm(vectors, axis=-1, keepdims=True)
