"""A change of variables after which a conic program's data are of order one.

Clarabel's tolerances are absolute, and link gains span 130 dB. So each λ is measured against a
rough guess, each link's beam in a basis that whitens the interference at that guess, and the
objective against the guess's sum. The programs remain exactly the paper's.
"""

from dataclasses import dataclass, replace

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.solver.reference.duality import ceiling, interference_free, link_whiteners, need
from dps_rrm.solver.reference.instance import Instance

GUESS_STEPS = 20


@dataclass(frozen=True)
class Scaled:
    """An instance by candidate link. A scaled beam ``z`` stands for ``√total · basis @ z``.

    Attributes:
        users: Each link's user, ``[links]``.
        points: Each link's point, ``[links]``.
        guess: The unit of each user's λσ², ``[num_ut]``.
        total: Their sum, the unit of the objective.
        weights: The unit of each point's price, ``[num_bs]``.
        basis: ``[links, num_bs_ant, size]``.
        h: From each link to each user, ``[links, num_ut, rank, size]``; to the link's own user
            it is divided by the root of the target.
        cost: ``‖cost @ z‖²`` is the beam's weighted power, ``[links, size, size]``.
    """

    users: IntArray
    points: IntArray
    guess: FloatArray
    total: float
    weights: FloatArray
    basis: ComplexArray
    h: ComplexArray
    cost: ComplexArray

    @property
    def noise(self) -> FloatArray:
        """Each user's noise power in scaled units."""
        return self.guess / self.total


def scale(instance: Instance, guess: FloatArray | None = None) -> Scaled:
    """Scale around ``guess``, by default a few steps of power control."""
    if guess is None:
        guess = _rough_uplink_power(instance)
    users, points = np.nonzero(instance.candidates)
    # Orthonormal columns that span each point's channels: a large array needs no more.
    by_point = instance.h.swapaxes(0, 1).reshape(len(instance.weights), -1, instance.h.shape[-1])
    span = np.linalg.qr(by_point.conj().mT).Q
    reduced = replace(instance, h=instance.h @ span)
    whitener = link_whiteners(reduced, guess)
    h = np.sqrt(guess)[:, None, None] * reduced.h.swapaxes(0, 1)[points] @ whitener[:, None]
    h[np.arange(len(users)), users] /= np.sqrt(instance.sinr_target[users])[:, None, None]
    cost = np.sqrt(instance.weights[points])[:, None, None] * whitener
    basis = span[points] @ whitener
    return Scaled(users, points, guess, guess.sum(), instance.weights, basis, h, cost)


def _rough_uplink_power(instance: Instance) -> FloatArray:
    guess, limit = interference_free(instance), ceiling(instance)
    for _ in range(GUESS_STEPS):
        if guess.sum() < limit:
            guess = need(instance, guess)
    return guess
