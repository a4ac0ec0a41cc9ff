"""Algorithm 1 as printed: iterate (32), then read off the points, beams and powers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.solver.reference.answer import Answer, conclude
from dps_rrm.solver.reference.duality import (
    best_links,
    ceiling,
    covariance_root,
    infeasibility_proof,
    interference_free,
)
from dps_rrm.solver.reference.instance import Instance, meet_targets, squared_norm

TOLERANCE = 1e-8
"""Largest relative change of a user's power at which the iteration has settled."""

MAX_STEPS = 100_000


def solve(instance: Instance) -> Answer:
    """Least weighted power. ``residuals`` holds the largest relative change of λ at each step."""
    uplink_power, residuals, proof = settle(instance, iterates(instance))
    beams = meet_targets(instance, best_links(instance, uplink_power)[1])
    answer = conclude(instance, uplink_power, beams, proof)
    return replace(answer, iterations=len(residuals), residuals=residuals)


def iterates(instance: Instance) -> Iterator[FloatArray]:
    """λσ² at each step of (32), rising from the interference-free powers."""
    h = instance.h[:, :, 0].swapaxes(0, 1)
    uplink_power = interference_free(instance)
    while True:
        yield uplink_power
        root = covariance_root(np.sqrt(uplink_power)[:, None] * h, instance.weights)
        offers = required_power(h, instance.sinr_target, root)
        uplink_power = offers.min(axis=0, where=instance.candidates.T, initial=np.inf)


def required_power(h: ComplexArray, sinr_target: FloatArray, root: ComplexArray) -> FloatArray:
    """Equation (33) for the users in ``h[..., num_ut, num_bs_ant]``, given the factor of Σ."""
    with np.errstate(divide="ignore"):
        return sinr_target / (1 + sinr_target) / squared_norm(h @ np.linalg.inv(root))


def settle(
    instance: Instance, steps: Iterator[FloatArray]
) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """Follow an iteration; return its last λ, its residuals and any proof that it diverges."""
    limit, residuals, proof = ceiling(instance), [], None
    for count, (before, after) in enumerate(islice(pairwise(steps), MAX_STEPS), start=1):
        residuals.append(np.abs(1 - before / after).max())
        if residuals[-1] <= TOLERANCE or after.sum() > 10 * limit:
            break
        # Divergence can be very slow, but its direction shows early.
        if count >= 64 and count.bit_count() == 1:
            proof = infeasibility_proof(instance, after, steps=count // 16)
            if proof is not None:
                break
    return after, np.array(residuals), proof
