"""Equation (32) three ways, each run until no λ changes by more than 1e-8 of itself.

``h`` is ``[..., num_ut, num_bs, num_bs_ant]`` with unit noise, and the instances are feasible.
"""

import numpy as np
from numba import njit

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.numerics.threads import run_in_slices

TOLERANCE = 1e-8


def _step(columns: ComplexArray, rows: ComplexArray, uplink: FloatArray, target: float):
    sigma = np.eye(columns.shape[-2]) + (columns * uplink[..., None, None, :]) @ rows
    gain = (rows.mT * np.linalg.solve(sigma, columns)).sum(axis=-2).real
    return target / (1 + target) / gain.max(axis=-2)


def _operands(h: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    rows = np.ascontiguousarray(h.swapaxes(-3, -2))
    return np.ascontiguousarray(rows.conj().mT), rows


def one_at_a_time(h: ComplexArray, target: float) -> FloatArray:
    """NumPy, vectorised over the users and points of one instance."""
    totals = []
    for columns, rows in zip(*_operands(h), strict=True):
        before, uplink = np.inf, np.zeros(h.shape[1])
        while (np.abs(uplink - before) > TOLERANCE * uplink).any():
            before, uplink = uplink, _step(columns, rows, uplink, target)
        totals.append(uplink.sum())
    return np.array(totals)


def batched(h: ComplexArray, target: float) -> FloatArray:
    """NumPy, over all instances that have not settled yet."""
    columns, rows = _operands(h)
    uplink, moving = np.zeros(h.shape[:2]), np.arange(len(h))
    while moving.size:
        after = _step(columns[moving], rows[moving], uplink[moving], target)
        unsettled = (np.abs(after - uplink[moving]) > TOLERANCE * after).any(axis=-1)
        uplink[moving], moving = after, moving[unsettled]
    return uplink.sum(axis=-1)


def compiled(h: ComplexArray, target: float) -> FloatArray:
    """Scalar Numba with Cholesky factors, on all cores."""
    totals = np.zeros(len(h))
    run_in_slices(lambda a, b: _iterate(h[a:b], target, totals[a:b]), len(h), cost_us=1000)
    return totals


@njit(nogil=True, fastmath=True, error_model="numpy")
def _iterate(h, target, totals):
    _, users, points, antennas = h.shape
    factor, white = np.zeros((antennas, antennas), np.complex128), np.zeros(antennas, np.complex128)
    for item in range(len(h)):
        uplink, gain, moving = np.zeros(users), np.zeros(users), True
        while moving:
            gain[:] = 0.0
            for point in range(points):
                _cholesky(h[item], point, uplink, factor)
                for user in range(users):
                    gain[user] = max(gain[user], _gain(h[item, user, point], factor, white))
            moving = False
            for user in range(users):
                after = target / (1 + target) / gain[user]
                moving |= abs(after - uplink[user]) > TOLERANCE * after
                uplink[user] = after
        totals[item] = uplink.sum()


@njit(inline="always")
def _cholesky(h, point, uplink, factor):
    """The lower factor of Σ, with its diagonal inverted."""
    for row in range(len(factor)):
        for column in range(row + 1):
            total = 1 + 0j if row == column else 0j
            for user in range(len(h)):
                total += uplink[user] * h[user, point, row] * h[user, point, column].conjugate()
            for inner in range(column):
                total -= factor[row, inner] * factor[column, inner].conjugate()
            if row == column:
                factor[row, row] = 1 / np.sqrt(total.real)
            else:
                factor[row, column] = total * factor[column, column].real


@njit(inline="always")
def _gain(h, factor, white):
    gain = 0.0
    for row in range(len(factor)):
        total = h[row]
        for inner in range(row):
            total -= factor[row, inner] * white[inner]
        white[row] = total * factor[row, row].real
        gain += white[row].real ** 2 + white[row].imag ** 2
    return gain
