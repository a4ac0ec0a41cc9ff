"""The dual SDP, the semidefinite relaxation and the SOCP, each for power and for the margin.

They are written in real numbers, a complex vector as its real part above its imaginary part:
CVXPY's own conversion takes longer than the solve.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.solver.reference.conic.scaling import Scaled


@dataclass(frozen=True)
class Relaxed:
    """Clarabel's answer in physical units, unchecked. A user may be served over several links.

    Attributes:
        value: Weighted power, or the margin.
        uplink_power: λσ², ``[num_ut]``.
        bs_price: The weights, or μ for the margin, ``[num_bs]``.
        precoder: ``[num_ut, num_bs, num_bs_ant]``.
    """

    value: float
    uplink_power: FloatArray
    bs_price: FloatArray
    precoder: ComplexArray


@dataclass(frozen=True)
class Program:
    """A CVXPY problem, and how to read its answer."""

    problem: cp.Problem
    read: Callable[[], Relaxed]

    def solve(self) -> Relaxed | None:
        """Run Clarabel; ``None`` if it offers no point."""
        with warnings.catch_warnings():
            # Every answer is checked afterwards, whatever the solver thinks of it.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            try:
                self.problem.solve(cp.CLARABEL, accept_unknown=True, max_threads=1)
            except cp.SolverError:
                return None
        return self.read() if self.problem.status in cp.settings.SOLUTION_PRESENT else None

    @property
    def iterations(self) -> int:
        """Interior-point steps of the last solve."""
        return self.problem.solver_stats.num_iters if self.problem.solver_stats else 0


def dual_sdp(scaled: Scaled, *, margin: bool) -> Program:
    """Equation (16), or (40) for the margin. The constraints' multipliers give the beams."""
    coupling, cost = _quadratic_forms(scaled)
    uplink_power = cp.Variable(len(scaled.guess), nonneg=True)
    num_bs, size = len(scaled.weights), cost.shape[-1]
    price = cp.Variable(num_bs, nonneg=True) if margin else cp.Constant(np.ones(num_bs))
    links = []
    for link, point in enumerate(scaled.points):
        entries = coupling[link].reshape(-1, size**2).T @ uplink_power
        links.append(entries.reshape((size, size), order="C") + price[point] * cost[link] >> 0)
    budget = [cp.sum(price) <= num_bs] if margin else []
    problem = cp.Problem(cp.Maximize(scaled.noise @ uplink_power), links + budget)

    def read() -> Relaxed:
        beams = _rank_one(scaled, np.array([link.dual_value for link in links]))
        return _unscale(scaled, problem.value, uplink_power.value, price.value, beams)

    return Program(problem, read)


def sdr(scaled: Scaled, *, margin: bool) -> Program:
    """Equation (34) without its rank constraint, or (44) for the margin."""
    coupling, cost = _quadratic_forms(scaled)
    num_ut, num_bs = len(scaled.guess), len(scaled.weights)
    matrices = [cp.Variable(cost.shape[1:], PSD=True) for _ in cost]
    entries = cp.hstack([cp.vec(matrix, order="C") for matrix in matrices])
    targets = -coupling.swapaxes(0, 1).reshape(num_ut, -1) @ entries >= scaled.noise
    at_point = scaled.points == np.arange(num_bs)[:, None]
    power = (at_point[:, :, None, None] * cost).reshape(num_bs, -1) @ entries
    level = cp.Variable()
    caps = num_bs * power <= level
    if margin:
        problem = cp.Problem(cp.Minimize(level), [targets, caps])
    else:
        problem = cp.Problem(cp.Minimize(cp.sum(power)), [targets])

    def read() -> Relaxed:
        beams = _rank_one(scaled, np.array([matrix.value for matrix in matrices]))
        price = num_bs * caps.dual_value if margin else np.ones(num_bs)
        return _unscale(scaled, problem.value, targets.dual_value, price, beams)

    return Program(problem, read)


def socp(scaled: Scaled, *, margin: bool) -> Program:
    """Coherent transmission over all of a user's links: (43), and with one link each (6) or (37).

    The objective is an amplitude, the root of the power or the margin.
    """
    num_ut, num_bs, size = len(scaled.guess), len(scaled.weights), scaled.cost.shape[-1]
    beams = cp.Variable(2 * size * len(scaled.users))
    amplitude = _amplitudes(scaled)
    own = 2 * (num_ut + 1) * np.arange(num_ut)
    others = np.setdiff1d(np.arange(2 * num_ut**2), [own, own + 1])
    disturbance = [np.sqrt(scaled.noise)[:, None]]
    if num_ut > 1:
        disturbance.append((amplitude[others] @ beams).reshape((num_ut, -1), order="C"))
    targets = cp.SOC(amplitude[own] @ beams, cp.hstack(disturbance), axis=1)

    level = cp.Variable()
    cost = sparse.block_diag(list(_real(scaled.cost)), format="csr")
    if margin:
        used, point_of_row = np.unique(scaled.points), np.repeat(scaled.points, 2 * size)
        caps = [cp.SOC(level, np.sqrt(num_bs) * cost[point_of_row == q] @ beams) for q in used]
    else:
        caps = [cp.SOC(level, cost @ beams)]
    problem = cp.Problem(cp.Minimize(level), [targets, *caps])

    def read() -> Relaxed:
        # Squaring both sides of the cones turns their multipliers into those of (15) and (39).
        signal = np.maximum(amplitude[own] @ beams.value, np.sqrt(scaled.noise))
        uplink_power = level.value * targets.dual_value[0] / signal
        price = np.zeros(num_bs) if margin else np.ones(num_bs)
        if margin:
            price[used] = [num_bs * cap.dual_value[0].item() for cap in caps]
        real, imaginary = beams.value.reshape(-1, 2, size).swapaxes(0, 1)
        return _unscale(scaled, level.value**2, uplink_power, price, real + 1j * imaginary)

    return Program(problem, read)


def _real(matrices: ComplexArray) -> FloatArray:
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def _quadratic_forms(scaled: Scaled) -> tuple[FloatArray, FloatArray]:
    """Each link's received power at each user, negative at its own, and its weighted power."""
    coupling = _real(scaled.h.conj().mT @ scaled.h)
    coupling[np.arange(len(scaled.users)), scaled.users] *= -1
    return coupling, _real(scaled.cost.conj().mT @ scaled.cost)


def _amplitudes(scaled: Scaled) -> sparse.csr_array:
    """Maps all beams to amplitudes, with rows by receiver, stream, and real or imaginary part."""
    num_ut = len(scaled.guess)
    of_stream = scaled.users == np.arange(num_ut)[:, None]
    matrix = np.einsum("jl,lipn->ijpln", of_stream, _real(scaled.h))
    return sparse.csr_array(matrix.reshape(2 * num_ut**2, -1))


def _rank_one(scaled: Scaled, matrices: FloatArray) -> ComplexArray:
    """For each link's matrix X, the beam with wwᴴ ⪯ X that delivers the most signal.

    On a flat channel it delivers all of X's signal, whatever X's rank, and no more interference.
    """
    size = matrices.shape[-1] // 2
    stack = np.hstack([np.eye(size), 1j * np.eye(size)])
    values, vectors = np.linalg.eigh(stack @ matrices @ stack.conj().T)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    own = scaled.h[np.arange(len(scaled.users)), scaled.users]
    return np.einsum("lmn,ln->lm", root, np.linalg.svd(own @ root).Vh[:, 0].conj())


def _unscale(
    scaled: Scaled, value: float, uplink_power: FloatArray, price: FloatArray, beams: ComplexArray
) -> Relaxed:
    precoder = np.zeros((len(scaled.guess), len(scaled.weights), scaled.basis.shape[1]), complex)
    precoder[scaled.users, scaled.points] = np.einsum("lmn,ln->lm", scaled.basis, beams)
    return Relaxed(
        value=float(value) * scaled.total,
        uplink_power=np.maximum(uplink_power, 0) * scaled.guess,
        bs_price=np.maximum(price, 0) * scaled.weights,
        precoder=np.sqrt(scaled.total) * precoder,
    )
