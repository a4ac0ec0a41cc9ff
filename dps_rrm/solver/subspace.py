"""Solve large arrays in the span of the users' channels, where every optimal beam lies."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import ComplexArray
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.solver.problem import Problem
from dps_rrm.solver.solution import Solution

_LEAST_ANTENNAS = 16  # Below this the QR factorisation costs more than it saves.


def reduce_antennas(problem: Problem) -> tuple[Problem, ComplexArray | None]:
    """The same problem with as many antennas as channel rows, where that at least halves them.

    Returns:
        The problem, and each point's orthonormal basis ``[batch, num_bs, num_bs_ant, rows]``, or
        ``None`` if nothing changed.
    """
    batch, users, points, rank, antennas = problem.h.shape
    rows = users * rank
    if antennas < max(_LEAST_ANTENNAS, 2 * rows) or rows == 0:
        return problem, None
    columns = problem.h.transpose(0, 2, 4, 1, 3).reshape(batch, points, antennas, rows)
    basis = np.empty(columns.shape, np.complex128)
    h = np.empty((batch, users, points, rank, rows), np.complex128)

    def factorise(start: int, stop: int) -> None:
        q, r = np.linalg.qr(columns[start:stop].astype(np.complex128))
        basis[start:stop] = q.conj()
        h[start:stop] = r.reshape(-1, points, rows, users, rank).transpose(0, 3, 1, 4, 2)

    run_in_slices(factorise, batch, cost_us=0.003 * points * antennas * rows**2)
    return replace(problem, h=h), basis


def restore_antennas(solution: Solution, basis: ComplexArray | None) -> Solution:
    """Map the beams back to the real antennas."""
    if basis is None:
        return solution
    at_every_point = solution.precoder[:, None] @ basis.swapaxes(-1, -2)
    point = np.maximum(solution.serving, 0)[:, None, :, None]
    return replace(solution, precoder=np.take_along_axis(at_every_point, point, axis=1)[:, 0])
