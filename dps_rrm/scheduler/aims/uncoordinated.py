"""Each point by itself: regularised zero forcing on its own users, at full power."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.linalg import flatten
from dps_rrm.scheduler.aims.aim import Aim
from dps_rrm.scheduler.aims.throughput import TIE_BREAK
from dps_rrm.scheduler.fixed_points import cross_gains
from dps_rrm.scheduler.kernel.modes import top_modes
from dps_rrm.scheduler.layout import of_slots
from dps_rrm.scheduler.loading import effective_sinr
from dps_rrm.scheduler.plan import Allocation, Plan
from dps_rrm.scheduler.selection import select_users
from dps_rrm.scheduler.tti import Tti


class Uncoordinated(Aim):
    def choose(self, tti: Tti) -> Allocation:
        """Select users, and precode on each stream's strongest direction."""
        strength, direction = strongest_modes(tti)
        rows = np.sqrt(strength)[..., None] * direction.conj()
        design = flatten(rows.conj()[..., None] * rows[..., None, :])[:, :, :, None]
        member, plan = select_users(tti, tti.layout.occupied, TIE_BREAK, rzf_design=design)
        present = member >= 0
        crowd = present.sum(axis=-1).clip(1)
        # With noise and total power both 1, this regularisation has the least mean square error.
        beam = rzf(of_slots(rows, member) * present[..., None], crowd * 1.0)
        plan = replace(plan, beam=beam[..., None, :], power=present / crowd[..., None])
        load = (present.any(axis=-1) @ tti.layout.width)[:, None]
        return Allocation(member, replace(plan, load=load), tti.demand.top)

    def solve(self, tti: Tti, allocation: Allocation) -> Allocation:
        """Adapt the MCS to the SINR that results."""
        member, demand = allocation.member, tti.demand
        sinr = _sinr(tti, member, allocation.plan)
        level = demand.level_below(effective_sinr(tti.layout, member, sinr))
        level = np.minimum(level, demand.level_for(allocation.sizes(tti.layout)))
        return Allocation(member, replace(allocation.plan, target=sinr), level)


def strongest_modes(tti: Tti) -> tuple[FloatArray, ComplexArray]:
    """Each stream's top eigenvalue and its vector, ``[cluster, subband, stream]`` and ``ant``."""
    covariance, antennas = tti.channel.covariance[:, :, :, 0], tti.inputs.antennas
    flat = np.ascontiguousarray(covariance).reshape(-1, antennas**2)
    strength, direction = np.zeros(len(flat)), np.zeros((len(flat), antennas), np.complex128)
    identity = np.eye(antennas, dtype=np.complex128)
    top_modes(flat, identity, direction, identity[0].copy(), strength)
    return strength.reshape(covariance.shape[:3]), direction.reshape(*covariance.shape[:3], -1)


def rzf(h: ComplexArray, alpha: FloatArray) -> ComplexArray:
    """Unit beams ``Hᴴ (H Hᴴ + α I)⁻¹``, as Sionna's ``rzf_precoding_matrix`` but a row each.

    Args:
        h: ``[..., num_ut, num_bs_ant]``. A zero row is an absent user, and gets a zero beam.
        alpha: Regularisation above zero, ``[...]``.
    """
    gram = h @ h.conj().swapaxes(-1, -2) + alpha[..., None, None] * np.eye(h.shape[-2])
    beam = np.linalg.solve(gram, h).conj()
    length = np.linalg.vector_norm(beam, axis=-1, keepdims=True)
    return beam / np.where(length > 0, length, 1)


def _sinr(tti: Tti, member: IntArray, plan: Plan) -> FloatArray:
    received = cross_gains(tti, member, plan) * plan.power[..., None, :]
    interference = (received * ~np.eye(member.shape[-1], dtype=np.bool_)).sum(axis=-1)
    return np.einsum("...ii->...i", received) / (1 + interference)
