"""The dual uplink of section V: each user's best link, and the proofs that follow from it.

``uplink_power`` is λσ². With T(λ) the power that each user needs at its best point, λ is feasible
for the dual (16) exactly when λ ≤ T(λ), and its sum is then a lower bound.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.solver.problem import CEILING
from dps_rrm.solver.reference.instance import (
    Beams,
    Instance,
    coupling,
    solve_m_matrix,
    squared_norm,
)

BALANCE_STEPS = 300


def covariance_root(rows: ComplexArray, noise: FloatArray) -> ComplexArray:
    """Cholesky factors R with ``RᴴR = noise·I + rowsᴴ rows``, for ``rows[n, :, num_bs_ant]``.

    Forming the sum would lose the noise under an interferer 130 dB above it. A QR factorisation
    that takes the largest rows first does not.
    """
    floor = np.sqrt(noise)[:, None, None] * np.eye(rows.shape[-1])
    rows = np.concatenate([rows, floor], axis=1)
    order = np.argsort(-squared_norm(rows), axis=1)
    root = np.asarray(np.linalg.qr(rows[np.arange(len(rows))[:, None], order], mode="r"))
    return root * np.sign(root.diagonal(axis1=1, axis2=2).real)[:, :, None]


def link_whiteners(instance: Instance, uplink_power: FloatArray) -> ComplexArray:
    """For each candidate link, the B that makes its interference and noise white: BᴴΣB = I."""
    users, points = np.nonzero(instance.candidates)
    rows = (np.sqrt(uplink_power)[:, None, None, None] * instance.h).swapaxes(0, 1)[points]
    rows[np.arange(len(users)), users] = 0
    rows = rows.reshape(len(users), -1, rows.shape[-1])
    return np.linalg.inv(covariance_root(rows, instance.weights[points]))


def link_needs(instance: Instance, uplink_power: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """The power that meets each user's target at each point, and the MMSE beam (28) that does it.

    Returns:
        Powers ``[num_ut, num_bs]``, ``inf`` off the candidates, and unit beams
        ``[num_ut, num_bs, num_bs_ant]``.
    """
    links = np.nonzero(instance.candidates)
    whitener = link_whiteners(instance, uplink_power)
    _, strength, modes = np.linalg.svd(instance.h[links] @ whitener, full_matrices=False)
    beam = np.einsum("lmn,ln->lm", whitener, modes[:, 0].conj())
    needs = np.full(instance.candidates.shape, np.inf)
    needs[links] = instance.sinr_target[links[0]] / strength[:, 0] ** 2
    beams = np.zeros((*needs.shape, beam.shape[-1]), complex)
    beams[links] = beam / np.sqrt(squared_norm(beam))[:, None]
    return needs, beams


def best_links(instance: Instance, uplink_power: FloatArray) -> tuple[FloatArray, Beams]:
    """T(λ), and the points and unit beams that attain it. Ties go to the lowest index."""
    needs, beams = link_needs(instance, uplink_power)
    serving = needs.argmin(axis=1)
    return needs.min(axis=1), Beams(serving, beams[np.arange(len(serving)), serving])


def need(instance: Instance, uplink_power: FloatArray) -> FloatArray:
    """T(λ)."""
    return link_needs(instance, uplink_power)[0].min(axis=1)


def interference_free(instance: Instance) -> FloatArray:
    """T(0), which is always feasible for the dual."""
    return need(instance, np.zeros(len(instance.h)))


def ceiling(instance: Instance) -> float:
    """The weighted power beyond which an instance counts as infeasible."""
    return float(CEILING * interference_free(instance).sum())


def polish(instance: Instance, uplink_power: FloatArray, steps: int = 100) -> FloatArray | None:
    """Take a nearby λ to the fixed point by alternating (28) and (24); ``None`` if none is near."""
    limit = ceiling(instance)
    fixed_point = None
    for _ in range(steps):
        needed, beams = best_links(instance, uplink_power)
        served = solve_m_matrix(coupling(instance, beams).T, instance.weights[beams.serving])
        if served is not None:
            # Convergence is quadratic, so a step this small has arrived within rounding.
            if np.allclose(served, uplink_power, rtol=1e-9, atol=0):
                return served
            uplink_power = fixed_point = served
        elif needed.sum() < limit:
            uplink_power = needed
        else:
            break
    return fixed_point


def dual_point(instance: Instance, uplink_power: FloatArray) -> FloatArray:
    """A λ just below the fixed point that is checked to be feasible for (16).

    The fixed point of slightly lower targets satisfies every constraint with room for rounding.
    """
    for room in (1e-12, 1e-10, 1e-8, 1e-5, 1e-2):
        eased = replace(instance, sinr_target=instance.sinr_target * (1 - room))
        point = polish(eased, uplink_power)
        if point is not None and (point <= need(instance, point)).all():
            return point
    return interference_free(instance)


def infeasibility_proof(
    instance: Instance, uplink_power: FloatArray, steps: int = BALANCE_STEPS
) -> FloatArray | None:
    """Look for a dual-feasible λ above the ceiling, starting from the direction of a positive one.

    Its support is a set of users that cannot be served together.
    """
    limit = ceiling(instance)
    for balanced, needed in islice(_balance(instance, uplink_power), steps):
        proof = np.where(balanced <= needed, balanced, 0)
        while proof.sum() > limit:
            holds = proof <= need(instance, proof)
            if holds.all():
                return proof
            proof = np.where(holds, proof, 0)
    return None


def least_uplink_power(instance: Instance) -> FloatArray | None:
    """The fixed point, from no starting guess; ``None`` if none is found."""
    for balanced, _ in islice(_balance(instance, interference_free(instance)), BALANCE_STEPS):
        if (served := polish(instance, balanced, steps=1)) is not None:
            return polish(instance, served)
    return None


def _balance(
    instance: Instance, uplink_power: FloatArray
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """λ and T(λ) while a power above the ceiling is shared out, until it is more than enough."""
    total = 10 * ceiling(instance)
    while True:
        uplink_power = uplink_power * (total / uplink_power.sum())
        needed = need(instance, uplink_power)
        yield uplink_power, needed
        if (needed < uplink_power).all() or (needed >= uplink_power).all():
            return
        # Undamped, two users who hear only each other would swap powers for ever.
        uplink_power = np.sqrt(uplink_power * needed)
