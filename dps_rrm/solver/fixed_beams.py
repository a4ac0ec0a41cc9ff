"""What given beams deliver, in NumPy. Beams are ``[batch, num_ut, num_bs, num_bs_ant]``, in √W."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.solver.problem import Problem


def point_powers(beams: ComplexArray) -> FloatArray:
    """W, ``[batch, num_bs]``."""
    return np.vecdot(beams, beams).real.sum(axis=1)


def received(problem: Problem, beams: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Each user's signal, and its interference ``[batch, user, beam]``, over its noise."""
    batch, users, points, rank, antennas = problem.h.shape
    # Amplitudes add within a group of antennas, and powers between the groups.
    groups, width = (1, points * antennas) if problem.coherent else (points, antennas)
    h = problem.whitened().swapaxes(2, 3).reshape(batch, users * rank, groups, width)
    sent = beams.reshape(batch, users, groups, width)
    power = np.zeros((batch, users * rank, users))
    for group in range(groups):
        power += np.abs(h[:, :, group] @ sent[:, :, group].mT) ** 2
    power = power.reshape(batch, users, rank, users).sum(axis=2)
    return power.diagonal(axis1=1, axis2=2), power * ~np.eye(users, dtype=bool)


def meet_targets(problem: Problem, beams: ComplexArray) -> ComplexArray:
    """The beams at the powers (25) that meet the targets exactly; zero where there are none."""
    signal, interference = received(problem, beams)
    usable = (signal > 0).all(axis=-1, keepdims=True)
    need = np.divide(problem.sinr_target, signal, out=np.zeros(signal.shape), where=usable)
    # The tiny excess keeps a system on the very brink from being singular.
    matrix = (1 + 1e-15) * np.eye(signal.shape[-1]) - need[..., None] * interference
    scale = np.linalg.solve(matrix, need[..., None])
    scale = np.where((scale > 0).all(axis=1, keepdims=True), scale, 0.0)
    return beams * np.sqrt(scale)[..., None]
