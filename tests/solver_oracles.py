"""Networks and oracles for the compiled solver. They share no code with it."""

import itertools

import clarabel
import cvxpy as cp
import mpmath
import numpy as np
from scipy import sparse

CVX_GAINS = [
    [1, 0.1, 0.2, 0.1, 0],
    [0.1, 1, 0.1, 0.1, 0],
    [0.2, 0.1, 2, 0.2, 0.2],
    [0.1, 0.1, 0.2, 1, 0.1],
    [0, 0, 0.2, 0.1, 1],
]
"""The path gains of CVX's example gp_tutorial/power_control.m."""


def rayleigh(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def seven_cells(rng, drops, num_ut=10):
    """Users around seven points one unit apart, with a path-loss exponent of 4."""
    points = np.r_[0, np.exp(1j * np.pi / 3 * np.arange(6))]
    shape = (drops, num_ut)
    offset = 0.55 * np.sqrt(rng.random(shape)) * np.exp(2j * np.pi * rng.random(shape))
    users = points[rng.integers(7, size=shape)] + offset
    return rayleigh(rng, *shape, 7, 4) / np.abs(users[..., None, None] - points[:, None]) ** 2


def wide_range(rng, *shape):
    """Link gains spread evenly from -40 to -170 dB."""
    return rayleigh(rng, *shape) * 10 ** (-(40 + 130 * rng.random((*shape[:-1], 1))) / 20)


def covariance_of(samples):
    return np.einsum("...sa,...sb->...ab", samples.conj(), samples) / samples.shape[-2]


def sinr_db(h, solution, noise, covariance=False):
    """What the returned beams really deliver."""
    links = np.take_along_axis(
        h, solution.serving[(..., None, slice(None)) + (None,) * (1 + covariance)], -2 - covariance
    )
    w = solution.precoder
    if covariance:
        heard = np.einsum("...ja,...ijab,...jb->...ij", w.conj(), links, w).real
    else:
        heard = np.abs(np.einsum("...ija,...ja->...ij", links, w)) ** 2
    own = np.eye(heard.shape[-1], dtype=bool)
    with np.errstate(divide="ignore"):
        return 10 * np.log10((heard * own).sum(-1) / ((heard * ~own).sum(-1) + noise))


def associations(h, candidates=None):
    allowed = np.ones(h.shape[:2], bool) if candidates is None else candidates
    return itertools.product(*map(np.flatnonzero, allowed))


def socp(h, target_db, noise, serving, weights=1.0, caps=None, margin=False):
    """The optimum for one association; ``inf`` if there is none."""
    num_ut, num_bs, num_ant = h.shape
    h = h / np.sqrt(np.broadcast_to(noise, num_ut))[:, None, None]
    target = np.broadcast_to(10 ** (np.asarray(target_db) / 10), num_ut)
    # The unknowns are the beams' real and imaginary parts, and last the root of the objective.
    # Each row of a cone holds their coefficients and then a constant. CVXPY would take far longer.
    *parts, root, one = np.eye(2 * num_ut * num_ant + 2)
    parts = np.reshape(parts, (num_ut, 2, num_ant, -1))
    heard = np.einsum("ija,jax->ijx", h[:, list(serving)], parts[:, 0] + 1j * parts[:, 1])
    cones = [
        [np.sqrt(1 + 1 / target[i]) * heard[i, i].real, heard[i].real, heard[i].imag, one]
        for i in range(num_ut)
    ]
    for q in set(serving) if caps is not None else ():
        used = parts[np.equal(serving, q)].reshape(-1, len(one))
        cones.append([np.sqrt(caps[q]) * (root if margin else one), used])
    if not margin:
        scale = np.sqrt(np.broadcast_to(weights, num_bs)[list(serving)])
        cones.append([root, (scale[:, None, None, None] * parts).reshape(-1, len(one))])
    cones = [np.vstack(cone) for cone in cones]
    rows, settings = np.vstack(cones), clarabel.DefaultSettings()
    settings.verbose = False
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix((len(one) - 1, len(one) - 1)),
        root[:-1],
        sparse.csc_matrix(-rows[:, :-1]),
        rows[:, -1],
        [clarabel.SecondOrderConeT(len(cone)) for cone in cones],
        settings,
    ).solve()
    outcomes = {"Solved": answer.obj_val**2, "PrimalInfeasible": np.inf}
    return outcomes[str(answer.status).removeprefix("Almost")]


def enumerate_best(h, target_db, noise, candidates=None, **options):
    return min(socp(h, target_db, noise, s, **options) for s in associations(h, candidates))


def covariance_sdp(covariance, target_db, noise, caps=None):
    """The semidefinite relaxation of the sum power, or with ``caps`` of the margin."""
    num_ut, num_bs, num_ant, _ = covariance.shape
    links = list(itertools.product(range(num_ut), range(num_bs)))
    beams = {link: cp.Variable((num_ant, num_ant), hermitian=True) for link in links}
    rules = [beam >> 0 for beam in beams.values()]
    for i in range(num_ut):
        heard = {(j, q): cp.real(cp.trace(covariance[i, q] @ beams[j, q])) for j, q in links}
        own = 10 ** (-target_db / 10)
        rules.append(sum((own if j == i else -1) * heard[j, q] for j, q in links) >= noise)
    power = cp.hstack(
        [sum(cp.real(cp.trace(beams[j, q])) for j in range(num_ut)) for q in range(num_bs)]
    )
    goal = cp.sum(power) if caps is None else cp.max(power / caps)
    return cp.Problem(cp.Minimize(goal), rules).solve(cp.CLARABEL)


def dual_violation(h, target_db, noise, uplink_power, weights, candidates=None):
    """The largest left-hand side of (31), less 1, in 60-digit arithmetic."""
    with mpmath.workdps(60):
        worst, factor = -1, 1 + mpmath.mpf(10) ** (-mpmath.mpf(target_db) / 10)
        for q in range(h.shape[1]):
            rows = [mpmath.matrix([row]) / mpmath.sqrt(noise) for row in h[:, q].tolist()]
            sigma = float(weights[q]) * mpmath.eye(h.shape[2])
            for power, row in zip(uplink_power.tolist(), rows, strict=True):
                sigma += power * (row.H * row)
            inverse = sigma**-1
            for user, (power, row) in enumerate(zip(uplink_power.tolist(), rows, strict=True)):
                if candidates is None or candidates[user, q]:
                    worst = max(worst, power * factor * (row * inverse * row.H)[0].real - 1)
        return float(worst)


def stacked_covariance_of(h, rng, spread, samples=5):
    """``[..., num_ut, num_bs, ant, num_bs, ant]`` of channels that fade around ``h``."""
    rows = h[..., None, :, :] * (1 + spread * rayleigh(rng, *h.shape[:-2], samples, *h.shape[-2:]))
    return np.einsum("...sqa,...spb->...qapb", rows.conj(), rows) / samples


def joint_sinr(h, solution, noise, covariance=False):
    """The linear SINRs that ``joint_precoder`` really delivers."""
    w = solution.joint_precoder
    if covariance:
        form = "...jqa,...iqapb,...jpb" if covariance == "stacked" else "...jqa,...iqab,...jqb"
        heard = np.einsum(form + "->...ij", w.conj(), h, w).real
    else:
        heard = np.abs(np.einsum("...iqa,...jqa->...ij", h, w)) ** 2
    own = np.eye(heard.shape[-1], dtype=bool)
    return (heard * own).sum(-1) / ((heard * ~own).sum(-1) + noise)


def joint_socp(h, target, candidates, caps, weights=None):
    """Coherent joint transmission with unit noise: the least weighted power, or else the margin."""
    num_ut, num_bs, num_ant = h.shape
    w, root_margin = cp.Variable((num_bs * num_ant, num_ut), complex=True), cp.Variable()
    w = cp.multiply(candidates.repeat(num_ant, axis=1).T, w)
    heard = h.reshape(num_ut, -1) @ w
    rules = [cp.imag(cp.diag(heard)) == 0] + [
        cp.norm(cp.hstack([heard[i], np.ones(1)])) <= np.sqrt(1 + 1 / target) * cp.real(heard[i, i])
        for i in range(num_ut)
    ]
    for q, cap in enumerate(caps):
        used = cp.norm(w[q * num_ant : (q + 1) * num_ant], "fro")
        rules.append(used <= np.sqrt(cap) * (root_margin if weights is None else 1))
    if weights is not None:
        root_margin = cp.norm(np.diag(np.sqrt(weights).repeat(num_ant)) @ w, "fro")
    return cp.Problem(cp.Minimize(root_margin), rules).solve(cp.CLARABEL) ** 2


def joint_sdp(stacked, target, candidates, caps, weights=None):
    """The semidefinite relaxation of ``joint_socp`` on covariances over all points."""
    num_ut, num_bs, num_ant = stacked.shape[:3]
    covariance, rules = stacked.reshape(num_ut, num_bs * num_ant, -1), []
    heard, power = [0] * num_ut, 0
    for j, sends in enumerate(candidates.repeat(num_ant, axis=1)):
        beam = cp.Variable((sends.sum(),) * 2, hermitian=True)
        rules.append(beam >> 0)
        power += np.eye(num_bs).repeat(num_ant, axis=1)[:, sends] @ cp.real(cp.diag(beam))
        for i in range(num_ut):
            received = cp.real(cp.trace(covariance[i][np.ix_(sends, sends)] @ beam))
            heard[i] += received / target if i == j else -received
    rules += [surplus >= 1 for surplus in heard]
    if weights is None:
        return cp.Problem(cp.Minimize(cp.max(power / caps)), rules).solve(cp.CLARABEL)
    return cp.Problem(cp.Minimize(weights @ power), [*rules, power <= caps]).solve(cp.CLARABEL)


def joint_dual_violation(h, target, uplink_power, weights, candidates):
    """As ``dual_violation``, for joint transmission with unit noise."""
    with mpmath.workdps(60):
        worst, factor = -1, 1 + 1 / mpmath.mpf(target)
        for user, sends in enumerate(candidates):
            rows = mpmath.matrix(h[:, sends].reshape(len(h), -1).tolist())
            sigma = mpmath.diag(weights[sends].repeat(h.shape[2]).tolist())
            sigma += rows.H * mpmath.diag(uplink_power.tolist()) * rows
            gain = (rows[user, :] * mpmath.lu_solve(sigma, rows[user, :].H))[0].real
            worst = max(worst, float(uplink_power[user]) * factor * gain - 1)
        return float(worst)
